"""`DiscreteAction`, `--algo dqn`, and bare DQN models on the leaderboard."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import RescaleAction
from stable_baselines3 import DQN, PPO

import isac_gym
from isac_gym import InputError
from isac_gym.agents import DiscreteAction, GymAgent, Sb3VecEnv, VectorDiscreteAction, train
from isac_gym.agents.stored import Actor

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
V1, STORED = "isac_gym/Provisioning-v1", Path(__file__).parents[1] / "stored" / "format-6" / "agent"
QUICK = {"task": "provisioning", "seeds": 1, "forecaster": "linear"}


@pytest.fixture
def make(small):
    def made(envs=None, env_id=V1, **options):
        options |= {"scenario": small, "forecaster": "linear"}
        return gym.make(env_id, **options) if envs is None else gym.make_vec(env_id, envs, **options)

    return made


def mean_reward(env, model):
    observation, rewards = env.reset(seed=0)[0], []
    for _ in range(30):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    return np.mean(rewards)


def test_the_menu_is_the_one_that_stored_agents_and_the_manual_have():
    manual = (Path(__file__).parents[2] / "docs" / "training.md").read_text("utf-8")
    assert DiscreteAction.menu.shape == (72, 6)
    assert DiscreteAction.menu[7].tolist() == pytest.approx([-0.78, -0.18, -0.16, 0.27, -0.6, -0.14])
    for entry in DiscreteAction.menu.T:
        assert ", ".join(f"{level:g}" for level in np.unique(entry)).replace("-", "−") in manual


def test_a_choice_plays_its_row_of_the_menu(make):
    plain, single, multi = make(), DiscreteAction(make()), DiscreteAction(make(), multi=True)
    batch, multi_batch = VectorDiscreteAction(make(1)), VectorDiscreteAction(make(1), multi=True)
    assert (single.action_space, multi.action_space) == (Discrete(72), MultiDiscrete([4, 3, 6]))
    assert batch.action_space == MultiDiscrete([72]) and multi_batch.action_space.shape == (1, 3)
    for env in (plain, single, multi, batch, multi_batch):
        env.reset(seed=0)
    for choice in np.random.default_rng(0).integers(72, size=20):
        parts = np.array(np.unravel_index(choice, (4, 3, 6)))
        rewards = [
            single.step(choice)[1],
            multi.step(parts)[1],
            *batch.step([choice])[1],
            *multi_batch.step([parts])[1],
        ]
        assert rewards == pytest.approx([plain.step(single.menu[choice])[1]] * 4)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_is_a_sound_env_that_can_be_made_again(make):
    env = DiscreteAction(make(), multi=True)
    check_env(env, skip_render_check=True)
    assert gym.make(env.spec).action_space == env.action_space


@pytest.mark.parametrize("action", [72, -1, 0.5, [1, 2], "1", None, True])
def test_a_wrong_choice_is_refused(action, make):
    env = DiscreteAction(make())
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"Discrete\(72\)"):
        env.step(action)


def test_it_lies_only_on_version_1s_own_actions(make):
    with pytest.raises(InputError, match="Use isac_gym/Provisioning-v1"):
        DiscreteAction(make(env_id="isac_gym/Provisioning-v0"))
    with pytest.raises(InputError, match="RescaleAction beneath it"):
        DiscreteAction(RescaleAction(make(), np.float32(0), np.float32(1)))
    with pytest.raises(InputError, match="DiscreteAction beneath it"):
        DiscreteAction(DiscreteAction(make()))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["single", "batch", "multi"])
def test_a_bare_model_and_its_zip_enter_the_leaderboard(kind, make, small, tmp_path):
    multi = kind == "multi"
    env = (
        Sb3VecEnv(VectorDiscreteAction(make(2, worlds=1))) if kind == "batch" else DiscreteAction(make(worlds=1), multi)
    )
    model = PPO("MlpPolicy", env, n_steps=64, seed=0) if multi else DQN("MlpPolicy", env, buffer_size=200, seed=0)
    model.learn(128).save(tmp_path / "model.zip")
    wrapped = GymAgent(model, wrap=lambda env: DiscreteAction(env, multi))
    rows = isac_gym.evaluate({"model": model, "zip": tmp_path / "model.zip", "wrapped": wrapped}, small, **QUICK).rows
    assert [(row["status"], row["aided"]) for row in rows] == [("ranked", False)] * 3
    assert [row["reward"] for row in rows] == pytest.approx([mean_reward(DiscreteAction(make(), multi), model)] * 3)


def test_another_discrete_space_of_the_same_size_is_not_taken_for_the_menu(make, small, tmp_path):
    env = gym.wrappers.TransformAction(make(worlds=1), lambda choice: np.zeros(6, np.float32), Discrete(72))
    DQN("MlpPolicy", env, buffer_size=10).save(tmp_path / "own.zip")
    (row,) = isac_gym.evaluate(tmp_path / "own.zip", small, **QUICK).rows
    assert row["status"] == "failed" and "GymAgent" in row["error"]


@pytest.mark.slow
def test_dqn_learns_and_resumes(cli, small_path, tmp_path):
    (tmp_path / "quick.toml").write_text(
        "[dqn]\nenvs = 32\nhidden = [32]\n[dqn.sb3]\nlearning_starts = 500\ntarget_update_interval = 2000\n"
    )
    options = (
        "--scenario",
        small_path,
        "--worlds",
        2,
        "--settings",
        tmp_path / "quick.toml",
        "--out",
        tmp_path / "dqn",
    )
    assert cli("train", "--algo", "dqn", "--steps", 24_000, *options).code == 0
    described = json.loads((tmp_path / "dqn" / "agent.json").read_text())
    assert (described["format"], described["output"], described["environment"]) == (6, "menu", V1)
    rows = {
        row["policy"]: row for row in isac_gym.evaluate({"dqn": tmp_path / "dqn", "dt": "dt"}, small_path, **QUICK).rows
    }
    assert rows["dqn"]["regret"] < 0.3 * rows["dt"]["regret"] and rows["dqn"]["aided"] is False
    assert train(tmp_path / "dqn", resume=True, steps=25_000)["steps"] >= 25_000


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"env_version": 0}, "dqn learns Provisioning-v1"),
        ({"noise": 0.5}, "noise"),
        ({"satisfaction": 0.9}, "dqn cannot"),
    ],
)
def test_dqn_refuses_what_it_would_ignore(options, error, small, tmp_path):
    with pytest.raises(InputError, match=error):
        train(tmp_path, "dqn", small, **options)


def test_a_stored_dqn_agent_plays_as_it_did(small):
    assert Actor.load(STORED).output == "menu"
    assert isac_gym.evaluate(STORED, small, **QUICK).rows[0]["reward"] == pytest.approx(-1.727, abs=0.01)
