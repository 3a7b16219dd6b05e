"""A scenario made ready to play: its data read, its constants derived and its twin trained."""

import copy
import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.briefing import RECENT_CENSUSES
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Observer, Rules, checked_level
from isac_gym.lookahead.forecast import Loads
from isac_gym.network.plan import NOTHING
from isac_gym.network.service import Objective, reference_consumption
from isac_gym.network.tallies import Tallies, check_countable, take_tallies
from isac_gym.scenarios.idle_settings import idle_setting_notices
from isac_gym.scenarios.loading import ScenarioChoice, load_scenario
from isac_gym.scenarios.schema import Fingerprints, Scenario
from isac_gym.support.errors import InputError, notify
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.estimation import match_load
from isac_gym.twin.forecasters import ForecasterChoice, is_built_in_forecaster
from isac_gym.twin.twin import Trace, TraceRequest, TrainingData, Twin, TwinRecipe
from isac_gym.world.base import Realisation, World, WorldId

T = TypeVar("T")
_KEPT_WORLDS = 8
_KEPT_SITES = 128
_KEPT_TRAINING_DATA = 2
_worlds: OrderedDict[Hashable, World] = OrderedDict()
_training_data: OrderedDict[Hashable, TrainingData] = OrderedDict()
_twins: OrderedDict[Hashable, Twin] = OrderedDict()


def _remember(memory: OrderedDict[Hashable, T], key: Hashable, make: Callable[[], T], most: int = _KEPT_SITES) -> T:
    value = memory[key] = memory.pop(key) if key in memory else make()
    if len(memory) > most:
        memory.popitem(last=False)
    return value


def _check_same_points(episode: Episode, tallies: Tallies) -> None:
    """A user's generator has run a second time, for the tallies of an episode's last windows."""
    windows = len(tallies.table)
    counted = episode.censuses.stretch(len(episode.censuses) - windows, len(episode.censuses))
    for row in range(windows):
        tally, census = tallies.stretch(row, row + 1), counted[row]
        if (tally.table[0, 1], len(tally.device_ranks)) != (census.device_sightings, census.targets_in_roi):
            raise InputError(
                f"The generator gave other points in window {episode.windows - windows + row + 1} when it ran again "
                "from the same seed. Draw from its rng, and keep no state between calls."
            )


