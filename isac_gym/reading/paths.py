"""Finds, names and digests the sources that a scenario lists: files, or DataFrames."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

from isac_gym.support.errors import suggest
from isac_gym.support.files import digest, file_digest
from isac_gym.support.text import label

FRAME_NAME = "the DataFrame"


def _is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _matches(path: Path) -> list[Path]:
    """The files that a pattern names. Its folders may have patterns in them too."""
    base = next(folder for folder in path.parents if folder.is_dir())
    return sorted(match for match in base.glob(str(path.relative_to(base))) if match.is_file())


def find_sources(value: Any, info: ValidationInfo) -> list[Any]:
    """A DataFrame, or the files that a path or a pattern names, relative to the scenario file."""
    if _is_frame(value):
        return [value.copy()]
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError(f"give a file name in quotes, not {value!r}.")
    folder, names = (info.context or {}).get("folder") or Path.cwd(), []
    path = folder / str(value).strip().replace("\\", "/")
    with suppress(OSError, ValueError, RuntimeError, StopIteration):
        for candidate in (folder / Path(value).expanduser(), path):
            if candidate.is_file():
                return [candidate]
        if matches := _matches(path):
            return matches
        names = [neighbour.name for neighbour in path.parent.iterdir() if neighbour.is_file()]
    if len(alike := [name for name in names if label(name) == label(path.name)]) == 1:
        return [path.with_name(alike[0])]
    hint = suggest(path.name, names) if names else "Paths are relative to the scenario file."
    raise ValueError(f"there is no file {path}. {hint}")


def source_name(source: Any) -> str:
    return FRAME_NAME if _is_frame(source) else str(source)


def source_digest(source: Any) -> str:
    if not _is_frame(source):
        return file_digest(source)
    import hashlib

    import pandas as pd

    try:
        rows = pd.util.hash_pandas_object(source, index=True)
    except TypeError:  # a column of lists or the like
        rows = pd.util.hash_pandas_object(source.astype(str), index=True)
    layout = [list(map(str, part)) for part in (source.index.names, source.columns, source.dtypes)]
    return digest(layout, hashlib.sha256(rows.to_numpy().tobytes()).hexdigest())
