"""Lets autodoc show our docstrings, which are Markdown with Google's sections, such as `Args:`."""

import re
from textwrap import dedent, indent
from typing import Any

from docutils import nodes
from docutils.utils import new_document
from myst_parser.parsers.sphinx_ import MystParser
from pydantic import BaseModel
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n((?: {4}.*\n)+)", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}([\w*, ]+): (.*\n(?: {8}.*\n)*)", re.MULTILINE)
_HEADING = re.compile(r"^#+ (.*)", re.MULTILINE)
_PAGE = re.compile(r"\bdocs/(\w+\.md)")
_ARRAY_TYPE = re.compile(r"~?(numpy\.)?ndarray\[tuple\[[^]]*\], ~?(numpy\.)?dtype\[[^]]*\]\]")


class Markdown(SphinxDirective):
    """Parses its content as Markdown, within the reStructuredText that autodoc writes."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        document = new_document(self.get_source_info()[0], self.state.document.settings)
        MystParser().parse("\n".join(self.content), document)
        return list(document.children)


def _rubric(title: str) -> str:
    return f"\n```{{rubric}} {title}\n```\n"


def _section(found: re.Match[str]) -> str:
    """One of Google's sections, as a heading and a list or a block of code."""

    def item(entry: re.Match[str]) -> str:
        names = ", ".join(f"**`{name}`**" for name in entry[1].split(", "))
        return f"- {names}: {' '.join(entry[2].split())}\n"

    if found[1] == "Example":
        return f"{_rubric(found[1])}```pycon\n{dedent(found[2])}```\n"
    title = "Arguments" if found[1] == "Args" else found[1]
    return f"{_rubric(title)}{_ENTRY.sub(item, found[2])}\n".replace("\n    ", "\n")


def _default_text(default: Any) -> str:
    if isinstance(default, BaseModel):
        return f"{type(default).__name__}()"
    return f"{default:g}" if isinstance(default, float) else repr(default)


def _fields(model: type[BaseModel]) -> str:
    """A table of a group of settings."""
    rows = [["key", "default", "meaning"], ["---"] * 3]
    for name, field in model.model_fields.items():
        rows.append([f"`{name}`", f"`{_default_text(field.default)}`", field.description or ""])
    columns = 3 if any(field.description for field in model.model_fields.values()) else 2
    return "\n".join(f"| {' | '.join(row[:columns])} |" for row in rows)


def _is_settings(thing: Any) -> bool:
    return isinstance(thing, type) and issubclass(thing, BaseModel)


def _as_markdown(app: Sphinx, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    if kind == "data":  # a constant has its type's docstring, so its page describes it
        lines.clear()
    if not lines:
        return
    text = _SECTION.sub(_section, "\n".join(lines) + "\n")
    text = _PAGE.sub(r"[](/\1)", _HEADING.sub(lambda heading: _rubric(heading[1]), text))
    if _is_settings(thing):
        text += f"\n{_fields(thing)}"
    lines[:] = [".. markdown::", "", *indent(text, "   ").splitlines(), ""]


def _shorter_signature(
    app: Sphinx, kind: str, name: str, thing: Any, options: Any, arguments: str | None, result: str | None
) -> tuple[str | None, str | None]:
    if _is_settings(thing):
        return "(**keys)", None
    return arguments and _ARRAY_TYPE.sub("ndarray", arguments), result and _ARRAY_TYPE.sub("ndarray", result)


def _skip_tuple_field(app: Sphinx, kind: str, name: str, thing: Any, skip: bool, options: Any) -> bool | None:
    """A named tuple's field has a docstring that says only its position."""
    return str(getattr(thing, "__doc__", "")).startswith("Alias for field number") or None


def setup(app: Sphinx) -> None:
    app.add_directive("markdown", Markdown)
    app.connect("autodoc-process-docstring", _as_markdown)
    app.connect("autodoc-process-signature", _shorter_signature)
    app.connect("autodoc-skip-member", _skip_tuple_field)
