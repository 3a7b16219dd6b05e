"""`inspect`: what a scenario's windows hold, and how well they are forecast, before any policy is involved."""

from os import PathLike
from pathlib import Path
from typing import Any

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.jobs.forecasts import draw_forecasts, forecast_errors
from isac_gym.jobs.profiles import draw_profiles, radial_profiles
from isac_gym.lookahead.forecast import Ahead
from isac_gym.network.census import COLUMNS
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.support.errors import InputError
from isac_gym.support.text import printable
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.estimation import estimate
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.twin.models import Parameters
from isac_gym.twin.named_code import TwinError
from isac_gym.world.base import WorldId

_COUNTS = ("snapshots", "device_sightings", "targets_in_roi")


def inspect(
    scenario: ScenarioChoice = "paper",
    seed: int = 0,
    *,
    plot: str | PathLike[str] | None = None,
    forecaster: ForecasterChoice = "lstm",
    detector: DetectorChoice = "paper",
) -> dict[str, Any]:
    """Describe a scenario's data: what was read, and each window's census and estimates.

    `windows` includes the history, whose windows are numbered up to 0. `profiles` sets both models' fits beside the
    measured radial profile c(d). `forecasts` gives each forecast's mean absolute error over the played windows, as a
    share of the mean. Where the twin cannot learn from the data, it holds the reason as `unavailable`. `plot` is a
    picture file to draw both into.

    With sites, `sites` lists them all, and the other keys describe `site`, the one that the seed picks.
    In a family, `draw` lists what the seed drew.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> windows = isac_gym.inspect(short, forecaster="linear")["windows"]
        >>> windows[0]["window"], windows[-1]["window"]
        (-99, 20)
    """
    if plot is not None and Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot tell what kind of picture {plot} should be. End its name in .png, .pdf or .svg.")
    whole = EpisodeBuilder(scenario, TwinChoices(forecaster, detector)).of_draw(WorldId("evaluation", seed))
    builder = whole.of_episode(WorldId("evaluation", seed))
    site, name = builder.world.site, builder.scenario.name
    censuses, history, drifts, *_ = realisation = builder.world.survey(seed)
    profiles, rules = radial_profiles(builder, realisation), builder.rules
    episode, forecasts = None, dict[str, Any](guard=builder.guarded)
    try:
        episode = builder.follow(realisation, WorldId("evaluation", seed))
    except TwinError:
        raise
    except InputError as error:
        forecasts["unavailable"] = str(error)
    else:
        forecasts |= {quantity: forecast_errors(episode, quantity) for quantity in Ahead._fields}
    if plot is not None:
        _plot(
            Path(plot).expanduser(),
            printable(name if site is None else f"{name}, {site}"),
            profiles,
            episode,
            forecasts,
        )
    estimates = estimate(
        censuses, rules.network.roi_radius_m, builder.scenario.twin.spread_cap, rules.observations.typical
    )
    windows = []
    for index, (row, fitted) in enumerate(zip(censuses.table.tolist(), estimates.tolist(), strict=True)):
        census = {name: int(value) if name in _COUNTS else value for name, value in zip(COLUMNS, row, strict=True)}
        windows.append(
            {
                "window": index + 1 - history,
                "history": index < history,
                **census,
                **Parameters(*fitted)._asdict(),
            }
        )
    return {
        "format": 1,
        "scenario": name,
        "read": whole.world.summary(),
        **({} if site is None else {"site": site, "sites": whole.world.site_summaries()}),
        **({} if builder.draw is None else {"draw": builder.draw}),
        "notices": list(whole.world.notices),
        "history_windows": history,
        "drifts": list(drifts),
        "reference_consumption": builder.rules.objective.reference_consumption,
        "totals": {
            "windows": len(windows),
            **{name: sum(window[name] for window in windows) for name in _COUNTS},
            "windows_without_devices": sum(not window["device_sightings"] for window in windows),
            "windows_without_targets_in_roi": sum(not window["targets_in_roi"] for window in windows),
        },
        "profiles": profiles,
        "forecasts": forecasts,
        "windows": windows,
    }


def _plot(
    path: Path, name: str, profiles: list[dict[str, Any]], episode: Episode | None, errors: dict[str, Any]
) -> None:
    from matplotlib.figure import Figure

    from isac_gym.support.plotting import plot_style, save_figure

    heights = (3.6, 5.4) if episode else (3.6,)
    with plot_style():
        figure = Figure(
            figsize=(max(2.5 + 3 * len(profiles), 11 if episode else 0), sum(heights)), layout="constrained"
        )
        parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        draw_profiles(parts[0], profiles)
        parts[0].suptitle(f"{name}: radial profile c(d)")
        if episode:
            draw_forecasts(parts[1], episode, errors)
            parts[1].suptitle("Forecasts of the last windows, and their errors over all that are played")
        save_figure(figure, path)
