"""Ways for an agent's six numbers to stand for a plan. Wrappers, training and stored agents all use these.

Stored agents depend on each mapping exactly as it is. A change needs a new mode beside the old.
"""

import math
import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np

from isac_gym.agents.wrappers.provisioning_relative import committed_plans, context_of
from isac_gym.baselines.dt import DigitalTwinPlanner
from isac_gym.episodes.actions import not_finite_error
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.network import formulas
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import PlanRow
from isac_gym.network.service import plan_at
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.support.compiled import formula, kernel, lean_kernel
from isac_gym.support.errors import InputError
from isac_gym.tasks import find_task
from isac_gym.tasks.batches import RulesInPlay

_PROFILE_STEPS = 16
_MOST_BAND_SPENDING = 0.4  # of what it would cost to sense everything by APs


@dataclass(frozen=True)
class ActionMode(ABC):
    """A map from an agent's action to the env's. It reads a context: a row of numbers taken from the briefing."""

    @abstractmethod
    def context(self, briefing: Briefing) -> Array: ...

    @abstractmethod
    def _translate(self, rules: Rules, contexts: Array, rows: Ints, actions: Floats, held: Floats) -> Floats32: ...

    def __call__(self, episode: Episode) -> Array:
        """Every step's context, for `Episode.derived`. No context depends on what is held."""
        task = find_task(episode.rules.task)
        held = task.first_holding(episode.rules)
        return np.array([self.context(task.briefing(episode, step, held)) for step in range(episode.windows + 1)])

    def env_actions(self, rules: Rules, contexts: Array, rows: Ints, actions: Floats, held: Floats) -> Floats32:
        """Translate a batch of the agent's actions into the bare env's.

        Action i is translated with the context `contexts[rows[i]]` and the held plan `held[i]`.
        """
        if not np.isfinite(actions).all():
            raise not_finite_error()
        return self._translate(rules, contexts, rows, np.clip(actions, -1.0, 1.0), held)

    def batch_actions(
        self, in_play: RulesInPlay, contexts: Array, rows: Ints, actions: Floats, held: Floats
    ) -> Floats32:
        """`env_actions` for a batch whose envs may have different rules."""
        if len(in_play) == 1:
            return self.env_actions(in_play[0][0], contexts, rows, actions, held)
        translated = np.empty(actions.shape, np.float32)
        for rules, envs in in_play:
            translated[envs] = self.env_actions(rules, contexts, rows[envs], actions[envs], held[envs])
        return translated


class Absolute(ActionMode):
    """The mode in which the agent gives the env's own action."""

    def context(self, briefing: Briefing) -> Floats:
        return np.zeros(0)

    def _translate(self, rules: Rules, contexts: Array, rows: Ints, actions: Floats, held: Floats) -> Floats32:
        return actions.astype(np.float32)


class Relative(ActionMode):
    """Planning's relative action. Each entry scales what the forecast calls for, so one policy serves any load."""

    def context(self, briefing: Briefing) -> Floats:
        """λ, c(D̂), and the last window's share of targets within evenly spaced radii."""
        roi_m, model = briefing.network.roi_radius_m, briefing.forecast.independent
        recent, reaches = briefing.recent, np.arange(_PROFILE_STEPS + 1) / _PROFILE_STEPS
        if recent.column("targets_in_roi")[-1]:
            (shares,) = recent.shares_within(reaches * roi_m, len(recent) - 1)
        else:
            shares = reaches**2  # of targets spread evenly
        return np.concatenate([[model.device_density_per_m2, model.targets_within(roi_m)], shares])

    def _translate(self, rules: Rules, contexts: Array, rows: Ints, actions: Floats, held: Floats) -> Floats32:
        plans = np.empty_like(actions)
        _relative_plans(
            rules.network.coefficients, rules.actions.highest.row[2], contexts.take(rows, axis=0), actions, plans
        )
        return rules.actions.encode_rows(plans)


class Residual(ActionMode):
    """The residual action. Each entry adjusts `dt`'s plan, and all zeros plays that plan."""

    def context(self, briefing: Briefing) -> Floats:
        """`dt`'s plan, and the forecast targets per cell."""
        network, model = briefing.network, briefing.forecast.independent
        devices = formulas.devices_per_occupied_cell(network.coefficients, model.device_density_per_m2)
        return np.array(
            [*DigitalTwinPlanner().plan(briefing).row, devices * model.targets_within(network.roi_radius_m)]
        )

    def _translate(self, rules: Rules, contexts: Array, rows: Ints, actions: Floats, held: Floats) -> Floats32:
        return rules.actions.encode_rows(
            _residual_plans(rules.network.coefficients, contexts.take(rows, axis=0), actions)
        )


class ProvisioningRelative(ActionMode):
    """Provisioning's relative action. Entries scale the coming window's need into what will be wanted later."""

    def context(self, briefing: Briefing) -> Floats32:
        return context_of(briefing)

    def _translate(self, rules: Rules, contexts: Array, rows: Ints, actions: Floats, held: Floats) -> Floats32:
        return rules.actions.encode_rows(committed_plans(rules, contexts, rows, actions, held))


