"""A sweep's charts: satisfaction, total cost and the task's headline against its first key."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isac_gym.evaluation.runs import TARGET
from isac_gym.reports import axes as parts
from isac_gym.reports import tables
from isac_gym.reports.figures import LINE_INCHES, Chart, add_legend, file_name, new_figure
from isac_gym.reports.labels import chart_labels, in_handy_unit, key_label, text_width, with_scale, wrapped
from isac_gym.reports.learning_charts import learning_charts, names_in
from isac_gym.reports.level_notes import has_missed
from isac_gym.reports.styles import Styles, label_with_status, policy_styles
from isac_gym.reports.tables import Row
from isac_gym.support.text import is_number, value_text

_MOST_PANELS = 4  # in one figure, which then fills a column
_AXIS_POINTS = 195  # about the width that the axes get
_MOST_MARKERS = 15  # on a line; with more values the intervals become a band
_LEAST_LOG_RANGE = 15  # the ratio of the last value to the first, from which an axis may be logarithmic
_MOST_NAMED_TICKS = 16
_MISSED: dict[str, Any] = {"linestyle": "", "alpha": 0.3}


class _Axis(NamedTuple):
    """The horizontal axis: where each value of the key lies, and the scale's name if it is not linear."""

    key: str
    label: str
    values: Sequence[Any]
    places: np.ndarray
    scale: str

    @classmethod
    def of(cls, key: str, values: Sequence[Any]) -> "_Axis":
        if not all(map(is_number, values)):
            return cls(key, key_label(key), values, np.arange(len(values), dtype=float), "")
        label, scaled = in_handy_unit(key, sorted(values))
        places = np.array(scaled, dtype=float)
        if key == TARGET and len(places) > 2:
            return cls(key, label, sorted(values), -np.log(1 - places), parts.SHORTFALL_SCALE)
        return cls(key, label, sorted(values), places, "log scale" if _is_geometric(places) else "")

    @property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.values))


def _is_geometric(values: np.ndarray) -> bool:
    """Whether sorted values range widely, and lie more evenly on a logarithmic axis than on a linear one."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < _LEAST_LOG_RANGE * values[0]:
        return False
    linear, logarithmic = (np.diff(places).max() / np.ptp(places) for places in (values, np.log(values)))
    return bool(logarithmic < linear)


def sweep_charts(document: Row, windows: pd.DataFrame) -> Iterator[Chart]:
    """A sweep's charts: any learning curves, then a chart for each scenario and measure.

    With two keys, a chart has a panel for each value of the second. Many panels continue in further charts.
    """
    (key, values), *second = document["vary"].items()
    axis, headline, curves = _Axis.of(key, values), tables.headline_key(document), document["learning_curves"]
    styles = policy_styles([*(row["policy"] for row in document["rows"]), *names_in(curves)])
    measures = {
        "satisfaction": parts.satisfaction_label(document["rows"][0]),
        "total_cost": parts.COST_LABEL,
        headline: parts.HEADLINE_LABELS[headline],
    }
    yield from learning_charts(curves, styles)
    for scenario, rows in tables.scenario_rows(document).items():
        panels = _panels(rows, *second[0]) if second else [("", rows)]
        pages = [panels[first : first + _MOST_PANELS] for first in range(0, len(panels), _MOST_PANELS)]
        for measure, label in measures.items():
            for number, page in enumerate(pages, 1):
                shown = [row for _, own in page for row in own]
                if all(row["error"] for row in shown):
                    continue
                name = f"{measure.replace('_', '-')}-{file_name(scenario)}"
                name = name if len(pages) == 1 else f"part-{number}-{name}"
                caption = f"On {scenario}, {label} against {key}, with 95% intervals. A failed row leaves a gap."
                if any(map(has_missed, shown)):
                    caption += " A faint marker off the line is a policy that missed the service level there."
                data = tables.frame_of(shown, [*document["vary"], "policy", "status", "meets_target"], [measure])
                yield Chart(name, caption, _figure(page, axis, measure, label, styles), data)


def _panels(rows: Sequence[Row], key: str, values: Sequence[Any]) -> list[tuple[str, list[Row]]]:
    """Each panel's title and rows."""
    label, shown = in_handy_unit(key, values) if all(map(is_number, values)) else (key_label(key), values)
    texts = [value_text(value) for value in shown]
    names = chart_labels(texts)
    return [
        (f"{label}: {names[text]}", [row for row in rows if row[key] == value])
        for value, text in zip(values, texts, strict=True)
    ]


