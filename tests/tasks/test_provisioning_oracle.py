"""The oracle over whole episodes, and the best fixed plan."""

import itertools
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from isac_gym import Network, Plan, make_policy
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network import formulas
from isac_gym.network.delivery import deliver_in_turn
from isac_gym.network.service import Objective, plan_by_aps, reference_consumption
from isac_gym.network.tallies import Sighting, Tallies, take_tallies
from isac_gym.tasks import find_task
from isac_gym.tasks.provisioning.oracle import best_sequence
from isac_gym.world.base import WorldId

tiny_window = runpy.run_path(str(Path(__file__).with_name("tiny_windows.py")))["tiny_window"]
TASK, TOLERANCE = find_task("provisioning"), 0.005
GROWING = Path(__file__).with_name("growing_crowd.toml")


def tiny_case(seed):
    rng = np.random.default_rng(seed)
    network = Network(
        bits_per_subcarrier=400,
        subcarrier_hz=rng.choice([3e4, 2e5]),
        tracking_rate=rng.choice([0.15, 0.3]),
        cpu_price=rng.choice([1e-3, 6e-3]),
        sensing_band_hz=rng.choice([2e5, 1e6]),
    ).as_site(rng.choice([2e4, 2e5]))
    windows = [tiny_window(rng, fewest=0) for _ in range(4)]
    load = (1.3 / network.area_m2, 1.7)
    objective = Objective(reference_consumption(network, *load), rng.choice([3.0, 10.0]))
    return network, objective, rng.choice([0.0, 0.7, 2.0, 5.0]), windows, plan_by_aps(network, *load)


def exhaustive(network, objective, kappa, windows, held):
    """Every sequence of (X_c, X_I, X_A, F) on a grid, each with its best ρ_c and D_max. X_A and F vary freely."""
    net, tallies = network.coefficients, take_tallies(network, windows)
    cpu = np.unique([*np.arange(7.0), 1 / net.tracking_rate, held.edge_cpu_hz / 1e8]) * 1e8
    sensing_states = np.array(list(itertools.product(range(4), range(3), cpu)))
    subcarriers, slots = np.arange(13.0), np.union1d(np.linspace(0.04, 1, 25), 1 - net.tracking_rate * np.arange(4))
    states = np.column_stack([np.repeat(subcarriers, len(sensing_states)), np.tile(sensing_states, (13, 1))])
    prices = np.array([net.subcarrier_cost, net.device_band_cost, net.ap_band_cost, net.cpu_cost_per_hz])

    def service(window, plans, column):
        repeated = Tallies.joined([tallies.stretch(window, window + 1)])
        for _ in range(int(np.ceil(np.log2(len(plans))))):
            repeated = Tallies.joined([repeated, repeated])
        plans = np.array(plans, dtype=float)
        return deliver_in_turn(net, objective, 0.0, repeated.stretch(0, len(plans)), held.row, plans)[:, column]

    charges = sum(np.maximum(states[:, k] - states[:, k, None], 0) * prices[k] for k in range(4)) * kappa
    best = -kappa * np.maximum(states - held.row[2:], 0) @ prices
    for window, seen in enumerate(windows):
        radii = [0.0, *seen.distances_m]
        comm = service(window, [(0, r, c, 0, 0, 0) for c in subcarriers for r in slots], 2).reshape(13, 1, -1)
        plans = [(d, r, 0, *state) for state in sensing_states for r in slots for d in radii]
        sensing = service(window, plans, 3).reshape(len(sensing_states), len(slots), -1).max(axis=2)
        shortfall = objective.shortfall_weight * (1 - (comm + sensing).max(axis=2).ravel() / 2)
        best = (best[:, None] - charges).max(axis=0) if window else best
        best = (
            best - states @ prices - net.ap_band_cost * net.search_beams - shortfall * objective.reference_consumption
        )
    return best.max() / (len(windows) * objective.reference_consumption)


