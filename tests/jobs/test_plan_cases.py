"""Each scenario in cases/loads is synthetic, and stands for a kind of file that is easy to plan wrongly."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.jobs.next_plan.series_forecast import SeriesForecast
from isac_gym.lookahead.forecast import HIGH, LOW
from isac_gym.recordings.loads.pipeline import read_load_table

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
CASES = Path(__file__).parents[1] / "cases" / "loads"
EIGHT, SUMMER = "2031-03-17T08:00:00", "2031-03-31T07:00:00+02:00"
BERLIN = {"time_zone": "Europe/Berlin"}


def plan(name, at=None, **demand):
    scenario = isac_gym.load_scenario(CASES / f"{name}.toml")
    return isac_gym.plan_next_window(scenario.replace(demand=demand), satisfaction=0.99, at=at)


@pytest.mark.parametrize(
    ("name", "options", "start", "medians"),
    [
        ("summer_time", {"at": "2031-03-31 07:00"}, SUMMER, [50]),
        ("summer_time_utc", {"at": "2031-03-31T05:00Z"}, SUMMER, [50]),
        ("daily_rows", BERLIN, "2031-03-31T00:00:00+02:00", [100]),
        ("monthly_rows", {}, "2031-03-01T00:00:00", [200]),
        ("monthly_rows", {"at": "2031-03-01"}, "2031-03-01T00:00:00", [200]),
        ("monthly_rows", {"at": "2031-04-30"}, "2031-04-01T00:00:00", [100]),
        ("late_job", {}, EIGHT, [110]),
        ("two_steps", {"step": "1h"}, EIGHT, [110, 110]),
        ("day_numbers", BERLIN, f"{EIGHT}+01:00", [110]),
        ("wide_thousands", {"decimal": ","}, EIGHT, [2100, 110]),
        ("rolling", {}, EIGHT, [220]),
        ("revised", {}, EIGHT, [220]),
        ("new_site", {}, EIGHT, [22.5, 110]),
        ("retired_cell", {}, EIGHT, [330]),
        ("later_rows", {"at": EIGHT}, EIGHT, [320]),
        ("closed_at_night", {"at": EIGHT}, EIGHT, [110]),
    ],
)
def test_the_window_and_its_forecast(name, options, start, medians):
    found = plan(name, **options)
    entries = found.get("sites", [found])
    assert {entry["window_start"] for entry in entries} == {start}
    assert [entry["load"]["median"] for entry in entries] == pytest.approx(medians, rel=0.05)


@pytest.mark.parametrize(
    ("name", "at", "message"),
    [
        ("two_steps", None, "'hourly' has a value every 3600 s, but a step is 900 s. Set demand.step"),
        ("wide_thousands", None, "line 2, column 'centre': '1.200' could hold thousands.*demand.decimal"),
        ("closed_at_night", "2031-03-20 08:00", "stale"),
    ],
)
def test_refused(name, at, message):
    with pytest.raises(InputError, match=message):
        plan(name, at)


def test_what_cannot_be_known_is_said():
    assert "demand.time_zone" in " ".join(plan("day_numbers")["notices"])
    assert "UTC+01:00, as far as the file shows (demand.time_zone)" in " ".join(plan("daily_rows")["assumptions"])


@pytest.mark.parametrize("name", ["rolling", "revised"])
def test_overlapping_exports_count_once(name):
    table = read_load_table(isac_gym.load_scenario(CASES / f"{name}.toml").demand)
    assert table.summary["mean_value"] == pytest.approx(105, rel=0.01)
    assert ("replaced 1 row" in " ".join(table.notices)) == (name == "revised")


def test_sites_are_named_by_their_files():
    assert [entry["site"] for entry in plan("dotted_files")["sites"]] == ["cell.north", "cell.south"]


def test_a_drift_to_a_density_is_that_of_the_mean_load():
    assert plan("drift_to")["forecast"]["device_density_per_m2"] == pytest.approx(62e-6, rel=0.03)


def test_a_long_ramp_is_complete_and_a_drawn_factor_is_its_mean():
    how = {"factor": {"between": [1, 3]}, "ramp_windows": 5000}
    scenario = isac_gym.load_scenario(CASES / "late_job.toml")
    drifted = scenario.replace(drift=[{"parameter": "device_density_per_km2", "when": {"at": [9]}, "how": how}])
    usual, found = (isac_gym.plan_next_window(each, satisfaction=0.9)["forecast"] for each in (scenario, drifted))
    assert found["device_density_per_m2"] == pytest.approx(2 * usual["device_density_per_m2"])


def test_a_quiet_evening_does_not_forecast_an_empty_night():
    load = plan("quiet_evening")["load"]
    assert 20 <= load["median"] <= 45 and load["high"] >= 40


def test_the_range_is_stretched_to_hold_nine_in_ten_recent_steps():
    rng, hours = np.random.default_rng(0), np.arange(900)
    noise = np.repeat(rng.uniform(0.02, 0.5, 38), 24)[:900] * rng.normal(size=900)
    values = rng.poisson(200 * (1.05 + np.sin(hours * np.pi / 12)) * np.exp(noise)).astype(float)
    forecast = SeriesForecast.of(values)
    for width in (0.6, 1, 1.6):
        roots = np.sqrt(forecast.quantiles)
        off = forecast._replace(quantiles=np.maximum(roots[..., 4:5] + width * (roots - roots[..., 4:5]), 0) ** 2)
        low, high = off.calibrated().quantiles[:-1, 0, [LOW, HIGH]].T
        assert 0.87 <= np.mean((low <= values[-256:]) & (values[-256:] <= high)) <= 0.93


def test_a_series_whose_rows_have_become_rarer_is_not_planned_at_its_old_step():
    times = pd.date_range("2031-03-03", periods=800, freq="15min")
    rows = pd.DataFrame({"time": times, "value": 5.0})[(times.minute == 0) | (times < times[700])]
    with pytest.raises(InputError, match=r"every 4 steps of 900 s\. Set demand\.step"):
        isac_gym.plan_next_window(Scenario(demand={"file": rows}), satisfaction=0.9)


def test_the_hour_that_clocks_skip_is_not_planned():
    times = pd.date_range(end="2031-03-30 00:00", periods=96, freq="h", tz="UTC")
    scenario = Scenario(demand={"file": pd.DataFrame({"time": times, "value": 5.0}), **BERLIN})
    assert isac_gym.plan_next_window(scenario, satisfaction=0.9)["window_start"] == "2031-03-30T03:00:00+02:00"
