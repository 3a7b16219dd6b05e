"""The charts of one episode of a leaderboard. Call them inside `plot_style`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from isac_gym.entrants.naming import REFERENCE
from isac_gym.reports.colours import ORACLE_COLOUR, Styles
from isac_gym.support.text import printable

LONGEST_NAME = 28
_RESOURCES = {
    "comm_subcarriers": ("subcarriers", 1),
    "device_bands": ("device bands", 1),
    "ap_bands": ("AP bands", 1),
    "edge_cpu_hz": ("edge CPU (GHz)", 1e9),
}


def short_name(name: str, longest: int = LONGEST_NAME) -> str:
    text = printable(name)
    return text if len(text) <= longest else "…" + text[1 - longest :]


def episode_name(records: pd.DataFrame) -> str:
    """The seed of the first record, and its site if it has one."""
    first = records.iloc[0]
    return f"seed {first['seed']}" + (f", {short_name(first['site'])}" if isinstance(first.get("site"), str) else "")


def timeline(records: pd.DataFrame, order: Sequence[str], styles: Styles) -> Figure:
    """One episode: satisfaction of the leaders and dt above, and every policy's regret below."""
    runs = {policy: records[records["policy"] == policy] for policy in order}
    first = runs[order[0]]
    strip_height = 0.5 + 0.17 * len(order)
    figure = Figure(figsize=(9, 2.5 + strip_height), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, strip_height])
    shown = list(dict.fromkeys([*order[:2], *([REFERENCE] if REFERENCE in runs else [])]))
    lines = [
        above.plot(first["window"], runs[p]["satisfaction"], linewidth=0.9, color=styles[p]["color"], zorder=5 - n)[0]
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


def holdings(records: pd.DataFrame, order: Sequence[str], styles: Styles) -> Figure:
    """One episode: each resource as the two leaders held it, over the oracle's."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    shown = [policy for policy in order if policy != "oracle"][:2]
    first = records[records["policy"] == order[0]]
    panels = figure.subplots(len(_RESOURCES), sharex=True)
    for axes, (field, (title, unit)) in zip(panels, _RESOURCES.items(), strict=True):
        handles = [
            axes.fill_between(
                first["window"], first[f"oracle_{field}"] / unit, step="mid", color=ORACLE_COLOUR, alpha=0.4, lw=0
            )
        ]
        for place, policy in enumerate(shown):
            own, colour = records[records["policy"] == policy], styles[policy]["color"]
            handles += axes.step(own["window"], own[field] / unit, where="mid", lw=0.8, color=colour, zorder=5 - place)
        axes.set(ylabel=title, ylim=(0, None))
        axes.margins(x=0)
    panels[0].set_title(f"{short_name(first['scenario'].iloc[0])}: resources held, {episode_name(first)}")
    panels[-1].set_xlabel("window")
    figure.legend(handles, ["oracle", *map(short_name, shown)], loc="outside right upper")
    return figure
