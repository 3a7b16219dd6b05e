"""Fits a table into a terminal's width without breaking a figure or losing a name."""

from itertools import takewhile

from isac_gym.reports.tables import Table

_GAP = 2  # between columns
_LONGEST_UNFOLDED = 24  # longer text may be folded
_SHORTER = {"satisfaction": "satisf.", "consumption": "consump.", "subcarriers": "subcarr.", "delivered": "deliv."}

Part = dict[int, tuple[str, int | None]]
"""Columns to print side by side: each one's heading and width, by its index. None leaves the width to the printer."""


def parts_to_print(table: Table, room: int) -> list[Part]:
    """The table in as few parts as fit into `room` characters.

    Headings are first wrapped, and then shortened. If the table is still too wide, it continues in further parts, each
    of which repeats the columns that name a row.
    """
    columns = range(len(table.headers))
    cells = [max((len(row[column].text) for row in table.rows), default=1) for column in columns]
    if sum(max(cells[column], len(table.headers[column])) + _GAP for column in columns) - _GAP <= room:
        return [{column: (table.headers[column], None) for column in columns}]

    def width(column: int, header: str) -> int:
        text = min(cells[column], _LONGEST_UNFOLDED) if column in table.text_columns else cells[column]
        return max([text, *map(len, header.split())])

    def fits(part: Part) -> bool:
        return sum(width(column, header) + _GAP for column, (header, _) in part.items()) - _GAP <= room

    def headed(headers: list[str]) -> Part:
        return {c: (h, None if c in table.text_columns else width(c, h)) for c, h in enumerate(headers)}

    for headers in (list(table.headers), [_SHORTER.get(header, header) for header in table.headers]):
        if fits(whole := headed(headers)):
            return [whole]
    naming_columns = table.headers.index("policy") + 1 if "policy" in table.headers else 2
    naming = {
        c: whole[c] for c in takewhile(lambda c: c == 0 or (c < naming_columns and c in table.text_columns), columns)
    }
    parts = [dict(naming)]
    for column in columns[len(naming) :]:
        if len(parts[-1]) > len(naming) and not fits(parts[-1] | {column: whole[column]}):
            parts.append(dict(naming))
        parts[-1][column] = whole[column]
    return parts
