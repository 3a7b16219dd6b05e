"""Turns the detectors' runs into the scorecard's rows: what they detect, how they forecast, and what that earns."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from isac_gym.evaluation import statistics
from isac_gym.evaluation.metrics import stacked
from isac_gym.evaluation.ranking import bounded, heading, in_order, scenario_stratum
from isac_gym.evaluation.runner import Run
from isac_gym.scorecard.entries import Entry
from isac_gym.support.arrays import Array, Floats

Row = dict[str, Any]
FOUND_WITHIN = 72
WEEK = 168
"""The windows of a week, if each is an hour."""

_GAINS = ("gain", "gain_after_drift", "margin_gain")
_DETECTION = ("drifts", "found", "delay_windows", "false_alarms_per_1000", "flagged", "weeks_flagged")
_AFTER_DRIFT = ("error_ratio", "density_error_ratio", "flagged_after_drift", "satisfaction", "frozen_satisfaction")


def delays(alarms: Array, drift_begins: Array) -> list[int | None]:
    """For each drift, how many of its windows had been seen at the first alarm. None if there was none in time."""
    found: list[int | None] = []
    for start, following in pairwise([*np.flatnonzero(drift_begins).tolist(), len(alarms)]):
        in_time = alarms[start : min(start + FOUND_WITHIN, following)]
        found.append(int(in_time.argmax()) + 1 if in_time.any() else None)
    return found


def detection(runs: Sequence[Run]) -> Row:
    """The figures of `_DETECTION`, over all drifts of the runs and all their windows before a drift."""
    each = [delay for run in runs for delay in delays(run.columns["alarm"], run.columns["drift_begins"])]
    found = [delay for delay in each if delay is not None]
    calm = [run.columns["flagged"][~_drifted(run)] for run in runs]
    windows = sum(map(len, calm))
    raised = sum(np.count_nonzero(np.diff(flags.astype(int), prepend=0) > 0) for flags in calm)
    weeks = [flags[first : first + WEEK].any() for flags in calm for first in range(0, len(flags) - WEEK + 1, WEEK)]
    return {
        "drifts": len(each),
        "found": _ratio(len(found), len(each)),
        "delay_windows": float(np.median(found)) if found else None,
        "false_alarms_per_1000": _ratio(1000 * raised, windows),
        "flagged": _ratio(sum(map(np.count_nonzero, calm)), windows),
        "weeks_flagged": _ratio(sum(weeks), len(weeks)),
    }


def _after_drift(runs: Sequence[Run]) -> Row:
    """The figures of `_AFTER_DRIFT`. An episode without a drift counts whole."""
    counted = _counted(runs)

    def total(column: str) -> float:
        return float(stacked(runs, column)[counted].sum())

    def density_error(column: str) -> float:
        """Each episode's error is a share of its own load, so that a large site counts no more than a small one."""
        density = stacked(runs, "device_density_per_m2") * counted
        errors, loads = (np.abs(stacked(runs, column) - density) * counted).sum(axis=1), density.sum(axis=1)
        return float((errors[loads > 0] / loads[loads > 0]).sum())

    return {
        "error_ratio": _ratio(total("error"), total("frozen_error")),
        "density_error_ratio": _ratio(density_error("density_forecast"), density_error("frozen_density_forecast")),
        "flagged_after_drift": _ratio(total("flagged"), counted.sum()),
        **{name: _ratio(total(name), counted.sum()) for name in ("satisfaction", "frozen_satisfaction")},
    }


class ScenarioCard:
    """Every detector's runs on one scenario, in seed order, beside those of `never`."""

    def __init__(self, name: str, recorded: bool, runs: Mapping[str, Sequence[Run]], never: Sequence[Run]) -> None:
        self.name, self.runs, self.never = name, runs, never
        self.errors = {detector: next((run.error for run in own if run.error), None) for detector, own in runs.items()}
        self.stratum = scenario_stratum(name, recorded, never)

    def gains(self, detector: str) -> dict[str, Floats]:
        """The observed mean and its replicates, for each of `_GAINS` that could be counted."""
        runs, counted = self.runs[detector], _counted(self.never)
        over_frozen = stacked(runs, "reward") - stacked(runs, "frozen_reward")
        per_window = {
            "gain": stacked(runs, "reward") - stacked(self.never, "reward"),
            "gain_after_drift": over_frozen * counted / counted.mean(axis=1, keepdims=True),
            "margin_gain": stacked(runs, "margin_reward") - stacked(self.never, "margin_reward"),
        }
        known = {name: values for name, values in per_window.items() if np.isfinite(values).all()}
        return {name: self.stratum.resample(values).mean(axis=1) for name, values in known.items()}


def rows(cards: Sequence[ScenarioCard], entries: Sequence[Entry]) -> list[Row]:
    """A row for each entry, ranked by gain, over one scenario or several.

    Each scenario weighs the same in the gains and in `_AFTER_DRIFT`. The figures of detection pool all runs.
    """
    stretch = statistics.widening([card.stratum for card in cards])
    table, losses = [], {}
    for entry in entries:
        failures = [(card.name, error) for card in cards if (error := card.errors[entry.name])]
        error = next((text if len(cards) == 1 else f"{name}: {text}" for name, text in failures), None)
        row = heading(entry.name, error, entry.is_bound, "detector") | {"control": entry.is_control}
        row |= dict.fromkeys([*_DETECTION, *_AFTER_DRIFT])
        gains = [] if error else [card.gains(entry.name) for card in cards]
        means = {name: np.mean([own[name] for own in gains], axis=0) for name in _GAINS if _all_have(gains, name)}
        for name in _GAINS:
            row |= bounded(name, means.get(name), stretch)
        if not error:
            losses[entry.name] = -means["gain"]
            row |= detection([run for card in cards for run in card.runs[entry.name]])
            each = [_after_drift(card.runs[entry.name]) for card in cards]
            known = {name: [own[name] for own in each if own[name] is not None] for name in _AFTER_DRIFT}
            row |= {name: _ratio(sum(values), len(values)) for name, values in known.items()}
        table.append(row)
    return in_order(table, losses, stretch, "detector")


def _all_have(gains: Sequence[Mapping[str, Floats]], name: str) -> bool:
    return bool(gains) and all(name in own for own in gains)


def _drifted(run: Run) -> Array:
    """Whether each window lies at or after the first drift."""
    return np.logical_or.accumulate(run.columns["drift_begins"])


def _counted(runs: Sequence[Run]) -> Array:
    """`_drifted` for each run, or all its windows if it has no drift."""
    drifted = np.array([_drifted(run) for run in runs])
    return np.asarray(drifted | ~drifted.any(axis=1, keepdims=True))


def _ratio(part: Any, whole: Any) -> float | None:
    return float(part / whole) if whole else None
