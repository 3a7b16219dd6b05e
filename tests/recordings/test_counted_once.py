"""No load is counted twice: not under a label that looks alike, in a total, or in the copies that a join makes."""

import numpy as np
import pandas as pd
import pytest

from isac_gym import InputError
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.positions.position_log import read_position_log
from isac_gym.recordings.settings import DemandSettings, PositionSettings

HOURS = pd.date_range("2024-05-01", periods=96, freq="h")
A, B, C, D = np.random.default_rng(0).gamma(9, 5, (4, 96))
SUM = {"series": "cell", "combine": "sum"}


def long(series):
    pairs = series.items() if isinstance(series, dict) else series
    return pd.concat([pd.DataFrame({"time": HOURS, "cell": name, "value": load}) for name, load in pairs])


@pytest.fixture
def read(tmp_path):
    def values(frame, **settings):
        frame.to_csv(tmp_path / "load.csv", index=False)
        return read_load_table(DemandSettings(file=tmp_path / "load.csv", **settings)).values.sum(axis=1)

    return values


@pytest.mark.parametrize(
    ("labels", "wanted", "load"),
    [
        (("1.1", "1.10"), "1.1", A),
        (("1.1", "1.10"), "1.10", B),
        (("1.1", "1.10"), ["1.1", "1.10"], A + B),
        (("1", "1.0"), 1, A),
        (("1", "1.0"), "1.0", B),
        (("1.0", "2.0"), 1, A),
        (("1.0", "2.0"), "1", A),
        (("1", "2"), "1.0", A),
        (("0.50", "0.75"), "0.5", A),
        (("0,50", "2"), 0.5, A),
    ],
)
def test_where_takes_the_closest_spelling(read, labels, wanted, load):
    assert read(long(zip(labels, (A, B), strict=True)), where={"cell": wanted}, combine="sum") == pytest.approx(load)


@pytest.mark.parametrize(
    ("labels", "wanted", "message"),
    [(("1.1", "1.10"), 1.1, "in quotes"), (("1.2", "1.10"), "1.1", "no row has"), (("1.1", "1.2"), "1.10", "no row")],
)
def test_where_does_not_guess(read, labels, wanted, message):
    with pytest.raises(InputError, match=message):
        read(long(zip(labels, (A, B), strict=True)), where={"cell": wanted})


def test_a_label_that_changes_its_spelling_is_one(read):
    rows = long({"1": A, "2": B})
    rows["cell"] += np.where(rows["time"] < HOURS[40], "", ".0")
    assert read(rows, where={"cell": 1}) == pytest.approx(A)
    assert read(rows, series="cell", combine="mean") == pytest.approx((A + B) / 2)


def test_dotted_kinds_ids_and_markers():
    rows = [(0, name, kind, 1, 1) for name in ("1", "1.0", "-1.1", "-1.10") for kind in ("2.1", "2.10", "3", "3.0")]
    log = {"files": pd.DataFrame(rows, columns=["time", "id", "kind", "x", "y"]), "window": 1, "snapshot_period": 1}
    found = read_position_log(PositionSettings(**log, device_kinds=["2.10"], missing=["-1.10"]))
    assert (len(found.devices), found.summary["kinds"]["2.1"]["read_as"]) == (3, "ignored")
    with pytest.raises(InputError, match="equal only as numbers"):
        read_position_log(PositionSettings(**log, device_kinds=[3]))


PARTS = {"a": A, "b": B, "c": C, "d": D}
TOTALS = {
    "last": PARTS | {"X": A + B + C + D},
    "first": {"X": A + B + C + D} | PARTS,
    "with unlisted cells": PARTS | {"X": 1.03 * (A + B + C + D)},
    "a subtotal": {"a": A, "b": B, "X": A + B, "c": C, "d": D},
    "a subtotal apart from its parts": PARTS | {"X": A + C},
    "nested": PARTS | {"X": A + C, "Y": B + D, "Z": A + B + C + D},
    "with gaps": PARTS | {"X": np.where(np.arange(96) % 3, A + B + C + D, np.nan)},
}


@pytest.mark.parametrize("name", TOTALS)
@pytest.mark.parametrize("settings", [SUM, {"combine": "sum"}, {"series": "cell", "sites": True}], ids=str)
def test_a_total_is_found_by_its_values(read, name, settings):
    rows = long(TOTALS[name]).round({"value": 0})
    with pytest.raises(InputError, match=r"'X'.*demand\.totals"):
        read(rows, **settings)
    assert read(rows, totals="drop", **settings) == pytest.approx(np.round([A, B, C, D]).sum(axis=0))


def test_a_total_is_kept_or_left_out_by_name(read):
    rows = long(TOTALS["last"])
    assert read(rows, totals="keep", **SUM) == pytest.approx(2 * (A + B + C + D))
    assert read(rows, exclude="x", **SUM) == pytest.approx(A + B + C + D)


def test_a_total_of_fixed_shares(read):
    with pytest.raises(InputError, match="'X' in column 'cell' is a total"):
        read(long({"a": 0.3 * A, "b": 0.7 * A, "X": A}), **SUM)


def test_a_total_within_each_series(read):
    parts = {"up": (A, B), "down": (C, D), "both": (A + C, B + D)}
    rows = pd.concat([long(zip("ab", loads, strict=True)).assign(way=way) for way, loads in parts.items()])
    with pytest.raises(InputError, match="'both' in column 'way' is a total"):
        read(rows, **SUM)


@pytest.mark.parametrize("seed", range(4))
def test_sizes_that_add_up_by_chance_are_no_total(read, seed):
    means = np.outer([1, 2, 3, 6][: 3 + seed % 2], 10 ** (seed - 1) * (2 + np.sin(np.arange(96) / 4)))
    for loads in (means, means.round(1), np.random.default_rng(seed).poisson(means)):
        assert read(long(zip("abcd", loads, strict=False)), **SUM) == pytest.approx(loads.sum(axis=0))


JOINS = {
    "one cell twice": long([("a", A), ("a", A), ("b", B)]),
    "each cell its own count": long([("a", A)] * 3 + [("b", B)] * 2),
    "from some day on": pd.concat([long({"a": A, "b": B}), long({"a": A})[48:]]),
}


@pytest.mark.parametrize("name", JOINS)
@pytest.mark.parametrize("settings", [SUM, {"combine": "sum"}, SUM | {"sites": True}], ids=str)
def test_readings_that_a_join_repeated(read, name, settings):
    rows = JOINS[name].assign(outline=lambda rows: rows.groupby("time").cumcount().to_numpy())
    with pytest.raises(InputError, match=r"repeats a reading of 'a'.*demand\.repeats"):
        read(rows, **settings)
    assert read(rows, repeats="drop", **settings) == pytest.approx(A + B)
    assert read(rows, repeats="keep", **settings) == pytest.approx(rows.groupby("time")["value"].sum().to_numpy())


def test_a_row_for_each_user_is_no_repeat(read):
    users = np.rint(A / 9).astype(int) + 2
    assert read(pd.DataFrame({"time": HOURS.repeat(users), "cell": "a", "value": 1}), **SUM) == pytest.approx(users)
