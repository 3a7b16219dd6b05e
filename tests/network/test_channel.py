import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import isac_gym
from isac_gym import Network


def factor(alpha=2, interference=None, echo=None, **more):
    network = Network(path_loss_exponent=alpha, interference_nakagami_m=interference, echo_nakagami_m=echo, **more)
    return network.coefficients.sir_factor_m2


@pytest.mark.parametrize(
    ("channel", "expected"),
    [((2,), 9.354775e-04), ((3,), 1.271881e-02), ((2, 1, 1), 2.099440e-04), ((3.5, 2, 2), 2.183429e-02)],
)
def test_reference_values(channel, expected):
    assert factor(*channel) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("probability", [1e-9, 0.3, 0.95, 1 - 1e-9])
@pytest.mark.parametrize("m", [0.5, 1, 3.3, 40])
def test_a_faded_echo_in_free_space_has_a_bessel_form(m, probability):
    """E[exp(−u/g)] = 2 (m u)^(m/2) K_m(2 √(m u)) / Γ(m)."""
    u = factor(2, None, m, sir_probability=probability) * 100 * (math.pi / 6) ** 2 / 0.5
    success = 2 * (m * u) ** (m / 2) * special.kv(m, 2 * math.sqrt(m * u)) / special.gamma(m)
    assert (success, 1 - success) == pytest.approx((probability, 1 - probability), rel=1e-3)


@pytest.mark.parametrize(("alpha", "interference", "echo"), [(1, 0.5, 0.5), (2.7, 1.5, 0.8), (8, 20, 1), (4, 1, 300)])
def test_the_law_by_quadrature_on_another_network(alpha, interference, echo):
    other = {"sir_threshold_db": 5, "radar_cross_section_m2": 3, "beamwidth_rad": 1, "sir_probability": 0.8}
    delta = 2 / alpha
    u = factor(alpha, interference, echo, **other) * (4 * math.pi * 10**0.5 / 3) ** delta / (4 * math.pi)
    moment = stats.gamma(interference, scale=1 / interference).expect(lambda gain: gain**delta)
    gain_at = stats.gamma(echo, scale=1 / echo).ppf
    success, _ = integrate.quad(lambda quantile: np.exp(-u * moment * gain_at(quantile) ** -delta), 0, 1)
    assert success == pytest.approx(0.8, abs=1e-6)


def test_a_large_m_is_no_fading():
    assert factor(3, 1e6, 1e6) == pytest.approx(factor(3), rel=1e-5)


def test_the_channel_changes_one_coefficient_and_the_default_changes_nothing():
    usual, faded = Network().coefficients, Network(path_loss_exponent=3, echo_nakagami_m=1).coefficients
    assert faded._replace(sir_factor_m2=usual.sir_factor_m2) == usual != faded
    assert usual.sir_factor_m2 == 0.5 * -math.log(0.95) / (100 * (math.pi / 6) ** 2)
    paper = isac_gym.load_scenario("paper")
    assert paper.replace(network={"path_loss_exponent": 2}).fingerprint() == paper.fingerprint()
    assert paper.replace(network={"echo_nakagami_m": 2}).fingerprint() != paper.fingerprint()


@pytest.mark.parametrize("setting", [{"path_loss_exponent": 0}, {"echo_nakagami_m": 0.4}, {"echo_nakagami_m": np.inf}])
def test_impossible_channels_are_refused(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Network(**setting)


@pytest.mark.parametrize("task", ["planning", "provisioning"])
def test_planners_and_the_oracle_follow_the_channel(small, task):
    """A channel acts as the SIR threshold that gives the same coefficient."""
    faded = small.replace(network={"path_loss_exponent": 3.5, "interference_nakagami_m": 2, "echo_nakagami_m": 2})
    same = small.replace(network={"sir_threshold_db": 20 - 10 * math.log10(factor(3.5, 2, 2) / factor())})
    policies = ["dt", "exact", "oracle", "risk-aware" if task == "planning" else "mpc"]
    ours, theirs, usual = (
        {
            row["policy"]: row["reward"]
            for row in isac_gym.evaluate(policies, scenario, task=task, seeds=1, forecaster="linear").rows
        }
        for scenario in (faded, same, small)
    )
    assert ours == pytest.approx(theirs, abs=2e-3)
    assert ours["oracle"] > usual["oracle"] + 0.05
