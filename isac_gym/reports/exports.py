"""Tables as Markdown, LaTeX and CSV. Users' text is escaped, so that it is never read as markup or a formula."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from isac_gym.reports.tables import Table
from isac_gym.support.text import printable, value_text

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's \\, a bracket or a star would be read as its argument
    "]": "{]}",
    "*": "{*}",
    "÷": r"$\div$",
    "–": "--",
}


def _markdown_text(text: str) -> str:
    if re.fullmatch(r"[-\d.]+ \[[-\d., ]+\]|[\w ,÷%]+ \[95%\]", text):
        return text
    escaped = re.sub(r"([\\`*_\[\]|~$#!@])|(?<=:)(/)|(?<=www)(\.)", r"\\\g<0>", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(tables: Sequence[Table]) -> str:
    blocks = []
    for table in tables:
        rule = ["---" if column in table.text_columns else "---:" for column in range(len(table.headers))]
        lines = [
            map(_markdown_text, table.headers),
            rule,
            *([_markdown_text(c.text) for c in row] for row in table.rows),
        ]
        blocks += [f"### {_markdown_text(table.title)}", "\n".join(f"| {' | '.join(line)} |" for line in lines)]
        blocks += [f"Note: {_markdown_text(note)}" for note in table.notes]
    return "\n\n".join(blocks) + "\n"


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))


def latex(tables: Sequence[Table]) -> str:
    blocks = [r"% Needs \usepackage{booktabs}."]
    for table in tables:
        alignment = "".join("l" if column in table.text_columns else "r" for column in range(len(table.headers)))
        lines = [
            r"\begin{table*}[!htbp]\centering\footnotesize",
            rf"\caption{{{_latex_text(' '.join([table.title + '.', *table.notes]))}}}",
            rf"\begin{{tabular}}{{{alignment}}}\toprule",
            " & ".join(map(_latex_text, table.headers)) + r" \\ \midrule",
            *(" & ".join(_latex_text(cell.text) for cell in row) + r" \\" for row in table.rows),
            r"\bottomrule\end{tabular}",
            r"\end{table*}",
        ]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"


def csv_value(value: Any) -> Any:
    """A value as a CSV cell. Lists and dicts become text, and text that looks like a formula gets a leading quote."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = "; ".join(value)
    elif isinstance(value, list | dict):
        value = value_text(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text  # or a spreadsheet would run it


def csv_text(rows: Sequence[dict[str, Any]]) -> str:
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: csv_value(value) for key, value in row.items()} for row in rows)
    return stream.getvalue()
