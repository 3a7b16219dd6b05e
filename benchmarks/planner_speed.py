"""The time of a decision of mpc and of learned-mpc, beside an earlier commit's.

    python benchmarks/planner_speed.py [COMMIT]

Each planner decides on the briefings of an episode that it has played, so that the twin and the world are not timed.
Each decision counts with the least of its repeats, so the mean includes learned-mpc's reviews, but little noise.
"""

import json
import os
import sys
import time
import warnings

import gymnasium as gym
import numpy as np
from common import PROVISIONING_ID, beside_commit, print_table

import isac_gym

RELEASE = "d3f4b89"
CASES = [("mpc", name) for name in ("paper", "auckland", "auckland-lockdown")]
CASES += [("learned-mpc", name) for name in ("auckland", "auckland-lockdown")]
REPEATS = 3


def briefings(name: str, scenario: str) -> list[isac_gym.Briefing]:
    env, policy, found = (
        gym.make(PROVISIONING_ID, scenario=scenario, forecaster="linear"),
        isac_gym.make_policy(name),
        [],
    )
    env.reset(seed=0)
    for _ in range(env.unwrapped.scenario.world.windows):
        found.append(env.unwrapped.briefing)
        env.step(env.unwrapped.encode(policy.plan(found[-1])))
    return found


def measure() -> dict[str, float]:
    warnings.simplefilter("ignore", isac_gym.DataNotice)
    figures = {}
    for name, scenario in CASES:
        given = briefings(name, scenario)
        for row in (seconds := np.empty((REPEATS, len(given)))):
            policy = isac_gym.make_policy(name)
            for window, briefing in enumerate(given):
                started = time.perf_counter()
                policy.plan(briefing)
                row[window] = time.perf_counter() - started
        figures[f"{name} on {scenario}"] = 1e3 * seconds.min(axis=0).mean()
    return figures


if __name__ == "__main__":
    if sys.argv[1:] == ["--measure"]:
        print(json.dumps(measure()))
    else:
        os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")  # as in a worker
        commit = sys.argv[1] if sys.argv[1:] else RELEASE
        before, now = beside_commit(commit, __file__, "--measure", rounds=2)
        rows = [(case, f"{before[case]:.1f}", f"{now[case]:.1f}", f"{now[case] / before[case]:.2f}") for case in now]
        print_table(("mean ms per decision", commit, "now", "ratio"), rows)
