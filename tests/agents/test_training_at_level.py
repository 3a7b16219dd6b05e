"""`train --satisfaction`, and what `DifferentiableEnv` gives for a constrained loss."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch

import isac_gym
from isac_gym import InputError
from isac_gym.agents import DifferentiableEnv, VectorRelativeReward, train
from isac_gym.agents.training.multiplier import LagrangianReward, Multiplier
from isac_gym.agents.wrappers.rollouts import zero_v1_rewards
from isac_gym.tasks import find_task

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
STORED = Path(__file__).parents[1] / "stored" / "format-5" / "agent"
QUICK = {"task": "provisioning", "seeds": 2, "forecaster": "linear"}


def texts(results):
    return " ".join(notice["text"] for notice in results.document["notices"])


@pytest.fixture(scope="module")
def agent(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("level") / "agent"
    train(folder, "backprop", small, satisfaction=0.99, steps=150_000, worlds=4, envs=64, hidden=(32,))
    return folder


@pytest.mark.slow
def test_backprop_meets_its_level_for_about_what_mpc_pays(agent, small):
    results = isac_gym.evaluate({"agent": agent, "mpc": "mpc"}, small, satisfaction=0.99, **QUICK)
    rows = {row["policy"]: row for row in results.rows}
    assert rows["agent"]["meets_target"] and rows["agent"]["steered"] and rows["agent"]["aided"] is False
    assert rows["agent"]["total_cost"] < 1.08 * rows["mpc"]["total_cost"] and "trained for" not in texts(results)


@pytest.mark.slow
def test_the_folder_records_the_level_and_the_curve(agent):
    described, curve = json.loads((agent / "agent.json").read_text()), pd.read_csv(agent / "learning_curve.csv")
    assert described["format"] == 5 and described["service_level"]["satisfaction"] == 0.99
    assert described["service_level"]["multiplier"] == pytest.approx(curve["multiplier"].iloc[-1])
    assert curve["multiplier"].nunique() > 10 and curve["total_cost"].iloc[-1] < curve["total_cost"].max()
    assert curve["oracle_satisfaction"].between(0.99, 0.9905).all()
    shown = pd.read_csv(agent / "figures" / "learning-curve.csv")
    assert {"total_cost", "satisfaction", "multiplier"} <= set(shown)


@pytest.mark.slow
def test_an_agent_gets_a_notice_at_any_other_level(agent, small):
    lower = isac_gym.evaluate(agent, small, satisfaction=0.97, **QUICK)
    assert "trained for a service level of 0.99, not 0.97" in texts(lower) and lower.rows[0]["satisfaction"] < 0.985
    assert "trained for a service level of 0.99, and aims at that" in texts(isac_gym.evaluate(agent, small, **QUICK))
    assert "not trained for a service level" in texts(isac_gym.evaluate("ppo", small, satisfaction=0.97, **QUICK))


@pytest.mark.slow
def test_resuming_keeps_the_level_and_its_multiplier(agent, small, tmp_path):
    folder = shutil.copytree(agent, tmp_path / "again")
    before = pd.read_csv(folder / "learning_curve.csv").iloc[-1]
    with pytest.raises(InputError, match="other satisfaction"):
        train(folder, resume=True, satisfaction=0.95)
    last = train(folder, resume=True, steps=int(before["steps"]) + 1)
    assert last["multiplier"] == pytest.approx(before["multiplier"], rel=0.15) and last["target_satisfaction"] == 0.99
    results = isac_gym.evaluate({"both": [agent, folder]}, small, satisfaction=0.99, **QUICK)
    assert results.document["learning_curves"][0]["multiplier_low"] and "Lagrange multiplier" in results.to_html()


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--task", "provisioning"), ("--task", "provisioning", "--env-version", 1)])
def test_ppo_trains_at_a_level_in_every_env(cli, small_path, tmp_path, options):
    common = ("--scenario", small_path, "--forecaster", "linear", "--worlds", 2, "--steps", 20_000, "--out", tmp_path)
    outcome = cli("train", "--satisfaction", 0.95, *common, *options)
    assert outcome.code == 0 and "The multiplier is" in outcome.out and "--satisfaction 0.95" in outcome.err
    level = json.loads((tmp_path / "agent.json").read_text())["service_level"]
    assert (level["reach"] > 1) == (1 in options)


@pytest.mark.parametrize(("algo", "level"), [("sac", 0.99), ("td3", 0.99), ("learned-mpc", 0.99), ("ppo", 1.0)])
def test_what_cannot_hold_a_level_is_refused(tmp_path, algo, level):
    with pytest.raises(InputError, match="satisfaction"):
        train(tmp_path / "agent", algo, satisfaction=level)


def test_the_multiplier_settles_where_the_shortfall_is_the_allowance():
    multiplier = Multiplier(find_task("provisioning", 1), 0.99, steps=64_000)
    for _ in range(1000):
        factors = multiplier.draw_factors(64)
        multiplier.ascend(0.7 / (multiplier.value * factors), factors)
    assert multiplier.value == pytest.approx(70, rel=0.01)


def test_ppo_sees_the_env_as_if_the_scenario_had_its_weight(small, monkeypatch):
    def batch(scenario):
        options = {"scenario": scenario, "forecaster": "linear", "worlds": 2, "autoreset_mode": "SameStep"}
        return VectorRelativeReward(gym.make_vec("isac_gym/Provisioning-v1", 3, stagger=True, **options))

    multiplier = Multiplier(find_task("provisioning", 1), 0.99, steps=10**15)
    monkeypatch.setattr(multiplier, "draw_factors", lambda count: np.full(count, 2.0))
    ours, theirs = (
        LagrangianReward(batch(small), multiplier, zero_v1_rewards),
        batch(small.replace(reward={"shortfall_weight": 40})),
    )
    assert ours.reset(seed=0)[0] == pytest.approx(theirs.reset(seed=0)[0], abs=1e-5)
    for actions in np.random.default_rng(0).uniform(-0.5, 0.5, (35, 3, 6)):
        (seen, reward, _, ended, info), expected = ours.step(actions), theirs.step(actions)
        assert seen == pytest.approx(expected[0], abs=1e-5) and reward == pytest.approx(expected[1], abs=1e-6)
        for env in np.flatnonzero(ended):
            assert info["final_obs"][env] == pytest.approx(expected[4]["final_obs"][env], abs=1e-5)


def test_an_agent_of_format_5_plays_and_a_damaged_level_is_refused(small, tmp_path):
    (row,) = isac_gym.evaluate(STORED, small, satisfaction=0.99, **QUICK).rows
    assert row["steered"] and row["total_cost"] == pytest.approx(47.86, rel=0.01)
    folder = shutil.copytree(STORED, tmp_path / "agent")
    described = json.loads((folder / "agent.json").read_text())
    described["service_level"]["multiplier"] = "high"
    (folder / "agent.json").write_text(json.dumps(described))
    with pytest.raises(InputError, match="service_level"):
        isac_gym.make_policy(folder)


@pytest.fixture(scope="module")
def double(small):
    return DifferentiableEnv(small, 3, worlds=2, forecaster="linear", dtype=torch.float64)


def test_cost_and_satisfaction_make_up_the_reward_and_have_true_gradients(double):
    def figures(actions):
        double.reset(seed=0)
        double.step(actions)
        rewards, info = double.step(actions / 2)[1], double.info
        assert torch.allclose(rewards, -info["total_cost"] / info["reference_consumption"] - 10 * info["cost"])
        return info["total_cost"], info["satisfaction"]

    actions = torch.from_numpy(np.random.default_rng(0).uniform(-0.3, 0.3, (3, 6))).requires_grad_()
    assert torch.autograd.gradcheck(figures, actions, eps=1e-7, atol=1e-5)


def test_a_policy_in_double_precision_rolls_out(double):
    policy = torch.nn.Linear(121, 6).double()
    assert double.reset(seed=0).dtype == torch.float64
    rewards = double.rollout(lambda observations: policy(observations) / 10, 40)
    assert {(each.shape, each.dtype) for each in (rewards, *double.info.values())} == {((40, 3), torch.float64)}
    double.info["satisfaction"].mean().backward()
    assert policy.weight.grad.abs().sum() > 0


def test_an_assigned_weight_is_the_scenarios(small):
    ours, theirs = (
        DifferentiableEnv(each, 2, worlds=2, forecaster="linear")
        for each in (small, small.replace(reward={"shortfall_weight": 35}))
    )
    ours.shortfall_weight = [35, 35]
    assert torch.allclose(ours.reset(seed=0), theirs.reset(seed=0), atol=1e-5)
    assert torch.allclose(*(env.step(torch.zeros(2, 6))[1] for env in (ours, theirs)))
    for bad in (-1, "high", [1, float("nan")], [1, 2, 3]):
        with pytest.raises(InputError, match="shortfall_weight"):
            ours.shortfall_weight = bad
            ours.detach()
    with pytest.raises(InputError, match="dtype"):
        DifferentiableEnv(small, dtype=torch.float16)
