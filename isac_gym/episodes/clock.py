"""The time of day and of the week in a load history, as agents observe it. Stored agents depend on this."""

import math
from typing import Any

from isac_gym.episodes.recorded_load import PAST_STEPS, RecordedLoad

CLOCK_NAMES = (*(f"{cycle}_{part}" for cycle in ("day", "half_day", "week") for part in ("sin", "cos")), "weekend")
_DAY_S = 86_400
_LONGEST_CYCLE = PAST_STEPS * 7 // 8  # leaves the past that a briefing shows a day to spare


def has_clock(time: Any) -> bool:
    """Whether a load history's time is a date, and not a plain number."""
    return hasattr(time, "day_of_week")


def clock_entries(time: Any) -> list[float]:
    """The entries of `CLOCK_NAMES` at a time. All are 0 without a clock."""
    if not has_clock(time):
        return [0.0] * len(CLOCK_NAMES)
    of_day = (3600 * time.hour + 60 * time.minute + time.second) / _DAY_S
    angles = [2 * math.pi * turns for turns in (of_day, 2 * of_day, (time.day_of_week + of_day) / 7)]
    return [*(wave(angle) for angle in angles for wave in (math.sin, math.cos)), float(time.day_of_week >= 5)]


def day_and_week(load: RecordedLoad) -> tuple[int, int]:
    """The steps in a day and in a week. Each is 0 without a clock, or if the past that is shown cannot hold it."""
    per_day = round(_DAY_S / load.step.total_seconds(), 6) if has_clock(load.time) else 0.0
    day, week = (steps if (steps := round(days * per_day)) < _LONGEST_CYCLE else 0 for days in (1, 7))
    return day, week
