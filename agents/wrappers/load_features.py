"""The entries that `LoadObservation` appends. They are worked out from `briefing.load` alone.

Stored agents depend on them exactly as they are.
"""

import numpy as np

from isac_gym.episodes.clock import CLOCK_NAMES, clock_entries, day_and_week
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.recorded_load import RecordedLoad
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.errors import InputError

_OTHERS_NAMES = (
    *(f"others_level_{back}_back" for back in (1, 2, 3)),
    *(f"others_change_in_a_{cycle}_{back}_back" for cycle in ("day", "week") for back in (1, 2)),
    "others_last_day_change_in_a_week",
    "others_spread",
    "others_measured",
)
LOAD_OBSERVATION_NAMES = (*CLOCK_NAMES, *_OTHERS_NAMES)

_LEVEL_STEPS = 168
_FLOOR = 0.05  # of a site's recent mean; keeps ratios tame through empty nights
_CHANGE_SCALE, BOUND = 0.5, 10.0


def load_features(load: RecordedLoad | None) -> Floats32:
    """The entries of `LOAD_OBSERVATION_NAMES` before a window. One that cannot be known is 0."""
    if load is None:
        raise no_load_error()
    return np.clip(np.append(clock_entries(load.time), _other_sites(load)), -BOUND, BOUND).astype(np.float32)


def load_feature_table(episode: Episode) -> Floats32:
    """`load_features` before each step and after the last, for `Episode.derived`."""
    record = episode.load
    return np.array([load_features(record and RecordedLoad.before(record, k)) for k in range(episode.windows + 1)])


def _other_sites(load: RecordedLoad) -> Floats:
    """Means over the other sites of log(load ÷ that site's recent mean + 0.05), and of its changes."""
    day, week = day_and_week(load)
    needed = max(week + max(day, 2), day + 2, _LEVEL_STEPS)
    rows = np.delete(load.recent(needed), load.sites.index(load.site), axis=1)[::-1]
    rows = np.vstack([rows, np.full((needed - len(rows), rows.shape[1]), np.nan)])
    usual = _known_mean(rows[: week or _LEVEL_STEPS], axis=0)
    usual[usual <= 0] = np.nan

    def levels(first: int, count: int) -> Floats:
        return np.log(rows[first : first + count] / usual + _FLOOR)

    def changes(lag: int, count: int) -> Floats:
        return (levels(0, count) - levels(lag, count)) / _CHANGE_SCALE * bool(lag)

    latest, (change,) = levels(0, 3), changes(week or day or 1, 1)
    summaries = [
        _known_mean(changes(week, max(day, 1))),
        np.sqrt(_known_mean((change - _known_mean(change)) ** 2)),
        _known_mean(1.0 * np.isfinite(latest[0])),
    ]
    return np.append(_known_mean(np.vstack([latest, changes(day, 2), changes(week, 2)]), axis=1), summaries)


def _known_mean(values: Floats, axis: int | None = None) -> Floats:
    """The mean of the values that are not NaN, or 0 if there are none."""
    known = ~np.isnan(values)
    return np.asarray(values.sum(axis, where=known) / np.maximum(known.sum(axis), 1))


def no_load_error() -> InputError:
    return InputError(
        "The load observation reads a load history, and this scenario has none. Choose one with [demand], such as "
        "auckland."
    )
