"""Path loss and fading, reduced to the one coefficient of equation (10). docs/changing.md derives the law.

Interference falls as r^−α and an echo as D^−2α. Power gains are Gamma(m, 1/m), which is Nakagami-m fading, and
`None` for m means no fading. Left out, as in the paper: noise, and every interferer but the strongest.
"""

import math

import numpy as np

FREE_SPACE_EXPONENT = 2.0
_GRID_POINTS = 4001  # of the integral over the echo's gain; twice as many change it by under 1e-12
_LOG_SOLUTION_RANGE = 300.0  # the logarithm of `_allowed_spoilers` lies well within ± this, for any valid setting


def sir_factor_m2(
    *,
    path_loss_exponent: float,
    interference_m: float | None,
    echo_m: float | None,
    sir_threshold: float,
    sir_probability: float,
    cross_section_m2: float,
    beamwidth_rad: float,
) -> float:
    """The largest λ D⁴ (1 − ρ_c)/X_I at which an echo meets the SIR threshold with probability P̂.

    It is 4π u / (φ² (4π γ̂/σ̄)^δ), where δ = 2/α and u solves E[exp(−u E[h^δ] g^−δ)] = P̂.
    h is an interferer's gain and g is the echo's. In the paper's channel it is σ̄ (−ln P̂)/(γ̂ φ²).
    """
    delta = 2 / path_loss_exponent
    u = _allowed_spoilers(sir_probability, echo_m, delta) / _gain_moment(interference_m, delta)
    in_free_space = cross_section_m2 * u / (sir_threshold * beamwidth_rad**2)
    return in_free_space * math.pow(4 * math.pi * sir_threshold / cross_section_m2, 1 - delta)


def _gain_moment(m: float | None, delta: float) -> float:
    """E[h^δ] = Γ(m + δ) / (Γ(m) m^δ)."""
    if m is None:
        return 1.0
    return math.exp(math.lgamma(m + delta) - math.lgamma(m) - delta * math.log(m))


def _allowed_spoilers(probability: float, m: float | None, delta: float) -> float:
    """The v that solves E[exp(−v g^−δ)] = P̂: the mean number of interferers that would spoil an unfaded echo."""
    if m is None:
        return -math.log(probability)
    from scipy.optimize import brentq

    # The density of log g is proportional to exp(m (log g − g)), and is negligible beyond these ends.
    spread = 12 / math.sqrt(m)
    log_gains = np.linspace(-spread - 60 / m, spread, _GRID_POINTS)
    weights = np.exp(m * (log_gains - np.expm1(log_gains)))
    weights /= weights.sum()

    def excess_success(log_v: float) -> float:
        spoilers = np.exp(log_v - delta * log_gains)
        if probability < 0.5:
            return float(weights @ np.exp(-spoilers)) - probability
        return (1 - probability) + float(weights @ np.expm1(-spoilers))  # keeps the digits of a rare failure

    return math.exp(brentq(excess_success, -_LOG_SOLUTION_RANGE, _LOG_SOLUTION_RANGE))
