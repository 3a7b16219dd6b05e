"""Reads the sheets of Excel and OpenDocument workbooks, through calamine."""

import io
from collections.abc import Sequence
from datetime import time, timedelta
from typing import Any

import pandas as pd
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    MergedCellsNotSupported,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from isac_gym.reading.archives import File
from isac_gym.reading.columns import ColumnRequest, check_size, titles_of
from isac_gym.reading.formats import SAVE_AS_TABLE
from isac_gym.reading.layout import SAMPLE_ROWS, EmptyTableError, Layout, detect_layout
from isac_gym.reading.settings import ColumnName, TableSettings
from isac_gym.reading.table import Table
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.limits import check_rows
from isac_gym.support.text import label


def read_workbook(path: File, request: ColumnRequest, settings: TableSettings) -> list[Table]:
    """The sheets that `settings.sheet` names, or else the only visible one that has the wanted columns."""
    try:
        with io.BytesIO(path.read_bytes()) as stream:
            book = CalamineWorkbook.from_filelike(stream)
        if settings.sheet:
            names = dict.fromkeys(_named(wanted, book.sheet_names, path, request) for wanted in settings.sheet)
            return [_read_sheet(_sheet(book, name), path, request, settings) for name in names]
        return [_only_sheet(book, path, request, settings)]
    except CalamineError as error:
        raise InputError(
            f"{path} is a zip archive or workbook that is damaged, locked or nested ({error}). {SAVE_AS_TABLE}"
        ) from None


def _sheet(book: CalamineWorkbook, name: str) -> CalamineSheet:
    """The sheet of this name, with its merged cells if calamine can read those. It cannot in OpenDocument."""
    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:
        return book.get_sheet_by_name(name, load_merged_cells=False)


def _named(wanted: ColumnName, names: Sequence[str], path: File, request: ColumnRequest) -> str:
    found = [name for name in names if label(name) == label(wanted)]
    if not (found := list(names[wanted : wanted + 1]) if isinstance(wanted, int) else found):
        raise InputError(f"{path} has no sheet {wanted!r}. {suggest(str(wanted), names)} Set {request.section}.sheet.")
    return found[0]


def _only_sheet(book: CalamineWorkbook, path: File, request: ColumnRequest, settings: TableSettings) -> Table:
    shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
    names = [about.name for about in book.sheets_metadata if (about.typ, about.visible) == shown]
    tables: dict[str, Table] = {}
    failures: list[tuple[int, InputError]] = []
    for name in names:
        sheet = _sheet(book, name)
        try:
            tables[sheet.name] = _read_sheet(sheet, path, request, settings)
        except EmptyTableError:
            continue
        except InputError as error:
            failures.append((sheet.height, error))
    if len(tables) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, tables))} all have the columns. Set {request.section}.sheet "
            "to one name, or to a list."
        )
    if not tables and not failures:
        raise EmptyTableError(f"{path} has no rows")
    if not tables:
        others = f" No other sheet fits either: {', '.join(map(repr, names))}." * (len(failures) > 1)
        error_of_largest = max(failures, key=lambda failure: failure[0])[1]
        raise type(error_of_largest)(f"{error_of_largest}{others}")
    ((name, table),) = tables.items()
    if rest := [other for other in book.sheet_names if other != name]:
        table.note(f"read this sheet, and not {', '.join(map(repr, rest))}. {request.section}.sheet overrides that.")
    return table


def _read_sheet(sheet: CalamineSheet, path: File, request: ColumnRequest, settings: TableSettings) -> Table:
    """One sheet as a table. Rows and columns count from A1, as the user sees them."""
    name = f"{path}, sheet {sheet.name!r}"
    check_rows(name, sheet.height)
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False) if sheet.height else []
    lines = ["\t".join(map(_field, row)) for row in rows[:SAMPLE_ROWS]]
    layout = detect_layout(lines, request, settings, name, delimiters=("\t",), line_word="row")
    if len(rows) <= layout.first_row:
        raise EmptyTableError(f"{name}: the header has no rows under it")
    check_size(name, len(rows), layout.places)
    _unmerge(sheet, rows, layout, request)
    chunks = {
        role: [_column([row[place] for row in rows[layout.first_row :]], settings.decimal or ".")]
        for role, place in layout.places.items()
    }
    titles, first = titles_of(layout.places, layout.header), layout.first_row + 1
    table = Table(name, request, settings, chunks, titles, lambda row: f"row {first + row}", layout=layout)
    table.about = {"format": "workbook", "header": layout.header is not None}
    table.notices += layout.notices(name)
    return table


def _unmerge(sheet: CalamineSheet, rows: list[list[Any]], layout: Layout, request: ColumnRequest) -> None:
    """Copy a label or a date that is merged down several rows into each. A measurement is not copied."""
    places = {place for role, place in layout.places.items() if not request.is_number(role)}
    try:
        merged = sheet.merged_cell_ranges
    except MergedCellsNotSupported:
        return
    for (top, left), (bottom, _) in merged:
        if left in places and top >= layout.first_row:
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]


def _text(cell: Any, mark: str = ".") -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", mark)
    return str(cell)


def _field(cell: Any) -> str:
    return '"' + " ".join(_text(cell).split()).replace('"', '""') + '"' if cell != "" else ""


def _column(cells: list[Any], mark: str) -> pd.Series:
    """Cells as numbers or durations if all are; otherwise as text, which is then read as a text file's would be."""
    sorts = {type(cell) for cell in cells if cell != ""}
    if sorts <= {int, float}:
        return pd.Series([None if cell == "" else cell for cell in cells], dtype=float)
    if timedelta in sorts and sorts <= {time, timedelta}:
        return pd.Series(pd.to_timedelta([str(cell) for cell in cells]))
    return pd.Series([_text(cell, mark) for cell in cells], dtype="string[pyarrow]")
