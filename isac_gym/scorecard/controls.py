"""The scorecard's controls: detectors whose alarms are fixed in advance, as baselines for the real ones."""

from collections.abc import Callable
from functools import partial

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Bools
from isac_gym.twin.detectors import DetectorFactory
from isac_gym.twin.drift import DetectorHistory
from isac_gym.twin.models import Parameters

TRUE_DATES = "true-dates"
PERIODIC = "periodic"
PERIOD_WINDOWS = 48
"""The windows between two alarms of `periodic`. `benchmarks/tune_detectors.py` chose it on training years."""

_DENSITY, _TARGET_DENSITY, _SIZE, _SPREAD = range(len(Parameters._fields))
_MOVED_BY = {
    "device_density_per_km2": [_DENSITY],
    "targets_per_device": [_TARGET_DENSITY, _SIZE],
    "type_one_share": [_SIZE, _SPREAD],
}


class _FixedAlarms:
    """Replays a table of alarms, which has a row for each window that is played and a column for each parameter."""

    drift_detected = False

    def __init__(self, alarms: Bools) -> None:
        self._table = alarms

    def read_history(self, history: DetectorHistory) -> None:
        self._alarms = iter(self._table[:, Parameters._fields.index(history.parameter)].tolist())

    def update(self, x: float) -> None:
        self.drift_detected = next(self._alarms)


class _TrueDates(_FixedAlarms):
    drift_age = 1  # so that a drift soon after another gets its own onset


def _always(episode: Episode, scenario: Scenario) -> DetectorFactory:
    return partial(_FixedAlarms, np.ones((episode.windows, len(Parameters._fields)), dtype=bool))


def _random(episode: Episode, scenario: Scenario) -> DetectorFactory:
    """A control that raises the paper's detector's alarms, shifted circularly by a random number of windows.

    Its alarms are as frequent and as bunched as that detector's, but have nothing to do with the load.
    """
    shift = _generator(episode, scenario).integers(episode.windows)
    return partial(_FixedAlarms, np.roll(episode.trace.alarms[episode.history + 1 :], shift, axis=0))


def _periodic(episode: Episode, scenario: Scenario) -> DetectorFactory:
    """Refitting on a schedule: an alarm for all parameters every `PERIOD_WINDOWS` windows.

    The first comes at a random window, so that the schedule is unrelated to a scenario's fixed drift dates.
    """
    alarms = np.zeros((episode.windows, len(Parameters._fields)), dtype=bool)
    alarms[_generator(episode, scenario).integers(PERIOD_WINDOWS) :: PERIOD_WINDOWS] = True
    return partial(_FixedAlarms, alarms)


def _generator(episode: Episode, scenario: Scenario) -> np.random.Generator:
    return np.random.default_rng([scenario.world.stream, episode.world_id.seed])


def _true_dates(episode: Episode, scenario: Scenario) -> DetectorFactory:
    """An alarm after the first window of each drift, for the parameters that the scenario's drifts move."""
    moved = [column for drift in scenario.drift for column in _MOVED_BY[drift.parameter]]
    if scenario.demand and scenario.demand.drift_begins:
        moved.append(_DENSITY)
    if scenario.points:  # nothing says what a generator's drift moves
        moved = list(range(len(Parameters._fields)))
    alarms = np.zeros((episode.windows, len(Parameters._fields)), dtype=bool)
    for window in episode.drifts:
        alarms[window - 1, moved] = True
    return partial(_TrueDates, alarms)


CONTROLS: dict[str, Callable[[Episode, Scenario], DetectorFactory]] = {
    "always": _always,
    PERIODIC: _periodic,
    "random": _random,
    TRUE_DATES: _true_dates,
}
"""The controls by name. Each makes a detector factory from an episode whose twin ran the paper's detector."""
