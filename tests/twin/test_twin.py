import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

from isac_gym import InputError, Network, Plan, Scenario
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network.census import Census, Censuses, take_census
from isac_gym.twin.drift import DetectorHistory, DriftMonitor, PaperDetector, model_flags
from isac_gym.twin.emulation import emulate
from isac_gym.twin.estimation import estimate
from isac_gym.twin.forecasters import LinearForecaster
from isac_gym.twin.models import Parameters
from isac_gym.twin.settings import TwinSettings
from isac_gym.world.base import WorldId

SEED = WorldId("training", 0)


def test_estimates_jump_as_in_figure_5_and_target_density_does_not(small):
    estimates = EpisodeBuilder(small, "linear").episode(SEED).trace.estimates
    assert estimates[:32].mean(axis=0) == pytest.approx([15e-6, 0.0175, 6.2, 4.8], rel=0.02)
    assert estimates[-8:].mean(axis=0) == pytest.approx([15e-6, 0.0175, 47, 20], rel=0.04)


def test_empty_windows_keep_what_cannot_be_estimated():
    def window(devices, distances):
        return take_census(Network(), 1, devices, min(devices, 1), np.array(distances, np.float32))

    windows = Censuses.of([window(0, []), window(2, [3, 4]), window(0, []), window(2, []), window(1, [0])])
    first, seen, no_devices, no_targets, coincident = estimate(windows, 10.0, 2.0, Parameters(1, 2, 3, 4))
    assert first.tolist() == [0, 2, 3, 4]
    assert no_devices.tolist() == [0, *seen[1:]]
    assert no_targets.tolist() == [seen[0], 0, 0, seen[3]]
    assert coincident[2:] == pytest.approx([1, 0.01])


def test_flag_rises_on_the_three_window_mape_and_holds_for_eight():
    def history(error):
        return DetectorHistory("cluster_size", np.ones(20), np.ones(20), np.full(20, -error), error, TwinSettings())

    monitor = DriftMonitor(PaperDetector, history(0.02), 38)
    for window, error in enumerate([0.02, 0.3, 0.02, 0.02, 0.02, 0.2, -0.2, 0.2, *[0.0] * 10], 20):
        monitor.observe(window, error, 1.0, 1.0)
    assert monitor.flags[21:].tolist() == [False] * 7 + [True] * 9 + [False] * 2
    assert monitor.onset == 25
    (detector := PaperDetector()).read_history(history(0.1))
    assert detector.threshold == pytest.approx(0.3)


def test_which_parameter_sets_which_flag():
    assert model_flags(np.eye(4, dtype=bool)).tolist() == [[True, True], [True, False], [False, True], [False, True]]


@pytest.mark.parametrize("forecaster", ["lstm", "linear"])
def test_surge_flags_every_parameter_that_moves_and_updates_recover(forecaster):
    trace = EpisodeBuilder("surge", forecaster).episode(SEED).trace
    assert not trace.flags[:234].any()
    assert trace.flags[100 + 136].tolist() == [True, False, False, False]
    assert trace.flags[100 + 269].tolist() == [False, True, True, False]
    adaptive = np.abs(trace.errors[-80:, :3]).mean(axis=0)
    assert (adaptive < 0.06).all()
    if forecaster == "lstm":
        assert (np.abs(trace.frozen[-81:-1, :3] / trace.estimates[-80:, :3] - 1).mean(axis=0) > 3 * adaptive).all()


def test_emulation_counts_surplus_and_shortfall_alike():
    distances = (10 * np.sqrt((np.arange(1000) + 0.5) / 1000)).astype(np.float32)
    census = Census(1.5e-5, 10.0, 5.0, 50.0, 50.0, 1.0, 1.0, distances)
    emulation = emulate(Network().coefficients, Plan(5, 0.8, 100, 9, 4, 6e9), census)
    devices = 1.5e-5 * Network().cell_area_m2 / (1 - np.exp(-1.5e-5 * Network().cell_area_m2))
    assert emulation.comm_gap == pytest.approx(1 - 6 / (devices + 0.25))
    assert emulation.sensing_gap == pytest.approx((60 + 10 * 1.25 - 50) / 50)


def test_a_custom_forecaster_is_trained_once_per_arena(small):
    first_fits = []

    class Counting(LinearForecaster):
        def fit(self, inputs, targets):
            first_fits.append(self.weights is None)
            super().fit(inputs, targets)

    builder = EpisodeBuilder(small, Counting)
    for seed in range(2):
        builder.episode(WorldId("training", seed))
    assert sum(first_fits) == 4 < len(first_fits)


def test_one_factory_swept_over_a_parameter_gives_a_twin_for_each_value(small):
    def factory():
        return LinearForecaster(ridge)

    forecasts = []
    for ridge in (1.0, 1e4):
        forecasts.append(EpisodeBuilder(small, factory).episode(SEED).trace.frozen)
        assert np.array_equal(
            forecasts[-1], EpisodeBuilder(small, partial(LinearForecaster, ridge)).episode(SEED).trace.frozen
        )
    assert not np.allclose(*forecasts)


def test_a_forecaster_that_returns_nan_is_named(small):
    class Broken(LinearForecaster):
        def predict(self, inputs):
            return np.full(len(inputs), np.nan)

    with pytest.raises(InputError, match="Broken"):
        EpisodeBuilder(small, Broken).episode(SEED)


@pytest.mark.slow
def test_torch_loads_only_when_needed_and_global_state_is_left_alone(small_path):
    script = f"""
import sys, gymnasium as gym, numpy as np, isac_gym
env = gym.make("isac_gym/Planning-v0", scenario={str(small_path)!r}, forecaster="linear")
env.reset(seed=0)
isac_gym.make_policy("dt").plan(env.unwrapped.briefing)
assert "torch" not in sys.modules
import torch
torch.set_num_threads(3); torch.set_default_dtype(torch.float64)
before = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
with torch.inference_mode():
    gym.make("isac_gym/Planning-v0", scenario={str(small_path)!r}).reset(seed=0)
isac_gym.evaluate("random", {str(small_path)!r}, seeds=1)
assert before == (torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), np.random.get_state()[2])
assert torch.get_num_threads() == 3
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_noisy_log_does_not_flag_because_its_history_was_memorised():
    class Memorising:
        def fit(self, inputs, targets):
            self.known = dict(zip(map(bytes, inputs), targets, strict=True))

        def predict(self, inputs):
            return np.array([self.known.get(bytes(row), 0.0) for row in inputs])

    devices = np.random.default_rng(0).integers(10, 30, 160)
    rows = [(window, entity, "device", 50.0 * entity, 0.0) for window, n in enumerate(devices) for entity in range(n)]
    log = {"files": pd.DataFrame(rows, columns=["time", "id", "kind", "x", "y"]), "window": 1, "snapshot_period": 1}
    scenario = Scenario(positions=log, twin={"guard": False})
    trace = EpisodeBuilder(scenario, Memorising, quiet=True).episode(WorldId("evaluation", 0)).trace
    assert np.abs(trace.errors[8:40, 0]).max() < 1e-9
    assert np.abs(trace.errors[40:, 0]).mean() > 0.15
    assert trace.flags[:, 0].mean() < 0.1
