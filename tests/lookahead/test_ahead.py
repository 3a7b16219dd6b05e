import dataclasses

import numpy as np
import pandas as pd
import pytest

from isac_gym import InputError, Scenario, load_scenario
from isac_gym.agents.building.lookahead import examples, fit
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.lookahead import rates
from isac_gym.lookahead.cycles import find_cycles
from isac_gym.lookahead.error_quantiles import MEDIAN, network
from isac_gym.lookahead.forecast import HIGH, HORIZON, LOW, series_quantiles
from isac_gym.lookahead.rates import Rates
from isac_gym.world.base import WorldId

WATCHED_M2 = 1e8


def counted(density, seed=0):
    return np.random.default_rng(seed).poisson(density * WATCHED_M2) / WATCHED_M2


def true_density(name, seed=0, **world):
    return load_scenario(name).replace(world=world).open_world().schedule(WorldId("training", seed))[0]


def look_ahead(values, last=400):
    """The quantiles made before each of the last windows, and the index of what each is for."""
    quantiles = Rates(values, np.full(len(values), WATCHED_M2)).quantiles(np.full((last + 1, HORIZON), WATCHED_M2))
    return quantiles[:-HORIZON], len(values) - last + np.arange(last + 1 - HORIZON)[:, None] + np.arange(HORIZON)


def coverage(quantiles, outcomes):
    return np.mean((quantiles[..., LOW] <= outcomes) & (outcomes <= quantiles[..., HIGH]))


@pytest.mark.parametrize(
    ("day", "windows", "cycles"), [(24, 700, (24, 168)), (37, 1200, (37, 259)), (96, 300, (96, 96))]
)
def test_days_and_weeks_are_found(day, windows, cycles):
    density = true_density("weekly", day={"windows": day}, noise={"size": 0.03}, windows=windows, history_windows=10)
    assert find_cycles(np.log(counted(density))) == cycles


def test_noise_seldom_has_a_cycle_and_constants_never():
    noise = np.random.default_rng(0).normal(size=(20, 300))
    assert sum(find_cycles(series) == (1, 1) for series in noise) >= 15
    assert find_cycles(np.ones(300)) == find_cycles(np.full(300, np.nan)) == (1, 1)


def test_the_papers_load_is_forecast_nearly_to_its_counting_noise():
    density = true_density("paper")
    values = counted(density)
    quantiles, index = look_ahead(values)
    assert np.abs(quantiles[..., MEDIAN] - values[index]).mean() < 1.1 * np.abs(density - values)[index].mean()
    assert 0.85 < coverage(quantiles[:, :3], values[index[:, :3]]) < 0.95


@pytest.mark.parametrize(("name", "cycles"), [("weekly", (24, 168)), ("events", (24,))])
def test_it_beats_the_last_value_and_the_last_cycle_and_its_range_holds_by_night_and_by_day(name, cycles):
    loads = [counted(true_density(name, seed), seed) for seed in range(4)]
    quantiles, index = np.array([look_ahead(load)[0][:, :8] for load in loads]), look_ahead(loads[0])[1][:, :8]
    values = np.array(loads)
    outcomes, medians = values[:, index], quantiles[..., MEDIAN]
    for rival in (index[:, :1] - 1, *(index - cycle for cycle in cycles)):
        assert np.abs(medians - outcomes).mean() < 0.9 * np.abs(values[:, rival] - outcomes).mean()
    for part in (medians < np.quantile(medians, 0.25), medians > np.quantile(medians, 0.75)):
        assert 0.84 < coverage(quantiles[part], outcomes[part]) < 0.96


def test_a_jump_is_followed_at_once_and_the_range_then_narrows_again():
    density = true_density("surge")
    quantiles, index = look_ahead(counted(density))
    errors = np.abs(quantiles[:, 0, MEDIAN] / density[index[:, 0]] - 1)
    widths = (quantiles[:, 0, HIGH] - quantiles[:, 0, LOW]) / density[index[:, 0]]
    assert errors[133] > 0.3
    assert errors[134:140].max() < 0.12
    assert widths[134] > 1.5 * widths[132] > widths[170]


