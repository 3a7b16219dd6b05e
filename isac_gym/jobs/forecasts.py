"""Measures and draws the errors of an episode's load forecasts, beside those of repeating the last value."""

from typing import TYPE_CHECKING, Any

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.lookahead.forecast import HIGH, HORIZON, LOW, MEDIAN, Ahead
from isac_gym.support.arrays import Floats
from isac_gym.twin.models import Parameters

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

FORECAST_LABELS = {"adaptive": "adaptive", "frozen": "frozen", "ahead": "look-ahead", "last_value": "last value"}
_DRAWN_WINDOWS = 120
_DRAWN_AS = {"device_density_per_m2": ("devices per km²", 1e6), "targets_per_device": ("targets per device", 1.0)}


def next_window_forecasts(episode: Episode, quantity: str) -> dict[str, Floats]:
    """Each of the `FORECAST_LABELS`' one-step forecasts of a quantity, for every played window.

    `quantity` is a field of `Ahead`. The twin's forecast of the targets per device is c(D̂) of its joint model.
    """

    def of_twin(rows: Floats) -> Floats:
        forecasts = [Parameters(*row) for row in rows[episode.history : -1].tolist()]
        if quantity == "device_density_per_m2":
            return np.array([forecast.device_density_per_m2 for forecast in forecasts])
        return np.array([forecast.joint.targets_within(episode.rules.network.roi_radius_m) for forecast in forecasts])

    return {
        "adaptive": of_twin(episode.trace.adaptive),
        "frozen": of_twin(episode.trace.frozen),
        "ahead": _quantiles(episode, quantity)[:, 0, MEDIAN],
        "last_value": episode.censuses.column(quantity)[episode.history - 1 : -1],
    }


def _quantiles(episode: Episode, quantity: str) -> Floats:
    return episode.ahead[:-1, Ahead._fields.index(quantity)]


def relative_error(forecasts: Floats, outcomes: Floats) -> float | None:
    """The mean absolute error divided by the outcomes' mean, or None if that mean is 0."""
    return float(np.abs(forecasts - outcomes).mean() / outcomes.mean()) if outcomes.any() else None


def forecast_errors(episode: Episode, quantity: str) -> dict[str, Any]:
    """Every forecast's error in the coming window, and the look-ahead's at each horizon that the episode reaches."""
    outcomes, forecasts = episode.played.column(quantity), next_window_forecasts(episode, quantity)
    by_horizon = []
    for step in range(min(HORIZON, episode.windows)):
        later = outcomes[step:]
        quantiles = _quantiles(episode, quantity)[: len(later), step]
        by_horizon.append(
            {
                "windows_ahead": step + 1,
                "ahead": relative_error(quantiles[:, MEDIAN], later),
                "last_value": relative_error(forecasts["last_value"][: len(later)], later),
                "in_90_range": float(np.mean((quantiles[:, LOW] <= later) & (later <= quantiles[:, HIGH]))),
            }
        )
    errors = {name: relative_error(values, outcomes) for name, values in forecasts.items()}
    return {"next_window": errors, "by_horizon": by_horizon}


def draw_forecasts(figure: "SubFigure", episode: Episode, errors: dict[str, Any]) -> None:
    """Draw two panels for each quantity: the last windows with their forecasts, and the errors by horizon."""
    from isac_gym.support.plotting import COLOURS

    colours = dict(zip(FORECAST_LABELS, (*COLOURS[:3], COLOURS[-1]), strict=True))
    drawn = slice(-_DRAWN_WINDOWS, None)
    windows = np.arange(1, episode.windows + 1)[drawn]
    panels = figure.subplots(len(_DRAWN_AS), 2, width_ratios=(5, 2), sharex="col")
    for (course, sizes), (quantity, (label, unit)) in zip(panels, _DRAWN_AS.items(), strict=True):
        low, high = unit * _quantiles(episode, quantity)[drawn, 0][:, [LOW, HIGH]].T
        course.fill_between(windows, low, high, color=colours["ahead"], alpha=0.25, lw=0, label="look-ahead, 90% range")
        forecasts = next_window_forecasts(episode, quantity)
        for name in ("frozen", "adaptive"):
            course.plot(windows, unit * forecasts[name][drawn], color=colours[name], lw=1, label=name)
        course.plot(windows, unit * episode.played.column(quantity)[drawn], "k.", markersize=3, label="measured")
        course.set(ylabel=label)
        rows = errors[quantity]["by_horizon"]
        for name, marker in zip(FORECAST_LABELS, "Ds.x", strict=True):
            series = [row[name] for row in rows] if name in rows[0] else [errors[quantity]["next_window"][name]]
            percent = 100 * np.array(series, dtype=float)
            sizes.plot(
                1 + np.arange(len(series)), percent, marker=marker, color=colours[name], label=FORECAST_LABELS[name]
            )
        sizes.set(ylabel="mean error, % of the mean", ylim=(0, 1.1 * sizes.get_ylim()[1]))
    for (top, bottom), label, columns in zip(panels.T, ("window", "windows ahead"), (4, 2), strict=True):
        top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns)
        bottom.set_xlabel(label)
