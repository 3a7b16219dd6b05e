"""How often played rows are recognised as training rows: for copies of them, and for other data.

Each load's first half is signed. A trial asks about 168 rows of one site, within a table of the rows round them.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from common import print_table, recordings

from isac_gym import load_scenario
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.shared_rows import SignedRows
from isac_gym.recordings.signatures import Signatures, signature_text
from isac_gym.support.arrays import Floats

TRIALS, PLAYED, AROUND, PATCH = 300, 168, 168, 48
ASKED = range(AROUND, AROUND + PLAYED)
INVENTED = {"200 sites of 100": (200, 100, 0.1), "5 sites of 2": (5, 2, 0.1), "5 smooth sites": (5, 1e5, 0.005)}


def loads(rng: np.random.Generator) -> Iterator[tuple[str, Floats]]:
    for scenario in [load_scenario("auckland"), *recordings()[:2]]:
        yield scenario.name, read_load_table(scenario.demand).values
    day = 1 + 0.6 * np.sin(2 * np.pi * np.arange(2 * 8760) / 24)
    for name, (sites, mean, noise) in INVENTED.items():
        yield name, rng.poisson(mean * day[:, None] * rng.lognormal(0, noise, (len(day), sites))).astype(float)


def excerpt(table: Floats, first: int, stop: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The values and row numbers of a measured stretch of some site, between two rows."""
    while True:
        start = rng.integers(first, stop - PLAYED - 2 * AROUND)
        rows = np.arange(start, start + PLAYED + 2 * AROUND)
        values = table[rows, rng.integers(table.shape[1])]
        if np.isnan(values).mean() < 0.05:
            return values, rows.astype(float)


def rounded(values: Floats, steps: int) -> Floats:
    """In a unit in which the median is about so many whole steps."""
    return np.round(values * (steps + 0.3) / max(np.nanmedian(values), 1))


def trials(table: Floats, rng: np.random.Generator) -> dict[str, tuple[Floats, Floats]]:
    """One table of each kind, with the row numbers that its times have in the signed one."""
    half = len(table) // 2
    copy, same_times = excerpt(table, 0, half, rng)
    later, later_times = excerpt(table, half, len(table), rng)
    patched_within, patched_before = later.copy(), later.copy()
    patched_within[ASKED.start : ASKED.start + PATCH] = copy[:PATCH]
    patched_before[ASKED.start - PATCH : ASKED.start] = copy[:PATCH]
    return {
        "a copy at other times": (copy, later_times),
        "rounded to 1 in 100": (rounded(copy, 100), later_times),
        "to 1 in 20": (rounded(copy, 20), later_times),
        "48 played rows copied": (patched_within, later_times),
        "other data: later rows": (later, later_times),
        "at the same times": (later, later_times[0] % 168 + same_times - same_times[0] % 168),
        "48 rows copied just before": (patched_before, later_times),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(0), []
    for name, table in loads(rng):
        text = signature_text(table[: len(table) // 2])
        signed = SignedRows(Signatures.from_text(text, len(table) // 2))
        found = [
            {kind: signed.holds_any(values, ASKED, times) for kind, (values, times) in trials(table, rng).items()}
            for _ in range(TRIALS)
        ]
        shares = [f"{np.mean([trial[kind] for trial in found]):.1%}" for kind in found[0]]
        rows.append([name, *shares, f"{len(text) / 1e3:.0f}"])
    print_table(["recognised", *found[0], "kB"], rows)


if __name__ == "__main__":
    main()
