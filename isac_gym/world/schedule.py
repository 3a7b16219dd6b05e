"""How a synthetic world's parameters move from window to window: the cycle or day, noise, bursts and drifts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isac_gym.support.arrays import Floats, Ints
from isac_gym.world.settings import DRIFTING, Drift, WorldSettings, fixed
from isac_gym.world.shapes import burst_load, correlated_noise, weekly_load

M2_PER_KM2 = 1e6
_SAMPLED_SEEDS, _SAMPLED_WINDOWS, _PEAK_QUANTILE = 32, 1024, 0.995


class Schedule(NamedTuple):
    """The true parameters of each window, history first, and the mean density before any drift."""

    device_density_per_m2: Floats
    targets_per_device: Floats
    type_one_share: Floats
    history: int
    drifts: tuple[int, ...]
    usual_density_per_m2: float


def cycle(numbers: Ints, swing: float, period: int, phase: float) -> Floats:
    """The periodic multiplier of each window k: 1 + s (|cos(π (k + phase)/period)| − m), and at least 0.

    s is the swing, and m is the constant that makes the mean over a period 1.
    """
    wave = np.abs(np.cos(np.pi * (np.arange(period) + phase) / period))
    return np.maximum(1 + swing * (wave - wave.mean()), 0.0)[numbers % period]


def _drifted_share(numbers: Ints, starts: Sequence[int], ramp_windows: int) -> Floats:
    """How far a parameter has drifted in each window: 0 at the usual value and 1 at the drifted one."""
    share = np.zeros(len(numbers))
    for order, start in enumerate(starts):
        share += (-1) ** order * np.clip((numbers - start + 1) / ramp_windows, 0, 1)
    return np.clip(share, 0, 1)


def _draw_shapes(settings: WorldSettings, windows: int, entropy: Sequence[int]) -> tuple[Floats, Floats]:
    """Draw two multipliers per window: of the device density, and of the targets per device.

    They come from the day, the noise and the bursts.
    """
    density, targets = np.ones(windows), np.ones(windows)

    def generator(part: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(1, part)))

    if settings.day:
        density = weekly_load(settings.day, windows, generator(0))
        targets += settings.day.targets_follow.draw(generator(1)) * (density - 1)
    if settings.noise:
        density *= correlated_noise(settings.noise, windows, generator(2))
    if settings.bursts:
        density *= burst_load(settings.bursts, windows, generator(3))
    return density, targets


def shape_peaks(settings: WorldSettings) -> tuple[float, float]:
    """The peak multipliers of the device density and of the targets per device, from `_draw_shapes`.

    They are 99.5% quantiles, since noise and bursts have no highest value. They are sampled from a random stream that
    no seed plays.
    """
    if not (settings.day or settings.noise or settings.bursts):
        return 1.0, 1.0
    shapes = [_draw_shapes(settings, _SAMPLED_WINDOWS, (0, seed)) for seed in range(_SAMPLED_SEEDS)]
    density, targets = np.maximum(np.quantile(shapes, _PEAK_QUANTILE, axis=(0, 2)), 1.0).tolist()
    return density, targets


def draw_schedule(
    settings: WorldSettings, drifts: Sequence[Drift], entropy: Sequence[int], density_shape: Floats | None = None
) -> Schedule:
    """One seed's schedule. `density_shape`, a multiplier per window, replaces the cycle of the device density."""
    rng = np.random.default_rng([*entropy, 0])
    numbers = np.arange(1 - settings.history_windows, settings.windows + 1)
    levels = {name: np.full(len(numbers), getattr(settings, name).draw(rng)) for name in DRIFTING}
    shape = cycle(numbers, settings.swing.draw(rng), settings.period_windows, settings.phase_windows.draw(rng))
    usual_density = float(levels["device_density_per_km2"][0]) / M2_PER_KM2
    all_starts: set[int] = set()
    for order, drift in enumerate(drifts, 1):
        rng, level = np.random.default_rng([*entropy, order]), levels[drift.parameter]
        size = drift.how.to or drift.how.factor
        assert size is not None
        goal = size.draw(rng) * (1.0 if drift.how.to else level)
        starts = drift.when.starts(settings.windows, rng)
        level += (goal - level) * _drifted_share(numbers, starts, drift.how.ramp_windows)
        all_starts.update(starts)
    density, targets = _draw_shapes(settings, len(numbers), entropy)
    if not settings.day:
        density *= shape if density_shape is None else density_shape
    return Schedule(
        levels["device_density_per_km2"] / M2_PER_KM2 * density,
        levels["targets_per_device"] * shape * targets,
        levels["type_one_share"],
        settings.history_windows,
        tuple(sorted(all_starts)),
        usual_density,
    )


def settled(settings: WorldSettings, drifts: Sequence[Drift]) -> WorldSettings:
    """The settings with each range at its mean, each drift complete, and no noise or bursts."""
    levels = {name: getattr(settings, name).mean for name in (*DRIFTING, "swing", "phase_windows")}
    for drift in drifts:
        if drift.when.times % 2:
            size = drift.how.to or drift.how.factor
            assert size is not None
            levels[drift.parameter] = size.mean * (1.0 if drift.how.to else levels[drift.parameter])
    return settings.model_copy(update={"noise": None, "bursts": None} | {k: fixed(v) for k, v in levels.items()})


def highest_level(settings: WorldSettings, drifts: Sequence[Drift], name: str) -> float:
    """The most that a parameter's mean can be under any seed."""
    level: float = getattr(settings, name).high
    for drift in drifts:
        if drift.parameter == name and drift.how.to:
            level = max(level, drift.how.to.high)
        elif drift.parameter == name and drift.how.factor:
            level *= max(1.0, drift.how.factor.high)
    return level
