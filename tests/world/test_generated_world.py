import copy
import itertools
import json
import pickle
import random
import runpy
import threading
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.path import Path as Outline

import isac_gym
from isac_gym import DataNotice, InputError, Network, Scenario
from isac_gym.agents import DifferentiableEnv, train
from isac_gym.episodes import pools
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.support import limits
from isac_gym.world.base import WorldId

like_paper = runpy.run_path(str(Path(__file__).with_name("generators.py")))["like_paper"]
SHORT = {"windows": 12, "history_windows": 24}
FEW_SNAPSHOTS = {"intervals_per_snapshot": 100}
QUICK = {"seeds": 2, "forecaster": "linear"}
FIRST = WorldId("evaluation", 0)
MODULE_RNG = np.random.default_rng(5)
MY_FILE = """
import numpy as np
import isac_gym
print("loading")
def crowd(network, windows, rng):
    for window in windows:
        for _ in range(network.snapshots_per_window):
            devices = network.random_positions(rng, rng.poisson(30 if window <= 0 else LATER))
            yield devices, np.repeat(devices, 5, axis=0) + rng.normal(0, 3, (5 * len(devices), 2))
LATER = {later}
mine = isac_gym.Scenario(
    points=dict(model=crowd), world=dict(windows=12, history_windows=24), network=dict(intervals_per_snapshot=100)
)
class Same:
    def plan(self, briefing):
        return isac_gym.make_policy("dt").plan(briefing)
"""


def of(model, network=None, **points):
    return Scenario(points={"model": model, **points}, world=SHORT, network=FEW_SNAPSHOTS | (network or {}))


def each_snapshot(draw):
    """A generator from a function of the network, the window and the rng."""

    def generator(network, windows, rng):
        for window in windows:
            for _ in range(network.snapshots_per_window):
                yield draw(network, window, rng)

    return generator


def crowd_of(size):
    def draw(network, window, rng):
        devices = network.random_positions(rng, size(window, rng))
        return devices, np.repeat(devices, 4, axis=0) + rng.normal(0, 3, (4 * len(devices), 2))

    return each_snapshot(draw)


crowd = crowd_of(lambda window, rng: rng.poisson(30))


def rewards(scenario, policies="dt", **options):
    return [row["reward"] for row in isac_gym.evaluate(policies, scenario, **QUICK | options).rows]


@pytest.mark.parametrize(("cells", "side_m"), [(1, 0.05), (3, 500), (20, 1e6)])
def test_random_positions_are_uniform_over_the_cells(cells, side_m):
    network, rng = Network(cells=cells, cell_side_m=side_m), np.random.default_rng(0)
    positions = network.random_positions(rng, 20_000)
    found = network.cell_of(positions)
    assert network.cell_centres.shape == (cells, 2) and network.random_positions(rng, 0).shape == (0, 2)
    assert np.bincount(found) == pytest.approx(20_000 / cells, rel=0.12)
    squares = ((positions - network.cell_centres[found]) ** 2).sum(axis=1)
    assert squares.mean() == pytest.approx(5 / 12 * side_m**2, rel=0.02)
    anywhere, outlines = rng.uniform(-6 * side_m, 6 * side_m, (3000, 2)), network.layout.outlines()
    inside = np.array([Outline(outline).contains_points(anywhere) for outline in outlines])
    assert network.cell_of(anywhere).tolist() == np.where(inside.any(axis=0), inside.argmax(axis=0), -1).tolist()
    assert network.cell_of(np.concatenate(outlines).astype(np.float32)).min() >= 0


