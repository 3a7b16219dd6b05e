"""A path that starts with ~ means the home folder, wherever it is given."""

import json

import pytest

import isac_gym
from isac_gym.agents import train


@pytest.fixture
def home(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_results_open_by_the_path_that_wrote_them(home, small, blank_report):
    written = isac_gym.evaluate("dt", small, seeds=1, forecaster="linear", out="~/results")
    assert isac_gym.load_results("~/results").rows == written.rows


def test_a_plot(home, small):
    isac_gym.inspect(small, forecaster="linear", plot="~/plot.png")
    assert [path.relative_to(home).as_posix() for path in home.rglob("*.png")] == ["plot.png"]


def test_a_file_of_training_settings(home, small):
    (home / "settings.toml").write_text("[ppo]\nhidden = [5]\n")
    train("~/agent", "ppo", small, settings="~/settings.toml", steps=1, envs=32, worlds=1, forecaster="linear")
    recipe = json.loads((home / "agent" / "agent.json").read_text())["training"]["recipe"]
    assert recipe["hyperparameters"]["hidden"] == [5]
