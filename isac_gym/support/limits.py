"""Sizes beyond which input is refused, before anything of that size is allocated."""

from isac_gym.support.errors import InputError

MOST_ROWS = 50_000_000
MOST_DEMAND_ROWS = 5_000_000  # once gaps are filled
MOST_SITES = 20_000
MOST_TABLE_VALUES = 50_000_000  # steps times sites
MOST_UNPACKED_BYTES = 2**33  # of the files read from one zip archive
MOST_UNPACKED_AT_ONCE = 2**30  # of a workbook or Parquet file within a zip archive
MOST_LINE_LENGTH = 2**25
MOST_WINDOWS = 100_000  # in one episode, history included
MOST_POOLED_WINDOWS = 2_000_000  # about 8 GB of censuses
MOST_SNAPSHOTS_PER_WINDOW = 100_000
MOST_POINTS_PER_WINDOW = 20_000_000  # devices and targets, over a window's snapshots
MOST_POINTS_PER_EPISODE = 2_000_000_000
MOST_TALLIED_TARGETS = 500_000_000  # in an episode whose service is counted one by one; about 2 GB
MOST_TARGETS_PER_CELL = 2**16 - 1  # in one snapshot of an episode whose service is counted one by one
MOST_POOLED_TARGETS = 1_000_000_000  # in a pool of such episodes, which a vector env holds twice


def check_points(per_window: float, per_episode: float, fix: str) -> None:
    """Refuse a world with too many devices and targets. `fix` is the advice that ends the message."""
    for count, most, unit in (
        (per_window, MOST_POINTS_PER_WINDOW, "window"),
        (per_episode, MOST_POINTS_PER_EPISODE, "episode"),
    ):
        if not count <= most:
            raise InputError(f"This world holds up to {count:.3g} points per {unit}; the limit is {most:,}. {fix}")


def check_snapshots(per_window: int) -> None:
    if per_window > MOST_SNAPSHOTS_PER_WINDOW:
        raise InputError(
            f"A window has {per_window:,} snapshots; the limit is {MOST_SNAPSHOTS_PER_WINDOW:,}. "
            "Raise network.intervals_per_snapshot."
        )


def check_rows(source: object, rows: float) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{source} has {rows:,.0f} rows or so; the limit is {MOST_ROWS:,}. "
            "Keep a shorter stretch of time, or one row per entity and snapshot."
        )


def check_steps(source: object, steps: float) -> None:
    if not steps < MOST_DEMAND_ROWS:
        raise InputError(
            f"{source} spans over {MOST_DEMAND_ROWS:,} steps, the limit. Correct any stray times, or set a longer "
            "demand.step."
        )


def check_table(source: object, steps: int, sites: int) -> None:
    if sites > MOST_SITES:
        raise InputError(f"{source} has {sites:,} series; the limit is {MOST_SITES:,}. Split it into several files.")
    check_values(source, steps, sites)


def check_values(source: object, rows: int, columns: int) -> None:
    if rows * columns > MOST_TABLE_VALUES:
        raise InputError(
            f"{source} has {rows:,} by {columns:,} values or more; the limit is {MOST_TABLE_VALUES:,}. Keep fewer "
            "series or a shorter stretch of time, and correct any stray times."
        )