@cache
def action_mode(task: str, name: str) -> ActionMode:
    """The action mode that a task offers under this name."""
    if name not in (modes := find_task(task).action_modes):
        raise InputError(f"The {task} task has no {name} actions. Choose from {', '.join(modes)}.")
    return pkgutil.resolve_name(modes[name])()


@formula
def _factor(action: float) -> float:
    """The factor f(a) for an action's entry, from ½ at −1 to 2 at +1.

    It changes slowly near 0, where margins of a few percent are decided.
    """
    return math.exp(math.log(2) * (0.25 * action + 0.75 * action**3))


@formula
def _forecast_within(net: Coefficients, context: Floats, radius_m: float) -> float:
    place = min(radius_m / net.roi_radius_m, 1.0) * _PROFILE_STEPS
    step = min(int(place), _PROFILE_STEPS - 1)
    return context[1] * (context[2 + step] + (place - step) * (context[3 + step] - context[2 + step]))


@formula
def _safely_reached(net: Coefficients, context: Floats, bands: float, on_device: float) -> tuple[float, float]:
    """The safe subregion when devices have slots for n targets, and the targets forecast within it."""
    radius_m = formulas.safe_subregion(net, bands, context[0], formulas.comm_probability_for(net, on_device))
    return radius_m, _forecast_within(net, context, radius_m)


@formula
def _most_slots(net: Coefficients, devices: float, room: float) -> float:
    """The most targets that a device may have sensing slots for.

    More slots lower ρ_c, which takes more subcarriers. So ρ_c may become small only while that pays, and while `room`
    subcarriers, the most in the action box, can make up for it.
    """
    spare = max(room / formulas.subcarriers_needed(net, 1.0, 1.0) - devices + 1, 1.0)
    least = max(formulas.least_paying_comm_probability(net, devices), 1 / spare)
    return (1 - min(least, formulas.SMALL_COMM_PROBABILITY)) / net.tracking_rate


@formula
def _relative_plan(net: Coefficients, room: float, context: Floats, action: Floats) -> PlanRow:
    density, targets = context[0], context[1]
    devices = formulas.devices_per_occupied_cell(net, density)
    all_bands, all_cpu_hz = formulas.ap_resources(net, devices * targets)
    cost_by_aps = net.ap_band_cost * all_bands + net.cpu_cost_per_hz * all_cpu_hz
    bands = np.rint((action[3] + 1) / 2 * _MOST_BAND_SPENDING * cost_by_aps / net.device_band_cost)

    # More slots mean more interference, and so fewer targets in safe reach. Find where the two meet.
    most = formulas.most_on_device(net, targets) if bands else 0.0
    on_device = most / 2
    for _ in range(4):
        on_device = min((2 * on_device + 3 * _safely_reached(net, context, bands, on_device)[1]) / 5, most)
    on_device = min(on_device * _factor(action[1]), formulas.most_on_device(net, _most_slots(net, devices, room)))
    comm_probability = formulas.comm_probability_for(net, on_device)
    safe_m, within_safe = _safely_reached(net, context, bands, on_device)
    radius_m = safe_m * math.sqrt(_factor(action[0]))
    tracked = min(on_device, within_safe, _forecast_within(net, context, radius_m))

    needed = max(formulas.subcarriers_needed(net, devices, comm_probability), 1.0)  # less could round to none
    subcarriers = np.rint(needed * _factor(action[2]))
    by_ap = devices * max(targets * _factor(action[5]) - tracked, 0.0)
    ap_bands = max(np.ceil(formulas.ap_resources(net, by_ap + devices * targets * (_factor(action[4]) - 1))[0]), 0.0)
    cpu_hz = formulas.ap_resources(net, min(by_ap, formulas.ap_capacity(net, ap_bands, np.inf)))[1]
    return radius_m, comm_probability, subcarriers, bands, ap_bands, cpu_hz


@lean_kernel
def _relative_plans(net: Coefficients, room: float, contexts: Floats, actions: Floats, plans: Floats) -> None:
    for row in range(len(actions)):
        plan = _relative_plan(net, room, contexts[row], actions[row])
        for column in range(6):
            plans[row, column] = plan[column]


@kernel
def _residual_plans(net: Coefficients, contexts: Floats, actions: Floats) -> Floats:
    plans = np.empty((len(actions), 6))
    for row in range(len(actions)):
        radius_m, comm_probability, subcarriers, bands, ap_bands, cpu_hz = plan_at(contexts, row)
        action, demand = actions[row], contexts[row, 6]
        plans[row, 0] = radius_m * math.sqrt(_factor(action[0]))
        plans[row, 1] = 1 - (1 - comm_probability) * _factor(action[1])
        plans[row, 2] = np.rint(subcarriers * _factor(action[2]))
        plans[row, 3] = np.rint(bands + max(3.0, bands / 2) * action[3])
        plans[row, 4] = np.rint(ap_bands + max(1.5, ap_bands / 2) * action[4])
        plans[row, 5] = cpu_hz + formulas.ap_resources(net, demand * (_factor(action[5]) - 1))[1]
    return plans
