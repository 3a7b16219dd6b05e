"""An episode: computed once, since nothing a policy does changes the world or the twin."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from isac_gym.episodes.briefing import PAST_WINDOWS, RECENT_CENSUSES, Briefing, Preview
from isac_gym.episodes.recorded_load import RecordedLoad
from isac_gym.episodes.rules import Rules
from isac_gym.lookahead.forecast import LazyForecast, Loads, RequestFlag
from isac_gym.network.census import Censuses
from isac_gym.network.tallies import Tallies
from isac_gym.support.arrays import Bools, Floats, Floats32
from isac_gym.twin.drift import model_flags
from isac_gym.twin.estimation import match_load
from isac_gym.twin.models import Parameters
from isac_gym.twin.twin import Trace
from isac_gym.world.base import Realisation, WorldId
from isac_gym.world.load_record import LoadRecord

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Episode:
    """One world's windows, and the twin's estimates and forecasts for them.

    Its methods take a `step`, which counts the played windows from 0.

    Attributes:
        history: how many windows at the start of `censuses` and `trace` are never played.
        earlier: the device density before the history, where a load history has it.
        site: the site that it plays, if the load history has `sites`.
        draw: in a family, the values that this episode's seed drew, by dotted key.
        load: the load history's own rows.
        drawn_tallies: the tallies that were taken as its points were drawn, if any were.
        solved: the plans of bounds, such as the oracle. Copies of the episode share it, so each is searched for once.
    """

    rules: Rules
    world_id: WorldId
    censuses: Censuses
    history: int
    drifts: tuple[int, ...]
    earlier: Floats
    trace: Trace
    site: str | None = field(default=None, kw_only=True)
    draw: Mapping[str, Any] | None = field(default=None, kw_only=True)
    load: LoadRecord | None = field(default=None, kw_only=True, repr=False)
    drawn_tallies: Tallies | None = field(default=None, kw_only=True, repr=False)
    solved: dict[str, Any] = field(default_factory=dict, kw_only=True, repr=False)
    _ahead_flag: RequestFlag = field(default_factory=RequestFlag, init=False, repr=False)
    _derived: dict[Callable[["Episode"], Any], Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def windows(self) -> int:
        return len(self.censuses) - self.history

    @cached_property
    def played(self) -> Censuses:
        return self.censuses.stretch(self.history, len(self.censuses))

    @cached_property
    def observations(self) -> Floats32:
        return self.rules.observations.observe(self.rules.network, self.trace, self.censuses, self.history)

    @cached_property
    def flags(self) -> Bools:
        """(H^S, H^D) before each step, and after the last."""
        return model_flags(self.trace.flags[self.history :])

    @cached_property
    def ahead(self) -> Floats:
        """The look-ahead before each step, and after the last, of shape (windows + 1, 2, HORIZON, len(LEVELS)).

        Row k is `briefing(k).ahead`.
        """
        self._ahead_flag.requested = True
        return self._loads.look_ahead(self.history)

    @cached_property
    def _loads(self) -> Loads:
        return Loads.of(self.censuses, self.rules.network.area_m2, self.earlier)

    @cached_property
    def _history_peak(self) -> Parameters:
        past = slice(self.history)
        return match_load(
            float(self.censuses.column("device_density_per_m2")[past].max()),
            float(self.censuses.column("targets_per_device")[past].max()),
            float(np.median(self.trace.estimates[past, 3])),
            self.rules.network.roi_radius_m,
        )

    @property
    def realisation(self) -> Realisation:
        return Realisation(self.censuses, self.history, self.drifts, self.earlier)

    def with_trace(self, trace: Trace) -> Self:
        """This episode with another twin's record of the same world."""
        other = replace(self, trace=trace)
        other.share_look_ahead_of(self)
        return other

    def at_weight(self, weight: float) -> Self:
        """The same episode under another shortfall weight, and without a service level."""
        objective = self.rules.objective._replace(shortfall_weight=float(weight))
        return replace(self, rules=self.rules._replace(objective=objective, satisfaction=None), solved={})

    def share_look_ahead_of(self, other: "Episode") -> None:
        """Use the look-ahead of another episode of the same world. It depends on neither the twin nor the rules."""
        vars(self).update({name: vars(other)[name] for name in ("ahead", "_ahead_flag") if name in vars(other)})

    def derived(self, tabulate: Callable[["Episode"], T]) -> T:
        """`tabulate(self)`, computed once. A table has a row for each step, and one for after the last."""
        if tabulate not in self._derived:
            self._derived[tabulate] = tabulate(self)
        return cast(T, self._derived[tabulate])

    def briefing(self, step: int) -> Briefing:
        now, trace = self.history + step, self.trace
        past = slice(max(now - PAST_WINDOWS, 0), now)
        independent_drift, joint_drift = self.flags[step].tolist()
        # A briefing must hold no reference to the episode, which knows the future. Until a look-ahead has been read, a
        # briefing gets a copy of the past to compute its own from. After that it gets its row of `ahead`.
        ahead = (
            self.ahead[step].copy()
            if self._ahead_flag.requested
            else LazyForecast(self._loads.before(now), self._ahead_flag)
        )
        return Briefing(
            rules=self.rules,
            window=step + 1,
            forecast=Parameters(*trace.adaptive[now].tolist()),
            frozen_forecast=Parameters(*trace.frozen[now].tolist()),
            independent_drift=independent_drift,
            joint_drift=joint_drift,
            estimates=trace.estimates[past].copy(),
            past_forecasts=trace.adaptive[past].copy(),
            errors=trace.errors[past].copy(),
            recent=self.censuses.stretch(max(now - RECENT_CENSUSES, 0), now),
            history_peak=self._history_peak,
            observation=self.observations[step].copy(),
            ahead_source=ahead,
            load=self.load and RecordedLoad.before(self.load, step),
            scenario_weight=self.rules.objective.shortfall_weight,
        )

    def window_before(self, step: int) -> "Episode":
        """An episode that plays only the window before a step. It is a copy, and holds nothing of later windows."""
        now = self.history + step
        start, later_windows = max(now - RECENT_CENSUSES, 0), len(self.censuses) - now
        trace = Trace._make(rows[start : len(rows) - later_windows].copy() for rows in self.trace)
        censuses = self.censuses.stretch(start, now)
        return Episode(self.rules, self.world_id, censuses, len(censuses) - 1, (), np.empty(0), trace, site=self.site)

    def preview(self, step: int) -> Preview:
        now = self.history + step
        window = self.censuses[now], Parameters(*self.trace.estimates[now].tolist())
        if self.rules.satisfaction is None:
            return Preview(*window)
        preview = _PreviewAtLevel(*window)
        preview.episode = self
        return preview


class _PreviewAtLevel(Preview):
    """A preview that also holds its episode, since at a service level the best plan depends on all windows."""

    episode: Episode
