"""Parses TOML as people save and type it, and finds the line behind a setting."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from isac_gym.support.encodings import CODE_PAGES, detect_encoding
from isac_gym.support.errors import InputError, notify

_LARGEST_BYTES = 2**20
_DECIMAL_COMMA = re.compile(r"(=\s*[-+]?\d+),(\d+(?:[eE][-+]?\d+)?)(?=\s*(?:$|#|}|,))")
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\xa0": " ", "−": "-", "\u200b": ""})


def read_text(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path} is too large to be a settings file. Give the .toml file, not the data it names.")
    raw = path.read_bytes()
    encoding = detect_encoding(raw, [neighbour.name for neighbour in path.parent.glob("*")])
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        raise InputError(f"{path} is not text. Save it as UTF-8.") from None
    if encoding in CODE_PAGES:
        notify([f"{path} is not UTF-8 and was read as {encoding}. If names look wrong, save it as UTF-8."])
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def parse(text: str, source: Path) -> dict[str, Any]:
    """Parse TOML. A line that it rejects is mended, with a notice, if it has only one sensible reading."""
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise InputError(f"{source} nests too deeply to be a settings file. Check its brackets.") from None
        except ValueError as error:
            place = re.search(r"\(at line (\d+), column (\d+)\)", str(error))
            number, column = map(int, place.groups()) if place else (len(lines), len(lines[-1]) + 1)
            where, line = f"{source}, line {number}, column {column}", lines[number - 1]
            mended, reading = _mend(line, lines[: number - 1], lines[number:], where)
            if mended == line:
                cause = re.sub(r"\s*\(at .*\)$", "", str(error))
                fix = "Write paths with / or in 'single quotes'" if "\\" in line else 'Write key = 1.5 or key = "text"'
                raise InputError(f"{where}: not valid TOML ({cause}) in {line.strip()[:80]!r}. {fix}.") from None
            notify([f"{where}: {reading}."])
            lines[number - 1] = mended


def _mend(line: str, above: list[str], below: list[str], where: str) -> tuple[str, str]:
    if line.translate(_TYPOGRAPHY) != line:
        return line.translate(_TYPOGRAPHY), "read typographic quotes, spaces and signs as plain ones"
    if comma := _DECIMAL_COMMA.search(line):
        whole, fraction = comma[1].lstrip("= \t"), comma[2]
        if len(fraction) == 3 and whole.lstrip("+-") != "0":
            raise InputError(
                f"{where}: {whole},{fraction} is ambiguous. Write {whole}{fraction} or {whole}.{fraction}."
            )
        return _DECIMAL_COMMA.sub(r"\1.\2", line, count=1), f"read {whole},{fraction} as {whole}.{fraction}"
    first = all(not other.strip() or other.lstrip().startswith("#") for other in above)
    if first and not re.search(r"[=\[]|^\s*\w+\s*:|^\s*\w+\s+[\"'\d]", line) and any("=" in other for other in below):
        return "", f"read {line.strip()[:60]!r} as a title"
    return line, ""


def locate(text: str, keys: Sequence[str | int]) -> str:
    """The text ", line L, column C" for the innermost of these nested keys that the file spells out, or ""."""
    position, found = 0, False
    for depth, key in enumerate(keys):
        following = keys[depth + 1] if depth + 1 < len(keys) else 0
        pattern = rf"(?im)^[^#\n]*?(?<![\w-])({re.escape(str(key))})[\"']?\s*[=\].]"
        matches = [] if isinstance(key, int) else [m for m in re.finditer(pattern, text) if m.start(1) >= position]
        if matches:
            repeat = following if isinstance(following, int) and following < len(matches) else 0
            position, found = matches[repeat].start(1), True
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    return f", line {line}, column {column}" if found else ""
