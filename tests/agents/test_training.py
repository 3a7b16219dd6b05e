import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import VecNormalize

import isac_gym
from isac_gym import agents
from isac_gym.agents.stored import Actor
from isac_gym.agents.training.checkpoints import actor_of, restore_checkpoint
from isac_gym.agents.training.config import TrainingConfig, load_hyperparameters

ID = "isac_gym/Planning-v0"


def training_of(folder):
    return json.loads((folder / "agent.json").read_text())["training"]


@pytest.mark.parametrize(("algo", "actions"), [("ppo", "absolute"), ("sac", "relative"), ("td3", "residual")])
def test_train_resume_and_evaluate(cli, small_path, small, tmp_path, algo, actions):
    out, shared = tmp_path / "run", ["--scenario", small_path, "--forecaster", "linear"]
    first = cli(
        "train",
        "--algo",
        algo,
        *shared,
        "--steps",
        4500,
        "--worlds",
        2,
        "--actions",
        actions,
        "--relative-reward",
        "--tensorboard",
        "--out",
        out,
        "--json",
    )
    assert first.code == 0
    assert list(out.glob("tensorboard/*/events.*"))
    assert "already holds an agent" in cli("train", "--out", out).err
    assert "other seed" in cli("train", "--out", out, "--resume", "--seed", 4).err
    before = Actor.load(out)
    assert cli("train", "--out", out, "--resume", "--steps", first.json["steps"] + 500).code == 0
    curve = pd.read_csv(out / "learning_curve.csv")
    assert curve["steps"].is_monotonic_increasing
    assert (curve["steps"].iloc[0], curve["steps"].iloc[-1]) == (0, training_of(out)["steps_done"])
    assert curve["steps"].iloc[-1] >= first.json["steps"] + 500
    assert 0 < np.abs(Actor.load(out).layers[0][0] - before.layers[0][0]).max() < 0.1

    # The stored arrays act as SB3's own model does.
    recipe = TrainingConfig(**training_of(out)["recipe"])
    model = recipe.make_model(env := recipe.make_env())
    restore_checkpoint(out, model)
    observations = env.reset()
    assert Actor.load(out).act(observations) == pytest.approx(
        model.predict(observations, deterministic=True)[0], abs=1e-5
    )

    alone = tmp_path / "elsewhere"
    shutil.copytree(out, alone, ignore=shutil.ignore_patterns("checkpoint.pt"))
    rows = isac_gym.evaluate({"folder": alone, "object": model}, small, seeds=1, forecaster="linear").rows
    assert rows[0]["reward"] == pytest.approx(rows[1]["reward"], abs=1e-3)


@pytest.mark.slow
def test_ppo_learns_to_beat_dt(tmp_path):
    last = agents.train(tmp_path, steps=200_000, worlds=2, forecaster="linear")
    assert last["relative_regret"] < 0.7 < pd.read_csv(tmp_path / "learning_curve.csv")["relative_regret"][0]


def test_a_seed_fixes_the_first_weights(small):
    def weights(seed):
        chosen = load_hyperparameters("ppo", None).replace(worlds=1, envs=32)
        recipe = TrainingConfig(algo="ppo", scenarios=[small], seed=seed, forecaster="linear", hyperparameters=chosen)
        return actor_of(recipe.make_model(recipe.make_env()).learn(1), recipe).layers[0][0]

    assert np.array_equal(weights(1), weights(1))
    assert not np.array_equal(weights(1), weights(2))


@pytest.mark.slow
def test_ctrl_c_leaves_a_usable_checkpoint(cli, small_path, tmp_path):
    shared = ["--scenario", small_path, "--forecaster", "linear"]
    command = [sys.executable, "-m", "isac_gym.cli", "train", *shared, "--steps", "99999999", "--out", tmp_path]
    usual_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=usual_ctrl_c) as process:
        while process.poll() is None and not (tmp_path / "learning_curve.png").exists():
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in errors, "--resume" in errors) == (130, False, True)
    assert cli("evaluate", *shared, "--seeds", 1, "--policy", tmp_path).code == 0
    assert cli("train", "--resume", "--out", tmp_path, "--steps", training_of(tmp_path)["steps_done"] + 1).code == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "wrapper"), [("PPO", gym.Wrapper), ("SAC", agents.RelativeAction), ("TD3", gym.Wrapper)]
)
def test_a_plain_zip_plays_as_it_did_in_its_env(cli, small_path, tmp_path, algo, wrapper):
    env = wrapper(gym.make(ID, scenario=small_path, forecaster="linear"))
    model = getattr(sb3, algo)("MlpPolicy", env, seed=0, **({} if algo == "PPO" else {"buffer_size": 10}))
    model.save(tmp_path / "model.zip")
    observation, rewards = env.reset(seed=0)[0], []
    for _ in range(30):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    outcome = cli(
        "evaluate",
        "--scenario",
        small_path,
        "--forecaster",
        "linear",
        "--seeds",
        1,
        "--policy",
        tmp_path / "model.zip",
        "--json",
    )
    assert outcome.json["rows"][0]["reward"] == pytest.approx(np.mean(rewards))


@pytest.mark.slow
def test_mismatched_spaces_and_other_files_are_clear_errors(cli, small_path, tmp_path):
    sb3.PPO("MlpPolicy", "Pendulum-v1").save(tmp_path / "pendulum.zip")
    pooled = agents.Sb3VecEnv(gym.make_vec(ID, 2, scenario=small_path, forecaster="linear", worlds=2))
    sb3.PPO("MlpPolicy", VecNormalize(pooled), n_steps=32).learn(1).save(tmp_path / "normalised.zip")
    (tmp_path / "text.zip").write_text("not a model")
    for name, cause in [
        ("pendulum.zip", "observation_space is a Box of shape (3,)"),
        ("normalised.zip", "VecNormalize"),
        ("text.zip", "not a model"),
        ("", "agent.json"),
    ]:
        outcome = cli(
            "evaluate", "--scenario", small_path, "--forecaster", "linear", "--seeds", 1, "--policy", tmp_path / name
        )
        assert outcome.code == 1
        assert cause in outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--algo", "pop"], "Unknown algorithm"), (["--resume"], "no run to resume"), (["--actions", "x"], "'relative'")],
)
def test_bad_training_arguments(cli, tmp_path, arguments, cause):
    outcome = cli("train", "--out", tmp_path / "run", *arguments)
    assert (outcome.code, cause in outcome.err, (tmp_path / "run").exists()) == (2, True, False)


def test_a_settings_file_overrides_only_what_it_names(tmp_path):
    (tmp_path / "mine.toml").write_text("[ppo]\nenvs = 8\n[ppo.sb3]\nn_epochs = 1\n")
    tuned = load_hyperparameters("ppo", None)
    assert load_hyperparameters("ppo", tmp_path / "mine.toml") == tuned.replace(envs=8, sb3=tuned.sb3 | {"n_epochs": 1})


def test_a_checkpoint_of_the_first_release_still_resumes(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1" / "agent", tmp_path / "agent")
    assert agents.train(tmp_path / "agent", resume=True, steps=9000)["steps"] == 16_384
