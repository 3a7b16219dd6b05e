"""Drift detection from forecast errors, Section IV-B3."""

from collections import deque

import numpy as np

from isac_gym.support.arrays import Bools, Floats
from isac_gym.twin.settings import TwinSettings


class DriftDetector:
    """Flags a drift in one parameter when its recent absolute percentage errors exceed a threshold.

    Attributes:
        onset: the window at which the latest drift appears to have begun.
    """

    def __init__(self, settings: TwinSettings, history_errors: Floats, held_out_errors: Floats | None = None) -> None:
        usual = history_errors if held_out_errors is None else held_out_errors
        self.threshold = max(settings.drift_threshold, settings.drift_factor * float(usual.mean()))
        self.onset = 0
        self._hold = settings.hold_windows
        self._recent = deque(history_errors.tolist(), maxlen=settings.error_windows)
        self._last_excess = -self._hold - 2

    def observe(self, window: int, error: float) -> bool:
        """Take a window's error, and say whether the flag is up for the next window."""
        self._recent.append(error)
        if sum(self._recent) > self.threshold * len(self._recent):
            if self._last_excess < window - 1:
                ages = [age for age, e in enumerate(reversed(self._recent)) if e > self.threshold]
                self.onset = window - max(ages, default=0)
            self._last_excess = window
        return window - self._last_excess <= self._hold


def model_flags(parameter_flags: Bools) -> Bools:
    """(H^S, H^D) from the flags of (λ, λ_U, μ, σ), along the last axis. λ belongs to both models."""
    return np.stack([parameter_flags[..., [0, 1]].any(-1), parameter_flags[..., [0, 2, 3]].any(-1)], axis=-1)
