"""The leaderboard's pictures. Call them inside `plot_style`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from isac_gym.entrants.naming import REFERENCE
from isac_gym.support.plotting import COLOURS, MARKERS
from isac_gym.support.text import printable

_LEAST_SHORTFALL = 1e-4  # the top edge of the frontier's logarithmic axis
_LONGEST_NAME = 28
_FARTHEST = 5  # times the median consumption; a policy beyond would squeeze the rest together
_RESOURCES = {
    "comm_subcarriers": ("subcarriers", 1),
    "device_bands": ("device bands", 1),
    "ap_bands": ("AP bands", 1),
    "edge_cpu_hz": ("edge CPU (GHz)", 1e9),
}


def short_name(name: str) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else "…" + text[1 - _LONGEST_NAME :]


def episode_name(records: pd.DataFrame) -> str:
    """The seed of the first record, and its site if it has one."""
    first = records.iloc[0]
    return f"seed {first['seed']}" + (f", {short_name(first['site'])}" if isinstance(first.get("site"), str) else "")


def style_of(policy: str, policies: Sequence[str]) -> dict[str, Any]:
    place = policies.index(policy)
    return {"color": COLOURS[place % len(COLOURS)], "marker": MARKERS[place % len(MARKERS)]}


def frontier(rows: Sequence[dict[str, Any]], policies: Sequence[str]) -> Figure:
    """Satisfaction against consumption. The line joins the ranked policies that no other beats on both."""
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes = figure.subplots()
    rows = [row for row in rows if row["status"] != "failed"]
    places = {row["policy"]: (row["consumption"], max(1 - row["satisfaction"], _LEAST_SHORTFALL)) for row in rows}
    if best := sorted(places[row["policy"]] for row in rows if row["on_frontier"]):
        axes.plot(*zip(*best, strict=True), color="#999999", linewidth=1, drawstyle="steps-post")
    handles = [
        axes.plot(
            *places[row["policy"]],
            linestyle="",
            markersize=7,
            fillstyle="none" if row["privileged"] else "full",
            **style_of(row["policy"], policies),
        )[0]
        for row in rows
    ]
    ranked = sorted(place[0] for place in places.values())
    farthest = max(spent for spent in ranked if spent <= _FARTHEST * ranked[len(ranked) // 2])
    if ranked[0] > 0 and farthest > 2 * ranked[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 6, 8)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    if farthest < ranked[-1]:
        axes.set_xlim(0.95 * ranked[0], 1.05 * farthest + 1e-9)
    axes.set(
        yscale="log",
        ylim=(1.2, _LEAST_SHORTFALL / 1.6),
        xlabel="consumption (millions)",
        ylabel="satisfaction on means" if "delivered_satisfaction" in rows[0] else "satisfaction",
    )
    axes.set_yticks([1, 0.1, 0.01, 1e-3, _LEAST_SHORTFALL], ["0", "0.9", "0.99", "0.999", "≥ 0.9999"])
    axes.set_title(f"{short_name(rows[0]['scenario'])}: satisfaction against consumption (upper left is better)")
    names = [
        short_name(row["policy"])
        + " (bound)" * row["privileged"]
        + " (off to the right)" * (row["consumption"] > farthest)
        for row in rows
    ]
    figure.legend(handles, names, loc="outside right upper", ncols=1 + len(names) // 20)
    return figure


def timeline(records: pd.DataFrame, order: Sequence[str], policies: Sequence[str]) -> Figure:
    """One episode: satisfaction of the leaders and dt above, and every policy's regret below."""
    runs = {policy: records[records["policy"] == policy] for policy in order}
    first = runs[order[0]]
    strip_height = 0.5 + 0.17 * len(order)
    figure = Figure(figsize=(9, 2.5 + strip_height), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, strip_height])
    shown = list(dict.fromkeys([*order[:2], *([REFERENCE] if REFERENCE in runs else [])]))
    lines = [
        above.plot(
            first["window"], runs[p]["satisfaction"], linewidth=0.9, color=style_of(p, policies)["color"], zorder=5 - n
        )[0]
        for n, p in enumerate(shown)
    ]
    names = [short_name(policy) for policy in shown]
    flagged = first["independent_drift"] | first["joint_drift"]
    if flagged.any():
        band = {"transform": above.get_xaxis_transform(), "color": "#f0e442", "alpha": 0.35, "linewidth": 0}
        lines.append(above.fill_between(first["window"], 0, 1, where=flagged, **band))
        names.append("drift flagged")
    if len(drifts := first.loc[first["drift_begins"], "window"] - 0.5):
        for axes in (above, below):
            marks = axes.vlines(
                drifts, 0, 1, transform=axes.get_xaxis_transform(), colors="black", linestyles="--", linewidths=0.9
            )
        lines.append(marks)
        names.append("drift begins")
    above.set(ylabel="satisfaction", title=f"{short_name(first['scenario'].iloc[0])}: {episode_name(first)}")
    above.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1))

    regret = np.array([run["regret"] for run in runs.values()])
    extent = (0.5, regret.shape[1] + 0.5, len(order) - 0.5, -0.5)
    strips = below.imshow(
        np.maximum(regret, 0.01),
        norm=LogNorm(0.01, 10),
        cmap="YlOrRd",
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )
    below.set_yticks(range(len(order)), [short_name(policy) for policy in order])
    below.set_xlabel("window")
    below.grid(False)
    bar = figure.colorbar(strips, cax=below.inset_axes((1.02, 0, 0.02, 1)), label="regret", format="%g")
    bar.minorticks_off()
    return figure


def holdings(records: pd.DataFrame, order: Sequence[str], policies: Sequence[str]) -> Figure:
    """One episode: each resource as the two leaders held it, over the oracle's."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    shown = [policy for policy in order if policy != "oracle"][:2]
    first = records[records["policy"] == order[0]]
    panels = figure.subplots(len(_RESOURCES), sharex=True)
    for axes, (field, (title, unit)) in zip(panels, _RESOURCES.items(), strict=True):
        handles = [
            axes.fill_between(first["window"], first[f"oracle_{field}"] / unit, step="mid", color="#d0d0d0", lw=0)
        ]
        for place, policy in enumerate(shown):
            own, colour = records[records["policy"] == policy], style_of(policy, policies)["color"]
            handles += axes.step(own["window"], own[field] / unit, where="mid", lw=0.8, color=colour, zorder=5 - place)
        axes.set(ylabel=title, ylim=(0, None))
        axes.margins(x=0)
    panels[0].set_title(f"{short_name(first['scenario'].iloc[0])}: resources held, {episode_name(first)}")
    panels[-1].set_xlabel("window")
    figure.legend(handles, ["oracle", *map(short_name, shown)], loc="outside right upper")
    return figure
