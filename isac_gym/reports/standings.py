"""The overall ranking and a scenario's frontier, as charts of all policies. Call them inside `plot_style`."""

import math
from collections.abc import Sequence
from statistics import median_low

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETLEFTBASE, CARETRIGHTBASE
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from isac_gym.reports import tables
from isac_gym.reports.charts import LONGEST_NAME, short_name
from isac_gym.reports.colours import Styles
from isac_gym.reports.tables import Row

_MOST_REGRET = 10  # times dt's, or times the median policy's if that is larger
_MOST_COST = 2  # times the median policy's
_WIDEST_LINEAR = 15  # the largest ratio of the last policy's figure to the leader's on a linear axis
_LEAST_SHORTFALL = 1e-4  # the top edge of the frontier's logarithmic axis
_LEGEND_ROWS = 22
_NARROW_INCHES, _NARROW_NAME = 3.9, 17


def competitors(rows: Sequence[Row]) -> list[Row]:
    """The finished policies that set a chart's limits: all but those whose regret is far beyond the others'."""
    finished = [row for row in rows if row["status"] != "failed"]
    ranked = [row for row in finished if row["status"] == "ranked"] or finished
    usual = max(1, median_low(row["relative_regret"] for row in ranked))
    return [row for row in finished if row["relative_regret"] <= _MOST_REGRET * usual]


def ranking(document: Row, styles: Styles, narrow: bool = False) -> Figure:
    """Each policy's overall figure with its interval, in the table's order. At least one policy must have finished.

    The `narrow` chart fits a phone, and leaves the intervals' numbers to the table.
    """
    rows, cost = document["overall"], tables.leads_with_cost(document)
    key = "cost_above_oracle" if cost else "relative_regret"
    figure = Figure(figsize=(_NARROW_INCHES if narrow else 9, 0.85 + 0.235 * len(rows)), layout="constrained")
    axes = figure.subplots()
    scale = _scale_ranking(axes, competitors(rows), key, narrow)
    left, right = axes.get_xlim()
    for place, row in enumerate(rows):
        if row["status"] == "failed":
            continue
        colour, low, high = styles[row["policy"]]["color"], row[f"{key}_low"], row[f"{key}_high"]
        if low is not None and low < right:
            axes.plot([max(low, left), min(high, right)], [place] * 2, color=colour, lw=2)
        arrows = {left: CARETLEFTBASE} if low is not None and low < left else {}
        arrows |= {right: CARETRIGHTBASE} if max(row[key], high or 0) > right else {}
        for edge, arrow in arrows.items():
            axes.plot(edge, place, marker=arrow, ms=7, color=colour, clip_on=False)
        if row[key] <= right:
            axes.plot(row[key], place, "o", ms=7, color=colour, mfc="white" if row["privileged"] else colour, zorder=3)
    if 0 < (ranked := sum(row["status"] == "ranked" for row in rows)) < len(rows):
        axes.axhline(ranked - 0.5, color="#bbbbbb", lw=0.8)
    axes.axvline(0, color="#888888", lw=0.8, zorder=1)

    unmarked = ("ranked", "bound") if narrow else ()
    labels = [
        short_name(row["policy"], _NARROW_NAME if narrow else LONGEST_NAME)
        + f" ({tables.rank_cell(row).text})" * (row["status"] not in unmarked)
        for row in rows
    ]
    axes.set_yticks(range(len(rows)), labels)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    figures = [tables.headline_cell(document, row).text for row in rows]
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(range(len(rows)), [text.split()[0] if narrow else text for text in figures])
    for side in (axes, beside):
        side.tick_params(axis="y", length=0, pad=10)
        side.spines[["left", "right"]].set_visible(False)
    title = "cost above the oracle, %" if cost else "regret ÷ dt"
    axes.set_xlabel(title + (f"\n{scale}".rstrip("; \n") if narrow else f" ({scale}lower is better)"))
    return figure