def test_points_are_counted_cell_by_cell():
    def draw(network, window, rng):
        first, second, _ = network.cell_centres
        devices = np.array([first, first + np.array([4, 0]), first + np.array([0, 300]), second])
        return devices, [first - [3, 0], first + [3, 0], second + [0, 10], second + [0, 10.1], [1e300, -1e300]]  # noqa: RUF005

    with pytest.warns(DataNotice, match="same history for two seeds"):
        env = gym.make("isac_gym/Provisioning-v0", scenario=of(each_snapshot(draw)), forecaster="linear").unwrapped
    env.reset(seed=0)
    census = env.preview().census
    assert census[:3] == pytest.approx((4 / env.rules.network.area_m2, 2, 0.75))
    assert np.unique(census.distances_m).tolist() == [1, 3, 10]
    # Each AP tracks one target, and carries two devices: the first cell has two and three, and the second one of each.
    info = env.briefing.score(isac_gym.Plan(0, 1, 50, 0, 1, 1e8))
    assert info["sensing_satisfaction"] == pytest.approx(2 / 3) and info["comm_satisfaction"] == 1
    assert env.briefing.score(isac_gym.Plan(0, 1, 25, 0, 1, 1e8))["comm_satisfaction"] == pytest.approx(2.5 / 4)


def test_the_built_in_worlds_own_points_give_its_censuses_and_tallies():
    built_in = Scenario(world=SHORT, network=FEW_SNAPSHOTS | {"cells": 7}).open_world()

    def replay(network, windows, rng):
        for row in range(len(windows)):
            yield from built_in.points(FIRST, row)

    ours, theirs = (world.realise(FIRST, 3) for world in (of(replay, {"cells": 7}).open_world(), built_in))
    for one, other in zip(*((*each.censuses.arrays, *each.tallies) for each in (ours, theirs)), strict=True):
        assert one == pytest.approx(other, rel=1e-5)


@pytest.mark.slow
def test_an_imitation_gives_the_built_in_figures():
    world, options = {"windows": 32, "history_windows": 48}, {"task": "provisioning", "forecaster": "linear"}
    drift = {"parameter": "type_one_share", "when": {"at": [17]}, "how": {"to": 0.7}}
    imitation = Scenario(points={"model": partial(like_paper, drift_at=17), "drift_begins": [17]}, world=world)
    (ours,), (theirs,) = (
        isac_gym.evaluate("dt", scenario, seeds=3, **options).rows
        for scenario in (imitation, Scenario(world=world, drift=[drift]))
    )
    for key in ("satisfaction", "total_cost", "regret"):
        assert ours[f"{key}_low"] < theirs[f"{key}_high"] and theirs[f"{key}_low"] < ours[f"{key}_high"]
    assert EpisodeBuilder(imitation).rules.objective.reference_consumption == pytest.approx(35.4, rel=0.01)


def test_seeds_splits_and_streams_are_other_worlds_and_scales_come_from_the_history():
    scenario = of(crowd_of(lambda window, rng: rng.poisson(30 if window <= 0 else 90)), drift_begins=[1])
    world = scenario.open_world()
    ids = [FIRST, FIRST, WorldId("evaluation", 1), WorldId("training", 0)]
    tables = [world.realise(each).censuses.table for each in ids]
    tables += [scenario.replace(world={"stream": 1}).open_world().realise(FIRST).censuses.table]
    assert len({table[:24].tobytes() for table in [*tables, world.training_histories()[0].table]}) == 5
    assert world.mean_load.device_density_per_m2 * world.network.area_m2 == pytest.approx(30, rel=0.05)
    assert world.realise(FIRST).drifts == (1,) and not world.notices


def test_a_load_per_seed_is_measured_on_several_histories():
    def varied(network, windows, rng):
        mean = rng.uniform(10, 90)
        return crowd_of(lambda window, rng: rng.poisson(mean))(network, windows, rng)

    steady = crowd_of(lambda window, rng: 30)
    assert [len(of(model).open_world().training_histories()) for model in (steady, varied)] == [1, 8]


@pytest.mark.parametrize(
    "size",
    [
        lambda window, rng: np.random.poisson(30),  # noqa: NPY002
        lambda window, rng: random.randint(20, 40),
        lambda window, rng: MODULE_RNG.poisson(30),
    ],
    ids=["numpy", "random", "module"],
)
def test_global_random_states_are_seeded_and_given_back(size):
    scenario = of(crowd_of(size))
    states = pickle.dumps((np.random.get_state(), random.getstate(), MODULE_RNG))  # noqa: NPY002
    world = scenario.open_world()
    counts = world.realise(FIRST).censuses.column("device_sightings")
    assert states == pickle.dumps((np.random.get_state(), random.getstate(), MODULE_RNG))  # noqa: NPY002
    for row in (3, 4, 30, 30, 2):
        np.random.random(), random.random(), MODULE_RNG.random()  # noqa: NPY002
        assert sum(len(points.devices) for points in world.points(FIRST, row)) == counts[row]
    assert not world.notices and len(set(counts)) > 10
    assert world.realise(WorldId("evaluation", 1)).censuses.column("device_sightings").tolist() != counts.tolist()


