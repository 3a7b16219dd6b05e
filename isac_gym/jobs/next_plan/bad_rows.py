"""Finds the rows that exports get wrong: overflowed counters, and last rows that are not complete yet."""

import numpy as np

from isac_gym.jobs.next_plan.held_level import LASTING_ROWS
from isac_gym.jobs.next_plan.series_forecast import SeriesForecast
from isac_gym.lookahead.forecast import HORIZON, LEVELS, LOW, MEDIAN
from isac_gym.recordings.gaps import runs
from isac_gym.support.arrays import Floats, Ints

# A row is an overflow if it is this many times the highest other value. At the end of the series the factor is larger,
# since it costs more to ignore a real rise there.
_MANY_TIMES, _MANY_TIMES_AT_END = 5.0, 8.0
_SMALL_COUNT = 5  # counts this small may come out many times as large by chance
_FEW_ROWS, _FEW_SHARE = 3, 0.002
_SENTINELS = (*(2.0**bits - 1 for bits in (15, 16, 31, 32, 63, 64)), *(10.0**digits - 1 for digits in range(4, 13)))

# A last row is low, or very low, under these shares of its median forecast. benchmarks/plan_replay.py measures what
# they catch and what they cost.
_LOW_SHARE, _VERY_LOW_SHARE = 0.7, 0.4


def overflowed_rows(values: Floats) -> Ints:
    """The steps whose values look like a counter's overflow.

    Such a value stands alone above all others. It is either many times as high, or a counter's limit such as 65535.
    """
    kept = np.nan_to_num(values)
    limits = np.isin(kept, _SENTINELS)
    limits &= kept > 1.25 * kept[~limits].max(initial=0)
    kept = np.where(limits, 0, kept)
    most = min(max(_FEW_ROWS, int(_FEW_SHARE * len(kept))), len(kept) - 1)
    highest = np.sort(kept)[::-1][: most + 1]
    others = np.maximum(highest[1:], _SMALL_COUNT if (kept == np.rint(kept)).all() else 0)
    if not len(steps := np.flatnonzero(highest[:-1] > _MANY_TIMES * others)):
        return np.flatnonzero(limits)
    other, measured = others[steps[-1]], np.flatnonzero(np.isfinite(values))
    for start, length in zip(*runs(kept[measured] > other), strict=True):
        run = measured[start : start + length]
        over = run[-1] < measured[-1]
        # One value repeated is a stuck counter. At the end of the series it may be a real new level.
        stuck = over and np.ptp(kept[run]) == 0
        lasting = length >= LASTING_ROWS and not stuck
        if not lasting and (over or kept[run].max() > _MANY_TIMES_AT_END * other):
            limits[run] = True
    return np.flatnonzero(limits)


def incomplete_rows(forecast: SeriesForecast) -> Ints:
    """The last one or two measured steps, if they are so far below their forecast that they seem incomplete.

    Steps are counted back from the end, where the last is −1. A row is far below if it is low and under the 1%
    quantile, or very low and under the 5% quantile. Of two rows, one must be far below, and the other need only be low.

    If the step before them fell too, they must be far below even the load that it fell to. So a lasting fall is kept,
    even where the forecast expected it to end as an earlier fall did.
    """
    steps = np.flatnonzero(np.isfinite(forecast.values)) - len(forecast.values)
    for count in range(LASTING_ROWS - 1, 0, -1):
        suspects, oldest = steps[-count:], max(steps[-1] - HORIZON, -len(forecast.quantiles))
        earlier, before = np.maximum(steps[-count - 2 : -count], oldest)  # forecasts are also made within a long gap
        if suspects[0] <= oldest:
            continue
        values, expected = forecast.values[suspects], forecast.quantiles[before, suspects - before - 1]
        usual, fallen = expected[:, MEDIAN], 1.0
        if earlier < before and (foreseen := forecast.quantiles[earlier, :, MEDIAN])[before - earlier - 1] > 0:
            fallen = min(forecast.values[before] / foreseen[before - earlier - 1], 1.0)
            usual = np.minimum(usual, fallen * foreseen[suspects - earlier - 1])
        low, very_low = values < _LOW_SHARE * usual, values < _VERY_LOW_SHARE * usual
        far_below = (values < expected[:, LEVELS.index(0.01)]) | (very_low & (values < expected[:, LOW]))
        if (very_low if fallen < _LOW_SHARE else low).all() and far_below.any():
            return steps[:0] if forecast.last_rows().show_a_lasting_fall() else suspects
    return steps[:0]
