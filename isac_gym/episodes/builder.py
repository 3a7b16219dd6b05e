"""A scenario made ready to play: its data read, its constants derived and its twin trained."""

import copy
import hashlib
import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, TypeVar, get_args

from isac_gym.episodes.actions import ActionRanges
from isac_gym.episodes.briefing import RECENT_CENSUSES
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Observer, Rules, checked_level
from isac_gym.lookahead.forecast import Loads
from isac_gym.network.plan import NOTHING
from isac_gym.network.service import Objective, reference_consumption
from isac_gym.network.tallies import Tallies, check_countable, take_tallies
from isac_gym.scenarios.families import draw_from
from isac_gym.scenarios.idle_settings import idle_setting_notices
from isac_gym.scenarios.loading import ScenarioChoice, load_scenario
from isac_gym.scenarios.schema import Fingerprints, Scenario
from isac_gym.support import limits
from isac_gym.support.errors import InputError, notify, suggest
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.estimation import match_load
from isac_gym.twin.forecasters import ForecasterChoice, is_built_in_forecaster
from isac_gym.twin.twin import Trace, TraceRequest, TrainingData, Twin, TwinRecipe
from isac_gym.world.base import Realisation, Split, World, WorldId

T = TypeVar("T")
_KEPT_WORLDS = 8
_KEPT_SITES = 128
_KEPT_TRAINING_DATA = 2
_MOST_DRAWS = 100  # for one seed of a family
_worlds: OrderedDict[Hashable, World] = OrderedDict()
_training_data: OrderedDict[Hashable, TrainingData] = OrderedDict()
_twins: OrderedDict[Hashable, Twin] = OrderedDict()


def _remember(memory: OrderedDict[Hashable, T], key: Hashable, make: Callable[[], T], most: int = _KEPT_SITES) -> T:
    value = memory[key] = memory.pop(key) if key in memory else make()
    if len(memory) > most:
        memory.popitem(last=False)
    return value


def _check_same_points(episode: Episode, tallies: Tallies) -> None:
    """Refuse a user's generator that gave other points when it ran again to tally an episode's last windows."""
    windows = len(tallies.table)
    counted = episode.censuses.stretch(len(episode.censuses) - windows, len(episode.censuses))
    for row in range(windows):
        tally, census = tallies.stretch(row, row + 1), counted[row]
        if (tally.table[0, 1], len(tally.device_ranks)) != (census.device_sightings, census.targets_in_roi):
            raise InputError(
                f"The generator gave other points in window {episode.windows - windows + row + 1} when it ran again "
                "from the same seed. Draw from its rng, and keep no state between calls."
            )


def _check_countable(world: World, windows: int) -> None:
    """Refuse a world whose service could not be counted device by device, judging by its mean and peak loads."""
    network = world.network
    check_countable(network.watched_m2 * math.prod(world.mean_load) * windows)
    if (targets := network.cell_area_m2 * math.prod(world.peak_load)) > limits.MOST_TARGETS_PER_CELL:
        raise InputError(
            f"A cell may hold {targets:,.0f} targets at once, and service is counted for up to "
            f"{limits.MOST_TARGETS_PER_CELL:,}. Use smaller cells, or fewer targets."
        )


