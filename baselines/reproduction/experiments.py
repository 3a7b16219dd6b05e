"""The experiments of Section VI as sweeps of the paper's scenario, and what is recorded of their episodes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.baselines.dt import DigitalTwinPlanner
from isac_gym.entrants.entries import Entrant, enter
from isac_gym.entrants.naming import REFERENCE
from isac_gym.entrants.playing import PlayRequest
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.evaluation.grid import grid_points
from isac_gym.evaluation.points import PlayedPoint, Point
from isac_gym.evaluation.runner import RunOptions, play_points
from isac_gym.evaluation.runs import Run
from isac_gym.scenarios.loading import load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Array
from isac_gym.support.errors import InputError
from isac_gym.tasks.planning import TASK
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.models import JointModel, Parameters

DENSITIES = (15, 20, 25, 30)
DRIFT_COUNTS = (1, 3, 5, 7, 9)
FIRST_DRIFTED_WINDOW = 201
POLICIES = (REFERENCE, "joint", "independent", "joint-update", "joint-ideal", "independent-ideal")
DEFAULTS = "our defaults"
_DENSITY, _DRIFTS = "world.device_density_per_km2", "drift.0.when.count"
_MEASURES = ("satisfaction", "consumption")
SENSITIVITY: dict[str, dict[str, float]] = {
    "world.swing": {"swing 0.3": 0.3, "swing 0.9": 0.9},
    "network.bits_per_subcarrier": {"R0 30": 30, "R0 120": 120},
    "network.search_beams": {"search beams 0": 0, "search beams 4": 4},
    "twin.spread_cap": {"σ cap 1 D̂": 1, "σ cap 4 D̂": 4},
}
"""The settings that the paper omits, each with a named value on either side of our default."""


class Setting(NamedTuple):
    """One point of the experiments: a variant of our defaults, a device density per km², and a number of drifts."""

    variant: str = DEFAULTS
    density: int = DENSITIES[0]
    drifts: int = DRIFT_COUNTS[0]

    @classmethod
    def at(cls, values: dict[str, Any]) -> "Setting":
        """The setting of a sweep's point."""
        fields = {_DENSITY: "density", _DRIFTS: "drifts"}
        return cls(**{fields.get(key, "variant"): value for key, value in values.items()})

    def of(self, records: pd.DataFrame) -> pd.DataFrame:
        """This setting's rows."""
        return records[(records[list(self._fields)] == pd.Series(self._asdict())).all(axis=1)]


def sweeps(sensitivity: bool) -> list[dict[str, Any]]:
    """Each sweep's `vary`. The paper's scenario has one drift, so the density sweep serves for that count."""
    by_density = {_DENSITY: DENSITIES}
    by_variant = [{**by_density, key: values} for key, values in SENSITIVITY.items()] if sensitivity else []
    return [{_DRIFTS: DRIFT_COUNTS[1:]}, by_density, *by_variant]


def measure(sensitivity: bool, runs: int, twin: TwinChoices, options: RunOptions) -> pd.DataFrame:
    """Play all the experiments, and return their records with a row per setting, run and window.

    Columns that belong to a policy or a parameter are named `OWNER.quantity`.
    """
    paper, entrants = load_scenario("paper"), enter(POLICIES)
    grid = [each for vary in sweeps(sensitivity) for each in grid_points([paper], vary, twin)]
    points = [Point(each.builders[0], range(runs), entrants, entrants[0]) for each in grid]
    played = play_points(points, _Recorder(), options).points
    frames = [frame for each, own in zip(grid, played, strict=True) for frame in _frames(Setting.at(each.values), own)]
    return pd.concat(frames, ignore_index=True)


def _frames(setting: Setting, played: PlayedPoint) -> Sequence[pd.DataFrame]:
    """A setting's records, run by run. The claims need them all, so a failure is raised."""
    frames = []
    for seed, runs in zip(played.point.seeds, zip(*played.runs, strict=True), strict=True):
        columns: dict[str, Any] = {**setting._asdict(), "run": seed}
        for run in runs:
            if run.error:
                raise InputError(f"The setting {tuple(setting)} failed: {run.error}")
            columns |= run.columns
        frames.append(pd.DataFrame(columns))
    return frames


class _Recorder:
    """The `Recorder` of these experiments. They need no oracle. The twin's columns are recorded with dt's run."""

    name = "reproduction"
    reads_tallies = False
    warm_up = None

    def prepare(self, builder: EpisodeBuilder, episode: Episode, earlier: object) -> tuple[Episode, Scenario]:
        return TASK.prepare_episodes(builder, [episode])[0], builder.scenario

    def play(self, prepared: tuple[Episode, Scenario], entrant: Entrant) -> Run:
        episode, scenario = prepared
        decisions = entrant.play(PlayRequest(episode, scenario, episode.windows))
        if decisions.error:
            return Run({}, f"{entrant.name}, {decisions.error}")
        columns: dict[str, Array] = {"window": np.arange(1, episode.windows + 1)}
        if entrant.name == REFERENCE:
            columns |= _twin_columns(episode)
        scores = TASK.score(episode, decisions.plans)
        return Run(columns | {f"{entrant.name}.{key}": scores[key] for key in _MEASURES})


def _twin_columns(episode: Episode) -> dict[str, Array]:
    played, trace, planner = slice(episode.history, len(episode.censuses)), episode.trace, DigitalTwinPlanner()
    models = [planner.spatial_model(episode.briefing(step)) for step in range(episode.windows)]
    columns: dict[str, Array] = {
        "joint_drift": episode.flags[:-1, 1],
        "uses_joint": np.array([isinstance(model, JointModel) for model in models]),
    }
    for index, name in enumerate(Parameters._fields):
        series = {"estimate": trace.estimates, "frozen": trace.frozen, "adaptive": trace.adaptive}
        columns |= {f"{name}.{kind}": values[played, index] for kind, values in series.items()}
    frozen_errors = np.abs(trace.frozen[played] / trace.estimates[played] - 1)
    columns["independent.error"] = frozen_errors[:, [0, 1]].mean(axis=1)
    columns["joint.error"] = frozen_errors[:, [0, 2, 3]].mean(axis=1)
    columns["joint-update.error"] = np.abs(trace.errors[played][:, [0, 2, 3]]).mean(axis=1)
    return columns
