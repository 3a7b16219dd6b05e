import numpy as np
import pytest

import isac_gym
from isac_gym import InputError, Network, Scenario
from isac_gym.tasks import find_task
from isac_gym.world.base import WorldId
from isac_gym.world.generated.hotspots import hotspots
from isac_gym.world.generated.settings import PointSettings
from isac_gym.world.generated.waypoint import waypoint

GENERATORS = {"hotspots": hotspots, "waypoint": waypoint}
OTHER_VALUES = {"at_drift": ["move"], "period_windows": 3, "centres": 5, "drift_begins": [3]}


def drawn(model, network=None, windows=4, **settings):
    network, points = Network(**network or {}), PointSettings(model=model, **settings)
    return list(GENERATORS[model](points, network, range(1, windows + 1), np.random.default_rng(0)))


def devices_in(snapshots, window):
    return np.concatenate([devices for devices, _ in snapshots[50 * (window - 1) : 50 * window]])


def test_hotspots_cluster_and_their_centres_appear_and_move():
    snapshots = drawn("hotspots", centres=1, share_at_centres=0.5, spread_m=0, swing=0, drift_begins=[2, 4])
    windows = [np.unique(devices_in(snapshots, window), axis=0, return_counts=True) for window in range(1, 5)]
    centres = [{tuple(place) for place in places[counts > 1]} for places, counts in windows]
    assert list(map(len, centres)) == [1, 2, 2, 2] and centres[0] < centres[1] == centres[2]
    assert not centres[2] & centres[3]
    mean = 50 * 15e-6 * Network().area_m2
    assert [counts.sum() / mean for _, counts in windows] == pytest.approx([1, 1.5, 1.5, 1.5], rel=0.08)
    assert windows[0][1].max() / mean == pytest.approx(0.5, rel=0.1)
    spread = devices_in(drawn("hotspots", {"cell_side_m": 1500}, 1, centres=1, share_at_centres=1, spread_m=7), 1)
    assert spread.std(axis=0) == pytest.approx(7, rel=0.05)


def test_waypoint_devices_and_targets_keep_to_their_speeds_across_windows():
    network = {"cells": 1, "intervals_per_snapshot": 1, "intervals_per_window": 50}  # a second apart, and convex
    snapshots = drawn("waypoint", network, 30, device_density_per_km2=1e7 / Network(cells=1).area_m2, swing=0)
    devices, targets = map(np.array, zip(*snapshots, strict=True))
    steps = np.linalg.norm(np.diff(devices, axis=0), axis=2)
    assert devices.shape[1] == 10 and steps.max() <= 2.1 and np.quantile(steps, 0.01) >= 0.7
    assert steps.mean() == pytest.approx(1.4 / np.log(3), rel=0.15)  # slow legs last longer
    apart = np.linalg.norm(targets[:, :, None] - devices[:, None], axis=3)
    owners = apart.max(axis=0).argmin(axis=1)
    offsets = targets - devices[:, owners]
    own_steps = np.linalg.norm(np.diff(offsets, axis=0), axis=2)
    assert np.linalg.norm(offsets, axis=2).max() <= 10 and own_steps.max() <= 0.75 and own_steps.mean() > 0.4


def test_a_waypoint_drift_adds_devices_and_the_next_takes_them_away():
    snapshots = drawn("waypoint", swing=0, drift_begins=[2, 4], drift_factor=2, device_density_per_km2=100)
    counts = np.array([len(devices_in(snapshots, window)) for window in range(1, 5)])
    assert counts / (50 * 1e-4 * Network().area_m2) == pytest.approx([1, 2, 2, 1], rel=0.04)


@pytest.mark.parametrize("key", [key for key in PointSettings.model_fields if key != "model"])
def test_every_setting_moves_the_points_or_is_refused(key):
    def points(model, **change):
        snapshots = drawn(model, {"intervals_per_snapshot": 250}, **{"drift_begins": [2]} | change)
        return np.concatenate([part for snapshot in snapshots for part in snapshot]).tobytes()

    change, takers = {key: OTHER_VALUES.get(key) or PointSettings.model_fields[key].default / 2}, 0
    for model in GENERATORS:
        try:
            assert points(model, **change) != points(model)
            takers += 1
        except ValueError as error:
            assert f"{key} is not a setting of {model}" in str(error)
    assert takers


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
@pytest.mark.parametrize("model", GENERATORS)
@pytest.mark.parametrize(
    ("network", "points"),
    [
        ({"cells": 19, "cell_side_m": 20}, {"device_density_per_km2": 2000}),
        ({"cells": 1}, {"device_density_per_km2": 0.3, "swing": 1.5}),
        ({"cells": 2}, {"targets_per_device": 0}),
    ],
)
def test_odd_networks_can_be_played(model, network, points):
    scenario = Scenario(
        network=network | {"intervals_per_snapshot": 250},
        points={"model": model, **points},
        world={"windows": 6, "history_windows": 24},
    )
    rows = isac_gym.evaluate(["dt", "mpc"], scenario, task="provisioning", seeds=1, forecaster="linear").rows
    assert [(row["status"], row["regret"] > -0.005) for row in rows] == [("ranked", True)] * 2


@pytest.mark.parametrize("model", GENERATORS)
def test_too_large_a_world_is_refused_before_it_is_drawn(model):
    with pytest.raises(InputError, match="is per km²"):
        Scenario(points={"model": model, "device_density_per_km2": 1e11}).open_world()


def test_waypoints_world_depends_on_the_time_between_snapshots():
    scenario = Scenario(points={"model": "waypoint"}, world={"windows": 1, "history_windows": 24})
    slower, dearer = (scenario.replace(network=change) for change in ({"slot_s": 1e-4}, {"cpu_price": 1}))
    assert dearer.fingerprints().world == scenario.fingerprints().world != slower.fingerprints().world


@pytest.mark.parametrize("name", GENERATORS)
def test_the_scenarios_are_built_in_but_on_no_default_leaderboard(name):
    scenario = isac_gym.load_scenario(name)
    assert scenario.points.model == name and scenario.points.drift_begins
    assert name not in find_task("planning").scenarios + find_task("provisioning").scenarios
    short = scenario.replace(
        world={"windows": 2, "history_windows": 24},
        network={"intervals_per_snapshot": 250},
        points={"drift_begins": [2]},
    )
    assert short.open_world().realise(WorldId("evaluation", 0)).drifts == (2,)
