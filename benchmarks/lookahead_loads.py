"""Invented loads on which the look-ahead's spread is fitted.

They are wider and rougher than any built-in scenario, so that the fit assumes little about the load that it meets.
"""

import numpy as np

from isac_gym.lookahead.rates import Rates
from isac_gym.support.arrays import Floats
from isac_gym.world.schedule import cycle
from isac_gym.world.settings import Bursts, Day, Noise
from isac_gym.world.shapes import burst_load, correlated_noise, weekly_load


class _Dice:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(low * (high / low) ** self.rng.random())

    def noise(self, size: float, memory_windows: float, windows: int) -> Floats:
        return correlated_noise(
            Noise.model_validate({"size": size, "memory_windows": memory_windows}), windows, self.rng
        )


def _day(dice: _Dice, length: int, windows: int) -> Floats:
    day = {
        "windows": length,
        "night": dice.between(0.01, 0.95),
        "weekend": 1 if dice.chance(0.35) else dice.between(0.4, 1.3),
        "irregularity": dice.between(0.01, 0.4),
    }
    return weekly_load(Day.model_validate(day), windows, dice.rng)


def _bursts(dice: _Dice, windows: int) -> Floats:
    bursts = {
        "per_100_windows": dice.between(0.2, 6),
        "height": dice.between(0.3, 4),
        "rise_windows": dice.between(1, 7),
        "fade_windows": dice.between(0.3, 14),
    }
    return burst_load(Bursts.model_validate(bursts), windows, dice.rng)


def _roughen(dice: _Dice, load: Floats, length: int) -> Floats:
    """What measured load has and the built-in scenarios lack."""
    rng, windows = dice.rng, len(load)
    steps = np.arange(windows)
    if dice.chance(0.5):  # each day is a little early or late
        load = np.interp(
            steps + length * np.log(dice.noise(dice.between(0.003, 0.03), length / 2, windows)), steps, load
        )
    if dice.chance(0.5):  # odd days, such as holidays
        for start in np.flatnonzero(rng.random(windows) < dice.between(0.02, 0.2) / length):
            odd = slice(start, start + length)
            load[odd] = (load[odd] * _day(dice, length, len(load[odd])) ** dice.between(0.1, 0.6)) * rng.uniform(
                0.5, 1.1
            )
    if dice.chance(0.7):  # heavy-tailed noise, often larger at night or in restless spells
        size = dice.between(0.02, 0.35) * np.maximum(load, 0.03) ** -rng.uniform(-0.1, 0.5)
        size *= dice.noise(dice.between(0.05, 0.7), dice.between(5, 200), windows)
        load = load * np.exp(np.clip(size * rng.standard_t(dice.between(3, 30), windows), -3, 2))
    if dice.chance(0.5):  # weather and seasons
        load = load * dice.noise(dice.between(0.03, 0.4), dice.between(10, 600), windows)
    if dice.chance(0.3):  # noise that has momentum
        width = round(dice.between(2, 12))
        load = load * np.convolve(
            dice.noise(dice.between(0.05, 0.5), width, windows + width - 1), np.ones(width) / width, "valid"
        )
    if dice.chance(0.3):  # dips and outages
        load = load / _bursts(dice, windows) ** dice.between(0.5, 2)
    if dice.chance(0.25):  # spells that only ever lower the load, such as rain
        spells = np.log(dice.noise(dice.between(0.2, 1), dice.between(0.1, 1) * length, windows))
        load = load * np.exp(np.minimum(spells + dice.rng.uniform(0, 1) * spells.std(), 0))
    if dice.chance(0.2):  # crowds that come whatever the hour
        load = load + (_bursts(dice, windows) - 1) * dice.between(0.2, 1)
    return load


def _drift(dice: _Dice, windows: int) -> Floats:
    """Jumps and ramps of the level, and now and then steady growth."""
    steps, logs = np.arange(windows), np.zeros(windows)
    for _ in range(dice.rng.poisson(1.2)):
        ramp = 1 if dice.chance(0.8) else dice.between(2, 100)
        size = dice.rng.normal() * (0.35 if dice.chance(0.9) else 1.0)
        logs += size * np.clip((steps - windows + dice.rng.integers(min(windows, 500))) / ramp, 0, 1)
    if dice.chance(0.06):
        logs += dice.rng.uniform(-1.5, 2.5) * (steps / windows - 0.5)
    return np.exp(logs)


def practice_load(seed: int) -> Rates:
    """Counts of one of four kinds: a clean short cycle or none, a tidy network's, a rough one's, or a short log's."""
    dice = _Dice(seed)
    kind = dice.rng.choice(["clean", "tidy", "rough", "log"], p=[0.2, 0.3, 0.4, 0.1])
    length = round(dice.between(12, 60) if dice.chance(0.5) else dice.between(12, 800))
    windows = round(dice.between(420, 4500 if kind == "rough" else 1400))
    exposures = np.full(windows, dice.between(300, 10000) if dice.chance(0.85) else dice.between(3, 1e5))
    if kind == "clean":
        swing = 0 if dice.chance(0.4) else dice.between(0.1, 1.2)
        load = cycle(np.arange(windows), swing, round(dice.between(4, 24)), dice.rng.random())
        if dice.chance(0.5):  # targets per device, seen through a changing number of devices
            day = _day(dice, length, windows)
            exposures = np.maximum(exposures * day, 1)
            load = load * (1 + dice.chance(0.5) * dice.between(0.1, 0.4) * (day - 1))
    elif kind == "log":
        windows = round(dice.between(30, 300))
        exposures = dice.between(1, 300) * dice.noise(dice.between(0.01, 0.8), 5, windows) + 1
        load = dice.noise(dice.between(0.1, 1), dice.between(1, 30), windows) ** dice.between(1, 1.6)
    else:
        load = _day(dice, length, windows) * dice.noise(dice.between(0.02, 0.3), dice.between(0.5, 30), windows)
        load = _roughen(dice, load, length) if kind == "rough" else load
    if kind != "clean" and dice.chance(0.55):
        load = load * _bursts(dice, windows)
    expected = load * _drift(dice, windows) * exposures
    steady = kind == "log" and dice.chance(0.5)  # recorded devices stay from one window to the next
    return Rates((np.round(expected) if steady else dice.rng.poisson(expected)) / exposures, exposures)
