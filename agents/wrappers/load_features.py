"""The entries that `LoadObservation` appends. They are worked out from `briefing.load` alone.

Stored agents depend on them exactly as they are.
"""

from collections.abc import Sequence

import numpy as np

from isac_gym.episodes.episode import Episode
from isac_gym.episodes.recorded_load import RecordedLoad
from isac_gym.lookahead.usual_load import known_mean, known_or
from isac_gym.support.arrays import Floats, Floats32
from isac_gym.support.errors import InputError
from isac_gym.world.clock import CLOCK_NAMES, Calendar, day_and_week, has_clock

_OTHERS_NAMES = (
    *(f"others_level_{back}_back" for back in (1, 2, 3)),
    *(f"others_change_in_a_{cycle}_{back}_back" for cycle in ("day", "week") for back in (1, 2)),
    "others_last_day_change_in_a_week",
    "others_spread",
    "others_measured",
)
LOAD_OBSERVATION_NAMES = (*CLOCK_NAMES, *_OTHERS_NAMES)

BOUND = 10.0
_MEAN_STEPS = 168  # over which a site's recent mean is taken, if the load history has no weeks
_FLOOR = 0.05  # of a site's recent mean; keeps ratios tame through empty nights
_CHANGE_SCALE = 0.5  # the change of a level that is shown as 1
_LEVELS_SHOWN, _CHANGES_SHOWN = 3, 2  # windows


def load_features(load: RecordedLoad | None) -> Floats32:
    """The entries of `LOAD_OBSERVATION_NAMES` before a window. One that cannot be known is 0."""
    if load is None:
        raise no_load_error()
    return _features([load])[0]  # type: ignore[no-any-return]


def load_feature_table(episode: Episode) -> Floats32:
    """`load_features` before each step and after the last, for `Episode.derived`."""
    if episode.load is None:
        raise no_load_error()
    return _features([RecordedLoad.before(episode.load, step) for step in range(episode.windows + 1)])


def _features(loads: Sequence[RecordedLoad]) -> Floats32:
    """A row of entries for each of some windows of one load history."""
    clock = np.zeros((len(loads), len(CLOCK_NAMES)))
    if has_clock(loads[0].time):
        clock = Calendar.to_the_second([load.time for load in loads]).clock_entries()
    others = [_other_sites(load) for load in loads]
    return np.clip(np.hstack([clock, others]), -BOUND, BOUND).astype(np.float32)


def _other_sites(load: RecordedLoad) -> Floats:
    """The entries on the other sites. A site's *level* is log(its load ÷ its recent mean + 0.05)."""
    day, week = day_and_week(load.time, load.step)
    rows = _others_latest_first(load, max(week + max(day, _CHANGES_SHOWN), day + _CHANGES_SHOWN, _MEAN_STEPS))
    recent_means = known_mean(rows[: week or _MEAN_STEPS])
    recent_means[recent_means <= 0] = np.nan

    def levels(back: int, windows: int) -> Floats:
        return np.log(rows[back : back + windows] / recent_means + _FLOOR)

    def changes(lag: int, windows: int) -> Floats:
        """How the last windows' levels differ from those `lag` steps earlier."""
        return (levels(0, windows) - levels(lag, windows)) / _CHANGE_SCALE

    latest = levels(0, _LEVELS_SHOWN)
    by_window = np.vstack([latest, changes(day, _CHANGES_SHOWN), changes(week, _CHANGES_SHOWN)])
    last_day_change = known_mean(changes(week, max(day, 1)).ravel())
    (last_change,) = changes(week or day or 1, 1)
    spread = np.sqrt(known_mean((last_change - known_mean(last_change)) ** 2))
    measured_share = known_mean(np.isfinite(latest[0]).astype(float))
    return known_or(np.append(known_mean(by_window.T), [last_day_change, spread, measured_share]), 0)


def _others_latest_first(load: RecordedLoad, steps: int) -> Floats:
    """The other sites' last steps, shape (steps, sites − 1). Those before the history's first are NaN."""
    rows = np.delete(load.recent(steps), load.sites.index(load.site), axis=1)[::-1]
    return np.vstack([rows, np.full((steps - len(rows), rows.shape[1]), np.nan)])


def no_load_error() -> InputError:
    return InputError(
        "The load observation reads a load history, and this scenario has none. Choose one with [demand], such as "
        "auckland."
    )
