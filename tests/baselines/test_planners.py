"""Our planners and the shipped agents."""

import dataclasses

import numpy as np
import pytest

import isac_gym
from isac_gym import IndependentModel, JointModel, Network, make_policy
from isac_gym.baselines import closed_form_plan
from isac_gym.baselines.exact import exact_plan
from isac_gym.baselines.seasonal import forecast_series
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.network import formulas
from isac_gym.scenarios.loading import builtin_scenarios
from isac_gym.world.base import WorldId


@pytest.mark.parametrize("seed", range(12))
def test_exact_is_feasible_and_no_integer_plan_is_cheaper(seed):
    rng = np.random.default_rng(seed)
    network, density = Network(subcarrier_hz=rng.uniform(1e4, 2e5)), rng.uniform(2e-6, 4e-5)
    model = JointModel(density, rng.uniform(1, 12), rng.uniform(2, 9)) if seed % 2 else IndependentModel(density, 0.02)
    net, plan = network.coefficients, exact_plan(network, model)
    devices = density * network.cell_area_m2 / -np.expm1(-density * network.cell_area_m2)
    slope, decay = model.profile

    def needs(bands, rho):
        safe = np.minimum((0.5 * -np.log(0.95) * bands / (100 * (np.pi / 6) ** 2 * density * (1 - rho))) ** 0.25, 10)
        tracked = np.minimum(slope / decay * -np.expm1(-decay * safe**2), (1 - rho) / 0.05)
        return 1000 / 60 * (devices + 1 / rho - 1), devices * (model.targets_within(10) - tracked)

    subcarriers, left = needs(plan.device_bands, min(plan.comm_probability, 1 - 1e-12))
    assert plan.comm_subcarriers >= subcarriers - 1e-6
    assert min(plan.ap_bands / 0.05, plan.edge_cpu_hz / 1e8) >= left - 1e-6
    bands = np.arange(60)[:, None]
    subcarriers, left = needs(bands, np.linspace(0.3, 1 - 1e-12, 20_000))
    costs = 3e-6 * network.subcarrier_hz * np.ceil(subcarriers) + bands + 3 * (1 + np.ceil(left / 20) + left / 10)
    cost = formulas.consumption(net, plan.row)
    assert costs.min() - 0.02 <= cost <= costs.min() + 1e-9
    assert cost <= formulas.consumption(net, closed_form_plan(network, model).row) + 1e-9


@pytest.mark.parametrize("period", [1, 5, 13, 48])
def test_the_seasonal_forecaster_finds_any_period_and_follows_a_jump(period):
    rng = np.random.default_rng(period)
    truth = np.resize(rng.uniform(0.5, 1.5, period), 501) * np.where(np.arange(501) < 490, 1, 2)
    forecast = forecast_series((truth * np.exp(rng.normal(0, 0.02, 501)))[:-1], np.ones(501))
    assert forecast.expected == pytest.approx(truth[-1], rel=0.025)
    assert np.median(np.abs(forecast.outcomes / forecast.expected - 1)) == pytest.approx(0.0135, rel=0.4)


def test_risk_aware_buys_more_margin_when_errors_are_wider(small):
    briefing = EpisodeBuilder(small, "linear").episode(WorldId("training", 0)).briefing(12)
    noise = np.exp(np.random.default_rng(0).normal(0, 0.25, briefing.estimates.shape))
    calm = make_policy("risk-aware").plan(briefing)
    wary = make_policy("risk-aware").plan(dataclasses.replace(briefing, estimates=briefing.estimates * noise))
    assert wary.comm_subcarriers > 1.1 * calm.comm_subcarriers


@pytest.mark.slow
@pytest.mark.parametrize("scenario", builtin_scenarios())
def test_ours_beat_dt(scenario):
    """On two evaluation seeds, to be quick."""
    rows = {row["policy"]: row for row in isac_gym.evaluate(["dt", "risk-aware", "ppo", "sac"], scenario, seeds=2).rows}
    limits = (
        {"risk-aware": 0.33, "ppo": 0.45, "sac": 0.8}
        if scenario == "paper"
        else {"risk-aware": 0.5, "ppo": 0.8, "sac": 0.8}
    )
    assert {name: rows[name]["relative_regret"] < limit for name, limit in limits.items()} == dict.fromkeys(
        limits, True
    )
    if scenario == "paper":
        assert rows["risk-aware"]["satisfaction"] > rows["dt"]["satisfaction"]
        assert rows["risk-aware"]["consumption"] <= 1.01 * rows["dt"]["consumption"]


@pytest.mark.filterwarnings("ignore::isac_gym.DataNotice")
def test_risk_aware_beats_dt_on_a_real_log(data):
    assert isac_gym.evaluate("risk-aware", data / "campus_gates.toml").rows[0]["relative_regret"] < 1