def test_unknown_stretches_are_not_learnt_from():
    values = counted(true_density("weekly", history_windows=1500))
    gappy = values.copy()
    gappy[:200] = gappy[210:1000] = np.nan
    (whole, index), (holed, _) = look_ahead(values), look_ahead(gappy)
    assert np.abs(holed[..., MEDIAN] - values[index]).mean() < 1.2 * np.abs(whole[..., MEDIAN] - values[index]).mean()


def test_a_bare_series_with_gaps_is_forecast():
    truth = 200 + 100 * np.sin(np.arange(300 + HORIZON) * np.pi / 12)
    values = np.random.default_rng(0).poisson(truth[:300]).astype(float)
    values[100:130] = values[-2:] = np.nan
    assert series_quantiles(values)[:, MEDIAN] == pytest.approx(truth[300:], rel=0.1)
    assert series_quantiles(values / 1000, exposure=1000) == pytest.approx(series_quantiles(values) / 1000, rel=1e-4)
    assert np.isfinite(series_quantiles([5])).all()
    for bad in ([], [np.nan], [1, -1], [1, np.inf], [[1, 2]]):
        with pytest.raises(InputError, match="one series"):
            series_quantiles(bad)


def log_of(devices):
    rows = [(window, "t", "target", 3.0, 0.0) for window in range(len(devices))]
    rows += [(window, str(i), "device", 50.0 * i, 0.0) for window, count in enumerate(devices) for i in range(count)]
    frame = pd.DataFrame(rows, columns=["time", "id", "kind", "x", "y"])
    return Scenario(positions={"files": frame, "window": 1, "snapshot_period": 1, "area_m2": 1e4})


@pytest.mark.parametrize(
    "devices",
    [
        np.random.default_rng(0).poisson(0.7, 40),
        np.random.default_rng(0).poisson(np.geomspace(4, 40, 40)),
        [0] * 15 + [5] * 25,
        [3] * 40,
    ],
    ids=["sparse", "tenfold growth", "empty history", "constant"],
)
def test_short_logs_get_sane_forecasts(devices):
    episode = EpisodeBuilder(log_of(devices), "linear", quiet=True).episode(WorldId("evaluation", 0))
    ahead, counts = episode.ahead, episode.ahead[:, 0] * 1e4
    assert episode.history == 10
    assert np.isfinite(ahead).all() and np.isfinite(episode.trace.adaptive).all()
    assert ahead.min() >= 0 and np.diff(ahead).min() >= 0
    assert counts[..., MEDIAN].max() < 2 * max(devices)
    assert abs(counts[-1, 0, MEDIAN] - np.mean(devices[-4:])) < 0.3 * np.mean(devices[-4:]) + 1


def test_nothing_is_forecast_until_asked_and_then_one_pass_serves_all(small, monkeypatch):
    passes, regress = [], rates.regress
    monkeypatch.setattr(rates, "regress", lambda *given: passes.append(len(given[3])) or regress(*given))
    episode = EpisodeBuilder(small, "linear").episode(WorldId("training", 0))
    episode.briefing(0)
    assert not passes
    for step in range(episode.windows):
        assert episode.briefing(step).ahead.range_90.targets_per_device.shape == (HORIZON, 2)
    assert sum(passes) == 2 * (1 + episode.windows + 1)


def test_a_subclass_can_be_handed_its_row_and_a_briefing_without_one_says_so(small):
    @dataclasses.dataclass(frozen=True, eq=False)
    class Richer(Briefing):
        more: int

    episode = EpisodeBuilder(small, "linear").episode(WorldId("training", 0))
    known = vars(episode.briefing(3))
    assert np.array_equal(Richer(**known | {"ahead_source": episode.ahead[3].copy()}, more=1).ahead, episode.ahead[3])
    with pytest.raises(InputError, match="ahead_source"):
        _ = Briefing(**known | {"ahead_source": None}).ahead


def test_the_error_network_can_be_fitted_again():
    features, errors = examples(range(8))
    quantiles = network(features, fit(features, errors, steps=150), np)
    assert 0.85 < coverage(quantiles, errors) < 0.95
