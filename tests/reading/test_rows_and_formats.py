"""Rows that are not data, headers as R and dashboards write them, and files that are not tables."""

import gzip

import pandas as pd
import pytest

from isac_gym import InputError
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings

TIMES = pd.date_range("2024-03-01", periods=12, freq="h").astype(str)
VALUES = list(range(20, 32))
BY_INDEX = {"time": 0, "value": 1}


def rows(form, part=slice(None)):
    return "".join(
        f"{form}\n".format(n=n, t=t, v=v) for n, t, v in list(zip(range(1, 13), TIMES, VALUES, strict=True))[part]
    )


@pytest.fixture
def read(tmp_path):
    def history(content, **settings):
        (tmp_path / "load").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_load_table(DemandSettings(file=tmp_path / "load", **settings))

    return history


TEXT, FIRST, REST = "time,value\n" + rows("{t},{v}"), slice(5), slice(5, None)
R = '"time" "cell" "value"\n' + rows('"{n}" "{t}" "a" {v}')
SAME = {
    "write.table": (R, {}, "row names"),
    "write.table, by index": (R, {"time": 1, "value": 3, "where": {"cell": "a"}}, "row names"),
    "write.table, by both": (R, {"time": "time", "value": 3}, "row names"),
    "write.table, unquoted": ("time\tvalue\n" + rows("{n}\t{n}0\t{v}"), {}, "row names"),
    "write.table, times as names": ('"value"\t"b"\n' + rows('"{t}"\t{v}\t1'), {"time": 0}, "row names"),
    "write.table, one series": ('"value"\n' + rows('"{t}" {v}'), {"time": 0}, "row names"),
    "write.table, appended": (R + R, {}, "repeated header"),
    "row names, saved by a spreadsheet": ("time,value,\n" + rows("{n},{t},{v}") + ",,\n", {}, "row names"),
    "row names and trailing commas": ("time,value,\n" + rows("{n},{n}0,{v},"), {}, "row names"),
    "a last column without a name": ("time,value,\n" + rows("{n},{v},7"), {}, None),
    "a logger's preamble": ("Track\n0,2,255,Mine\n0\n" + rows("{t},{v}"), BY_INDEX, "3 line(s) above"),
    "write.csv": ('"","time","value"\n' + rows('"{n}",{t},{v}'), {}, None),
    "a delimiter after each row": ("time,value\n" + rows("{n},{v},"), {}, None),
    "joined exports": (
        f"time,value\n{rows('{t},{v}', FIRST)}\ufeffTime,Value\n{rows('{t},{v}', REST)}",
        {},
        "repeated",
    ),
    "joined, by index": (f"t,v\n{rows('{n},{v}', FIRST)}t,v\n{rows('{n},{v}', REST)}", BY_INDEX, "repeated header"),
    "joined, with titles": ("".join(f"Load\ntime,value\n{rows('{t},{v}', p)}" for p in (FIRST, REST)), {}, "2 rows"),
    "two headers, the rows' second": ('time,value\n"time";"value"\n' + rows('"{t}";{v}'), {}, "above the table"),
    "series as rows": ("sep=;\nSeries;Time;Value\n" + rows("eth0;{t};{v}") + "eth0;2024-03-02;null\n", {}, "blank"),
    "units under the header": ("time,value\n,Mbps\n" + rows("{t},{v}"), {}, "without a time"),
    "a total": (TEXT + "Total,306\n\n", {}, "1 row of closing totals"),
    "a total and a mean": ("time,value\n" + rows("{n},{v}") + "Grand Total:,306\nAverage,25.5\n", {}, "2 rows of"),
    "a total beside its time": ("cell,time,value\n" + rows("a,{n},{v}") + "TOTAL,12,306\n", {}, "closing totals"),
    "markers": (TEXT.replace(",21", ",-999.0").replace(",25", ",n.a."), {"missing": [-999, "N.A."]}, "2 step(s)"),
    "a marker that is also a time": (
        "time,value\n" + rows("{n},{v}").replace(",25", ",3"),
        {"missing": 3},
        "1 step(s)",
    ),
    "a marker for a time": (TEXT + "-1,5\nnever,5\n", {"missing": [-1, "never"]}, "2 rows without a time"),
    "a filter on a fraction": ("time,value,f\n" + rows("{t},{v},0.50\n{t},-1,2"), {"where": {"f": 0.5}}, "12 rows"),
    "a filter on a switch": ("time,value,ok\n" + rows("{t},{v},TRUE\n{t},x,FALSE"), {"where": {"ok": True}}, "12 rows"),
    "a filter on the value": (TEXT + rows("{t},99"), {"where": {"value": VALUES}}, "12 rows"),
    "names in angle brackets": ("<T>,<V>\n" + rows("{t},{v}"), {"time": "<T>", "value": "<V>"}, None),
    "a title in brackets": ("[Data]\n" + TEXT, {}, "above the table"),
}


@pytest.mark.parametrize("name", SAME)
def test_same_values_with_a_notice(read, name):
    content, settings, notice = SAME[name]
    history = read(content, **settings)
    assert history.interpolated(0)[history.measured_span()] == pytest.approx(VALUES)
    assert notice in " ".join(history.notices) if notice else history.notices == []


REFUSED = {
    "other XML": ('<?xml version="1.0"?>\n<gpx version="1.1"><trk/></gpx>', "XML with the root <gpx>"),
    "undeclared XML": ("<measCollecFile>\n<a>1</a></measCollecFile>", "XML with the root <measCollecFile>"),
    "floating car data": ("<fcd-export/>", r"under \[positions\]"),
    "a web page": ("\n<!DOCTYPE html>\n<html><br></html>", "web page"),
    "JSON": ('{\n "time": [1], "value": [2]}', "is JSON"),
    "JSON rows": (gzip.compress('[{"time": 1, "value": 2}]'.encode("utf-16")), "is JSON"),
    "JSON pairs": ("[[1, 2],\n[2, 3]]", "is JSON"),
    "Git LFS": ("version https://git-lfs.github.com/spec/v1\noid sha256:0a\nsize 12\n", "Git LFS pointer"),
    "a zip archive": (b"PK\x03\x04...", "zip archive"),
    "units": ("time,value\n" + rows("{t},{v}.5 Mb/s"), "line 2, .*'20.5 Mb/s' has a unit suffix"),
    "percent": ("time;value\n" + rows("{t};{v}%"), "'20%' has a unit suffix"),
    "thousands as K": (TEXT.replace(",25", ",2.5K"), "line 7, .*unit suffix"),
    "decimal commas, not row names": ("time,value\n" + rows("{t},{v},5"), "3 fields"),
    "a header in another order": (TEXT + "value,time\n", "line 14.*another order"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_by_what_it_is(read, name):
    content, message = REFUSED[name]
    for settings in ({}, BY_INDEX)[: 1 + ("row names" not in name)]:
        with pytest.raises(InputError, match=message):
            read(content, **settings)


@pytest.mark.parametrize("form", ["duration[ms][pyarrow]", "timedelta64[ns]", str])
def test_durations(form):
    times = pd.Series(pd.to_timedelta(range(0, 72, 6), unit="h")).astype(form)
    history = read_load_table(DemandSettings(file=pd.DataFrame({"time": times, "value": VALUES})))
    assert (history.interpolated(0).tolist(), history.summary["step"]) == (VALUES, "21600 s")
