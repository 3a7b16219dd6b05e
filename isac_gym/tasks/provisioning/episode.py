"""An episode with its tallies, and what a controller knows of it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from isac_gym.episodes.briefing import RECENT_CENSUSES, Briefing
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.network.census import Census
from isac_gym.network.plan import Plan
from isac_gym.network.tallies import Tallies, Unevenness
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.tasks.base import delivered
from isac_gym.tasks.provisioning.observations import ProvisioningScales, show_holding
from isac_gym.tasks.provisioning.oracle import best_sequence
from isac_gym.twin.models import Parameters


def given_fields(instance: Any, **changes: Any) -> dict[str, Any]:
    """The constructor arguments of a dataclass instance, with these changes. Unlike `asdict`, it copies nothing."""
    return {each.name: getattr(instance, each.name) for each in fields(instance) if each.init} | changes


def scales_of(rules: Rules) -> ProvisioningScales:
    """The observer in Provisioning's rules, which holds the mean load and the action's ranges."""
    return cast(ProvisioningScales, rules.observations)


@dataclass(frozen=True, eq=False)
class ProvisioningBriefing(Briefing):
    """A briefing, with what this task adds.

    Attributes:
        holding: the plan that is held. Raising its X_c, X_I, X_A or F costs set-up.
        unevenness: how unevenly devices and targets were spread in the windows of `recent`.
        last_tally: the last window, counted one by one.
    """

    holding: Plan
    unevenness: Unevenness
    last_tally: Tallies

    def score(self, plan: Plan) -> dict[str, float]:
        """The reward and info that the plan would have had in the last window, with its set-up from `holding`."""
        if self.own_score:
            return self.own_score(plan)
        scores = delivered(self.rules, self.last_tally, self.holding, np.array([plan.row]))
        return {name: values.item() for name, values in scores.items()}


class ProvisioningPreview(NamedTuple):
    """The coming window, and the whole episode. For privileged policies only."""

    census: Census
    estimate: Parameters
    episode: "ProvisioningEpisode"


@dataclass(frozen=True, eq=False)
class ProvisioningEpisode(Episode):
    """An episode with its counts per device and AP.

    `tallies` begins with the windows of history that the first briefing shows.
    """

    tallies: Tallies
    first_holding: Plan

    @cached_property
    def played_tallies(self) -> Tallies:
        return self.tallies.stretch(len(self.tallies.table) - self.windows, len(self.tallies.table))

    @cached_property
    def observations(self) -> Floats32:
        """The observations, with nothing yet in the entries for what is held."""
        known = self.rules.observations.observe(self.rules.network, self.trace, self.censuses, self.history)
        return scales_of(self.rules).extended(known, self.ahead, self.tallies.unevenness, self.rules.setup_windows)

    @cached_property
    def needs(self) -> Floats:
        """`ProvisioningScales.needs` before each step, and after the last."""
        return scales_of(self.rules).needs(self.rules.network.coefficients, self.ahead)

    def best_plans(self) -> Floats:
        """The oracle's plan for each window. It is searched for once, and kept in `solved`."""
        if "oracle" not in self.solved:
            network, objective = self.rules[:2]
            self.solved["oracle"] = best_sequence(
                network.coefficients, objective, self.rules.setup_windows, self.played_tallies, self.first_holding
            )
        return cast(Floats, self.solved["oracle"])

    def briefing_with_holding(self, step: int, holding: Plan) -> ProvisioningBriefing:
        needs, known = self.needs[step], self.briefing(step)
        curves = scales_of(self.rules).actions.curves
        show_holding(self.rules.network.coefficients, curves, needs, holding.row, known.observation)
        now = len(self.tallies.table) - self.windows + step
        return ProvisioningBriefing(
            **given_fields(known),
            holding=Plan.from_row(holding.row),
            unevenness=self.tallies.stretch(max(now - RECENT_CENSUSES, 0), now).unevenness,
            last_tally=self.tallies.stretch(now - 1, now).copy(),
        )

    def preview(self, step: int) -> Any:
        return ProvisioningPreview(*super().preview(step), self)
