"""Checks what `plan` promises by replay: plans past windows from the rows before them, and counts what they got.

The windows are spread over the second half of each recording. The thresholds for bad rows were chosen on the first,
which `--half first` replays. Each window's devices and targets are drawn at its true load, as in the env.
"""

import argparse
import copy
import dataclasses
from collections.abc import Callable
from contextlib import suppress
from unittest import mock

import numpy as np
from common import print_table, recordings, verdict

from isac_gym import InputError, Plan, Scenario
from isac_gym.baselines.provisioning.expected_service import WORST_SHARE
from isac_gym.evaluation.scheduling import open_workers
from isac_gym.jobs.next_plan.one_plan import PlanJob
from isac_gym.jobs.next_plan.planner import Planner
from isac_gym.jobs.next_plan.site_history import site_history
from isac_gym.jobs.next_plan.sites import plan_sites
from isac_gym.network.delivery import DELIVERY_COLUMNS, deliver_in_turn
from isac_gym.network.plan import NOTHING
from isac_gym.network.service import Objective
from isac_gym.network.tallies import take_tallies
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.support.arrays import Floats
from isac_gym.twin.choices import TwinChoices
from isac_gym.world import patterns
from isac_gym.world.schedule import M2_PER_KM2

FAULTS: dict[str, tuple[slice, Callable[[Floats], Floats | float]]] = {
    "last row 0": (slice(-1, None), lambda rows: 0.0),
    "last two rows 0": (slice(-2, None), lambda rows: 0.0),
    "last row a quarter": (slice(-1, None), lambda rows: np.rint(rows / 4)),
    "last row a half": (slice(-1, None), lambda rows: np.rint(rows / 2)),
    "last 8 rows blank": (slice(-8, None), lambda rows: np.nan),
    "65535, 200 rows ago": (slice(-200, -199), lambda rows: 65535.0),
    "last row 65535": (slice(-1, None), lambda rows: 65535.0),
}


