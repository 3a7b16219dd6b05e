"""What base stations and network monitors export: unfinished steps, blanks, local times and closing rows."""

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
SITES, SUM = {"series": "cell", "sites": True}, {"series": "cell", "combine": "sum"}
BERLIN = {"time_zone": "Europe/Berlin"}
HOURS = pd.date_range("2031-03-03", periods=9 * 24, freq="h")


def rows(times, values=None, cell="a"):
    values = np.random.default_rng(0).integers(30, 50, len(times)) if values is None else values
    return pd.DataFrame({"time": times, "cell": cell, "value": values})


def read(file, **settings):
    return read_load_table(DemandSettings(file=file, **settings))


def to_plan(file, at=None, **settings):
    """The start of the window to plan, and the table before it."""
    table = read_load_table(DemandSettings(file=file, **settings), planning=True, at=at)
    return pd.Timestamp(table.start_of(len(table.starts))).isoformat(), table


def plan(file, at=None, **settings):
    return isac_gym.plan_next_window(Scenario(demand={"file": file, **settings}), satisfaction=0.99, at=at)


def said(table):
    return " ".join(table.notices)


def day_and_night(times, cell="a"):
    """A load whose daily mean is 190."""
    return rows(times, np.where((times.hour >= 8) & (times.hour <= 20), 300.0, 60.0), cell)


def test_a_half_day_is_not_planned_from_as_a_day():
    found = plan(day_and_night(pd.date_range("2031-01-01", periods=60 * 24 + 12, freq="h")), step="1d")
    assert (found["window_start"], found["load"]["last"]) == ("2031-03-03T00:00:00", 190)
    assert found["load"]["median"] == pytest.approx(190, rel=0.01)
    assert "from '2031-03-02 00:00:00' as unfinished" in " ".join(found["notices"])


@pytest.mark.parametrize("absent", ["unmeasured", "zero"])
@pytest.mark.parametrize(("every", "step", "per_step"), [("h", "1d", 24), ("15min", "1h", 4), ("D", "7d", 7)])
def test_a_first_or_last_step_counts_only_if_it_is_whole(every, step, per_step, absent):
    whole = rows(pd.date_range("2031-03-03", periods=6 * per_step, freq=every))
    means = whole["value"].to_numpy().reshape(6, -1).mean(axis=1)
    np.testing.assert_allclose(read(whole, step=step, absent=absent).values[:, 0], means)
    for cut in (1, per_step - 1):
        found = read(whole[cut:-cut], step=step, absent=absent).values[:, 0]
        np.testing.assert_allclose(found, [np.nan, *means[1:-1], np.nan])


def test_each_series_has_its_own_unfinished_step():
    late = day_and_night(HOURS, "late")
    late.loc[len(late) - 12 :, "value"] = np.nan
    both = pd.concat([day_and_night(HOURS), late])
    np.testing.assert_allclose(read(both, step="1d", **SITES).values[-1], [190, np.nan])
    assert read(both, step="1d", **SUM).interpolated(0)[-1] == 380


@pytest.mark.parametrize(("absent", "mean"), [("unmeasured", 300), ("zero", 300 * 13 / 24)])
def test_a_day_that_ends_when_the_others_do_is_whole(absent, mean):
    open_hours = day_and_night(HOURS).query("value == 300")
    np.testing.assert_allclose(read(open_hours, step="1d", absent=absent).values[:, 0], [mean] * 9)


def sleeping_cells():
    """Two cells hand their users to a third from 00:00 to 06:00. The sum is 20 then, and else 90."""
    asleep = HOURS.hour < 6
    noise = np.random.default_rng(0).lognormal(0, 0.03, (3, len(HOURS)))
    nights = {"low": 20, "mid": np.nan, "high": np.nan}
    parts = zip(nights.items(), noise, strict=True)
    return pd.concat(rows(HOURS, np.where(asleep, night, 30) * own, cell) for (cell, night), own in parts)


def sleeping_layouts():
    long = sleeping_cells()
    wide = long.pivot(index="time", columns="cell", values="value").reset_index()
    epoch = long.assign(time=long["time"].dt.as_unit("s").astype("int64"))
    return [(long, {"series": "cell"}), (wide, {"value": "*"}), (epoch, {"series": "cell"})]


def test_sleeping_cells_are_planned_at_what_their_blanks_mean():
    cells, night = sleeping_cells(), "2031-03-11 03:00"
    assert plan(cells, night, **SUM, blank="zero")["load"]["median"] == pytest.approx(20, rel=0.05)
    assert plan(cells, night, **SUM, blank="unmeasured")["load"]["median"] > 60
    assert plan(cells, night, where={"cell": "mid"}, blank="zero")["load"]["median"] == pytest.approx(0, abs=0.5)
    assert 'set demand.blank = "zero"' in " ".join(plan(cells, night, where={"cell": "mid"})["notices"])


