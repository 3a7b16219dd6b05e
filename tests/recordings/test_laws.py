"""Six laws of reading and planning, on generated load histories.

1. Layout. Long, wide, pivoted, shuffled, a file per site and overlapping exports give one table.
2. No later rows. `plan --at T` equals the plan from the file cut at T, and training reads no row after `train_until`.
3. Sites stand alone. Another site changes neither a site's name nor its plan, unless the policy reads other sites.
4. Sums. `combine = "sum"` is the sum of the sites wherever all are measured.
5. The wall clock. Offsets, no offsets, and UTC with `time_zone` give one forecast.
6. One world. `plan` and the envs give a scenario one meaning, but for the differences in docs/plan.md.

A history has gaps, sites that come and go, and perhaps a clock change, a job that runs late and overlapping exports.
ISAC_GYM_LAW_EXAMPLES multiplies the number of examples.
"""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.baselines.provisioning.mpc import MpcPlanner
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings
from isac_gym.world.base import WorldId

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
CHANGES = [
    ("Europe/Berlin", "2031-03-30"),
    ("Europe/Berlin", "2031-10-26"),
    ("America/New_York", "2031-11-02"),
    ("Pacific/Auckland", "2031-09-28"),
    ("Asia/Kolkata", "2031-06-01"),
]
NAMES = ["north", "cell.2", "Süd", "7"]
LONG = {"series": "cell"}


