"""The chart of learning curves: of one training run, or of groups of them as means with bands."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.ticker import EngFormatter

from isac_gym.reports import axes as parts
from isac_gym.reports.figures import Chart, add_legend, new_figure
from isac_gym.reports.styles import Styles
from isac_gym.reports.tables import Row

_CAPTION = "Regret on held-out training worlds during training, beside that of planners in the same worlds."
_BANDS = " A group's line is the mean of its members, and its band the 95% Student interval of that mean."
_SERIES = ["steps", "regret", "regret_low", "regret_high"]


def names_in(curves: Sequence[Row]) -> list[str]:
    """The learners and the planners that these curves' charts show."""
    return [name for curve in curves for name in (curve["policy"], *curve["planners"])]


def learning_charts(curves: Sequence[Row], styles: Styles) -> Iterator[Chart]:
    """A chart for each set of curves that were measured in the same worlds, as their oracle's reward shows."""
    by_worlds: dict[float, list[Row]] = {}
    for curve in curves:
        by_worlds.setdefault(round(curve["oracle_reward"], 4), []).append(curve)
    for number, comparable in enumerate(by_worlds.values(), 1):
        yield learning_chart("learning-curves" if number == 1 else f"learning-curves-{number}", comparable, styles)


def learning_chart(name: str, curves: Sequence[Row], styles: Styles) -> Chart:
    """Curves that were measured in the same worlds. Each is as `evaluation.learning_curves.mean_curve` gives it."""
    figure = new_figure(2.3)
    axes = figure.subplots()
    planners = curves[0]["planners"]
    lines = len(curves) + len(planners)
    handles, labels, frames = [], [], []
    for place, curve in enumerate(curves):
        style = styles[curve["policy"]]
        handles.append(parts.draw_line(axes, curve["steps"], curve["regret"], style, place, lines))
        labels.append(style["label"] if curve["members"] == 1 else f"{style['label']} ({curve['members']} runs)")
        if curve["members"] > 1:
            band = {"color": style["color"], "alpha": 0.2, "linewidth": 0}
            axes.fill_between(curve["steps"], curve["regret_low"], curve["regret_high"], **band)
        frames.append(pd.DataFrame({"policy": curve["policy"], **{key: curve[key] for key in _SERIES}}))
    last = max(max(curve["steps"]) for curve in curves) or 1
    steps = np.linspace(0, last, 70)
    for place, (planner, regret) in enumerate(planners.items(), len(curves)):
        handles.append(parts.draw_line(axes, steps, np.full_like(steps, regret), styles[planner], place, lines))
        labels.append(styles[planner]["label"])
        frames.append(pd.DataFrame({"policy": planner, "steps": [0, last], "regret": regret}))
    data = pd.concat(frames, ignore_index=True)
    scale = parts.fit_vertical_scale(axes, data["regret"], [*data["regret_low"], *data["regret_high"]])
    if not scale:  # a wide band is cut off, so that it does not squeeze the lines together
        top = 1.25 * data["regret"].max() or 1
        axes.set_ylim(min(data["regret"].min(), 0) - 0.03 * top, top)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel="training steps", ylabel=",\n".join(filter(None, ["regret per window (Z_ref)", scale])))
    add_legend(figure, handles, labels)
    has_bands = any(curve["members"] > 1 for curve in curves)
    return Chart(name, _CAPTION + _BANDS if has_bands else _CAPTION, figure, data)
