"""Any input gives a finite result or an InputError."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import isac_gym
from isac_gym import InputError, Network, Scenario
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings, PositionSettings
from isac_gym.twin.settings import TwinSettings
from isac_gym.world.settings import WorldSettings

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
LOG = "time,id,kind,x,y\n" + "".join(f"{t},1,device,{t},2.5\n{t},1,target,{t},7\n" for t in range(5))
DATED_LOG = "time;id;kind;x;y\n" + "".join(f"{t + 11}/03/2024 1:0{t} PM;1;device;{t},5;25\n" for t in range(5))
LOAD = "time,value\n" + "".join(f"2024-01-{t // 24 + 1:02} {t % 24:02}:00,{t % 7}\n" for t in range(48))
CELLS = "time,cell,value\n" + "".join(f"{t + c / 9:.2f},{c},{t % 7 + c}\n" for t in range(44) for c in range(2))
FCD = "<fcd-export>{}</fcd-export>".format(
    "".join(f'<timestep time="{t}"><vehicle id="1" x="{t}" y="2" type="device"/></timestep>' for t in range(4))
)
PIECES = [
    *',;\t "\n\r-.:e0\0é٣',
    "",
    "NaN",
    "inf",
    "1e308",
    "1e-320",
    "9" * 30,
    "True",
    "device",
    "PM",
    "\nTotal,",
    "\ntime,value\n",
    "2024-13-45",
    "1,234",
    "\ufeff",
]
SMALL = {"world": {"windows": 4, "history_windows": 10}, "network": {"intervals_per_snapshot": 250}}


@st.composite
def mangled(draw, text):
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(text)))
        text = (
            text[:start] + draw(st.sampled_from(PIECES) | st.text(max_size=3)) + text[start + draw(st.integers(0, 9)) :]
        )
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), errors="replace")
    return content[: draw(st.integers(0, 4 * len(content)))]


def finite_or_refused(task):
    with suppress(InputError):
        json.dumps(task(), allow_nan=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("properties")
    (folder / "log.csv").write_text(LOG)
    (folder / "load.csv").write_text(LOAD)
    return folder


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data(), st.booleans(), st.booleans())
def test_position_reader(folder, data, dated, by_index):
    (folder / "any").write_bytes(data.draw(mangled(DATED_LOG if dated else LOG) | st.binary(max_size=60)))
    columns = {name: index for index, name in enumerate(["time", "id", "kind", "x", "y"]) if by_index}
    lengths = dict.fromkeys(["window", "snapshot_period"], "1min" if dated else 1)
    finite_or_refused(
        lambda: isac_gym.inspect(Scenario(positions={"files": folder / "any", "columns": columns, **lengths}))
    )


@pytest.mark.slow
@settings(max_examples=200)
@given(mangled(LOAD) | st.binary(max_size=60), st.sampled_from([{}, {"time": 0, "value": 1}]))
def test_demand_reader(folder, content, columns):
    (folder / "any").write_bytes(content)
    demand = {"file": folder / "any", **columns}
    finite_or_refused(lambda: isac_gym.inspect(Scenario(demand=demand, **SMALL), forecaster="linear"))


def some_of(**choices):
    return st.fixed_dictionaries({}, optional={key: st.sampled_from(values) for key, values in choices.items()})


MARKERS = [[0], [-1, "e"], [2.5, "inf"]]


@pytest.mark.slow
@settings(max_examples=150)
@given(
    mangled(LOG) | mangled(FCD) | st.sampled_from([LOG.encode(), FCD.encode()]),
    some_of(kind=["device", "target"], columns=[{"id": []}, {"x": ["x", "kind"]}, {"id": [], "y": ["y", "id"]}]),
    some_of(
        gaps=["empty"],
        targets=["synthetic"],
        coordinates=["degrees"],
        missing=MARKERS,
        where=[{"id": 1}, {"x": [0, 1]}, {"2": "device"}, {"time": 2}],
    ),
)
def test_position_settings(folder, content, entry, chosen):
    (folder / "any").write_bytes(content)
    files = [{"path": folder / "any", **entry}, folder / "log.csv"][: 1 + len(content) % 2]
    finite_or_refused(
        lambda: isac_gym.inspect(Scenario(positions={"files": files, "window": 1, "snapshot_period": 1, **chosen}))
    )


@pytest.mark.slow
@settings(max_examples=150)
@given(
    mangled(CELLS) | st.just(CELLS.encode()),
    st.integers(1, 2),
    some_of(series=["cell", []], combine=["sum", "mean"], missing=MARKERS, where=[{"cell": 1}, {"value": [0, 1]}]),
)
def test_demand_settings(folder, content, copies, chosen):
    (folder / "any").write_bytes(content)
    finite_or_refused(lambda: isac_gym.inspect(Scenario(demand={"file": [folder / "any"] * copies, **chosen}, **SMALL)))


NAMES = st.sampled_from(["a", "B b", "7", "1", "1.0", "1.1", "1.10", "007", "2031", "é;x", "x,y", "<b>", "=1"])
CLOCKS = [
    pd.date_range("2031-03-29", periods=30, freq="h").astype(str),
    pd.date_range("2031-03-27 12:00", periods=30, freq="h", tz="Europe/Berlin").astype(str),
    pd.date_range("2031-03-01", periods=30).strftime("%d/%m/%Y"),
    pd.RangeIndex(30),
]


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(NAMES, min_size=1, max_size=4, unique=True), st.sampled_from(CLOCKS), st.integers(0, 99))
def test_long_wide_and_pivoted_tables_read_the_same(folder, names, times, seed):
    rng = np.random.default_rng(seed)
    load = np.where(rng.random((30, len(names))) < 0.1, np.nan, rng.gamma(4, 9, (30, len(names))).round(seed % 3))
    wide, found = pd.DataFrame(load, pd.Index(times, name="time"), pd.Index(names, name="cell")), []
    for table, layout in (
        (wide.reset_index().melt("time"), {"series": "cell"}),
        (wide.reset_index(), {"value": "*" if seed % 2 else names}),
        (wide.T.reset_index(), {"times_in_header": True}),
    ):
        table.to_csv(folder / "any", index=False, sep=",;\t"[seed % 3], decimal=".,."[seed % 3])
        sites = read_load_table(DemandSettings(file=folder / "any", sites=True, **layout))
        assert sites.names == tuple(names)
        np.testing.assert_allclose(sites.values, load)
        summed = read_load_table(DemandSettings(file=folder / "any", combine="sum", **layout))
        found.append((str(sites.start_of(30)), summed.interpolated(0).round(9).tolist()))
    assert found[0] == found[1] == found[2]


WIDE = "time,a,2,note\n" + "".join(f"{t},{t % 7},{t % 5}.5,ok\n" for t in range(12))
PIVOTED = "cell,2024-01-01,2024-01-02,2024-01-03,Total\na,1,2,3,6\nb,4,,6,10\n"


@settings(max_examples=60)
@given(
    mangled(WIDE) | mangled(PIVOTED) | mangled(CELLS),
    st.sampled_from([{"value": "*"}, {"value": [1, 2]}, {"times_in_header": True}, {"series": "cell"}, {"value": 1}]),
    some_of(time=[[], 0], sites=[True], combine=["sum"], absent=["zero"], exclude=["a"], totals=["drop"]),
)
def test_tables_of_any_layout(folder, content, layout, chosen):
    (folder / "any").write_bytes(content)
    finite_or_refused(lambda: read_load_table(DemandSettings(file=folder / "any", **layout, **chosen)).summary)


@pytest.mark.slow
@given(st.lists(st.integers(0, 3200), min_size=2, max_size=5), st.integers(0, 99))
def test_series_on_any_clocks_are_refused_or_summed(offsets_s, seed):
    load = np.random.default_rng(seed).integers(1, 99, (len(offsets_s), 30))
    table = pd.DataFrame(
        [(3600 * step + offsets_s[cell], cell, value) for (cell, step), value in np.ndenumerate(load)],
        columns=["time", "cell", "value"],
    ).sample(frac=1, random_state=seed)
    with pytest.raises(InputError, match="column 'cell'"):
        read_load_table(DemandSettings(file=table))
    assert read_load_table(DemandSettings(file=table, series="cell", combine="sum")).values[:, 0] == pytest.approx(
        load.sum(0)
    )


@settings(max_examples=200)
@given(
    mangled(tomli_w.dumps(SMALL) + '[[drift]]\nparameter = "type_one_share"\nwhen = { at = [2] }\nhow = { to = 0.7 }\n')
)
def test_scenario_text(folder, content):
    (folder / "s.toml").write_bytes(content)
    finite_or_refused(lambda: isac_gym.load_scenario(folder / "s.toml").model_dump(mode="json"))


NUMBERS = st.sampled_from([0, 1, 2, 3, -1, 0.5, 0.999, 1e-9, 1e-3, 30, 1e12, 1e300, float("nan"), float("inf"), 2**70])
VALUES = (
    NUMBERS
    | NUMBERS
    | st.recursive(
        NUMBERS | st.booleans() | st.text(max_size=4) | st.dates(),
        lambda inner: (
            st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["between", "x", "time"]), inner, max_size=2)
        ),
        max_leaves=3,
    )
)
GROUPS = {
    "network": Network,
    "twin": TwinSettings,
    "world": WorldSettings,
    "positions": PositionSettings,
    "demand": DemandSettings,
}
KEYS = [(group, key) for group, schema in GROUPS.items() for key in schema.model_fields]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from([*KEYS, ("reward", "shortfall_weight")]), VALUES, min_size=1, max_size=2))
def test_scenario_schema(folder, changes):
    sources = {"positions": {"files": "log.csv", "window": 1, "snapshot_period": 1}, "demand": {"file": "load.csv"}}
    groups = {group for group, _ in changes}
    document = {name: dict(table) for name, table in (SMALL | sources).items() if name in groups or name in SMALL}
    if "positions" in groups:
        del document["world"]
    for (group, key), value in changes.items():
        document.setdefault(group, {})[key] = value
    (folder / "s.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    finite_or_refused(lambda: isac_gym.inspect(folder / "s.toml"))
    finite_or_refused(lambda: isac_gym.plan_next_window(folder / "s.toml", forecaster="linear"))
