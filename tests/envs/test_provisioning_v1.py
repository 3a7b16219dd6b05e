"""Provisioning-v1 against its docstring, which is its specification, and against v0."""

import math
import pickle
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import isac_gym
from isac_gym import InputError, Plan, Scenario, agents
from isac_gym.baselines import closed_form_plan

ID = "isac_gym/Provisioning-v1"
KEEP = np.array([0, 0, -1, -1, -1, 1.0])
pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")


def opened(scenario, env_id=ID, seed=0, **options):
    env = gym.make(env_id, scenario=scenario, forecaster="linear", **options).unwrapped
    env.reset(seed=seed)
    return env


def actions(*shape):
    return np.random.default_rng(0).uniform(-0.6, 0.6, (*shape, 6)).astype(np.float32)


def hourly(weeks=6):
    hours = pd.date_range("2024-01-01", periods=168 * weeks, freq="h")
    day = 1.2 + np.sin(2 * np.pi * hours.hour.to_numpy() / 24)
    counts = {site: np.random.default_rng(size).poisson(size * day) for site, size in (("a", 30), ("b", 9), ("c", 90))}
    return pd.DataFrame({"time": hours} | counts).astype(dict.fromkeys("abc", float))


def history(table, **demand):
    split = {"train_until": "2024-02-04", "evaluate_between": ["2024-02-09", "2024-02-09"]}
    return Scenario(world={"windows": 24}, demand={"file": table, "value": "*", "sites": True} | split | demand)


@pytest.fixture(params=["synthetic", "sites", "sites of their own sizes"])
def scenario(request, small):
    if request.param == "synthetic":
        return small
    return history(hourly(), **({} if request.param == "sites" else {"devices_per_unit": 1}))


def test_both_checkers_pass_without_warnings(small):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, scenario=small, forecaster="linear").unwrapped)
        check_sb3_env(gym.make(ID, scenario=small, forecaster="linear", worlds=2))


