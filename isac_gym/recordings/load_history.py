"""Reads a load history into one value per step of its clock."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.reading.dates import DAY_S, HOUR_S
from isac_gym.reading.layout import Request
from isac_gym.reading.sources import read_table
from isac_gym.reading.times import read_times, time_roles
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support import limits
from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.errors import InputError


class LoadHistory(NamedTuple):
    """`measured` is false at the steps whose value was interpolated."""

    values: Floats
    measured: Bools
    notices: list[str]
    summary: dict[str, Any]


def read_load_history(settings: DemandSettings) -> LoadHistory:
    """Rows are sorted, doubled times averaged, and gaps interpolated, so that a daily cycle keeps its phase."""
    roles = time_roles(settings.time)
    table = read_table(
        settings.file, Request(roles | {"value": settings.value}, ("value",), tuple(roles), "demand"), settings
    )
    blank = table.pass_over_blank()
    (times, in_seconds), values = read_times(table, ~blank), table.numbers("value", ~blank)
    table.refuse("value", values < 0, "is negative, which a load cannot be. Leave the field empty if it marks a gap.")
    timed = ~np.isnan(times)
    table.notice(~blank & ~timed, "left out {} without a time")
    table.notice(timed & np.isnan(values), "found {} with a blank value: interpolated, or left out at either end")
    table.notice(timed & (values == 0), "kept {} with the value 0, as windows without devices")
    rows = np.flatnonzero(timed)
    if not (values[rows] > 0).any():
        raise InputError(f"{table.name}, column {table.titles['value']}: no value is above 0. Check demand.value.")
    if (np.diff(times[rows]) < 0).any():
        table.notices.append(f"{table.name}: the rows were out of order, and were sorted by time.")
        rows = rows[np.lexsort((values[rows], times[rows]))]

    gaps = np.diff(times[rows])
    step = float(np.quantile(gaps[gaps > 0], 0.5, method="lower")) if gaps.any() else 1.0
    strides = np.rint(gaps / step)
    if (absent := np.maximum(strides - 1, 0).sum()) > len(rows):
        problem = f"follows a gap of {strides.max():,.0f} steps, and most steps have no row. Correct stray times."
        raise table.error("time", int(rows[strides.argmax() + 1]), problem)
    if strides.sum() >= limits.MOST_DEMAND_ROWS:
        raise InputError(
            f"{table.name} spans over {limits.MOST_DEMAND_ROWS:,} steps, the limit. Sum it over longer ones."
        )

    def marked(chosen: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(table)), rows[1:][chosen])

    doubled, hours = marked(strides == 0), times[rows] % DAY_S // HOUR_S
    if in_seconds and doubled.sum() > len(rows) / 3 and hours.min() == 1 and hours.max() == 12:
        table.refuse("time", doubled, "occurs twice, and hours run from 1 to 12. Add AM and PM, or use 24-hour times.")
    table.notice(doubled, "averaged {} with another of the same time, as at a clock change")
    table.notice(marked(np.abs(gaps / step - strides) > 0.2), "moved {} to the nearest step")
    table.notice(
        marked(strides > 1),
        f"interpolated {absent:,.0f} absent step(s), at most {strides.max(initial=1) - 1:,.0f} together, before {{}}",
    )

    by_step = pd.Series(values[rows]).groupby(np.cumsum([0, *strides]).astype(np.int64)).mean().dropna()
    steps = np.arange(by_step.index[0], by_step.index[-1] + 1)
    filled = np.interp(steps, by_step.index, by_step.to_numpy())
    about = {
        "file": table.name,
        **table.about,
        "columns": dict(table.titles),
        "rows": len(table),
        "rows_used": len(rows),
    }
    summary = {
        "files": [about],
        "step": f"{step:g} s" if in_seconds else step,
        "steps": len(filled),
        "steps_interpolated": len(filled) - len(by_step),
        "mean_value": float(filled.mean()),
    }
    return LoadHistory(filled, np.isin(steps, by_step.index), table.notices, summary)
