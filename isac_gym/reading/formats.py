"""Tells what a file is from its first bytes, and refuses by name what cannot be read."""

import re
from typing import Literal

from isac_gym.reading.archives import File
from isac_gym.reading.text_file import open_bytes
from isac_gym.support.encodings import marked_encoding
from isac_gym.support.errors import InputError

SAVE_AS_TABLE = "Save it as CSV, gzipped CSV or Parquet."
_SAMPLE_BYTES = 2**14
_WORKBOOKS = (b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0")
_BINARY = {
    b"BZh9": "bzip2-compressed",
    b"\xfd7zX": "xz-compressed",
    b"\x28\xb5\x2f\xfd": "zstd-compressed",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 file",
    b"SQLite format": "an SQLite database",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"RDX2\n": "R data",
    b"RDX3\n": "R data",
    b"X\n\0\0\0": "R data",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow file",
}
_XML = re.compile(r"<\?xml|<!--|<!DOCTYPE|<[A-Za-z][\w:.-]*(?:\s+[\w:.-]+\s*=|\s*/>|>\s*<.*(?:</|/>))", re.I | re.S)
_JSON = re.compile(r'\{\s*(?:"[^"\n]*"\s*:|\})|\[\s*(?:[\[{\]]|(?:"[^"\n]*"|-?[\d.]+)\s*,)')
_TRACES = {
    "an ns-2 mobility script": re.compile(r"^\s*\$(node_\(\d+\) set [XYZ]_|ns_ at [\d.]+ )", re.M),
    "an ns-2 trace": re.compile(
        r"\A([-+rd] [\d.]+ \d+ \d+ \w+ \d+ [-A-Z]{6}|[srfD] (-t )?[\d.]+ (_\d+_|-Hs)|M [\d.]+ \d+ \()"
    ),
    "an ns-3 trace": re.compile(r"\A(now=\S+ node=\d+ pos=|[-+rdt] [\d.e-]+ (/NodeList/|ns3::))"),
}


def format_of(path: File) -> Literal["Parquet", "workbook", "XML", "text"]:
    """The kind of a file. A zip archive starts as a workbook does, and counts as one here."""
    with open_bytes(path) as (content, raw):
        sample, gzipped = content.read(_SAMPLE_BYTES), content is not raw
    if sample.startswith((b"PAR1", *_WORKBOOKS)):
        if gzipped:
            raise InputError(f"{path} is a gzipped workbook or Parquet file. Decompress it.")
        return "Parquet" if sample.startswith(b"PAR1") else "workbook"
    if kind := next((kind for start, kind in _BINARY.items() if sample.startswith(start)), None):
        raise InputError(f"{path} is {kind}. {SAVE_AS_TABLE}")
    text = sample.decode(marked_encoding(sample) or "latin-1", errors="replace").lstrip("\ufeff \t\r\n")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data. Fetch the data with `git lfs pull`.")
    if _JSON.match(text):
        raise InputError(f"{path} is JSON, not a table. {SAVE_AS_TABLE} From Python, pass a DataFrame instead.")
    if trace := next((name for name, form in _TRACES.items() if form.search(text)), _bonnmotion(path, text)):
        raise InputError(
            f"{path} is {trace}, not a table. Convert it to one with a row for each node and time, and the columns "
            "time, id, x and y."
        )
    return "XML" if _XML.match(text) else "text"


def _bonnmotion(path: File, text: str) -> str | None:
    """The words "a BonnMotion trace" if the text looks like one, and otherwise None.

    BonnMotion writes a line for each node, with its waypoints as t x y or t x y z, and times that rise from 0.
    """
    if not re.match(r"(#3D\s+)?0(\.0+)? ", text):
        return None
    width, lines = 4 if text.startswith("#") else 3, text.removeprefix("#3D").strip().splitlines()
    try:
        times = [list(map(float, line.split()[:-1:width])) for line in lines if len(line.split()) > 1]
    except ValueError:
        return None
    rising = all(own[0] == 0 and own == sorted(set(own)) for own in times)
    return (
        "a BonnMotion trace" if rising and (max(map(len, times), default=0) >= 3 or ".movements" in path.name) else None
    )