@pytest.mark.parametrize(("file", "layout"), sleeping_layouts())
@pytest.mark.parametrize("settings", [{"combine": "sum"}, {"combine": "mean", "step": "1d"}])
def test_only_plan_refuses_to_fill_in_sleeping_cells_unasked(file, layout, settings):
    with pytest.raises(InputError, match=r"'(mid|high)' are blank at the same time of day.*demand\.blank"):
        to_plan(file, **layout, **settings)
    assert "demand.blank" in said(read(file, **layout, **settings))
    assert "demand.blank" not in said(to_plan(file, **layout, **settings, blank="unmeasured")[1])


def test_blanks_that_are_no_habit_are_filled_in():
    cells = sleeping_cells()
    three_nights = cells.fillna({"value": 5}).mask(cells.isna() & (cells["time"] < "2031-03-06").to_numpy()[:, None])
    assert to_plan(three_nights, **SUM)[0] == "2031-03-12T00:00:00"
    assert to_plan(cells, **SUM, exclude=["mid", "high"])[0] == "2031-03-12T00:00:00"
    quarters = pd.date_range("2031-03-03", periods=400, freq="15min")
    two_steps = pd.DataFrame({"time": quarters, "a": 3.0, "b": np.where(quarters.minute == 0, 4, np.nan)})
    assert to_plan(two_steps, value="*", combine="sum", step="1h")[1].values[-1, 0] == 7


@pytest.mark.parametrize("settings", [SITES, SUM, SUM | {"step": "1d"}, {"combine": "mean"}])
def test_a_blank_that_is_zero_reads_as_a_written_zero(settings):
    cells = sleeping_cells().drop(index=100)
    expected = read(cells.fillna(0), **settings).values
    np.testing.assert_array_equal(read(cells, **settings, blank="zero").values, expected)
    np.testing.assert_array_equal(read(cells.fillna(-1), **settings, blank="zero", missing=[-1]).values, expected)


def test_a_sum_of_rows_is_unmeasured_where_a_blank_one_is():
    assert read(sleeping_cells(), combine="sum").values[0, 0] == pytest.approx(20, rel=0.1)
    assert np.isnan(read(sleeping_cells(), combine="sum", blank="unmeasured").values[:7, 0]).sum() == 6


def test_the_keys_reach_training_and_change_the_fingerprint_only_when_set():
    site = Scenario(demand={"file": sleeping_cells(), **SITES, **BERLIN})
    keyed = site.replace(demand={"blank": "zero", "times_are": "local"})
    assert not {"blank", "times_are"} & set(site.demand.essentials(exclude={"file"}))
    assert site.demand.fingerprint() != keyed.demand.fingerprint()
    training = keyed.training_load()
    assert (training.start_of(0).isoformat(), training.values[0, 1]) == ("2031-03-03T00:00:00+01:00", 0)


@pytest.mark.parametrize("end", ["2024-04-15 11:00", "2024-04-22 11:00"])
def test_local_times_are_local_whether_or_not_they_span_a_change(end):
    times = pd.date_range(end=end, periods=480, freq="h", tz="Europe/Berlin").tz_localize(None)
    assert to_plan(rows(times), **BERLIN, times_are="local")[0] == f"{end[:10]}T12:00:00+02:00"
    assert to_plan(rows(times), **BERLIN, times_are="utc")[0] == f"{end[:10]}T14:00:00+02:00"
    assert "demand.times_are" in said(read(rows(times), **BERLIN))


@pytest.mark.parametrize(("times_are", "start"), [("utc", "07:00"), ("local", "00:00")])
def test_day_numbers_mean_what_the_same_times_as_text_do(times_are, start):
    text = pd.date_range("2025-03-03", periods=72, freq="h").astype(str)
    for times in (text, 45719 + np.arange(72) / 24):
        assert to_plan(rows(times), time_zone="Asia/Bangkok", times_are=times_are)[0] == f"2025-03-06T{start}:00+07:00"
        assert "demand.times_are" in said(read(rows(times), time_zone="Asia/Bangkok"))


def test_only_times_without_an_offset_are_taken_as_local():
    local = HOURS.tz_localize("Europe/Berlin")
    whole = rows(local)
    mixed = whole.assign(time=[*local[:100].astype(str), *HOURS[100:].astype(str)])
    for file in (mixed, [whole[:100], whole.assign(time=HOURS)[100:]], whole):
        table = read(file, **BERLIN, times_are="local")
        assert (table.start_of(0), table.values[:, 0].tolist()) == (local[0], whole["value"].tolist())
    assert "times_are changes nothing" in said(table)


def test_a_row_in_the_hour_that_clocks_skip_is_not_averaged_into_the_next():
    grid = pd.date_range("2031-03-30", periods=48, freq="h")
    table = read(rows(grid, np.where(grid == grid[2], 0, 40)), **BERLIN, times_are="local")
    np.testing.assert_array_equal(table.values[:4, 0], [40, 40, np.nan, 40])


def test_times_are_is_refused_where_it_cannot_apply():
    with pytest.raises(ValueError, match="times_are says how the times relate to time_zone"):
        read(rows(HOURS), times_are="utc")
    with pytest.raises(InputError, match=r"epoch times.*demand\.times_are"):
        read(rows(1740960000 + 3600 * np.arange(72)), **BERLIN, times_are="local")


