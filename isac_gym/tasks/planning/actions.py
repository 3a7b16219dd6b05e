"""Planning's action box: the plans at −1 and +1, between which an action is linear."""

import numpy as np

from isac_gym.episodes.actions import ActionRanges
from isac_gym.network import formulas
from isac_gym.network.parameters import Network
from isac_gym.network.plan import Plan
from isac_gym.world.base import Load

_LEAST_COMM_PROBABILITY = 0.01


def ranges_for_peak(network: Network, peak: Load) -> ActionRanges:
    """The action's ranges for a peak load.

    They are wide enough to serve the peak by APs alone, or by devices as far as that could ever pay.
    """
    net = network.coefficients
    by_aps = formulas.whole_units(formulas.covering_plan(net, *peak, 0.0, 0.0))
    most = formulas.most_on_device(net, peak.targets_per_device)
    comm_probability = min(max(formulas.comm_probability_for(net, most), _LEAST_COMM_PROBABILITY), 0.9)
    devices = formulas.devices_per_occupied_cell(net, peak.device_density_per_m2)
    subcarriers = formulas.round_up(formulas.subcarriers_needed(net, devices, max(comm_probability, 0.25)))
    whole_roi = formulas.bands_needed(net, net.roi_radius_m, peak.device_density_per_m2, comm_probability)
    dearer_than_aps = (net.ap_band_cost * by_aps[4] + net.cpu_cost_per_hz * by_aps[5]) / net.device_band_cost
    bands = np.ceil(max(1.0, min(whole_roi, dearer_than_aps / 2)))
    return ActionRanges(
        Plan(0.0, comm_probability, 0, 0, 0, 0.0),
        Plan.from_row((net.roi_radius_m, 1.0, subcarriers, bands, by_aps[4], by_aps[5])),
    )
