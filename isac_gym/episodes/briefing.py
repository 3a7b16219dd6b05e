"""What a controller knows before a window."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from isac_gym.episodes.recorded_load import RecordedLoad
from isac_gym.episodes.rules import Rules
from isac_gym.lookahead.forecast import Ahead, LazyForecast
from isac_gym.network.census import Census, Censuses
from isac_gym.network.parameters import Network
from isac_gym.network.plan import Plan
from isac_gym.network.service import score_plan
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.errors import InputError
from isac_gym.twin.emulation import Emulation, emulate
from isac_gym.twin.models import Parameters

PAST_WINDOWS = 1024
RECENT_CENSUSES = 32


@dataclass(frozen=True, eq=False)
class Briefing:
    """What a controller knows before a window. Everything here is a copy, and holds nothing of the coming window.

    Attributes:
        window: the coming window's number, from 1.
        forecast: the adaptive forecast of (λ, λ_U, μ, σ), which is retrained after a drift.
        frozen_forecast: the forecast of the models trained on history alone.
        independent_drift: H^S, the drift flag of the independent model.
        joint_drift: H^D, the drift flag of the joint model.
        estimates: (λ, λ_U, μ, σ) as measured in up to 1,024 past windows, history included, oldest first.
        past_forecasts: the adaptive forecasts that were made for the same windows.
        errors: (adaptive forecast − estimate)/estimate in the same windows.
        recent: the censuses of up to 32 past windows, oldest first.
        history_peak: the parameters of a load with the history's highest device density and its highest targets per
            device.
        observation: what the env returns before this window.
        load: the load history's past, if the scenario has one.
        ahead_source: what `ahead` is read from: a copy of its row of `Episode.ahead`, or the past to compute it from.
        own_score: the function that `score` calls, if the task changes the built-in reward.
        scenario_weight: the scenario's own shortfall weight w, which `is_steered` compares with that in `rules`.
    """

    rules: Rules
    window: int
    forecast: Parameters
    frozen_forecast: Parameters
    independent_drift: bool
    joint_drift: bool
    estimates: Floats
    past_forecasts: Floats
    errors: Floats
    recent: Censuses
    history_peak: Parameters
    observation: Floats32
    ahead_source: Floats | LazyForecast | None = field(default=None, kw_only=True, repr=False)
    load: RecordedLoad | None = field(default=None, kw_only=True, repr=False)
    own_score: Callable[[Plan], dict[str, float]] | None = field(default=None, kw_only=True, repr=False)
    scenario_weight: float | None = field(default=None, kw_only=True, repr=False)

    @property
    def is_steered(self) -> bool:
        """Whether a policy has replaced the scenario's shortfall weight w in `rules`.

        A planner that is given such a briefing keeps that w.
        """
        return self.scenario_weight not in (None, self.rules.objective.shortfall_weight)

    @cached_property
    def ahead(self) -> Ahead:
        """Quantiles of λ and c(D̂) in the coming window and the 11 after it."""
        source = self.ahead_source
        if source is None:
            raise InputError("This Briefing was built without ahead_source. Take it from an env, or pass one.")
        return Ahead(*(source.work_out() if isinstance(source, LazyForecast) else source))

    @property
    def network(self) -> Network:
        """The scenario's network."""
        return self.rules.network

    def emulate(self, plan: Plan) -> Emulation:
        """The gaps between capacity and demand that the plan would have left in the last window (V-B)."""
        return emulate(self.network.coefficients, plan, self.recent[-1])

    def score(self, plan: Plan) -> dict[str, float]:
        """The reward, satisfactions and consumption that the plan would have had in the last window."""
        if self.own_score:
            return self.own_score(plan)
        return score_plan(self.network, self.rules.objective, plan, self.recent[-1])


class Preview(NamedTuple):
    """The coming window itself, for privileged policies only."""

    census: Census
    estimate: Parameters
