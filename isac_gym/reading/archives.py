"""The files inside a zip archive, which are read where they are and never unpacked to disk."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, TypeAlias

from isac_gym.support import limits
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label

_IN_WORKBOOKS = {"[content_types].xml", "xl/workbook.xml", "mimetype"}
_LEFT_BY_SYSTEMS = {"__macosx", "thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class Member:
    """A file in a zip archive. It opens like a path."""

    archive: Path
    info: zipfile.ZipInfo
    opened: zipfile.ZipFile  # shared by the members, since opening it reads the list of them all

    def __str__(self) -> str:
        return f"{self.archive}/{self.name}"

    @property
    def name(self) -> str:
        return self.info.filename.replace("\\", "/")

    @contextmanager
    def open(self, _mode: str = "rb") -> Iterator[IO[bytes]]:
        if self.info.flag_bits & 1:
            raise InputError(f"{self} is locked with a password. Unpack it.")
        try:
            with self.opened.open(self.info) as content:
                yield content
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError) as error:
            raise InputError(f"{self} cannot be unpacked ({error}). Copy the archive again, or unpack it.") from None

    def read_bytes(self) -> bytes:
        if self.info.file_size > limits.MOST_UNPACKED_AT_ONCE:
            raise InputError(f"{self} unpacks to over {limits.MOST_UNPACKED_AT_ONCE:,} bytes, the limit. Unpack it.")
        with self.open() as content:
            return content.read()


File: TypeAlias = Path | Member


def size_of(file: File) -> int:
    return file.info.file_size if isinstance(file, Member) else file.stat().st_size


def members_of(path: Path) -> list[Member] | None:
    """The files in a zip archive, sorted by name, or None if the path is a workbook or no zip archive.

    Files that macOS or Windows added are left out.
    """
    try:
        archive = zipfile.ZipFile(path)  # closed once no member refers to it
        members = [Member(path, info, archive) for info in archive.infolist()]
    except (zipfile.BadZipFile, OSError, NotImplementedError, ValueError):
        return None
    if any(member.name.lower() in _IN_WORKBOOKS for member in members):
        return None
    return sorted(filter(_is_users, members), key=lambda member: member.name)


def _is_users(member: Member) -> bool:
    parts = PurePosixPath(member.name.lower()).parts
    hidden = any(part in _LEFT_BY_SYSTEMS or (part.startswith((".", "~$")) and part != "..") for part in parts)
    return bool(parts) and not hidden and not member.name.endswith("/")


def named_members(members: Sequence[Member], wanted: Sequence[object], section: str) -> list[Member]:
    """The members that match the `wanted` names or patterns. A name may include its folders or leave them out."""
    found: list[Member] = []
    paths = [label(member.name) for member in members]
    for pattern in map(label, wanted):
        for names in (paths, [path.rpartition("/")[2] for path in paths]):
            own = [m for m, name in zip(members, names, strict=True) if name == pattern or fnmatchcase(name, pattern)]
            if own:
                break
        else:
            hint = suggest(pattern, [member.name for member in members])
            raise InputError(f"{members[0].archive} holds no file {pattern!r}. {hint} Set {section}.member.")
        found += own
    return list(dict.fromkeys(found))
