"""The charts of all policies: the ranking, cost against satisfaction, and the distribution of satisfaction."""

import math
from collections.abc import Sequence
from statistics import median_low

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETLEFTBASE, CARETRIGHTBASE

from isac_gym.evaluation.runs import TARGET
from isac_gym.reports import axes as parts
from isac_gym.reports import tables
from isac_gym.reports.axes import LEAST_SHORTFALL
from isac_gym.reports.figures import LINE_INCHES, add_legend, new_figure
from isac_gym.reports.level_notes import has_missed, reached_text
from isac_gym.reports.styles import Styles, label_with_status
from isac_gym.reports.tables import Row

_MOST_REGRET = 10  # times dt's, or times the median policy's if that is larger
_MOST_COST = 2  # times the median policy's
_MOST_CDF_POINTS = 400
_MARKER_ALONE = {"linestyle": "", "markersize": 5.5}


def competitors(rows: Sequence[Row]) -> list[Row]:
    """The finished policies that set a chart's limits: all but those whose regret or cost is far beyond the others'."""
    finished = [row for row in rows if row["status"] != "failed"]
    ranked = [row for row in finished if row["status"] == "ranked"] or finished
    if TARGET in rows[0]:
        most = _farthest_cost(median_low(map(_cost, ranked)))
        return [row for row in finished if _cost(row) <= most]
    usual = max(1, median_low(row["relative_regret"] for row in ranked))
    return [row for row in finished if row["relative_regret"] <= _MOST_REGRET * usual]


def _label(row: Row, styles: Styles) -> str:
    return label_with_status(styles[row["policy"]], row["status"])


def ranking(document: Row, styles: Styles) -> Figure:
    """A chart of each policy's overall figure and its interval, in the table's order. At least one must have a figure.

    A policy that missed the service level shows the satisfaction that it reached, and not its cost.
    """
    rows, key = document["overall"], tables.headline_key(document)
    texts, edges = parts.name_rows([_label(row, styles) for row in rows])
    figure = new_figure(0.55 + LINE_INCHES * edges[-1])
    axes = figure.subplots()
    scale = _scale_ranking(axes, competitors([row for row in rows if not has_missed(row)]), key)
    left, right = axes.get_xlim()
    places = parts.label_rows(axes, texts, edges)
    for place, row in zip(places, rows, strict=True):
        if has_missed(row):
            look: Row = {"ha": "right", "va": "center", "color": "#555555", "bbox": {"color": "white", "pad": 0}}
            axes.text(1, place, _what_was_missed(row), transform=axes.get_yaxis_transform(), **look)
        if has_missed(row) or row["status"] == "failed":
            continue
        style, low, high = styles[row["policy"]], row[f"{key}_low"], row[f"{key}_high"]
        if low is not None and low < right:
            axes.hlines(place, max(low, left), min(high, right), color=style["color"], linewidth=1.4)
        arrows = {left: CARETLEFTBASE} if low is not None and low < left else {}
        arrows |= {right: CARETRIGHTBASE} if max(row[key], high or 0) > right else {}
        for edge, arrow in arrows.items():
            axes.plot(edge, place, marker=arrow, color=style["color"], clip_on=False)
        if row[key] <= right:
            axes.plot(row[key], place, **{**style, **_MARKER_ALONE}, zorder=3)
    ranked = sum(row["status"] == "ranked" for row in rows)
    if 0 < ranked < len(rows):
        axes.axhline(edges[ranked], color="#bbbbbb", linewidth=0.6)
    axes.axvline(0, color="#888888", linewidth=0.6, zorder=1)
    for place, row in zip(places, rows, strict=True):
        if has_missed(row):
            continue
        figure_text = tables.headline_cell(document, row).text.split()[0].replace("-", "−")
        at_edge = axes.get_yaxis_transform()
        axes.annotate(figure_text, (1, place), (7, 0), at_edge, "offset points", annotation_clip=False, va="center")
    axes.spines["left"].set_visible(False)
    axes.set_xlabel("\n".join(filter(None, [parts.HEADLINE_LABELS[key], scale])))
    return figure


