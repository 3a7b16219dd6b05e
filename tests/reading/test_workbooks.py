import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

from isac_gym import InputError
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.settings import DemandSettings

TIMES = [datetime(2024, 3, 1) + timedelta(hours=hour) for hour in range(48)]
VALUES = [1.125 + hour for hour in range(48)]
HEADER, ROWS = ["Time", "Value"], [list(row) for row in zip(TIMES, VALUES, strict=True)]
NOTES = [["About this export"], ["Time", "is local"]]


@pytest.fixture
def read(tmp_path):
    def history(sheets, merged=(), **settings):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name == "Hidden" else "visible"
            for row in rows:
                sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
        book.save(tmp_path / "load.dat")
        return read_load_table(DemandSettings(file=tmp_path / "load.dat", **settings))

    return history


TITLED = [[], [None, "Traffic, March"], [], *([None, *row] for row in [HEADER, *ROWS, [], ["Total", sum(VALUES)]])]
APART = [["day", "clock", "value"], *([t.date(), t.time(), v] for t, v in ROWS)]
SAME = {
    "plain": ({"Data": [HEADER, *ROWS]}, {}),
    "titles, a margin and a total": ({"Data": TITLED}, {}),
    "by index, from column A": ({"Data": TITLED}, {"time": 1, "value": 2}),
    "among other sheets": ({"Notes": NOTES, "Blank": [], "Data": TITLED, "Hidden": [HEADER, *ROWS[:5]]}, {}),
    "a named sheet": ({"A": [HEADER, *ROWS[:5]], "B": [HEADER, *ROWS]}, {"sheet": "b"}),
    "a sheet for each day": ({"A": [HEADER, *ROWS[:24]], "B": [HEADER, *ROWS[24:]]}, {"sheet": [0, "B"]}),
    "date and clock apart": ({"Data": APART}, {"time": ["day", "clock"]}),
    "merged dates": ({"Data": APART}, {"time": ["day", "clock"], "merged": ["A2:A25", "A26:A49"]}),
    "durations": ({"Data": [HEADER, *([t - TIMES[0], v] for t, v in ROWS)]}, {}),
    "numbers as text": ({"Data": [HEADER, *ROWS[:9], [TIMES[9], "10,125"], *ROWS[10:]]}, {"decimal": ","}),
    "markers": ({"Data": [HEADER, *ROWS[:9], [TIMES[9], "NIL"], [TIMES[10], "#N/A"], *ROWS[11:]]}, {"missing": "nil"}),
    "numbered cells": (
        {"Data": [[*HEADER, "cell"], *([t, v * cell, cell] for t, v in ROWS for cell in (1, 2))]},
        {"where": {"cell": 1}},
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_same_values(read, name):
    sheets, settings = SAME[name]
    assert read(sheets, **settings).interpolated(0) == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("sheets", "settings", "message"),
    [
        ({"A": [HEADER, *ROWS], "B": TITLED}, {}, "'A', 'B' all have the columns. Set demand.sheet"),
        ({"Data": TITLED}, {"sheet": "Dta"}, "no sheet 'Dta'. Did you mean 'Data'"),
        ({"Notes": NOTES, "Data": TITLED}, {"value": "valeu"}, "sheet 'Data', row 4: .*Did you mean 'Value'"),
        ({"Data": [HEADER, *ROWS[:3], [TIMES[3], "lots"]]}, {}, "sheet 'Data', row 5, column 'Value': 'lots'"),
        ({"Data": [HEADER]}, {}, "has no rows"),
    ],
)
def test_errors(read, sheets, settings, message):
    with pytest.raises(InputError, match=message):
        read(sheets, **settings)


def test_an_opendocument_workbook(tmp_path):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    title = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    date = '<table:table-cell office:value-type="date" office:date-value="{}"/>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = [row(*map(title.format, HEADER)), *(row(date.format(t.isoformat()), number.format(v)) for t, v in ROWS)]
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    namespaces = " ".join(f'xmlns:{name}="{urn}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(tmp_path / "load.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", f'<manifest:manifest xmlns:manifest="{urn}:manifest:1.0"/>')
        book.writestr(
            "content.xml",
            f"<office:document-content {namespaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert read_load_table(DemandSettings(file=tmp_path / "load.ods")).interpolated(0) == pytest.approx(VALUES)
