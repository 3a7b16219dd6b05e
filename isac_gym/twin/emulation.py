"""Network emulation, Section V-B: how closely a plan would have fitted a window already seen."""

from typing import NamedTuple

from isac_gym.network import formulas, service
from isac_gym.network.census import Census
from isac_gym.network.parameters import Coefficients
from isac_gym.network.plan import Plan, PlanRow
from isac_gym.support.compiled import kernel


class Emulation(NamedTuple):
    """A plan's relative gaps between capacity and demand in one window.

    Too much capacity counts like too little. A gap is 0 where there is no demand.
    """

    comm_gap: float
    sensing_gap: float

    @property
    def gap(self) -> float:
        """Δ = (Δ_c + Δ_s)/2."""
        return (self.comm_gap + self.sensing_gap) / 2


@kernel
def sensing_capacity(net: Coefficients, plan: PlanRow, census: Census) -> float:
    """The targets per cell that the AP could track, by (7b), plus those that its devices do."""
    _, tracked = service.on_device(
        net, plan, census.device_density_per_m2, census.targets_per_device, census.distances_m
    )
    return formulas.ap_capacity(net, plan[4], plan[5]) + census.devices_per_cell * tracked


def emulate(net: Coefficients, plan: Plan, census: Census) -> Emulation:
    """A plan's gaps in a window: Δ_c = |R̄ − R̂|/R̂ with R̄ from (9), and Δ_s = |demand − capacity|/demand."""
    devices = formulas.devices_per_occupied_cell(net, census.device_density_per_m2)
    rate = formulas.rate(net, plan.comm_subcarriers, devices, plan.comm_probability)
    demand = census.devices_per_cell * census.targets_per_device
    return Emulation(
        abs(rate / net.required_bits_per_slot - 1) if census.device_sightings else 0.0,
        abs(sensing_capacity(net, plan.row, census) / demand - 1) if demand else 0.0,
    )
