"""Keeps each finished run under a key that covers everything its figures depend on."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from isac_gym.entrants.dependencies import unchanged
from isac_gym.entrants.entries import Entrant
from isac_gym.episodes.arena import Arena
from isac_gym.episodes.cache import numerics_digest
from isac_gym.evaluation.runner import Run
from isac_gym.support.files import atomic_path, digest

RUN_FORMAT = 1
_LABELS = ("scenario", "policy", "seed")


class RunStore:
    """`DIR/runs/KEY.parquet`. Without a folder it keeps nothing. Failed runs are not kept, so they are retried."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder and folder / "runs"

    def load(self, arena: Arena, seed: int, entrant: Entrant) -> Run | None:
        path = self._path(arena, seed, entrant)
        if path is None or not path.exists():
            return None
        try:
            table = pq.ParquetFile(path, page_checksum_verification=True).read()
            notes = table.schema.metadata or {}
            data, key = json.loads(notes[b"data"]), notes[b"key"]
        except (OSError, ValueError, KeyError, pa.ArrowException):  # damaged: play it again
            return None
        if key != path.stem.encode() or not unchanged(data):
            return None
        return Run({name: table[name].to_numpy() for name in table.column_names if name not in _LABELS})

    def save(self, arena: Arena, seed: int, entrant: Entrant, run: Run) -> None:
        path = self._path(arena, seed, entrant)
        if path is None or run.error:
            return
        windows = len(run.columns["window"])
        labels = zip(_LABELS, (arena.scenario.name, entrant.name, seed), strict=True)
        columns = {name: [value] * windows for name, value in labels} | run.columns
        with atomic_path(path) as scratch:
            table = pa.table(
                columns, metadata={"format": str(RUN_FORMAT), "key": path.stem, "data": json.dumps(run.data)}
            )
            pq.write_table(table, scratch, write_page_checksum=True)

    def _path(self, arena: Arena, seed: int, entrant: Entrant) -> Path | None:
        if self._folder is None or entrant.fingerprint is None or not isinstance(arena.forecaster, str):
            return None
        key = digest(RUN_FORMAT, arena.fingerprint, arena.forecaster, seed, entrant.fingerprint, numerics_digest())
        return self._folder / f"{key}.parquet"
