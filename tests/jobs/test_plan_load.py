"""`plan` on one series of load: what it depends on, what it says, and the rows that exports get wrong."""

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Plan, Scenario
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.jobs.next_plan.bad_rows import overflowed_rows
from isac_gym.lookahead.forecast import Ahead

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")

HOURS = pd.date_range("2031-03-03", periods=540, freq="h")
TRUTH = np.round(110 - 100 * np.cos(2 * np.pi * (np.arange(540) - 2) / 24), 1)
DAILY, NOON = TRUTH[:516], "2031-03-24T12:00:00"


def scenario(values=DAILY, first=0, demand=(), **settings):
    rows = pd.DataFrame({"time": HOURS[: len(values)], "value": values})[first:]
    return Scenario(demand={"file": rows, **dict(demand)}, **settings)


def plan(values=DAILY, **options):
    return isac_gym.plan_next_window(scenario(values), satisfaction=0.99, **options)


def changed(rows, value):
    values = DAILY.copy()
    values[rows] = value
    return values


def said(found, *words):
    return any(all(word in notice for word in words) for notice in found["notices"])


@pytest.fixture(scope="module")
def daily():
    with pytest.warns(isac_gym.DataNotice):
        return plan()


def test_a_plan_explains_itself(daily):
    load = daily["load"]
    assert (daily["format"], daily["window_start"], daily["windows_seen"], load["last"]) == (1, NOON, 516, 180.7)
    assert load["low"] <= load["median"] <= load["high"]
    assert load["median"] == pytest.approx(196.6, rel=0.01)
    assert 0.97 < daily["worst_satisfaction"] < 0.99 <= daily["expected_satisfaction"]
    keys = ("demand.devices_per_unit", "world.targets_per_device", "network.cells")
    assert all(key in " ".join(daily["assumptions"]) for key in keys)
    assert len(daily["notices"]) == 1  # about the holding


@pytest.mark.parametrize("options", [{"satisfaction": 0.99}, {"task": "provisioning"}])
def test_neither_the_seed_nor_old_rows_nor_the_unit_move_a_plan(options):
    found = isac_gym.plan_next_window(scenario(), **options)
    assert isac_gym.plan_next_window(scenario(), seed=7, **options) == found
    for other in (scenario(first=6), scenario(10 * DAILY)):
        assert isac_gym.plan_next_window(other, **options)["plan"] == pytest.approx(found["plan"], rel=0.01)


@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [
        (-1, 0, ("Took 0 at 2031-03-24 11:00",)),
        (-1, 45.2, ("Took 45.2 at 2031-03-24 11:00",)),
        ([-2, -1], [40, 0], ("40 at 2031-03-24 10:00", "0 at 2031-03-24 11:00")),
        ([-2, -1], [0, np.nan], ("Took 0 at 2031-03-24 10:00",)),
        (slice(-8, None), np.nan, ("13.4 at 2031-03-24 03:00", "8 steps")),
        (300, 65535, ("65535 at 2031-03-15 12:00",)),
        (-1, 65535, ("65535 at 2031-03-24 11:00",)),
        ([100, 300, 301, -1], [1e9, 4000, 4500, 0], ("1000000000 at", "4000 at", "4500 at")),
        (slice(200, 230), 2**32 - 1, ("4294967295 at", "25 earlier rows")),
    ],
)
def test_bad_rows_leave_the_plan_as_it_was(daily, rows, value, words):
    found = plan(changed(rows, value))
    assert (found["window_start"], said(found, *words)) == (NOON, True)
    assert 0.95 <= found["plan"]["comm_subcarriers"] / daily["plan"]["comm_subcarriers"] <= 1.1


@pytest.mark.parametrize(
    ("rows", "factor", "least", "most"),
    [(4, 2, 1.5, 2.2), (1, 4, 1.5, 9), (12, 1 / 3, 0.3, 0.6), (3, 1 / 3, 0.2, 0.95)],
)
def test_a_rise_and_a_lasting_fall_are_followed(daily, rows, factor, least, most):
    found = plan(changed(slice(-rows, None), factor * DAILY[-rows:]))
    assert least < found["plan"]["comm_subcarriers"] / daily["plan"]["comm_subcarriers"] < most
    assert not said(found, "unmeasured")


def test_lasting_zeros_are_believed_with_a_notice_and_a_late_row_after_a_fall_is_not():
    assert said(plan(changed(slice(-5, None), 0)), "0 since 2031-03-24 07:00")
    assert said(plan(changed(slice(-6, None), [*DAILY[-6:-1] / 3, 0])), "Took 0 at 2031-03-24 11:00")


def test_blanks_widen_the_range_until_the_load_is_stale():
    noise = np.convolve(np.random.default_rng(0).normal(0, 0.03, 540), np.ones(25), "valid")
    noisy, widths = DAILY * np.exp(noise), []
    for blanks in (0, 11):
        load = plan(np.append(noisy[: 516 - blanks], [np.nan] * blanks))["load"]
        widths.append(load["high"] - load["low"])
    assert widths[1] > 1.5 * widths[0]
    with pytest.raises(InputError, match=r"stale.*2031-03-23 23:00.*13 steps"):
        plan(changed(slice(-12, None), np.nan))
    with pytest.raises(InputError, match=r"stale.*Took 0 at"):  # an outage that ends in a late row
        plan(changed(slice(-30, None), [np.nan] * 29 + [0]))


def test_zero_is_no_fault_where_counts_are_small():
    counts = np.random.default_rng(0).poisson(DAILY / 150).astype(float)
    counts[-3:] = 1, 0, 0
    found = plan(counts)
    assert (found["load"]["last"], found["load"]["low"], said(found, "unmeasured")) == (0, 0, False)


