"""Training on Provisioning-v1, and playing what was trained."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO

import isac_gym
from isac_gym import InputError, agents
from isac_gym.agents.stored import Actor

ID = "isac_gym/Provisioning-v1"
OPTIONS = {"task": "provisioning", "forecaster": "linear", "seeds": 1}
STORED = Path(__file__).parents[1] / "stored"
pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")


def mean_reward(act, scenario):
    env = gym.make(ID, scenario=scenario, forecaster="linear")
    observation, rewards = env.reset(seed=0)[0], []
    for _ in range(scenario.world.windows):
        observation, reward, *_ = env.step(act(observation))
        rewards.append(reward)
    return np.mean(rewards)


def regrets(folder):
    curve = pd.read_csv(folder / "learning_curve.csv")
    return (curve.oracle_reward - curve.reward).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "sac", "td3", "backprop"])
def test_train_resume_and_evaluate(cli, small_path, small, tmp_path, algo):
    version = [] if algo == "backprop" else ["--task", "provisioning", "--env-version", 1]
    first = cli(
        "train", *version, "--algo", algo, "--scenario", small_path, "--worlds", 2, "--steps", 4500, "--out", tmp_path
    )
    assert (first.code, "--task provisioning" in first.err) == (0, True)
    assert cli("train", "--resume", "--env-version", 0, "--out", tmp_path).code == 2
    assert agents.train(tmp_path, resume=True, steps=8500)["steps"] >= 8500
    described = json.loads((tmp_path / "agent.json").read_text())
    assert (described["format"], described["environment"]) == (4, ID)
    (row,) = isac_gym.evaluate(tmp_path, small, **OPTIONS).rows
    assert row["aided"] is False
    assert row["reward"] == pytest.approx(mean_reward(Actor.load(tmp_path).act, small), abs=1e-4)


@pytest.mark.slow
def test_backprop_learns_and_a_seed_repeats_it(small, tmp_path):
    for name, steps in (("long", 30_000), ("a", 1000), ("b", 1000)):
        agents.train(tmp_path / name, "backprop", small, steps=steps, envs=32, rollout_windows=8, worlds=2, hidden=[32])
    assert regrets(tmp_path / "long")[-1] < regrets(tmp_path / "long")[0] / 2
    assert len({(tmp_path / name / "actor.safetensors").read_bytes() for name in "ab"}) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algo": "backprop", "task": "planning"}, "learns Provisioning-v1"),
        ({"algo": "backprop", "env_version": 0}, "learns Provisioning-v1"),
        ({"algo": "backprop", "relative_reward": True}, "does not use relative_reward"),
        ({"env_version": 1}, "planning has no env_version 1"),
        ({"task": "provisioning", "env_version": 2}, "Use 0 or 1"),
        ({"task": "provisioning", "env_version": 1, "actions": "relative"}, "takes no wrapper"),
        ({"task": "provisioning", "env_version": 1, "rollout_windows": 4}, "ppo does not use rollout_windows"),
    ],
)
def test_settings_that_cannot_apply_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        agents.train(tmp_path / "agent", **options)
    assert list(tmp_path.iterdir()) == []


def test_a_model_is_known_by_its_spaces(small, tmp_path):
    model = PPO("MlpPolicy", gym.make(ID, scenario=small, forecaster="linear", worlds=1), seed=0)
    model.policy.action_net.weight.data *= 30
    model.save(tmp_path / "model.zip")

    def act(observation):
        return model.predict(observation, deterministic=True)[0]

    entrants = {
        "live": model,
        "zip": tmp_path / "model.zip",
        "gym agent": agents.GymAgent(model),
        "function": agents.GymAgent(act, env_version=1),
        "wrapped": agents.GymAgent(
            lambda seen: act(seen[-1]), lambda env: gym.wrappers.FrameStackObservation(env, 2), 1
        ),
    }
    rows = isac_gym.evaluate(entrants, small, **OPTIONS).rows
    assert [row["reward"] for row in rows] == pytest.approx([mean_reward(act, small)] * 5, abs=1e-4)
    assert [(bool(row["aided"]), row["rank"] is None) for row in rows] == [(False, False)] * 5
    (row,) = isac_gym.evaluate(agents.GymAgent(model, env_version=0), small, **OPTIONS).rows
    assert "same env_version" in row["error"]
    with pytest.raises(InputError, match="env_version must be 0 or 1"):
        agents.GymAgent(act, env_version=2)


def test_the_shipped_agents_are_unaided_and_near_mpc():
    lockdown = isac_gym.load_scenario("auckland-lockdown")
    days = lockdown.replace(world={"windows": 96}, demand={"evaluate_between": ["2021-08-16", "2021-08-19"]})
    rows = {row["policy"]: row for row in isac_gym.evaluate(["mpc", "backprop", "ppo-v1"], days, **OPTIONS).rows}
    assert rows["backprop"]["aided"] is rows["ppo-v1"]["aided"] is False
    assert rows["backprop"]["regret"] < 1.1 * rows["mpc"]["regret"]
    assert rows["ppo-v1"]["regret"] < 1.5 * rows["mpc"]["regret"]


def test_plans_follow_the_size_of_a_site():
    hours = pd.date_range("2024-01-01", periods=120, freq="h")
    table = pd.DataFrame({"time": hours} | {f"s{n}": np.random.default_rng(0).poisson(n, 120) for n in (6, 300)})
    sites = isac_gym.Scenario(demand={"file": table, "value": "*", "sites": True, "devices_per_unit": 1})

    def subcarriers(policy):
        planned = isac_gym.plan_next_window(sites, policy, task="provisioning", forecaster="linear")
        return [site["plan"]["comm_subcarriers"] for site in planned["sites"]]

    best = subcarriers("mpc")
    assert subcarriers("backprop") == pytest.approx(best, rel=0.25)  # 300 devices are more than it trained on
    assert subcarriers(agents.GymAgent(lambda _: np.zeros(6), env_version=1)) == pytest.approx(best, rel=0.35)


def test_a_stored_agent_of_format_4_plays_and_resumes(tmp_path):
    shutil.copytree(STORED / "format-4" / "agent", tmp_path / "agent")
    (row,) = isac_gym.evaluate(tmp_path / "agent", STORED / "format-1" / "scenario.toml", **OPTIONS).rows
    assert row["reward"] == pytest.approx(-1.6112, abs=2e-3)
    assert agents.train(tmp_path / "agent", resume=True, steps=9000)["steps"] >= 9000
