"""Provisioning-v1's action and score in torch, made continuous in the action.

Each function is the copy of one in `tasks/provisioning/v1/actions.py` or `network/delivery.py`, and tests check that
they agree. Counts are not rounded: a fraction is charged as it is, and serves as the mixture of its two whole
neighbours. So whole-number plans score as in the real env, up to the interpolation of `ServiceCurves`.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from isac_gym.network import formulas, service
from isac_gym.network.delivery import DELIVERY_COLUMNS, total_cost
from isac_gym.network.parameters import Coefficients
from isac_gym.network.service import Objective
from isac_gym.network.service_curves import CAPS, RADII, ROWS, WHOLE
from isac_gym.tasks.extra_costs import PlanArrays
from isac_gym.tasks.provisioning.v1 import actions as real
from isac_gym.tasks.provisioning.v1.actions import RADIUS, SLOTS, SUBCARRIERS

_TINY = 1e-12  # keeps roots and quotients, and their gradients, finite at 0
_PAID_OVER = real.UNUSED_UP_TO / 4
"""The share of an AP band over which its rent is phased in, just before `usable_capacity` opens it."""


class Constants(NamedTuple):
    """A scenario's constants, as tensors with an entry for each env."""

    net: Any
    objective: Any
    setup_windows: Tensor

    @classmethod
    def of(cls, rows: Tensor) -> "Constants":
        """The constants in rows of `WorldTables.constants`."""
        *net, reference, weight, setup_windows = rows.unbind(-1)
        return cls(Coefficients._make(net), Objective._make((reference, weight)), setup_windows)


def multiples(actions: Tensor) -> Tensor:
    """The multiple m(a) that each entry a of an action stands for."""
    actions = actions.clamp(-1, 1)
    return ((1 + actions) / (1 - actions + real.TOP_OFFSET * actions)).clamp(min=_TINY**2).sqrt()


def units_of(net: Any, needs: Tensor) -> Tensor:
    """The X_c, X_I, X_A and F that a multiple of 1 stands for, as real numbers. X_A and F give the same capacity."""
    subcarriers, bands, capacity = needs[..., SUBCARRIERS:].unbind(-1)
    return torch.stack([subcarriers, bands, *formulas.ap_resources(net, capacity)], dim=-1)  # type: ignore[arg-type, list-item]


def amounts(units: Tensor, held: Tensor, actions: Tensor, smoothing: float) -> Tensor:
    """The (X_c, X_I, X_A, F) that the actions buy or keep. `units` and `held` are in the same order."""
    entries, keep = actions[:, SUBCARRIERS:].split([3, 1], dim=1)
    keep, least = keep.clamp(-1, 1), multiples(entries)
    slack = real.USUAL_SLACK * (1 + keep) / (1 - keep + real.SLACK_OFFSET)
    counts, ap_bands = (torch.stack([least, least + slack]) * units[:, :3]).split([2, 1], dim=2)
    whole, step = ap_bands.detach().floor(), units[:, 2:3].clamp(max=1)
    remainder = ap_bands - whole
    beyond = remainder - real.UNUSED_UP_TO * step
    used = (real.OPENING_SLOPE * beyond).relu().minimum(remainder)
    opened = (beyond / (_PAID_OVER * step) + 1).clamp(0, 1)
    if smoothing:
        used, opened = torch.lerp(used, remainder, smoothing), torch.lerp(opened, remainder, smoothing)
    lower, upper = torch.cat([counts, whole + opened, (whole + used) * (units[:, 3:] / units[:, 2:3])], dim=2)
    return torch.where(held < lower, lower, torch.where(held > upper, upper, held))


def rent(net: Any, plan: Tensor) -> Tensor:
    """The part of the consumption Z that is due to these amounts (X_c, X_I, X_A, F), without the search beams."""
    return formulas.consumption(net._replace(search_beams=0.0), (0.0, 1.0, *plan.unbind(-1)))  # type: ignore[arg-type, return-value]


class Scored(NamedTuple):
    """What a batch of actions earns. `scores` has the keys `DELIVERY_COLUMNS`.

    Attributes:
        reaches: the subregion's radius over the RoI's, for the whole numbers of device bands on either side of X_I.
    """

    scores: dict[str, Tensor]
    amounts: Tensor
    sensing_share: Tensor
    reaches: Tensor

    def plans(self, net: Any) -> PlanArrays:
        """The plans, with fractions for their counts."""
        _, weights = _neighbours(self.amounts[:, 1])
        radius_m = (weights * self.reaches).sum(0) * net.roi_radius_m
        return PlanArrays(radius_m, 1 - self.sensing_share, *self.amounts.unbind(-1))