@pytest.mark.parametrize("seed", range(16))
def test_matches_exhaustive_search_on_tiny_cases(seed):
    network, objective, kappa, windows, held = case = tiny_case(seed)
    constants = (network.coefficients, objective, kappa, take_tallies(network, windows))
    ours = deliver_in_turn(*constants, held.row, best_sequence(*constants, held))[:, 0].mean()
    assert ours >= exhaustive(*case) - TOLERANCE / 2


@pytest.fixture(params=["small", "quiet nights", "log"])
def scenario(request, small):
    quiet = small.replace(world={"device_density_per_km2": 1, "swing": 1.5}, reward={"setup_windows": 3})
    return {"small": small, "quiet nights": quiet, "log": GROWING}[request.param]


def staged(scenario):
    builder = EpisodeBuilder(scenario, "linear")
    return TASK.prepare_episodes(builder, [builder.episode(WorldId("evaluation", 0))])[0]


def local_search(episode, plans, tries, whole_episode=False):
    """Nudges some fields over a run of windows, and keeps what helps."""
    rng, net = np.random.default_rng(0), episode.rules.network.coefficients
    best = start = TASK.score(episode, plans)["reward"].mean()
    for _ in range(tries):
        first, other = rng.integers(len(plans)), plans.copy()
        run = other if whole_episode else other[first : first + rng.geometric(0.3)]
        nudge = rng.normal(size=6) * (rng.random(6) < 0.4) * rng.choice([0.01, 0.05, 0.2])
        run += nudge * (run + np.array([1, 0, 8, 8, 8, 1e8]))
        run[:, 2:5] = run[:, 2:5].round()
        np.clip(run, [0, formulas.MIN_COMM_PROBABILITY, 0, 0, 0, 0], [net.roi_radius_m, 1, *[np.inf] * 4], out=run)
        if (reward := TASK.score(episode, other)["reward"].mean()) > best:
            best, plans = reward, other
    return best - start


@pytest.mark.slow
def test_no_local_search_beats_it(scenario):
    episode = staged(scenario)
    assert local_search(episode, TASK.oracle_plans(episode), 15_000) < TOLERANCE / 2


@pytest.mark.slow
def test_no_local_search_beats_the_best_fixed_plan(scenario):
    episode = staged(scenario)
    plan = make_policy("best-static").plan(TASK.briefing(episode, 0, episode.first_holding), episode.preview(0))
    assert local_search(episode, np.tile(plan.row, (episode.windows, 1)), 3000, whole_episode=True) < TOLERANCE


@pytest.mark.filterwarnings("error::isac_gym.DataNotice:isac_gym.envs")
def test_it_loses_next_to_nothing_through_encode_and_step(scenario):
    env, oracle, episode = (
        gym.make(TASK.env_id, scenario=scenario, forecaster="linear").unwrapped,
        make_policy("oracle"),
        staged(scenario),
    )
    env.reset(seed=0)
    rewards = [env.step(env.encode(oracle.plan(env.briefing, env.preview())))[1] for _ in range(episode.windows)]
    assert rewards == pytest.approx(TASK.score(episode, TASK.oracle_plans(episode))["reward"], abs=1e-4)


def test_it_holds_through_a_lull_shorter_than_kappa_and_releases_in_a_longer_one():
    network = Network(device_cpu_hz=0).as_site(1e4)
    busy = Sighting(1, np.zeros(2, int), np.repeat([0, 1], 5), np.full(10, 5, np.float32))
    idle = Sighting(1, *np.zeros((2, 0), int), np.zeros(0, np.float32))
    tallies = take_tallies(network, [busy, idle, idle, busy, idle, idle, idle, busy])
    plans = best_sequence(network.coefficients, Objective(5.0, 10.0), 2.5, tallies, Plan(0, 1, 0, 0, 0, 0))
    assert (plans[:, 5] / 1e8).tolist() == [10, 10, 10, 10, 0, 0, 0, 10]