def _what_was_missed(row: Row) -> str:
    if row["satisfaction"] < row[TARGET]:
        return f"reached {reached_text(row)}"
    return "missed in a scenario"


def _scale_ranking(axes: Axes, rows: Sequence[Row], key: str) -> str:
    """Fit the axis to these rows. Returns the scale's name, if it is logarithmic away from 0."""
    values = [row[key] for row in rows]
    largest = max(map(abs, values)) or 1.0
    leader = min((abs(row[key]) for row in rows if row["rank"]), default=largest)
    logarithmic = any(values) and largest > parts.WIDEST_LINEAR * leader
    unit = 10.0 ** round(math.log10(max(leader, largest / 1000)))
    # A very wide interval is cut off, so that it does not squeeze the policies together.
    lowest = max(min(row[f"{key}_low"] or 0 for row in rows), -unit if logarithmic else -largest / 4)
    highest = min(max(row[f"{key}_high"] or 0 for row in rows), 2 * largest)
    left, right = min(0, lowest, *values), max(0, highest, *values) or largest
    if not logarithmic:
        axes.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
        axes.set_xlim(left - 0.05 * (right - left), right + 0.05 * (right - left))
        return ""
    axes.set_xscale("symlog", linthresh=unit, linscale=0.6)
    steps = [unit * 10**power for power in range(5)]
    parts.plain_numbers(axes.xaxis, [0, *steps, *(-step for step in steps)])
    axes.set_xlim(1.2 * left - 0.2 * unit, 1.25 * right + 0.2 * unit)
    return f"log scale from {unit:g}"


def frontier(rows: Sequence[Row], styles: Styles) -> Figure:
    """A chart of satisfaction against cost. Its line joins the ranked policies that no other beats on both.

    The axes show the policies that compete. The legend gives the figures of any that lie outside.
    """
    rows = [row for row in rows if row["status"] != "failed"]
    figure = new_figure(2.4)
    axes = figure.subplots()
    _scale_frontier(axes, rows)
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    if best := sorted(_place(row) for row in rows if row["on_frontier"]):
        axes.plot(*zip(*best, strict=True), color="#d8d8d8", linewidth=2, drawstyle="steps-post", zorder=1)
    handles, labels = [], []
    for place, row in enumerate(rows):
        style = {**styles[row["policy"]], **_MARKER_ALONE, "zorder": 3 - place / len(rows)}
        cost, shortfall = _place(row)
        handles += axes.plot(cost, shortfall, **style)
        labels.append(_label(row, styles))
        if not (left <= cost <= right and top <= shortfall <= bottom):
            labels[-1] += f"\noff at {cost:.4g}, {row['satisfaction']:.3f}"
        elif row.get("satisfaction_low") is not None:
            ends = [_shortfall(row[f"satisfaction_{end}"]) for end in ("low", "high")]
            x = [row["total_cost_low"], row["total_cost_high"], np.nan, cost, cost]
            axes.plot(x, [shortfall, shortfall, np.nan, *ends], color=style["color"], linewidth=0.6, zorder=1.5)
    if TARGET in rows[0]:
        handles.append(axes.axhline(_shortfall(rows[0][TARGET]), **parts.LEVEL_LINE))
        labels.append("service level")
    charges = "total_cost" in rows[0]
    axes.set_xlabel(parts.COST_LABEL if charges else "consumption per window (millions)")
    axes.set_ylabel(f"{parts.satisfaction_label(rows[0])},\n{parts.SHORTFALL_SCALE}")
    add_legend(figure, handles, labels)
    return figure


def _cost(row: Row) -> float:
    """A row's total cost. Older results lack that figure, and give their consumption in its place."""
    return float(row["total_cost" if "total_cost" in row else "consumption"])


def _shortfall(satisfaction: float) -> float:
    return max(1 - satisfaction, LEAST_SHORTFALL)


def _place(row: Row) -> tuple[float, float]:
    return _cost(row), _shortfall(row["satisfaction"])


def _farthest_cost(cost: float) -> float:
    """The highest cost that a chart shows beside this one: `_MOST_COST` times as much.

    A cost that a bonus has made negative gets as much room above it as a positive one of its size.
    """
    return cost + (_MOST_COST - 1) * abs(cost)


