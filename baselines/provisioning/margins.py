"""The paper's closed form as a careful engineer would deploy it: with safety margins, and then with hysteresis."""

import math
from dataclasses import dataclass

from isac_gym.baselines.closed_form import closed_form_plan
from isac_gym.baselines.dt import DigitalTwinPlanner
from isac_gym.baselines.provisioning.candidates import service_value
from isac_gym.baselines.provisioning.expected_demand import with_holding
from isac_gym.baselines.steering import steered
from isac_gym.episodes.briefing import Briefing
from isac_gym.network import formulas
from isac_gym.network.delivery import setup_cost
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import NOTHING, Plan
from isac_gym.network.switching import plan_of
from isac_gym.tasks import find_task
from isac_gym.twin.models import SpatialModel, radius_holding

_SHARE_SERVED = 0.9  # the share of a service's demand that a plan with margins is taken to serve
_PAYBACK_WINDOWS = 3  # set-up is spread over this many windows when it is weighed against a service's worth


@dataclass(frozen=True)
class MarginPlanner:
    """`dt`'s model and closed form, with each count raised by a multiple of its Poisson standard deviation.

    The defaults come from `benchmarks/tune_planners.py`, on training seeds.

    Attributes:
        on_device: the share of the closed form's n, the targets per device, that devices still track. It is under 1,
            since margins make tracking by devices dearer.
        slot_margin: a device has slots for n + this × √n targets.
        crowd_margin: an AP has subcarriers for N + this × √N devices.
        ap_margin: an AP can track its mean load plus this many standard deviations of it.
    """

    on_device: float = 0.84
    slot_margin: float = 2.39
    crowd_margin: float = 1.78
    ap_margin: float = 1.11

    @steered
    def plan(self, briefing: Briefing) -> Plan:
        model = DigitalTwinPlanner().spatial_model(briefing)
        most = _most_slots(briefing.network.coefficients, model)
        return self._completed(briefing, model, most, *self._amounts(briefing, model, most))

    def _amounts(self, briefing: Briefing, model: SpatialModel, most: float) -> tuple[float, float, float, float]:
        """The amounts with their margins: (a device's cap, X_c, X_I, the AP's capacity).

        `most` is the largest cap, from `_most_slots`.
        """
        net, density = briefing.network.coefficients, model.device_density_per_m2
        targets, devices = model.targets_within(net.roi_radius_m), formulas.devices_per_occupied_cell(net, density)
        usual = (1 - closed_form_plan(briefing.network, model).comm_probability) / net.tracking_rate
        on_device = min(self.on_device * usual, targets, self._fitting(most))
        cap = min(on_device + self.slot_margin * math.sqrt(on_device), most)
        comm_probability = formulas.comm_probability_for(net, cap)
        radius_m = min(radius_holding(model.profile, on_device), net.roi_radius_m)
        bands = max(formulas.round_up(formulas.bands_needed(net, radius_m, density, comm_probability)), cap > 0)
        left = max(targets - model.targets_within(self._radius(net, model, most, cap, bands)), 0.0)
        subcarriers = formulas.subcarriers_needed(
            net, devices + self.crowd_margin * math.sqrt(devices), comm_probability
        )
        capacity = devices * left + self.ap_margin * math.sqrt(devices * left * (1 + left))
        return cap, formulas.round_up(subcarriers), bands, capacity

    def _fitting(self, slots: float) -> float:
        """The most targets n for which these slots leave the margin."""
        return (math.sqrt(slots + self.slot_margin**2 / 4) - self.slot_margin / 2) ** 2

    def _radius(self, net: Coefficients, model: SpatialModel, most: float, cap: float, bands: float) -> float:
        """The radius D_max, which is the safe subregion, as in the paper.

        It is narrowed if devices would otherwise lose many of the targets in it for lack of slots.
        """
        density = model.device_density_per_m2
        safe_m = formulas.safe_subregion(net, bands, density, formulas.comm_probability_for(net, cap))
        return min(safe_m, radius_holding(model.profile, min(cap, self._fitting(most))))

    def _completed(self, briefing: Briefing, model: SpatialModel, most: float, cap: float, *amounts: float) -> Plan:
        """The plan for these amounts, without sensing or communication if that would cost more than its whole worth.

        If only the set-up is too dear, that service makes do with what is held.
        """
        net, (subcarriers, bands, capacity) = briefing.network.coefficients, amounts
        kappa, worth = briefing.rules.setup_windows / _PAYBACK_WINDOWS, _SHARE_SERVED * service_value(briefing.rules)
        held = find_task(briefing.rules.task).holding_in(briefing) or NOTHING

        def too_dear(*part: float, setup_windows: float = kappa) -> bool:
            plan = plan_of(net, 0.0, 0.0, *part)
            return setup_cost(net, NOTHING.row, plan) + setup_windows * setup_cost(net, held.row, plan) > worth

        if too_dear(0.0, bands, capacity):
            demand = model.device_density_per_m2 * net.cell_area_m2 * model.targets_within(net.roi_radius_m)
            kept = min(formulas.ap_capacity(net, held.ap_bands, held.edge_cpu_hz), demand)
            cap, bands, capacity = 0.0, 0.0, 0.0 if too_dear(0.0, 0.0, demand, setup_windows=0) else kept
        if too_dear(subcarriers, 0.0, 0.0):
            kept = min(subcarriers, held.comm_subcarriers)
            subcarriers = 0.0 if too_dear(subcarriers, 0.0, 0.0, setup_windows=0) else kept
        return Plan.from_row(
            plan_of(net, self._radius(net, model, most, cap, bands), cap, subcarriers, bands, capacity)
        )


def _most_slots(net: Coefficients, model: SpatialModel) -> float:
    """The largest cap that a device has the CPU for, and whose slots are worth their subcarriers."""
    devices = formulas.devices_per_occupied_cell(net, model.device_density_per_m2)
    paying = (1 - formulas.least_paying_comm_probability(net, devices)) / net.tracking_rate
    return formulas.most_on_device(net, paying)


@dataclass(frozen=True)
class LazyPlanner(MarginPlanner):
    """`dt-margin` with hysteresis: it acquires what is lacking at once, and releases only what is well beyond need.

    Its margins were tuned afresh together with the slack.

    Attributes:
        slack: each amount is kept until it passes (1 + `slack` × κ) times the need.
    """

    on_device: float = 0.8
    slot_margin: float = 2.52
    crowd_margin: float = 1.2
    ap_margin: float = 0.73
    slack: float = 0.12

    @steered
    def plan(self, briefing: Briefing) -> Plan:
        held, model = with_holding(briefing).holding, DigitalTwinPlanner().spatial_model(briefing)
        most = _most_slots(briefing.network.coefficients, model)
        cap, *needs = self._amounts(briefing, model, most)
        capacity = formulas.ap_capacity(briefing.network.coefficients, held.ap_bands, held.edge_cpu_hz)
        highest = [need * (1 + self.slack * briefing.rules.setup_windows) for need in needs]
        limits = (math.floor(highest[0]), math.floor(highest[1]), highest[2])
        kept = map(min, (held.comm_subcarriers, held.device_bands, capacity), limits)
        return self._completed(briefing, model, most, cap, *map(max, needs, kept))
