"""Save a GIF of the paper's planner meeting the drift at window 201."""

import gymnasium as gym
from PIL import Image

from isac_gym import make_policy

env = gym.make("isac_gym/Planning-v0", scenario="paper", render_mode="rgb_array")
policy, frames = make_policy("dt"), []
env.reset(seed=0)
for window in range(1, 221):
    env.step(env.unwrapped.encode(policy.plan(env.unwrapped.briefing)))
    if window > 192:
        frames.append(Image.fromarray(env.render()).quantize(64, Image.Quantize.FASTOCTREE))
frames[0].save("episode.gif", save_all=True, append_images=frames[1:], duration=450, loop=0)
print(f"Wrote {len(frames)} frames to episode.gif.")
