"""The scales, marks and lines that several charts use."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from isac_gym.reports.labels import wrapped

COST_LABEL = "total cost per window (millions)"
HEADLINE_LABELS = {
    "cost_above_oracle": "cost above the oracle's (%)",
    "relative_regret": "regret ÷ dt's (ratio)",
    "total_cost": COST_LABEL,
}
LEVEL_LINE: dict[str, Any] = {"color": "#555555", "linestyle": (0, (6, 3)), "linewidth": 0.6, "zorder": 1.2}
LEAST_SHORTFALL = 1e-4  # where a logarithmic axis of the shortfall ends
SHORTFALL_SCALE = "log scale of the shortfall"
WIDEST_LINEAR = 15  # the largest ratio of the worst figure to the best on a linear axis
_FARTHEST_END = 3  # of an interval on a logarithmic axis, as a multiple of the farthest figure
_MARKERS_ON_A_LINE = 7
_NAME_POINTS = 92  # the width for names beside an axis


def satisfaction_label(row: Mapping[str, Any]) -> str:
    """The axis label for satisfaction. It says "on means" for Planning, whose rows also have a delivered figure."""
    return "satisfaction on means (share)" if "delivered_satisfaction" in row else "satisfaction (share of demand)"


def plain_numbers(axis: Axis, ticks: Sequence[float]) -> None:
    """Label these ticks with ordinary numbers. A logarithmic axis's own exponents would be smaller than 8 points."""
    axis.set_ticks(ticks)
    axis.set_major_formatter(FuncFormatter(lambda value, _: _number_text(value)))
    axis.set_minor_locator(NullLocator())


def _number_text(value: float) -> str:
    """A tick's label, such as 0.5 or 1e−6, with a true minus sign and no padding in the exponent."""
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}").replace("-", "−")


def round_numbers(lowest: float, highest: float, most: int) -> list[float]:
    """Round ticks for a logarithmic axis between two positive numbers: the finest set with at most `most` ticks."""
    powers = range(math.floor(math.log10(lowest)), math.ceil(math.log10(highest)) + 1)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [float(f"{step}e{power}") for power in powers for step in steps]
        ticks = [tick for tick in ticks if lowest <= tick <= highest]
        if len(ticks) <= most:
            return ticks
    return ticks[:: math.ceil(len(ticks) / most)]


def fit_vertical_scale(axes: Axes, values: Iterable[float], ends: Iterable[float | None], most_ticks: int = 7) -> str:
    """Make the vertical axis logarithmic if the largest value is many times the smallest.

    Returns the scale's name for the axis label, or "" if the axis stays linear. `ends` are the ends of the values'
    intervals. The axis holds them too, unless they lie far beyond the values.
    """
    shown = np.array([value for value in values if np.isfinite(value)])
    largest = shown.max(initial=0)
    positive = shown[shown > largest / 1e4]  # smaller values are an oracle's rounding error
    if not len(positive) or largest <= WIDEST_LINEAR * positive.min():
        return ""
    reach = np.array([*shown, *(end for end in ends if end is not None and np.isfinite(end))])
    highest = 1.25 * min(reach.max(), _FARTHEST_END * largest)
    if len(positive) == len(shown):
        axes.set_yscale("log")
        lowest = max(reach.min(), positive.min() / _FARTHEST_END) / 1.25
        plain_numbers(axes.yaxis, round_numbers(lowest, highest, most_ticks))
        axes.set_ylim(lowest, highest)
        return "log scale"
    unit = 10.0 ** math.floor(math.log10(positive.min()))
    axes.set_yscale("symlog", linthresh=unit, linscale=0.4)
    lowest = min(1.4 * shown.min(), -0.3 * unit)
    below = [-tick for tick in round_numbers(unit, -lowest, 2)] if -lowest > unit else []
    plain_numbers(axes.yaxis, [*below, 0, *round_numbers(unit, highest, most_ticks)])
    axes.set_ylim(lowest, highest)
    return f"log scale from {unit:g}"


def label_shortfalls(axis: Axis, lowest: float, highest: float, most: int) -> None:
    """Label a logarithmic axis of 1 − satisfaction with the satisfaction."""
    ticks = round_numbers(max(lowest, LEAST_SHORTFALL), min(highest, 1), most)
    axis.set_ticks(ticks, [f"≥{1 - tick:g}" if tick == LEAST_SHORTFALL else f"{1 - tick:g}" for tick in ticks])
    axis.set_minor_locator(NullLocator())


def draw_line(axes: Axes, x: Any, y: Any, style: Mapping[str, Any], place: int, lines: int, **more: Any) -> Line2D:
    """Draw line number `place` of `lines`. It gets only a few markers, offset from those of the other lines."""
    gap = max(len(x) // _MARKERS_ON_A_LINE, 1)
    options = {"markevery": (gap * (2 * place + 1) // (2 * lines), gap), "zorder": 3 - place / lines, **style, **more}
    return axes.plot(x, y, **options)[0]


def mark_drifts(panels: Iterable[Axes], times: Any) -> Artist:
    """A vertical line in each panel wherever a drift begins. Returns one of them for the legend."""
    look: dict[str, Any] = {"colors": "#555555", "linestyles": [(0, (6, 3))], "linewidths": 0.6, "zorder": 4}
    marks = [axes.vlines(times, 0, 1, transform=axes.get_xaxis_transform(), **look) for axes in panels]
    return marks[0]


def name_rows(labels: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """Lay out names as the rows of a vertical axis.

    Returns the names broken into lines, and the edges of their rows, measured in lines of text.
    """
    texts = [wrapped(label, _NAME_POINTS) for label in labels]
    gap = 0.7 if any("\n" in text for text in texts) else 0.25  # so that a name's lines lie closer than two names
    return texts, np.cumsum([0, *(text.count("\n") + 1 + gap for text in texts)])


def label_rows(axes: Axes, texts: Sequence[str], edges: np.ndarray) -> np.ndarray:
    """Put `name_rows` on the vertical axis, from the top down. Returns the middle of each row."""
    middles = (edges[:-1] + edges[1:]) / 2
    axes.set_yticks(middles, texts)
    axes.set_ylim(edges[-1], 0)
    axes.tick_params(axis="y", length=0)
    return np.asarray(middles)


def times_of(starts: pd.Series) -> Any:
    """Window starts as numbers, or as the times that the file's clock showed."""
    numbers = pd.to_numeric(starts, errors="coerce")
    if numbers.notna().all():
        return numbers.to_numpy()
    return np.array([pd.Timestamp(start).tz_localize(None) for start in starts], dtype="datetime64[us]")


def label_time(axes: Axes, times: Any) -> None:
    if times[-1] > times[0]:
        axes.set_xlim(times[0], times[-1])
    if times.dtype.kind != "M":
        axes.locator_params(axis="x", nbins=3)
        axes.set_xlabel("time (in the file's units)")
        return
    locator = AutoDateLocator(minticks=2, maxticks=5)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
    zeros = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, formats=formats, zero_formats=zeros, show_offset=False)
    )
    axes.set_xlabel(f"time, from {pd.Timestamp(times[0]):%Y-%m-%d %H:%M}")
