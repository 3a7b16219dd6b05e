"""A load history as a table of sites: its columns, its gaps and its clock."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from isac_gym import InputError
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support import limits

HOURS = pd.date_range("2024-10-25", periods=96, freq="h")
LOAD = np.random.default_rng(0).integers(50, 150, (96, 3)).astype(float)
SITES = {"series": "cell", "sites": True}
ONE = pd.DataFrame({"time": HOURS, "value": LOAD[:, 0]})


def long(load=LOAD, names=("Z", "a", "m"), times=HOURS):
    parts = [pd.DataFrame({"time": times, "cell": name, "value": own}) for name, own in zip(names, load.T, strict=True)]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def read(tmp_path):
    def table(frame, **settings):
        frame.to_csv(tmp_path / "load.csv", index=False)
        return read_load_table(DemandSettings(file=tmp_path / "load.csv", **settings))

    return table


@pytest.mark.parametrize("names", [("Z", "a", "m"), ("1.1", "1.10", "007"), ("1.0", "1", "2.0"), ("aB", "Ab", "NA")])
def test_sites_keep_their_spelling_and_order(read, names):
    table = read(long(names=names), **SITES)
    assert (table.names, table.step, table.notices) == (names, 3600, [])
    np.testing.assert_array_equal(table.values, LOAD)


def test_dead_late_and_idle_sites_are_columns(read):
    load = np.column_stack([LOAD, np.full(96, np.nan), np.zeros(96)])
    load[:60, 1] = load[40, 0] = load[-2:] = np.nan
    rows = long(load, "abcde")
    table = read(rows.drop(range(96, 156)), **SITES)
    np.testing.assert_array_equal(table.values, load)
    assert table.start_of(len(table.values)) == pd.Timestamp("2024-10-29")
    assert table.interpolated(0)[40] == (LOAD[39, 0] + LOAD[41, 0]) / 2


def test_without_sites_the_table_runs_to_the_last_row():
    settings = DemandSettings(file=ONE.assign(value=ONE["value"].mask(ONE.index.isin([9, 93, 94, 95]))))
    table = read_load_table(settings)
    assert (table.values.shape, np.flatnonzero(np.isnan(table.values)).tolist()) == ((96, 1), [9, 93, 94, 95])
    assert (table.measured_span(), table.summary["steps"]) == (range(93), 93)


def test_sites_polled_seconds_apart_share_a_clock(read):
    rows = long()
    rows["time"] += pd.to_timedelta(np.repeat([0, 3, 1700], 96), unit="s")
    np.testing.assert_array_equal(read(rows.sort_values("time"), **SITES).values, LOAD)


def test_rows_within_a_site_are_merged_only_when_asked(read):
    rows = pd.concat([long(), long(LOAD[::-1])])
    with pytest.raises(InputError, match=r"another row of 'Z'.*demand\.combine"):
        read(rows, **SITES)
    np.testing.assert_array_equal(read(rows, combine="sum", **SITES).values, LOAD + LOAD[::-1])
    np.testing.assert_array_equal(read(pd.concat([long(), long()]), **SITES).values, LOAD)


def test_files_side_by_side_are_sites_and_files_in_turn_are_one(tmp_path):
    for name, own in zip("ab", LOAD.T, strict=False):
        ONE.assign(value=own).to_csv(tmp_path / f"cell_{name}.csv", index=False)
    table = read_load_table(DemandSettings(file=tmp_path / "*.csv", sites=True))
    assert (table.names, table.values.tolist()) == (("cell_a", "cell_b"), LOAD[:, :2].tolist())
    table = read_load_table(DemandSettings(file=[ONE[:50], ONE[50:]], sites=True))
    assert (table.names, table.values.tolist()) == (("value",), LOAD[:, :1].tolist())


def test_absent_rows_as_zero(read):
    load = np.where(np.random.default_rng(1).random(LOAD.shape) < 0.2, LOAD, 0)
    load[[0, -1], 0], load[5, 1] = 7, np.nan
    rows = long(load).query("value != 0")
    np.testing.assert_array_equal(read(rows, absent="zero", **SITES).values, load)
    summed = read(rows.dropna(), absent="zero", series="cell", combine="sum")
    assert summed.values[:, 0] == pytest.approx(np.nansum(load, axis=1))


@pytest.mark.parametrize("as_text", [False, True])
def test_the_clock_keeps_the_files_offsets(read, as_text):
    frame = ONE.assign(time=pd.date_range("2024-10-25", periods=96, freq="h", tz="Europe/Berlin"))
    table = read(frame) if as_text else read_load_table(DemandSettings(file=frame))
    starts = [table.start_of(step).isoformat() for step in (0, 50, 51, 95)]
    assert starts == [f"2024-10-{t}:00:00+0{h}:00" for t, h in (("25T00", 2), ("27T02", 2), ("27T03", 1), ("28T23", 1))]
    times = (*starts, "2024-10-27T02:00+01:00", "2024-10-27 03:30", date(2024, 10, 28))
    assert [table.step_at(time) for time in times] == [0, 50, 51, 95, 50, 51, 72]
    assert (table.values[50, 0], table.times[51] - table.times[50]) == (LOAD[50:52, 0].mean(), 7200)


def test_finding_a_step(read):
    table = read(ONE)
    times = ("2024-10-26", "26.10.2024 00:59", date(2024, 10, 26), datetime(2024, 10, 26), HOURS[24], 2024102600)
    assert {table.step_at(time) for time in times} == {24}
    assert (table.step_at("2024-10-26", end_of_day=True), table.step_at("2024-10-26 00:00", end_of_day=True)) == (
        47,
        24,
    )
    assert (table.step_at("2024-10-24 23:30"), table.step_at("2024-10-30 01:00")) == (-1, 121)
    for wrong in ("soon", "01/02/2024", "12:00", "2024-10-26T00:00Z", 7):
        with pytest.raises(InputError):
            table.step_at(wrong)
    numbered = read(ONE.assign(time=np.arange(96) / 10))
    assert (numbered.step_at(0.3), numbered.step_at("9.75"), numbered.start_of(96)) == (3, 97, 9.6)


@pytest.mark.parametrize(
    ("limit", "message"), [("MOST_SITES", "3 series; the limit"), ("MOST_TABLE_VALUES", "96 by 3 values")]
)
def test_limits(read, monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=message):
        read(long(), **SITES)
