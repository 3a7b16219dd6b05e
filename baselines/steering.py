"""The rule that makes a policy hold a service level, by steering the shortfall weight that it is shown."""

import dataclasses
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from isac_gym.entrants.naming import make_policy
from isac_gym.entrants.notices import note, report_steering
from isac_gym.entrants.playing import EnvPlayer
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.rules import checked_level
from isac_gym.network.plan import Plan
from isac_gym.support.errors import InputError
from isac_gym.tasks import find_task

B = TypeVar("B", bound=Briefing)
PlanMethod = TypeVar("PlanMethod", bound=Callable[..., Plan])

# These constants were chosen on training seeds and years. `benchmarks/tune_steering.py` shows what each one does. The
# unit of debt and reserve is one window's allowance, which is a shortfall of 1 − level.
_PRIOR_WINDOWS = 80.0  # the first weight counts as much as this many windows' experience
_GAIN = 0.07  # the rise in the weight's logarithm for each unit of debt
_LEAST_RESERVE = 4.0
# The reserve for each standard deviation of the windows' shortfall, which tells how large a late peak may be.
_RESERVE_PER_DEVIATION = 15.0
_RESERVE_PER_WINDOW = 0.09  # the reserve's fastest growth per window, so that little allowance is wasted
_MOST_CORRECTION = 3.0  # the most that debt and reserve may move the weight's logarithm
_REACH = 1000.0  # the largest factor between the first weight and any other


class Steering:
    """A feedback rule that sets the shortfall weight in each window of an episode, so as to hold a service level.

    Given arrays of shortfalls, it steers a batch of episodes. The weight is base × exp(gain × (debt + reserve)).

    - The debt is the shortfall so far, less what the level allows.
    - The reserve is allowance that is kept unspent, since the episode may end after a peak.
    - The base is the weight that would have met the level so far, if shortfall falls as 1/w.

    Args:
        first_weight: a guess at the weight that holds the level.
        limits: the least and the most weight that is shown.

    Attributes:
        weight: the weight to show for the coming window.
    """

    def __init__(self, level: float, first_weight: float, limits: tuple[float, float] | None = None) -> None:
        self._allowance = 1 - level
        self._first_weight = first_weight
        self._limits = limits or (self._first_weight / _REACH, self._first_weight * _REACH)
        self._windows = 0
        # Sums over the windows so far, of the share of its allowance that each one used.
        self._used: Any = 0.0
        self._used_squared: Any = 0.0
        self._used_times_weight: Any = 0.0
        self.weight: Any = np.clip(self._first_weight, *self._limits)

    def record(self, shortfall: Any) -> None:
        """Take in the last window's shortfall, and set the weight for the next."""
        used = shortfall / self._allowance
        self._windows += 1
        self._used = self._used + used
        self._used_squared = self._used_squared + used**2
        self._used_times_weight = self._used_times_weight + used * self.weight

        base = (_PRIOR_WINDOWS * self._first_weight + self._used_times_weight) / (_PRIOR_WINDOWS + self._windows)
        debt = self._used - self._windows
        correction = np.clip(_GAIN * (debt + self._reserve()), -_MOST_CORRECTION, _MOST_CORRECTION)
        self.weight = np.clip(base * np.exp(correction), *self._limits)

    def _reserve(self) -> Any:
        variance = self._used_squared / self._windows - (self._used / self._windows) ** 2
        deviation = np.sqrt(np.maximum(variance, 0))
        return _LEAST_RESERVE + np.minimum(_RESERVE_PER_DEVIATION * deviation, _RESERVE_PER_WINDOW * self._windows)


@dataclasses.dataclass
class _Progress:
    """Where a steered policy stands in its episode: the rule, and the window that it last planned for."""

    steering: Steering
    level: float
    window: int
    plan: Plan | None = None


