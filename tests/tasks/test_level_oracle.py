"""The oracle at a service level, its lower bound, and the splicing behind it."""

import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from isac_gym import InputError, Network, Plan
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.rules import Rules
from isac_gym.network.delivery import deliver_in_turn, setup_cost
from isac_gym.network.service import Objective, plan_by_aps, reference_consumption
from isac_gym.network.tallies import Tallies, take_tallies
from isac_gym.tasks import Planning, find_task
from isac_gym.tasks.level_oracle import oracle_at_level
from isac_gym.tasks.provisioning.episode import ProvisioningEpisode
from isac_gym.tasks.splicing import ScoredPlans, cheapest_splice
from isac_gym.world.base import WorldId

tiny_window = runpy.run_path(str(Path(__file__).with_name("tiny_windows.py")))["tiny_window"]
TASK = find_task("provisioning")


def episode_at(task, scenario, level):
    builder = EpisodeBuilder(scenario, "linear", satisfaction=level)
    return task.prepare_episodes(builder, [builder.episode(WorldId("evaluation", 0))])[0]


def means(task, episode, plans):
    scores = task.score(episode, plans)
    return task.total_costs(episode.rules, scores).mean(), scores["satisfaction"].mean()


def tiny_episode(seed, level):
    """Two windows of two snapshots, with a few devices and targets."""
    rng = np.random.default_rng(seed)
    network = Network(bits_per_subcarrier=400, subcarrier_hz=2e5, tracking_rate=0.3, cpu_price=6e-3).as_site(2e4)
    windows = [tiny_window(rng, fewest=1) for _ in range(2)]
    load = (1.3 / network.area_m2, 1.7)
    objective = Objective(reference_consumption(network, *load), 10.0)
    rules = Rules(network, objective, None, None, TASK.name, rng.choice([0.0, 2.0]), satisfaction=level)
    held = plan_by_aps(network, *load)
    rules = rules._replace(observations=SimpleNamespace(mean_load=load))
    return ProvisioningEpisode(
        rules, None, [None] * 2, 0, (), None, None, take_tallies(network, windows), held
    ), windows


def brute_force(episode, windows):
    """The least cost of any pair of (X_c, X_I, X_A, F) on a grid, each with its best ρ_c and D_max, at the level."""
    rules, net, held = episode.rules, episode.rules.network.coefficients, episode.first_holding
    cpus = np.unique([*np.arange(7.0), 1 / net.tracking_rate]) * 1e8
    sensing_states = list(itertools.product(range(3), range(3), cpus))
    slots = np.union1d(np.linspace(0.1, 1, 19), 1 - net.tracking_rate * np.arange(4))
    states = np.array([(0, 1, c, *state) for c in range(11) for state in sensing_states], dtype=float)

    def service(window, plans, column):
        repeated = episode.tallies.stretch(window, window + 1)
        while len(repeated.table) < len(plans):
            repeated = Tallies.joined([repeated, repeated])
        plans = np.array(plans, dtype=float)
        return deliver_in_turn(net, rules.objective, 0.0, repeated.stretch(0, len(plans)), held.row, plans)[:, column]

    best = []
    for window, seen in enumerate(windows):
        comm = service(window, [(0, r, c, 0, 0, 0) for c in range(11) for r in slots], 2).reshape(11, 1, -1)
        plans = [(d, r, 0, *state) for state in sensing_states for r in slots for d in (0.0, *seen.distances_m)]
        sensing = service(window, plans, 3).reshape(len(sensing_states), len(slots), -1).max(axis=2)
        best.append((comm + sensing).max(axis=2).ravel() / 2)
    rents = service(0, states, 4)
    setups = setup_cost(net, held.row, states.T)[:, None] + setup_cost(net, states.T[:, :, None], states.T[:, None])
    costs = (rents[:, None] + rents + rules.setup_windows * setups) / 2
    return costs[(best[0][:, None] + best[1]) / 2 > rules.satisfaction + 1e-9].min()


@pytest.mark.slow
def test_it_and_its_bound_hold_beside_brute_force():
    """With a few targets, the best plans may be best at no weight. The search can miss those, but its gap says so."""
    ratios = []
    for seed, level in itertools.product(range(6), (0.6, 0.8, 0.9, 0.97)):
        episode, windows = tiny_episode(seed, level)
        solution, least = oracle_at_level(TASK, episode), brute_force(episode, windows)
        cost, satisfaction = means(TASK, episode, solution.plans)
        assert satisfaction >= level and cost * (1 - solution.gap) <= least + 1e-9
        ratios.append(cost / least)
    assert max(ratios) < 1.05 and np.quantile(ratios, 0.9) <= 1 + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_a_splice_is_the_cheapest_of_all(seed):
    rng, windows, network = np.random.default_rng(seed), 7, Network()
    rules, held = Rules(network, Objective(30.0, 10.0), None, None, setup_windows=2.0), Plan(0, 1, 100, 2, 2, 1e9)
    plans = np.rint(rng.uniform(0, 1, (3, windows, 6)) * [0, 0, 300, 5, 5, 1e10])
    rents, gains = rng.uniform(20, 40, (3, windows)), rng.uniform(0.8, 1, (3, windows))

    def figures(choice):
        own = (np.array(choice), np.arange(windows))
        setups = setup_cost(network.coefficients, np.vstack([held.row, plans[own][:-1]]).T, plans[own].T)
        return (rents[own] + 2 * setups).mean(), gains[own].mean()

    level = np.quantile(gains, 0.6)
    cheapest = min(
        (each for each in itertools.product(range(3), repeat=windows) if figures(each)[1] >= level), key=figures
    )
    sequences = [ScoredPlans(*each) for each in zip(plans, rents, rents, gains, strict=True)]
    assert np.array_equal(cheapest_splice(rules, held, sequences, level, 100.0), plans[cheapest, np.arange(windows)])
    assert cheapest_splice(rules, held, sequences, 0.9999, 100.0) is None


@pytest.mark.slow
@pytest.mark.parametrize("task", ["planning", "provisioning"])
@pytest.mark.parametrize("level", [0.3, 0.95, 0.99, 0.9999])
def test_it_ends_on_the_level_near_its_bound_and_no_weight_is_cheaper(small, task, level):
    task = find_task(task)
    episode = episode_at(task, small, level)
    solution = oracle_at_level(task, episode)
    cost, satisfaction = means(task, episode, solution.plans)
    assert level <= satisfaction < level + 0.05 * (1 - level) + 1e-4
    assert 0 <= solution.gap < (0.01 if level > 0.9 else 0.02)  # at 0.3, one window's service is a large step
    for weight in (0.5, 2, 4.5, 6, 15, 1000):
        other_cost, reached = means(task, episode, task.oracle_plans(episode.at_weight(weight)))
        assert reached < level or cost <= other_cost * 1.003


def test_a_level_out_of_the_oracles_reach_is_refused_by_name(small):
    class WithoutAps(Planning):
        def oracle_plans(self, episode):
            return super().oracle_plans(episode) * [1, 1, 1, 0, 0, 1]

    with pytest.raises(InputError, match=r"reach satisfaction=0\.9\. The oracle reaches 0\.5"):
        oracle_at_level(WithoutAps(), episode_at(find_task("planning"), small, 0.9))
