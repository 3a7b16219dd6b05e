import numpy as np
import pytest
from matplotlib.path import Path as PointForecasts
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from isac_gym import InputError, Plan, Scenario, load_scenario
from isac_gym.network.cells import cell_centres
from isac_gym.network.census import take_census
from isac_gym.network.service import Objective, score_plan
from isac_gym.support.sorting import ascending
from isac_gym.world.base import WorldId
from isac_gym.world.settings import DriftTiming

SEED = WorldId("training", 3)


def world_of(network=None, **world):
    return Scenario(network=network or {}, world={"windows": 2, "history_windows": 10, **world}).open_world()


def nearest(snapshots):
    return np.concatenate([cdist(s.targets, s.devices).min(axis=1) for s in snapshots if len(s.devices)])


@pytest.mark.parametrize(
    ("side_m", "density"), [(500, 15), (500, 1), (60, 3000), (40, 30_000)], ids=["paper", "sparse", "crowded", "packed"]
)
def test_census_equals_counting_the_points(side_m, density):
    world = world_of({"cell_side_m": side_m, "intervals_per_snapshot": 50}, device_density_per_km2=density)
    snapshots, census = world.points(SEED, 5), world.realise(SEED).censuses[5]
    counts = np.array(
        [[PointForecasts(cell).contains_points(s.devices).sum() for cell in world.outlines()] for s in snapshots]
    )
    distances = nearest(snapshots)
    assert census.device_sightings == counts.sum() == sum(len(s.devices) for s in snapshots)
    assert census.devices_per_cell == pytest.approx(counts[counts > 0].mean())
    assert census.device_density_per_m2 == pytest.approx(counts.mean() / world.network.cell_area_m2)
    assert census.mean_square_distance_m2 == pytest.approx(np.mean(distances**2), rel=1e-5)
    for radius in np.linspace(0, 10, 41):
        exact = (distances <= radius).sum() / counts.sum()
        assert census.targets_within(radius) == pytest.approx(exact, abs=census.targets_per_device / 2000)


def test_thinned_profile_keeps_satisfaction_within_a_thousandth():
    world, rng = world_of(), np.random.default_rng(0)
    census = world.realise(SEED).censuses[0]
    exact = census._replace(distances_m=np.sort(nearest(world.points(SEED, 0))).astype(np.float32))
    assert len(exact.distances_m) > 5 * len(census.distances_m)
    for _ in range(300):
        plan = Plan(rng.uniform(2, 10), rng.uniform(0.5, 0.95), 200, rng.integers(1, 9), 2, rng.uniform(0, 5e9))
        one, other = (score_plan(world.network, Objective(1.0, 1.0), plan, c)["satisfaction"] for c in (census, exact))
        assert one == pytest.approx(other, abs=5e-4)


def test_few_targets_are_counted_exactly():
    census = take_census(Scenario().network, 1, 2, 1, np.array([7.0, 3.0, 6.2], np.float32))
    assert [census.targets_within(r) for r in (2.999, 3, 6.199, 6.2, 10)] == [0, 0.5, 0.5, 1, 1.5]


@pytest.mark.parametrize("type_one_share", [0, 1])
def test_distances_follow_the_papers_literal_thinning(type_one_share):
    rng = np.random.default_rng(0)
    uniform_in_disc = np.sqrt(rng.random(100_000))
    keep = rng.random(100_000) < (uniform_in_disc if type_one_share else 1 - uniform_in_disc)
    world = world_of({"cell_side_m": 5000}, device_density_per_km2=0.5, type_one_share=type_one_share)
    assert stats.ks_2samp(nearest(world.points(SEED, 0)) / 10, uniform_in_disc[keep]).pvalue > 0.01


def test_counts_are_poisson_and_angles_and_places_uniform():
    world = world_of({"cell_side_m": 5000, "intervals_per_snapshot": 1}, device_density_per_km2=0.15, swing=0)
    snapshots = world.points(SEED, 0)
    devices = np.array([len(s.devices) for s in snapshots])
    owners = [cdist(s.targets, s.devices).argmin(axis=1) for s in snapshots]
    targets = np.concatenate([np.bincount(o, minlength=len(s.devices)) for o, s in zip(owners, snapshots, strict=True)])
    assert (devices.mean(), devices.var()) == (pytest.approx(29.23, rel=0.03), pytest.approx(29.23, rel=0.2))
    assert (targets.mean(), targets.var()) == (pytest.approx(5.5, rel=0.01), pytest.approx(5.5, rel=0.04))
    offsets = np.concatenate([s.targets - s.devices[o] for o, s in zip(owners, snapshots, strict=True)])
    assert stats.kstest(np.arctan2(*offsets.T), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    to_ap = cdist(np.concatenate([s.devices for s in snapshots]), cell_centres(3, 5000)).min(axis=1)
    assert np.mean(to_ap**2) == pytest.approx(5 / 12 * 5000**2, rel=0.02)  # the second moment of a hexagon


def test_cells_tile_without_overlap():
    assert pdist(cell_centres(3, 500)) == pytest.approx(500 * np.sqrt(3))
    assert pdist(cell_centres(40, 500)).min() == pytest.approx(500 * np.sqrt(3))


def schedule_of(name, seed=0):
    return load_scenario(name).open_world().schedule(WorldId("evaluation", seed))


def test_paper_schedule():
    schedule, k = schedule_of("paper"), np.arange(-99, 401)
    wave = np.abs(np.cos(np.pi * k / 8))
    shape = 1 + 0.6 * (wave - wave[:8].mean())
    assert schedule.device_density_per_m2 == pytest.approx(15e-6 * shape)
    assert schedule.targets_per_device == pytest.approx(5.5 * shape)
    assert schedule.type_one_share == pytest.approx(np.where(k <= 200, 0.1, 0.7))


def test_other_schedules():
    assert schedule_of("frequent-drift").type_one_share[100:] == pytest.approx(np.repeat([0.1, 0.7] * 4, 50))
    assert np.diff(schedule_of("gradual-drift").type_one_share[199:400]) == pytest.approx(0.003)
    assert schedule_of("dense").device_density_per_m2[100:].mean() == pytest.approx(30e-6)
    one, other = schedule_of("random", 0), schedule_of("random", 1)
    assert one.drifts != other.drifts
    assert one.targets_per_device[:8].mean() != pytest.approx(other.targets_per_device[:8].mean())


@pytest.mark.parametrize("density", [15e6, 15e-6])
def test_a_density_in_the_wrong_unit_is_refused(density):
    with pytest.raises(InputError, match="per km²"):
        world_of(device_density_per_km2=density)


@pytest.mark.parametrize("size", [0, 1, 2, 3, 50, 9000])
@pytest.mark.parametrize("power", [0, 0.3, 1, 8])
def test_bucket_sort_equals_numpys(size, power):
    values = (10 * np.random.default_rng(size).random(size) ** power).astype(np.float32)
    assert np.array_equal(ascending(values, 10.0), np.sort(values))


def test_random_drifts_begin_anywhere_between_their_bounds():
    when = DriftTiming(random=2, between=(5, 9))
    drawn = [when.starts(400, np.random.default_rng(seed)) for seed in range(50)]
    assert set(np.ravel(drawn)) == {5, 6, 7, 8, 9} and all(first < second for first, second in drawn)
