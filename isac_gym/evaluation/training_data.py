"""Describes the rows of recorded data that an agent trained on, in the form that its training folder keeps."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.recordings import hashed_rows
from isac_gym.recordings.shared_rows import SignedRows
from isac_gym.recordings.signatures import VERSION, Signatures, signature_text
from isac_gym.scenarios.loading import load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import DataNotice

TRAINING_DATA_KEY = "data"  # in agent.json's "training"
KnownRows: TypeAlias = SignedRows | hashed_rows.HashedRows


class TrainingData(NamedTuple):
    """The training rows of one load history or position log.

    Attributes:
        source, sites: the names of its first file, and of its series.
        first, last: when the first and the last row start, as text.
        start, step, rows: the first row's time and a row's length, as in `RecordedSeries`, and the number of rows.
        signatures: the signatures of each series and of their sum, by which the rows are recognised in other tables.
    """

    source: str
    sites: list[str]
    first: str
    last: str
    start: float
    step: float
    rows: int
    signatures: str
    signature_version: int = VERSION

    def __str__(self) -> str:
        return f"{self.source}, {self.first} to {self.last}"

    def known_rows(self) -> KnownRows:
        """An object that recognises these rows in another table. Unreadable signatures raise a ValueError."""
        return _read_signatures(self.signature_version, self.signatures, self.rows)


@lru_cache(maxsize=16)
def _read_signatures(version: int, text: str, rows: int) -> KnownRows:
    if version == hashed_rows.VERSION:
        return hashed_rows.HashedRows(text)
    if version == VERSION:
        return SignedRows(Signatures.from_text(text, rows))
    raise ValueError(f"signatures of version {version}")


def with_sum(values: Floats) -> Floats:
    """A table of several series with a last column for their sum, which a user may have saved as a series."""
    return np.column_stack([values, np.nansum(values, axis=1)]) if values.shape[1] > 1 else values


def training_data(scenarios: Iterable[Scenario]) -> list[TrainingData]:
    """A record of the training rows of each recorded scenario.

    A synthetic scenario needs no record, since its training and evaluation splits share no world.
    """
    found = []
    for scenario in scenarios:
        if not scenario.is_recorded:
            continue
        world = EpisodeBuilder(scenario, quiet=True).world
        series = world.recorded_series()
        rows = series.rows_within(world.training_span()).stop
        values = series.values[:rows]
        measured = np.flatnonzero(~np.isnan(values).all(axis=0))
        record = TrainingData(
            series.source,
            [series.names[column] for column in measured],
            series.time_text(0),
            series.time_text(rows - 1),
            float(series.wall_times[0]),
            float(series.step),
            rows,
            signature_text(with_sum(values[:, measured])),
        )
        if record not in found:
            found.append(record)
    return found


def training_data_entry(scenarios: Iterable[Scenario]) -> dict[str, Any]:
    """`training_data` as agent.json holds it."""
    return {TRAINING_DATA_KEY: [record._asdict() for record in training_data(scenarios)]}


def read_training_data(training: Mapping[str, Any], played: Sequence[Scenario]) -> list[TrainingData] | None:
    """The records in agent.json's "training", or None if they are damaged or cannot be known.

    A folder from release 0.1 has no records. They are then rebuilt from its scenarios, if their data is unchanged.
    """
    with suppress(ValueError, TypeError, LookupError, AttributeError, OSError):
        if TRAINING_DATA_KEY not in training:
            with warnings.catch_warnings(action="ignore", category=DataNotice):
                return training_data(_unchanged_scenarios(training, played))
        records = [TrainingData(**record) for record in training[TRAINING_DATA_KEY]]
        for record in records:
            record.known_rows()
        if all(map(_has_a_span, records)):
            return records
    return None


def _has_a_span(record: TrainingData) -> bool:
    return bool(record.step > 0 and np.isfinite(record.start + record.rows * record.step))


def _unchanged_scenarios(training: Mapping[str, Any], played: Sequence[Scenario]) -> Iterator[Scenario]:
    """The recorded scenarios of a training, found by their fingerprints. Raises if one is not to be had."""
    known = {scenario.fingerprint(): scenario for scenario in (load_scenario("auckland"), *played)}
    if "recipe" not in training:  # learned-mpc
        yield known[training["scenario_fingerprint"]]
        return
    for settings, fingerprint in zip(training["recipe"]["scenarios"], training["scenario_fingerprints"], strict=True):
        if settings.get("demand") or settings.get("positions"):
            scenario = known.get(fingerprint) or Scenario(**settings)
            if scenario.fingerprint() != fingerprint:
                raise LookupError(scenario.name)
            yield scenario
