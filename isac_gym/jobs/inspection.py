"""`inspect`: what a scenario's windows hold, before any policy or forecaster is involved."""

from os import PathLike
from pathlib import Path
from typing import Any

from isac_gym.episodes.arena import Arena
from isac_gym.jobs.profiles import check_picture_path, plot_profiles, radial_profiles
from isac_gym.network.census import COLUMNS
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.twin.estimation import estimate
from isac_gym.twin.models import Parameters

_COUNTS = ("snapshots", "device_sightings", "targets_in_roi")


def inspect(
    scenario: ScenarioChoice = "paper", seed: int = 0, *, plot: str | PathLike[str] | None = None
) -> dict[str, Any]:
    """What was read, and every window's census and estimates, history included (numbered up to 0).

    `profiles` sets both models' fits beside the measured c(d); `plot` is a picture file to draw them into.
    """
    if plot is not None:
        check_picture_path(Path(plot))
    arena = Arena(scenario)
    censuses, history, drifts, _ = realisation = arena.world.survey(seed)
    profiles, rules = radial_profiles(arena, realisation), arena.rules
    if plot is not None:
        plot_profiles(Path(plot), arena.scenario.name, profiles)
    estimates = estimate(
        censuses, rules.network.roi_radius_m, arena.scenario.twin.spread_cap, rules.observations.typical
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
        "scenario": arena.scenario.name,
        "read": arena.world.summary(),
        "notices": list(arena.world.notices),
        "history_windows": history,
        "drifts": list(drifts),
        "reference_consumption": arena.rules.objective.reference_consumption,
        "totals": {
            "windows": len(windows),
            **{name: sum(window[name] for window in windows) for name in _COUNTS},
            "windows_without_devices": sum(not window["device_sightings"] for window in windows),
            "windows_without_targets_in_roi": sum(not window["targets_in_roi"] for window in windows),
        },
        "profiles": profiles,
        "windows": windows,
    }
