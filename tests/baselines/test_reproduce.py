import pandas as pd
import pytest

import isac_gym
from isac_gym.baselines.reproduction import real_drift
from isac_gym.baselines.reproduction.experiments import VARIANTS, Setting


def test_figures_claims_and_data_agree_with_the_leaderboard(cli, tmp_path):
    outcome = cli(
        "reproduce", "--out", tmp_path, "--runs", 2, "--no-sensitivity", "--forecaster", "linear", "--jobs", 1, "--json"
    )
    data = {number: pd.read_csv(tmp_path / f"fig{number}.csv") for number in range(5, 11)}
    assert all((tmp_path / f"fig{number}.png").read_bytes().startswith(b"\x89PNG") for number in data)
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


def test_each_variant_is_a_different_scenario():
    assert len({Setting(variant).scenario().fingerprint() for variant in VARIANTS}) == len(VARIANTS)


def test_the_twin_flags_the_lockdown():
    days = {"evaluate_between": ["2021-08-16", "2021-08-20"]}
    scenario = isac_gym.load_scenario("auckland-lockdown").replace(world={"windows": 120}, demand=days)
    episodes = pd.DataFrame(real_drift.measure_episode(scenario, "linear", seed) for seed in (0, 1))
    (row,) = real_drift.summarise(episodes)
    assert row["sites_flagged"] == 2 and row["median_hours_to_flag"] < 24
    assert row["gain"] == pytest.approx(episodes["dt_reward"].mean() - episodes["joint_reward"].mean())
    assert real_drift.real_drift_table([row]).rows[0][0].text == "auckland-lockdown, guarded"
