import pandas as pd
import pytest

import isac_gym
from isac_gym.baselines.reproduction import real_drift
from isac_gym.baselines.reproduction.experiments import Setting, sweeps
from isac_gym.evaluation.grid import grid_points
from isac_gym.evaluation.runner import RunOptions
from isac_gym.twin.choices import TwinChoices


@pytest.mark.slow
@pytest.mark.renders_charts
def test_figures_claims_and_data_agree_with_the_leaderboard(cli, tmp_path):
    outcome = cli(
        "reproduce", "--out", tmp_path, "--runs", 2, "--no-sensitivity", "--forecaster", "linear", "--jobs", 1, "--json"
    )
    data = {number: pd.read_csv(tmp_path / f"fig{number}.csv") for number in range(5, 11)}
    assert all((tmp_path / f"fig{number}.png").read_bytes().startswith(b"\x89PNG") for number in data)
    assert all((tmp_path / "figures" / f"fig{number}.pdf").read_bytes().startswith(b"%PDF") for number in data)
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 6
    assert len(list((tmp_path / "runs").iterdir())) == 8 * 2 * 6
    assert [data[number].iloc[:, 0].tolist() for number in (7, 9, 10)] == [
        [15, 20, 25, 30],
        list(range(200, 231)),
        [1, 3, 5, 7, 9],
    ]
    for row in isac_gym.evaluate(["dt", "joint"], "paper", seeds=2, forecaster="linear").rows:
        assert data[7][f"{row['policy']}.satisfaction"][0] == pytest.approx(row["satisfaction"])
    records = Setting().of(pd.read_parquet(tmp_path / "records.parquet"))
    assert data[8]["joint.error"][209] == pytest.approx(records.query("191 <= window <= 210")["joint.error"].mean())
    saving = 100 * (1 - data[7]["dt.consumption"] / data[7]["independent.consumption"]).max()
    assert outcome.json["headlines"][0]["saving"] == pytest.approx(saving)
    assert {claim["holds"] for claim in outcome.json["claims"]} == {True, False}


def test_each_setting_is_a_different_scenario_and_most_share_their_worlds():
    paper = isac_gym.load_scenario("paper")
    grid = [each for vary in sweeps(sensitivity=True) for each in grid_points([paper], vary, TwinChoices("linear"))]
    keys = [each.builders[0].fingerprints for each in grid]
    assert len({Setting.at(each.values) for each in grid}) == len({key.whole for key in keys}) == 4 + 9 * 4
    assert (len({key.world for key in keys}), len({key.trace for key in keys})) == (4 + 3 * 4, 4 + 5 * 4)


@pytest.mark.slow
def test_in_the_lockdown_updating_cuts_the_error_and_the_tables_keep_that_apart_from_reward(tmp_path):
    rows = real_drift.real_drift_claims(TwinChoices("linear"), tmp_path, RunOptions(), ["auckland-lockdown"], 2)
    assert [row["twin"] for row in rows] == ["the paper's", "guarded", "cusum"]
    for row in rows:
        assert row["sites_flagged"] == 2 and row["median_hours_to_flag"] < 48
        assert row["density_error_ratio"] < 0.9 and not row["tests_claim"]
    windows = isac_gym.evaluate(["dt", "joint"], "auckland-lockdown", seeds=2, forecaster="linear").windows
    after = windows.query("window >= 145").groupby("policy")[["reward", "satisfaction"]].mean()
    assert rows[1]["gain"] == pytest.approx(after.reward["dt"] - after.reward["joint"])
    assert rows[1]["joint_satisfaction"] == pytest.approx(after.satisfaction["joint"])
    tables = real_drift.real_drift_tables(rows)
    assert [table.rows[1][0].text for table in tables] == ["auckland-lockdown, guarded"] * 3
