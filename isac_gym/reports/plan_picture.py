"""The picture of `plan`: each site's recent load, its forecast, and what its plan can carry."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num, num2date
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from isac_gym.lookahead.forecast import HIGH, HORIZON, LOW, MEDIAN
from isac_gym.recordings.loads.steps import Steps
from isac_gym.reports.plans import Outlook, load_text, shortened, trouble
from isac_gym.reports.tables import Row
from isac_gym.support.plotting import COLOURS, plot_style, save_figure
from isac_gym.support.text import printable

_MOST_PANELS, _PANELS_BESIDE_OVERVIEW = 20, 11
_TICK_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]  # where ticks differ by years, months, days, ...
_ZERO_FORMATS = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
_FORECAST, _TROUBLE, _CARRIED = COLOURS[:3]


def draw_plans(path: Path, sites: Sequence[tuple[Row, Outlook]], steps: Steps | None) -> None:
    """Draw a panel for each site into a file, in the order of `trouble`: failed and doubtful plans first.

    With many sites, an overview comes first, and only the first few sites get a panel. `steps` are a load history's
    steps up to the planned one. They give the axes their times.
    """
    ordered, many = sorted(sites, key=lambda site: trouble(site[0])), len(sites) > _MOST_PANELS
    shown, first = ordered[:_PANELS_BESIDE_OVERVIEW] if many else ordered, ordered[0][0]
    count = len(shown) + many
    columns = min(math.ceil(math.sqrt(count)), 3 if count <= 12 else 4)
    rows = math.ceil(count / columns)
    with plot_style():
        figure = Figure((max(4.2 * columns, 8.5), max(2.4 * rows, 3.2) + 1), layout="constrained")
        panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        if many:
            _draw_overview(panels[0], ordered)
        for axes, site in zip(panels[many:], shown, strict=True):
            _draw_site(axes, *site)
            if steps:
                _label_times(axes, steps)
        start = first["window_start"]
        title = f"{shortened(first['scenario'])}: the plan for {'the next window' if start is None else start}"
        part = f". The {len(shown)} most troubled of {len(sites):,} sites" * many
        figure.suptitle(printable(f"{title}, by {shortened(first['policy'])}{part}"))
        for axes in panels[max(count - columns, int(many)) :]:
            axes.set_xlabel("time" if steps else "windows from the planned one")
        handles = {
            label: handle
            for axes in panels[many:]
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=len(handles))
        save_figure(figure, path)


def _draw_site(axes: Axes, result: Row, outlook: Outlook) -> None:
    recent, title = outlook.recent, shortened(result.get("site", ""))
    axes.plot(np.arange(-len(recent), 0), recent, ".-", color="black", linewidth=1, markersize=2, label="measured")
    top = max(np.nanmax(recent, initial=0), outlook.carried)
    if outlook.ahead is None:
        reason = textwrap.fill(textwrap.shorten(printable(result["error"]), 200), 48)
        box = {"facecolor": "white", "alpha": 0.85, "edgecolor": "none"}
        axes.text(
            0.5, 0.5, reason, color=_TROUBLE, ha="center", va="center", transform=axes.transAxes, bbox=box, size=8
        )
        title += ": no plan"
    else:
        steps, (median, low, high) = np.arange(HORIZON), outlook.ahead[:, [MEDIAN, LOW, HIGH]].T
        axes.fill_between(steps, low, high, color=_FORECAST, alpha=0.25, linewidth=0, label="90% range")
        axes.plot(steps, median, "o-", color=_FORECAST, markevery=[0], markersize=4, label="forecast")
        top = max(top, high.max())
    if outlook.carried:
        axes.axhline(outlook.carried, color=_CARRIED, linestyle="--", label="what the plan can carry")
        title += f"{': ' * bool(title)}delivers {outlook.level:g} up to {load_text(outlook.carried)}"
    top = 1.1 * top or 1.0
    if bad := {step: min(value, top) for step, value in outlook.bad_rows.items() if -step <= len(recent)}:
        axes.plot(list(bad), list(bad.values()), "x", color=_TROUBLE, clip_on=False, label="taken as unmeasured")
    axes.axvline(0, color="grey", linewidth=0.6)
    axes.set(xlim=(-len(recent) - 1, HORIZON), ylim=(0, top), ylabel=outlook.unit)
    axes.set_title(printable(title), fontsize=9)


def _label_times(axes: Axes, steps: Steps) -> None:
    """Label the horizontal axis, which counts windows from the planned one, with times. Dates get round ticks."""
    now, (left, right) = len(steps.starts), axes.get_xlim()
    if not steps.in_seconds:
        axes.xaxis.set_major_formatter(lambda window, _: f"{steps.start_of(now + round(window)):.10g}")
        axes.locator_params("x", nbins=4, integer=True)
        return
    windows = np.arange(math.ceil(left), math.floor(right) + 1)
    days = date2num([steps.start_of(now + window).tz_localize(None) for window in windows.tolist()])
    locator = AutoDateLocator(minticks=5, maxticks=9)
    ticks = [tick for tick in locator.tick_values(*num2date(days[[0, -1]])) if days[0] <= tick <= days[-1]]
    labels = ConciseDateFormatter(locator, formats=_TICK_FORMATS, zero_formats=_ZERO_FORMATS).format_ticks(ticks)
    axes.set_xticks(np.interp(ticks, days, windows), labels)


def _draw_overview(axes: Axes, sites: Sequence[tuple[Row, Outlook]]) -> None:
    """Plot a point for each site: the load that its plan can carry ÷ its forecast load, against that forecast."""
    for has_notice, colour, label in ((False, _FORECAST, "ok"), (True, _TROUBLE, "with a notice")):
        points = [
            (result["load"]["median"], outlook.carried / result["load"]["median"])
            for result, outlook in sites
            if outlook.carried and result["load"]["median"] and bool(result["notices"]) == has_notice
        ]
        if points:
            axes.semilogx(*np.transpose(points), ".", color=colour, markersize=4, alpha=0.6, label=label)
            axes.legend()
    axes.axhline(1, color="grey", linewidth=0.6)
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())  # a log axis's own labels need mathtext
    failed = sum(not result["plan"] for result, _ in sites)
    axes.set(xlabel="forecast load", ylabel="plan carries ÷ forecast")
    axes.set_title(f"all sites; {failed:,} without a plan", fontsize=9)
