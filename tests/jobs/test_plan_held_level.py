"""A level that the load has just held lies within the range of `plan`, unless the load's cycle ends it."""

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import Scenario
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.jobs.next_plan.series_forecast import SeriesForecast
from isac_gym.jobs.next_plan.site_history import site_history
from isac_gym.lookahead.forecast import HIGH, LOW, MEDIAN, Ahead
from isac_gym.recordings.loads.pipeline import read_load_table

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")


def scenario(load, noise=0.03):
    values = load * np.random.default_rng(0).lognormal(0, noise, len(load))
    rows = pd.DataFrame({"time": pd.date_range("2031-03-03", periods=len(load), freq="h"), "value": values})
    return Scenario(demand={"file": rows, "devices_per_unit": 1})


def forecast(load, noise=0.03):
    """The low end, the median and the high end for the next step, and the notices."""
    site = scenario(load, noise)
    history = site_history(read_load_table(site.demand, planning=True), site)
    return *history.aheads[-1, 0, [LOW, MEDIAN, HIGH]], " ".join(history.notices)


def two_events(usual=2.0, level=100.0, first_rows=8, rows=8):
    """The second event begins a week after the first, and is still on."""
    load = np.full(312 + rows, usual)
    load[144 : 144 + first_rows] = level
    load[312:] = level
    return load


def busy_evenings(days):
    return np.tile(np.interp(np.arange(24), [0, 4, 8, 17, 20, 23], [150, 50, 2500, 3300, 10_000, 5000]), days)


def test_a_second_event_is_planned_for_beyond_the_length_of_the_first():
    found = isac_gym.plan_next_window(scenario(two_events()), satisfaction=0.99)
    steady = isac_gym.plan_next_window(scenario(np.full(320, 100.0)), satisfaction=0.99)
    assert found["load"]["low"] < 25 and found["load"]["high"] > 100
    assert found["load"]["median"] == pytest.approx(100, rel=0.06)
    assert found["plan"]["comm_subcarriers"] == pytest.approx(steady["plan"]["comm_subcarriers"], rel=0.1)
    assert "no cycle in the file says that this level ends now" in " ".join(found["notices"])


@pytest.mark.parametrize(("usual", "level"), [(2, 100), (50, 80), (100, 40), (100, 2), (100, 0)])
@pytest.mark.parametrize(("first_rows", "rows"), [(2, 3), (3, 3), (3, 4), (8, 8), (8, 10), (20, 20)])
def test_the_range_holds_rises_and_falls_of_any_length(usual, level, first_rows, rows):
    low, _, high, notices = forecast(two_events(float(usual), level, first_rows, rows))
    assert low <= level <= high
    assert "unmeasured" not in notices


def test_the_range_holds_the_level_across_blanks():
    low, _, high, _ = forecast(np.append(two_events(), [np.nan] * 2))
    assert low <= 100 <= high


def test_three_equal_rows_at_the_end_are_a_level_and_no_stuck_counter():
    low, _, high, notices = forecast(np.append(np.full(200, 2.0), [100] * 3), noise=0)
    assert low <= 100 <= high
    assert "unmeasured" not in notices


@pytest.mark.parametrize(("hour", "following"), [(8, 100), (20, 10)])
def test_a_level_that_ends_at_this_hour_every_day_ends(hour, following):
    hours = np.arange(9 * 24 + hour) % 24
    *quantiles, notices = forecast(np.where((hours >= 8) & (hours < 20), 100.0, 10.0))
    assert (quantiles, notices) == (pytest.approx([following] * 3, rel=0.2), "")


def test_a_level_in_place_of_the_busy_evening_does_not_forecast_an_empty_midnight():
    load = busy_evenings(9)
    load[-6:] = 316
    assert SeriesForecast.of(scenario(load).demand.file["value"].to_numpy()).medians[-1] < 15
    low, median, high, _ = forecast(load)
    assert median == pytest.approx(150, rel=0.1)
    assert low <= 316 <= high


def test_the_return_from_a_very_busy_evening_does_not_forecast_an_empty_night():
    load = np.resize(np.interp(np.arange(24), [0, 4, 8, 17, 20, 23], [316, 200, 7500, 10_000, 30_000, 9000]), 98)
    load[90:95] *= 20
    assert forecast(load, noise=0.1)[1] == pytest.approx(258, rel=0.15)


def test_the_range_of_a_planners_own_forecast_holds_the_level_too():
    def a_fifth(briefing):
        return Ahead(briefing.ahead.device_density_per_m2 / 5, briefing.ahead.targets_per_device)

    planner = MpcPlanner(horizon=1, look_ahead=a_fifth)
    found = isac_gym.plan_next_window(scenario(two_events()), planner, task="provisioning")
    assert found["load"]["median"] == pytest.approx(20, rel=0.06)
    assert found["load"]["high"] > 100
    assert planner.look_ahead is a_fifth
