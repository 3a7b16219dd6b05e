"""`inspect`: what a scenario's windows hold, before any policy or forecaster is involved."""

from typing import Any

from isac_gym.envs.arena import Arena
from isac_gym.network.census import COLUMNS, Censuses
from isac_gym.scenarios.loading import ScenarioChoice
from isac_gym.support.arrays import Floats
from isac_gym.twin.estimation import estimate
from isac_gym.twin.models import Parameters
from isac_gym.world.base import Realisation

_COUNTS = ("snapshots", "device_sightings", "targets_in_roi")


def estimates_of(arena: Arena, censuses: Censuses) -> Floats:
    rules = arena.rules
    return estimate(censuses, rules.network.roi_radius_m, arena.scenario.twin.spread_cap, rules.observations.typical)


def inspect(scenario: ScenarioChoice = "paper", seed: int = 0) -> dict[str, Any]:
    """Every window's census and estimates, history included (numbered up to 0), with totals and what was read."""
    arena = Arena(scenario)
    return describe_windows(arena, arena.world.survey(seed))


def describe_windows(arena: Arena, realisation: Realisation) -> dict[str, Any]:
    censuses, history, drifts = realisation
    windows = []
    for index, (row, fitted) in enumerate(
        zip(censuses.table.tolist(), estimates_of(arena, censuses).tolist(), strict=True)
    ):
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
        "windows": windows,
    }
