"""Ranking and training at a service level. All parts take about an hour.

    python benchmarks/service_level.py [planners | learners | time]

`planners` plays `mpc` at three levels on both suites, beside `SatisfactionPlanner` on the real one.
`learners` trains `backprop` and PPO for 0.99, and plays the real suite.
`time` plays the real suite's leaderboard with a level and without one.
"""

import sys
import tempfile
import warnings
from functools import partial

from common import print_table, run_command, verdict

import isac_gym
from isac_gym.baselines import SatisfactionPlanner

LEVELS = (0.95, 0.99, 0.995)
LEAST_USE = 0.7  # of the allowed shortfall
OPTIONS = {"task": "provisioning", "jobs": 2}


def _use(row: dict) -> float:
    return (1 - row["satisfaction"]) / (1 - row["target_satisfaction"])


def planners() -> None:
    rows, overall = [], []
    for suite in ("synthetic", "real"):
        swept = isac_gym.sweep("mpc", vary={"satisfaction": LEVELS}, suite=suite, **OPTIONS)
        for row in swept.rows:
            figures = (f"{_use(row):.3f}", f"{row['cost_above_oracle']:.1f}", f"{row['oracle_gap']:.2f}")
            rows.append((row["scenario"], row["target_satisfaction"], *figures, verdict(LEAST_USE <= _use(row) <= 1)))
        overall += [(suite, row["target_satisfaction"], f"{row['cost_above_oracle']:.1f}") for row in swept.overall]
    print_table(("scenario", "level", "allowance used", "above oracle, %", "oracle's gap, %", "0.7 to 1"), rows)
    print_table(("suite", "level", "mpc above oracle, %"), overall)
    _beside_mpc({"SatisfactionPlanner": partial(SatisfactionPlanner, 0.99)})


def _beside_mpc(policies: dict) -> None:
    results = isac_gym.leaderboard({"mpc": "mpc", **policies}, suite="real", satisfaction=0.99, **OPTIONS)
    rows = [*results.rows, *(row | {"scenario": "overall"} for row in results.overall)]
    mpc = {row["scenario"]: row["total_cost"] for row in rows if row["policy"] == "mpc"}
    table = []
    for row in rows:
        cost, ratio = row["total_cost"], row["total_cost"] / mpc[row["scenario"]]
        table.append((row["scenario"], row["policy"], f"{row['satisfaction']:.4f}", f"{cost:.2f}", f"{ratio:.3f}"))
    print_table(("scenario", "policy", "satisfaction", "total cost", "÷ mpc's"), table)


def learners() -> None:
    with tempfile.TemporaryDirectory() as folder:
        agents, rows = {algo: f"{folder}/{algo}" for algo in ("backprop", "ppo")}, []
        for algo, out in agents.items():
            chosen = ("--task", "provisioning", "--env-version", 1, "--scenario", "auckland", "--satisfaction", 0.99)
            seconds, gigabytes = run_command("train", "--algo", algo, *chosen, "--out", out, ISAC_GYM_CACHE="off")
            rows.append((algo, f"{seconds:.0f}", f"{gigabytes:.1f}"))
        print_table(("training", "seconds", "GB"), rows)
        _beside_mpc(agents)


def time() -> None:
    command = ("leaderboard", "--task", "provisioning", "--suite", "real", "--jobs", 2)
    plain, at_level = (run_command(*command, *more, ISAC_GYM_CACHE="off")[0] for more in ((), ("--satisfaction", 0.99)))
    figures = (f"{plain:.0f}", f"{at_level:.0f}", f"{at_level / plain:.2f}", verdict(at_level <= 2 * plain))
    print_table(("without a level, s", "at 0.99, s", "ratio", "at most 2"), [figures])


if __name__ == "__main__":
    warnings.simplefilter("ignore", isac_gym.DataNotice)
    parts = {part.__name__: part for part in (planners, learners, time)}
    for name in sys.argv[1:2] or parts:
        parts[name]()
