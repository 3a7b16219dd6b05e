"""What `train` leaves in its folder is the policy that it trained, whatever the settings and whatever goes wrong."""

import errno
import json
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import isac_gym
from isac_gym import DataNotice, InputError, agents
from isac_gym.agents.stored import Actor
from isac_gym.agents.training import checkpoints, forecast_fitting, loop
from isac_gym.agents.training.config import TrainingConfig

LOAD_HISTORY = Path(__file__).parents[1] / "stored" / "format-3" / "scenario.toml"
QUICK = {
    "ppo": {"sb3": {"n_steps": 8, "batch_size": 16, "n_epochs": 1}},
    "sac": {"sb3": {"learning_starts": 2, "batch_size": 8, "buffer_size": 64}},
    "td3": {"sb3": {"learning_starts": 2, "batch_size": 8, "buffer_size": 64}},
    "backprop": {"rollout_windows": 8},
}
pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")


@pytest.fixture(autouse=True)
def short_curves(monkeypatch):
    """Measuring the learning curve would take most of the time."""
    monkeypatch.setattr(loop, "_CURVE_POINTS", 1)


@pytest.fixture
def train(small):
    def run(out, algo, sb3=None, **options):
        if algo == "learned-mpc":
            return agents.train(out, algo, LOAD_HISTORY, **{"steps": 1} | options)
        chosen = {"steps": 16, "envs": 2, "worlds": 1, "forecaster": "linear"} | QUICK[algo] | options
        return agents.train(out, algo, small, **chosen | ({"sb3": chosen["sb3"] | sb3} if sb3 else {}))

    return run


@pytest.fixture(autouse=True)
def small_pools(monkeypatch):
    monkeypatch.setattr(forecast_fitting, "_POOL_PIECES", 4)


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def differences_from_the_checkpoint(folder):
    config = TrainingConfig(**json.loads((folder / "agent.json").read_text())["training"]["recipe"])
    model, actor = config.make_learner(), Actor.load(folder)
    checkpoints.restore_checkpoint(folder, model)
    far_out = np.random.default_rng(0).normal(0, 30, (50, actor.layers[0][0].shape[1])).astype(np.float32)
    return np.abs(actor.act(far_out) - model.predict(far_out, deterministic=True)[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        ("ppo", {"sb3": {"use_sde": True}, "activation": "silu", "hidden": [8, 4, 8]}),
        ("sac", {"sb3": {"use_sde": True}, "activation": "silu", "hidden": []}),
        ("td3", {"activation": "tanh", "hidden": [5]}),
        ("backprop", {"activation": "relu", "hidden": [5]}),
    ],
)
def test_the_saved_actor_is_the_trained_one_after_resuming_too(train, tmp_path, algo, settings):
    train(tmp_path, algo, **settings)
    assert agents.train(tmp_path, resume=True, steps=32)["steps"] == 32
    assert differences_from_the_checkpoint(tmp_path).max() < 1e-4


def test_an_earlier_releases_sac_with_use_sde_plays_as_it_was_trained_and_says_so(train, small, tmp_path):
    train(tmp_path, "sac", {"use_sde": True})
    described = json.loads((tmp_path / "agent.json").read_text())
    assert (described["format"], described["output"]) == (3, "clipped_tanh")
    (tmp_path / "agent.json").write_text(json.dumps(described | {"output": "tanh"}))
    with pytest.warns(DataNotice, match="saved without the limit"):
        assert differences_from_the_checkpoint(tmp_path).max() < 1e-4
    notices = isac_gym.evaluate(tmp_path, small, seeds=1, forecaster="linear").document["notices"]
    assert any("saved without the limit" in notice["text"] for notice in notices)


def test_an_actor_that_acts_otherwise_is_not_kept(train, tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "actor_of", lambda *given: replace(checkpoints.actor_of(*given), activation="tanh"))
    with pytest.raises(InputError, match="saved actor's actions differ"):
        train(tmp_path, "sac")
    assert contents(tmp_path) == {}


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "learned-mpc"])
def test_a_second_run_is_kept_out_of_the_folder(train, tmp_path, algo):
    refused = []

    def start_others(*_):
        for other in [] if refused else [{"algo": "sac"}, {"algo": "learned-mpc"}, {"resume": True}]:
            with pytest.raises(InputError, match="Another run is training into"):
                agents.train(tmp_path, **other)
            refused.append(other)

    train(tmp_path, algo, progress=start_others)
    assert len(refused) == 3


@pytest.mark.parametrize(("algo", "module"), [("ppo", "run"), ("learned-mpc", "learned_mpc")])
def test_a_run_that_finished_during_the_checks_is_not_overwritten(train, tmp_path, monkeypatch, algo, module):
    def finish_another(_):
        (tmp_path / "agent.json").write_text("another run's")
        return {}

    monkeypatch.setattr(f"isac_gym.agents.training.{module}.training_data_entry", finish_another)
    with pytest.raises(InputError, match="already holds an agent"):
        train(tmp_path, algo)
    assert contents(tmp_path) == {"agent.json": b"another run's"}


