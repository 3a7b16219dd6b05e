import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import JointModel, Network, Scenario
from isac_gym.baselines import closed_form_plan

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")


def counts(found):
    return [(window["snapshots"], window["device_sightings"], window["targets_in_roi"]) for window in found["windows"]]


@pytest.mark.parametrize("name", ["log.csv", "log.tsv.gz", "log.parquet", "folder"])
def test_an_export_reads_back_with_the_same_counts(cli, small_path, tmp_path, name):
    written = cli(
        "export", "--scenario", small_path, "--seed", 3, "--windows", 6, "--out", tmp_path / name, "--json"
    ).json
    original, again = isac_gym.inspect(small_path, 3), isac_gym.inspect(written["scenario"])
    assert counts(again) == counts(original)[:6]
    assert (written["devices"], written["targets"]) == (
        again["totals"]["device_sightings"],
        again["totals"]["targets_in_roi"],
    )
    assert "--overwrite" in cli("export", "--out", tmp_path / name).err


def test_empty_snapshots_and_settings_survive_an_export(small, tmp_path):
    sparse = small.replace(
        name='a "b"\n', world={"device_density_per_km2": 0.1}, network={"slot_s": 7e-4, "roi_radius_m": 25}
    )
    written = isac_gym.export(tmp_path / "log.csv", sparse)
    assert counts(isac_gym.inspect(written["scenario"])) == counts(isac_gym.inspect(sparse))


def log_with(devices_by_window):
    rows = [
        (window, entity, kind, 100.0 * entity + offset, 0.0)
        for window, devices in enumerate(devices_by_window)
        for entity in range(devices)
        for kind, offset in (("device", 0), ("target", 4))
    ]
    table = pd.DataFrame(rows, columns=["time", "id", "kind", "x", "y"])
    return Scenario(positions={"files": table, "window": 1, "snapshot_period": 1, "area_m2": 1e6})


def test_plan_for_a_steady_recording_is_the_closed_form_of_its_load():
    found = isac_gym.plan_next_window(log_with([10] * 60), forecaster="linear")
    forecast = found["forecast"]
    assert forecast["device_density_per_m2"] == pytest.approx(1e-5)
    model = JointModel(1e-5, forecast["cluster_size"], forecast["cluster_spread_m"])
    assert model.targets_within(10) == pytest.approx(1)
    assert found["plan"] == pytest.approx(vars(closed_form_plan(Network().as_site(1e6), model)))
    assert (found["model"], found["drift"]["parameters"], found["emulated"]["comm_satisfaction"]) == ("joint", [], 1)


@pytest.mark.slow
@pytest.mark.parametrize("forecaster", ["lstm", "linear"])
def test_plan_follows_a_drift_in_the_last_windows(forecaster):
    found = isac_gym.plan_next_window(log_with([10] * 57 + [20] * 3), forecaster=forecaster)
    assert found["drift"] == {"independent": True, "joint": True, "parameters": ["device_density_per_m2"]}
    assert found["forecast"]["device_density_per_m2"] == pytest.approx(2e-5, rel=0.03)


def test_plan_for_a_load_history_follows_its_last_row():
    load = pd.DataFrame({"time": range(300), "value": np.resize([1, 2, 3, 6], 300)})
    found = isac_gym.plan_next_window(Scenario(demand={"file": load}), forecaster="linear")
    assert (found["windows_seen"], found["forecast"]["device_density_per_m2"]) == (300, pytest.approx(5e-6, rel=0.15))


def test_plan_command(cli, small_path):
    command = ["plan", "--scenario", small_path, "--forecaster", "linear"]
    assert isac_gym.Plan(**cli(*command, "--policy", "risk-aware", "--json").json["plan"]).comm_subcarriers > 100
    assert "model chosen" in cli(*command).out
    assert "has not happened yet" in cli(*command, "--policy", "oracle").err


def test_inspect_draws_profiles_that_show_the_drift(cli, small_path, tmp_path):
    before, after = cli("inspect", "--scenario", small_path, "--json", "--plot", tmp_path / "p.png").json["profiles"]
    for profile, type_one in ((before, 0.1), (after, 0.7)):
        u = np.array(profile["radius_m"]) / 10
        shares = type_one * u**3 + (1 - type_one) * (3 * u**2 - 2 * u**3)
        assert np.array(profile["measured"]) / profile["measured"][-1] == pytest.approx(shares, abs=0.01)
        assert (profile["joint"][-1], profile["independent"][-1]) == pytest.approx((profile["measured"][-1],) * 2)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "windows 16 to 30" in cli("inspect", "--scenario", small_path).out