@pytest.mark.parametrize("task", ["planning", "provisioning"])
def test_policies_meet_the_same_points_even_from_an_unseeded_generator(task):
    scenario = of(crowd_of(lambda window, rng: np.random.default_rng().poisson(30)))
    with pytest.warns(DataNotice, match="other points when it ran twice"):
        first, second = rewards(scenario, {"one": "dt", "other": "dt"}, task=task)
        assert isac_gym.plan_next_window(scenario, task=task, forecaster="linear")["plan"]
    assert first == second


def test_a_generator_that_turns_unrepeatable_is_caught_on_a_second_pass():
    later = crowd_of(lambda window, rng: (rng if window < 5 else np.random.default_rng()).integers(10, 500))
    builder = EpisodeBuilder(of(later), "linear")
    with pytest.raises(InputError, match=r"other points in window [56] "):
        builder.tallies(builder.episode(FIRST), 12)


def test_a_change_that_the_history_does_not_show_reuses_nothing(tmp_path):
    later = {"devices": 30}
    scenario = of(crowd_of(lambda window, rng: rng.poisson(30 if window <= 0 else later.get("devices"))))

    def figures():
        env = gym.make("isac_gym/Planning-v0", scenario=scenario, forecaster="linear", worlds=1).unwrapped
        env.reset(seed=0)
        (row,) = isac_gym.evaluate("dt", scenario, out=tmp_path, resume=True, **QUICK).rows
        return env.preview().census.device_sightings, row["consumption"], scenario.fingerprint()

    with pytest.warns(DataNotice, match="reused 0 stored runs"):
        before, again = figures(), figures()
        later["devices"] = 90
        after = figures()
    assert before == again and after[0] > 2 * before[0] and after[1] > before[1] and after[2] != before[2]


def test_two_generators_of_one_name_are_two_scenarios():
    with pytest.raises(InputError, match="Two different scenarios"):
        rewards([of(crowd), of(crowd_of(lambda window, rng: rng.poisson(30 + (window > 0))))])


def spoiled(fault):
    return each_snapshot(lambda network, window, rng: fault() if window == 7 else (network.cell_centres, []))


@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (spoiled(lambda: (np.zeros((3, 3)), [])), r"window 7: The devices of snapshot 1 have the shape \(3, 3\)"),
        (spoiled(lambda: ([], np.zeros(2))), r"window 7: The targets of snapshot 1 have the shape \(2,\)"),
        (spoiled(lambda: np.zeros((3, 2))), "window 7: Snapshot 1 is not a pair"),
        (spoiled(lambda: ([["a", "b"]], [])), "window 7: .* Give real numbers"),
        (spoiled(lambda: ([[0, 0], [1]], [])), "window 7: ValueError"),
        (spoiled(lambda: ([[0, np.nan]], [])), r"window 7: Snapshot 1 has a device at \(0, nan\)"),
        (spoiled(lambda: ([], [[np.inf, 0]])), r"window 7: Snapshot 1 has a target at \(inf, 0\)"),
        (spoiled(lambda: ([[0, 0], [-490, 100]], [])), r"window 7: .*\(-490, 100\), which is outside the cells"),
        (spoiled(lambda: ([[1e300, 0]], [])), "window 7: .*outside the cells"),
        (spoiled(lambda: ([], np.broadcast_to(0.0, (10**12, 2)))), "window 7: .*1e\\+12 points per window"),
        (spoiled(lambda: 1 / 0), "window 7: ZeroDivisionError"),
        (lambda *given: itertools.islice(crowd(*given), 178), "window 12: It stopped after 3 of"),
        (lambda *given: itertools.repeat(([], [])), "window 12: It goes on after"),
        (lambda network: None, r"window -23 \(of the history\): TypeError"),
    ],
)
def test_a_faulty_generator_is_named_with_its_window(model, cause):
    with pytest.raises(InputError, match=f"The generator .*{cause}"):
        rewards(of(model), task="provisioning")


