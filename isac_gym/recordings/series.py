"""Says which series each row of a load history belongs to, and what each series is called."""

import numpy as np
import pandas as pd

from isac_gym.reading.settings import plain_label
from isac_gym.recordings.load_rows import BLOCKS, FILES, LabelColumn, LoadRows, crossed, series_keys
from isac_gym.recordings.settings import DemandSettings
from isac_gym.recordings.several_series import interleaved_series_error, interleaved_series_key
from isac_gym.support.errors import suggest
from isac_gym.support.text import label, some_of


def read_series(rows: LoadRows, settings: DemandSettings) -> tuple[LoadRows, LabelColumn]:
    """The rows that `exclude` leaves, and the series in file order. Refuses undeclared series on their own clocks."""
    keys = series_keys(rows, settings)
    series = crossed(keys, len(rows.stack))
    if settings.column_per_series and settings.series is None:  # its rows, too, may be several series
        column = rows.only(series.codes[rows.row] == 0)
        column = column.only(np.argsort(column.time, kind="stable"))
        if not np.isnan(column.value).all() and (found := interleaved_series_key(column)):
            raise interleaved_series_error(column, found)
    undeclared = (
        not settings.names_series if settings.sites else len(series.labels) == 1 and not settings.column_per_series
    )
    if settings.series != () and undeclared and (found := interleaved_series_key(rows)):
        if not (found.title == FILES and settings.sites) and (
            found.title not in (FILES, BLOCKS) or not settings.combine or settings.sites
        ):
            raise interleaved_series_error(rows, found)
        series, keys = found, [found]
    return _without_excluded(rows, [series, *keys], settings), series


def _without_excluded(rows: LoadRows, keys: list[LabelColumn], settings: DemandSettings) -> LoadRows:
    """The rows but those that `exclude` names by a label in one of `keys`. The closest spelling counts."""
    out = np.zeros(len(rows.row), dtype=bool)
    for name in settings.exclude:
        for form in (str, label, plain_label):
            hits = [np.array([form(text) == form(name) for text in key.labels]) for key in keys]
            if any(map(np.any, hits)):
                break
        else:
            hint = suggest(str(name), keys[0].labels) if settings.names_series else "Set demand.series too."
            rows.stack.first.note(f"demand.exclude lists {name!r}, which is not a series. {hint}")
        for key, hit in zip(keys, hits, strict=True):
            out |= hit[key.codes[rows.row]]
    if not out.any():
        return rows
    if out.all():
        raise rows.stack.first.refusal("demand.exclude leaves no series. Shorten it.")
    rows.stack.first.note(
        f"demand.exclude left out {some_of(keys[0].labels[pd.unique(keys[0].codes[rows.row[out]])])}."
    )
    return rows.only(~out)
