"""No plan beats the oracle."""

import numpy as np
import pytest

from isac_gym import Network
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network.census import Censuses, take_census
from isac_gym.network.service import Objective, reference_consumption, score_plan, score_plans
from isac_gym.tasks.planning.oracle import oracle_plan
from isac_gym.world.base import WorldId


def best_by_search(network, objective, census, starts, rng):
    """Evolution from the oracle's own plan, and from nothing in particular."""
    size = 400
    copies = Censuses.of([census] * size)
    best = -np.inf
    for plan in starts:
        plan, value = np.array(plan, float), -np.inf
        scale = np.array([network.roi_radius_m, 0.3, 10 + plan[2] / 3, 6, 3, 1e8 + plan[5]])
        for _ in range(40):
            steps = rng.normal(size=(size, 6)) * scale * 10 ** rng.uniform(-3, 0, (size, 6))
            plans = np.maximum(plan + steps * (rng.random((size, 6)) < 0.7), 0)
            plans[:, 1] = np.clip(plans[:, 1], 1e-6, 1)
            plans[:, 2:5] = plans[:, 2:5].round()
            rewards = score_plans(network, objective, plans, copies)[:, 0]
            if rewards.max() > value:
                plan, value = plans[rewards.argmax()], rewards.max()
        best = max(best, value)
    return best


def check(network, objective, census, rng):
    plan = oracle_plan(network, objective, census)
    starts = [plan.row, (5, 0.8, plan.comm_subcarriers + 5, 4, 2, 3e9), (0, 1, 0, 0, 0, 0)]
    found = best_by_search(network, objective, census, starts, rng)
    assert found <= score_plan(network, objective, plan, census)["reward"] + 1e-3


@pytest.mark.parametrize("weight", [0.5, 1.5, 10, 100])
def test_on_the_papers_windows(small, weight):
    builder = EpisodeBuilder(small)
    censuses = builder.world.realise(WorldId("training", 0)).censuses
    objective = builder.rules.objective._replace(shortfall_weight=float(weight))
    for window in (0, 4, 45, 50):
        check(builder.rules.network, objective, censuses[window], np.random.default_rng(window))


@pytest.mark.parametrize("seed", range(40))
def test_on_odd_networks_and_sparse_windows(seed):
    rng = np.random.default_rng(seed)
    network = Network(
        cells=int(rng.integers(1, 5)),
        cell_side_m=10 ** rng.uniform(1.3, 3),
        tracking_rate=10 ** rng.uniform(-2, 0),
        bits_per_subcarrier=10 ** rng.uniform(1, 3),
        subcarrier_hz=10 ** rng.uniform(3.5, 6),
        device_cpu_hz=10 ** rng.uniform(8, 10),
        cpu_price=10 ** rng.uniform(-4, -2),
    )
    sightings = int(rng.integers(6, 60))
    distances = 10 * rng.random(int(rng.integers(0, 200))) ** rng.uniform(0.3, 3)
    census = take_census(network, 6, sightings, int(rng.integers(1, 7)), distances.round(seed % 3).astype(np.float32))
    reference = reference_consumption(network, census.device_density_per_m2, census.targets_per_device)
    check(network, Objective(reference, 10 ** rng.uniform(0, 1.7)), census, rng)


def test_an_empty_window_is_satisfied_by_nothing():
    census = take_census(Network(), 5, 0, 0, np.zeros(0, np.float32))
    plan = oracle_plan(Network(), Objective(30.0, 10.0), census)
    assert plan.row == (0, 1, 0, 0, 0, 0)
    assert score_plan(Network(), Objective(30.0, 10.0), plan, census)["satisfaction"] == 1
