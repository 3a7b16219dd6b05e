"""Makes links that work on a code host work on the site too.

The README is the front page. Any other file or folder outside docs/ that a page links to gets a page of its own, which
is written into docs/files. A link to something that does not exist is left as it is, for MyST to report.
"""

import os
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
ROOT, FILES = DOCS.parent, DOCS / "files"
README = ROOT / "README.md"
_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
_LANGUAGES = {".py": "python", ".toml": "toml", ".json": "json", ".cff": "yaml", ".md": "markdown"}


def _targets(text: str, folder: Path) -> dict[str, Path]:
    """The relative links in a Markdown text that lead to something in the repository."""
    found = {link: (folder / link).resolve() for link in _LINK.findall(text)}
    return {link: path for link, path in found.items() if path.exists() and path.is_relative_to(ROOT)}


def _place_on_site(path: Path) -> Path:
    """The file in docs/ that shows a file or folder of the repository."""
    if path == README or (path.is_dir() and path in (ROOT, DOCS)):
        return DOCS / "index.md"
    if path.is_file() and (path.is_relative_to(DOCS) or b"\0" in path.read_bytes()):
        return path  # a page, a picture, or something to download
    return FILES / f"{path.relative_to(ROOT)}.md"


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def _write_page(path: Path) -> None:
    """Write the page that shows a file's text, or that lists a folder."""
    page = _place_on_site(path)
    if not page.is_relative_to(FILES) or page.exists():
        return
    if path.is_dir():
        entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith((".", "__pycache__")))
        for entry in entries:
            _write_page(entry)
        body = "\n".join(f"- [`{entry.name}`]({_relative(_place_on_site(entry), page.parent)})" for entry in entries)
    else:
        language = _LANGUAGES.get(path.suffix, "text")
        body = f"```{{literalinclude}} {_relative(path, page.parent)}\n:language: {language}\n```"
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(f"---\norphan: true\nnosearch: true\n---\n# `{_relative(path, ROOT)}`\n\n{body}\n", "utf-8")


def _write_pages(app: Sphinx) -> None:
    shutil.rmtree(FILES, ignore_errors=True)
    for page in [README, *DOCS.glob("*.md"), *DOCS.glob("*.ipynb")]:
        for path in _targets(page.read_text("utf-8"), page.parent).values():
            _write_page(path)


def _relinked(text: str, folder: Path) -> str:
    """A text from `folder`, with its links as a page in docs/ needs them."""
    links = {link: _relative(_place_on_site(path), DOCS) for link, path in _targets(text, folder).items()}
    return _LINK.sub(lambda link: links.get(link[0], link[0]), text)


def _relink_page(app: Sphinx, name: str, source: list[str]) -> None:
    if "/" not in name:
        source[0] = _relinked(source[0], DOCS)


def _relink_included(app: Sphinx, path: Path, parent: str, source: list[str]) -> None:
    source[0] = _relinked(source[0], (DOCS / path).resolve().parent)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _relink_page)
    app.connect("include-read", _relink_included)
