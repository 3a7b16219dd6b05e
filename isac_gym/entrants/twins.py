"""Runs a twin over a world. With a user's forecaster or detector, it does so in a process of its own."""

import pickle
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from isac_gym.entrants.entries import pickled
from isac_gym.entrants.isolation import Answer, call_in_own_process
from isac_gym.entrants.naming import Source, code_source
from isac_gym.entrants.playing import Pickled
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.support import sources
from isac_gym.support.errors import InputError, describe, notify, print_traceback_if_debugging
from isac_gym.support.own_functions import name_of
from isac_gym.support.seeding import seeded_globals
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.forecasters import is_built_in_forecaster
from isac_gym.twin.named_code import TwinError
from isac_gym.twin.twin import Trace, TraceRequest, Twin, TwinRecipe


class Traced(NamedTuple):
    """A twin's record of a world, the users' files that made it, and the time that counts against a limit."""

    trace: Trace
    files: Sequence[sources.LoadedFile] = ()
    elapsed_s: float = 0.0


class Isolation(NamedTuple):
    """Says which forecasters and detectors run in a process of their own, by the same rule as for policies.

    Attributes:
        time_limit: the seconds that a twin with a user's forecaster or detector may take for an episode.
        elsewhere: whether workers play the episodes.
    """

    time_limit: float | None = None
    elsewhere: bool = False

    def applies_to(self, choice: Any) -> bool:
        if isinstance(choice, str):
            return source_of(choice) is not None
        return self.elsewhere or self.time_limit is not None


def source_of(choice: Any) -> Source | None:
    """The file or module that a forecaster or detector is named by. A built-in name or an object has none."""
    return code_source(choice) if isinstance(choice, str) and ":" in choice else None


def folder_of(choices: Iterable[Any]) -> Path | None:
    """The folder of the first forecaster or detector that is named by its file, or None if none is.

    The twin's process puts that folder on its import path.
    """
    return next((source.folder for source in map(source_of, choices) if source and source.folder), None)


def trace_of(
    builder: EpisodeBuilder, request: TraceRequest, detector: Any, isolation: Isolation, is_ours: bool = False
) -> Traced:
    """The record of a site's twin with this detector. A failure of the user's code is a `TwinError`.

    `is_ours` says that the detector is an object of isac-gym's, which needs no isolation.
    """
    forecaster = builder.choices.forecaster
    parts = {"forecaster": forecaster} if is_ours else {"forecaster": forecaster, "detector": detector}
    isolated = {kind: choice for kind, choice in parts.items() if isolation.applies_to(choice)}
    if not isolated:
        with redirect_stdout(sys.stderr):
            return Traced(builder.twin.trace(request, detector))
    # A trained forecaster of the user's need not be picklable, so each process trains its own.
    twin = builder.twin if is_built_in_forecaster(forecaster) else builder.twin_recipe()
    try:
        work = pickled(partial(_trace, twin, forecaster, request, detector))
    except InputError as error:
        raise _failure(isolated, str(error)) from None
    answer = _call(work, request.seed, isolation, isolated)
    if answer.error:
        raise _failure(isolated, answer.error)
    trace, files = answer.value
    return Traced(trace, files, answer.elapsed_s)


def check_code_loads(choices: TwinChoices, isolation: Isolation) -> None:
    """Refuse a forecaster or detector that is named by its file or module, and cannot be loaded.

    One that kills or hangs its process while it loads is not refused here. Its episodes fail later.
    """
    parts = {"forecaster": choices.forecaster, "detector": choices.detector}
    for kind, choice in parts.items():
        if source_of(choice):
            _call(pickled(partial(_load, kind, choice)), 0, isolation, {kind: choice})


def _load(kind: str, name: Any) -> None:
    TwinChoices(**{kind: name})


def _trace(twin: Twin | TwinRecipe, forecaster: Any, request: TraceRequest, detector: Any) -> Trace:
    if isinstance(twin, TwinRecipe):
        twin = Twin(twin, forecaster)
    if isinstance(detector, Pickled):
        detector = pickle.loads(detector.data)
    return twin.trace(request, detector)


def _call(work: Pickled, seed: int, isolation: Isolation, parts: Mapping[str, Any]) -> Answer:
    """Run `work` in a process of its own, and raise a `TwinError` here if it raised anything there.

    The answer's value is a pair: what the work returned, and the files that it loaded.
    """
    folder = folder_of(parts.values())
    answer = call_in_own_process(partial(_in_own_process, work, seed), seed, isolation.time_limit, folder)
    notify(f"The {_names(parts)}: {notice}" for notice in answer.notices)
    if isinstance(answer.value, TwinError):
        raise answer.value
    if isinstance(answer.value, str):
        raise _failure(parts, answer.value)
    return answer


def _in_own_process(work: Pickled, seed: int) -> tuple[Any, list[sources.LoadedFile]] | TwinError | str:
    """Do the work in the child process, and return its result with the files that it loaded.

    A `TwinError` is returned in place of being raised. Any other exception is returned as its description.
    """
    try:
        with seeded_globals(seed, sources.is_installed), sources.recording() as files:
            call: Callable[[], Any] = pickle.loads(work.data)
            return call(), list(dict.fromkeys(files))
    except (Exception, SystemExit) as error:
        print_traceback_if_debugging()
        return TwinError(str(error)) if isinstance(error, TwinError) else describe(error)


def _failure(parts: Mapping[str, Any], reason: str) -> TwinError:
    return TwinError(f"The {_names(parts)} failed: {reason}")


def _names(parts: Mapping[str, Any]) -> str:
    names = [kind if isinstance(choice, Pickled) else f"{kind} {name_of(choice)}" for kind, choice in parts.items()]
    return " or the ".join(names)