@pytest.mark.parametrize(
    ("zone", "every", "last_utc"),
    [
        ("Europe/Berlin", "15min", "2024-10-27 00:30"),
        ("Europe/Berlin", "15min", "2024-10-27 00:45"),
        ("Europe/Berlin", "15min", "2024-10-27 01:00"),
        ("Europe/Berlin", "15min", "2024-10-27 01:45"),
        ("Europe/Berlin", "h", "2024-10-27 00:00"),
        ("Europe/Berlin", "h", "2024-10-27 01:00"),
        ("America/New_York", "5min", "2024-11-03 06:20"),
        ("Australia/Lord_Howe", "10min", "2024-04-06 15:00"),
        ("America/New_York", "5min", "2024-03-10 06:55"),
    ],
)
def test_the_window_follows_the_last_row_as_clocks_change(zone, every, last_utc):
    times = pd.date_range(end=last_utc, periods=100, freq=every, tz="UTC").tz_convert(zone)
    following = times[-1] + (times[1] - times[0])
    local = {"time_zone": zone, "times_are": "local"}
    assert to_plan(rows(times))[0] == following.isoformat()
    assert to_plan(rows(times.tz_localize(None)), **local)[0] == following.isoformat()
    cells = pd.concat([rows(times.tz_localize(None)), rows(times.tz_localize(None), 7, "b")])
    for settings in (SITES, {"combine": "sum"}):
        assert to_plan(cells[::-1], **local, **settings)[0] == following.isoformat()
    if following.utcoffset() == times[-1].utcoffset():
        assert to_plan(rows(times.astype(str)))[0] == following.isoformat()


@pytest.mark.parametrize(("at", "last"), [("02:20+02:00", 101), ("02:20+01:00", 105)])
def test_each_pass_of_the_repeated_hour_is_planned_from_its_own_rows(at, last):
    times = pd.date_range(end="2024-10-27 03:00", periods=112, freq="15min", tz="UTC").tz_convert("Europe/Berlin")
    for written, settings in ((times, {}), (times.tz_localize(None), BERLIN | {"times_are": "local"})):
        found = plan(rows(written, np.arange(2, 114)), f"2024-10-27 {at}", **settings)
        assert (found["window_start"], found["load"]["last"]) == (f"2024-10-27T02:15:00{at[5:]}", last)


@pytest.mark.parametrize("settings", [{}, {"absent": "zero"}, {"absent": "zero", "step": "15min"}])
def test_the_hour_that_clocks_skip_makes_no_export_stale_or_idle(settings):
    times = pd.date_range(end="2031-03-30 00:55", periods=200, freq="5min", tz="UTC")
    found = plan(rows(times, 40.0), **BERLIN, **settings)
    assert (found["window_start"], round(found["load"]["median"])) == ("2031-03-30T03:00:00+02:00", 40)


@pytest.mark.parametrize(
    "closing",
    [
        ["Sums (of 72 values)", "Averages (of 72 values)"],
        ["Summen (von 72 Werten)", "Durchschnitte (von 72 Werten)"],
        ["Totals:", "Daily average", "Maximum (of 72 values)", "95th percentile", "Std. dev."],
    ],
)
def test_closing_rows_are_left_out(tmp_path, closing):
    data = rows(HOURS[:72])[["time", "value"]]
    closed = pd.concat([data, pd.DataFrame({"time": closing, "value": "2,880 MB"})])
    closed.to_csv(tmp_path / "load.csv", index=False)
    for file in (tmp_path / "load.csv", closed):
        assert read(file).values[:, 0].tolist() == data["value"].tolist()


@pytest.mark.parametrize(("last", "names"), [("Averages (of 2 cells)", 2), ("Peak Road", 3)])
def test_a_closing_row_of_a_pivoted_table_is_no_site(last, names):
    pivoted = pd.DataFrame(np.random.default_rng(0).integers(30, 50, (3, 72)), ["a", "b", last], HOURS[:72].astype(str))
    assert len(read(pivoted.reset_index(), times_in_header=True, sites=True).names) == names


@pytest.mark.parametrize(("short", "long"), [(180, 600), (600, 900), (300, 360), (120, 300)])
@pytest.mark.parametrize("settings", [SITES, SUM])
def test_series_at_different_steps_need_a_step(short, long, settings):
    polled = pd.concat(rows(1740960000 + np.arange(0, 86400, every), every / 10, str(every)) for every in (short, long))
    with pytest.raises(InputError, match=rf"'{long}' has a value every {long}, .*Set demand\.step"):
        read(polled, **settings)
    assert read(polled, **settings, step=long).values.sum(axis=1) == pytest.approx((short + long) / 10)


@pytest.mark.parametrize("short", [180, 360, 500])
@pytest.mark.parametrize("settings", [SITES, SUM])
def test_one_finer_series_among_many_needs_a_step(short, settings):
    steps = enumerate([600, 600, 600, 600, short])
    polled = pd.concat(rows(np.arange(0, 86400, every), 10 + number**3, number) for number, every in steps)
    with pytest.raises(InputError, match=r"[Ss]et demand\.step"):
        read(polled, **settings)
    assert read(polled, **settings, step=600).values.sum(axis=1) == pytest.approx(150)
