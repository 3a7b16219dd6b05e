"""The settings that Section VI varies, and one run of each."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.baselines.dt import DigitalTwinPlanner
from isac_gym.entrants.naming import make_policy
from isac_gym.entrants.playing import collect_plans
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.episodes.episode import Episode
from isac_gym.network.service import SCORE_COLUMNS, score_plans
from isac_gym.scenarios.loading import load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.tasks.planning import TASK
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.models import JointModel, Parameters
from isac_gym.world.base import WorldId

DENSITIES = (15, 20, 25, 30)
DRIFT_COUNTS = (1, 3, 5, 7, 9)
FIRST_DRIFTED_WINDOW = 201
POLICIES = ("dt", "joint", "independent", "joint-update", "joint-ideal", "independent-ideal")
DEFAULTS = "our defaults"
VARIANTS: dict[str, dict[str, Any]] = {
    DEFAULTS: {},
    "swing 0.3": {"world": {"swing": 0.3}},
    "swing 0.9": {"world": {"swing": 0.9}},
    "R0 30": {"network": {"bits_per_subcarrier": 30}},
    "R0 120": {"network": {"bits_per_subcarrier": 120}},
    "search beams 0": {"network": {"search_beams": 0}},
    "search beams 4": {"network": {"search_beams": 4}},
    "σ cap 1 D̂": {"twin": {"spread_cap": 1}},
    "σ cap 4 D̂": {"twin": {"spread_cap": 4}},
}
"""Each moves one setting that the paper omits to either side of our default."""


class Setting(NamedTuple):
    """One experiment: a variant of our defaults, a device density per km², and a number of drifts."""

    variant: str = DEFAULTS
    density: int = DENSITIES[0]
    drifts: int = 1

    def scenario(self) -> Scenario:
        paper = load_scenario("paper")
        drift = paper.drift[0].model_dump(exclude_unset=True) | {"when": {"count": self.drifts}}
        varied = paper.replace(world={"device_density_per_km2": self.density}, drift=[drift])
        return varied.replace(**VARIANTS[self.variant])

    def of(self, records: pd.DataFrame) -> pd.DataFrame:
        """This setting's rows."""
        return records[(records[list(self._fields)] == pd.Series(self._asdict())).all(axis=1)]


def settings(sensitivity: bool) -> list[Setting]:
    variants = VARIANTS if sensitivity else [DEFAULTS]
    by_drifts = [Setting(drifts=count) for count in DRIFT_COUNTS[1:]]
    return by_drifts + [Setting(variant, density) for density in DENSITIES for variant in variants]


def measure(cache: EpisodeCache, setting: Setting, runs: int, twin: TwinChoices) -> pd.DataFrame:
    """A row per run and window. Columns that belong to a policy or a parameter are named `OWNER.quantity`."""
    builder = EpisodeBuilder(setting.scenario(), twin)
    episodes = (
        TASK.prepare_episodes(builder, [cache.episode(builder, WorldId("evaluation", s))])[0] for s in range(runs)
    )
    return pd.concat(pd.DataFrame({**setting._asdict(), **_columns(episode)}) for episode in episodes)


def _columns(episode: Episode) -> dict[str, Any]:
    played, trace, planner = slice(episode.history, len(episode.censuses)), episode.trace, DigitalTwinPlanner()
    columns: dict[str, Any] = {
        "run": episode.world_id.seed,
        "window": np.arange(1, episode.windows + 1),
        "joint_drift": episode.flags[:-1, 1],
        "uses_joint": [
            isinstance(planner.spatial_model(episode.briefing(k)), JointModel) for k in range(episode.windows)
        ],
    }
    for index, name in enumerate(Parameters._fields):
        series = {"estimate": trace.estimates, "frozen": trace.frozen, "adaptive": trace.adaptive}
        columns |= {f"{name}.{kind}": values[played, index] for kind, values in series.items()}
    frozen_errors = np.abs(trace.frozen[played] / trace.estimates[played] - 1)
    columns["independent.error"] = frozen_errors[:, [0, 1]].mean(axis=1)
    columns["joint.error"] = frozen_errors[:, [0, 2, 3]].mean(axis=1)
    columns["joint-update.error"] = np.abs(trace.errors[played][:, [0, 2, 3]]).mean(axis=1)
    for policy in POLICIES:
        plans = collect_plans(make_policy(policy), episode, episode.windows).plans
        scores = score_plans(*episode.rules[:2], plans, episode.played)
        columns |= {f"{policy}.{key}": scores[:, SCORE_COLUMNS.index(key)] for key in ("satisfaction", "consumption")}
    return columns
