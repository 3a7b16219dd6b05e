"""Every key of `[network]` moves a figure, or has a notice."""

import gymnasium as gym
import pytest

import isac_gym
from isac_gym import DataNotice, Network, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
QUICK = {"seeds": 1, "forecaster": "linear"}
DRAWN = Scenario(world={"windows": 4, "history_windows": 24})
OTHER_VALUES = {"device_cpu_hz": 2e8, "interference_nakagami_m": 1, "echo_nakagami_m": 1, "path_loss_exponent": 3}


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    source = Scenario(network={"cells": 2, "intervals_per_snapshot": 250}, world={"windows": 1})
    return isac_gym.load_scenario(isac_gym.export(folder / "log.parquet", source)["scenario"])


def played(scenario):
    results = isac_gym.evaluate("dt", scenario, **QUICK)
    (row,) = results.rows
    return (row["reward"], row["consumption"]), [notice["text"] for notice in results.document["notices"]]


@pytest.mark.slow
@pytest.mark.parametrize("key", Network.model_fields)
@pytest.mark.parametrize("kind", ["drawn", "logged"])
def test_a_key_moves_a_figure_or_has_a_notice(logged, kind, key):
    scenario, usual = DRAWN if kind == "drawn" else logged, getattr(Network(), key)
    value = OTHER_VALUES.get(key) or (2 * usual if isinstance(usual, int) else usual / 2)
    before, usual_notices = played(scenario)
    after, notices = played(scenario.replace(network={key: value}))
    has_notice = any(text.startswith(f"network.{key} ") for text in notices)
    assert not any(text.startswith("network.") for text in usual_notices)
    assert has_notice == (after == pytest.approx(before, rel=1e-9) or key == "subcarrier_hz")


def test_the_interferers_fading_counts_beyond_free_space():
    urban = DRAWN.replace(network={"path_loss_exponent": 3})
    figures, notices = played(urban.replace(network={"interference_nakagami_m": 0.5}))
    assert figures != pytest.approx(played(urban)[0]) and not any("nakagami" in text for text in notices)


def test_a_subcarrier_with_its_rate_has_no_notice():
    _, notices = played(DRAWN.replace(network={"subcarrier_hz": 30e3, "bits_per_subcarrier": 120}))
    assert not any("subcarrier_hz" in text for text in notices)


@pytest.mark.parametrize(("key", "values"), [("subcarrier_hz", [15e3, 30e3]), ("sensing_power_dbm", [20, 30])])
def test_a_sweep_says_so_once_for_all_points(key, values):
    scenario = DRAWN.replace(network={"bits_per_subcarrier": 90})
    results = isac_gym.sweep("dt", scenario, {f"network.{key}": values}, **QUICK)
    assert sum(notice["text"].startswith(f"network.{key} ") for notice in results.document["notices"]) == 1


def test_envs_and_plans_say_so_too():
    louder = DRAWN.replace(network={"sensing_power_dbm": 30})
    with pytest.warns(DataNotice, match="cancels out of the SIR"):
        gym.make("isac_gym/Planning-v0", scenario=louder, forecaster="linear")
    assert "cancels out of the SIR" in isac_gym.plan_next_window(louder, forecaster="linear")["notices"][0]
