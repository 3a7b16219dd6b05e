"""How soon `train --algo backprop` beats `mpc` on held-out months, beside the release 7191934.

    python benchmarks/backprop_speed.py

Both train with their defaults on Auckland up to 2020, with no episode cached. The policy is noted at each point of the
learning curve, and afterwards plays one episode at each site in the first half of 2021. Those are training months of
the real suite, so no evaluation row is touched.
"""

import time

STARTED = time.perf_counter()  # before the imports, which a user waits for too

import json  # noqa: E402
import os  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402
from common import beside_commit, print_table, verdict  # noqa: E402

import isac_gym  # noqa: E402
from isac_gym.episodes.builder import EpisodeBuilder  # noqa: E402
from isac_gym.tasks import find_task  # noqa: E402
from isac_gym.world.base import WorldId  # noqa: E402

RELEASE, SITES = "7191934", 18
SPANS = {"train_until": "2020-12-31", "evaluate_between": ["2021-01-11", "2021-06-30"]}
SCENARIO = isac_gym.load_scenario("auckland").replace(demand=SPANS)
OPTIONS = {"task": "provisioning", "seeds": SITES, "forecaster": "linear", "jobs": 2}


def timed_actors(folder: Path, **settings: int) -> tuple[list, float]:
    """Train, and return each measured policy with its time, and the time at the end."""
    from isac_gym.agents import train
    from isac_gym.agents.training import loop

    actors, actor_of = [], loop.actor_of

    def noting(*arguments):
        actors.append((time.perf_counter() - STARTED, actor_of(*arguments)))
        return actors[-1][1]

    loop.actor_of = noting
    train(folder, "backprop", SCENARIO, **settings)
    return actors, time.perf_counter() - STARTED


def measure(mpc_reward: float, mpc_regret: float) -> dict[str, float]:
    from isac_gym.agents.wrappers import rollouts

    with tempfile.TemporaryDirectory() as folder:
        actors, total_s = timed_actors(Path(folder))
    builder = EpisodeBuilder(SCENARIO, "linear", quiet=True)
    episodes = [builder.episode(WorldId("evaluation", seed)) for seed in range(SITES)]
    episodes = find_task("provisioning").prepare_episodes(builder, episodes)

    def reward(actor) -> float:
        if hasattr(rollouts, "rollout_scores"):
            return float(rollouts.rollout_scores(actor.act, "absolute", episodes, env_version=1)["reward"].mean())
        return float(rollouts.rollout_rewards(actor.act, "absolute", episodes, env_version=1).mean())

    rewards = [reward(actor) for _, actor in actors]
    ahead = [seconds for (seconds, _), earned in zip(actors, rewards, strict=True) if earned > mpc_reward]
    return {"first": min(ahead, default=np.inf), "total": total_s, "ratio": 1 + (mpc_reward - rewards[-1]) / mpc_regret}


def main() -> None:
    (mpc,) = isac_gym.evaluate("mpc", SCENARIO, **OPTIONS).rows
    os.environ["ISAC_GYM_CACHE"] = "off"
    before, now = beside_commit(RELEASE, __file__, str(mpc["reward"]), str(mpc["regret"]))
    rows = [
        (name, f"{own['first']:.0f}", f"{own['total']:.0f}", f"{own['ratio']:.3f}")
        for name, own in ((RELEASE, before), ("now", now))
    ]
    print_table(("the better of two runs", "s until it first beats mpc", "s in all", "last regret ÷ mpc's"), rows)
    ratio = now["first"] / before["first"]
    print(f"It first beats mpc in {ratio:.2f} of the time; the aim is 0.5: {verdict(ratio <= 0.5)}.")


if __name__ == "__main__":
    print(json.dumps(measure(*map(float, sys.argv[1:])))) if sys.argv[1:] else main()