class EpisodeBuilder:
    """Builds a scenario's episodes, which `Task.prepare_episodes` then makes playable.

    Builders share worlds and trained twins, but not a user's forecaster or generator, which may have changed.
    With sites, each has a builder of its own, with its world and rules: see `at_site`.
    """

    def __init__(
        self,
        scenario: ScenarioChoice,
        choices: TwinChoices | ForecasterChoice = "lstm",
        quiet: bool = False,
        world: World | None = None,
        tallied: bool = False,
        satisfaction: float | None = None,
    ) -> None:
        """A forecaster alone stands for choices with the paper's detector. `world` replaces the scenario's own.

        `tallied` says that `tallies` will be asked for, so that a world that is slow to draw is drawn only once.
        `satisfaction` is the service level of its episodes' rules.
        """
        self.satisfaction = None if satisfaction is None else checked_level(satisfaction)
        self.choices = choices if isinstance(choices, TwinChoices) else TwinChoices(choices)
        self.scenario: Scenario = load_scenario(scenario)
        if world is not None:
            self.fingerprints = Fingerprints(*[world.fingerprint] * 4)
        elif self.scenario.has_own_generator:
            whole = self.scenario.fingerprint()  # before the generator runs, which may change its variables
            world = self.scenario.open_world()
            self.fingerprints = self.scenario.fingerprints(world.signature())._replace(whole=whole)
        else:
            self.fingerprints = self.scenario.fingerprints()
            # Paths are part of this key, because a world's notices name its files.
            key = (self.fingerprints.world, self.scenario.model_dump_json(include={"positions", "demand"}))
            world = _remember(_worlds, key, self.scenario.open_world, _KEPT_WORLDS).with_network(self.scenario.network)
        self.fingerprint = self.fingerprints.whole
        self._tallied_history = RECENT_CENSUSES if tallied and world.draws_in_turn else None
        if not quiet:
            notify(f"{self.scenario.name}: {notice}" for notice in world.notices)
        self._open(world)
        self._twin_owner: EpisodeBuilder | None = None  # for a site among others of its size, the builder of them all

    def _open(self, world: World) -> None:
        self.world = world
        self._kept_tallies: dict[WorldId, Tallies] | None = None
        self._site_builders: OrderedDict[Hashable, EpisodeBuilder] = OrderedDict()
        network, reward = world.network, self.scenario.reward
        reference = reward.reference_consumption or reference_consumption(network, *world.mean_load)
        self.rules = Rules(
            network,
            Objective(float(reference), float(reward.shortfall_weight)),
            ActionRanges(NOTHING, NOTHING),
            Observer(match_load(*world.mean_load, network.roi_radius_m / 2, network.roi_radius_m)),
            satisfaction=self.satisfaction,
        )

    @property
    def guarded(self) -> bool:
        """Whether the twin's forecasts are guarded: as the scenario says, or else on recorded data only."""
        guard = self.scenario.twin.guard
        return self.scenario.is_recorded if guard is None else guard

    @property
    def play_notices(self) -> list[str]:
        """What envs and leaderboards assume, beyond the world's notices."""
        notices = list(idle_setting_notices(self.scenario))
        if self.scenario.has_invented_cycle:
            notices.append(
                f"Targets per device follow a default cycle of {self.scenario.world.period_windows} windows, which "
                "is invented and not in the load history. Set world.swing = 0 to keep them constant, or 0.6 to keep "
                "the cycle."
            )
        return notices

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

    def keeping_tallies_in(self, kept: dict[WorldId, Tallies]) -> "EpisodeBuilder":
        """A copy that counts no world twice. Builders of one world, at one site, may share the dict."""
        builder = copy.copy(self)
        builder._kept_tallies = kept
        builder._twin_owner = self
        return builder

    def episode(self, world_id: WorldId) -> Episode:
        return self.follow(self.of_episode(world_id).world.realise(world_id, self._tallied_history), world_id)

    def follow(self, realisation: Realisation, world_id: WorldId) -> Episode:
        """Run the twin over a world's windows."""
        detector = self.choices.detector
        trace = self.of_episode(world_id).twin.trace(self.trace_request(realisation, world_id, detector), detector)
        return self.assemble(world_id, realisation, trace)

    def trace_request(
        self, realisation: Realisation, world_id: WorldId, detector: DetectorChoice, refit: str | None = None
    ) -> TraceRequest:
        """A world as the twin follows it with this detector. `refit` overrides the scenario's."""
        loads = Loads.of(realisation.censuses, self.rules.network.area_m2, realisation.earlier)
        refit = refit or self.scenario.twin.refit_with(detector)
        return TraceRequest(realisation.censuses, realisation.history, loads, refit, world_id.seed)

    def assemble(self, world_id: WorldId, realisation: Realisation, trace: Trace) -> Episode:
        """An episode from its slow parts, whether they were just made or were cached."""
        own = self.of_episode(world_id)
        censuses, history, drifts, earlier, tallies = realisation
        more: dict[str, Any] = {
            "site": own.world.site,
            "load": own.world.load_record(world_id),
            "drawn_tallies": tallies,
        }
        return Episode(own.rules, world_id, censuses, history, drifts, earlier, trace, **more)

    def tallies(self, episode: Episode, windows: int) -> Tallies:
        """The counts per device and AP in the episode's last windows. Counting is about as quick as loading them."""
        rows = range(len(episode.censuses) - windows, len(episode.censuses))
        check_countable(episode.censuses.column("targets_in_roi")[rows.start :].sum())
        kept = {} if self._kept_tallies is None else self._kept_tallies
        tallies = kept.get(episode.world_id, episode.drawn_tallies)
        if tallies is None or len(tallies.table) < windows:
            world = self.at_site(episode.site).world
            tallies = kept[episode.world_id] = take_tallies(world.network, world.sightings(episode.world_id, rows))
            if self.scenario.has_own_generator:
                _check_same_points(episode, tallies)
        counted = len(tallies.table)
        return tallies if counted == windows else tallies.stretch(counted - windows, counted)

    def __getstate__(self) -> dict[str, Any]:
        """A worker trains its own twin, since a trained forecaster need not be picklable."""
        return {name: value for name, value in vars(self).items() if name != "twin"} | {"_site_builders": OrderedDict()}

    @cached_property
    def twin(self) -> Twin:
        """The trained twin. With sites, ask the site's builder."""
        if self._twin_owner:
            return self._twin_owner.twin
        if not is_built_in_forecaster(self.choices.forecaster):
            return Twin(self.twin_recipe(), self.choices.forecaster)
        # A worker gets a new copy of the builder with each call, and should not draw the training data again.
        key = (self.fingerprints.trace, self.world.site, self.choices.forecaster)
        return _remember(_twins, key, self._built_in_twin)

    def twin_recipe(self) -> TwinRecipe:
        """What this builder's twin is built from."""
        if self._twin_owner:
            return self._twin_owner.twin_recipe()
        world, replayed = self.world, self.scenario.positions is not None

        def draw() -> TrainingData:
            return TrainingData(world.training_histories(), replayed, world.training_density())

        return TwinRecipe(
            self.scenario.twin.replace(guard=self.guarded, refit=None),
            self.rules.network.roi_radius_m,
            self.rules.observations.typical,
            _remember(_training_data, (self.fingerprints.world, world.site), draw, _KEPT_TRAINING_DATA),
        )

    def _built_in_twin(self) -> Twin:
        """Scenarios that differ only in their drifts have the same training data, and so share a twin."""
        recipe, forecaster = self.twin_recipe(), self.choices.forecaster
        data = recipe.training_data
        tables = [data.long_density, *(history.table for history in data.histories)]
        content = hashlib.sha256(b"".join(table.tobytes() for table in tables)).digest()
        key = (recipe.settings, recipe.roi_radius_m, recipe.typical, forecaster, data.replayed, content)
        return _remember(_twins, key, lambda: Twin(recipe, forecaster))