def test_version_0_is_not_called_out_of_date_and_keeps_the_id_without_a_version(small):
    with warnings.catch_warnings(action="error"):
        gym.make("isac_gym/Provisioning-v0", scenario=small, forecaster="linear")
    with pytest.warns(UserWarning, match="latest versioned environment `isac_gym/Provisioning-v0`"):
        env = gym.make("isac_gym/Provisioning", scenario=small, forecaster="linear")
        envs = gym.make_vec("isac_gym/Provisioning", 2, scenario=small, forecaster="linear")
    assert env.unwrapped.task.env_id == envs.task.env_id == "isac_gym/Provisioning-v0"
    assert gym.make(ID, scenario=small, forecaster="linear").spec.version == 1


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_env_equals_single_envs(scenario, mode):
    options = {"scenario": scenario, "forecaster": "linear", "worlds": 3}
    ours = gym.make_vec(ID, 3, autoreset_mode=mode, **options)
    theirs = gym.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    np.testing.assert_equal(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    for action in actions(40, 3):
        (*got, info), (*expected, their_info) = ours.step(action), theirs.step(action)
        np.testing.assert_equal(got, expected)
        np.testing.assert_equal(list(info.get("final_obs", [])), list(their_info.get("final_obs", [])))


def test_it_scores_what_v0_does_and_a_briefing_gives_its_observation(scenario):
    env, old = opened(scenario), opened(scenario, "isac_gym/Provisioning-v0")
    for action in actions(24):
        plan = env.decode(action)
        observation, reward, _, truncated, info = env.step(action)
        _, old_reward, _, old_truncated, old_info = old.step(old.encode(plan))
        assert (reward, truncated, info) == (
            pytest.approx(old_reward, abs=2e-3),
            old_truncated,
            pytest.approx(old_info, abs=2e-3),
        )
        assert env.briefing.holding.row == pytest.approx(plan.row)
        assert observation in env.observation_space
        assert env.task.observe(env.briefing) == pytest.approx(observation, abs=1e-6)


def test_the_action_by_hand(small):
    env = opened(small)
    briefing, network = env.briefing, small.network
    density, c = (median[0] for median in briefing.ahead.median)
    n = density * network.cell_area_m2
    busy, slots = 1 + n + 2 * math.sqrt(n), min(c + math.sqrt(c), 20, 15)
    rho = 1 - 0.05 * slots
    subcarriers = 1000 / 60 * (busy + 1 / rho - 1)
    sir_factor = 0.5 * -math.log(0.95) / (100 * (math.pi / 6) ** 2)
    whole_roi = 10**4 * density * (1 - rho) / sir_factor
    bands = max(min(whole_roi / 16, (3 * 0.05 + 3e-9 * 1e8) * busy * c / 4), 1)
    capacity = busy * c * (1 - min(3 * math.sqrt(bands / whole_roi), slots / (c + math.sqrt(c)), 1) / 2)

    def multiple(entry):
        return math.sqrt((1 + entry) / (1 - entry + entry / 8192))

    plan = env.decode([0.3, 0.2, -0.1, 0.5, 0.05, -1])
    assert (1 - plan.comm_probability) / plan.comm_probability == pytest.approx(multiple(0.2) * (1 - rho) / rho)
    assert (plan.comm_subcarriers, plan.device_bands) == (
        round(multiple(-0.1) * subcarriers),
        round(multiple(0.5) * bands),
    )
    safe_m = (plan.device_bands * sir_factor / (density * (1 - plan.comm_probability))) ** 0.25
    assert plan.subregion_radius_m == pytest.approx(multiple(0.3) ** 0.25 * safe_m)
    for entry in np.linspace(-0.5, 0.5, 41):
        full, rest = divmod(multiple(entry) * capacity, 20)  # a band tracks 20 targets
        bought, plan = 20 * full + min(max(5 * (rest - 8), 0), rest), env.decode([0, 0, 0, 0, entry, -1])
        assert (plan.ap_bands, plan.edge_cpu_hz) == (math.ceil(bought / 20), pytest.approx(1e8 * bought))
    held = briefing.holding.comm_subcarriers
    assert env.decode([0, 0, -0.9, 0, 0, 0]).comm_subcarriers == round((multiple(-0.9) + 0.25) * subcarriers) < held
    assert env.decode([0, 0, -0.9, 0, 0, 0.9]).comm_subcarriers == held


def test_all_zeros_is_far_better_than_the_closed_form(scenario):
    def mean_reward(act):
        env = opened(scenario)
        return np.mean([env.step(act(env))[1] for _ in range(24)])

    by_formula = mean_reward(
        lambda env: env.encode(closed_form_plan(env.briefing.network, env.briefing.forecast.joint))
    )
    assert mean_reward(lambda _: np.zeros(6)) > 0.8 * by_formula


@pytest.mark.parametrize(
    "changes",
    [
        {"network": {"required_bits_per_slot": 1}},
        {"network": {"required_bits_per_slot": 1e-3, "bits_per_subcarrier": 1e6, "tracking_rate": 1e-6}},
        {"network": {"required_bits_per_slot": 5}, "world": {"device_density_per_km2": 0.3, "targets_per_device": 0.2}},
    ],
)
def test_all_zeros_buys_some_of_each_resource_however_little_is_needed(changes):
    scenario = Scenario(**changes).replace(world={"windows": 4, "history_windows": 24})
    env = opened(scenario, worlds=1)
    envs = gym.make_vec(ID, 1, scenario=scenario, forecaster="linear", worlds=1)
    envs.reset(seed=0)
    relaxed = agents.DifferentiableEnv(scenario, worlds=1, forecaster="linear")
    relaxed.reset(options={"window": 1})
    for _ in range(4):
        plan = env.decode(np.zeros(6))
        assert plan.comm_subcarriers == 1
        assert min(plan.device_bands, plan.ap_bands, plan.edge_cpu_hz) >= 1
        assert env.decode(env.encode(Plan(5, 0.5, 40, 1, 1, 1e8))).comm_subcarriers == 40
        _, reward, _, _, info = env.step(np.zeros(6))
        assert info["comm_satisfaction"] > 0.999
        assert envs.step(np.zeros((1, 6)))[1][0] == reward
        assert relaxed.step(torch.zeros(1, 6))[1].item() == pytest.approx(reward, abs=0.02)


def test_plannings_relative_action_buys_a_subcarrier_at_a_very_low_rate(small):
    slow = small.replace(network={"required_bits_per_slot": 1})
    env = agents.RelativeAction(opened(slow, "isac_gym/Planning-v0"))
    assert env.unwrapped.decode(env.action(np.zeros(6))).comm_subcarriers == 1
    assert env.step(np.zeros(6))[4]["comm_satisfaction"] == 1


def test_keeping_what_is_held_is_exact_and_free(small):
    env = opened(small)
    for action in actions(8):
        env.step(action)
        held = env.briefing.holding
        for keep in (lambda: KEEP, lambda held=held: env.encode(held)):
            assert (env.step(keep())[4]["setup"], env.briefing.holding.row[2:]) == (0, held.row[2:])


@pytest.fixture(scope="module")
def waiting(small):
    return opened(small)


@given(st.floats(2, 10), st.floats(0.05, 0.95), st.integers(0, 5000), st.integers(1, 200), st.floats(0.1, 2000))
def test_a_plan_comes_back_from_its_action(waiting, radius_m, probability, subcarriers, bands, capacity):
    plan = Plan(radius_m, probability, subcarriers, bands, math.ceil(capacity / 20), 1e8 * capacity)
    found = waiting.decode(waiting.encode(plan))
    assert found.row[1:4] + found.row[5:] == pytest.approx(plan.row[1:4] + plan.row[5:], rel=2e-3)
    assert found.ap_bands == plan.ap_bands or capacity % 20 < 0.1
    assert found.subregion_radius_m == pytest.approx(radius_m, abs=0.1) or radius_m > found.subregion_radius_m > 5


def test_a_plan_beyond_the_action_is_clipped_with_a_notice(waiting):
    with pytest.warns(isac_gym.DataNotice, match="comm_subcarriers"):
        assert waiting.encode(Plan(5, 0.5, 10**7, 1, 1, 1e9))[2] == 1


def test_the_observation_by_hand():
    table = hourly()
    env = opened(history(table))
    for action in actions(9):
        observation = env.step(action)[0]
    briefing, physical = env.briefing, env.to_physical(observation)
    devices = briefing.ahead.median.device_density_per_m2 * briefing.network.cell_area_m2 + 0.1
    targets = briefing.ahead.median.targets_per_device + 0.1
    own = briefing.load.own
    floor, usual = 0.04 * own[-168:].mean(), np.sqrt(own[-169::-168]).mean() ** 2
    expected = {
        "devices_ahead_5": devices[4] / devices[0],
        "targets_ahead_9_to_12": targets[8:].mean() / targets[0],
        "targets_high_8": (briefing.ahead.range_90.targets_per_device[7, 1] + 0.1) / targets[7],
        "targets_2_back": (briefing.recent[-2].targets_per_device + 0.1) / targets[0],
        "unevenness_of_devices_per_cell": briefing.unevenness.devices_per_cell[-8:].mean() + 0.1,
        "devices_per_cell": devices[0],
        "places_per_window": 150,
        "setup_windows_plus_1": 3,
        "day_sin": math.sin(2 * math.pi * 9 / 24),
        "own_residual": (own[-1] + floor) / (usual + floor),
        "others_load_known": 1,
    }
    assert {name: physical[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert observation[3] == pytest.approx(math.asinh(2 * math.log(devices[4] / devices[0])), rel=1e-5)
    need = env.decode([0, 0, 0, 0, 0, -1]).comm_subcarriers
    assert physical["held_comm_subcarriers"] == pytest.approx(briefing.holding.comm_subcarriers / need, rel=0.01)


def test_the_docstrings_indices_are_the_observations(waiting):
    firsts = {16: "devices_low_1", 32: "devices_1_back", 38: "cluster_size", 51: "devices_per_cell", 64: "day_sin"}
    firsts |= {74: "seasonal_guess_1", 105: "others_gap", 115: "own_load_known", 117: "held_comm_subcarriers"}
    assert {index: waiting.observation_names[index] for index in firsts} == firsts
    assert [index for index in firsts if f"| {index}" not in type(waiting).__doc__] == []


def test_what_cannot_be_known_is_0(small):
    def seen(scenario):
        return opened(scenario).step(np.zeros(6))[0]

    table = hourly()
    assert not seen(small)[64:117].any()
    assert not seen(Scenario(world={"windows": 24}, demand={"file": table.assign(time=table.index), "value": "a"}))[
        64:117
    ].any()
    alone = seen(history(table[["time", "a"]]))
    assert (alone[115], alone[116], alone[105:115].any(), alone[74:105].all()) == (1, 0, False, True)


def test_the_files_units_change_nothing():
    table = hourly()
    envs = [opened(history(table.assign(**{site: table[site] * unit for site in "abc"}))) for unit in (1, 2.0**-30)]
    for action in actions(5):
        np.testing.assert_allclose(*(env.step(action)[0] for env in envs), atol=1e-5)


def test_no_later_row_is_observed():
    table = hourly()
    changed = table.copy()
    changed.loc[changed.time >= "2024-02-09 10:00", ["a", "b", "c"]] *= 3
    envs = [opened(history(each)) for each in (table, changed)]
    for action in actions(10):
        np.testing.assert_equal(*(env.step(action) for env in envs))
    assert not np.array_equal(*(env.step(action)[0] for env in envs))


@pytest.mark.parametrize(
    "changes",
    [
        {"world": {"device_density_per_km2": 0.01}},
        {"world": {"device_density_per_km2": 400, "targets_per_device": 0.05}},
        {"network": {"cpu_price": 0, "device_cpu_hz": 0}, "reward": {"setup_windows": 0}},
        {"network": {"tracking_rate": 1, "cells": 1}},
    ],
)
def test_extreme_sites_and_actions_stay_within_the_spaces(changes):
    env = opened(Scenario(**changes).replace(world={"windows": 8, "history_windows": 24}))
    for action in [np.ones(6), -np.ones(6), np.full(6, 7.0), KEEP, *actions(4)]:
        assert env.encode(env.decode(action)) in env.action_space
        observation, reward, *_ = env.step(action)
        assert observation in env.observation_space
        assert math.isfinite(reward)


def test_a_bad_action_changes_nothing_and_a_copy_carries_on(small):
    env = gym.make(ID, scenario=small, forecaster="linear", render_mode="ansi").unwrapped
    with pytest.raises(ResetNeeded):
        env.decode(np.zeros(6))
    env.reset(seed=0)
    start = env.briefing.holding
    with pytest.raises(InputError, match="NaN"):
        env.step(np.full(6, np.nan))
    assert env.briefing.holding == start
    plan = env.decode(actions(1)[0])
    env.step(actions(1)[0])
    assert str(plan.comm_subcarriers) in env.render()
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step(np.zeros(6)), env.step(np.zeros(6)))


def test_the_relative_reward_of_all_zeros_is_0(small):
    options = {"scenario": small, "forecaster": "linear"}
    env, envs = (
        agents.RelativeReward(gym.make(ID, **options)),
        agents.VectorRelativeReward(gym.make_vec(ID, 1, **options)),
    )
    env.reset(seed=0), envs.reset(seed=0)
    assert [(env.step(np.zeros(6))[1], *envs.step(np.zeros((1, 6)))[1]) for _ in range(9)] == [(0, 0)] * 9
    assert env.step(actions(1)[0])[1] == envs.step(actions(1))[1][0] != 0


def test_version_0s_action_wrappers_are_refused(small):
    with pytest.raises(InputError, match="follow the forecast already"):
        agents.RelativeAction(opened(small))
    with pytest.raises(InputError, match="follow the forecast already"):
        agents.VectorResidualAction(gym.make_vec(ID, 2, scenario=small, forecaster="linear"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["weekly", "auckland-lockdown", *(f"odd {seed}" for seed in (0, 2, 3, 10))])
def test_the_action_reaches_the_oracle_and_the_differentiable_reward_is_the_real_one(monkeypatch, name):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from odd_networks import odd_scenario
    from provisioning_v1 import errors

    odd = name.startswith("odd")
    scenario = odd_scenario(int(name[4:])) if odd else isac_gym.load_scenario(name)
    found = errors(scenario.replace(world={"windows": 60}, drift=[]))
    assert abs(found["lost"]) < 0.005
    assert [found["mpc"], found["all zeros"], found["random"]] == pytest.approx([0, 0, 0], abs=0.01)
    assert odd or abs(found["oracle"]) < 0.01  # its radius ends exactly at a target, which counts at a small site
