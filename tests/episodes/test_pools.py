import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from isac_gym import load_scenario
from isac_gym.episodes import cache, pools
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.pools import build_pool
from isac_gym.world.base import WorldId

IDS = [WorldId("training", seed) for seed in range(4)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ISAC_GYM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "episodes"


def contents(episodes):
    return [(e.world_id, e.history, e.drifts, e.censuses.arrays, e.trace, e.earlier) for e in episodes]


@pytest.mark.slow
def test_built_cached_parallel_and_uncached_pools_are_identical(small, folder, monkeypatch):
    builder = EpisodeBuilder(small)
    with monkeypatch.context() as patch:
        patch.setattr(pools, "_WORKER_START_S", 1e-9)
        parallel = build_pool(builder, IDS)
    assert len(list(folder.iterdir())) == 4
    np.testing.assert_equal(contents(parallel), contents(map(builder.episode, IDS)))
    monkeypatch.setattr(EpisodeBuilder, "episode", None)
    np.testing.assert_equal(contents(build_pool(builder, IDS)), contents(parallel))


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-99], lambda b: b[:9000] + b"\xff" * 8 + b[9008:]])
def test_a_damaged_entry_is_rebuilt(small, folder, damage):
    builder = EpisodeBuilder(small, "linear")
    expected = contents(build_pool(builder, IDS[:1]))
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.EpisodeCache().load(builder, IDS[0]) is None
    np.testing.assert_equal(contents(build_pool(builder, IDS[:1])), expected)
    assert cache.EpisodeCache().load(builder, IDS[0]) is not None


def test_the_key_covers_settings_forecaster_and_code(small, folder, monkeypatch):
    for scenario, forecaster in [
        (small, "linear"),
        (small, "lstm"),
        (small.replace(twin={"hold_windows": 2}), "linear"),
    ]:
        build_pool(EpisodeBuilder(scenario, forecaster), IDS[:1])
    build_pool(EpisodeBuilder(small.replace(name="renamed"), "linear"), IDS[:1])
    monkeypatch.setattr(cache, "numerics_digest", lambda: "a later release")
    build_pool(EpisodeBuilder(small, "linear"), IDS[:1])
    assert len(list(folder.iterdir())) == 4


def write_log(folder, distance, windows=60):
    rows = [f"{t},1,device,0,0\n{t},1,target,{distance},{t / 100}\n" for t in range(windows)]
    (folder / "log.csv").write_text("time,id,kind,x,y\n" + "".join(rows))
    (folder / "log.toml").write_text('[positions]\nfiles = ["log.csv"]\nwindow = 1\nsnapshot_period = 1\n')
    return load_scenario(folder / "log.toml")


def test_the_key_covers_a_data_files_content(tmp_path, folder):
    one, other = (
        build_pool(EpisodeBuilder(write_log(tmp_path, distance), "linear"), IDS[:1])[0] for distance in (3, 4)
    )
    assert (one.censuses.distances_m[0], other.censuses.distances_m[0]) == (3, 4)


def test_size_is_bounded_and_other_files_are_left(small, folder, monkeypatch):
    monkeypatch.setenv("ISAC_GYM_CACHE_MB", "1")
    folder.mkdir(parents=True)
    (folder / "mine.npz").write_text("keep")
    assert len(build_pool(EpisodeBuilder(small, "linear"), [WorldId("training", seed) for seed in range(9)])) == 9
    assert 2**19 < sum(path.stat().st_size for path in folder.iterdir()) <= 2**20
    assert (folder / "mine.npz").read_text() == "keep"


def test_an_unusable_cache_is_a_warning(small, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ISAC_GYM_CACHE", str(tmp_path / "file"))
    with pytest.warns(UserWarning, match="ISAC_GYM_CACHE"):
        assert len(build_pool(EpisodeBuilder(small, "linear"), IDS[:1])) == 1


@pytest.mark.slow
def test_concurrent_writers(small_path, folder):
    options = f"scenario={str(small_path)!r}, forecaster='linear', worlds=12"
    script = f"import gymnasium; gymnasium.make('isac_gym:isac_gym/Planning-v0', {options})"
    writers = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(3)]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    builder, ids = EpisodeBuilder(small_path, "linear"), [WorldId("training", seed) for seed in range(12)]
    np.testing.assert_equal(
        contents(cache.EpisodeCache().load(builder, i) for i in ids), contents(map(builder.episode, ids))
    )
    assert len(list(folder.iterdir())) == 12


def test_pools_hold_no_evaluation_world(small):
    def starts(**options):
        env = gym.make("isac_gym/Planning-v0", scenario=small, forecaster="linear", **options)
        return {env.reset(seed=seed)[0].tobytes() for seed in range(30)}

    assert len(starts(worlds=3)) == 3
    assert starts(worlds=3) < starts(split="training")
    assert not starts(split="training") & starts()


def test_a_recording_trains_on_an_earlier_stretch_than_it_evaluates(tmp_path):
    builder = EpisodeBuilder(write_log(tmp_path, 3), "linear")
    training, evaluation = (builder.episode(WorldId(split, 0)).played for split in ("training", "evaluation"))
    assert (len(training), len(evaluation)) == (5, 45)
    assert training.distances_m.max() < evaluation.distances_m.min()  # the target recedes with time


def test_source_edited_after_a_first_episode_gets_another_key(small, folder, monkeypatch):
    builder = EpisodeBuilder(small, "linear")
    build_pool(builder, IDS[:1])
    monkeypatch.setattr(cache, "code_digest", lambda: "edited since")
    assert cache.EpisodeCache().load(builder, IDS[0]) is None
