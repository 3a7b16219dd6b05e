"""Stores finished runs on disk, and reuses one only while the code and inputs that produced it are unchanged."""

import importlib
import json
from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from isac_gym.entrants.twins import folder_of
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.evaluation.points import AnyEntrant
from isac_gym.evaluation.provenance import libraries_digest
from isac_gym.evaluation.runs import Run
from isac_gym.support.files import atomic_path, digest
from isac_gym.support.sources import LoadedFile, is_current, libraries_replaced

RUN_FORMAT = 3
_LABELS = ("scenario", "policy", "seed")


class RunStore:
    """Finished runs, as `DIR/runs/KEY.parquet`. Failed runs are always retried.

    Runs of users' code are reused only with `resume`, and `resumed` counts them.

    Args:
        folder, recorder: DIR, and the recorder's name. If either is None, nothing is kept.
        time_limit: the time limit of a user's forecaster or detector.
    """

    def __init__(self, folder: Path | None, recorder: str | None, resume: bool, time_limit: float | None) -> None:
        self._folder = folder / "runs" if folder and recorder else None
        self._recorder, self._resume, self._time_limit = recorder, resume, time_limit
        self._is_current, self._libraries_replaced = cache(is_current), cache(libraries_replaced)
        self.resumed = 0
        importlib.invalidate_caches()

    def load(self, builder: EpisodeBuilder, seed: int, entrant: AnyEntrant) -> Run | None:
        path = self._path(builder, seed, entrant)
        run = _read(path) if path else None
        if run is None:
            return None
        needs_consent = _ran_users_code(builder, entrant, run)
        if needs_consent and not self._resume:
            return None
        times = ((run.elapsed_s, entrant.time_limit), (run.twin_elapsed_s, self._time_limit))
        if any(limit and seconds > limit for seconds, limit in times):
            return None
        own_folder, twin_folder = _folders(builder, entrant)
        files = [*((file, own_folder) for file in run.files), *((file, twin_folder) for file in run.twin_files)]
        if not all(self._is_current(file, folder) for file, folder in files):
            return None
        self.resumed += needs_consent
        return run

    def save(self, builder: EpisodeBuilder, seed: int, entrant: AnyEntrant, run: Run) -> None:
        path = self._path(builder, seed, entrant)
        if path is None:
            return
        if run.error:  # an earlier success no longer speaks for this entrant
            path.unlink(missing_ok=True)
            return
        _write(path, (builder.scenario.name, entrant.name, seed), run)

    def _path(self, builder: EpisodeBuilder, seed: int, entrant: AnyEntrant) -> Path | None:
        if self._folder is None or entrant.identity is None or not builder.choices.are_named:
            return None
        if builder.scenario.has_own_generator:  # the files that a user's generator reads are not recorded
            return None
        # The key needs two more parts. A run's files do not include preloaded libraries, so a user's own copies of
        # those are added. A fingerprint leaves out the files that name sites, so the sites' names are added.
        replaced = [self._libraries_replaced(folder) for folder in _folders(builder, entrant)]
        sites = [about["site"] for about in builder.world.site_summaries()]
        episode = (builder.fingerprint, builder.choices.names, builder.satisfaction, seed, sites)
        return self._folder / f"{digest(RUN_FORMAT, self._recorder, episode, entrant.identity, replaced)}.parquet"


def _ran_users_code(builder: EpisodeBuilder, entrant: AnyEntrant, run: Run) -> bool:
    """Whether a run involved users' code, which no digest covers. An SB3 .zip can import some too."""
    is_users = entrant.source is not None and entrant.source.is_users_code
    return is_users or not builder.choices.are_built_in or any(file.by_user for file in run.files)


def _folders(builder: EpisodeBuilder, entrant: AnyEntrant) -> tuple[Path | None, Path | None]:
    """The folders from which the entrant's file, and the twin's, may import their neighbours."""
    own = entrant.source.folder if entrant.source else None
    return own, folder_of([builder.choices.forecaster, builder.choices.detector])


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
            files, twin_files = ([LoadedFile(*file) for file in own] for own in (run.files, run.twin_files))
            return run._replace(columns=columns, files=files, twin_files=twin_files)
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException):  # absent or damaged: play it again
        pass
    return None
