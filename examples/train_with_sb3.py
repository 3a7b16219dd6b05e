"""Train with Stable-Baselines3 directly, on the native vector env. `isac-gym train` does this with tuned settings."""

import gymnasium as gym
from stable_baselines3 import PPO

import isac_gym
from isac_gym.agents import Sb3VecEnv, VectorRelativeAction

envs = gym.make_vec("isac_gym/Planning-v0", num_envs=256, scenario="paper", worlds=4, stagger=True)
model = PPO(
    "MlpPolicy",
    Sb3VecEnv(VectorRelativeAction(envs)),
    gamma=0,  # plans do not affect later windows
    n_steps=16,
    batch_size=512,
    n_epochs=4,
    learning_rate=2e-3,
    policy_kwargs={"log_std_init": -1.2},
    seed=0,
).learn(100_000)
(row,) = isac_gym.evaluate(model, "paper", seeds=2).rows
print(f"regret: {row['relative_regret']:.2f} of dt's")
