"""Turns a table of several series into one of their sum or mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isac_gym.recordings.gaps import LONG_GAP_STEPS, SHORT_GAP_STEPS, in_long_runs, runs
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.text import some_of


class _Combined(NamedTuple):
    """The result of `_combine`, with an entry per step in each array.

    Attributes:
        estimates: the combined load, with each series' gaps filled.
        measured: whether the step counts as measured.
        partial: whether any series was filled in at the step, or none was in service.
    """

    estimates: Floats
    measured: Bools
    partial: Bools
    notices: list[str]


def combined(table: LoadTable, how: str, name: str, training_steps: int | None, planning: bool) -> LoadTable:
    """The sum or the mean of a table's columns, each with its gaps filled, as a table of one site.

    With `training_steps`, a gap is filled with the last value before it. The training steps then do not depend on any
    later row.
    """
    found = _combine(table.values, table.names, how, training_steps is not None, planning)
    if training_steps and np.isfinite(table.values[:training_steps]).any():
        training = _combine(table.values[:training_steps], table.names, how, True, planning)
        for whole, part in zip(found[:3], training[:3], strict=True):
            whole[: len(part)] = part
    estimates, measured, partial = found.estimates[:, None], found.measured[:, None], found.partial[:, None]
    values = np.where(measured, estimates, np.nan)
    return replace(table, names=(name,), values=values, notices=found.notices, estimates=estimates, partial=partial)


def _combine(values: Floats, names: tuple[str, ...], how: str, from_past: bool, planning: bool) -> _Combined:
    """The sum or the mean of the columns of `values`, each with its gaps filled.

    A series is in service from its first value to its last, or up to an end of the table if that is near. While it is
    in service, its gaps are interpolated, or with `from_past` hold the last value. A step counts as measured unless
    half of the usual load is filled in there, or more than a tenth of it is in a long gap.
    """
    start, end = np.flatnonzero(np.isfinite(values).any(axis=1))[[0, -1]]
    every, margin = np.arange(end + 1 - start), max(SHORT_GAP_STEPS, (end + 1 - start) // 10)
    late, early = (0, LONG_GAP_STEPS) if from_past else (margin, min(margin, LONG_GAP_STEPS) if planning else margin)
    total, filled, lost, usual, serving, absent = np.zeros((6, len(every)))
    longest, passing, held = 0, [], []
    for name, own in zip(names, np.ascontiguousarray(values[start : end + 1].T), strict=True):
        if not len(steps := np.flatnonzero(present := ~np.isnan(own))):
            continue
        begun, lasts = (every >= steps[0]) | (steps[0] <= late), (every <= steps[-1]) | (steps[-1] >= every[-1] - early)
        in_service, known = begun & lasts, own[steps]
        gaps = in_service & ~present
        if from_past:
            latest = np.maximum(np.cumsum(present) - 1, 0)
            total += in_service * known[latest]
            level = np.cumsum(known)[latest] / (latest + 1)
            in_long_gap = gaps & (every - steps[latest] > LONG_GAP_STEPS)
        else:
            total += in_service * np.interp(every, steps, known)
            level, in_long_gap = known.mean(), in_long_runs(gaps, LONG_GAP_STEPS)
        serving += in_service
        usual += level * in_service
        absent += gaps
        filled += level * gaps
        lost += level * in_long_gap
        longest = max(longest, int(runs(gaps)[1].max(initial=0)))
        if not in_service[margin:].all():
            passing.append(name)
        if gaps[-1] and every[-1] - steps[-1] > SHORT_GAP_STEPS:
            held.append(name)
    notice = f"took the {how} of {len(names):,} series"
    if absent.any():
        notice += (
            f", after filling {absent.sum():,.0f} absent or blank value(s), at most {longest:,} together and about "
            f"{filled.sum() / (usual.sum() or 1):.1%} of the load: "
        )
        notice += "with the last measured value" if from_past else "by interpolation, or the nearest value at an end"
        notice += '. If a series has no load where it has no row, set demand.absent = "zero"'
    notices = [f"{notice}."]
    if passing:
        notices.append(
            f"{len(passing):,} series start over {margin:,} steps late or end over {early:,} early, and were taken to "
            f"be out of service then: {some_of(passing)}. If that is a gap in the export, list them in demand.exclude."
        )
    if held:
        notices.append(
            f"the last value of {some_of(held)} is over {SHORT_GAP_STEPS} steps old, and is held to the end."
        )
    served, ends = serving > 0, (start, len(values) - 1 - end)
    estimates = np.interp(every, every[served], total[served] / (serving[served] if how == "mean" else 1))
    measured = (serving > absent) & (2 * filled <= usual * (1 - 1e-9)) & (10 * lost <= usual)
    measured |= served & (absent == 0)
    complete = np.pad(served & (absent == 0), ends)
    return _Combined(np.pad(estimates, ends, constant_values=np.nan), np.pad(measured, ends), ~complete, notices)
