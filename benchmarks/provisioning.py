"""Provisioning's planners and shipped agents on evaluation seeds: python benchmarks/provisioning.py [PART...]

The parts are `planners`, `recordings` and `kappa`. Set ISAC_GYM_DATA to the folder with the three recordings.
"""

import sys
import warnings
from typing import Any

import numpy as np
from common import print_table, recordings, verdict

import isac_gym
from isac_gym import DataNotice, load_scenario
from isac_gym.agents import GymAgent, RelativeAction
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.baselines.provisioning.satisfaction import SatisfactionPlanner
from isac_gym.reports import tables
from isac_gym.tasks import find_task

NAMES = ("mpc", "ppo", "sac", "lazy", "dt-margin", "best-static", "dt")
V1_AGENTS = ("backprop", "ppo-v1")
ENTRANTS: dict[str, Any] = {name: name for name in NAMES + V1_AGENTS} | {
    "mpc, horizon 1": MpcPlanner(horizon=1),
    "all zeros": GymAgent(lambda _: np.zeros(6), RelativeAction),
}
ASKED, KAPPAS, KAPPA_SEEDS = (0.95, 0.99), (0, 1, 2, 4, 8), 3


def play(policies: Any, scenarios: Any, **options: Any) -> Any:
    return isac_gym.leaderboard(policies, scenarios, task="provisioning", jobs=2, **options)


def print_regrets(results: Any, left_out: Any = ()) -> None:
    by_scenario = {
        name: {r["policy"]: r for r in rows} for name, rows in tables.scenario_rows(results.document).items()
    }
    rows = [
        (name, *(f"{own[name]['regret']:.4f}" for own in by_scenario.values()), f"{row['relative_regret']:.4f}")
        for row in results.overall
        if (name := row["policy"]) not in left_out
    ]
    print_table(("regret", *by_scenario, "overall ÷ dt"), rows)


def planners() -> None:
    results = play(ENTRANTS, None)
    print_regrets(results)
    timed = NAMES[:3] + V1_AGENTS
    times = {name: np.median([r["decision_ms"] for r in results.rows if r["policy"] == name]) for name in timed}
    rows = [(name, f"{ms:.2f}", f"{times['mpc'] / ms:.1f}") for name, ms in times.items()]
    print_table(("policy", "median decision, ms", "times faster than mpc"), rows)


def on_recordings() -> None:
    if scenarios := recordings():
        assured = {f"{share}": SatisfactionPlanner(share, with_setup=False) for share in ASKED}
        assured |= {f"{share}, with a holding": SatisfactionPlanner(share) for share in ASKED}
        results = play(ENTRANTS | assured, scenarios)
        print_regrets(results, assured)
        histories = [scenario.name for scenario in scenarios if scenario.demand]
        rows = [
            (r["scenario"], r["policy"], f"{r['satisfaction']:.4f}", verdict(abs(r["satisfaction"] - asked) <= 0.005))
            for r in results.rows
            if r["scenario"] in histories and r["policy"] in assured and (asked := assured[r["policy"]].satisfaction)
        ]
        print_table(("load", "--satisfaction", "delivered", "within half a point"), sorted(rows))


def kappa() -> None:
    columns = []
    for value in KAPPAS:
        scenarios = [
            load_scenario(s).replace(reward={"setup_windows": value}) for s in find_task("provisioning").scenarios
        ]
        overall = play([*NAMES, "static"], scenarios, seeds=KAPPA_SEEDS).overall
        columns.append({row["policy"]: f"{row['regret']:.3f} ({tables.rank_cell(row).text})" for row in overall})
    rows = [(name, *(column[name] for column in columns)) for name in columns[KAPPAS.index(2)]]
    print_table(("mean regret (rank)", *(f"κ = {value}" for value in KAPPAS)), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataNotice)
    parts = {"planners": planners, "recordings": on_recordings, "kappa": kappa}
    for part in sys.argv[1:] or parts:
        parts[part]()
