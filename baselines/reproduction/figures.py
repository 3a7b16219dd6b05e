"""Draws Figs. 5 to 10."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from isac_gym.baselines.reproduction.experiments import FIRST_DRIFTED_WINDOW, POLICIES
from isac_gym.baselines.reproduction.series import SLIDE_WINDOWS
from isac_gym.support.plotting import COLOURS, MARKERS


class Panel(NamedTuple):
    """One plot of a figure: a line for each column with `part` in its name, labelled by the rest of the name."""

    part: str
    label: str
    scale: float = 1.0


_SERVICE = [Panel("satisfaction", "satisfaction"), Panel("consumption", "consumption (millions)")]
_LAYOUTS = {
    5: ("Parameters of the joint model, run 0", [Panel("cluster_size", "μ"), Panel("cluster_spread_m", "σ (m)")]),
    6: (
        "Parameters of the independent model, run 0",
        [Panel("device_density_per_m2", "λ (per km²)", 1e6), Panel("target_density_per_m2", "λ_U (per m²)")],
    ),
    7: ("Performance by device density, with standard errors over runs", _SERVICE),
    8: (f"Modelling error over a {SLIDE_WINDOWS}-window slide", [Panel("error", "mean absolute error (%)", 100)]),
    9: ("After the second of three drifts, run 0", [Panel("joint_drift", "H^D"), *_SERVICE]),
    10: (
        "Performance by drift frequency, with standard errors over runs",
        [*_SERVICE, Panel("uses_joint", "use of the joint model (%)", 100)],
    ),
}
_AXES = {"window": "window", "density": "devices per km²", "drifts": "drifts in 400 windows"}
_NAMES = {"estimate": "reference value", "frozen": "frozen forecast", "": "dt"}


def draw(number: int, data: pd.DataFrame) -> Figure:
    title, panels = _LAYOUTS[number]
    axis, sparse = data.columns[0], len(data) < 50
    figure = Figure(figsize=(10, 3.6) if sparse else (9, 1.8 + 1.7 * len(panels)), layout="constrained")
    grid = figure.subplots(*((1, len(panels)) if sparse else (len(panels), 1)), squeeze=False).ravel()
    legend = {}
    for axes, panel in zip(grid, panels, strict=True):
        columns = [c for c in data.columns if panel.part in c.split(".") and not c.endswith("standard_error")]
        for order, column in enumerate(columns):
            owner = column.replace(panel.part, "").strip(".")
            name = _NAMES.get(owner, owner)
            place = POLICIES.index(name) if name in POLICIES else order
            errors = data.get(f"{column}.standard_error")
            legend[name] = axes.errorbar(
                data[axis],
                panel.scale * data[column],
                None if errors is None else panel.scale * errors.fillna(0),
                color=COLOURS[place],
                marker=MARKERS[place] if sparse else "",
                markersize=4,
                linewidth=1.1,
                linestyle="--" if name.endswith("ideal") else "-",
            )
        axes.set(xlabel=_AXES[axis], ylabel=panel.label)
        if axis == "window":
            axes.axvline(FIRST_DRIFTED_WINDOW - 0.5, color="black", linestyle=":", linewidth=1)
        else:
            axes.set_xticks(data[axis])
    figure.suptitle(f"Fig. {number}. {title}")
    figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=len(legend))
    return figure
