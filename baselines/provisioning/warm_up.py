"""Compiles the oracle's and the planners' kernels by calling each on a tiny input, in the order that a run does."""

import numpy as np

from isac_gym.baselines.closed_form import closed_form_plan
from isac_gym.baselines.provisioning.expected_demand import ExpectedDemand, SpatialSpread
from isac_gym.baselines.provisioning.service_tables import candidate_amounts, net_service, service_table
from isac_gym.network.delivery import deliver_in_turn
from isac_gym.network.parameters import Network
from isac_gym.network.service import Objective
from isac_gym.network.tallies import Sighting, take_tallies
from isac_gym.tasks.provisioning.oracle import best_sequence
from isac_gym.twin.models import JointModel


def compile_kernels() -> None:
    network, objective, ones, first = Network(), Objective(1.0, 1.0), np.ones(2), np.zeros(1, np.int64)
    net, held = network.coefficients, closed_form_plan(network, JointModel(1e-5, 1, 1))
    tallies = take_tallies(network, [Sighting(1, first, first, np.ones(1, np.float32))])
    deliver_in_turn(net, objective, 1.0, tallies, held.row, best_sequence(net, objective, 1.0, tallies, held))
    window = (net, SpatialSpread(ones, ones, ones, 1.0), ExpectedDemand(1e-5 * ones, ones, ones, ones))
    amounts = candidate_amounts(*window, 1)
    service_table(*window, amounts, 1.0, 4)
    net_service(*window[:2], ExpectedDemand(1e-5 * ones[None], ones, ones, ones), amounts, 1.0, 4)
