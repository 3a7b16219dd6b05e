"""Tests the paper's claim about drift on real load, by way of the detectors' scorecard.

False alarms, forecast error and reward are reported separately.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from isac_gym.evaluation.runner import RunOptions
from isac_gym.recordings.loads.datasets import AUCKLAND_CREDIT
from isac_gym.reports import tables
from isac_gym.scenarios.loading import ADDED_DRIFT_SCENARIOS, REAL_SCENARIOS, ScenarioChoice, load_scenario
from isac_gym.scorecard.comparing import compare_detectors
from isac_gym.support.errors import InputError
from isac_gym.support.own_functions import name_of
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import PAPER

_TESTS_THE_CLAIM = ("auckland-doubled", "auckland-outwards")
_NOTES = (
    "The paper's claim is about drifts after which a frozen model buys too little. Only the rows marked * have one. "
    "After a fall, its surplus is a safety margin, so a better forecast can lose reward.",
    "Errors and gains are counted from the drift on, or throughout where there is none.",
    AUCKLAND_CREDIT,
)


def real_drift_claims(
    twin: TwinChoices,
    out: Path,
    options: RunOptions,
    scenarios: Sequence[str] = (*REAL_SCENARIOS, *ADDED_DRIFT_SCENARIOS),
    seeds: int | None = None,
) -> list[dict[str, Any]]:
    """A row for each scenario and each of three twins.

    The twins are the given one, which is the paper's by default, the same with our guard, and one with our detector
    `cusum` and its refit.
    """
    chosen = name_of(twin.detector)

    def rows(detectors: dict[str, Any], played: Sequence[ScenarioChoice], folder: Path) -> list[dict[str, Any]]:
        how: dict[str, Any] = vars(options) | {"out": folder}
        return compare_detectors(detectors, played, False, seeds=seeds, forecaster=twin.forecaster, **how).rows

    plain = rows({chosen: twin.detector, "cusum": "cusum"}, scenarios, out)
    with_guard = [load_scenario(name).replace(twin={"guard": True}) for name in scenarios]
    guarded = rows({chosen: twin.detector}, with_guard, out / "guarded")
    labelled = [
        *(("the paper's" if chosen == PAPER else chosen, row) for row in plain if row["detector"] == chosen),
        *(("guarded", row) for row in guarded),
        *(("cusum", row) for row in plain if row["detector"] == "cusum" != chosen),
    ]
    return [_claim_row(label, row) for label, row in labelled]


def _claim_row(twin: str, row: dict[str, Any]) -> dict[str, Any]:
    """A row of the scorecard under the keys of claims.json, where shares are in percent."""
    if row["error"]:
        raise InputError(row["error"])

    def percent(key: str) -> float | None:
        return None if row[key] is None else 100 * row[key]

    low, high = row["gain_after_drift_low"], row["gain_after_drift_high"]
    return {
        "twin": twin,
        "scenario": row["scenario"],
        "tests_claim": row["scenario"] in _TESTS_THE_CLAIM,
        "sites": row["seeds"],
        "sites_flagged": round(row["found"] * row["drifts"]) if row["drifts"] else None,
        "median_hours_to_flag": row["delay_windows"],
        "false_alarms_per_1000": row["false_alarms_per_1000"],
        "flagged_before": percent("flagged") if row["drifts"] else None,
        "flagged": percent("flagged_after_drift"),
        "weeks_flagged": percent("weeks_flagged"),
        "error_ratio": row["error_ratio"],
        "density_error_ratio": row["density_error_ratio"],
        "joint_satisfaction": row["frozen_satisfaction"],
        "dt_satisfaction": row["satisfaction"],
        "gain": row["gain_after_drift"],
        "gain_margin": None if low is None else (high - low) / 2,
    }


def real_drift_tables(rows: list[dict[str, Any]]) -> list[tables.Table]:
    """One table each for detection, forecast error and reward."""

    def name(row: dict[str, Any]) -> tables.Cell:
        return tables.Cell(f"{row['scenario']}{' *' if row.get('tests_claim') else ''}, {row['twin']}")

    def table(title: str, notes: Sequence[str], *numbers: tuple[str, str, int]) -> tables.Table:
        columns = [(header, tables.number(key, digits)) for header, key, digits in numbers if key in rows[0]]
        return tables.tabulate(f"Real load: {title}", [("scenario, twin", name), *columns], rows, notes)

    detection = table(
        "detection and false alarms",
        [],
        ("sites", "sites", 0),
        ("that flag the drift", "sites_flagged", 0),
        ("median hours", "median_hours_to_flag", 0),
        ("false alarms per 1000 hours", "false_alarms_per_1000", 1),
        ("% of weeks with one", "weeks_flagged", 0),
    )
    error = table(
        "the updated forecast's error ÷ the frozen one's",
        [],
        ("device density", "density_error_ratio", 2),
        ("all four parameters", "error_ratio", 2),
    )
    reward = table(
        "reward",
        _NOTES,
        ("frozen satisfaction", "joint_satisfaction", 3),
        ("dt's", "dt_satisfaction", 3),
        ("dt's gain in reward", "gain", 3),
        ("±", "gain_margin", 3),
    )
    return [detection, error, reward]
