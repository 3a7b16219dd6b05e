import numpy as np
import pandas as pd
import pytest

import isac_gym
from isac_gym import InputError, Scenario, load_scenario
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.twin.forecasters import LinearForecaster
from isac_gym.twin.guard import blend
from isac_gym.world.base import WorldId

SEED = WorldId("evaluation", 0)
DAY, WORLD = 60, {"windows": 80, "history_windows": 30, "device_density_per_km2": 4}


@pytest.fixture(scope="module")
def load():
    """Its day is longer than an episode's history."""
    world = {"windows": 1200, "day": {"windows": DAY, "weekend": 1}, "noise": {"size": 0.03}}
    return load_scenario("weekly").replace(world=world).open_world().schedule(WorldId("training", 0))[0][:1200] * 1e6


def driven_by(values, **settings):
    return Scenario(
        demand={"file": pd.DataFrame({"time": range(len(values)), "value": values})}, world=WORLD, **settings
    )


def episode_of(scenario, forecaster="linear"):
    return EpisodeBuilder(scenario, forecaster, quiet=True).episode(SEED)


def density_error(episode, forecasts):
    return np.abs(forecasts[episode.history : -1, 0] - episode.trace.estimates[episode.history :, 0]).mean()


def test_the_blend_moves_to_whichever_has_lately_erred_least():
    forecasts = np.zeros((301, 2))
    forecasts[:100, 1], forecasts[100:, 0] = 1.0, 1.0
    blended = blend(forecasts, np.zeros(300), 0)
    assert blended[0] == 0.5
    assert blended[1:100].max() == 0
    assert blended[100] == 1
    assert blended[160:].max() < 0.01


def test_it_is_on_for_recorded_data_only_unless_the_scenario_says(load, small):
    assert EpisodeBuilder(driven_by(load)).guarded and EpisodeBuilder("weekly").guarded
    assert not EpisodeBuilder(driven_by(load, twin={"guard": False})).guarded and not EpisodeBuilder(small).guarded
    assert small.replace(twin={"guard": True}).fingerprint() != small.fingerprint()


@pytest.mark.parametrize("guard", [None, False, True])
def test_an_exported_log_keeps_a_stated_guard_and_otherwise_has_a_recordings(small, tmp_path, guard):
    written = isac_gym.export(tmp_path, small.replace(twin={"guard": guard}), windows=2)
    assert load_scenario(written["scenario"]).twin.guard is guard


def test_the_guard_and_a_first_fit_that_sees_the_day_each_cut_the_error(load):
    guarded, plain = episode_of(driven_by(load)), episode_of(driven_by(load, twin={"guard": False}))
    assert density_error(guarded, guarded.trace.frozen) < 0.9 * density_error(plain, plain.trace.frozen)
    assert density_error(guarded, guarded.trace.adaptive) < 0.9 * density_error(plain, plain.trace.adaptive)


def test_a_harmful_update_is_not_trusted_and_a_users_forecaster_learns_k0_inputs_from_the_whole_half(load):
    shapes = []

    class Derailed(LinearForecaster):
        def fit(self, inputs, targets):
            updating = self.weights is not None
            shapes.append(inputs.shape)
            super().fit(inputs, targets + 30 * updating)

    drift = [{"parameter": "device_density_per_km2", "when": {"at": [10]}, "how": {"factor": 3}}]
    guarded = episode_of(driven_by(load, drift=drift), Derailed)
    assert shapes[0] == (600 - 8, 8)
    assert {width for _, width in shapes} == {8}
    plain = episode_of(driven_by(load, drift=drift, twin={"guard": False}), Derailed)
    assert density_error(guarded, guarded.trace.adaptive) < 0.3 * density_error(plain, plain.trace.adaptive)


def test_no_row_of_a_load_history_from_the_coming_window_on_is_read(load):
    real, step = episode_of(driven_by(load)), 20
    now = len(real.earlier) + real.history + step
    changed = np.concatenate([load[:now], load[now:][::-1]])  # the same mean, which scales the whole file
    other = episode_of(driven_by(changed))
    known = slice(real.history + step + 1)
    assert np.array_equal(real.earlier, other.earlier)
    assert np.array_equal(real.ahead[: step + 1], other.ahead[: step + 1])
    assert np.array_equal(real.trace.adaptive[known], other.trace.adaptive[known])
    assert not np.array_equal(real.ahead[step + 1], other.ahead[step + 1])


def test_earlier_rows_reach_the_briefing_and_the_cache_but_invented_ones_do_not(load):
    gappy = load.copy()
    gappy[200:300] = np.nan
    builder = EpisodeBuilder(driven_by(gappy), "linear", quiet=True)
    built = EpisodeCache().build(builder, SEED)
    assert np.array_equal(np.isnan(built.earlier), np.isnan(gappy[: len(built.earlier)]))
    assert np.array_equal(np.isnan(builder.world.training_density()), np.isnan(gappy[:600]))
    assert np.corrcoef(built.earlier[300:], load[300 : len(built.earlier)])[0, 1] > 0.98
    assert np.array_equal(built.briefing(9).ahead, EpisodeCache().load(builder, SEED).ahead[9])


def test_a_load_history_refuses_a_second_shape(load):
    with pytest.raises(InputError, match=r"world\.day"):
        EpisodeBuilder(driven_by(load).replace(world={"day": {}}))


def test_inspect_sets_each_forecast_beside_the_last_value(cli, small_path, tmp_path):
    arguments = ("inspect", "--scenario", small_path, "--forecaster", "linear")
    found = cli(*arguments, "--json").json
    density = np.array([window["device_density_per_m2"] for window in found["windows"]])
    errors = found["forecasts"]["device_density_per_m2"]
    assert errors["next_window"]["last_value"] == pytest.approx(
        np.abs(np.diff(density))[23:].mean() / density[24:].mean()
    )
    assert errors["by_horizon"][2]["last_value"] == pytest.approx(
        np.abs(density[26:] - density[23:-3]).mean() / density[26:].mean()
    )
    for quantity in ("device_density_per_m2", "targets_per_device"):
        errors = found["forecasts"][quantity]["next_window"]
        assert errors["ahead"] < errors["last_value"] / 2
    assert "look-ahead" in cli(*arguments, "--plot", tmp_path / "site.svg").out
    assert "windows ahead" in (tmp_path / "site.svg").read_text()


def test_inspect_says_why_a_short_log_has_no_forecasts(cli, small, tmp_path):
    written = isac_gym.export(tmp_path, small, windows=5)
    outcome = cli("inspect", "--scenario", written["scenario"], "--plot", tmp_path / "site.png")
    assert outcome.code == 0
    assert "too short" in outcome.out + outcome.err
