"""The chart of learning curves: of one training run, or of groups of them as means with bands."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from isac_gym.evaluation.learning_curves import LEVEL_MEASURES
from isac_gym.evaluation.runs import TARGET
from isac_gym.reports import axes as parts
from isac_gym.reports.figures import Chart, add_legend, new_figure
from isac_gym.reports.styles import Styles
from isac_gym.reports.tables import Row

_CAPTION = "Regret on held-out training worlds during training, beside that of planners in the same worlds."
_BANDS = " A group's line is the mean of its members, and its band the 95% Student interval of that mean."
_LEVEL_CAPTION = (
    "Training for a service level of {}: total cost and satisfaction on held-out training worlds, beside those of "
    "planners in the same worlds, and the Lagrange multiplier on the shortfall."
)
_LABELS = {
    "regret": "regret per window (Z_ref)",
    "total_cost": "total cost per window\n(millions)",
    "satisfaction": "satisfaction\n(share of demand)",
    "multiplier": "multiplier\n(Z_ref)",
}


def names_in(curves: Sequence[Row]) -> list[str]:
    """The learners and the planners that these curves' charts show."""
    return [name for curve in curves for name in (curve["policy"], *curve["planners"])]


def learning_charts(curves: Sequence[Row], styles: Styles) -> Iterator[Chart]:
    """A chart for each set of curves that were measured in the same worlds.

    Curves are taken to share their worlds if they have the same oracle's reward and the same service level.
    """
    by_worlds: dict[tuple[float, float | None], list[Row]] = {}
    for curve in curves:
        by_worlds.setdefault((round(curve["oracle_reward"], 4), curve.get(TARGET)), []).append(curve)
    for number, comparable in enumerate(by_worlds.values(), 1):
        yield learning_chart("learning-curves" if number == 1 else f"learning-curves-{number}", comparable, styles)


def learning_chart(name: str, curves: Sequence[Row], styles: Styles) -> Chart:
    """One chart of curves that were measured in the same worlds, each from `evaluation.learning_curves.mean_curve`."""
    level = curves[0].get(TARGET)
    measures = ("regret",) if level is None else LEVEL_MEASURES
    figure = new_figure(2.3 if level is None else 4.2)
    panels = figure.subplots(len(measures), sharex=True, squeeze=False)[:, 0]
    data = _numbers(curves, measures)
    for axes, measure in zip(panels, measures, strict=True):
        _draw_measure(axes, curves, measure, styles)
        _label_measure(axes, data, measure)

    names = [*(curve["policy"] for curve in curves), *curves[0]["planners"]]
    handles = [panels[0].plot([], [], **styles[each])[0] for each in names]
    labels = [styles[each]["label"] for each in names]
    for place, curve in enumerate(curves):
        if curve["members"] > 1:
            labels[place] += f" ({curve['members']} runs)"
    if level is not None:
        handles.append(panels[measures.index("satisfaction")].axhline(level, **parts.LEVEL_LINE))
        labels.append("service level")
        figure.align_ylabels()
    panels[-1].xaxis.set_major_formatter(EngFormatter(sep=""))
    panels[-1].locator_params(axis="x", nbins=5)
    panels[-1].set_xlabel("training steps")
    add_legend(figure, handles, labels)
    caption = _CAPTION if level is None else _LEVEL_CAPTION.format(level)
    has_bands = any(curve["members"] > 1 for curve in curves)
    return Chart(name, caption + _BANDS if has_bands else caption, figure, data)


def _planners(curves: Sequence[Row]) -> dict[str, Row]:
    """Each planner's figures by measure. Without a service level, a curve holds only its regret."""
    given = curves[0]["planners"]
    return given if TARGET in curves[0] else {name: {"regret": regret} for name, regret in given.items()}  # type: ignore[no-any-return]


def _last_step(curves: Sequence[Row]) -> float:
    return float(max(max(curve["steps"]) for curve in curves) or 1)


def _numbers(curves: Sequence[Row], measures: Sequence[str]) -> pd.DataFrame:
    series = ["steps", *(measure + end for measure in measures for end in ("", "_low", "_high"))]
    frames = [pd.DataFrame({"policy": curve["policy"], **{key: curve[key] for key in series}}) for curve in curves]
    for planner, figures in _planners(curves).items():
        frames.append(pd.DataFrame({"policy": planner, "steps": [0, _last_step(curves)], **figures}))
    return pd.concat(frames, ignore_index=True)


def _draw_measure(axes: Axes, curves: Sequence[Row], measure: str, styles: Styles) -> None:
    planners = _planners(curves)
    lines = len(curves) + len(planners)
    for place, curve in enumerate(curves):
        style = styles[curve["policy"]]
        parts.draw_line(axes, curve["steps"], curve[measure], style, place, lines)
        if curve["members"] > 1:
            band = {"color": style["color"], "alpha": 0.2, "linewidth": 0}
            axes.fill_between(curve["steps"], curve[f"{measure}_low"], curve[f"{measure}_high"], **band)
    steps = np.linspace(0, _last_step(curves), 70)
    for place, (planner, figures) in enumerate(planners.items(), len(curves)):
        if measure in figures:
            parts.draw_line(axes, steps, np.full_like(steps, figures[measure]), styles[planner], place, lines)


def _label_measure(axes: Axes, data: pd.DataFrame, measure: str) -> None:
    """Fit the axis to the lines. A wide band is cut off, so that it does not squeeze them together."""
    values = data[measure].dropna()
    scale = parts.fit_vertical_scale(axes, values, [*data[f"{measure}_low"], *data[f"{measure}_high"]])
    if not scale and measure == "regret":
        top = 1.25 * values.max() or 1
        axes.set_ylim(min(values.min(), 0) - 0.03 * top, top)
    elif not scale:
        margin = 0.1 * (values.max() - values.min()) or 0.05 * abs(values.max()) or 1
        axes.set_ylim(values.min() - margin, values.max() + margin)
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel(",\n".join(filter(None, [_LABELS[measure], scale])))
