"""PPO trained on auckland's training years, with and without `LoadObservation`, on the real scenarios.

    python benchmarks/real_training.py [FOLDER]

Three training seeds of each enter as one row, beside `mpc` and `learned-mpc`. Finished trainings and runs in FOLDER are
reused.
"""

import sys
from pathlib import Path

import isac_gym
from isac_gym.agents import train
from isac_gym.reports import exports, tables

SEEDS, WORLDS, STEPS = range(3), 36, 1_000_000


def main() -> None:
    folder, groups = Path(sys.argv[1] if sys.argv[1:] else "runs/real"), {}
    for name, observes_load in (("ppo", False), ("ppo with LoadObservation", True)):
        groups[name] = [folder / f"{'load' if observes_load else 'plain'}-{seed}" for seed in SEEDS]
        for seed, out in zip(SEEDS, groups[name], strict=True):
            if not out.exists():
                options = {"seed": seed, "worlds": WORLDS, "steps": STEPS, "load_observation": observes_load}
                train(out, "ppo", "auckland", task="provisioning", **options)
    policies = {"mpc": "mpc", "learned-mpc": "learned-mpc", **groups}
    results = isac_gym.leaderboard(policies, task="provisioning", suite="real", jobs=2, out=folder / "results")
    print(exports.markdown([tables.overall_table(results.document), tables.by_scenario_table(results.document)]))


if __name__ == "__main__":
    main()
