"""Atomic writes and content digests."""

import hashlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xxhash

from isac_gym.support.errors import InputError

PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def writable_folder(folder: Path) -> Path:
    """Create the folder, and fail now rather than after the work if nothing can be written there."""
    folder = folder.expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"Cannot write into {folder}: {reason}. Choose another folder.") from None
    return folder


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, document: Any) -> None:
    write_text(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def check_format(document: Any, newest: int, source: object) -> None:
    """Refuse a stored document that this release cannot read."""
    version = document.get("format") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{source} was not written by isac-gym: it has no format number. Use another path.")
    if version > newest:
        raise InputError(f"{source} has format {version}; this release reads up to {newest}. Upgrade isac-gym.")


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """Read one of our versioned JSON documents, and refuse it if it is damaged or too new."""
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or use another folder.") from None
    check_format(document, newest_format, path)
    return document


def digest(*parts: object) -> str:
    """A short hash of JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def file_digest(path: Path) -> str:
    """A quick hash of a file's content.

    It detects edits, but not forgery. SHA-256 would add a tenth to the time of loading a large log.
    """
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, xxhash.xxh3_128).hexdigest()[:24]  # type: ignore[arg-type]


def bytes_digest(content: bytes) -> str:
    """What `file_digest` gives for a file of this content."""
    return xxhash.xxh3_128_hexdigest(content)[:24]


def package_folders() -> list[Path]:
    """Our source folders. In a checkout `baselines` and `agents` lie beside `isac_gym`, not inside it."""
    root = Path(__file__).parents[1]
    specs = [find_spec(f"isac_gym.{name}") for name in ("baselines", "agents")]
    others = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    return [root, *(folder for folder in others if root not in folder.parents)]


def _stamps() -> list[tuple[int, int]]:
    with suppress(OSError):
        return [(status.st_mtime_ns, status.st_size) for status in map(Path.stat, _CODE_FILES)]
    return []


_CODE_FILES = [
    Path(parent, name)
    for folder in package_folders()
    for parent, _, names in os.walk(folder)
    for name in names
    if name.endswith((".py", ".toml", ".json", ".safetensors"))
]
_IMPORTED_STAMPS, _UNKNOWN_CODE = _stamps(), digest(uuid.uuid4())
IMPORTED_CODE = digest(sorted((path.parent.name, path.name, file_digest(path)) for path in _CODE_FILES))
"""A digest of every source file and shipped agent of this package, as they were when it was imported."""


def code_digest() -> str:
    """A digest of the code that this process runs.

    Modules load as they are needed, so once a file has changed the process may run a mixture of old and new. It then
    gets a digest that no other process shares.
    """
    return IMPORTED_CODE if _stamps() == _IMPORTED_STAMPS else _UNKNOWN_CODE
