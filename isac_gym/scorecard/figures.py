"""Turns the detectors' runs into the scorecard's rows: what they detect, how they forecast, and what that earns."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from isac_gym.evaluation.metrics import stacked
from isac_gym.evaluation.ranking import bounded, heading, in_order
from isac_gym.evaluation.resampling import Bootstrap, Sample, Stratum
from isac_gym.evaluation.runs import Run
from isac_gym.scorecard.entries import Entry
from isac_gym.support.arrays import Array, Floats

Row = dict[str, Any]
FOUND_WITHIN = 72
"""An alarm is true if it comes within so many windows of a drift's beginning, and false otherwise."""

WEEK = 168
"""The windows of a week, if each is an hour."""

_RANKED_BY = "episode_error_ratio"
_NO_ERROR = 1e-15  # added to both errors, so that two perfect forecasts have the ratio 1
_WITH_INTERVALS = (_RANKED_BY, "gain", "gain_after_drift", "margin_gain")
_DETECTION = ("drifts", "found", "delay_windows", "false_alarms_per_1000", "flagged", "weeks_flagged")
_AFTER_DRIFT = ("error_ratio", "density_error_ratio", "flagged_after_drift", "satisfaction", "frozen_satisfaction")


def delays(alarms: Array, drift_begins: Array) -> list[int | None]:
    """For each drift, how many of its windows had been seen at the first alarm. None if there was none in time."""
    found: list[int | None] = []
    for start, following in pairwise([*np.flatnonzero(drift_begins).tolist(), len(alarms)]):
        in_time = alarms[start : min(start + FOUND_WITHIN, following)]
        found.append(int(in_time.argmax()) + 1 if in_time.any() else None)
    return found


def _long_after_any_drift(drift_begins: Array) -> Array:
    """Whether each window lies outside the `FOUND_WITHIN` windows of every drift, so that an alarm in it is false."""
    outside = np.ones(len(drift_begins), dtype=bool)
    for start in np.flatnonzero(drift_begins):
        outside[start : start + FOUND_WITHIN] = False
    return outside


def detection(runs: Sequence[Run]) -> Row:
    """The figures of `_DETECTION`, over all the runs together.

    The false-alarm rate is the number of windows with a false alarm, out of all windows in which an alarm would be
    false. Flags can outlast their alarms by any length, so they are counted only before the first drift.
    """
    each = [delay for run in runs for delay in delays(run.columns["alarm"], run.columns["drift_begins"])]
    found = [delay for delay in each if delay is not None]
    false_alarms = np.concatenate(
        [run.columns["alarm"][_long_after_any_drift(run.columns["drift_begins"])] for run in runs]
    )
    calm = [run.columns["flagged"][~_drifted(run)] for run in runs]
    weeks = [flags[first : first + WEEK].any() for flags in calm for first in range(0, len(flags) - WEEK + 1, WEEK)]
    return {
        "drifts": len(each),
        "found": _ratio(len(found), len(each)),
        "delay_windows": float(np.median(found)) if found else None,
        "false_alarms_per_1000": _ratio(1000 * np.count_nonzero(false_alarms), len(false_alarms)),
        "flagged": _ratio(sum(map(np.count_nonzero, calm)), sum(map(len, calm))),
        "weeks_flagged": _ratio(sum(weeks), len(weeks)),
    }


def _after_drift(runs: Sequence[Run]) -> Row:
    """The figures of `_AFTER_DRIFT`, over the windows from the first drift on. An episode without one counts whole."""
    counted = _counted(runs)

    def total(column: str) -> float:
        return float(stacked(runs, column)[counted].sum())

    def density_error(column: str) -> float:
        """The absolute error of a density forecast, summed over the episodes.

        Each episode's error is a share of its own load, so that a large site counts no more than a small one.
        """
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

    def __init__(self, sample: Sample, runs: Mapping[str, Sequence[Run]], never: Sequence[Run]) -> None:
        self.sample, self.name, self.runs, self.never = sample, sample.name, runs, never
        self.errors = {detector: next((run.error for run in own if run.error), None) for detector, own in runs.items()}

    def resampled(self, detector: str, stratum: Stratum) -> dict[str, Floats]:
        """The observed value and its replicates, for each of `_WITH_INTERVALS` that could be counted."""

        def mean(per_window: Floats) -> Floats:
            return stratum.mean(stratum.resample(per_window))

        runs, counted = self.runs[detector], _counted(self.never)
        error = mean(stacked(runs, "error"))
        frozen_error = mean(stacked(runs, "frozen_error"))
        over_frozen = stacked(runs, "reward") - stacked(runs, "frozen_reward")
        figures = {
            _RANKED_BY: (error + _NO_ERROR) / (frozen_error + _NO_ERROR),
            "gain": mean(stacked(runs, "reward") - stacked(self.never, "reward")),
            "gain_after_drift": mean(over_frozen * counted / counted.mean(axis=1, keepdims=True)),
            "margin_gain": mean(stacked(runs, "margin_reward") - stacked(self.never, "margin_reward")),
        }
        return {name: values for name, values in figures.items() if np.isfinite(values).all()}


def rows(cards: Sequence[ScenarioCard], entries: Sequence[Entry]) -> list[Row]:
    """A row for each entry, ranked by its forecast's error, over one scenario or several.

    Each scenario weighs the same in `_WITH_INTERVALS` and `_AFTER_DRIFT`. The figures of detection pool all runs.
    """
    bootstrap = Bootstrap([card.sample for card in cards])
    table, scores = [], {}
    for entry in entries:
        failures = [(card.name, error) for card in cards if (error := card.errors[entry.name])]
        error = next((text if len(cards) == 1 else f"{name}: {text}" for name, text in failures), None)
        row = heading(entry.name, error, entry.is_bound, "detector") | {"control": entry.is_control}
        row |= dict.fromkeys([*_DETECTION, *_AFTER_DRIFT])
        means = {} if error else _mean_over_scenarios(cards, bootstrap, entry.name)
        for name in _WITH_INTERVALS:
            row |= bounded(name, means.get(name), bootstrap.stretch)
        if not error:
            scores[entry.name] = means[_RANKED_BY]
            row |= detection([run for card in cards for run in card.runs[entry.name]])
            each = [_after_drift(card.runs[entry.name]) for card in cards]
            known = {name: [own[name] for own in each if own[name] is not None] for name in _AFTER_DRIFT}
            row |= {name: _ratio(sum(values), len(values)) for name, values in known.items()}
        table.append(row)
    return in_order(table, scores, bootstrap.stretch, "detector")


def _mean_over_scenarios(cards: Sequence[ScenarioCard], bootstrap: Bootstrap, detector: str) -> dict[str, Floats]:
    """The mean of each resampled figure that all the scenarios have."""
    each = [card.resampled(detector, stratum) for card, stratum in zip(cards, bootstrap.strata, strict=True)]
    shared = [name for name in _WITH_INTERVALS if all(name in own for own in each)]
    return {name: np.mean([own[name] for own in each], axis=0) for name in shared}


def _drifted(run: Run) -> Array:
    """Whether each window lies at or after the first drift."""
    return np.logical_or.accumulate(run.columns["drift_begins"])


def _counted(runs: Sequence[Run]) -> Array:
    """`_drifted` for each run, or all its windows if it has no drift."""
    drifted = np.array([_drifted(run) for run in runs])
    return np.asarray(drifted | ~drifted.any(axis=1, keepdims=True))


def _ratio(part: Any, whole: Any) -> float | None:
    return float(part / whole) if whole else None
