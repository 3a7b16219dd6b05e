"""A log gives the same censuses however it was saved."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import DataNotice, InputError, Scenario
from isac_gym.support import limits

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
START = pd.Timestamp("2024-03-13 11:59:50")


def clean_table():
    rng = np.random.default_rng(0)
    rows = [
        (step / 2, entity, kind, *rng.uniform(0, 30, 2).round(2))
        for step in range(40)
        for kind, count in (("device", 2), ("target", 4))
        for entity in range(count)
    ]
    return pd.DataFrame(rows, columns=["time", "id", "kind", "x", "y"])


CLEAN = clean_table()
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
STAMPS = START + pd.to_timedelta(CLEAN["time"], unit="s")
IN_SECONDS = {"window": "2s", "snapshot_period": "500 ms"}
BY_INDEX = {"time": 0, "id": 1, "kind": 2, "x": 3, "y": 4}


@pytest.fixture
def read(tmp_path):
    def inspect(*contents, **settings):
        files = []
        for number, content in enumerate(contents):
            files.append(content if isinstance(content, pd.DataFrame) else tmp_path / f"log{number}.csv")
            if not isinstance(content, pd.DataFrame):
                files[-1].write_bytes(content.encode() if isinstance(content, str) else content)
        positions = {"files": files, "window": 2, "snapshot_period": 0.5, "area_m2": 900} | settings
        return isac_gym.inspect(Scenario(positions=positions))

    return inspect


def counts(found):
    keys = ("snapshots", "device_sightings", "targets_in_roi", "mean_square_distance_m2")
    return np.array([[window[key] for key in keys] for window in found["windows"]])


def expected():
    pairs = CLEAN[CLEAN["kind"] == "target"].merge(CLEAN[CLEAN["kind"] == "device"], on="time")
    pairs["square"] = (pairs["x_x"] - pairs["x_y"]) ** 2 + (pairs["y_x"] - pairs["y_y"]) ** 2
    nearest = pairs.groupby(["time", "id_x"], as_index=False)["square"].min().query("square <= 100")
    return np.array([[4, 8, len(rows), rows.mean()] for _, rows in nearest.groupby(nearest["time"] // 2)["square"]])


def csv(table=CLEAN, **options):
    return table.to_csv(index=False, **options)


def stamped(form):
    return csv(CLEAN.assign(time=STAMPS.dt.strftime(form)))


KITTI = "".join(
    f"{2 * t:g}  -1 DontCare -1000 n/a oops\n  {2 * t:g} {i}   {1 if kind == 'device' else 3.0}  9\t{x} {y} \n"
    for t, i, kind, x, y in CLEAN.itertuples(index=False)
)
DRONE = "".join(
    f'{i} {100 * x - t:.1f} {100 * y - 9:.0f} {100 * x + t:.1f} {100 * y + 9:.0f} {2 * t:g} 0 1 "{kind}"\n'
    f'{i + 9} 0 0 900 900 {2 * t:g} 1 0 "{kind}"\n'
    for t, i, kind, x, y in CLEAN.itertuples(index=False)
)
SAME = {
    "clean": ([TEXT], {}),
    "DataFrame": ([CLEAN], {}),
    "DataFrame indexed by zoned time": (
        [CLEAN.assign(time=STAMPS.dt.tz_localize("Asia/Tokyo")).set_index("time")],
        IN_SECONDS,
    ),
    "DataFrame of text": ([CLEAN.astype(str)], {}),
    "float32 tenths": (
        [CLEAN.assign(time=(CLEAN["time"] / 5 + 700).astype("float32"))],
        {"window": 0.4, "snapshot_period": 0.1},
    ),
    "Parquet": ([CLEAN.to_parquet()], {}),
    "Parquet of date-times": ([CLEAN.assign(time=STAMPS).to_parquet()], IN_SECONDS),
    "gzip": ([gzip.compress(TEXT.encode("utf-16"))], {}),
    "TSV": ([csv(sep="\t")], {}),
    "byte-order mark": ([TEXT.encode("utf-8-sig")], {}),
    "UTF-16 without a mark": ([TEXT.encode("utf-16-le")], {}),
    "cp1252": ([TEXT.replace("target", "Fußgänger").encode("cp1252")], {"target_kinds": ["fußgänger"]}),
    "cp1251": ([TEXT.replace("target", "пешеход").encode("cp1251")], {"target_kinds": ["Пешеход"]}),
    "accent after the sample": ([(TEXT + "0,0,other,0,0\n" * 30_000 + "0,0,vélo,0,0\n").encode("cp1252")], {}),
    "CRLF": ([TEXT.replace("\n", "\r\n")], {}),
    "CR": ([TEXT.replace("\n", "\r")], {}),
    "semicolons and decimal commas": ([csv(sep=";", decimal=",")], {}),
    "three decimals everywhere": (
        [
            csv(
                CLEAN.assign(time=CLEAN["time"] + 1, x=CLEAN["x"] + 1, y=CLEAN["y"] + 1),
                sep=";",
                decimal=",",
                float_format="%.3f",
            )
        ],
        {},
    ),
    "quoted decimal commas": ([csv(decimal=",")], {}),
    "grouped thousands": ([csv(CLEAN.assign(x=(CLEAN["x"] + 5e6).map("{:,.2f}".format)))], {}),
    "spaced thousands": (
        [
            csv(
                CLEAN.assign(
                    time=STAMPS, x=(CLEAN["x"] + 5e3).map("{:_.2f}".format), y=(CLEAN["y"] + 5e3).map("{:_.2f}".format)
                ),
                sep=";",
            )
            .replace("_", "\xa0")
            .replace(".", ",")
        ],
        IN_SECONDS,
    ),
    "case and spaces": ([TEXT.upper().replace(",", " , ")], {}),
    "title and empty rows": (["Gate survey, 2024\n\n" + TEXT.replace("\n1.0,", "\n\n,,,,\n1.0,") + "\n\n"], {}),
    "trailing commas": ([TEXT.replace("\n", ",,\n")], {}),
    "commented header": (["# " + csv(sep=" ")], {}),
    "renamed and extra columns": (
        [csv(CLEAN.assign(note='a, "b"\nc').rename(columns={"x": "Ost"}).iloc[:, ::-1])],
        {"columns": {"x": "ost"}},
    ),
    "indices under a header": (["Title\n" + TEXT], {"columns": BY_INDEX}),
    "no header": ([csv(header=False)], {"columns": BY_INDEX}),
    "spaces, codes, placeholders": (
        [KITTI],
        {
            "columns": BY_INDEX | {"x": 4, "y": 5},
            "device_kinds": [1],
            "target_kinds": ["3"],
            "window": 4,
            "snapshot_period": 1,
        },
    ),
    "a file per kind": ([csv(rows) for _, rows in CLEAN.groupby("kind")], {}),
    "overlapping files": ([csv(CLEAN[:150]), CLEAN[100:].astype({"id": float})], {}),
    "ids that differ by zeros": ([csv(CLEAN.assign(id=CLEAN["id"].map(lambda n: "0" * n + "7")))], {}),
    "ids that look absent": ([csv(CLEAN.assign(id=CLEAN["id"].map(dict(enumerate(["NA", "nan", "null", "-"])))))], {}),
    "two kinds share an id": (
        [csv(CLEAN.assign(id=CLEAN["id"] // 2, kind=CLEAN["kind"] + (CLEAN["id"] % 2).astype(str)))],
        {"device_kinds": ["device0", "device1"], "target_kinds": ["target0", "target1"]},
    ),
    "unsorted, own clocks, superseded rows": (
        [
            csv(
                pd.concat([CLEAN.assign(time=CLEAN["time"] + 0.1 * CLEAN["id"] + 0.1), CLEAN.assign(x=999)]).sample(
                    frac=1, random_state=0
                )
            )
        ],
        {},
    ),
    "far and negative, in feet": (
        [csv(CLEAN.assign(x=(CLEAN["x"] + 5e5) / 0.3048, y=(CLEAN["y"] - 4e6) / 0.3048))],
        {"metres_per_unit": 0.3048},
    ),
    "epoch tenths": (
        [csv(CLEAN.assign(time=(1_700_000_000.3 + CLEAN["time"] / 5).round(1)))],
        {"window": 0.4, "snapshot_period": 0.1},
    ),
    "epoch milliseconds": ([csv(CLEAN.assign(time=(1.7e12 + 1000 * CLEAN["time"]).astype(int)))], IN_SECONDS),
    "epoch nanoseconds": (
        [csv(CLEAN.assign(time=1_700_000_000_123_456_789 + (1e9 * CLEAN["time"]).astype(int)))],
        IN_SECONDS,
    ),
    "seconds with a unit": ([TEXT], IN_SECONDS | {"time_unit": "s"}),
    "ISO": ([stamped("%Y-%m-%dT%H:%M:%S.%f+02:00")], IN_SECONDS),
    "12-hour": ([stamped("%m/%d/%Y %I:%M:%S.%f %p")], IN_SECONDS),
    "day first": ([stamped("%d.%m.%y %H:%M:%S,%f")], IN_SECONDS),
    "month names": ([stamped("%a, %d %b %Y %H:%M:%S.%f GMT")], IN_SECONDS),
    "clock only": ([stamped("%H:%M:%S.%f")], IN_SECONDS),
    "own format": ([stamped("%j-%Y_%H%M%S.%f")], IN_SECONDS | {"time_format": "%j-%Y_%H%M%S.%f"}),
    "Arrow durations": (
        [CLEAN.assign(time=pd.to_timedelta(CLEAN["time"], unit="s").astype("duration[ns][pyarrow]"))],
        IN_SECONDS,
    ),
    "drone annotations": (
        [DRONE],
        {
            "columns": {"id": 0, "x": [1, 3], "y": [2, 4], "time": 5, "kind": 8},
            "where": {"6": 0},
            "device_kinds": "device",
            "metres_per_unit": 0.01,
            "window": 4,
            "snapshot_period": 1,
        },
    ),
    "exponents": (
        [csv(CLEAN.assign(kind=1.0 + (CLEAN["kind"] == "target")).astype(float), float_format="%.18e")],
        {"device_kinds": ["1.0e+00"], "target_kinds": [2]},
    ),
    "row names": ([CLEAN.to_csv(index_label=False, sep=" ")], {}),
    "row names, by index": ([CLEAN.to_csv(index_label=False)], {"columns": {k: n + 1 for k, n in BY_INDEX.items()}}),
    "a repeated header and a total": ([csv(CLEAN[:100]) + csv(CLEAN[100:]) + "Total,,,5,5\n"], {}),
    "markers": ([TEXT + "0,7,target,9999,1\n-1,7,device,1,1\n0,-1,device,1,1\n"], {"missing": [9999, -1]}),
    "a filter on the kinds": (
        [TEXT + "0,7,bus,1,1\n"],
        {"where": {"kind": ["device", "target"]}, "target_kinds": ["target", "bus"]},
    ),
    "a filter on Parquet": (
        [pd.concat([CLEAN.assign(lost=False), CLEAN.assign(lost=True, x=0)]).to_parquet()],
        {"where": {"lost": False}},
    ),
    "empty files among others": (["", TEXT, "time,id,kind,x,y\n", gzip.compress(b""), CLEAN[:0]], {}),
    "date and clock apart": (
        [csv(CLEAN.assign(day="2024-03-13", time=STAMPS.dt.strftime("%H:%M:%S.%f")))],
        IN_SECONDS | {"columns": {"time": ["day", "time"]}},
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_same_result_as_the_clean_file(read, name):
    contents, settings = SAME[name]
    assert counts(read(*contents, **settings)) == pytest.approx(expected(), rel=1e-5)


def in_degrees(latitude, longitude):
    """By the published series for the length of a degree on WGS 84."""
    angle = np.radians(latitude)
    north = 111132.92 - 559.82 * np.cos(2 * angle) + 1.175 * np.cos(4 * angle)
    east = 111412.84 * np.cos(angle) - 93.5 * np.cos(3 * angle)
    return CLEAN.assign(x=(longitude + CLEAN["x"] / east + 180) % 360 - 180, y=latitude + CLEAN["y"] / north)


@pytest.mark.parametrize("place", [(43.47, -80.54), (-33.9, 151.2), (64.0, 179.9997)])
def test_declared_degrees_are_projected(read, place):
    assert counts(read(csv(in_degrees(*place)), coordinates="degrees")) == pytest.approx(expected(), rel=1e-4)


def test_a_trace_for_each_entity_needs_neither_ids_nor_kinds(tmp_path):
    for (kind, entity), rows in in_degrees(37.7, -122.4).groupby(["kind", "id"]):
        (tmp_path / f"{kind}{entity}").mkdir()
        trace = csv(rows[["y", "x", "time"]][::-1], header=False, sep=" ")
        (tmp_path / f"{kind}{entity}" / "trace.txt").write_text(f"{trace}0 0 3.25\n")
    positions = {
        "files": [{"path": tmp_path / f"{kind}*" / "*.txt", "kind": kind} for kind in ("device", "target")],
        "columns": {"time": 2, "id": [], "x": 1, "y": 0},
        "device_kinds": "taxi",
        "coordinates": "degrees",
        "window": 2,
        "snapshot_period": 0.5,
    }
    assert counts(isac_gym.inspect(Scenario(positions=positions))) == pytest.approx(expected(), rel=1e-4)
    with pytest.raises(ValueError, match="the kind 'tram', which neither"):
        Scenario(positions=positions | {"files": {"path": CLEAN, "kind": "tram"}})


def test_a_row_with_only_a_time_extends_a_site_that_was_always_watched(read):
    found = read(TEXT + "-2,,,,\n21.5,,,,\n", gaps="empty")
    assert counts(found) == pytest.approx(np.vstack([[4, 0, 0, 0], expected(), [4, 0, 0, 0]]), rel=1e-5)


def with_line(number, line, text=TEXT):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


AMBIGUOUS_DAYS = "time,id,kind,x,y\n01/02/2024 10:00,1,device,0,0\n01/03/2024 10:00,1,device,50,0\n"
REFUSED = {
    "word for a number": (with_line(7, "0,3,target,abc,1"), {}, r"log0.csv, line 7, column 'x': 'abc' is not a number"),
    "under a title": ("Title\n\n" + with_line(7, "\n0,3,target,1,1e999"), {}, r"line 10, column 'y'.*too large"),
    "after a field of two lines": (with_line(3, '0,"a\nb",target,1,1\nnoon,3,target,1,1'), {}, "line 5, column 'time'"),
    "first row, no header": (with_line(1, "0,0,device,1,oops"), {"columns": BY_INDEX}, "line 1, column index 4"),
    "a field too many": (with_line(9, "0,3,target,1,5,2"), {}, "line 9, column index 5: this row has 6 fields"),
    "many too many, far down": (TEXT * 4 + "0,3,target,1,5,2,5\n", {}, "line 965.*7 fields"),
    "open quote": (with_line(9, '0,3,"target,1,5'), {}, "line 9: a quotation mark"),
    "zero bytes": (with_line(9, "0,3,target,1\x002,5"), {}, "line 9: there are zero bytes"),
    "misnamed column": (
        TEXT.replace("time", "times"),
        {},
        "line 1: there is no column 'time'. Did you mean 'times'.*columns.time",
    ),
    "doubled column": (TEXT.replace("id", "x", 1), {"columns": {"id": 1}}, "all called 'x'"),
    "index too high": (TEXT, {"columns": BY_INDEX | {"y": 5}}, "no column 5"),
    "other kinds only": (TEXT.replace("device", "car"), {}, r"device_kinds.*'car' \(80\)"),
    "empty": ("\n", {}, "is empty"),
    "header alone": ("time,id,kind,x,y\n", {}, "no rows"),
    "spreadsheet": (b"PK\x03\x04...", {}, "Save it as CSV"),
    "cut gzip": (gzip.compress(TEXT.encode())[:-20], {}, "damaged gzip"),
    "cut Parquet": (CLEAN.to_parquet()[:-20], {}, "not a readable Parquet"),
    "wrong encoding": (
        with_line(4, "0,0,vélo,0,0").encode("cp1252"),
        {"encoding": "utf-8"},
        "line 4.*positions.encoding",
    ),
    "day or month": (AMBIGUOUS_DAYS, IN_SECONDS, "line 2, column 'time'.*day and month.*positions.date_order"),
    "impossible date": (
        with_line(5, "2024-02-30 10:00,1,device,0,0", stamped("%F %T")),
        IN_SECONDS,
        "line 5.*is not a time",
    ),
    "thousands or decimals": (
        "time;id;kind;x;y\n1;1;device;1,250;5\n2;1;device;900;50\n",
        {},
        "line 2, column 'x'.*positions.decimal",
    ),
    "date-times, bare window": (stamped("%F %T"), {}, '"5min"'),
    "frames, window with units": (TEXT, IN_SECONDS, "positions.time_unit"),
    "degrees by value": (csv(in_degrees(43.47, -80.54)), {}, "longitude or latitude.*positions.coordinates"),
    "degrees by name": (
        TEXT.replace("x,y", "GpsLon,GpsLat"),
        {"columns": {"x": "GpsLon", "y": "GpsLat"}},
        "positions.coordinates",
    ),
    "degrees swapped": (
        TEXT.replace("x,y", "lat,lon"),
        {"columns": {"x": "lat", "y": "lon"}, "coordinates": "degrees"},
        "Swap",
    ),
    "a box by its size": (TEXT.replace("x,y", "x,y,bb_width"), {"columns": {"x": ["x", "bb_width"]}}, "like a size"),
    "no kinds": (csv(CLEAN.drop(columns="kind")), {}, 'no column .kind.*kind = "device"'),
    "far away": (
        with_line(8, "0,9,target,1,1", csv(in_degrees(43, -80))),
        {"coordinates": "degrees"},
        "line 8.*300 km",
    ),
    "period over window": (TEXT, {"snapshot_period": 5}, "longer than window"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_errors_name_the_place_and_the_fix(read, name):
    content, settings, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(content, **settings)


def test_settings_resolve_ambiguity(read):
    spans = [
        read(AMBIGUOUS_DAYS, date_order=order, **IN_SECONDS)["read"]["time_span"] / 86_400 for order in ("dmy", "mdy")
    ]
    assert spans == [29, 1]
    text = REFUSED["thousands or decimals"][0] + "1;1;target;1;5\n"
    assert [read(text, decimal=mark)["totals"]["targets_in_roi"] for mark in ",."] == [1, 0]


def test_everything_done_to_the_rows_is_said(read):
    extra = "\n0,9,Bus,1,1\n0,8,bus,,\n0,7,target,,1\n0,0,device,99,99\n100,0,device,0,0\n"
    with pytest.warns(DataNotice) as caught:
        found = read("A title\n" + TEXT + extra)
    said = " ".join(str(warning.message) for warning in caught)
    for part in (
        "'A title'",
        "1 row with nothing",
        "'bus' (2)",
        "1 row without a time, an id or a position (first at line 246)",
        "1 rows gave way",
        "Skipped 40 of 51",
    ):
        assert part in said
    assert found["read"]["kinds"]["bus"] == {"rows": 2, "read_as": "ignored"}


def test_a_clean_file_draws_no_notice(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(TEXT)["notices"] == []


def test_unobserved_bins_do_not_count_and_the_area_defaults_to_the_padded_box(read):
    found = read("time,id,kind,x,y\n0,1,device,0,0\n1.5,1,target,50,5\n", area_m2=None)
    assert found["read"]["area_m2"] == pytest.approx(50 * 20)
    assert found["windows"][0]["device_density_per_m2"] == pytest.approx(1 / (2 * 1000))


def test_a_dense_snapshot_is_counted_exactly(read):
    rng = np.random.default_rng(0)
    devices, targets = rng.integers(0, 400, (3000, 2)), rng.uniform(0, 400, (500, 2))
    x, y = np.concatenate([devices, targets]).T
    table = pd.DataFrame({"time": 0, "id": range(3500), "kind": ["device"] * 3000 + ["target"] * 500, "x": x, "y": y})
    squares = ((targets[:, None] - devices) ** 2).sum(axis=2).min(axis=1)
    assert counts(read(table))[0] == pytest.approx([1, 3000, (squares <= 100).sum(), squares[squares <= 100].mean()])


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("MOST_ROWS", TEXT, "rows or so"),
        ("MOST_ROWS", CLEAN, "240 rows"),
        ("MOST_WINDOWS", TEXT, "10 windows"),
        ("MOST_POINTS_PER_WINDOW", TEXT, "24 points"),
    ],
    ids=["file", "frame", "windows", "points"],
)
def test_limits(read, monkeypatch, limit, content, message):
    monkeypatch.setattr(limits, limit, 9)
    with pytest.raises(InputError, match=f"{message}.*the limit is 9"):
        read(content, area_m2=901)


def test_a_short_recording_says_how_many_windows_it_needs():
    with pytest.raises(InputError, match="has 10 windows and needs 40"):
        isac_gym.evaluate("dt", Scenario(positions={"files": CLEAN, "window": 2, "snapshot_period": 0.5}))
