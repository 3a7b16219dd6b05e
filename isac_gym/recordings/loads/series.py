"""Says which series each reading belongs to, and what each series is called."""

import numpy as np
import pandas as pd

from isac_gym.reading.settings import plain_label
from isac_gym.recordings.loads.copies import STRAY_SHARE
from isac_gym.recordings.loads.exports import are_exports, file_spans
from isac_gym.recordings.loads.readings import BLOCKS, FILES, LabelColumn, Readings, crossed, series_keys
from isac_gym.recordings.loads.undeclared import (
    interleaved_series_error,
    interleaved_series_key,
    names_sources,
    notice_labels_read_as_one,
)
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label, some_of


def find_series(rows: Readings, settings: DemandSettings) -> tuple[Readings, LabelColumn]:
    """The readings that belong to a wanted series, and the series, numbered from 0 in file order.

    Several series are refused unless the settings say what to do with them.
    """
    keys = series_keys(rows, settings)
    series = crossed(keys, len(rows.stack))
    if settings.column_per_series and settings.series is None:  # its rows, too, may be several series
        column = _in_order(rows.only(series.codes[rows.row] == 0))
        if not np.isnan(column.value).all() and (found := interleaved_series_key(column)):
            raise interleaved_series_error(column, found)
    if not settings.names_series and _has_file_per_series(rows, settings):
        series = rows.files()._replace(labels=rows.file_names())
    elif not settings.names_series or (len(series.labels) == 1 and not (settings.sites or settings.column_per_series)):
        backwards = (np.diff(rows.time) < 0) & (np.diff(rows.files().codes[rows.row]) == 0)
        if backwards.any() and not settings.combine and len(rows.stack.first.request.numbers) == 1:
            rows.stack.first.note("the rows were out of order, and were sorted by time.")
        rows = _in_order(rows)
        if settings.series != () and (found := interleaved_series_key(rows)):
            if found.title not in (FILES, BLOCKS) or not settings.combine or settings.sites:
                raise interleaved_series_error(rows, found)
            series = found
    rows = _without_excluded(rows, [series, *keys], settings)
    if settings.sites and (nameless := np.asarray(series.labels == "")).any() and not nameless.all():
        rows.notice(nameless := nameless[series.codes[rows.row]], "left out {} without a site's name")
        rows = rows.only(~nameless)
    used = np.bincount(series.codes[rows.row], minlength=len(series.labels)) > 0
    codes = series.codes if used.all() else (np.cumsum(used, dtype=np.int32) - 1)[series.codes]
    names = series.labels[used]
    if len(names) > 1 and not (settings.sites or settings.combine):
        raise InputError(
            f"{rows.stack.first.name} holds several series: {some_of(names)}. Set demand.combine to "
            '"sum" or "mean", set demand.sites = true for a site each, or keep one with demand.where or demand.value.'
        )
    if len(names) == 1 and not (settings.sites and (settings.names_series or series.title == FILES)):
        names = pd.Index([rows.value_name()])
        if settings.series is None and not settings.combine:
            notice_labels_read_as_one(rows)
    return rows, LabelColumn(series.title, codes, names)


def _in_order(rows: Readings) -> Readings:
    return rows.only(np.argsort(rows.time, kind="stable")) if (np.diff(rows.time) < 0).any() else rows


def _has_file_per_series(rows: Readings, settings: DemandSettings) -> bool:
    """Whether each file is a series: they overlap in time, and are not exports of the same readings."""
    if not (settings.sites or settings.combine) or not (isinstance(settings.file, tuple) or len(rows.stack.tables) > 1):
        return False
    spans = file_spans(rows)
    if settings.sites and len(spans.drop_duplicates()) == 1:
        return True
    if len(spans) == 1 or are_exports(rows, np.zeros(len(rows.row), np.int32), settings):
        if settings.sites:
            rows.stack.first.note(
                f"read {len(spans):,} files as one site, since they follow one another or agree where they overlap. "
                "If they are several, give them a column of names, for demand.series."
            )
        return False
    if settings.sites:
        return True
    times = np.unique(rows.time)
    has_parts = len(np.intersect1d(np.searchsorted(times, spans["max"]) + 1, np.searchsorted(times, spans["min"]))) > 0
    has_cells = np.mean(np.diff(rows.time) == 0) >= STRAY_SHARE or any(map(names_sources, rows.label_columns()))
    return not (has_parts or has_cells)  # a file for each cell and month, or several cells in each, are merged by time


def _without_excluded(rows: Readings, keys: list[LabelColumn], settings: DemandSettings) -> Readings:
    """The readings without those that `demand.exclude` names by a label in one of `keys`.

    An exact spelling is looked for first, and looser ones only if there is none.
    """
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