def test_the_limits_of_an_episode_hold_while_it_yields(monkeypatch):
    scenario = of(crowd_of(lambda window, rng: 30))
    world = scenario.open_world()
    monkeypatch.setattr(limits, "MOST_TALLIED_TARGETS", 10_000)
    assert world.realise(FIRST, 24).tallies is None and len(world.realise(FIRST, 24).censuses) == 36
    monkeypatch.setattr(limits, "MOST_POINTS_PER_EPISODE", 750 * 30)
    with pytest.raises(InputError, match=r"window 7: .* points per episode"):
        world.realise(FIRST)


def test_points_that_move_in_place_are_copied():
    def walking(network, windows, rng):
        device, target = np.zeros((1, 2)), np.zeros((1, 2))
        for step in range(len(windows) * network.snapshots_per_window):
            target[0, 0] = step % 5 + rng.random()
            yield device, target

    assert np.floor(of(walking).open_world().realise(FIRST).censuses[3].distances_m).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"points": {"model": "os:getcwd"}}, "never names code"),
        ({"points": {"model": "hotspot"}}, "Did you mean 'hotspots'"),
        ({"points": {"model": iter(())}}, "Do not call it"),
        ({"points": {"model": crowd, "centres": 2}}, "centres is not a setting of your own generator"),
        ({"points": {"model": "waypoint", "spread_m": 2}}, "spread_m is not a setting of waypoint"),
        ({"points": {"model": crowd, "drift_begins": [401]}}, "world.windows is 400"),
        ({"points": {"model": crowd, "drift_begins": [4, 4]}}, "twice"),
        ({"points": {"model": crowd}, "world": {"swing": 0}}, "world.swing does not apply. Remove"),
        ({"points": {"model": "hotspots"}, "world": {"targets_per_device": 2}}, "Set points.targets_per_device"),
        ({"points": {"model": crowd}, "demand": {"dataset": "auckland"}}, "different kinds of world"),
        ({"points": {"model": crowd}, "drift": isac_gym.load_scenario("paper").drift}, "its own drifts"),
    ],
)
def test_what_would_be_ignored_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Scenario(**settings)


@pytest.mark.slow
@pytest.mark.parametrize("model", [crowd, "hotspots", "waypoint"])
@pytest.mark.parametrize("name", ["Planning-v0", "Provisioning-v0", "Provisioning-v1"])
def test_every_env_plays_it_alone_in_a_batch_and_copied(name, model):
    options = {"scenario": of(model, drift_begins=[4, 8]), "forecaster": "linear"}
    env = gym.make(f"isac_gym/{name}", render_mode="ansi", **options)
    envs = gym.make_vec(f"isac_gym/{name}", 2, worlds=2, split="evaluation", **options)
    env.reset(seed=1), envs.reset(seed=0)
    other = pickle.loads(pickle.dumps(env.unwrapped))
    other.reset(seed=1)
    for action in np.random.default_rng(0).uniform(-0.3, 0.3, (12, 6)):
        assert env.step(action)[1] == other.step(action)[1] == pytest.approx(envs.step([action, action])[1][1])
    assert "window 12 of 12" in env.render()


def test_frames_and_exports_show_the_points_that_are_scored(tmp_path):
    scenario = of(crowd)
    env = gym.make("isac_gym/Planning-v0", scenario=scenario, forecaster="linear", render_mode="rgb_array")
    env.reset(seed=3), env.step(np.zeros(6, np.float32))
    assert np.array_equal(env.render(), copy.deepcopy(env).render())
    log = isac_gym.load_scenario(isac_gym.export(tmp_path / "log.parquet", scenario, seed=3)["scenario"]).open_world()
    ours = scenario.open_world().realise(WorldId("evaluation", 3)).censuses
    assert log.network.cells == 1 and log.censuses.table[:, 2:] == pytest.approx(ours.table[:, 2:])


