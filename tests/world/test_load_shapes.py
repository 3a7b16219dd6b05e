import numpy as np
import pytest

from isac_gym import InputError, Scenario, load_scenario
from isac_gym.scenarios.loading import builtin_scenarios
from isac_gym.world.base import WorldId
from isac_gym.world.settings import PerSeedNumber


def multiples(seed=0, windows=1680, **world):
    """The device density and the targets per device of the played windows, over their means."""
    scenario = Scenario(world={"windows": windows, "swing": 0, **world})
    schedule = scenario.open_world().schedule(WorldId("training", seed))
    return schedule.device_density_per_m2[100:] / 15e-6, schedule.targets_per_device[100:] / 5.5


@pytest.mark.parametrize("length", [12, 24, 240])
def test_a_day_of_any_length_repeats_weekly_with_its_night_and_a_mean_of_one(length):
    density, targets = multiples(day={"windows": length, "night": 0.02})
    assert density[length:] == pytest.approx(density[:-length])
    assert density.mean() == pytest.approx(1)
    assert density.min() / density.max() == pytest.approx(0.02, abs=1e-3)
    assert targets == pytest.approx(1)


def test_a_written_shape_is_played_for_five_days_and_scaled_for_two():
    density, targets = multiples(day={"windows": 4, "shape": [1, 2, 4, 3], "weekend": 0.5, "targets_follow": 0.5})
    week = np.array([1, 2, 4, 3] * 5 + [0.5, 1, 2, 1.5] * 2)
    assert any(np.allclose(density[:28], np.roll(week, shift) / week.mean()) for shift in range(28))
    assert targets == pytest.approx((1 + density) / 2)


def test_noise_has_its_size_memory_and_a_mean_of_one():
    density, _ = multiples(windows=20000, noise={"size": 0.2, "memory_windows": 5})
    logs = np.log(density)
    assert (density.mean(), logs.std()) == pytest.approx((1, 0.2), abs=0.015)
    assert np.corrcoef(logs[5:], logs[:-5])[0, 1] == pytest.approx(np.exp(-1), abs=0.04)


def test_bursts_build_and_fade_at_their_rate_and_at_times_that_seeds_do_not_share():
    bursts = {"per_100_windows": 0.5, "height": 2, "rise_windows": 4, "fade_windows": 6}
    one, other = (multiples(seed, 20000, bursts=bursts)[0] for seed in (0, 1))
    rises = np.diff(one) > 0
    onsets = np.count_nonzero(rises[1:] & ~rises[:-1])
    assert one.min() == 1
    assert onsets == pytest.approx(100, rel=0.3)
    assert rises.sum() / onsets == pytest.approx(4, abs=0.7)
    assert one.mean() - 1 == pytest.approx(0.005 * 1.25 * (4 / 2 + 6), rel=0.3)
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.1


def test_a_longer_episode_begins_as_the_shorter_does():
    world = {"day": {}, "noise": {}, "bursts": {"per_100_windows": 10}}
    assert np.array_equal(multiples(windows=50, **world)[0], multiples(windows=90, **world)[0][:50])


def test_a_number_can_be_drawn_by_its_logarithm_or_be_zero():
    number, rng = PerSeedNumber(between=(1, 100), log=True, zero_chance=0.25), np.random.default_rng(0)
    draws = np.array([number.draw(rng) for _ in range(20000)])
    assert (np.mean(draws == 0), np.median(draws[draws > 0]), draws.mean()) == pytest.approx(
        (0.25, 10, number.mean), rel=0.05
    )


@pytest.mark.parametrize("name", ["weekly", "events", "varied"])
def test_the_shipped_loads_stay_within_reach_and_off_plannings_leaderboard(name):
    world = load_scenario(name).open_world()
    density = np.array([world.schedule(WorldId("training", seed))[0] for seed in range(40)])
    assert density.mean() == pytest.approx(world.mean_load.device_density_per_m2, rel=0.2)
    assert np.mean(density > world.peak_load.device_density_per_m2) < 1e-3
    assert world.peak_load.device_density_per_m2 < 2.5 * np.quantile(density, 0.999)
    assert len(builtin_scenarios()) == 6
    assert world.settings.stream not in {load_scenario(other).world.stream for other in builtin_scenarios()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[world.day]\nnight = 5", "night must be between 0 and 1"),
        ("[world.day]\nshape = [0, 0]", "no load above 0"),
        ("[world.day]\nweekend_shape = [1, 2]", "Give both"),
        ("[world.day]\nwindows = { between = [12, 24], zero_chance = 0.5 }", "cannot be 0"),
        ("[world.noise]\nsize = { between = [0, 0.2], log = true }", "lower end above 0"),
        ("[world.bursts]\nhieght = 1", "height"),
    ],
)
def test_bad_settings_are_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "bad.toml")
