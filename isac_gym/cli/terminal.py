"""Results go to standard output; progress, notices and errors to standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table as RichTable
from rich.text import Text

from isac_gym.reports.tables import MISSING, Cell, Table
from isac_gym.reports.widths import parts_to_print
from isac_gym.support.text import printable


def say(message: str) -> None:
    print(printable(message, keep="\n"), file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def print_table(table: Table) -> None:
    with suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 1000  # a file or a pipe has no edge to wrap at
    console.print(Text(printable(table.title), style="bold"))
    for place, part in enumerate(parts_to_print(table, console.width)):
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for column, (header, width) in part.items():
            justify: JustifyMethod = "left" if column in table.text_columns else "right"
            grid.add_column(Text(printable(header)), justify=justify, width=width, overflow="fold")
        for row in table.rows:
            grid.add_row(*(Text(printable(row[column].text)) for column in part))
        console.print(*[""] * (place > 0), grid, sep="\n")
    console.print(*(Text(printable(note)) for note in table.notes), "", sep="\n")


def print_facts(title: str, facts: Mapping[str, Any]) -> None:
    """A table of names and values."""
    rows = [(Cell(name), Cell(format_value(value))) for name, value in facts.items()]
    print_table(Table(title, ("name", "value"), rows, text_columns=(0, 1)))


def format_value(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {format_value(item)}" for key, item in value.items()) or MISSING
    if isinstance(value, list | tuple):
        return ", ".join(map(format_value, value)) or MISSING
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:.5g}"
    return MISSING if value is None else str(value)


@contextmanager
def working(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a callback that draws a progress bar. Meanwhile whatever users' code prints goes to standard error."""
    columns = (description, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)
    with bar, _output_diverted():
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _output_diverted() -> Iterator[None]:
    """Send standard output to standard error, by file descriptor too, to catch compiled libraries and workers."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