def _figure(
    panels: Sequence[tuple[str, Sequence[Row]]], axis: _Axis, measure: str, label: str, styles: Styles
) -> Figure:
    titles = [wrapped(title, _AXIS_POINTS) for title, _ in panels]
    title_lines = sum(title.count("\n") + 1 for title in titles if title)
    figure = new_figure(max(2.25, 0.4 + 1.25 * len(panels)) + 1.3 * LINE_INCHES * title_lines)
    grid = figure.subplots(len(panels), sharex=True, sharey=True, squeeze=False)[:, 0]
    finished = [row for _, rows in panels for row in rows if not row["error"]]
    policies = list(dict.fromkeys(row["policy"] for row in finished))
    for axes, title, (_, rows) in zip(grid, titles, panels, strict=True):
        for place, policy in enumerate(policies):
            own = [row for row in rows if row["policy"] == policy]
            _draw_policy(axes, own, axis, measure, styles[policy], place, len(policies))
        axes.set_title(title)
    scale = ""
    if measure != "satisfaction":
        ends = [row[f"{measure}_{end}"] for row in finished for end in ("low", "high")]
        scale = parts.fit_vertical_scale(
            grid[0], [row[measure] for row in finished], ends, 7 if len(panels) == 1 else 5
        )
    if len(panels) == 1:
        grid[0].set_ylabel(f"{label},\n{scale}" if scale else label)
    else:
        figure.supylabel(with_scale(label, scale))
    _label_key(figure, grid[-1], axis)
    bounds = {row["policy"] for row in finished if row["status"] == "bound"}
    labels = [label_with_status(styles[policy], "bound" if policy in bounds else "ranked") for policy in policies]
    handles = [grid[0].plot([], [], **styles[policy])[0] for policy in policies]
    if any(map(has_missed, finished)):
        handles += grid[0].plot([], [], marker="o", color="black", **_MISSED)
        labels.append("missed the level")
    add_legend(figure, handles, labels)
    return figure


def _draw_policy(
    axes: Axes, rows: Sequence[Row], axis: _Axis, measure: str, style: Any, place: int, policies: int
) -> None:
    """One policy's line, with a gap wherever it failed or missed the service level, and its intervals."""
    by_value = {value_text(row[axis.key]): row for row in rows}
    in_order = [by_value.get(value_text(value), {}) for value in axis.values]
    mean, low, high = (
        np.array([row.get(measure + end) for row in in_order], dtype=float) for end in ("", "_low", "_high")
    )
    missed = np.array(list(map(has_missed, in_order)))
    if missed.any():
        axes.plot(axis.places[missed], mean[missed], **{**style, **_MISSED})
        mean[missed] = low[missed] = high[missed] = np.nan
    if len(mean) > _MOST_MARKERS:
        parts.draw_line(axes, axis.places, mean, style, place, policies)
        axes.fill_between(axis.places, low, high, color=style["color"], alpha=0.2, linewidth=0)
        return
    axes.plot(axis.places, mean, zorder=3 - place / policies, **style)
    if np.isfinite(low).any():
        bars = {"color": style["color"], "linewidth": 0.6, "capsize": 1.5, "capthick": 0.6, "zorder": 1.9}
        axes.errorbar(axis.places, mean, np.abs([mean - low, high - mean]), fmt="none", **bars)


def _label_key(figure: Figure, axes: Axes, axis: _Axis) -> None:
    axes.set_xlabel(wrapped(with_scale(axis.label, axis.scale), _AXIS_POINTS))
    if not axis.is_numeric:
        _name_ticks(figure, axes, axis)
        return
    if axis.scale == parts.SHORTFALL_SCALE:
        shortfalls = np.exp(-axis.places)
        if np.diff(axis.places).min() < np.ptp(axis.places) / 6:  # the levels' own labels would overlap
            shortfalls = np.array(parts.round_numbers(shortfalls[-1], shortfalls[0], 5) or shortfalls[[0, -1]])
        axes.set_xticks(-np.log(shortfalls), [f"{1 - shortfall:g}" for shortfall in shortfalls])
        return
    if axis.scale:
        axes.set_xscale("log")
    spread = np.log(axis.places) if axis.scale else axis.places
    widest = max(text_width(f"{value:g}") for value in axis.places) + 4
    if len(spread) == 1 or 0.9 * _AXIS_POINTS * np.diff(spread).min() / np.ptp(spread) > widest:
        parts.plain_numbers(axes.xaxis, axis.places.tolist())
    elif axis.scale:
        parts.plain_numbers(axes.xaxis, parts.round_numbers(axis.places[0], axis.places[-1], 5))
    else:
        gaps = min(int(_AXIS_POINTS / (widest + 12)), 6)
        axes.locator_params(axis="x", nbins=max(gaps, 3), integer=bool((axis.places % 1 == 0).all()))


def _name_ticks(figure: Figure, axes: Axes, axis: _Axis) -> None:
    """Label each value by its name. Names that would not fit side by side stand upright."""
    every = math.ceil(len(axis.values) / _MOST_NAMED_TICKS)
    names = chart_labels([value_text(value) for value in axis.values])
    labels = [names[value_text(value)] for value in axis.values[::every]]
    room = _AXIS_POINTS / len(labels) - 3
    fitted = [wrapped(label, room) for label in labels]
    stands_upright = len(labels) > 4 and fitted != labels
    if stands_upright:
        fitted = [wrapped(label, 100) for label in labels] if len(labels) <= 6 else labels
        height = max(map(text_width, fitted)) / 72
    else:
        height = LINE_INCHES * max(label.count("\n") for label in fitted)
    axes.set_xticks(axis.places[::every], fitted, rotation=90 if stands_upright else 0)
    axes.set_xlim(-0.5, len(axis.values) - 0.5)
    figure.set_figheight(figure.get_figheight() + height)
