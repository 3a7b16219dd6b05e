"""Several series are never averaged unasked, and one series is never taken for several."""

import numpy as np
import pandas as pd
import pytest

from isac_gym import InputError
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings

HOURS = pd.date_range("2024-10-20", periods=240, freq="h")
CHANGE = 7 * 24 + 2  # 02:00 on the last Sunday of October
LOAD = np.random.default_rng(0).integers(50, 150, (3, 240))
ONE = pd.DataFrame({"time": HOURS, "value": LOAD[0]})


@pytest.fixture
def read(tmp_path):
    def history(*tables, header=True, **settings):
        for number, table in enumerate(tables):
            table.to_csv(tmp_path / f"load{number}.csv", index=False, header=header)
        return read_load_table(DemandSettings(file=tmp_path / "load?.csv", **settings))

    return history


def cells(offsets_s=(0, 0, 0), column="cell", names="abc"):
    counter = np.random.default_rng(1).integers(0, 900, 240)
    parts = [
        pd.DataFrame(
            {"time": HOURS + pd.to_timedelta(offset, unit="s"), "drops": counter + load, column: name, "value": load}
        )
        for offset, name, load in zip(offsets_s, names, LOAD, strict=False)
    ]
    return pd.concat(parts, ignore_index=True)


JITTER = np.random.default_rng(2).integers(0, 9, (3, 240))
SEVERAL = {
    "shared times": cells(),
    "sorted by time": cells().sort_values("time"),
    "seconds apart": cells((0, 3, 7)).sort_values("time"),
    "two, seconds apart": cells((0, 3)),
    "jittered": cells(JITTER),
    "evenly interleaved": cells((0, 1200, 2400)).sort_values("time"),
    "evenly interleaved and numbered": cells((0, 1800), names=[7, 8]).sort_values("time"),
    "late in the step": cells((0, 2700)),
}


@pytest.mark.parametrize("name", SEVERAL)
@pytest.mark.parametrize("column", ["cell", "Zelle"])
def test_refused_until_settled(read, name, column):
    table = SEVERAL[name].rename(columns={"cell": column})
    labels = table[column].unique().tolist()
    if column == "Zelle" and "numbered" in name:  # then only the values can tell
        table = table.assign(value=table["value"] + 900 * (table[column] == 8))
    load = np.array([rows.sort_values("time")["value"] for _, rows in table.groupby(column)])
    with pytest.raises(InputError, match=f"several series, told apart by column '{column}' "):
        read(table)
    assert read(table, where={column: labels[1]}).interpolated(0) == pytest.approx(load[1])
    assert read(table, series=column, combine="sum").interpolated(0) == pytest.approx(load.sum(axis=0))
    assert read(table, series=column, combine="mean").interpolated(0) == pytest.approx(load.mean(axis=0))
    with pytest.raises(InputError, match=r"demand\.combine"):
        read(table, series=column)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (cells((0, 3, 7)), {"combine": "sum"}, "demand.series = 'cell'"),
        (cells((0, 1200)).sample(frac=0.7, random_state=0), {}, "column 'cell'"),
        (cells()[:243], {}, "column 'cell'"),
        (cells()[:250].assign(value=5), {}, "column 'cell'"),
        (cells((0, 1800))[["time", "value"]].assign(value=np.repeat([9, 1], 240)), {}, "one in each block of rows"),
        (cells((0, 1200)).sort_values("time")[["time"]].assign(value=[9, 1] * 240), {}, "series that take turns"),
        (ONE.assign(cell=np.where(LOAD[1] % 2, "a", "b")), {}, "column 'cell'"),
        (cells((0, 1200)).assign(cell=""), {"series": "cell"}, "one in each block of rows"),
        (cells()[:241], {}, "column 'cell'"),
        (cells(), {"where": {"cell": ["a", "b"]}}, "column 'cell'"),
        (cells()[["time", "value"]], {}, "several series.*demand.combine"),
        (cells((0, 3, 7)).sort_values("time")[["time", "value"]], {}, "bursts from several series"),
        (cells((0, 3)).sort_values("time")[["time", "value"]][1:], {"combine": "sum"}, "several series"),
        (cells().assign(time=lambda t: t["time"].astype("datetime64[s]").astype(int) // 3600), {}, "column 'cell'"),
        (
            pd.concat([cells().assign(site=site) for site in "NS"]),
            {},
            r"demand.series = \['(site', 'cell|cell', 'site)'\]",
        ),
        (ONE.assign(time=HOURS.date, hr=HOURS.hour), {}, "'hr' is the time of day"),
        (pd.concat([cells(), ONE.assign(cell="Total", value=LOAD.sum(axis=0))]), {"combine": "sum"}, "already the sum"),
        (cells(), {"where": {"cell": "z"}}, "no row has 'z' in column 'cell'.*'a', 'b', 'c'"),
        (cells(), {"where": {"cel": "a"}}, "Did you mean 'cell'.*demand.where"),
        (cells(), {"series": "drops", "combine": "sum"}, "series have only .* rows among them"),
    ],
)
def test_errors(read, table, settings, message):
    with pytest.raises(InputError, match=message):
        read(table, **settings)


