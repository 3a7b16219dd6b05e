"""No episode is played on invented load, or on an empty site."""

import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.loads.splits import FilledLoad
from isac_gym.recordings.loads.stretches import Stretches
from isac_gym.recordings.settings import DemandSettings
from isac_gym.world.base import WorldId

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
PLACES = np.arange(4000) / 4000


def stretches(values, drop=()):
    table = pd.DataFrame({"time": range(len(values)), "value": values}).drop(list(drop))
    table = read_load_table(DemandSettings(file=table))
    return Stretches(table, FilledLoad(table.interpolated(0), np.isfinite(table.values[:, 0])), 100, 400)


def starts(chooser, first=0, stop=2000):
    return [chooser.start(first, stop, place) for place in PLACES]


def test_short_gaps_and_quiet_nights_leave_every_start_where_it_was():
    chooser = stretches(np.resize([5.0] * 6 + [0] * 18, 2000), drop=range(700, 736))
    assert starts(chooser, 900) == (900 + PLACES * 601).astype(int).tolist()
    assert starts(chooser) == (PLACES * 1501).astype(int).tolist()
    assert "36 steps, from 700 to 735" in chooser.notices[0]


def test_a_long_gap_is_avoided_and_named():
    chooser = stretches(np.ones(2000), drop=range(700, 800))
    assert set(starts(chooser)) == {*range(201), *range(800, 1501)}
    assert "100 steps, from 700 to 799" in chooser.notices[0]
    with pytest.raises(InputError, match=r"steps 401 to 1,200.*100 steps, from 700"):
        chooser.start(400, 1200, 0.5)


def test_an_outage_may_be_longer_than_all_the_rest():
    assert set(starts(stretches(np.ones(3000), drop=range(500, 2500)), 0, 3000)) == {0, 2500}


def test_many_short_gaps_add_up():
    values = np.r_[np.ones(1000), np.resize([1, np.nan, np.nan], 1000)]
    with pytest.raises(InputError, match="mostly interpolated"):
        stretches(values).start(1000, 2000, 0.5)


def test_an_idle_run_is_avoided():
    values = np.r_[np.ones(600), np.zeros(800), np.ones(600)]
    chosen = set(starts(stretches(values)))
    assert min(values[start + 100 : start + 500].sum() for start in chosen) == 40
    assert all(values[start : start + 100].any() for start in chosen)


def log(times, **settings):
    table = pd.DataFrame({"time": times, "id": 1, "kind": "device", "x": 0, "y": 0})
    targets = pd.DataFrame({"time": [0, 99], "id": 1, "kind": "target", "x": 1, "y": 0})
    return Scenario(positions={"files": [table, targets], "window": 1, "snapshot_period": 1, **settings})


@pytest.mark.parametrize("targets", ["recorded", "synthetic"])
def test_a_site_that_empties_is_inspected_but_not_ranked(targets):
    scenario = log(range(26), gaps="empty", targets=targets)
    assert isac_gym.inspect(scenario, forecaster="linear")["read"]["longest_gap"] == "73 snapshots, from 26"
    with pytest.raises(InputError, match="windows 26 to 100, and only 1 of them hold a device"):
        isac_gym.evaluate("dt", scenario, forecaster="linear")


def test_nothing_is_trained_on_a_history_without_devices():
    world = log(range(30, 100), gaps="empty").open_world()
    assert "holds no device" in world.notices[-1]
    with pytest.raises(InputError, match="training uses its windows 11 to 25"):
        world.realise(WorldId("training", 0))


def test_dropped_snapshots_are_counted_with_their_effect_on_density():
    dropped, kept = (log([*range(40), *range(60, 100)], gaps=gaps).open_world() for gaps in ("unobserved", "empty"))
    means = [world.censuses.column("device_density_per_m2").mean() for world in (dropped, kept)]
    assert means[0] / means[1] == pytest.approx(1.25)
    assert all(part in dropped.notices[0] for part in ("20 of 100", "20 snapshots, from 40", "25.0%", 'gaps = "empty"'))


def test_a_stray_time_cannot_fill_the_memory_with_empty_snapshots():
    with pytest.raises(InputError, match="Correct stray times"):
        log([0, 1e11], gaps="empty").open_world()
