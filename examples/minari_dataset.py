"""Record `mpc` on Provisioning-v1 as a Minari data set, and load it. It needs: pip install "minari[create,hdf5]" """

import gymnasium as gym
import minari

import isac_gym

NAME = "isac-gym/auckland/mpc-v0"


class WithoutSite(minari.StepDataCallback):
    """Minari needs the same keys in every info, and only a reset names the site. Without sites, leave this out."""

    def __call__(self, env, obs, info, **step):
        return super().__call__(env, obs, {key: value for key, value in info.items() if key != "site"}, **step)


# Agents that learn from the data set must not see the rows that they are ranked on, so it holds training episodes.
base = gym.make("isac_gym/Provisioning-v1", scenario="auckland", split="training", forecaster="linear")
env, mpc = minari.DataCollector(base, WithoutSite, record_infos=True), isac_gym.make_policy("mpc")
for seed in range(2):
    env.reset(seed=seed)
    truncated = False
    while not truncated:
        truncated = env.step(base.unwrapped.encode(mpc.plan(base.unwrapped.briefing)))[3]

if NAME not in minari.list_local_datasets():  # in ~/.minari, or MINARI_DATASETS_PATH
    env.create_dataset(NAME, algorithm_name="mpc", description="mpc in Auckland's training years")
env.close()

for episode in minari.load_dataset(NAME):
    satisfaction = episode.infos["satisfaction"][1:].mean()  # the first info is the reset's
    print(f"{len(episode)} steps, mean reward {episode.rewards.mean():.3f}, satisfaction {satisfaction:.3f}")