def scored(
    constants: Constants, curves: Any, rows: Tensor, needs: Tensor, held: Tensor, plan: Tensor, actions: Tensor
) -> Scored:
    """Score the actions in the windows `rows` of `curves`. `plan` holds the actions' `amounts`."""
    net, (radius_multiple, slots_multiple) = constants.net, multiples(actions[:, [RADIUS, SLOTS]]).unbind(-1)
    odds = slots_multiple * needs[:, SLOTS] * (actions[:, SLOTS] > -1)
    sensing_share = odds / (1 + odds)  # 1 − ρ_c
    comm = _comm(net, curves, rows, plan[:, 0], sensing_share)
    sensing, reaches = _sensing(net, curves, rows, needs[:, 0], plan, sensing_share, radius_multiple)
    satisfaction: Any = (comm + sensing) / 2
    consumption = formulas.consumption(net, (0.0, 1.0, *plan.unbind(-1)))  # type: ignore[arg-type]
    setup = rent(net, (plan - held).relu())
    spent = total_cost(consumption, setup, constants.setup_windows)  # type: ignore[arg-type]
    reward = service.reward(constants.objective, spent, satisfaction)
    columns: Any = reward, satisfaction, comm, sensing, consumption, 1 - satisfaction, setup
    return Scored(dict(zip(DELIVERY_COLUMNS, columns, strict=True)), plan, sensing_share, reaches)


def _neighbours(count: Tensor) -> tuple[Tensor, Tensor]:
    """The whole numbers on either side of each count, shape (2, envs), and their weights in the mixture."""
    below = count.detach().floor()
    return torch.stack([below, below + 1]), torch.stack([below + 1 - count, count - below])


def _comm(net: Any, curves: Any, rows: Tensor, subcarriers: Tensor, sensing_share: Tensor) -> Tensor:
    (devices, cells), (whole, weights) = curves.cells.index_select(0, rows).unbind(1), _neighbours(subcarriers)
    active = -torch.expm1(devices * sensing_share.clamp(min=_TINY).log()[:, None])
    carried = whole * (net.bits_per_subcarrier / net.required_bits_per_slot)
    served = (cells * torch.minimum(devices, carried[..., None] * active)).sum(-1)
    return (weights * served).sum(0) + (curves.counts[rows, 1] == 0)


def _sensing(
    net: Any, curves: Any, rows: Tensor, median: Tensor, plan: Tensor, sensing_share: Tensor, radius_multiple: Tensor
) -> tuple[Tensor, Tensor]:
    """The sensing satisfaction, and `Scored.reaches`. `median` is the forecast's density, which sets the radius."""
    (bands, weights), (density, _, targets) = _neighbours(plan[:, 1]), curves.counts[rows].unbind(-1)
    cap = torch.minimum(sensing_share / net.tracking_rate, net.device_cpu_targets)
    # Radii are in RoI radii. The safe one's fourth power is X_I over the bands that make the whole RoI safe.
    for_whole_roi = formulas.bands_needed(net, net.roi_radius_m, torch.stack([median, density]), 0.0) * sensing_share  # type: ignore[arg-type]
    planned, safe = bands / for_whole_roi.clamp(min=_TINY**0.5)[:, None]
    subregion = (radius_multiple * planned.clamp(max=real.WIDEST_SAFE_RADIUS**4)).clamp(max=1)
    assigned = subregion * (cap > 0)
    radii = torch.stack([torch.minimum(assigned, safe), assigned]).clamp(min=_TINY) ** 0.25
    below, part = _below_and_part(radii * (RADII - 1), RADII)
    inner, outer = _taken(curves.rows, RADII * rows + below, (0, 1)).to(part)
    reached = torch.lerp(inner, outer, part)
    capacity = plan[:, 3] / net.cpu_hz_per_target
    served = _served(curves, rows, reached, torch.stack([cap, capacity])[:, None]).sum(0)
    return (weights * served).sum(0) + (targets == 0), subregion.clamp(min=_TINY**2) ** 0.25


def _below_and_part(place: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The index below a fractional one, and the fraction."""
    below = place.detach().floor().clamp(0, size - 2)
    return below.long(), place - below


def _taken(table: Tensor, places: Tensor, offsets: tuple[int, ...]) -> Tensor:
    """The flattened table at each offset from the places. The offsets are the first axis."""
    flat = (places.flatten() + torch.tensor(offsets)[:, None]).flatten()
    return table.view(-1).index_select(0, flat).view(len(offsets), *places.shape)


def _served(curves: Any, windows: Tensor, row: Tensor, cap: Tensor) -> Tensor:
    """The share of targets that devices and that APs track, which are the first axis of `row` and `cap`."""
    below, part = _below_and_part(row, ROWS)
    below = below + ROWS * (2 * windows + torch.arange(2)[:, None, None])
    spans = _taken(curves.spans, 2 * below, (0, 1, 2, 3)).to(part)
    first, spacing = torch.lerp(spans[:2], spans[2:], part)
    left, across = _below_and_part(((cap - first) / spacing).clamp(0, CAPS - 1), CAPS)
    corners = _taken(curves.served, CAPS * below + left, (0, CAPS, 1, CAPS + 1)).to(part)
    near, far = torch.lerp(corners[:2], corners[2:], across)
    all_at_cap = torch.where(cap < first, cap / first.clamp(min=_TINY**0.5), 1.0)
    return torch.lerp(near, far, part) * all_at_cap / WHOLE