def plan_steered(
    owner: Any,
    plan_for: Callable[[B], Plan],
    briefing: B,
    level: float | None,
    make_steering: Callable[[float], Steering] | None = None,
) -> Plan:
    """Call `plan_for` on the briefing, with its shortfall weight steered to hold `level`.

    The `Steering` is kept on `owner` from one window to the next. The briefing is passed on unchanged if there is no
    level, or if a policy around this one has already steered it.
    """
    if level is None or briefing.is_steered:
        return plan_for(briefing)
    report_steering()
    task = find_task(briefing.rules.task)
    progress: _Progress | None = vars(owner).get("_steering_progress")
    if progress is None or briefing.window == 1 or briefing.window < progress.window or level != progress.level:
        steering = make_steering(level) if make_steering else Steering(level, task.weight_for_level(level))
        progress = vars(owner)["_steering_progress"] = _Progress(steering, level, briefing.window)

    if briefing.window > progress.window:
        # What is held is what was really played, even if a policy around this one changed the plan.
        played = task.holding_in(briefing)
        if played is None and briefing.window == progress.window + 1:
            played = progress.plan
        if played is not None:
            progress.steering.record(1 - briefing.score(played)["satisfaction"])
        progress.window = briefing.window
    progress.plan = plan_for(_at_weight(briefing, float(progress.steering.weight), level))
    return progress.plan


def _at_weight(briefing: B, weight: float, level: float) -> B:
    objective = briefing.rules.objective
    rules = briefing.rules._replace(objective=objective._replace(shortfall_weight=weight), satisfaction=level)
    own_score = briefing.own_score and partial(_reweighted, briefing.own_score, weight - objective.shortfall_weight)
    return dataclasses.replace(briefing, rules=rules, own_score=own_score, scenario_weight=objective.shortfall_weight)


def _reweighted(score: Callable[[Plan], dict[str, float]], added_weight: float, plan: Plan) -> dict[str, float]:
    scores = score(plan)
    return scores | {"reward": scores["reward"] - added_weight * (1 - scores["satisfaction"])}


def steered(plan: PlanMethod) -> PlanMethod:
    """Decorates the `plan` method of a built-in planner that reads w, so that it holds `rules.satisfaction`."""

    @wraps(plan)
    def steered_plan(self: Any, briefing: Briefing) -> Plan:
        return plan_steered(self, partial(plan, self), briefing, briefing.rules.satisfaction)

    return cast(PlanMethod, steered_plan)


class SteeredPolicy:
    """Makes a policy hold a service level. It works for any policy that reads the shortfall weight w.

    Before each window it changes `briefing.rules.objective.shortfall_weight`: upwards if the policy's own plans have
    fallen short so far, and downwards if they have served more than is needed. It sees only past windows.
    `briefing.score` follows that weight. The built-in planners that read w use this rule by themselves.

    Args:
        policy: whatever `make_policy` takes, if it plans from a briefing.
        satisfaction: the level to hold. By default it is the leaderboard's, `briefing.rules.satisfaction`. Give it to
            play in an env of your own.

    Example:
        >>> import isac_gym
        >>> from isac_gym.baselines import SteeredPolicy
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 80}, drift=[])
        >>> options = {"task": "provisioning", "satisfaction": 0.99, "seeds": 1, "forecaster": "linear"}
        >>> (row,) = isac_gym.evaluate(SteeredPolicy("backprop"), short, **options).rows
        >>> row["steered"], row["meets_target"]
        (True, True)
    """

    def __init__(self, policy: Any, satisfaction: float | None = None) -> None:
        self.policy: Any = make_policy(policy)
        if isinstance(self.policy, EnvPlayer):
            raise InputError(
                f"A {type(self.policy).__name__} plays an env and reads no briefing, so it cannot be steered. Train "
                "with --satisfaction."
            )
        self.satisfaction = None if satisfaction is None else checked_level(satisfaction)
        self.privileged = getattr(self.policy, "privileged", False)
        self.aided = getattr(self.policy, "aided", None)

    def reset(self, seed: int) -> None:
        """Forget the last episode's shortfall, and reset the policy if it can be."""
        vars(self).pop("_steering_progress", None)
        if hasattr(self.policy, "reset"):
            self.policy.reset(seed)

    def plan(self, briefing: Briefing, *preview: Any) -> Plan:
        """The policy's plan at the steered weight."""
        level = self.satisfaction or briefing.rules.satisfaction
        if level is None and briefing.window == 1:
            note("No service level is asked for, so it is not steered. Pass satisfaction= to it or to the leaderboard.")
        return plan_steered(self, lambda shown: self.policy.plan(shown, *preview), briefing, level)
