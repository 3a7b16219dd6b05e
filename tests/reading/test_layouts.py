"""A column for each series or each time, no clock, zip archives, and times as ranges or as Java prints them."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from isac_gym import InputError
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support import limits

HOURS = pd.date_range("2031-03-13", periods=48, freq="h", name="time")
LOAD = np.random.default_rng(0).integers(5, 99, (48, 2))
WIDE = pd.DataFrame(LOAD, HOURS, ["a", "b"])
NUMBERED = WIDE.set_axis(["2", "1"], axis=1)
ALL, PIVOT, BARE = {"value": "*"}, {"times_in_header": True}, {"value": "*", "time": []}
MATRIX = WIDE.to_csv(index=False, header=False)
DAYS = WIDE.assign(day=HOURS.date, hour=HOURS.strftime("%H:%M")).melt(["day", "hour"])
DAYS = DAYS.pivot(index=["variable", "day"], columns="hour", values="value")


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


@pytest.fixture
def read(tmp_path):
    def table(content, **settings):
        if not isinstance(content, pd.DataFrame):
            (tmp_path / "load").write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / "load"
        return read_load_table(DemandSettings(file=content, sites=True, **settings))

    return table


PARTS = zipped({"d/1.csv": WIDE[:20].to_csv(), "d/2.csv": WIDE[20:].to_csv()})
JUNK = {"__MACOSX/._a.csv": "\0\5", ".DS_Store": "\0", "d/": "", "README.txt": "The load.\nOf two cells."}
SAME = {
    "a DataFrame": (WIDE, ALL, "ab"),
    "Parquet": (WIDE.assign(note="x").to_parquet(), ALL, "ab"),
    "row numbers": (WIDE.reset_index().to_csv(), ALL, "ab"),
    "a blank corner": (WIDE.rename_axis(None).to_csv(), ALL | {"time": 0}, "ab"),
    "a line above": ("time,2031-04-01\n" + WIDE.to_csv(), ALL, "ab"),
    "a column left out": (WIDE.assign(year=2031).to_csv(), ALL | {"exclude": "year"}, "ab"),
    "numbers for names": (NUMBERED.to_csv(), ALL | {"time": 0}, "21"),
    "numbers for names, by name": (NUMBERED.to_csv(sep=";"), {"value": ["2", "1"]}, "21"),
    "numbers for names, by index": (NUMBERED.to_csv(), {"time": 0, "value": [1, 2]}, "21"),
    "numbers for names, joined": (NUMBERED[:9].to_csv() + NUMBERED[9:].to_csv(), ALL, "21"),
    "no header": (WIDE.to_csv(header=False), ALL | {"time": 0}, "12"),
    "pivoted": (WIDE.T.to_csv(), PIVOT, "ab"),
    "pivoted, a DataFrame": (WIDE.T.rename_axis("cell"), PIVOT | {"series": "cell"}, "ab"),
    "pivoted, with totals": (
        "Sum of load,Column Labels\n" + WIDE.assign(Total=LOAD.sum(1)).T.assign(lat=-3.5, Total=9).to_csv(),
        PIVOT,
        "ab",
    ),
    "pivoted, latest first": (WIDE[::-1].T.to_csv(), PIVOT, "ab"),
    "a row for each day": (DAYS.to_csv(), PIVOT | {"time": "day", "series": "variable"}, "ab"),
    "no clock": (MATRIX, BARE, "01"),
    "no clock, spaces": (MATRIX.replace(",", "  "), BARE, "01"),
    "no clock, empty lines": (MATRIX.replace("\n", "\n\n", 3) + "\n,\n", BARE, "01"),
    "no clock, a delimiter after each row": (MATRIX.replace("\n", ",\n"), BARE, "01"),
    "no clock, names": (WIDE.to_csv(index=False), BARE, "ab"),
    "no clock, pandas' names": (pd.DataFrame(LOAD).to_csv(), BARE, "01"),
    "no clock, long": (WIDE.melt().to_csv(index=False), {"time": [], "series": "variable"}, "ab"),
    "zipped": (zipped({"d/a.csv": WIDE.to_csv(), "cells.csv": "cell,x\na,1\n", **JUNK}), ALL, "ab"),
    "zipped Parquet": (zipped({"a": WIDE.to_parquet()}), ALL, "ab"),
    "zipped and gzipped": (zipped({"a": gzip.compress(WIDE.to_csv().encode())}), ALL, "ab"),
    "zipped parts": (PARTS, ALL | {"member": "*.csv"}, "ab"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_table(read, name):
    content, settings, names = SAME[name]
    table = read(content, **settings)
    assert (table.names, table.values.tolist()) == (tuple(names), LOAD.tolist())


def test_each_column_of_a_frame_may_have_its_own_decimal_mark(read):
    texts = WIDE.assign(a=WIDE["a"].map("{},5".format), b=WIDE["b"].map("{}.5".format))
    assert read(texts, **ALL).values.tolist() == (LOAD + 0.5).tolist()


def test_without_a_clock_a_blank_value_is_a_step(read):
    for text, settings in (("load\n1\n\n3\n4\n", {"value": "load"}), ("1,5\n,6\n3,7\n4,8\n", {"value": 0})):
        np.testing.assert_array_equal(read(text, time=[], **settings).values[:, 0], [1, np.nan, 3, 4])
    assert read("1,5\n2,5\n", time=[], value=0, decimal=",").values[:, 0].tolist() == [1.5, 2.5]


REFUSED = {
    "a word among numbers": (WIDE.to_csv() + "2031-03-15,3,oops\n", ALL, "line 50, column 'b'.*not a number"),
    "mostly a word": (WIDE.assign(b=["NIL"] * 40 + [1] * 8).to_csv(), ALL, "demand.missing"),
    "a faulty first row": ("#DIV/0!,3\n" + MATRIX, BARE, "line 1.*not a number"),
    "units": (WIDE.assign(b="3 Mb/s").to_csv(), ALL, "unit suffix"),
    "one name twice": (WIDE.set_axis(["a", "a"], axis=1).to_csv(), ALL, "several columns are called 'a'"),
    "days as series": (DAYS.loc["a"].to_csv(), PIVOT, "demand.time = 'day'"),
    "no labels": (WIDE.T.to_csv(index=False), PIVOT, r"demand.series = \[\]"),
    "no times": (WIDE.to_csv(), PIVOT, "the header has no times"),
    "several members": (PARTS, ALL, "'d/1.csv' and 'd/2.csv' both.*demand.member"),
    "no such member": (PARTS, ALL | {"member": "3.csv"}, "holds no file '3.csv'"),
    "a faulty member": (zipped({"a.csv": WIDE.to_csv(), "b.csv": WIDE.to_csv() + "1,2,3,4,5\n"}), ALL, "b.csv, line"),
    "an empty archive": (zipped({}), ALL, "holds no file"),
    "a damaged archive": (PARTS[:60] + b"\0" * 9 + PARTS[69:], ALL, "cannot be unpacked"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused(read, name):
    content, settings, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **settings)


@pytest.mark.parametrize("limit", ["MOST_ROWS", "MOST_TABLE_VALUES", "MOST_UNPACKED_BYTES"])
def test_limits_hold_for_an_archive_as_unpacked(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 40)
    with pytest.raises(InputError, match="the limit is 40"):
        read(PARTS, member="*", **ALL)


def spelled(form, zone=None):
    starts = HOURS.tz_localize(zone)
    return [form.format(s=start, e=start + pd.Timedelta(hours=1)) for start in starts]


@pytest.mark.parametrize(
    ("times", "offset"),
    [
        (spelled("{s:%F %H:%M}-{e:%H:%M}"), ""),
        (spelled("{s:%F %H:%M}-{s:%H}:59"), ""),
        (spelled("{s:%F %H}-{e:%H}"), ""),
        (spelled("{s:%F %I%p} to {e:%I%p}"), ""),
        (spelled("{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}"), ""),
        (spelled("{s:%FT%H:%M}-05:00"), "-05:00"),
        (spelled("{s:%a %b %d %T} GMT+05:30 {s:%Y}"), "+05:30"),
        (spelled("{s:%a %b %d %T %Z %Y}", "Europe/Berlin"), "+01:00"),
        (spelled("{s:%a %b %d %T} CST {s:%Y}"), ""),
        (spelled("{s:%a %b %e %T %Y}"), ""),
        (spelled("{s:%FT%H:%M}+01:00[Europe/Paris]"), "+01:00"),
        (spelled("{s:%a %b %d %Y %T} GMT-0500 (Eastern Standard Time)"), "-05:00"),
    ],
    ids=lambda value: value[1] if isinstance(value, list) else "",
)
def test_forms_of_time(read, times, offset):
    table = read(WIDE.set_axis(pd.Index(times, name="time")).to_csv(), **ALL)
    assert (table.start_of(0).isoformat(), table.step) == (f"2031-03-13T00:00:00{offset}", 3600)
    assert table.values.tolist() == LOAD.tolist()
