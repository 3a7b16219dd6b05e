import pickle

import gymnasium as gym
import numpy as np
import pytest
from moviepy import VideoFileClip

from isac_gym import Plan
from isac_gym.rendering import frame

ID = "isac_gym/Planning-v0"


def make(small, mode):
    env = gym.make(ID, scenario=small, forecaster="linear", render_mode=mode)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize("mode", ["rgb_array", "ansi", "human"])
def test_rendering_never_changes_the_episode(small, mode):
    shown, plain = make(small, mode), make(small, None)
    for action in np.random.default_rng(0).uniform(-1, 1, (2, 6)).astype(np.float32):
        shown.render()
        np.testing.assert_equal(shown.step(action), plain.step(action))
    np.testing.assert_equal(pickle.loads(pickle.dumps(shown)).reset(), plain.reset())
    shown.close()


def test_a_frame_shows_the_devices_of_the_window_just_played(small, monkeypatch):
    drawn = []
    monkeypatch.setattr(frame, "_draw_cells", lambda axes, outlines, points, chosen: drawn.append(points))
    env = make(small, "rgb_array")
    env.step(np.zeros(6, np.float32))
    env.render()
    snapshots = small.open_world().points(env.unwrapped._episode.world_id, 24)
    assert sum(len(s.devices) for s in snapshots) == env.unwrapped.briefing.recent[-1].device_sightings
    assert np.array_equal(drawn[0].devices, snapshots[0].devices)


def test_targets_are_coloured_by_who_tracks_them(small):
    def colours(plan):
        env = make(small, "rgb_array")
        env.step(env.unwrapped.encode(plan))
        close_up = env.render()[90:410, 305:560]
        return [(close_up == rgb).all(axis=2).sum() > 20 for rgb in ([0, 158, 115], [122, 81, 149], [213, 94, 0])]

    assert colours(Plan(0, 1, 100, 0, 3, 5e9)) == [False, True, False]
    assert colours(Plan(10, 0.99, 100, 40, 0, 0)) == [True, False, False]
    assert colours(Plan(0, 1, 100, 0, 0, 0)) == [False, False, True]


def test_ansi_reports_the_step_and_the_flags(small):
    env = make(small, "ansi")
    assert "before window 1 of 30" in env.render()
    for _ in range(20):
        info = env.step(np.zeros(6, np.float32))[4]
    assert f"window 20 of 30, satisfaction {info['satisfaction']:.3f}" in env.render()
    assert env.render().endswith("·" * 16 + "!" * 4 + "\n")


@pytest.mark.slow
def test_record_video(small, tmp_path):
    env = gym.wrappers.RecordVideo(make(small, "rgb_array"), str(tmp_path / "video"), video_length=3)
    env.reset(seed=0)
    for _ in range(4):
        env.step(np.zeros(6, np.float32))
    env.close()
    with VideoFileClip(next(tmp_path.glob("video/*.mp4"))) as clip:
        assert tuple(clip.size) == (960, 480)
