"""Targets drawn around recorded devices."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import isac_gym
from isac_gym import InputError, Scenario
from isac_gym.world.base import WorldId
from isac_gym.world.nearest import assign

pytestmark = pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
DRIFT = {"parameter": "targets_per_device", "when": {"at": [21]}, "how": {"factor": 2}}


def scenario(side_m=60, **tables):
    rng = np.random.default_rng(0)
    times = np.repeat(np.arange(240), np.r_[1, rng.poisson(4, 238), 1] * (1 + (np.arange(240) >= 60)))
    x, y = rng.uniform(0, side_m, (2, len(times)))
    table = pd.DataFrame({"time": times, "id": range(len(times)), "x": x + 5e5, "y": y - 4e6})
    files = {"path": table, "kind": "device"}
    positions = {"files": files, "window": 4, "snapshot_period": 1, "gaps": "empty", "targets": "synthetic"}
    return Scenario(positions=positions, **tables)


def owners(snapshots):
    before = np.cumsum([0, *(len(points.devices) for points in snapshots)])
    return np.concatenate(
        [assign(points)[1] + first for points, first in zip(snapshots, before, strict=False)]
    ).tolist()


def distances(snapshots):
    return np.concatenate([assign(points)[0] for points in snapshots])


@pytest.mark.parametrize("split", ["evaluation", "training", "latest"])
@pytest.mark.parametrize("side_m", [5, 60])
def test_points_are_those_behind_the_censuses(split, side_m):
    world, world_id = scenario(side_m, drift=[DRIFT]).open_world(), WorldId(split, 3)
    world.points(WorldId(split, 4), 0)
    for index, census in enumerate(world.realise(world_id).censuses):
        snapshots = world.points(world_id, index)
        assert (len(snapshots), sum(len(s.devices) for s in snapshots)) == (census.snapshots, census.device_sightings)
        assert np.sort(distances(snapshots)) == pytest.approx(census.distances_m, abs=1e-5)
        assert world.network.in_roi(distances(snapshots)).all()
        (sighting,) = world.sightings(world_id, range(index, index + 1))
        assert sighting.owners.tolist() == owners(snapshots)


def test_seeds_share_the_devices_and_training_stays_in_the_history():
    world = scenario().open_world()
    first, again, second, training = (
        world.realise(WorldId(*name)) for name in [("evaluation", 0)] * 2 + [("evaluation", 1), ("training", 0)]
    )
    devices, targets = (
        [found.censuses.column(name).tolist() for found in (first, again, second, training)]
        for name in ("device_sightings", "targets_in_roi")
    )
    assert devices[0] == devices[2]
    assert targets[0] == targets[1] != targets[2]
    assert (first.history, devices[3]) == (15, devices[0][:15])
    assert targets[3] != targets[0][:15]
    assert [past.column("device_sightings").tolist() for past in world.training_histories()] == [devices[3]]


def test_world_and_drifts_shape_the_targets():
    world = scenario(
        1e5, world={"targets_per_device": 8, "swing": 0, "type_one_share": 0.6}, drift=[DRIFT]
    ).open_world()
    censuses, history, drifts = world.realise(WorldId("evaluation", 0))[:3]
    per_device = censuses.column("targets_per_device")
    assert drifts == (21,)
    assert [per_device[: history + 20].mean(), per_device[history + 20 :].mean()] == pytest.approx([8, 16], rel=0.04)
    u = censuses.distances_m / 10
    assert stats.kstest(u, lambda u: 0.6 * u**3 + 0.4 * (3 * u**2 - 2 * u**3)).statistic < 0.02
    assert world.peak_load.targets_per_device >= 16


def test_a_leaderboard_plays_every_seed():
    results = isac_gym.leaderboard(["dt"], scenario(), seeds=2, forecaster="linear")
    assert results.windows.groupby("seed")["reward"].sum().nunique() == 2


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"world": {"device_density_per_km2": 9}}, "world.device_density_per_km2 does not apply"),
        ({"world": {"noise": {}}}, "world.noise does not apply"),
        ({"world": {"windows": 9}}, "world.windows does not apply"),
        ({"drift": [DRIFT | {"parameter": "device_density_per_km2"}]}, "drift of device_density_per_km2"),
        ({"drift": [DRIFT | {"when": {"at": [46]}}]}, "needs 46 windows, but the recording has 45"),
        ({"world": {"targets_per_device": 1e6}}, "points per window"),
    ],
)
def test_errors(tables, message):
    with pytest.raises(ValueError, match=message):
        scenario(**tables).open_world()


def test_a_short_log_can_be_inspected_but_not_played():
    short = scenario().replace(positions={"window": 100})
    assert isac_gym.inspect(short)["totals"]["windows"] == 3
    with pytest.raises(InputError, match="has 3 windows and needs 40"):
        isac_gym.evaluate("dt", short)
