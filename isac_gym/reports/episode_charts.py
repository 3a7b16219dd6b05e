"""The charts of a leaderboard's episodes over time. Each function gives a figure and the numbers behind it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from isac_gym.entrants.naming import REFERENCE
from isac_gym.reports import axes as parts
from isac_gym.reports.figures import LINE_INCHES, add_legend, new_figure
from isac_gym.reports.styles import ORACLE_COLOUR, Styles

_RESOURCES = {
    "comm_subcarriers": ("subcarriers", 1),
    "device_bands": ("device\nbands", 1),
    "ap_bands": ("AP bands", 1),
    "edge_cpu_hz": ("edge CPU\n(GHz)", 1e9),
}
_LEADERS_DRAWN = 3
_LEAST_REGRET, _MOST_REGRET = 0.01, 10  # the ends of the colour scale
_THIN: dict[str, Any] = {"linewidth": 0.7, "markersize": 4}


def episode_name(records: pd.DataFrame) -> str:
    """An episode's name for a caption: the seed of the first record, and its site if it has one."""
    first = records.iloc[0]
    site = first.get("site")
    return f"seed {first['seed']}, at {site}" if isinstance(site, str) else f"seed {first['seed']}"


def timeline(records: pd.DataFrame, order: Sequence[str], styles: Styles) -> tuple[Figure, pd.DataFrame]:
    """A chart of one episode: the satisfaction of the leaders and dt above, and every policy's regret below."""
    runs = {policy: records[records["policy"] == policy] for policy in order}
    first = runs[order[0]]
    windows = first["window"].to_numpy()
    texts, edges = parts.name_rows([styles[policy]["label"] for policy in order])
    strip_height = LINE_INCHES * edges[-1]
    figure = new_figure(2.15 + strip_height)
    above, below, bar = figure.subplots(3, height_ratios=[1.2, strip_height, 0.08])
    shown = list(dict.fromkeys([*order[:2], *([REFERENCE] if REFERENCE in runs else [])]))
    handles: list[Any] = [
        parts.draw_line(above, windows, runs[policy]["satisfaction"], styles[policy], place, len(shown), **_THIN)
        for place, policy in enumerate(shown)
    ]
    labels = [styles[policy]["label"] for policy in shown]
    flagged = first["independent_drift"] | first["joint_drift"]
    if flagged.any():
        band = {"transform": above.get_xaxis_transform(), "color": "#e6e0a8", "linewidth": 0, "zorder": 0}
        handles.append(above.fill_between(windows, 0, 1, where=flagged, **band))
        labels.append("drift flagged")
    if first["drift_begins"].any():
        handles.append(parts.mark_drifts([above, below], windows[first["drift_begins"]] - 0.5))
        labels.append("drift begins")
    above.set_ylabel("satisfaction\n(share of demand)")
    above.tick_params(labelbottom=False)

    regret = np.maximum([run["regret"] for run in runs.values()], _LEAST_REGRET)
    columns = np.arange(0.5, len(windows) + 1)
    look = {"norm": LogNorm(_LEAST_REGRET, _MOST_REGRET), "cmap": "YlOrRd", "rasterized": True}
    strips = below.pcolorfast(columns, edges, regret, **look)
    below.hlines(edges[1:-1], columns[0], columns[-1], colors="white", linewidths=0.8)
    parts.label_rows(below, texts, edges)
    below.set_xlabel("time (windows)")
    below.grid(False)
    for axes in (above, below):
        axes.set_xlim(columns[0], columns[-1])
        axes.locator_params(axis="x", nbins=4, integer=True)
    label = "regret (Z_ref), log scale"
    figure.colorbar(strips, cax=bar, orientation="horizontal", label=label)
    parts.plain_numbers(bar.xaxis, parts.round_numbers(_LEAST_REGRET, _MOST_REGRET, 4))
    add_legend(figure, handles, labels)
    kept = ["policy", "seed", "window", "satisfaction", "regret", "drift_begins", "independent_drift", "joint_drift"]
    return figure, records[kept]


def holdings(records: pd.DataFrame, order: Sequence[str], styles: Styles) -> tuple[Figure, pd.DataFrame]:
    """A chart of one episode: how much of each resource the two leaders held, drawn over what the oracle held."""
    figure = new_figure(3.7)
    shown = [policy for policy in order if policy != "oracle"][:2]
    first = records[records["policy"] == order[0]]
    windows = first["window"].to_numpy()
    panels = figure.subplots(len(_RESOURCES), sharex=True)
    for axes, (field, (title, unit)) in zip(panels, _RESOURCES.items(), strict=True):
        area = {"step": "mid", "color": ORACLE_COLOUR, "alpha": 0.4, "linewidth": 0}
        handles = [axes.fill_between(windows, first[f"oracle_{field}"] / unit, **area)]
        for place, policy in enumerate(shown):
            held = records.loc[records["policy"] == policy, field] / unit
            line = {"drawstyle": "steps-mid", **_THIN}
            handles.append(parts.draw_line(axes, windows, held, styles[policy], place, len(shown), **line))
        axes.set(ylabel=title, ylim=(0, None))
        axes.margins(x=0)
    panels[-1].set_xlabel("time (windows)")
    figure.align_ylabels()
    add_legend(figure, handles, ["oracle", *(styles[policy]["label"] for policy in shown)])
    kept = ["policy", "seed", "window", *_RESOURCES, *(f"oracle_{field}" for field in _RESOURCES)]
    return figure, records.loc[records["policy"].isin(shown or order), kept]


def load_and_holdings(records: pd.DataFrame, order: Sequence[str], styles: Styles) -> tuple[Figure, pd.DataFrame]:
    """A chart over a load history's times: the load, the rent of what the leaders held, and their cumulative regret.

    `records` are of episodes that play the same span, and the figure shows their mean.
    """
    leaders = [policy for policy in order if policy not in ("oracle", REFERENCE)][:_LEADERS_DRAWN]
    if len(leaders) < 2:  # otherwise dt's regret would squeeze the leaders' lines together
        leaders = list(order)
    records = records.assign(consumption_share=records["consumption"] / records["reference_consumption"])
    means = []
    for policy in leaders:
        by_window = records[records["policy"] == policy].groupby("window")
        own = by_window[["load", "consumption_share", "regret", "drift_begins"]].mean()
        own.insert(0, "window_start", by_window["window_start"].first())
        means.append(own.assign(policy=policy, regret_so_far=own["regret"].cumsum()).reset_index())
    first = means[0]
    times = parts.times_of(first["window_start"])

    figure = new_figure(3.4)
    load, held, regret = panels = figure.subplots(3, sharex=True)
    load.fill_between(times, first["load"], color="#b8b8b8", linewidth=0)
    handles: list[Any] = []
    labels = [styles[policy]["label"] for policy in leaders]
    for place, (policy, own) in enumerate(zip(leaders, means, strict=True)):
        parts.draw_line(held, times, own["consumption_share"], styles[policy], place, len(leaders), **_THIN)
        handles.append(parts.draw_line(regret, times, own["regret_so_far"], styles[policy], place, len(leaders)))
    begins = (first["drift_begins"] == 1).to_numpy()
    if begins.any():
        handles.append(parts.mark_drifts(panels, times[begins]))
        labels.append("drift begins")
    load.set(ylabel="load\n(file's units)", ylim=(0, None))
    held.set(ylabel="consumption\n(Z_ref)", ylim=(0, None))
    regret.set(ylabel="regret so far\n(Z_ref)")
    parts.label_time(regret, times)
    figure.align_ylabels()
    add_legend(figure, handles, labels)
    return figure, pd.concat(means, ignore_index=True)
