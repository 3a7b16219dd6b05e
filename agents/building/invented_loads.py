"""Synthetic loads on which the look-ahead's error network is fitted, and `backprop` and `generalist` are trained.

They are wider and rougher than any built-in scenario, so that the fit assumes little about the load that it meets.
"""

import numpy as np

from isac_gym.lookahead.rates import Rates
from isac_gym.support.arrays import Floats
from isac_gym.world.schedule import cycle
from isac_gym.world.settings import Bursts, Day, Noise
from isac_gym.world.shapes import burst_load, correlated_noise, weekly_load

_HIGHEST_PEAK = 12  # in means, in an invented load history


class _Sampler:
    """Random draws from one seed."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def between(self, low: float, high: float) -> float:
        """A log-uniform number."""
        return float(low * (high / low) ** self.rng.random())

    def noise(self, size: float, memory_windows: float, windows: int) -> Floats:
        return correlated_noise(
            Noise.model_validate({"size": size, "memory_windows": memory_windows}), windows, self.rng
        )


def _day(draw: _Sampler, length: int, windows: int) -> Floats:
    day = {
        "windows": length,
        "night": draw.between(0.01, 0.95),
        "weekend": 1 if draw.chance(0.35) else draw.between(0.4, 1.3),
        "irregularity": draw.between(0.01, 0.4),
    }
    return weekly_load(Day.model_validate(day), windows, draw.rng)


def _bursts(draw: _Sampler, windows: int) -> Floats:
    bursts = {
        "per_100_windows": draw.between(0.2, 6),
        "height": draw.between(0.3, 4),
        "rise_windows": draw.between(1, 7),
        "fade_windows": draw.between(0.3, 14),
    }
    return burst_load(Bursts.model_validate(bursts), windows, draw.rng)


def _roughen(draw: _Sampler, load: Floats, length: int) -> Floats:
    """The load with irregularities that measured load has and the built-in scenarios lack."""
    rng, windows = draw.rng, len(load)
    steps = np.arange(windows)
    if draw.chance(0.5):  # each day is a little early or late
        load = np.interp(
            steps + length * np.log(draw.noise(draw.between(0.003, 0.03), length / 2, windows)), steps, load
        )
    if draw.chance(0.5):  # odd days, such as holidays
        for start in np.flatnonzero(rng.random(windows) < draw.between(0.02, 0.2) / length):
            odd = slice(start, start + length)
            load[odd] = (load[odd] * _day(draw, length, len(load[odd])) ** draw.between(0.1, 0.6)) * rng.uniform(
                0.5, 1.1
            )
    if draw.chance(0.7):  # heavy-tailed noise, often larger at night or in restless spells
        size = draw.between(0.02, 0.35) * np.maximum(load, 0.03) ** -rng.uniform(-0.1, 0.5)
        size *= draw.noise(draw.between(0.05, 0.7), draw.between(5, 200), windows)
        load = load * np.exp(np.clip(size * rng.standard_t(draw.between(3, 30), windows), -3, 2))
    if draw.chance(0.5):  # weather and seasons
        load = load * draw.noise(draw.between(0.03, 0.4), draw.between(10, 600), windows)
    if draw.chance(0.3):  # noise that has momentum
        width = round(draw.between(2, 12))
        load = load * np.convolve(
            draw.noise(draw.between(0.05, 0.5), width, windows + width - 1), np.ones(width) / width, "valid"
        )
    if draw.chance(0.3):  # dips and outages
        load = load / _bursts(draw, windows) ** draw.between(0.5, 2)
    if draw.chance(0.25):  # spells that only ever lower the load, such as rain
        spells = np.log(draw.noise(draw.between(0.2, 1), draw.between(0.1, 1) * length, windows))
        load = load * np.exp(np.minimum(spells + draw.rng.uniform(0, 1) * spells.std(), 0))
    if draw.chance(0.2):  # crowds that come whatever the hour
        load = load + (_bursts(draw, windows) - 1) * draw.between(0.2, 1)
    return load


def _drift(draw: _Sampler, windows: int) -> Floats:
    """Jumps and ramps of the level, and now and then steady growth."""
    steps, logs = np.arange(windows), np.zeros(windows)
    for _ in range(draw.rng.poisson(1.2)):
        ramp = 1 if draw.chance(0.8) else draw.between(2, 100)
        size = draw.rng.normal() * (0.35 if draw.chance(0.9) else 1.0)
        logs += size * np.clip((steps - windows + draw.rng.integers(min(windows, 500))) / ramp, 0, 1)
    if draw.chance(0.06):
        logs += draw.rng.uniform(-1.5, 2.5) * (steps / windows - 0.5)
    return np.exp(logs)


def synthetic_load(seed: int) -> Rates:
    """Counts of one of four kinds: a clean short cycle or none, a tidy network's, a rough one's, or a short log's."""
    draw = _Sampler(seed)
    kind = draw.rng.choice(["clean", "tidy", "rough", "log"], p=[0.2, 0.3, 0.4, 0.1])
    length = round(draw.between(12, 60) if draw.chance(0.5) else draw.between(12, 800))
    windows = round(draw.between(420, 4500 if kind == "rough" else 1400))
    exposures = np.full(windows, draw.between(300, 10000) if draw.chance(0.85) else draw.between(3, 1e5))
    if kind == "clean":
        swing = 0 if draw.chance(0.4) else draw.between(0.1, 1.2)
        load = cycle(np.arange(windows), swing, round(draw.between(4, 24)), draw.rng.random())
        if draw.chance(0.5):  # targets per device, seen through a changing number of devices
            day = _day(draw, length, windows)
            exposures = np.maximum(exposures * day, 1)
            load = load * (1 + draw.chance(0.5) * draw.between(0.1, 0.4) * (day - 1))
    elif kind == "log":
        windows = round(draw.between(30, 300))
        exposures = draw.between(1, 300) * draw.noise(draw.between(0.01, 0.8), 5, windows) + 1
        load = draw.noise(draw.between(0.1, 1), draw.between(1, 30), windows) ** draw.between(1, 1.6)
    else:
        load = _day(draw, length, windows) * draw.noise(draw.between(0.02, 0.3), draw.between(0.5, 30), windows)
        load = _roughen(draw, load, length) if kind == "rough" else load
    if kind != "clean" and draw.chance(0.55):
        load = load * _bursts(draw, windows)
    expected = load * _drift(draw, windows) * exposures
    steady = kind == "log" and draw.chance(0.5)  # recorded devices stay from one window to the next
    return Rates((np.round(expected) if steady else draw.rng.poisson(expected)) / exposures, exposures)


