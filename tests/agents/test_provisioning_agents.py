import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium.vector import AutoresetMode

import isac_gym
from isac_gym import InputError, agents
from isac_gym.agents.training.config import TrainingConfig, load_hyperparameters

ID = "isac_gym/Provisioning-v0"
OPTIONS = {"task": "provisioning", "forecaster": "linear", "seeds": 1}
STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("name", ["RelativeAction", "ResidualAction", "RelativeReward"])
def test_batched_wrappers_equal_single_ones(small, name):
    options = {"scenario": small, "forecaster": "linear", "worlds": 2}
    ours = getattr(agents, f"Vector{name}")(gym.make_vec(ID, 3, **options))
    theirs = gym.make_vec(ID, 3, "sync", wrappers=[getattr(agents, name)], **options)
    ours.reset(seed=0), theirs.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1.2, 1.2, (40, 3, 6)).astype(np.float32):
        np.testing.assert_equal(ours.step(action)[:4], theirs.step(action)[:4])


def test_the_relative_action_decides_what_is_kept(small):
    def released(later):
        env = agents.RelativeAction(gym.make(ID, scenario=small, forecaster="linear"))
        env.reset(seed=0)
        spent = [env.step(np.array([0, 0, later, later, later, 0]))[4]["consumption"] for _ in range(12)]
        return max(spent[:9]) - spent[-1]  # window 12 is the cycle's trough

    assert released(1) < 0.5 < 5 < released(0)


@pytest.mark.slow
@pytest.mark.parametrize(("algo", "actions"), [("ppo", "relative"), ("sac", "absolute"), ("td3", "relative")])
def test_train_resume_and_evaluate(cli, small_path, small, tmp_path, algo, actions):
    shared = ["--scenario", small_path, "--forecaster", "linear", "--algo", algo, "--actions", actions, "--worlds", 2]
    first = cli("train", "--task", "provisioning", *shared, "--steps", 4500, "--out", tmp_path)
    assert (first.code, "--task provisioning" in first.err, "mpc" in first.out) == (0, True, True)
    assert "other task" in cli("train", "--resume", "--task", "planning", "--out", tmp_path).err
    assert agents.train(tmp_path, resume=True, steps=8500)["steps"] >= 8500
    last = pd.read_csv(tmp_path / "learning_curve.csv").iloc[-1]
    assert last["oracle_reward"] > last["mpc_reward"] > last["best_static_reward"] > last["dt_reward"]
    assert isac_gym.evaluate(tmp_path, small, **OPTIONS).failed == []
    (refused,) = isac_gym.evaluate(tmp_path, small, seeds=1, forecaster="linear").rows
    assert "trained for provisioning" in refused["error"]


def test_a_planning_agent_is_refused_and_a_name_follows_the_task(small):
    rows = isac_gym.evaluate({"old": STORED / "format-1" / "agent", "ppo": "ppo", "sac": "sac"}, small, **OPTIONS).rows
    assert [row["regret"] < 0.1 for row in rows[:2]] == [True, True]
    assert "trained for planning" in rows[2]["error"]
    with pytest.raises(InputError, match="Unknown task"):
        agents.train("unused", task="provision")


@pytest.mark.parametrize("mode", [AutoresetMode.SAME_STEP, AutoresetMode.NEXT_STEP])
def test_staggered_episodes_end_with_their_own_last_observation(small, mode):
    batch = gym.make_vec(ID, 8, scenario=small, forecaster="linear", worlds=2, stagger=True, autoreset_mode=mode)
    env, action = agents.Sb3VecEnv(batch), np.full((8, 6), 0.25, np.float32)
    env.seed(0)
    start, ends = env.reset()[0, -4:], []
    for step in range(30):
        observations, _, dones, infos = env.step(action)
        for index in np.flatnonzero(dones):
            assert infos[index]["TimeLimit.truncated"]
            assert infos[index]["terminal_observation"][-1] == 0.25
            assert np.array_equal(observations[index, -4:], start)
            ends.append(step)
    assert (len(ends), len(set(ends)) > 3) == (8, True)


def test_ppo_bootstraps_at_truncation(small):
    def rewards(value):
        chosen = load_hyperparameters("ppo", None, "provisioning")
        chosen = chosen.replace(worlds=1, envs=8, sb3=chosen.sb3 | {"n_steps": 32, "batch_size": 64, "gamma": 0.5})
        recipe = TrainingConfig(
            algo="ppo", scenarios=[small], seed=0, forecaster="linear", hyperparameters=chosen, task="provisioning"
        )
        model = recipe.make_model(recipe.make_env())
        torch.nn.init.zeros_(model.policy.value_net.weight)
        torch.nn.init.constant_(model.policy.value_net.bias, value)
        return model.learn(1).rollout_buffer

    high, low = rewards(100), rewards(0)
    assert (high.rewards - low.rewards)[:-1] == pytest.approx(50 * high.episode_starts[1:], abs=1e-3)
    assert high.episode_starts[1:].any(axis=0).all()


def test_a_format_2_checkpoint_still_resumes(tmp_path):
    shutil.copytree(STORED / "format-2" / "agent", tmp_path / "agent")
    assert agents.train(tmp_path / "agent", resume=True, steps=9000)["steps"] >= 9000
