"""Our drift detector: Page's cumulative sums, on a parameter's ratio to what is usual at that time of its cycle.

Its constants were chosen on Auckland's training years, the first halves of two other cities' loads, and synthetic
cells. `benchmarks/cusum_check.py` measures it on those.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from isac_gym.twin.drift import DetectorHistory
from isac_gym.twin.forecasting import Domain
from isac_gym.twin.usual_values import usual_value

# A ratio is clipped to this, so that a holiday or a crowd adds little, and only a lasting change adds up.
_RATIO_RANGE = (0.5, 2.25)
_OFFSET_SHARE = 0.02  # of the mean, added to both sides of a ratio so that it is finite in empty windows
_TOLERANCE_PER_NOISE, _TOLERANCE_RANGE = 5.0, (0.1, 0.28)  # a smaller rise, or the matching fall, is no drift
# The noise is a running mean of |ratio − 1| over this many windows. A term is clipped at this multiple of the noise.
_NOISE_WINDOWS, _NOISE_CLIP = 48, 3.0
_LEAST_NOISE = 0.005
_UNIT_NOISE, _MOST_MARGIN = 0.02, 10.0  # the threshold's margin is 1 + (noise/`_UNIT_NOISE`)², capped
_PEAK_SHARE, _MOST_THRESHOLD = 0.7, 20.0
_STRETCH_WINDOWS, _STRETCHES = 168, 16  # a usual peak is the median of the highest sums in so many stretches
_LEVEL_WINDOWS, _LEAST_LEVEL = 240, 0.02  # the level follows slow change over about this many windows
_MEAN_OF_NOTHING = 1e-12  # for a history of zeros: below any estimate, in any parameter's unit
_SEARCH_GROWTH = 1.5  # the cycle is looked for again when the series has grown by this factor


@dataclass
class _Sum:
    """One side's cumulative sum, and the windows since it was last 0."""

    total: float = 0.0
    age: int = 0

    def add(self, evidence: float) -> None:
        self.total = max(self.total + evidence, 0.0)
        self.age = self.age + 1 if self.total else 0