def doubled(table, hours):
    """With other values, which average to the same."""
    again = table["time"].dt.floor("h").isin(HOURS[hours])
    return pd.concat(
        [table.assign(value=table["value"] - 9 * again), table[again].assign(value=lambda t: t["value"] + 9)]
    )


CALENDAR = ONE.assign(
    hr=HOURS.hour,
    Stunde=HOURS.hour + 1,
    Tag=HOURS.day_name(),
    midnight=(HOURS.hour == 0).astype(int),
    sky=np.random.default_rng(0).choice(["sun", "rain", "fog"], 240),
    cell_users=LOAD[1] // 10,
    num_devices=LOAD[2] // 20,
    id=range(240),
    cell="a",
)
QUARTERS = pd.DataFrame({"time": pd.date_range("2024-10-27", periods=40, freq="15min"), "value": LOAD[0, :40]})


@pytest.mark.parametrize(
    "table",
    [
        CALENDAR,
        doubled(CALENDAR, [CHANGE]),
        doubled(CALENDAR, [5, 80, 200]),
        pd.concat([CALENDAR, CALENDAR[::8].assign(sky="snow")]),
        pd.concat([ONE, ONE]),
        doubled(QUARTERS.assign(m=QUARTERS["time"].dt.minute), [CHANGE]),
    ],
    ids=["calendar columns", "clock change", "strays", "a row per sort of weather", "saved twice", "a doubled hour"],
)
def test_one_series_is_read(read, table):
    assert read(table).interpolated(0) == pytest.approx(LOAD[0, : table["time"].nunique()])


def test_another_sites_column_of_load_is_no_column_of_sites(read):
    loads = np.random.default_rng(0).poisson(50 * (1.2 + np.sin(np.arange(2000) * np.pi / 12)), (2, 2000))
    table = pd.DataFrame(
        {"time": pd.date_range("2031-01-01", periods=2000, freq="h"), "site 1": loads[0], "site 2": loads[1]}
    )
    history = read(table, value="site 1")
    assert (history.values[:, 0].tolist(), history.notices) == (loads[0].tolist(), [])


def test_cells_that_follow_one_another_are_pointed_out(read):
    assert "'Cell ID' has 2 labels" in read(ONE.assign(**{"Cell ID": np.repeat([7, 8], 120)})).notices[0]


def test_an_empty_series_says_that_there_is_one(read):
    table = ONE.assign(time=range(240), meter=list("xy") * 120)
    with pytest.raises(InputError, match=r"demand.series = \[\]"):
        read(table)
    assert read(table, series=[]).interpolated(0) == pytest.approx(LOAD[0])


@pytest.mark.parametrize(("offsets", "series"), [((0, 0, 0), None), ((0, 0, 0), "cell"), ((0, 3, 7), "cell")])
def test_a_clock_change_does_not_double_a_sum(read, offsets, series):
    history = read(doubled(cells(offsets), [CHANGE]), series=series, combine="sum")
    assert history.interpolated(0) == pytest.approx(LOAD.sum(axis=0))
    assert "clock change" in " ".join(history.notices)