def fill_the_disk(patch, after_files):
    written = []

    def fsync(file):
        written.append(file)
        if len(written) > after_files:
            raise OSError(errno.ENOSPC, "No space left on device")

    patch.setattr("isac_gym.support.files.os.fsync", fsync)


def test_a_full_disk_leaves_the_last_checkpoint_whole_and_so_does_a_killed_run(train, tmp_path):
    train(tmp_path, "sac")
    before = contents(tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        fill_the_disk(patch, after_files=3)
        with pytest.raises(InputError, match=r"No space left on device.*intact.*--resume"):
            agents.train(tmp_path, resume=True, steps=32)
    assert contents(tmp_path) == before
    (tmp_path / ".train.lock").touch()
    (tmp_path / ".checkpoint.partial").mkdir()
    (tmp_path / ".checkpoint.partial" / "half-written").touch()
    assert agents.train(tmp_path, resume=True, steps=32)["steps"] == 32
    assert contents(tmp_path).keys() == before.keys()


def test_learned_mpc_finds_a_full_disk_before_it_fits(train, tmp_path, monkeypatch):
    fill_the_disk(monkeypatch, after_files=0)
    with pytest.raises(InputError, match="Free some space or choose another --out"):
        train(tmp_path, "learned-mpc", progress=lambda *_: pytest.fail("It began to fit."))
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    ("algo", "settings", "cause"),
    [
        ("sac", {"sb3": {"batch_size": 10**12}}, r"GB of memory.*Lower sac\.sb3\.batch_size"),
        ("td3", {"sb3": {"buffer_size": 10**12}, "steps": 10**12}, r"Lower td3\.sb3\.buffer_size"),
        ("ppo", {"sb3": {"n_steps": 10**12}}, r"ppo\.sb3\.n_steps"),
        ("backprop", {"envs": 65_536, "rollout_windows": 4096, "hidden": [8192]}, r"backprop\.envs"),
        ("sac", {"sb3": {"batch_size": 1e3}}, "batch_size must be a whole number"),
        ("sac", {"sb3": {"use_sde": "false"}}, "use_sde cannot be text"),
        ("ppo", {"sb3": {"policy_kwargs": {"squash_output": True}}}, "'policy_kwargs' cannot be set here"),
        ("backprop", {"smoothing": 2}, "unknown key 'smoothing'"),
        ("ppo", {"learning_rate": 1e30, "steps": 64}, "diverged"),
    ],
)
def test_settings_that_cannot_work_are_named_and_leave_no_agent(train, tmp_path, algo, settings, cause):
    with pytest.raises(InputError, match=cause):
        train(tmp_path, algo, **settings)
    assert contents(tmp_path) == {}


def test_a_failed_allocation_frees_the_folder_for_a_smaller_batch(train, tmp_path, monkeypatch):
    monkeypatch.setattr("stable_baselines3.SAC.train", lambda *_, **__: torch.empty(2**60, dtype=torch.uint8))
    with pytest.raises(InputError, match=r"ran out of memory\. Lower sac\.sb3\.batch_size"):
        train(tmp_path, "sac", {"batch_size": 1000})
    assert contents(tmp_path) == {}


@pytest.mark.slow
def test_the_closing_hint_evaluates_the_agent_as_it_was_trained(cli, small_path, tmp_path, monkeypatch):
    def hint(*arguments):
        outcome = cli("train", "--out", "ppo", *arguments)
        assert outcome.code == 0
        return shlex.split(outcome.err.partition("Evaluate it with: isac-gym ")[2])

    monkeypatch.chdir(tmp_path)
    shutil.copytree(LOAD_HISTORY.parent, "my lab's")
    Path("quick.toml").write_text("[ppo]\nenvs = 2\nworlds = 1\nsteps = 1\n[ppo.sb3]\nn_steps = 4\nbatch_size = 8\n")
    scenarios = ["--scenario", str(small_path), "--scenario", "my lab's/scenario.toml"]
    asked = ["--task", "provisioning", *scenarios, "--forecaster", "linear", "--detector", "cusum"]
    assert hint(*asked, "--settings", "quick.toml") == ["evaluate", *asked, "--policy", "./ppo"]

    assert cli(*hint("--resume"), "--seeds", 1, "--out", "results").code == 0
    found = json.loads(Path("results/results.json").read_text())["provenance"]
    training = json.loads(Path("ppo/agent.json").read_text())["training"]
    assert [scenario["fingerprint"] for scenario in found["scenarios"]] == training["scenario_fingerprints"]
    assert found["environment"] == "isac_gym/Provisioning-v0"
    assert (found["forecaster"], found["detector"]) == ("linear", "cusum")
