import math

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings
from isac_gym.world.base import WorldId

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
HOURS = pd.date_range("2024-03-28", periods=240, freq="h")
CLEAN = pd.DataFrame({"time": HOURS, "value": 900 + 10 * np.arange(240)})


@pytest.fixture
def read(tmp_path):
    def history(table, sep=",", **settings):
        table.to_csv(tmp_path / "load.csv", index=False, sep=sep)
        return read_load_table(DemandSettings(file=tmp_path / "load.csv", **settings))

    return history


def timed(form):
    return CLEAN.assign(time=HOURS.strftime(form))


SAME = {
    "clean": (CLEAN, {}, None),
    "unsorted": (CLEAN.sample(frac=1, random_state=0), {}, "sorted by time"),
    "absent hours": (CLEAN.drop([74, 100, 101]), {}, "3 step(s) are blank or have no row, at most 2 together"),
    "blanks": (CLEAN.assign(value=CLEAN["value"].mask(CLEAN.index.isin([5, 9]))), {}, "2 step(s) are blank"),
    "doubled hour": (
        pd.concat([CLEAN[:75], CLEAN[74:]]).assign(value=lambda t: t["value"] + np.r_[[0] * 74, -7, 7, [0] * 165]),
        {},
        "averaged 1 row",
    ),
    "zoned across a clock change": (
        CLEAN.assign(time=HOURS.tz_localize("Europe/Berlin", nonexistent="NaT")).dropna(),
        {},
        "first at 2024-03-31 02:00:00+01:00",
    ),
    "12-hour": (timed("%m/%d/%Y %I:%M:%S %p"), {}, "12-hour"),
    "bare 12-hour": (timed("%d-%b-%y %I%p"), {}, "12-hour"),
    "midnight left out": (
        CLEAN.assign(time=HOURS.strftime("%d/%m/%Y %H:%M").str.removesuffix(" 00:00")),
        {},
        "order dmy",
    ),
    "date and hour": (timed("%F").assign(hr=HOURS.hour), {"time": ["time", "hr"]}, None),
    "date and hour ending": (
        timed("%F").assign(hr=(HOURS.hour + 1).map("{}:00".format)),
        {"time": ["time", "hr"]},
        None,
    ),
    "date and 12-hour clock": (
        timed("%F").assign(hr=HOURS.strftime("%I:%M %p")),
        {"time": [0, 2], "value": 1},
        "12-hour",
    ),
    "digits": (timed("%Y%m%d%H"), {}, "%Y%m%d%H"),
    "spreadsheet serials": (CLEAN.assign(time=(45379 + np.arange(240) / 24).round(5)), {}, "day numbers"),
    "epoch": (CLEAN.assign(time=1_711_584_000 + 3600 * np.arange(240)), {}, None),
    "thousands, declared": (CLEAN.assign(value=CLEAN["value"].map("{:,}".format)), {"decimal": "."}, None),
    "spaced thousands": (
        CLEAN.assign(value=CLEAN["value"].map("{:,}".format).str.replace(",", "\u202f")),
        {"sep": ";"},
        None,
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_same_values_as_the_clean_file_with_a_notice_of_what_was_done(read, name):
    table, settings, notice = SAME[name]
    history = read(table, **settings)
    assert history.interpolated(0) == pytest.approx(CLEAN["value"].to_numpy())
    assert notice in " ".join(history.notices) if notice else history.notices == []


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (CLEAN.assign(value=CLEAN["value"].mask(CLEAN.index == 3, -1)), {}, "line 5, column 'value': '-1' is negative"),
        (CLEAN.assign(value=0), {}, "no value is above 0"),
        (timed("%F %I:%M"), {}, "AM and PM"),
        (pd.DataFrame({"time": range(900), "value": ["950"] * 899 + ["1.020"]}), {"sep": ";"}, "line 901.*decimal"),
        (timed("%d/%m/%Y %H:%M")[100:], {}, "demand.date_order"),
        (CLEAN.assign(value=CLEAN["value"].map("{:,}".format).str.replace(",", ".")), {"sep": ";"}, "demand.decimal"),
        (timed("%F").assign(hr=100 * HOURS.hour), {"time": ["time", "hr"]}, "line 3, column 'hr'.*hour from 0 to 24"),
        (CLEAN.assign(time=HOURS.where(HOURS[7] != HOURS, pd.Timestamp("2204-01-01"))), {}, "line 9.*stray"),
        (CLEAN, {"value": "valeu"}, "Did you mean 'value'.*demand.value"),
    ],
)
def test_errors(read, table, settings, message):
    with pytest.raises(InputError, match=message):
        read(table, **settings)


def rows_of(schedule):
    """The load rises steadily, so a density tells its row."""
    return np.rint((schedule.device_density_per_m2 / 20e-6 * CLEAN["value"].mean() - 900) / 10).astype(int)


def test_seeds_choose_a_stretch_scaled_to_the_mean_and_the_splits_keep_apart():
    world = Scenario(
        demand={"file": CLEAN}, world={"windows": 30, "history_windows": 20, "device_density_per_km2": 20}
    ).open_world()
    training, evaluation = (
        [rows_of(world.schedule(WorldId(split, s))) for s in range(40)] for split in ("training", "evaluation")
    )
    assert all((np.diff(rows) == 1).all() and len(rows) == 50 for rows in training + evaluation)
    assert len({rows[0] for rows in evaluation}) > 20
    assert (
        0
        <= np.min(training)
        <= np.max(training)
        < 120
        <= np.min(np.array(evaluation)[:, 20:])
        <= np.max(evaluation)
        < 240
    )


def test_zeros_are_empty_windows_and_a_short_file_shortens_the_episode():
    scenario = Scenario(demand={"file": CLEAN.assign(value=CLEAN["value"] * (CLEAN.index % 24 > 2))})
    results = isac_gym.leaderboard(None, scenario, seeds=1, forecaster="linear")
    assert all(math.isfinite(row["regret"]) for row in results.rows)
    assert (results.windows["device_density_per_m2"] == 0).mean() == pytest.approx(1 / 8, abs=0.04)
    assert "episodes have 60 windows" in results.document["provenance"]["scenarios"][0]["notices"][-1]
    with pytest.raises(InputError, match="has 39 windows, one per row, and needs 40"):
        Scenario(demand={"file": CLEAN[:39]}).open_world()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "columns", "steps", "interpolated"),
    [
        ("nyc_taxi.csv", {"time": "timestamp"}, 10_320, 0),
        ("bike_hour.csv", {"time": ["dteday", "hr"], "value": "cnt"}, 17_544, 165),
    ],
)
def test_public_histories(data, file, columns, steps, interpolated):
    scenario = Scenario(demand={"file": data / file, **columns})
    read = isac_gym.inspect(scenario, forecaster="linear")["read"]
    assert (read["steps"], read["steps_interpolated"]) == (steps, interpolated)
    assert all(
        math.isfinite(row["regret"]) for row in isac_gym.leaderboard(None, scenario, seeds=1, forecaster="linear").rows
    )
