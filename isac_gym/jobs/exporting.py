"""`export`: a synthetic episode as a position log, with a scenario file that reads it back."""

import gzip
import math
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import tomli_w

from isac_gym.episodes.builder import drawn_scenario
from isac_gym.scenarios.idle_settings import REPLACED_BY_A_POSITION_LOG
from isac_gym.scenarios.loading import ScenarioChoice, load_scenario
from isac_gym.scenarios.schema import SCENARIO_FORMAT, Scenario
from isac_gym.support import limits
from isac_gym.support.errors import InputError, notify
from isac_gym.support.files import atomic_path, writable_folder, write_text
from isac_gym.world.base import Points, WorldId

_LOG_SUFFIXES = (".csv", ".tsv", ".gz", ".parquet")
_SCHEMA = pa.schema({"time": pa.float64(), "id": pa.int64(), "kind": pa.string(), "x": pa.float64(), "y": pa.float64()})


def export(
    out: str | PathLike[str],
    scenario: ScenarioChoice = "paper",
    *,
    seed: int = 0,
    windows: int | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Write an evaluation episode as a position log, history first. `windows` keeps only the first so many windows.

    `out` is a .csv, .tsv, .csv.gz or .parquet file, which gets a .toml beside it; or a folder, which gets
    positions.csv and scenario.toml. An id is a point's place in its snapshot, and means nothing from one to the next.

    Example:
        >>> import isac_gym
        >>> _ = isac_gym.export("site.csv", "paper", windows=4)
        >>> isac_gym.load_scenario("site.toml").positions is not None
        True
    """
    named, out = load_scenario(scenario), Path(out).expanduser()
    chosen = drawn_scenario(named, seed) if named.is_family else named
    if chosen.positions:
        raise InputError(f"{chosen.name} is a position log already. Export a synthetic scenario, such as paper.")
    if out.suffix.lower() in _LOG_SUFFIXES:
        log, settings_file = out, out.with_name(out.name.removesuffix(".gz")).with_suffix(".toml")
    else:
        log, settings_file = out / "positions.csv", out / "scenario.toml"
    if existing := next((path for path in (log, settings_file) if path.exists() and not overwrite), None):
        raise InputError(f"{existing} exists. Choose another --out, or add --overwrite.")
    world, world_id = chosen.open_world(), WorldId("evaluation", seed)
    notify(world.notices)
    if (site := world.site_of(world_id)) is not None:
        world = world.at_site(site)
        notify([f"Seed {seed} plays the site {site!r}."])
    network, points = world.network, world.expected_points(world_id)[:windows]
    _check_rows(points.sum())
    writable_folder(log.parent)
    period_s = network.snapshot_period_s
    decimals = 8 - math.floor(math.log10(network.roi_radius_m))  # fine enough that no target leaves its RoI
    totals = {"windows": len(points), "rows": 0, "devices": 0, "targets": 0}

    def tables() -> Iterator[pa.Table]:
        for index in range(len(points)):
            snapshots = world.points(world_id, index)
            table = _rows(snapshots, index * len(snapshots), period_s, decimals)
            totals["rows"] += len(table)
            _check_rows(totals["rows"])  # a generator may yield more than its history suggests
            totals["devices"] += sum(len(snapshot.devices) for snapshot in snapshots)
            totals["targets"] += sum(len(snapshot.targets) for snapshot in snapshots)
            if progress:
                progress(index + 1, len(points))
            yield table

    _write(log, tables())
    positions = {"files": [log.name], "window": period_s * network.snapshots_per_window, "snapshot_period": period_s}
    if empty := totals["rows"] - totals["devices"] - totals["targets"]:
        positions["gaps"] = "empty"
        notify([f'{empty:,} empty snapshots have a row with only a time, which gaps = "empty" reads as observed.'])
    write_text(
        settings_file, _settings_text(chosen, seed, positions | {"area_m2": network.area_m2, "coordinates": "metres"})
    )
    return {"format": 1, "log": str(log), "scenario": str(settings_file), **totals}


def _check_rows(rows: float) -> None:
    if rows > limits.MOST_ROWS:
        raise InputError(f"That would be {rows:,.0f} rows; a log may have {limits.MOST_ROWS:,}. Lower --windows.")


def _rows(snapshots: list[Points], first: int, period_s: float, decimals: int) -> pa.Table:
    """The log's rows for one window's snapshots. A snapshot without points gets a row with nothing but its time."""
    sizes = np.array([[len(s.devices), len(s.targets)] for s in snapshots])
    positions = np.concatenate([part for snapshot in snapshots for part in snapshot]).round(decimals)
    columns = [
        pa.array(np.concatenate([np.arange(size) for size in sizes.ravel()])),
        pa.array(["device", "target"]).take(np.repeat(np.tile([0, 1], len(snapshots)), sizes.ravel())),
        *map(pa.array, positions.T),
    ]
    rows = np.maximum(sizes.sum(axis=1), 1)
    empty = np.repeat(~sizes.any(axis=1), rows)
    points = pa.array(np.cumsum(~empty) - 1, mask=empty)
    times = np.repeat((first + np.arange(len(snapshots))) * period_s, rows)
    return pa.table([times, *(column.take(points) for column in columns)], schema=_SCHEMA)


def _write(log: Path, tables: Iterator[pa.Table]) -> None:
    name = log.name.lower()
    with atomic_path(log) as scratch:
        if name.endswith(".parquet"):
            with pyarrow.parquet.ParquetWriter(scratch, _SCHEMA) as writer:
                for table in tables:
                    writer.write_table(table)
            return
        delimiter = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
        options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style="none")
        with gzip.open(scratch, "wb", compresslevel=1) if name.endswith(".gz") else scratch.open("wb") as stream:
            stream.write(f"{delimiter.join(_SCHEMA.names)}\n".encode())
            for table in tables:
                pyarrow.csv.write_csv(table, stream, options)


def _settings_text(scenario: Scenario, seed: int, positions: dict[str, Any]) -> str:
    unused = {"network": set(REPLACED_BY_A_POSITION_LOG)}
    kept = scenario.model_dump(include={"network", "reward", "twin"}, exclude=unused, exclude_defaults=True)
    name = f"{scenario.name[:150]}-seed-{seed}"
    return tomli_w.dumps({"format": SCENARIO_FORMAT, "name": name, **kept, "positions": positions})
