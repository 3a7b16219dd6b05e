"""A scenario made ready to play: its data read, its constants derived and its twin trained."""

import copy
import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Observer, Rules
from isac_gym.lookahead.forecast import Loads
from isac_gym.network.plan import NOTHING
from isac_gym.network.service import Objective, reference_consumption
from isac_gym.scenarios.loading import ScenarioChoice, load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import notify
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice, making_detectors
from isac_gym.twin.estimation import match_load
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.twin.refitting import REFITS
from isac_gym.twin.twin import Trace, TrainingData, Twin
from isac_gym.world.base import Realisation, World, WorldId

T = TypeVar("T")
_KEPT_WORLDS, _KEPT_SITES = 8, 128
_worlds: OrderedDict[Hashable, World] = OrderedDict()
_twins: OrderedDict[Hashable, Twin] = OrderedDict()


def _remember(memory: OrderedDict[Hashable, T], key: Hashable, make: Callable[[], T], most: int = _KEPT_SITES) -> T:
    value = memory[key] = memory.pop(key) if key in memory else make()
    if len(memory) > most:
        memory.popitem(last=False)
    return value


class EpisodeBuilder:
    """Builds a scenario's episodes, which `Task.prepare_episodes` then makes playable.

    Builders share worlds and trained twins, but not a user's forecaster: nothing can tell when that has changed.
    With sites, each has a builder of its own, with its world and rules: see `at_site`.
    """

    def __init__(
        self,
        scenario: ScenarioChoice,
        choices: TwinChoices | ForecasterChoice = "lstm",
        quiet: bool = False,
        world: World | None = None,
    ) -> None:
        """A forecaster alone stands for choices with the paper's detector. `world` replaces the scenario's own."""
        self.choices = choices if isinstance(choices, TwinChoices) else TwinChoices(choices)
        self.scenario: Scenario = load_scenario(scenario)
        self.fingerprint = world.fingerprint if world else self.scenario.fingerprint()
        if world is None:  # paths are part of this key, because a world's notices name its files
            key = (self.fingerprint, self.scenario.model_dump_json())
            world = _remember(_worlds, key, self.scenario.open_world, _KEPT_WORLDS)
        if not quiet:
            notify(f"{self.scenario.name}: {notice}" for notice in world.notices)
        self._open(world)
        self._twin_owner: EpisodeBuilder | None = None  # for a site among others of its size, the builder of them all

    def _open(self, world: World) -> None:
        self.world = world
        self._site_builders: OrderedDict[Hashable, EpisodeBuilder] = OrderedDict()
        network, reward = world.network, self.scenario.reward
        reference = reward.reference_consumption or reference_consumption(network, *world.mean_load)
        self.rules = Rules(
            network,
            Objective(float(reference), float(reward.shortfall_weight)),
            ActionRanges(NOTHING, NOTHING),
            Observer(match_load(*world.mean_load, network.roi_radius_m / 2, network.roi_radius_m)),
        )

    @property
    def guarded(self) -> bool:
        """Whether the twin's forecasts are guarded: as the scenario says, or else on recorded data only."""
        guard = self.scenario.twin.guard
        return self.scenario.is_recorded if guard is None else guard

    @property
    def play_notices(self) -> list[str]:
        """What envs and leaderboards assume, beyond the world's notices."""
        if not self.scenario.has_invented_cycle:
            return []
        return [
            f"Targets per device follow a default cycle of {self.scenario.world.period_windows} windows, which is "
            "invented and not in the load history. Set world.swing = 0 to keep them constant, or 0.6 to keep the cycle."
        ]

    def at_site(self, site: str | None) -> "EpisodeBuilder":
        """The builder of one site, in which every seed plays that site. Without sites, `None` gives this builder."""
        if site is None or site == self.world.site:
            return self

        def make() -> EpisodeBuilder:
            builder = copy.copy(self)
            builder._open(self.world.at_site(site))
            builder._twin_owner = None if self.world.sizes_differ else self
            return builder

        return _remember(self._site_builders, site, make)

    def of_episode(self, world_id: WorldId) -> "EpisodeBuilder":
        """The builder of the site that an episode plays."""
        return self.at_site(self.world.site_of(world_id))

    def episode(self, world_id: WorldId) -> Episode:
        return self.follow(self.of_episode(world_id).world.realise(world_id), world_id)

    def follow(self, realisation: Realisation, world_id: WorldId) -> Episode:
        """Run the twin over a world's windows."""
        return self.assemble(world_id, realisation, self.trace(realisation, world_id, self.choices.detector))

    def trace(
        self, realisation: Realisation, world_id: WorldId, detector: DetectorChoice, refit: str | None = None
    ) -> Trace:
        """The twin's record of a world's windows, with any detector. `refit` overrides the scenario's."""
        loads = Loads.of(realisation.censuses, self.rules.network.area_m2, realisation.earlier)
        twin, refit = self.of_episode(world_id)._twin, refit or self.scenario.twin.refit_with(detector)
        with making_detectors(detector, world_id.seed) as make_detector:
            return twin.trace(realisation.censuses, realisation.history, loads, make_detector, REFITS[refit])

    def assemble(self, world_id: WorldId, realisation: Realisation, trace: Trace) -> Episode:
        """An episode from its slow parts, whether they were just made or were cached."""
        own = self.of_episode(world_id)
        return Episode(
            own.rules, world_id, *realisation, trace, site=own.world.site, load=own.world.load_record(world_id)
        )

    def __getstate__(self) -> dict[str, Any]:
        """A worker trains its own twin, since a trained forecaster need not be picklable."""
        return {name: value for name, value in vars(self).items() if name != "_twin"} | {
            "_site_builders": OrderedDict()
        }

    @cached_property
    def _twin(self) -> Twin:
        if self._twin_owner:
            return self._twin_owner._twin
        if not isinstance(self.choices.forecaster, str):
            return self._trained_twin()
        # A worker gets a new copy of the builder with each call, and should not draw the training data again.
        return _remember(_twins, (self.fingerprint, self.world.site, self.choices.forecaster), self._trained_twin)

    def _trained_twin(self) -> Twin:
        scenario, world = self.scenario, self.world
        settings, forecaster = scenario.twin.replace(guard=self.guarded, refit=None), self.choices.forecaster
        training_data = TrainingData(
            world.training_histories(), scenario.positions is not None, world.training_density()
        )
        arguments = (settings, self.rules.network.roi_radius_m, self.rules.observations.typical, forecaster)
        if not isinstance(forecaster, str):
            return Twin(*arguments, training_data)
        # Scenarios that differ only in their drifts have the same training data, and so share a twin.
        tables = [training_data.long_density, *(history.table for history in training_data.histories)]
        data = hashlib.sha256(b"".join(table.tobytes() for table in tables)).digest()
        return _remember(_twins, (arguments, training_data.replayed, data), lambda: Twin(*arguments, training_data))