class EpisodeBuilder:
    """Builds a scenario's episodes, which `Task.prepare_episodes` then makes playable.

    Builders share their worlds and trained twins. A user's forecaster or generator is the exception, since its code may
    have changed.

    Each site of a load history has a builder of its own, with its own world and rules: see `at_site`.

    Each seed of a family also has its own builder: see `of_draw`. The family's builder has no `rules`. Its `world` is
    that of evaluation seed 0, and may be asked only about the recording that all seeds share.

    Attributes:
        draw: for one seed of a family, the values that it drew, by dotted key. Otherwise None.
        refused_draws: why each earlier draw of that seed could not be played.
    """

    draw: dict[str, Any] | None = None
    refused_draws: Sequence[str] = ()

    def __init__(
        self,
        scenario: ScenarioChoice,
        choices: TwinChoices | ForecasterChoice = "lstm",
        quiet: bool = False,
        world: World | None = None,
        tallied: bool = False,
        satisfaction: float | None = None,
    ) -> None:
        """Load the scenario, and open its world.

        Args:
            choices: the twin's forecaster and detector. A forecaster alone gets the paper's detector.
            quiet: whether to withhold the world's notices.
            world: a world to use in place of the scenario's own.
            tallied: whether `tallies` will be asked for. A world that is slow to draw is then drawn only once.
            satisfaction: the service level in its episodes' rules.
        """
        self.satisfaction = None if satisfaction is None else checked_level(satisfaction)
        self.choices = choices if isinstance(choices, TwinChoices) else TwinChoices(choices)
        self.scenario: Scenario = load_scenario(scenario)
        self._tallied = tallied
        self._draw_builders: OrderedDict[Hashable, EpisodeBuilder] = OrderedDict()
        if world is not None:
            self.fingerprints = Fingerprints(*[world.fingerprint] * 4)
        elif self.scenario.is_family:
            self.fingerprints = self.scenario.fingerprints()
            world = self.of_draw(WorldId("evaluation", 0)).world
        elif self.scenario.has_own_generator:
            whole = self.scenario.fingerprint()  # before the generator runs, which may change its variables
            world = self.scenario.open_world()
            self.fingerprints = self.scenario.fingerprints(world.signature())._replace(whole=whole)
        else:
            self.fingerprints = self.scenario.fingerprints()
            # Paths are part of this key, because a world's notices name its files.
            key = (self.fingerprints.world, self.scenario.model_dump_json(include={"positions", "demand"}))
            world = _remember(_worlds, key, self.scenario.open_world, _KEPT_WORLDS)
            world = world.with_network(self.scenario.fixed_network)
        self.fingerprint = self.fingerprints.whole
        self._tallied_history = RECENT_CENSUSES if tallied and world.draws_in_turn else None
        if not quiet:
            notify(f"{self.scenario.name}: {notice}" for notice in world.notices)
        self._open(world)
        # The builder whose twin this one uses, if any. Sites of one size share that of the builder of them all.
        self._twin_owner: EpisodeBuilder | None = None

    def _open(self, world: World) -> None:
        self.world = world
        self._kept_tallies: dict[WorldId, Tallies] | None = None
        self._site_builders: OrderedDict[Hashable, EpisodeBuilder] = OrderedDict()
        if self.scenario.is_family:
            return
        network, reward = world.network, self.scenario.fixed_reward
        reference = reward.reference_consumption or reference_consumption(network, *world.mean_load)
        self.rules = Rules(
            network,
            Objective(float(reference), float(reward.shortfall_weight)),
            ActionRanges(NOTHING, NOTHING),
            Observer(match_load(*world.mean_load, network.roi_radius_m / 2, network.roi_radius_m)),
            satisfaction=self.satisfaction,
            reference_is_given=reward.reference_consumption is not None,
        )

    @property
    def rules_differ(self) -> bool:
        """Whether episodes have rules of their own, as in a family and at sites of different sizes."""
        return self.scenario.is_family or self.world.sizes_differ

    @property
    def single_episode(self) -> bool:
        """Whether every seed gives the same episode, as a position log does on one network."""
        return self.world.single_episode and not self.scenario.is_family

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
        """The builder of the draw and the site that an episode plays."""
        drawn = self.of_draw(world_id)
        return drawn.at_site(drawn.world.site_of(world_id))

    def of_played(self, episode: Episode) -> "EpisodeBuilder":
        """The builder of the draw and the site of an episode that has been built."""
        return self.of_draw(episode.world_id).at_site(episode.site)

    def of_draw(self, world_id: WorldId) -> "EpisodeBuilder":
        """In a family, the builder of the scenario that a seed draws. Otherwise this builder."""
        if not self.scenario.is_family:
            return self
        return _remember(self._draw_builders, world_id, lambda: self._first_playable_draw(world_id))

    def _first_playable_draw(self, world_id: WorldId) -> "EpisodeBuilder":
        """The builder of a seed's first draw that can be played.

        A draw is refused if its values do not fit together, or if its world is nearly empty or too large. The seed then
        draws all its values again. This rule looks at no task, policy or result.
        """
        refusals: list[str] = []
        for attempt in range(_MOST_DRAWS):
            try:
                scenario, values = draw_from(self.scenario, world_id, attempt)
                builder = EpisodeBuilder(scenario, self.choices, True, None, self._tallied, self.satisfaction)
                _check_countable(builder.of_episode(world_id).world, scenario.world.windows + RECENT_CENSUSES)
            except InputError as error:
                refusals.append(str(error).removeprefix(f"{self.scenario.name}: "))
                continue
            builder.draw, builder.refused_draws = values, refusals
            return builder
        raise InputError(
            f"{self.scenario.name}: None of {_MOST_DRAWS} draws for seed {world_id.seed} can be played. Narrow its "
            f"ranges. The last was refused because: {refusals[-1]}"
        )

    def keeping_tallies_in(self, kept: dict[WorldId, Tallies]) -> "EpisodeBuilder":
        """A copy of this builder that keeps its tallies in `kept`, so that it counts no episode twice.

        Builders of the same world and site may share the dict.
        """
        builder = copy.copy(self)
        builder._kept_tallies = kept
        builder._twin_owner = self
        return builder

    def episode(self, world_id: WorldId, tallied: bool = False) -> Episode:
        """Build an episode: draw its world, and run the twin over it.

        With `tallied`, the world is tallied as it is drawn. That is quicker, but takes the memory at once.
        """
        own = self.of_episode(world_id)
        tallied_history = RECENT_CENSUSES if tallied else own._tallied_history
        return self.of_draw(world_id).follow(own.world.realise(world_id, tallied_history), world_id)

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
            "draw": own.draw,
            "load": own.world.load_record(world_id),
            "drawn_tallies": tallies,
        }
        return Episode(own.rules, world_id, censuses, history, drifts, earlier, trace, **more)

    def tallies(self, episode: Episode, windows: int) -> Tallies:
        """The counts per device and AP in the episode's last `windows` windows.

        They are not cached on disk, since counting is about as quick as loading them would be.
        """
        rows = range(len(episode.censuses) - windows, len(episode.censuses))
        check_countable(episode.censuses.column("targets_in_roi")[rows.start :].sum())
        kept = {} if self._kept_tallies is None else self._kept_tallies
        tallies = kept.get(episode.world_id, episode.drawn_tallies)
        if tallies is None or len(tallies.table) < windows:
            world = self.of_played(episode).world
            tallies = kept[episode.world_id] = take_tallies(world.network, world.sightings(episode.world_id, rows))
            if self.scenario.has_own_generator:
                _check_same_points(episode, tallies)
        counted = len(tallies.table)
        return tallies if counted == windows else tallies.stretch(counted - windows, counted)

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle, without the twin. A forecaster need not be picklable, so a worker trains its own."""
        state = {name: value for name, value in vars(self).items() if name != "twin"}
        return state | {"_site_builders": OrderedDict(), "_draw_builders": OrderedDict()}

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
        """A twin with a built-in forecaster, reused if one was trained on the same data.

        So scenarios that differ only in their drifts share a twin.
        """
        recipe, forecaster = self.twin_recipe(), self.choices.forecaster
        data = recipe.training_data
        tables = [data.long_density, *(history.table for history in data.histories)]
        content = hashlib.sha256(b"".join(table.tobytes() for table in tables)).digest()
        key = (recipe.settings, recipe.roi_radius_m, recipe.typical, forecaster, data.replayed, content)
        return _remember(_twins, key, lambda: Twin(recipe, forecaster))


def drawn_scenario(scenario: ScenarioChoice, seed: int = 0, split: Split = "evaluation") -> Scenario:
    """The scenario that one seed of a family plays. Under the same seed it gives the family's very episode.

    A scenario that is no family is returned as it is.

    Example:
        >>> import isac_gym
        >>> family = isac_gym.Scenario(network={"cells": {"between": [4, 9]}})
        >>> 4 <= isac_gym.drawn_scenario(family, seed=3).network.cells <= 9
        True
    """
    loaded = load_scenario(scenario)
    if split not in get_args(Split):
        raise InputError(f"Unknown split {split!r}. {suggest(str(split), get_args(Split))}")
    if not isinstance(seed, Integral) or isinstance(seed, bool) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    if not loaded.is_family:
        return loaded
    return EpisodeBuilder(loaded, quiet=True).of_draw(WorldId(split, int(seed))).scenario
