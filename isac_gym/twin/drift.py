"""Drift detection, Section IV-B3: what a detector is, the paper's own, and how its alarms become flags."""

import operator
import reprlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import NamedTuple, Protocol

import numpy as np

from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.errors import InputError, describe
from isac_gym.twin.named_code import TwinError
from isac_gym.twin.settings import TwinSettings


class Detector(Protocol):
    """Watches one parameter for drift. These two members are those of river's drift detectors.

    The twin makes a detector for each parameter and episode, and calls `update` after each window that is played.
    Three more members are optional:

    - `read_history(history)` is called once, before the first window, with a `DetectorHistory`.
    - `read_estimate(estimate, sightings)` is called before each `update`, with the parameter as measured in that window
      and the number of device sightings that it rests on.
    - `drift_age` is read at an alarm: how many windows ago the drift began, where 1 is the window just seen. The refit
      learns from those windows. Without it, the drift is taken to begin with the alarm that raises the flag.
    """

    @property
    def drift_detected(self) -> bool:
        """Whether the last `update` raised an alarm, as a boolean or as 0 or 1.

        The twin's flag then stays up for `hold_windows` more.
        """

    def update(self, x: float, /) -> object:
        """Take a window's signed relative forecast error, (forecast − estimate)/estimate."""


class DetectorHistory(NamedTuple):
    """What is known of one parameter before an episode's first window. Arrays are copies, oldest first.

    Attributes:
        parameter: its name, which is a field of `Parameters`.
        estimates: its measured values. For the device density of a load history they reach back up to 4,096 rows
            before the episode's own history. NaN is unmeasured.
        sightings: the device sightings behind the last of those, as far back as the episode's own history.
        errors: the forecast's signed relative errors in the last of those windows.
        usual_error: the mean absolute relative error, on windows that the forecaster was not trained on.
        settings: the scenario's `[twin]`.
    """

    parameter: str
    estimates: Floats
    sightings: Floats
    errors: Floats
    usual_error: float
    settings: TwinSettings


class DetectorError(TwinError):
    """A drift detector could not be made, lacks a member, or raised an exception."""


class PaperDetector:
    """The paper's detector: it raises an alarm while the mean absolute percentage error is above a threshold.

    The mean is over `error_windows`. The threshold is `drift_factor` times the history's error, and at least
    `drift_threshold`.
    """

    drift_detected = False
    drift_age = 0

    def read_history(self, history: DetectorHistory) -> None:
        settings = history.settings
        self.threshold = max(settings.drift_threshold, settings.drift_factor * history.usual_error)
        self._recent = deque(np.abs(history.errors).tolist(), maxlen=settings.error_windows)

    def update(self, x: float) -> None:
        self._recent.append(abs(x))
        excess = sum(self._recent) > self.threshold * len(self._recent)
        if excess and not self.drift_detected:
            ages = [age for age, error in enumerate(reversed(self._recent), 1) if error > self.threshold]
            self.drift_age = max(ages, default=1)
        else:
            self.drift_age += 1
        self.drift_detected = excess


class NeverDetector:
    """Never raises an alarm, so the forecasters stay as they were trained."""

    drift_detected = False

    def update(self, x: float) -> None:
        pass


class DriftMonitor:
    """Runs one detector through an episode, and records its alarms and the flags that follow from them.

    Attributes:
        alarms, flags: entry k is known before window k. A flag is up at an alarm and for `hold_windows` after it.
        onset: the window in which the latest drift is taken to have begun.
        last_alarm: the window after which the latest alarm came, or None.
    """

    def __init__(self, make_detector: Callable[[], Detector], history: DetectorHistory, windows: int) -> None:
        self.alarms, self.flags = np.zeros(windows + 1, dtype=bool), np.zeros(windows + 1, dtype=bool)
        self.onset = 0
        self.last_alarm: int | None = None
        self._hold, self._parameter, self._seen = history.settings.hold_windows, history.parameter, 0
        self._detector = make_detector()
        if hasattr(self._detector, "read_history"):
            with self._naming_errors():
                self._detector.read_history(history)

    def observe(self, window: int, error: float, estimate: float, sightings: float) -> None:
        """Show the detector a window, and set the alarm and the flag for the next."""
        detector, coming = self._detector, window + 1
        self._seen += 1
        with self._naming_errors():
            if hasattr(detector, "read_estimate"):
                detector.read_estimate(float(estimate), float(sightings))
            detector.update(float(error))
            if _is_alarm(detector):
                age = getattr(detector, "drift_age", None)
                if age is not None:
                    self.onset = coming - _checked_age(age)
                elif not self.flags[window]:
                    self.onset = window
                self.alarms[coming], self.last_alarm = True, window
                self.flags[coming : coming + self._hold + 1] = True

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            when = f"in window {self._seen}" if self._seen else "in the history"
            name = type(self._detector).__name__
            raise DetectorError(f"The detector {name} failed on {self._parameter} {when}: {describe(error)}") from error


def _is_alarm(detector: Detector) -> bool:
    if not hasattr(detector, "drift_detected"):
        raise InputError("it has no drift_detected. Set that attribute to True or False in update(x).")
    detected: object = detector.drift_detected
    if callable(detected):
        raise InputError("its drift_detected is a method. Make it an attribute or a property.")
    if isinstance(detected, np.ndarray) and detected.ndim == 0:
        detected = detected.item()
    if not isinstance(detected, Real | np.bool_) or detected not in (0, 1):
        raise InputError(f"its drift_detected is {reprlib.repr(detected)}. Set it to True or False, or to 1 or 0.")
    return bool(detected)


def _checked_age(age: int) -> int:
    if not hasattr(age, "__index__") or operator.index(age) < 1:
        raise InputError(f"drift_age must be None or a whole number of windows, at least 1, not {age!r}.")
    return operator.index(age)


def model_flags(parameter_flags: Bools) -> Bools:
    """(H^S, H^D) from the flags of (λ, λ_U, μ, σ), along the last axis. λ belongs to both models."""
    return np.stack([parameter_flags[..., [0, 1]].any(-1), parameter_flags[..., [0, 2, 3]].any(-1)], axis=-1)