def _scale_ranking(axes: Axes, rows: Sequence[Row], key: str, narrow: bool) -> str:
    """Fit the axis to these rows. Returns the words for its label, if it is logarithmic away from 0."""
    values = [row[key] for row in rows]
    largest = max(map(abs, values)) or 1.0
    leader = min((abs(row[key]) for row in rows if row["rank"]), default=largest)
    logarithmic = any(values) and largest > _WIDEST_LINEAR * leader
    unit = 10.0 ** round(math.log10(max(leader, largest / 1000)))
    # A very wide interval is cut off, so that it does not squeeze the policies together.
    lowest = max(min(row[f"{key}_low"] or 0 for row in rows), -unit if logarithmic else -largest / 4)
    highest = min(max(row[f"{key}_high"] or 0 for row in rows), 2 * largest)
    left, right = min(0, lowest, *values), max(0, highest, *values) or largest
    if logarithmic:
        axes.set_xscale("symlog", linthresh=unit, linscale=0.6)
        sparse = narrow or left < -2 * unit
        steps = [unit * 10**power * step for power in range(5) for step in ((1,) if sparse else (1, 2, 5))]
        axes.set_xticks([0, *steps, *(-step for step in steps)])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlim(1.2 * left - 0.2 * unit, 1.25 * right + 0.2 * unit)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(3 if narrow else 8, steps=[1, 2, 5, 10]))
        axes.set_xlim(left - 0.04 * (right - left), right + 0.04 * (right - left))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    return f"log scale from {unit:g}; " if logarithmic else ""


def frontier(rows: Sequence[Row], styles: Styles, narrow: bool = False) -> Figure:
    """Satisfaction against cost. The line joins the ranked policies that no other beats on both.

    The axes show the policies that compete. The legend gives the figures of any that lie outside. The
    `narrow` chart fits a phone.
    """
    rows = [row for row in rows if row["status"] != "failed"]
    figure = Figure(figsize=(_NARROW_INCHES, 3.6) if narrow else (9, 4.6), layout="constrained")
    axes = figure.subplots()
    _scale_frontier(axes, rows)
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    if best := sorted(_place(row) for row in rows if row["on_frontier"]):
        axes.plot(*zip(*best, strict=True), color="#bbbbbb", linewidth=1, drawstyle="steps-post")
    handles, names = [], []
    for place, row in enumerate(rows):
        look = {"fillstyle": "none", "ms": 10} if row["privileged"] else {"ms": 7}
        handles += axes.plot(*_place(row), ls="", zorder=3 - place / len(rows), **look, **styles[row["policy"]])
        name = short_name(row["policy"], _NARROW_NAME if narrow else LONGEST_NAME)
        names.append(name + " (bound)" * (row["privileged"] and not narrow))
        cost, shortfall = _place(row)
        if not (left <= cost <= right and top <= shortfall <= bottom):
            names[-1] += f"\noutside, at ({cost:.4g}, {row['satisfaction']:.3f})"
    measure = "total cost" if "setup" in rows[0] and "total_cost" in rows[0] else "consumption"
    axes.set(
        xlabel=f"{measure} (millions)",
        ylabel="satisfaction on means" if "delivered_satisfaction" in rows[0] else "satisfaction",
        title=None if narrow else f"{short_name(rows[0]['scenario'])}: satisfaction against {measure}",
    )
    if (lines := sum(name.count("\n") + 1 for name in names)) <= _LEGEND_ROWS and not narrow:
        figure.legend(handles, names, loc="outside right upper")
    else:
        columns = 2 if narrow else 3
        figure.set_figheight(figure.get_figheight() + 0.21 * lines / columns)
        figure.legend(handles, names, loc="outside lower center", ncols=columns, columnspacing=0.8, handletextpad=0.3)
    return figure


def _cost(row: Row) -> float:
    """Consumption with set-up. Older results lack that figure, and their frontier is by consumption alone."""
    return float(row["total_cost" if "total_cost" in row else "consumption"])


def _place(row: Row) -> tuple[float, float]:
    return _cost(row), max(1 - row["satisfaction"], _LEAST_SHORTFALL)


def _scale_frontier(axes: Axes, rows: Sequence[Row]) -> None:
    near = competitors(rows)
    most = _MOST_COST * median_low(map(_cost, near))
    spent, short = zip(*(_place(row) for row in near if _cost(row) <= most or row["rank"] == 1), strict=True)
    margin = max(0.07 * (max(spent) - min(spent)), 0.02 * max(spent)) or 1.0
    bottom, top = min(1.7 * max(short), 1.2), min(short) / 1.7
    axes.set_yscale("log")
    steps = (1, 2, 5) if bottom > 12 * top else (1, 1.5, 2, 3, 5, 7)
    ticks = [step * 10**power * _LEAST_SHORTFALL for power in range(5) for step in steps]
    ticks = [tick for tick in ticks if top <= tick <= bottom]
    axes.set_yticks(ticks, ["≥ " * (tick == _LEAST_SHORTFALL) + f"{1 - tick:g}" for tick in ticks])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set(xlim=(min(spent) - margin, max(spent) + margin), ylim=(bottom, top))
