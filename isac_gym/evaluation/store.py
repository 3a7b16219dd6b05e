"""Keeps each finished run with a record of what was run, and gives it back only while that still holds."""

import importlib
import json
from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from isac_gym.entrants.entries import Entrant
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.provenance import libraries_digest
from isac_gym.evaluation.runner import Run
from isac_gym.support.files import atomic_path, digest
from isac_gym.support.sources import LoadedFile, is_current, libraries_replaced
from isac_gym.tasks import TASKS

RUN_FORMAT = 2
_LABELS = ("scenario", "policy", "seed")


def ran_users_code(entrant: Entrant, run: Run) -> bool:
    """Whether a run involved users' code, which no digest covers. An SB3 .zip can import some too."""
    return entrant.source is None or entrant.source.is_users_code or any(file.by_user for file in run.files)


class RunStore:
    """Finished runs, as `DIR/runs/KEY.parquet`. Without a folder it keeps none. Failed runs are always retried.

    Runs of users' code are given back only with `resume`, and `resumed` counts them.
    """

    def __init__(self, folder: Path | None, resume: bool, task: str) -> None:
        self._task, folder = task, folder if task in TASKS else None  # no digest covers the code of a user's task
        self._folder, self._resume, self.resumed = folder and folder / "runs", resume, 0
        self._is_current, self._libraries_replaced = cache(is_current), cache(libraries_replaced)
        importlib.invalidate_caches()

    def load(self, builder: EpisodeBuilder, seed: int, entrant: Entrant) -> Run | None:
        path = self._path(builder, seed, entrant)
        run = path and _read(path)
        if not run or not entrant.source:
            return None
        needs_consent = ran_users_code(entrant, run)
        if (needs_consent and not self._resume) or (entrant.time_limit and run.elapsed_s > entrant.time_limit):
            return None
        if not all(self._is_current(file, entrant.source.folder) for file in run.files):
            return None
        self.resumed += needs_consent
        return run

    def save(self, builder: EpisodeBuilder, seed: int, entrant: Entrant, run: Run) -> None:
        path = self._path(builder, seed, entrant)
        if path is None:
            return
        if run.error:  # an earlier success no longer speaks for this policy
            path.unlink(missing_ok=True)
            return
        _write(path, (builder.scenario.name, entrant.name, seed), run)

    def _path(self, builder: EpisodeBuilder, seed: int, entrant: Entrant) -> Path | None:
        if self._folder is None or entrant.source is None or builder.choices.cache_key is None:
            return None
        replaced = self._libraries_replaced(entrant.source.folder)  # a run lists no file of a preloaded library
        key = digest(RUN_FORMAT, self._task, _episode_key(builder, seed), entrant.source, replaced)
        return self._folder / f"{key}.parquet"


class DetectorRunStore:
    """The scorecard's finished runs of built-in detectors and controls, kept in the same way."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder and folder / "runs"

    def load(self, builder: EpisodeBuilder, seed: int, detector: str, refit: str | None) -> Run | None:
        path = self._path(builder, seed, detector, refit)
        return _read(path) if path else None

    def save(self, builder: EpisodeBuilder, seed: int, detector: str, refit: str | None, run: Run) -> None:
        if (path := self._path(builder, seed, detector, refit)) and not run.error:
            _write(path, (builder.scenario.name, detector, seed), run)

    def _path(self, builder: EpisodeBuilder, seed: int, detector: str, refit: str | None) -> Path | None:
        if self._folder is None or builder.choices.cache_key is None:
            return None
        key = digest(RUN_FORMAT, "scorecard", _episode_key(builder, seed), detector, refit)
        return self._folder / f"{key}.parquet"


def _episode_key(builder: EpisodeBuilder, seed: int) -> tuple[object, ...]:
    """What an episode depends on. Sites may be named by their files, which a fingerprint leaves out."""
    return builder.fingerprint, builder.choices.cache_key, seed, [a["site"] for a in builder.world.site_summaries()]


def _write(path: Path, labels: tuple[str, str, int], run: Run) -> None:
    windows = len(run.columns["window"])
    columns = {name: [value] * windows for name, value in zip(_LABELS, labels, strict=True)} | run.columns
    notes = {"format": str(RUN_FORMAT), "key": path.stem, "run": json.dumps(run._asdict() | {"columns": None})}
    with atomic_path(path) as scratch:
        pq.write_table(pa.table(columns, metadata=notes), scratch, write_page_checksum=True)


def _read(path: Path) -> Run | None:
    """A stored run, if it is whole and was played by this code and these libraries."""
    try:
        table = pq.ParquetFile(path, page_checksum_verification=True).read()
        notes = table.schema.metadata or {}
        run = Run(**json.loads(notes[b"run"]))
        columns = {name: table[name].to_numpy() for name in table.column_names if name not in _LABELS}
        if notes[b"key"] == path.stem.encode() and run.libraries == [libraries_digest()]:
            return run._replace(columns=columns, files=[LoadedFile(*file) for file in run.files])
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException):  # absent or damaged: play it again
        pass
    return None
