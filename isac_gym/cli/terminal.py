"""Prints for the commands. Results go to standard output; progress, notices and errors go to standard error."""

import json
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.progress import BarColumn, MofNCompleteColumn, Progress, Task, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table as RichTable
from rich.text import Text

from isac_gym.reports.tables import MISSING, Cell, Table
from isac_gym.reports.widths import parts_to_print
from isac_gym.support.text import printable

_FIRST_LINE_S, _LINE_EVERY_S = 10.0, 30.0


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
    """Yield a callback that shows progress: as a bar in a terminal, and elsewhere as a line now and then.

    Meanwhile whatever users' code prints goes to standard error.
    """
    columns = (description, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)
    task = bar.add_task(description, total=None)
    with bar, _output_diverted(), nullcontext() if console.is_terminal else _progress_lines(bar.tasks[0]):
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _progress_lines(task: Task) -> Iterator[None]:
    """Print the task's state from a thread, so that a log also grows during a long step that reports nothing."""
    started, finished = time.monotonic(), threading.Event()

    def print_lines() -> None:
        wait_s = _FIRST_LINE_S
        while not finished.wait(wait_s):
            state = "under way" if task.total is None else f"{task.completed:,.0f} of {task.total:,.0f}"
            with suppress(OSError, ValueError):  # standard error has been closed
                say(f"progress: {task.description}, {state} after {time.monotonic() - started:.0f} s")
            wait_s = _LINE_EVERY_S

    thread = threading.Thread(target=print_lines, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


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