def test_a_sweep_varies_what_the_generator_reads_and_the_models_keys():
    reads_price = each_snapshot(lambda network, _, rng: (network.random_positions(rng, int(network.cpu_price)), []))
    with pytest.warns(DataNotice):
        swept = isac_gym.sweep("dt", of(reads_price), {"network.cpu_price": [10, 30]}, **QUICK).windows
        models = isac_gym.sweep("dt", of("hotspots"), {"points.model": ["waypoint", crowd]}, **QUICK)
    densities = swept.groupby("network.cpu_price")["device_density_per_m2"].mean()
    assert densities[30] == pytest.approx(3 * densities[10])
    assert [row["points.model"] for row in models.rows] == ["waypoint", "generator"]
    assert models.rows[1]["reward"] == rewards(of(crowd))[0]


def test_a_pool_is_built_here_if_the_generator_cannot_go_to_a_worker(monkeypatch):
    lock = threading.Lock()
    scenario = of(crowd_of(lambda window, rng: rng.poisson(30) + lock.locked()))
    monkeypatch.setattr(pools, "_WORKER_START_S", 1e-9)
    builder, ids = EpisodeBuilder(scenario, "linear"), [WorldId("training", seed) for seed in range(4)]
    assert np.array_equal(pools.build_pool(builder, ids)[3].censuses.table, builder.episode(ids[3]).censuses.table)
    with pytest.raises(InputError, match=r"cannot go to another process.*Use one job"):
        pickle.loads(pickle.dumps(builder)).episode(FIRST)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_report")
def test_a_file_of_ones_own_at_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my.py").write_text(MY_FILE.format(later=30))
    common = ("evaluate", "--scenario", "my.py:mine", "--task", "provisioning", "--forecaster", "linear", "--json")
    first = cli(*common, "--seeds", 2, "--policy", "dt", "--policy", "my.py:Same", "--jobs", 2, "--out", "one").json
    assert {(row["scenario"], row["reward"]) for row in first["rows"]} == {("mine", first["rows"][0]["reward"])}
    assert first["provenance"]["scenarios"][0]["settings"]["points"]["model"] == "function crowd"
    replayed = cli(*common, "--seeds", 2, "--policy", "one").json
    assert replayed["rows"][0]["reward"] == first["rows"][0]["reward"]

    Path("my.py").write_text(MY_FILE.format(later=60))
    assert "other code or data" in " ".join(cli(*common, "--seeds", 2, "--policy", "one").err.split())
    assert cli(*common, "--seeds", 2, "--out", "one").json["rows"][0]["reward"] < first["rows"][0]["reward"] - 0.3
    for choice, cause in {"my.py": "Name the Scenario", "my.py:crowd": "not a Scenario", "my.py:min": "'mine'"}.items():
        assert cause in " ".join(cli("inspect", "--scenario", choice).err.split())


@pytest.mark.slow
def test_training_records_the_generator_and_resumes_only_with_it(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my.py").write_text(MY_FILE.format(later=30))
    options = ("--algo", "backprop", "--scenario", "my.py:mine", "--worlds", 1, "--steps", 100, "--out", "run")
    assert "--scenario my.py:mine" in " ".join(cli("train", *options).err.split())
    assert json.loads(Path("run/agent.json").read_text())["training"]["recipe"]["scenarios"][0]["name"] == "mine"
    assert isac_gym.evaluate("run", "my.py:mine", task="provisioning", **QUICK).rows[0]["status"] == "ranked"
    with pytest.raises(InputError, match="Name its scenarios again"):
        train("run", resume=True)
    assert train("run", scenarios="my.py:mine", resume=True, steps=20_000)["steps"] >= 20_000
    Path("my.py").write_text(MY_FILE.format(later=60))
    with pytest.raises(InputError, match="other scenarios"):
        train("run", scenarios="my.py:mine", resume=True)


def test_an_episode_for_training_is_drawn_once():
    calls = itertools.count()
    counted = lambda *given: (next(calls), crowd(*given))[1]  # noqa: E731
    DifferentiableEnv(of(counted), worlds=1, forecaster="linear")
    for_one_world = next(calls)
    DifferentiableEnv(of(counted), worlds=2, forecaster="linear")
    assert next(calls) - 1 - 2 * for_one_world == 1
