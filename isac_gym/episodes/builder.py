"""A scenario made ready to play: its data read, its constants derived and its twin trained."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Observer, Rules
from isac_gym.lookahead.forecast import Loads
from isac_gym.network.plan import Plan
from isac_gym.network.service import Objective, reference_consumption
from isac_gym.scenarios.loading import ScenarioChoice, load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import notify
from isac_gym.twin.estimation import match_load
from isac_gym.twin.forecasters import ForecasterChoice, forecaster_factory
from isac_gym.twin.twin import TrainingData, Twin
from isac_gym.world.base import Realisation, World, WorldId

T = TypeVar("T")
_KEPT = 8
_worlds: OrderedDict[Hashable, World] = OrderedDict()
_twins: OrderedDict[Hashable, Twin] = OrderedDict()


def _remember(memory: OrderedDict[Hashable, T], key: Hashable, make: Callable[[], T]) -> T:
    value = memory[key] = memory.pop(key) if key in memory else make()
    if len(memory) > _KEPT:
        memory.popitem(last=False)
    return value


class EpisodeBuilder:
    """Builds a scenario's episodes, which `Task.prepare_episodes` then makes playable.

    Builders share worlds and trained twins, but not a user's forecaster: nothing can tell when that has changed.
    """

    def __init__(self, scenario: ScenarioChoice, forecaster: ForecasterChoice = "lstm", quiet: bool = False) -> None:
        forecaster_factory(forecaster)
        self.scenario: Scenario = load_scenario(scenario)
        self.forecaster = forecaster
        self.fingerprint = self.scenario.fingerprint()
        # Paths are part of this key, because a world's notices name its files.
        self.world = world = _remember(
            _worlds, (self.fingerprint, self.scenario.model_dump_json()), self.scenario.open_world
        )
        if not quiet:
            notify(f"{self.scenario.name}: {notice}" for notice in world.notices)
        network, reward = world.network, self.scenario.reward
        reference = reward.reference_consumption or reference_consumption(network, *world.mean_load)
        self.rules = Rules(
            network,
            Objective(float(reference), float(reward.shortfall_weight)),
            ActionRanges(*[Plan(0, 1, 0, 0, 0, 0)] * 2),
            Observer(match_load(*world.mean_load, network.roi_radius_m / 2, network.roi_radius_m)),
        )

    @property
    def forecaster_name(self) -> str | None:
        """The forecaster's name, or None for a user's own."""
        return self.forecaster if isinstance(self.forecaster, str) else None

    @property
    def guarded(self) -> bool:
        """Whether the twin's forecasts are guarded: as the scenario says, or else on recorded data only."""
        guard = self.scenario.twin.guard
        return bool(self.scenario.positions or self.scenario.demand) if guard is None else guard

    def episode(self, world_id: WorldId) -> Episode:
        return self.follow(self.world.realise(world_id), world_id)

    def follow(self, realisation: Realisation, world_id: WorldId) -> Episode:
        """Run the twin over a world's windows."""
        loads = Loads.of(realisation.censuses, self.rules.network.area_m2, realisation.earlier)
        trace = self._twin.trace(realisation.censuses, realisation.history, loads)
        return Episode(self.rules, world_id, *realisation, trace)

    def __getstate__(self) -> dict[str, Any]:
        """A worker trains its own twin, since a trained forecaster need not be picklable."""
        return {name: value for name, value in vars(self).items() if name != "_twin"}

    @cached_property
    def _twin(self) -> Twin:
        scenario, world = self.scenario, self.world
        settings = scenario.twin.replace(guard=self.guarded)
        training_data = TrainingData(
            world.training_histories(), scenario.positions is not None, world.training_density()
        )
        arguments = (settings, self.rules.network.roi_radius_m, self.rules.observations.typical, self.forecaster)
        if not isinstance(self.forecaster, str):
            return Twin(*arguments, training_data)
        # Scenarios that differ only in their drifts have the same training data, and so share a twin.
        tables = [training_data.long_density, *(history.table for history in training_data.histories)]
        data = hashlib.sha256(b"".join(table.tobytes() for table in tables)).digest()
        return _remember(_twins, (arguments, training_data.replayed, data), lambda: Twin(*arguments, training_data))
