"""Loading a position log, from file to censuses, beside pandas' bare read of the same file."""

import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from common import median_seconds, print_table, verdict

from isac_gym import DataNotice, Scenario
from isac_gym.world.nearest import nearest_distances

ENTITIES = 200
KINDS = ("plain CSV", "shuffled, with date-times", "semicolons, decimal commas", "runs of spaces", "gzip", "Parquet")


def fresh_processes() -> ProcessPoolExecutor:
    """Each task gets a process of its own, so that its peak memory is its own."""
    return ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def write_log(path: Path, kind: str, rows: int) -> None:
    rng, index = np.random.default_rng(0), np.arange(rows)
    table = pd.DataFrame({"time": index // ENTITIES * 0.5, "id": index % ENTITIES})
    table["kind"] = pd.Categorical.from_codes((table["id"] % 5 > 0).astype(int), ["device", "target"]).astype(str)
    table["x"], table["y"] = rng.uniform(0, 300, (2, rows)).round(2)
    if kind == "Parquet":
        table.to_parquet(path)
        return
    if kind.startswith("shuffled"):  # each entity on its own clock
        table["time"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(1000 * table["time"] + table["id"], unit="ms")
        table = table.sample(frac=1, random_state=0)
    with pa.output_stream(path, compression="gzip" if kind == "gzip" else None) as stream:
        for start in range(0, rows, 10**6):
            block = pa.BufferOutputStream()
            options = pyarrow.csv.WriteOptions(include_header=not start, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(table[start : start + 10**6].reset_index(drop=True)), block, options)
            text = block.getvalue().to_pybytes()
            text = text.replace(b",", b"  ") if kind == "runs of spaces" else text
            stream.write(text.translate(bytes.maketrans(b",.", b";,")) if kind.startswith("semicolons") else text)


def measure(path: Path, kind: str) -> tuple[float, float, float]:
    """Our seconds, pandas' seconds, and our peak memory in GB. Runs in a process of its own."""
    warnings.simplefilter("ignore", DataNotice)
    lengths = ("25s", "0.5s") if kind.startswith("shuffled") else (25, 0.5)
    scenario = Scenario(positions={"files": path, "window": lengths[0], "snapshot_period": lengths[1]})
    options = {
        "gzip": {"compression": "gzip"},
        "runs of spaces": {"sep": r"\s+"},
        KINDS[2]: {"sep": ";", "decimal": ","},
    }.get(kind, {})

    def ours() -> object:
        return scenario.fingerprint(), scenario.open_world()

    def bare() -> object:
        return pd.read_parquet(path) if kind == "Parquet" else pd.read_csv(path, **options)

    ours()
    peak = peak_gigabytes()
    seconds = median_seconds({"ours": ours, "bare": bare}, 3)
    return seconds["ours"], seconds["bare"], peak


def dense_snapshot_growth() -> float:
    """The time for one snapshot of ten times the devices and ten times the targets, on the same 100 m square."""
    rng = np.random.default_rng(0)
    snapshots = {
        n: (rng.uniform(0, 100, (n, 2)), np.array([0, n]), rng.uniform(0, 100, (n, 2)), np.array([0, n]))
        for n in (10**4, 10**5)
    }
    small, large = median_seconds({str(n): lambda s=s: nearest_distances(*s) for n, s in snapshots.items()}).values()
    return large / small


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, fresh_processes() as pool:
        for kind in [kind for kind in KINDS if any(word in kind for word in sys.argv[1:] or [""])]:
            found = []
            for size in (10**6, 10**7):
                pool.submit(write_log, Path(folder) / "log", kind, size).result()
                found.append(pool.submit(measure, Path(folder) / "log", kind).result())
            ratios, (seconds, _, peak) = [ours / bare for ours, bare, _ in found], found[1]
            met = verdict(max(ratios) <= 3 and peak <= 3)
            rows.append(
                (
                    kind,
                    *(f"{r:.1f}" for r in ratios),
                    f"{seconds:.1f}",
                    f"{seconds / found[0][0]:.1f}",
                    f"{peak:.1f}",
                    met,
                )
            )
    print_table(
        ("file", "÷ bare read, 1M rows", "10M rows", "seconds, 10M", "10M ÷ 1M", "peak GB", "≤ 3× and ≤ 3 GB"), rows
    )
    print(
        f"A snapshot with 10× devices and 10× targets takes {dense_snapshot_growth():.0f}× as long (all pairs: 100×)."
    )


if __name__ == "__main__":
    main()