class CusumDetector:
    """A two-sided CUSUM that knows the daily and weekly cycle, and sets its threshold from the history.

    It ignores the forecast, and divides each estimate by the usual value at that time of the cycle. One sum gathers
    rises beyond a tolerance, and the other falls. A doubling or a halving in a window of mean load adds 1, and quiet
    windows weigh less. The tolerance and the threshold grow with the noise, and the threshold also with the peaks that
    the sums have reached before. After an alarm, the usual values move to the new level.
    """

    drift_detected = False
    drift_age = 0

    def read_history(self, history: DetectorHistory) -> None:
        values = history.estimates
        self._is_load = history.parameter == "device_density_per_m2"
        self._mean = float(np.nanmean(values)) or _MEAN_OF_NOTHING
        self._mean_sightings = float(history.sightings.mean()) or 1.0
        self._find_period(values.tolist())
        first = max(len(values) - _STRETCHES * self._stretch, 0)
        self._values: list[float] = values[:first].tolist()  # each divided by the level of its time
        self._since_first: list[tuple[float, float]] = []  # each window's estimate and usual value
        self._rise, self._fall = _Sum(), _Sum()
        self._level, self._level_weight = 1.0, _LEVEL_WINDOWS * self._mean
        self._noise, self._compared = math.inf, 0
        self._peaks, self._peak, self._usual_peak = deque[float](maxlen=_STRETCHES), 0.0, 0.0
        sightings = np.pad(history.sightings, (len(values) - len(history.sightings), 0))
        for estimate, seen in zip(values[first:].tolist(), sightings[first:].tolist(), strict=True):
            self.read_estimate(estimate, seen)
        self._usual_peak = self._usual_peak if self._peaks else self._peak

    @property
    def threshold(self) -> float:
        """The value that a sum must exceed for an alarm. Its unit is one window of a doubling, at the mean load."""
        margin = min(1 + (self._noise / _UNIT_NOISE) ** 2, _MOST_MARGIN)
        return min(margin + _PEAK_SHARE * self._usual_peak, _MOST_THRESHOLD)

    def read_estimate(self, estimate: float, sightings: float) -> None:
        if len(self._values) >= self._next_search:
            self._find_period(self._values)
        usual = usual_value(self._values, len(self._values), self._period)
        self._values.append(estimate / self._level)
        self._since_first.append((estimate, usual))
        self.drift_detected = False
        if math.isnan(estimate + usual):
            self._rise.add(0.0)
            self._fall.add(0.0)
            return
        offset, (lowest, highest) = _OFFSET_SHARE * self._mean, _RATIO_RANGE
        # The load has already fallen to nothing and raised its alarm, so further falls do not count.
        if self._level == _LEAST_LEVEL:
            lowest = 1.0
        ratio = min(max((estimate / self._level + offset) / (usual + offset), lowest), highest)
        # A window's weight follows its sightings. But the device density's sightings move with the very drift that is
        # looked for, so its weight follows its usual value instead.
        weight = math.sqrt(max(usual, offset) / self._mean if self._is_load else sightings / self._mean_sightings)
        tolerated = 1 + min(max(_TOLERANCE_PER_NOISE * self._noise, _TOLERANCE_RANGE[0]), _TOLERANCE_RANGE[1])
        self._rise.add(weight * (ratio - tolerated) / (2 - tolerated))
        self._fall.add(weight * (1 / tolerated - ratio) / (1 / tolerated - 1 / 2))
        larger = self._rise if self._rise.total >= self._fall.total else self._fall
        self.drift_detected, self.drift_age = larger.total > self.threshold, larger.age
        self._learn_spread(weight * abs(ratio - 1), larger.total)
        if self.drift_detected:
            self._move_to_new_level()
        else:
            self._follow_level(min(estimate, highest * self._level * (usual + offset)), usual)

    def update(self, x: float) -> None:
        """Do nothing. This detector ignores the forecast's error, and does its work in `read_estimate`."""

    def _find_period(self, values: list[float]) -> None:
        self._period = Domain(self._mean, 0.0, math.inf).cycles(np.array(values)).long
        self._stretch = max(_STRETCH_WINDOWS, self._period)
        self._next_search = _SEARCH_GROWTH * len(values)

    def _learn_spread(self, deviation: float, total: float) -> None:
        """Update the noise and the usual peak, from which the threshold follows."""
        self._compared += 1
        if self._compared == 1:
            self._noise = deviation
        elif self._compared > _NOISE_WINDOWS:
            deviation = min(deviation, _NOISE_CLIP * max(self._noise, _LEAST_NOISE))
        self._noise += (deviation - self._noise) / min(self._compared, _NOISE_WINDOWS)
        self._peak = max(self._peak, total)
        if self._compared % self._stretch == 0:
            self._peaks.append(self._peak)
            self._peak, self._usual_peak = 0.0, median(self._peaks)

    def _follow_level(self, estimate: float, usual: float) -> None:
        kept = self._level_weight * (1 - 1 / _LEVEL_WINDOWS)
        self._level_weight = kept + usual
        self._level = max((kept * self._level + estimate) / self._level_weight, _LEAST_LEVEL)

    def _move_to_new_level(self) -> None:
        """Take the level from the windows since the drift, and start the sums again."""
        drifted = np.array(self._since_first[-self.drift_age :])
        total, usual_total = drifted[~np.isnan(drifted).any(axis=1)].sum(axis=0).tolist()
        self._level_weight = usual_total + _OFFSET_SHARE * self._mean
        self._level = max(total / self._level_weight, _LEAST_LEVEL)
        self._values[-self.drift_age :] = (drifted[:, 0] / self._level).tolist()
        self._rise, self._fall = _Sum(), _Sum()
