"""The action space that all tasks share, [-1, 1]^6, and its linear map onto plans."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from isac_gym.network.plan import PLAN_FIELDS, Plan, PlanRow
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.compiled import formula
from isac_gym.support.errors import InputError, notify


def action_space() -> "Box[np.float32]":
    return Box(-1.0, 1.0, (len(PLAN_FIELDS),), np.float32)


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    """The actions as a float64 copy, or an error if they do not have this shape.

    Finiteness is checked elsewhere, since the kernels notice it at no cost.
    """
    try:
        values = np.array(actions, np.float64, order="C")
    except (TypeError, ValueError):
        hint = " Pass env.unwrapped.encode(plan)." if isinstance(actions, Plan) else ""
        raise InputError(
            f"An action is an array of numbers of shape {shape}, not {type(actions).__name__}.{hint}"
        ) from None
    if values.shape != shape:
        raise InputError(f"The action has shape {values.shape}; it must have shape {shape}.")
    return values


def not_finite_error() -> InputError:
    return InputError("The action holds NaN or infinity. Give numbers in [-1, 1]; has the policy diverged?")


@formula
def all_finite(action: Floats) -> bool:
    finite = True
    for entry in range(len(action)):
        finite &= math.isfinite(action[entry])
    return finite


@formula
def between(low: float, high: float, action: float) -> float:
    share = (min(max(action, -1.0), 1.0) + 1) / 2
    return low * (1 - share) + high * share


@formula
def decode_action(bounds: Floats, action: Floats) -> PlanRow:
    """The plan for an action. Entries beyond [-1, 1] are clipped, and counts go to the nearest whole number."""
    return (
        between(bounds[0, 0], bounds[1, 0], action[0]),
        min(between(bounds[0, 1], bounds[1, 1], action[1]), 1.0),
        np.rint(between(bounds[0, 2], bounds[1, 2], action[2])),
        np.rint(between(bounds[0, 3], bounds[1, 3], action[3])),
        np.rint(between(bounds[0, 4], bounds[1, 4], action[4])),
        between(bounds[0, 5], bounds[1, 5], action[5]),
    )


@dataclass(frozen=True)
class ActionRanges:
    """A map between actions and plans, linear from the plan at −1 to the plan at +1. A task may subclass it."""

    lowest: Plan
    highest: Plan

    @property
    def bounds(self) -> Floats:
        return np.array([self.lowest.row, self.highest.row])

    def decode(self, action: Any) -> Plan:
        values = checked_actions(action, (len(PLAN_FIELDS),))
        if not np.isfinite(values).all():
            raise not_finite_error()
        return Plan.from_row(self.decode_row(values))

    def decode_row(self, action: Floats) -> PlanRow:
        return decode_action(self.bounds, action)

    def encode(self, plan: Plan) -> Floats32:
        """The action nearest to a plan: one beyond the ranges is clipped, with a notice if that matters."""
        if not isinstance(plan, Plan):
            raise InputError(f"encode() takes a Plan, not {type(plan).__name__}.")
        if limits := self._limits_passed(plan):
            notify(
                [
                    f"The plan does not fit this scenario's action box, so encode() clipped it to {limits}. step() "
                    "scores the clipped plan, while the leaderboard scores a planner's own."
                ]
            )
        return self.encode_rows(np.array(plan.row))

    def _limits_passed(self, plan: Plan) -> str:
        """The limits that the plan exceeds, as text. The radius never counts, since a wider one just means the RoI."""
        limits = [
            f"{name} = {limit:.6g}"
            for name, value, low, high in zip(PLAN_FIELDS, plan.row, self.lowest.row, self.highest.row, strict=True)
            if name != "subregion_radius_m" and abs(value - (limit := min(max(value, low), high))) > 1e-6 * high
        ]
        return ", ".join(limits)

    def encode_rows(self, plans: Floats) -> Floats32:
        low, high = self.bounds
        return np.clip(2 * (plans - low) / (high - low) - 1, -1, 1).astype(np.float32)
