"""Load as real networks show it: days and weekends, correlated noise, and bursts. Each is a multiplier per window."""

from itertools import accumulate

import numpy as np

from isac_gym.support.arrays import Floats
from isac_gym.world.settings import Bursts, Day, Noise

WORKING_DAYS, WEEKEND_DAYS = 5, 2
# Hour by hour from midnight: a quiet night, a morning rush and an evening peak; a later, rounder weekend.
_WORKING_DAY = (38, 24, 15, 11, 10, 14, 30, 58, 78, 76, 72, 75, 81, 79, 76, 78, 85, 95, 100, 97, 92, 85, 72, 54)
_WEEKEND_DAY = (50, 38, 26, 17, 12, 10, 13, 22, 37, 55, 72, 85, 93, 97, 100, 99, 97, 95, 94, 92, 88, 81, 70, 56)
_KNOTS_PER_DAY = 288
_HARMONICS = 6
_BURST_SIZES = (0.25, 1.0)  # of `height`
_BURST_LENGTHS = (0.5, 1.5)  # of `rise_windows` and `fade_windows`
_FADES_FOLLOWED = 12


def _day_curve(shape: tuple[float, ...], irregularity: float, rng: np.random.Generator) -> Floats:
    """A day at `_KNOTS_PER_DAY` even steps or more, bent by a few random harmonics."""
    knots = np.linspace(0, 1, len(shape) * -(-_KNOTS_PER_DAY // len(shape)), endpoint=False)
    orders = np.arange(1, _HARMONICS + 1)[:, None]
    sizes, phases = rng.normal(size=orders.shape) / orders**0.5, rng.random(orders.shape)
    bend = (sizes * np.cos(2 * np.pi * (orders * knots + phases))).sum(axis=0)
    curve: Floats = np.interp(knots, np.arange(len(shape)) / len(shape), shape, period=1) * np.exp(irregularity * bend)
    return curve


def weekly_load(day: Day, windows: int, rng: np.random.Generator) -> Floats:
    """A multiplier per window, for weeks of five working days and a weekend.

    Its mean over a week is 1, and it starts at a random window of the week.
    """
    length, weekend, irregularity = round(day.windows.draw(rng)), day.weekend.draw(rng), day.irregularity.draw(rng)
    start = int(rng.random() * length * (WORKING_DAYS + WEEKEND_DAYS))
    working = _day_curve(day.shape or _WORKING_DAY, irregularity, rng)
    resting = working
    if day.weekend_shape or (not day.shape and weekend != 1):
        resting = _day_curve(day.weekend_shape or _WEEKEND_DAY, irregularity, rng)
    if day.night is not None:
        night = day.night.draw(rng)
        working, resting = (np.interp(c, (c.min(), c.max()), (night * c.max(), c.max())) for c in (working, resting))
    times = np.arange(length) / length
    days = [np.interp(times, np.arange(len(c)) / len(c), c, period=1) for c in (working, weekend * resting)]
    week = np.concatenate([days[0]] * WORKING_DAYS + [days[1]] * WEEKEND_DAYS)
    load: Floats = week[(start + np.arange(windows)) % len(week)] / max(week.mean(), 1e-300)
    return load


def correlated_noise(noise: Noise, windows: int, rng: np.random.Generator) -> Floats:
    """A multiplier per window with a mean of 1, whose logarithm is a stationary first-order autoregression."""
    size, memory = noise.size.draw(rng), noise.memory_windows.draw(rng)
    correlation = np.exp(-1 / memory) if memory else 0.0
    shocks = rng.normal(size=windows)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    walk = np.fromiter(accumulate(shocks.tolist(), lambda last, shock: correlation * last + shock), float)
    factors: Floats = np.exp(size * walk - size**2 / 2)
    return factors


def burst_load(bursts: Bursts, windows: int, rng: np.random.Generator) -> Floats:
    """A multiplier per window: 1, plus bursts that start at Poisson times, build linearly and fade exponentially."""
    rate, height = bursts.per_100_windows.draw(rng) / 100, bursts.height.draw(rng)
    rise, fade = bursts.rise_windows.draw(rng), bursts.fade_windows.draw(rng)
    chances, load = rng.random((windows, 4)), np.ones(windows)
    for start in np.flatnonzero(chances[:, 0] < rate).tolist():
        size = height * np.interp(chances[start, 1], (0, 1), _BURST_SIZES)
        rising, fading = (np.interp(chances[start, 2:], (0, 1), _BURST_LENGTHS) * (rise, fade)).tolist()
        rising = max(rising, 1.0)
        ages = np.arange(1, min(windows - start, int(rising + _FADES_FOLLOWED * fading)) + 1)
        outline = np.minimum(ages / rising, 1) * np.exp(-np.maximum(ages - rising, 0) / fading)
        load[start : start + len(ages)] += size * outline
    return load