class Replay:
    """One recording, at a fixed size of site: its mean load is the scenario's device density."""

    def __init__(self, scenario: Scenario, half: str, windows: int) -> None:
        assert scenario.demand
        self.table = read_load_table(scenario.demand)
        self.values, network = self.table.values[:, 0], scenario.network
        self.density_per_unit = scenario.world.device_density_per_km2.mean / M2_PER_KM2 / np.nanmean(self.values)
        self.scenario = scenario.replace(demand={"devices_per_unit": self.density_per_unit * network.area_m2})
        measured, middle = np.flatnonzero(np.isfinite(self.values)), len(self.values) // 2
        steps = measured[measured >= middle] if half == "second" else measured[(measured < middle) & (measured > 500)]
        self.all_steps, self.steps = steps, np.sort(np.random.default_rng(0).choice(steps, windows, replace=False))

    def play(self, satisfaction: float, fault: str | None = None) -> dict[str, Floats]:
        """For each window: the satisfaction delivered, the plan's consumption, the worst 5% stated, and if in range."""
        planner = Planner.of(None, None, satisfaction, False, TwinChoices("linear"))
        job, rows = PlanJob(self.scenario, planner, planner.direct_policy(), False), []
        with open_workers(1, None) as workers:
            for step in self.steps.tolist():
                ((result, _),) = plan_sites(job, self.export(step, fault), [None], workers)
                if result["plan"]:  # a real gap may leave the export stale
                    held = result["load"]["low"] <= self.values[step] <= result["load"]["high"]
                    rows.append([*self.score(step, Plan(**result["plan"])), result["worst_satisfaction"], held])
        return dict(zip(("delivered", "consumption", "stated_worst", "in_range"), np.transpose(rows), strict=True))

    def export(self, step: int, fault: str | None) -> LoadTable:
        values = self.table.values[:step].copy()
        if fault:
            rows, change = FAULTS[fault]
            values[rows] = change(values[rows])
        return dataclasses.replace(self.table.between(0, step), values=values)

    def score(self, step: int, plan: Plan) -> Floats:
        network, world = self.scenario.network, self.scenario.world
        load = (self.values[step] * self.density_per_unit, world.targets_per_device.mean, world.type_one_share.mean)
        key = int(np.random.default_rng([1, step]).integers(2**63))
        tally = take_tallies(network, [patterns.sighting_of(network, patterns.draw_pattern(network, key, load))])
        scores = deliver_in_turn(
            network.coefficients, Objective(1.0, 0.0), 0.0, tally, NOTHING.row, np.array([plan.row])
        )
        return scores[0, [DELIVERY_COLUMNS.index("satisfaction"), DELIVERY_COLUMNS.index("consumption")]]

    def believed(self, rows: int, factor: float) -> str:
        """The share of exports that are taken as they are, when their last rows are really this many times as high."""
        kept = []
        for step in self.steps.tolist():
            export = self.export(step, None)
            export.values[-rows:] = np.rint(factor * export.values[-rows:])
            with suppress(InputError):
                kept.append(not site_history(export, self.scenario).bad_rows)
        return f"{np.mean(kept):.1%}"

    def false_alarms(self, windows: int, usual_consumption: float) -> list[str]:
        """How often clean rows are set aside, and what the plans then deliver and cost, against believing the rows."""
        steps = np.random.default_rng(1).choice(self.all_steps, windows, replace=False).tolist()
        steps = [step for step in steps if np.isfinite(self.values[step - 1])]
        histories = [site_history(self.table.between(0, step), self.scenario) for step in steps]
        alarmed = copy.copy(self)
        alarmed.steps = np.array([step for step, history in zip(steps, histories, strict=True) if history.bad_rows])
        share = len(alarmed.steps) / len(steps)
        if not share:
            return [f"0 of {len(steps)}", "–", "–", "–"]
        careful = alarmed.play(0.99)
        with mock.patch("isac_gym.jobs.next_plan.bad_rows._LOW_SHARE", 0.0):
            trusting = alarmed.play(0.99)
        added = careful["consumption"].mean() - trusting["consumption"].mean()
        return [
            f"{len(alarmed.steps)} of {len(steps)} ({share:.1%})",
            f"{careful['delivered'].mean():.4f} against {trusting['delivered'].mean():.4f}",
            f"{added / trusting['consumption'].mean():+.0%}",
            f"{share * added / usual_consumption:+.2%}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=("first", "second"), default="second")
    parser.add_argument(
        "--windows", type=int, default=200, help="for each kind of bad row; clean rows get twice as many"
    )
    options, promises, faults, alarms = parser.parse_args(), [], [], []
    for scenario in (each for each in recordings() if each.demand):
        replay = Replay(scenario, options.half, 2 * options.windows)
        for asked in (0.95, 0.99):
            played = replay.play(asked)
            delivered = np.sort(played["delivered"])
            worst, mean = delivered[: round(WORST_SHARE * len(delivered))].mean(), delivered.mean()
            error = delivered.std(ddof=1) / np.sqrt(len(delivered))
            figures = (f"{mean:.4f} ± {error:.4f}", verdict(abs(mean - asked) <= 0.005))
            stated = (f"{played['stated_worst'].mean():.3f}", f"{worst:.3f}", f"{played['in_range'].mean():.1%}")
            promises.append([scenario.name, len(delivered), asked, *figures, *stated])
        replay.steps = replay.steps[::2]
        clean = replay.play(0.99)
        usual = clean["consumption"].mean()
        for fault in FAULTS:
            played = replay.play(0.99, fault)
            fall, cost = clean["delivered"].mean() - played["delivered"].mean(), played["consumption"].mean()
            figures = (f"{fall:+.4f}", verdict(fall <= 0.01), f"{cost / usual - 1:+.1%}")
            faults.append(
                [scenario.name, fault, len(played["delivered"]), f"{played['delivered'].mean():.4f}", *figures]
            )
        alarms.append(
            [
                scenario.name,
                *replay.false_alarms(5 * options.windows, usual),
                replay.believed(3, 1 / 3),
                replay.believed(1, 3),
            ]
        )
    print_table(
        ["load", "windows", "asked", "delivered ± s.e.", "within 0.005", "worst 5% stated", "got", "in 90% range"],
        promises,
    )
    print_table(["load", "bad rows", "windows", "delivered", "fall", "at most 0.01", "consumption"], faults)
    print_table(
        [
            "load",
            "clean exports doubted",
            "delivered there",
            "consumption there",
            "overall",
            "3 rows at a third believed",
            "a last row of three times believed",
        ],
        alarms,
    )


if __name__ == "__main__":
    main()
