"""Steps, time zones, and rows that share a step."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import DataNotice, InputError, Scenario
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings

pytestmark = [pytest.mark.filterwarnings("ignore::isac_gym.DataNotice"), pytest.mark.usefixtures("blank_report")]
HOURS = pd.date_range("2031-10-20", periods=240, freq="h")
A, B = np.random.default_rng(0).integers(50, 150, (2, 240)).astype(float)
SITES, SUM = {"series": "cell", "sites": True}, {"series": "cell", "combine": "sum"}


def rows(values=A, times=HOURS, cell="a"):
    return pd.DataFrame({"time": times[: len(values)], "cell": cell, "value": values})


def read(*parts, **settings):
    return read_load_table(DemandSettings(file=pd.concat(parts, ignore_index=True), **settings))


def read_files(folder, parts, **settings):
    for name, part in parts.items():
        (folder / name).parent.mkdir(exist_ok=True)
        part.to_csv(folder / name, index=False)
    return read_load_table(DemandSettings(file=[folder / name for name in parts], **settings))


def test_a_job_that_sleeps_between_runs_is_counted_from_gap_to_gap():
    waits = np.random.default_rng(0).integers(3600, 3800, 240).cumsum()
    table = read(rows(times=HOURS[0] + pd.to_timedelta(waits, unit="s")))
    assert (table.values[:, 0].tolist(), round(table.step, -2)) == (A.tolist(), 3700)


@pytest.mark.parametrize("minutes", [0, 30])
@pytest.mark.parametrize("settings", [{}, SITES])
def test_an_unfinished_last_row_is_left_out(minutes, settings):
    times = HOURS + pd.Timedelta(minutes=minutes)
    table = read(rows(times=times), rows([3.0], times[-1:] + pd.Timedelta(minutes=37)), **settings)
    assert (table.values[:, 0].tolist(), table.start_of(239)) == (A.tolist(), times[-1])
    assert "1 row as unfinished" in table.notices[0]


def test_step_averages_finer_rows_and_counts_absent_ones_as_asked():
    quarters = rows(times=pd.date_range("2031-10-20", periods=240, freq="15min"))
    assert read(quarters, step="1h").values[:, 0] == pytest.approx(A.reshape(-1, 4).mean(axis=1))
    some, zeroed = quarters[quarters.index % 4 != 1], A * (np.arange(240) % 4 != 1)
    assert read(some, step="1h", absent="zero").values[:, 0] == pytest.approx(zeroed.reshape(-1, 4).mean(axis=1))
    minutes = rows(times=pd.date_range("2031-10-20", periods=240, freq="min"))
    assert read(minutes, step="1h").values[:, 0] == pytest.approx(A.reshape(-1, 60).mean(axis=1))
    assert read(rows(times=np.arange(240)), step=4).values[:, 0] == pytest.approx(A.reshape(-1, 4).mean(axis=1))
    assert read(rows(), step="7d").start_of(0).day_name() == "Monday"


@pytest.mark.parametrize("day", ["MS", "ME", "QS"])
def test_months_are_calendar_months(day):
    times = pd.date_range("2001-01-01", periods=62, freq=day)
    table = read(rows(A[:60], times).drop([20, 21]))
    assert [table.start_of(step) for step in range(62)] == times.tolist()
    assert [table.step_at(time) for time in times[59:]] == [59, 60, 61]
    assert table.step_at(times[61] - pd.Timedelta(hours=1)) == 60


def test_times_without_an_offset_are_utc_unless_they_change_with_the_clock():
    local = pd.date_range("2031-10-20", periods=240, freq="h", tz="Europe/Berlin")
    expected = read(rows(times=local))
    for times, taken in ((local.tz_convert(None), "UTC"), (local.tz_localize(None), "Europe/Berlin")):
        table = read(rows(times=times), time_zone="europe/berlin")
        assert (table.values.tolist(), table.start_of(0)) == (expected.values.tolist(), local[0])
        assert f"taken to be in {taken}" in table.notices[0]


def test_offsets_of_several_places_are_put_on_the_first():
    utc = HOURS.tz_localize("UTC")
    times = [*utc[:100].tz_convert("Asia/Tokyo").astype(str), *utc[100:].astype(str)]
    table = read(rows(times=times))
    assert (table.values[:, 0].tolist(), table.summary["clock"]) == (A.tolist(), "UTC+09:00")
    assert "not those of one place" in table.notices[0]


@pytest.mark.parametrize(
    ("times", "settings", "message"),
    [
        (HOURS, {"time_zone": "Berlin"}, 'not a time zone.*"Europe/Berlin"'),
        (HOURS, {"step": "soon"}, "5min"),
        (HOURS, {"step": "1min"}, "most steps have no row"),
        (np.arange(240), {"time_zone": "UTC"}, "Remove demand.time_zone"),
        (np.arange(240), {"step": "1h"}, "demand.step as a number"),
    ],
)
def test_a_setting_that_does_not_fit_is_refused(times, settings, message):
    with pytest.raises(ValueError, match=message):
        read(rows(times=times), **settings)


@pytest.mark.parametrize("settings", [SUM, {"combine": "sum"}])
def test_the_repeated_hour_is_not_doubled_when_another_row_is_repeated(settings):
    both, hour = pd.concat([rows(), rows(B, cell="b")]), 6 * 24 + 2
    again = both[both["time"] == HOURS[hour]].assign(value=lambda own: own["value"] + 10)
    assert read(both, again, both[12:13], **settings).values[hour, 0] == A[hour] + B[hour] + 10


@pytest.mark.parametrize("settings", [{}, SITES, SITES | {"step": "2h"}])
@pytest.mark.parametrize("carrier", [slice(-4, None), slice(100, 106)])
def test_a_second_carrier_for_a_short_while_is_refused(settings, carrier):
    with pytest.raises(InputError, match=r"same step as another row.*demand\.combine"):
        read(rows(), rows(B)[carrier], **settings)


def test_files_that_differ_on_part_of_a_series_need_a_setting(tmp_path):
    parts = {"all.csv": rows(), "more.csv": rows(A + 500)[-20:]}
    with pytest.raises(InputError, match=r"other values for 20 readings.*demand\.repeats"):
        read_files(tmp_path, parts, **SUM)
    assert read_files(tmp_path, parts, **SUM, repeats="drop").values[-1, 0] == A[-1] + 500
    assert read_files(tmp_path, parts, **SUM, repeats="keep").values[-1, 0] == 2 * A[-1] + 500
    assert (
        read_files(tmp_path, {"up.csv": rows(), "down.csv": rows(B)}, **SUM).values[:, 0].tolist() == (A + B).tolist()
    )


def test_the_rows_of_one_time_may_be_split_over_two_files(tmp_path):
    both = pd.concat([rows(), rows(B, cell="b")]).sort_values("time", kind="stable")
    table = read_files(tmp_path, {"1.csv": both[:201], "2.csv": both[201:]}, combine="sum")
    assert table.values[:, 0].tolist() == (A + B).tolist()


def test_a_file_for_each_cell_and_month_is_summed(tmp_path):
    halves = (slice(20), slice(20, None))
    parts = {
        f"{n}{k}.csv": rows(own)[["time", "value"]][part]
        for n, own in enumerate((A, B))
        for k, part in enumerate(halves)
    }
    assert read_files(tmp_path, parts, combine="sum").values[:, 0].tolist() == (A + B).tolist()


def test_a_files_folder_is_in_its_name_only_where_names_clash(tmp_path):
    parts = {"x/load.csv": rows(), "y/load.csv": rows(B), "x/v1.2.csv.gz": rows(A + B**2)}
    assert read_files(tmp_path, parts, sites=True).names == ("x/load", "y/load", "v1.2")


def test_stored_runs_follow_renamed_files(tmp_path):
    for names in ("ab", "cd"):
        for name, own in zip(names, (A, B), strict=True):
            rows(own).to_csv(tmp_path / f"{name}.csv", index=False)
        demand = {"file": [tmp_path / f"{name}.csv" for name in names], "sites": True}
        scenario = Scenario(demand=demand, world={"windows": 4, "history_windows": 12})
        results = isac_gym.leaderboard(["dt"], scenario, seeds=2, forecaster="linear", out=tmp_path / "out")
        assert set(results.windows["site"]) == set(names)


def test_an_archive_is_opened_once_and_its_notices_are_one_line(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "cells.zip", "w") as archive:
        for number in range(12):
            archive.writestr(f"{number}.csv", rows(A + number).to_csv(index=False) + ",a,1\n" * (1 + number))
    opened, real = [], zipfile.ZipFile
    monkeypatch.setattr(zipfile, "ZipFile", lambda *given: opened.append(given) or real(*given))
    table = read_load_table(DemandSettings(file=tmp_path / "cells.zip", member="*", sites=True, totals="keep"))
    assert (len(table.names), len(opened), len(table.notices)) == (12, 1, 1)
    assert "without a time" in table.notices[0] and "7 more" in table.notices[0]


def test_a_sites_name_cannot_drive_the_terminal_through_a_warning():
    scenario = Scenario(demand={"file": rows(np.append(A[:-1], 0), cell="\x1b[2J"), **SITES})
    with pytest.warns(DataNotice) as caught:
        isac_gym.plan_next_window(scenario, satisfaction=0.9)
    said = " ".join(str(each.message) for each in caught)
    assert "\x1b" not in said and "\\x1b[2J: Took 0" in said


def test_inspect_opens_with_the_times(cli, tmp_path):
    rows(times=HOURS.tz_localize("Asia/Kolkata")).to_csv(tmp_path / "load.csv", index=False)
    (tmp_path / "s.toml").write_text('[world]\nwindows = 4\nhistory_windows = 12\n[demand]\nfile = "load.csv"')
    opening = cli("inspect", "--scenario", tmp_path / "s.toml", "--forecaster", "linear").out.partition("Read")[0]
    assert all(text in opening for text in ("2031-10-20 00:00:00+05:30", "2031-10-29 23:00", "3600 s", "UTC+05:30"))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("0.0 1.5 2.5 10.2 3.0 4.0 31.0 7.5 1.0\n0.0 5.0 6.0 12.0 7.0 8.0\n", "a BonnMotion trace"),
        ("#3D\n0.0 1.5 2.5 0.0 10.2 3.0 4.0 0.0 31.0 7.5 1.0 0.0\n", "a BonnMotion trace"),
        ('# nodes: 1\n$node_(0) set X_ 150.0\n$ns_ at 2.0 "$node_(0) setdest 1 2 3"\n', "an ns-2 mobility script"),
        ("+ 0.1 1 2 cbr 1000 ------- 2 1.0 5.0 0 0\n", "an ns-2 trace"),
        ("s 10.000000000 _0_ AGT  --- 2 tcp 40 [0 0 0 0]\n", "an ns-2 trace"),
        ("now=+0.0ns node=0 pos=1.0:2.0:0.0 vel=0.0:0.0:0.0\n", "an ns-3 trace"),
        ("+ 2 /NodeList/0/DeviceList/0/$ns3::PointToPointNetDevice/TxQueue/Enqueue\n", "an ns-3 trace"),
    ],
)
def test_simulators_traces_are_refused_by_name(tmp_path, text, name):
    (tmp_path / "trace").write_text(text)
    columns = {"time": 0, "x": 1, "y": 2, "id": []}
    files = [{"path": tmp_path / "trace", "kind": "device"}]
    with pytest.raises(InputError, match=f"is {name}, not a table"):
        Scenario(positions={"files": files, "columns": columns, "window": 1, "snapshot_period": 1}).open_world()


def test_z_scores_are_refused_by_name():
    with pytest.raises(InputError, match="column 'value' seems to hold z-scores"):
        read(rows((A - A.mean()) / A.std()))
