"""Warm speeds beside another release, or beside this one without its prefetching and its bucket sort.

    python benchmarks/warm_speeds.py [PYTHON]

PYTHON is the interpreter of an environment with the other release. Two processes take turns, job by job, and the
least CPU time of each counts.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import numpy as np
from common import ENV_ID, PROVISIONING_ID, print_table
from stepping import player

import isac_gym
from isac_gym.agents import VectorRelativeAction

ROUNDS, POOL = 7, {"forecaster": "linear", "worlds": 16}


def evaluation(policy: str, task: str) -> Callable[[], object]:
    scenario = isac_gym.Scenario(world={"windows": 100})
    return partial(isac_gym.evaluate, policy, scenario, task=task, seeds=1, forecaster="linear")


def jobs() -> dict[str, Callable[[], object]]:
    found: dict[str, Callable[[], object]] = {}
    for task, env_id in (("Planning", ENV_ID), ("Provisioning", PROVISIONING_ID)):
        staggered = gym.make_vec(env_id, 256, stagger=True, **POOL)
        found[f"{task}: 256 wide, staggered"] = player(staggered, 802)
        found[f"{task}: the same, relative actions"] = player(VectorRelativeAction(staggered), 200)
        found[f"{task}: single env, pooled"] = player(gym.make(env_id, forecaster="linear", worlds=2), 16_000)
        found[f"{task}: fresh episodes"] = player(gym.make(env_id, forecaster="linear"), 800)
    return found | {"risk-aware": evaluation("risk-aware", "planning"), "mpc": evaluation("mpc", "provisioning")}


def remove_speed_ups() -> None:
    """Kernels read their globals when they compile, so this must come before any has."""
    from isac_gym.agents.wrappers import provisioning_relative
    from isac_gym.network import census
    from isac_gym.support.compiled import formula
    from isac_gym.tasks.planning import stepping as planning
    from isac_gym.tasks.provisioning import stepping as provisioning

    planning.prefetch = provisioning_relative.prefetch = formula(lambda values: None)
    provisioning._prefetch_next_envs = formula(lambda curves, tallies, following, actions, env: None)
    census.ascending = lambda values, highest: np.sort(values)


def serve() -> None:
    """Print the jobs' names, then the CPU seconds of each job that standard input names."""
    named = jobs()
    print("|".join(named), flush=True)
    for name in sys.stdin:
        started = time.process_time()
        named[name.strip()]()
        print(time.process_time() - started, flush=True)


def main() -> None:
    start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with tempfile.TemporaryDirectory() as empty:
        if len(sys.argv) > 1:
            rival, other = "the other release", start([sys.argv[1], __file__, "--serve"])
        else:
            plain = [sys.executable, __file__, "--serve", "--plain"]
            rival, other = "no speed-ups", start(plain, env=os.environ | {"NUMBA_CACHE_DIR": empty})
        with other, start([sys.executable, __file__, "--serve"]) as ours:

            def seconds(process: subprocess.Popen, name: str) -> float:
                print(name, file=process.stdin, flush=True)
                return float(process.stdout.readline())

            rows, (names, _) = [], [process.stdout.readline().strip().split("|") for process in (ours, other)]
            for name in names:
                own_s, other_s = np.min([[seconds(ours, name), seconds(other, name)] for _ in range(ROUNDS)], axis=0)
                rows.append((name, f"{own_s:.3f}", f"{other_s:.3f}", f"{own_s / other_s:.2f}"))
    print_table(("job", "ours, s", f"{rival}, s", "ratio"), rows)


if __name__ == "__main__":
    if "--plain" in sys.argv:
        remove_speed_ups()
    serve() if "--serve" in sys.argv else main()
