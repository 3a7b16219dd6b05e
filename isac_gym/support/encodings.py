"""Works out how a text file is encoded. Every reader of users' files goes through here."""

import codecs
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258",
              "cp874", "cp932", "gbk", "cp949", "cp950")  # fmt: skip


def decode_start(sample: bytes, encoding: str) -> str:
    """Decode bytes that may end in the middle of a character."""
    return codecs.getincrementaldecoder(encoding)().decode(sample)


def _attempt(sample: bytes, encoding: str) -> str | None:
    try:
        return decode_start(sample, encoding)
    except UnicodeError:
        return None


def marked_encoding(sample: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or UTF-16 if there are many zero bytes; otherwise None."""
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def detect_encoding(sample: bytes, expected: Iterable[str] = (), certainly_not_utf8: bool = False) -> str:
    """A file's encoding: that of its byte-order mark, else UTF-8, else a Windows code page.

    Code pages are hard to tell apart. So charset_normalizer chooses only among those in which the sample contains the
    largest number of the `expected` words.
    """
    if marked := marked_encoding(sample):
        return marked
    cut_short = len(sample) > 4096  # a sample may end within a character; a whole file may not
    if not certainly_not_utf8 and _attempt(sample if cut_short else sample + b"\n", "utf-8") is not None:
        return "utf-8"
    words = [word.casefold() for word in expected if not word.isascii()]
    readings = {page: text.casefold() for page in CODE_PAGES if (text := _attempt(sample, page)) is not None}
    found = {page: sum(word in text for word in words) for page, text in readings.items()}
    pages = [page for page, count in found.items() if count == max(found.values())]
    return _likeliest(sample, pages) if pages else "latin-1"


def _likeliest(sample: bytes, pages: list[str]) -> str:
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())[:16384]
    matches = from_bytes(lines, cp_isolation=pages)
    best = matches.best()
    # A few accented letters tell the Latin code pages apart poorly, so the commonest stands unless it is garbled.
    if best is None or any("cp1252" in m.could_be_from_charset and m.chaos <= best.chaos + 0.05 for m in matches):
        return pages[0]
    return best.encoding