def test_a_repeated_row_does_not_double_a_series(read):
    table = pd.concat([cells(), cells()[9:10]])
    assert read(table, series="cell", combine="sum").interpolated(0) == pytest.approx(LOAD.sum(axis=0))


def test_series_are_filled_before_they_are_combined(read):
    table, filled = cells().drop([0, 250]), LOAD.astype(float)
    filled[0, 0], filled[1, 10] = LOAD[0, 1], (LOAD[1, 9] + LOAD[1, 11]) / 2
    history = read(table, series="cell", combine="sum")
    assert (history.interpolated(0), history.summary["steps_interpolated"]) == (pytest.approx(filled.sum(axis=0)), 2)
    plain = read(table, combine="sum")
    assert plain.values[10, 0] == LOAD[[0, 2], 10].sum()
    assert "2 to 3 values" in " ".join(plain.notices)


def test_a_series_with_few_rows_is_not_stretched_over_the_whole_history(read):
    table = cells()
    table.loc[100, "cell"], table.loc[340:479, "cell"], table.loc[500, "cell"] = "A", "renamed", "C"
    history = read(pd.concat([table, ONE[50:51].assign(cell="test")]), series="cell", combine="sum")
    assert history.interpolated(0) == pytest.approx(LOAD.sum(axis=0) + LOAD[0] * (np.arange(240) == 50))
    assert np.isfinite(history.values).all()
    assert "3 series start over 24 steps late" in history.notices[-1]


def test_a_series_that_ends_early_is_out_of_service_whether_its_rows_are_blank_or_absent(read):
    table = cells()
    for ended in (table.assign(value=table["value"].mask(table.index >= 660)), table[:660]):
        history = read(ended, series="cell", combine="sum")
        assert history.values[:, 0] == pytest.approx(LOAD[:2].sum(axis=0) + LOAD[2] * (np.arange(240) < 180))
        assert "out of service then: 'c'" in history.notices[-1]


def test_a_long_outage_of_one_series_is_a_gap(read):
    history = read(cells().drop(range(100, 160)), series="cell", combine="sum")
    assert np.flatnonzero(np.isnan(history.values)).tolist() == list(range(100, 160))


def test_a_grid_without_a_header_split_by_country(read):
    rows = [
        (square, 1_383_260_400_000 + 600_000 * step, country, step % 3 or None, None if country == 33 else load + 0.25)
        for square in (1, 2)
        for step, load in enumerate(LOAD[square])
        for country in (0, 33, 39)[step % 2 * 2 :]
    ]
    table, columns = pd.DataFrame(rows), {"header": False, "time": 1, "value": 4}
    each = (LOAD + 0.25) * np.resize([2, 1], 240)
    with pytest.raises(InputError, match=r"column index 0 .* and index 2|column index 2 .* and index 0"):
        read(table, **columns)
    with pytest.raises(InputError, match="column index 2"):
        read(table, where={"0": 2}, **columns)
    assert read(table, where={0: 2}, combine="sum", **columns).interpolated(0) == pytest.approx(each[2])
    assert read(table, series=0, combine="sum", **columns).interpolated(0) == pytest.approx(each[1:].sum(axis=0))


@pytest.mark.parametrize("settings", [{}, {"combine": "sum"}])
def test_parts_may_overlap_be_empty_and_come_in_any_order(read, settings):
    assert read(ONE[100:], ONE[:0], ONE[:110], **settings).interpolated(0) == pytest.approx(LOAD[0])


@pytest.mark.parametrize("offsets", [(0, 0, 0), (0, 3, 7)])
def test_a_file_for_each_series(read, offsets):
    files = [rows[["time", "value"]] for _, rows in cells(offsets).groupby("cell")]
    with pytest.raises(InputError, match="one in each file"):
        read(*files)
    assert read(*files, combine="sum").interpolated(0) == pytest.approx(LOAD.sum(axis=0))


def test_a_column_for_each_series_with_blanks_at_the_times_of_the_others(read):
    wide = cells((0, 3, 7)).pivot(index="time", columns="cell", values="value").reset_index()
    assert read(wide, value="b").interpolated(0) == pytest.approx(LOAD[1])