@pytest.mark.parametrize(
    ("values", "bad"),
    [
        ([0, 1, 0, 0, 9, 1, 0], []),
        ([0, 0, 65535, 0, 0], [2]),
        ([30_000, 39_000, 65_535, 31_000, 20_000], [2]),
        ([9000, 9999, 10_400, 9800], []),
        ([10, 20, 300, 900, 400, 20, 10], []),
        ([10, 20, 15, 130, np.nan], []),
        ([10, 20, 130, 15], [2]),
        ([10, 20, 900, 900, 900, 15], [2, 3, 4]),
    ],
)
def test_what_counts_as_an_overflow(values, bad):
    assert overflowed_rows(np.array(values, float)).tolist() == bad


@pytest.mark.parametrize("options", [{"satisfaction": 0.99}, {"forecaster": "linear"}])
def test_at_reads_no_later_row(options):
    short = {"world": {"windows": 12, "history_windows": 12}}
    later = scenario(np.append(DAILY, 50 * TRUTH[516:]), **short)
    found = isac_gym.plan_next_window(later, at="2031-03-24 12:40", seed=3, **options)
    assert found == isac_gym.plan_next_window(scenario(**short), **options)


@pytest.mark.parametrize(
    ("at", "cause"),
    [
        ("2031-03-03", "no row precedes"),
        ("2031-03-04", "too short"),
        ("2032-01-01", "stale"),
        ("9999-01-01", "far before"),
        ("x", "not a date"),
    ],
)
def test_a_time_that_cannot_be_planned(at, cause):
    with pytest.raises(InputError, match=cause):
        plan(at=at)


def test_targets_are_constant_unless_the_scenario_says_otherwise(daily):
    def cluster_size(at=None, **settings):
        return isac_gym.plan_next_window(scenario(**settings), satisfaction=0.9, at=at)["forecast"]["cluster_size"]

    usual, drift = daily["forecast"]["cluster_size"], {"when": {"at": [5]}, "how": {"factor": 2}}
    assert cluster_size("2031-03-24 09:00") == pytest.approx(usual, rel=0.01)
    assert cluster_size("2031-03-24 08:00", world={"swing": 0.6}) > 1.3 * cluster_size(world={"swing": 0.6})
    assert cluster_size(drift=[{"parameter": "targets_per_device", **drift}]) == pytest.approx(2 * usual, rel=0.02)


@pytest.mark.parametrize("policy", ["dt", "lazy"])
def test_a_policy_that_plays_an_episode_gets_the_cleaned_rows_and_the_right_hour(policy):
    options, short = {"task": "provisioning", "forecaster": "linear"}, {"windows": 24, "history_windows": 24}
    clean, dirty = (
        isac_gym.plan_next_window(scenario(values, world=short), policy, **options)
        for values in (DAILY, changed([300, -3, -2, -1], [65535, 0, np.nan, np.nan]))
    )
    assert dirty["plan"]["comm_subcarriers"] == pytest.approx(clean["plan"]["comm_subcarriers"], rel=0.05)
    assert clean["expected_satisfaction"] == pytest.approx(clean["emulated"]["satisfaction"], abs=0.05)
    assert said(clean, "expected to deliver only") == (policy == "dt")


def test_a_degenerate_closed_form_is_named():
    world = {"targets_per_device": 60, "windows": 4, "history_windows": 10}
    found = isac_gym.plan_next_window(
        scenario(world=world, network={"roi_radius_m": 2, "device_cpu_hz": 1e10}), forecaster="linear"
    )
    assert said(found, "closed form degenerates")


def test_a_planner_with_its_own_forecast_sees_the_cleaned_past_and_is_judged_by_that_forecast():
    seen = []

    def doubled(briefing):
        seen.append(briefing)
        return Ahead(2 * briefing.ahead.device_density_per_m2, briefing.ahead.targets_per_device)

    dirty = scenario(changed([300, -1], [65535, 0]))
    found = isac_gym.plan_next_window(dirty, MpcPlanner(look_ahead=doubled), holding=Plan(0, 1, 0, 0, 0, 0))
    briefing, load = seen[-1], seen[-1].load
    assert (load.time, np.flatnonzero(np.isnan(load.own)).tolist()) == (pd.Timestamp(NOON), [300, 515])
    assert briefing.estimates[-200:-1, 0] == pytest.approx(load.own[-200:-1] * load.density_per_unit)
    assert briefing.past_forecasts[-200:, 0] == pytest.approx(briefing.estimates[-200:, 0], rel=0.05)
    assert found["load"]["median"] == pytest.approx(2 * 196.6, rel=0.01)


def test_expected_satisfaction_agrees_with_counting(small):
    steady = small.replace(world={"swing": 0, "windows": 20})
    for policy in ("dt", "mpc"):
        found = isac_gym.plan_next_window(steady.replace(drift=()), policy, task="provisioning", forecaster="linear")
        assert (found["window_start"], found["load"]) == (None, None)
        assert found["expected_satisfaction"] == pytest.approx(found["emulated"]["satisfaction"], abs=0.02)
    with pytest.raises(InputError, match=r"no \[demand\]"):
        isac_gym.plan_next_window(small, at=3)


@pytest.mark.slow
def test_the_range_holds_real_load(data):
    rows = pd.read_csv(data / "nyc_taxi.csv")[:6000]
    taxis = Scenario(demand={"file": rows, "time": "timestamp"})
    steps = range(5000, 6000, 101)
    loads = [isac_gym.plan_next_window(taxis, satisfaction=0.99, at=rows["timestamp"][k])["load"] for k in steps]
    assert sum(load["low"] <= rows["value"][k] <= load["high"] for k, load in zip(steps, loads, strict=True)) >= 7