def _rush_hours(draw: _Sampler, day: int, windows: int) -> Floats:
    """1, plus one to three short peaks that recur on five or on all days of the week."""
    hours, load = 24 * np.arange(windows) / day, np.ones(windows)
    days = (hours // 24 + draw.rng.integers(7)) % 7 < (5 if draw.chance(0.7) else 7)
    for at in draw.rng.uniform(0, 24, draw.rng.integers(1, 4)):
        load += days * draw.between(0.5, 3) * np.exp(-(((hours % 24 - at) / draw.between(0.6, 2)) ** 2))
    return load


def invented_sites(seed: int, day: int, windows: int, sites: int) -> Floats:
    """A load history of shape (windows, sites). Each site has its own week and noise, and follows the city's noise."""
    draw, loads = _Sampler(seed), []
    city = draw.noise(0.12, day / 4, windows) * draw.noise(0.08, 5 * day, windows) / _bursts(draw, windows) ** 0.2
    for _ in range(sites):
        load = _day(draw, day, windows) * (_rush_hours(draw, day, windows) if draw.chance(0.5) else 1)
        load = load * draw.noise(draw.between(0.02, 0.3), draw.between(1, 40), windows)
        load = _roughen(draw, load, day) if draw.chance(0.4) else load
        load = load * _bursts(draw, windows) ** draw.between(0.1, 0.8) if draw.chance(0.25) else load
        counts = draw.rng.poisson(load * city ** draw.between(0.1, 1.5) * draw.between(50, 20_000))
        loads.append(np.minimum(counts, _HIGHEST_PEAK * counts.mean()))
    return np.column_stack(loads)


def invented_cells(seed: int, day: int, windows: int, sites: int) -> Floats:
    """A load history as single cells report it: a weak day, large and short-lived noise, spikes, and few counts."""
    draw, loads = _Sampler(seed), []
    for _ in range(sites):
        load = _day(draw, day, windows) ** draw.between(0.3, 1.2)
        load = load * draw.noise(draw.between(0.08, 0.7), draw.between(0.3, 5), windows)
        load = load * draw.noise(draw.between(0.03, 0.3), draw.between(10, 300), windows)
        load = _roughen(draw, load, day) if draw.chance(0.5) else load
        load = load * _bursts(draw, windows) if draw.chance(0.5) else load
        counts = draw.rng.poisson(load / load.mean() * draw.between(2, 3000))
        loads.append(np.minimum(counts, _HIGHEST_PEAK * counts.mean()))
    return np.column_stack(loads)