def _scale_frontier(axes: Axes, rows: Sequence[Row]) -> None:
    near = competitors(rows)
    most = _farthest_cost(median_low(map(_cost, near)))
    shown = [row for row in near if _cost(row) <= most or row["rank"] == 1]
    spent, short = (list(values) for values in zip(*map(_place, shown), strict=True))
    if TARGET in rows[0]:
        short.append(_shortfall(rows[0][TARGET]))
    least = min(short) / 2  # an interval that reaches a satisfaction of 1 would fill the axis
    for row in (row for row in shown if row.get("satisfaction_low") is not None):
        spent += [row["total_cost_low"], min(row["total_cost_high"], _farthest_cost(_cost(row)))]
        short += [max(_shortfall(row[f"satisfaction_{end}"]), least) for end in ("low", "high")]
    margin = max(0.07 * (max(spent) - min(spent)), 0.02 * abs(max(spent))) or 1.0
    bottom, top = min(1.4 * max(short), 1.2), min(short) / 1.4
    axes.set_yscale("log")
    parts.label_shortfalls(axes.yaxis, top, bottom, most=8)
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlim=(min(spent) - margin, max(spent) + margin), ylim=(bottom, top))


def satisfaction_shares(records: pd.DataFrame, order: Sequence[str]) -> pd.DataFrame:
    """For each policy, levels of satisfaction and the share of its windows that had at most so much."""
    frames = []
    for policy in order:
        values = np.sort(records.loc[records["policy"] == policy, "satisfaction"].to_numpy())
        levels = np.unique(values[np.linspace(0, len(values) - 1, _MOST_CDF_POINTS).round().astype(int)])
        shares = np.searchsorted(values, levels, side="right") / len(values)
        frames.append(pd.DataFrame({"policy": policy, "satisfaction": levels, "share_of_windows": shares}))
    return pd.concat(frames, ignore_index=True)


def satisfaction_cdf(shares: pd.DataFrame, rows: Sequence[Row], styles: Styles) -> Figure:
    """The cumulative distribution of each policy's satisfaction over windows, from `satisfaction_shares`."""
    rows = [row for row in rows if row["status"] != "failed"]
    figure = new_figure(2.2)
    axes = figure.subplots()
    shortfalls = np.maximum(1 - shares["satisfaction"].to_numpy(), LEAST_SHORTFALL)
    left, right = min(1.3 * shortfalls.max(), 1.15), shortfalls.min() / 1.3
    even = np.geomspace(left, right, 10 * len(rows) + 70)
    handles = []
    for place, row in enumerate(rows):
        own = (shares["policy"] == row["policy"]).to_numpy()
        x = np.concatenate([[left], shortfalls[own], [right]])
        y = np.concatenate([[0], shares["share_of_windows"][own], [1]])
        style = styles[row["policy"]]
        axes.plot(x, y, color=style["color"], linestyle=style["linestyle"], drawstyle="steps-post")
        on_line = y[np.searchsorted(-x, -even, side="right").clip(1) - 1]
        rising = np.where((on_line > 0) & (on_line < 1), on_line, np.nan)  # lines coincide at 0 and at 1
        parts.draw_line(axes, even, rising, style, place, len(rows), linestyle="")
        axes.plot(x[y.searchsorted(0.5)], 0.5, **style)
        handles += axes.plot([], [], **style)
    labels = [_label(row, styles) for row in rows]
    if TARGET in rows[0] and right < _shortfall(rows[0][TARGET]) < left:
        handles.append(axes.axvline(_shortfall(rows[0][TARGET]), **parts.LEVEL_LINE))
        labels.append("service level")
    axes.set_xscale("log")
    parts.label_shortfalls(axes.xaxis, right, left, most=5)
    axes.set(xlim=(left, right), ylim=(-0.02, 1.02), ylabel="CDF (share of windows)")
    axes.set_xlabel(f"{parts.satisfaction_label(rows[0])},\n{parts.SHORTFALL_SCALE}")
    add_legend(figure, handles, labels)
    return figure
