"""Draws Figs. 5 to 10."""

from typing import Any, NamedTuple

import pandas as pd

from isac_gym.baselines.reproduction.experiments import FIRST_DRIFTED_WINDOW, POLICIES
from isac_gym.baselines.reproduction.series import SLIDE_WINDOWS
from isac_gym.reports import axes as parts
from isac_gym.reports.figures import Chart, add_legend, new_figure
from isac_gym.reports.styles import policy_styles


class Panel(NamedTuple):
    """One plot of a figure: a line for each column with `part` in its name, labelled by the rest of the name."""

    part: str
    label: str
    scale: float = 1.0


_SERVICE = [Panel("satisfaction", "satisfaction\n(share of demand)"), Panel("consumption", "consumption\n(millions)")]
_LAYOUTS = {
    5: (
        "Parameters of the joint model, run 0",
        [Panel("cluster_size", "μ (targets)"), Panel("cluster_spread_m", "σ (m)")],
    ),
    6: (
        "Parameters of the independent model, run 0",
        [Panel("device_density_per_m2", "λ (per km²)", 1e6), Panel("target_density_per_m2", "λ_U (per m²)")],
    ),
    7: ("Performance by device density, with standard errors over runs", _SERVICE),
    8: (f"Modelling error over a {SLIDE_WINDOWS}-window slide", [Panel("error", "mean absolute error (%)", 100)]),
    9: ("After the second of three drifts, run 0", [Panel("joint_drift", "flag H^D\n(0 or 1)"), *_SERVICE]),
    10: (
        "Performance by drift frequency, with standard errors over runs",
        [*_SERVICE, Panel("uses_joint", "joint model\n(% of windows)", 100)],
    ),
}
_AXES = {"window": "time (windows)", "density": "device density (per km²)", "drifts": "drifts in 400 windows"}
_NAMES = {"estimate": "reference value", "frozen": "frozen forecast", "": "dt"}
_SERIES_STYLES: dict[str, dict[str, Any]] = {  # thin, since they show 50 cycles
    "reference value": {"color": "#e69f00", "linewidth": 0.6, "linestyle": "-", "marker": "o", "markersize": 3.5},
    "frozen forecast": {"color": "#1b2a8f", "linewidth": 0.5, "linestyle": ":", "marker": "x", "zorder": 4},
}


def draw(number: int, data: pd.DataFrame) -> Chart:
    """One figure, from its table in `series.figure_data`. Call it inside `journal_style`."""
    title, panels = _LAYOUTS[number]
    axis = data.columns[0]
    styles = {**policy_styles(POLICIES), **_SERIES_STYLES}
    figure = new_figure(0.9 + 1.1 * len(panels))
    grid = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    legend: dict[str, Any] = {}
    for axes, panel in zip(grid, panels, strict=True):
        columns = [c for c in data.columns if panel.part in c.split(".") and not c.endswith("standard_error")]
        for place, column in enumerate(columns):
            owner = column.replace(panel.part, "").strip(".")
            name = _NAMES.get(owner, owner)
            values = panel.scale * data[column]
            legend[name] = parts.draw_line(axes, data[axis], values, styles[name], place, len(columns))
            if (errors := data.get(f"{column}.standard_error")) is not None:
                bars = {"color": styles[name]["color"], "linewidth": 0.6, "capsize": 1.5, "capthick": 0.6}
                axes.errorbar(data[axis], values, panel.scale * errors.fillna(0), fmt="none", **bars)
        axes.set_ylabel(panel.label)
    if axis == "window":
        legend["drift begins"] = parts.mark_drifts(grid, [FIRST_DRIFTED_WINDOW - 0.5])
    else:
        grid[-1].set_xticks(data[axis])
    grid[-1].set_xlabel(_AXES[axis])
    figure.align_ylabels()
    add_legend(figure, list(legend.values()), list(legend))
    return Chart(f"fig{number}", f"Fig. {number}. {title}.", figure, data)