class History(NamedTuple):
    """Readings with their `time` in a zone, and the wall time at which each one's step will `start`."""

    rows: pd.DataFrame
    zone: str
    step: pd.Timedelta
    rng: np.random.Generator

    def written(self, rows=None, form="offsets"):
        rows = self.rows if rows is None else rows
        times = {
            "offsets": lambda: rows["time"].astype(str),
            "naive": lambda: rows["time"].dt.tz_localize(None).astype(str),
            "utc": lambda: rows["time"].dt.tz_convert("UTC").dt.strftime("%FT%TZ"),
            "epoch": lambda: rows["time"].dt.as_unit("ms").astype("int64"),
        }[form]()
        return rows.assign(time=times)[["time", "cell", "value"]]

    def some_start(self):
        """The start of a step in the later half, as an instant."""
        row = self.rows.iloc[self.rng.integers(len(self.rows) // 2, len(self.rows))]
        return row["time"] - (row["time"].tz_localize(None) - row["start"])


def history(seed):
    rng = np.random.default_rng(seed)
    zone, day = CHANGES[rng.integers(len(CHANGES))]
    step, length = pd.Timedelta(minutes=rng.choice([15, 30, 60, 60])), int(rng.integers(100, 200))
    starts = pd.date_range(
        pd.Timestamp(day, tz=zone) - step * int(rng.integers(length + 40)), periods=length, freq=step
    )
    wall, lateness, parts = starts.tz_localize(None), rng.choice([0, 0, 0.03, 0.8, 0.99]), []
    for number, name in enumerate(NAMES[: rng.integers(1, 5)]):
        if not number or rng.random() < 0.3:
            delays = (step * lateness * rng.random(length)).astype("m8[s]")
        first, stop = (rng.choice([0, rng.integers(length // 3)]) * bool(number) for _ in range(2))
        kept = (rng.random(length) >= rng.choice([0, 0.02, 0.1])) & np.isin(range(length), range(first, length - stop))
        outage = rng.integers(1, length - 20)
        kept[outage : outage + rng.choice([0, 3, 15])] = False
        value = rng.poisson(rng.uniform(20, 200) * (1.2 + np.sin(wall.hour * np.pi / 12 + number)))
        parts.append(pd.DataFrame({"time": starts + delays, "start": wall, "cell": name, "value": value})[kept])
    return History(pd.concat(parts).sort_values("time", kind="stable", ignore_index=True), zone, step, rng)


def law(examples):
    count = examples * int(os.environ.get("ISAC_GYM_LAW_EXAMPLES", 1))
    return lambda test: settings(max_examples=count, phases=[Phase.generate])(given(st.integers(0, 2**32))(test))


def table_of(files, **demand):
    """The table of some CSV files, given by name, with the sites in the order of their names."""
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in files.items():
            rows.to_csv(Path(folder, f"{name}.csv"), index=False)
        table = read_load_table(DemandSettings(file=Path(folder, "*.csv"), **demand))
    return pd.DataFrame(table.values, pd.to_datetime(table.starts, unit="s"), table.names).sort_index(axis=1)


def plans(rows, at=None, world=(), drift=(), **demand):
    """Each site's result, or the refusal."""
    scenario = Scenario(demand={"file": rows, **LONG, **demand}, world=dict(world), drift=drift)
    try:
        found = isac_gym.plan_next_window(scenario, satisfaction=0.95, at=at)
    except InputError as error:
        return {"error": str(error)}
    keys = ("window_start", "load", "plan", "forecast", "expected_satisfaction")
    return {entry.get("site"): {key: entry[key] for key in keys} for entry in found.get("sites", [found])}


def assert_equal(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_names=False, check_freq=False, check_index_type=False)


@pytest.mark.slow
@law(4)
def test_every_layout_gives_one_table(seed):
    made = history(seed)
    long, rng = made.written(), made.rng
    wide = long.pivot(index="time", columns="cell", values="value").loc[long["time"].unique()]
    first, second = np.sort(rng.choice(range(5, len(wide) - 5), 2, replace=False))
    exports = {"b": long[long["time"].isin(wide.index[:second])], "a": long[long["time"].isin(wide.index[first:])]}
    layouts = [
        ({"shuffled": long.sample(frac=1, random_state=rng)}, LONG),
        ({"blanks": wide.reset_index().melt("time")}, LONG),
        ({"wide": wide.reset_index()}, {"value": "*"}),
        ({"pivoted": wide.T.reset_index()}, {"times_in_header": True}),
        ({name: own[["time", "value"]] for name, own in long.groupby("cell")}, {}),
        (exports, LONG),
    ]
    truth = made.rows.pivot_table("value", "start", "cell").asfreq(made.step).astype(float)
    summed = table_of({"long": long}, **LONG, combine="sum")
    for files, layout in [({"long": long}, LONG), *layouts]:
        assert_equal(table_of(files, **layout, sites=True), truth.set_axis(list(truth.columns), axis=1))
        np.testing.assert_allclose(table_of(files, **layout, combine="sum"), summed)


@law(4)
def test_no_row_from_the_planned_time_on_bears_on_a_plan(seed):
    made = history(seed)
    at, demand = (
        made.some_start(),
        [{"sites": True}, {"combine": "sum"}, {"combine": "sum", "absent": "zero"}][seed % 3],
    )
    later = made.rows["time"] >= at
    changed = made.rows.assign(value=made.rows["value"] * np.where(later, 40, 1))
    newcomer = changed[later].assign(cell="new", time=lambda rows: rows["time"] + made.step / 3)
    whole, cut = pd.concat([changed, newcomer.drop_duplicates("time")]), made.rows[~later]
    at = at.tz_localize(None)
    cut = cut[cut["start"] < at]  # within the hour that clocks repeat, the time names its first pass
    whole = whole[~whole.index.isin(made.rows.index[~later].difference(cut.index))]
    assert plans(made.written(whole, "naive"), at, **demand) == plans(made.written(cut, "naive"), at, **demand)


@law(10)
def test_no_row_after_train_until_bears_on_training(seed):
    made = history(seed)
    until = made.some_start().tz_localize(None)
    later = made.rows["start"] > until
    changed = made.rows.assign(value=made.rows["value"] * np.where(later, 40, 1))
    changed = changed[~later | (changed["cell"] != made.rng.choice(NAMES))]
    newcomer = made.rows[later].assign(cell="new").drop_duplicates("start")
    demand = LONG | {"train_until": until + made.step * 0.9} | [{"sites": True}, {"combine": "sum"}][seed % 2]
    cut, whole = (
        Scenario(demand={"file": made.written(rows), **demand}).training_load()
        for rows in (made.rows[~later], pd.concat([changed, newcomer]))
    )
    assert (cut.names, cut.step, cut.times.tolist()) == (whole.names, whole.step, whole.times.tolist())
    np.testing.assert_array_equal(cut.values, whole.values)


@law(3)
def test_a_site_stands_alone(seed):
    made = history(seed)
    at = made.some_start()
    together = plans(made.written(), at, sites=True)
    name = made.rng.choice(list(together))
    alone = plans(made.written(made.rows[made.rows["cell"] == name]), at, sites=True)[name]
    if together[name]["plan"]:  # a site that stopped before a clock change does not know the new offset
        assert alone.pop("window_start")[:19] == together[name].pop("window_start")[:19]
    assert alone == together[name] or alone["plan"] is together[name]["plan"] is None


@pytest.mark.slow
@law(15)
def test_a_sum_is_the_sum_of_the_sites_wherever_all_are_measured(seed):
    made = history(seed)
    long = made.written(form=["offsets", "naive"][seed % 2])
    files = {"a": pd.concat([long, long.sample(seed % 3, random_state=made.rng)])}
    sites, summed = table_of(files, **LONG, sites=True), table_of(files, **LONG, combine="sum")
    measured = sites.notna().all(axis=1)
    assert measured.any()
    np.testing.assert_allclose(summed[measured].iloc[:, 0], sites[measured].sum(axis=1))


@pytest.mark.slow
@law(15)
def test_the_wall_clock_gives_one_table_however_times_are_written(seed):
    made = history(seed)
    demand = LONG | [{"sites": True}, {"combine": "sum"}][seed % 2]
    expected = table_of({"a": made.written()}, **demand)
    assert_equal(table_of({"a": made.written(form="naive")}, **demand), expected)
    for form in ("utc", "epoch"):
        assert_equal(table_of({"a": made.written(form=form)}, **demand, time_zone=made.zone), expected)


@law(5)
def test_plan_and_the_env_give_a_scenario_one_meaning(seed):
    made = history(seed)
    rng, rows = made.rng, made.written(made.rows[made.rows["cell"] == NAMES[0]])
    how = [{"to": rng.uniform(5, 40)}, {"factor": rng.uniform(0.3, 3)}][seed % 2]
    drift = [
        {"parameter": "device_density_per_km2", "when": {"at": [1, 2, 3][: rng.integers(1, 4)]}, "how": how},
        {"parameter": "targets_per_device", "when": {"at": [1]}, "how": {"factor": 1.5, "ramp_windows": 3}},
    ]
    size = [{"devices_per_unit": rng.uniform(0.1, 1)}, {}][rng.integers(2)]
    scenario = Scenario(demand={"file": rows, **size}, world={"swing": 0, "windows": 8}, drift=drift)
    world, seen = scenario.open_world(), []

    def look_ahead(briefing):
        seen.append(briefing)
        return briefing.ahead

    isac_gym.plan_next_window(scenario, MpcPlanner(look_ahead=look_ahead), task="provisioning")
    played, (value,) = world.schedule(WorldId("evaluation", 0)), world.load_record(WorldId("evaluation", 0)).played[-1:]
    if np.isfinite(value):  # `plan` takes the mean load over whole cycles, which may differ from that of all rows
        exact = size and ("factor" in how or len(drift[0]["when"]["at"]) == 2)
        per_unit = played.device_density_per_m2[-1] / value if value else seen[-1].load.density_per_unit
        assert seen[-1].load.density_per_unit == pytest.approx(per_unit, rel=1e-9 if exact else 0.35)
    assert seen[-1].recent[-1].targets_per_device in (0, pytest.approx(played.targets_per_device[-1]))
