"""Play the paper's planner through one episode of its own scenario."""

import gymnasium as gym

from isac_gym import make_policy

env = gym.make("isac_gym/Planning-v0", scenario="paper")
policy = make_policy("dt")
observation, info = env.reset(seed=0)
truncated = False
while not truncated:
    briefing = env.unwrapped.briefing
    plan = policy.plan(briefing)
    observation, reward, terminated, truncated, info = env.step(env.unwrapped.encode(plan))
    if 198 <= briefing.window <= 206:  # the drift comes at window 201
        print(
            f"window {briefing.window}: satisfaction {info['satisfaction']:.3f}, "
            f"consumption {info['consumption']:.1f}, drift flagged: {briefing.joint_drift}"
        )
