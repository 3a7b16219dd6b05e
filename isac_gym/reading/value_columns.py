"""Tables with many columns of values: a column for each series, or one for each time."""

import re
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
import pandas as pd

from isac_gym.reading import dates, numbers
from isac_gym.reading.columns import MOST_OTHERS, ColumnRequest, is_value_role
from isac_gym.reading.fields import looks_like_time
from isac_gym.reading.table import Table, is_numeric
from isac_gym.support.arrays import Bools, Floats
from isac_gym.support.errors import InputError
from isac_gym.support.text import label, some_of

_NAMELESS = re.compile(r"|unnamed: \d+|__index_level_\d+__")
_NO_LOAD = re.compile(r"index|id|row|step|year|month|week|day|weekday|hour|hr|minute|time|timestamp|epoch|lat|lon")
_SAMPLE_ROWS = 1000


def settle_value_columns(table: Table) -> None:
    """Decide which of the columns that the request left open hold values, and update the table in place.

    Of the rest, columns of text are kept as labels if the request asks for other columns. The others are dropped.
    """
    request = table.request
    roles = [role for role in table.chunks if is_value_role(role)]
    kept = _time_columns(table, roles) if request.rest == "times" else _series_columns(table, roles)
    rest = [role for role in roles if role not in kept]
    texts = (role for role in rest if request.others and _holds_text(table, role))
    renamed = {role: f"other {role.partition(' ')[2]}" for role in islice(texts, MOST_OTHERS)}
    gone = set(rest) - set(renamed)
    table.chunks = {renamed.get(role, role): own for role, own in table.chunks.items() if role not in gone}
    table.titles = {renamed.get(role, role): own for role, own in table.titles.items() if role not in gone}
    table.request = request._replace(columns={**request.columns, **kept}, numbers=tuple(kept))


def _holds_text(table: Table, role: str) -> bool:
    """Whether a column is text, which means that hardly any of its values are numbers.

    A number with a unit counts as a number, so that it is refused later and not silently left out.
    """
    chunks = table.chunks[role]
    if all(map(is_numeric, chunks)):
        return False
    column = pd.concat(chunks).dropna()
    if column.dtype.kind in "bmM":
        return True
    texts = numbers.tidy(column.iloc[:: len(column) // _SAMPLE_ROWS + 1].astype(str))
    texts = texts[~(texts.isin(numbers.MISSING).to_numpy() | table.marks_missing(texts))]
    texts = texts[texts != table.header(role)]
    wrong = numbers.parse_numbers(texts, ".")[1] & numbers.parse_numbers(texts, ",")[1]
    wrong &= ~texts.astype(object).str.fullmatch(numbers.WITH_UNIT).to_numpy(dtype=bool)
    return bool(wrong.sum() > 0.9 * len(texts))


def _series_columns(table: Table, roles: list[str]) -> dict[str, str]:
    """The columns that each hold a series, as a mapping from role to name.

    Columns of text are left out. So is a column without a name among named ones, which is taken for row numbers.
    """
    section, names = table.request.section, {role: table.header(role) for role in roles}
    nameless = {role for role in roles if _NAMELESS.fullmatch(label(names[role]))}
    if len(nameless) == len(roles):  # there is no header, and a delimiter may end each row
        nameless = set(takewhile(lambda role: _is_blank(table, role), reversed(roles)))
    texts = [role for role in roles if role not in nameless and _holds_text(table, role)]
    if texts:
        table.note(f"left out the column(s) {some_of(names[role] for role in texts)}, of text and not numbers.")
    if filled := [table.titles[role] for role in sorted(nameless) if not _is_blank(table, role)]:
        table.note(f"left out {', '.join(filled[:4])}, without a name in the header. {section}.value can list it.")
    out = nameless.union(texts)
    if not (kept := {role: names[role] or role.partition(" ")[2] for role in roles if role not in out}):
        raise table.refusal(f'there is no column of numbers for {section}.value = "*". Check {section}.time.')
    excluded = set(map(label, getattr(table.settings, "exclude", ())))
    if odd := [name for name in kept.values() if _NO_LOAD.fullmatch(label(name)) and label(name) not in excluded]:
        table.note(f"took the column(s) {some_of(odd)} for load. If they are not, list them in {section}.exclude.")
    return kept


def _is_blank(table: Table, role: str) -> bool:
    return all(numbers.tidy(chunk.dropna()).isin(numbers.MISSING).all() for chunk in table.chunks[role])


def _time_columns(table: Table, roles: list[str]) -> dict[str, str]:
    """The columns whose header is a time, each with that header. Those before and after them are left out."""
    section, names = table.request.section, [table.header(role) for role in roles]
    texts = numbers.tidy(pd.Series(names, dtype=object))
    if form := table.settings.time_format:
        try:
            timed = pd.to_datetime(texts, format=form, errors="coerce", utc=True).notna().to_numpy()
        except (ValueError, re.error) as error:
            raise table.refusal(f"the header cannot be read ({error}). Check {section}.time_format.") from None
    else:
        timed = np.array([looks_like_time(text) for text in texts], dtype=bool)
    if not len(places := np.flatnonzero(timed)):
        raise table.refusal(
            f"the header has no times, but {some_of(names) or 'nothing else'}. Set {section}.time_format, or check "
            f"{section}.times_in_header."
        )
    for place in places[0] + np.flatnonzero(~timed[places[0] : places[-1]]):
        if not names[place] and not _is_blank(table, roles[place]):
            raise table.refusal(f"column {table.titles[roles[place]]} has values, but no time in the header. Add it.")
    if others := [name for name, is_time in zip(names, timed, strict=True) if name and not is_time]:
        table.note(f"left out the column(s) {some_of(others)}, whose header is not a time.")
    return {roles[place]: names[place] for place in places}


def header_table(table: Table) -> Table:
    """The times in a table's header, as a table of one column. Its notices go to the original table."""
    names = pd.Series([table.header(role) for role in table.request.numbers], dtype="string[pyarrow]")
    request = ColumnRequest({"time": 0}, (), ("time",), table.request.section)
    places = [role.partition(" ")[2] for role in table.request.numbers]
    return Table(
        table.name, request, table.settings, {"time": [names]}, {"time": "of times"},
        lambda row: f"field {places[row]} (from 0) of the header", table.mark, notices=table.notices,
    )  # fmt: skip


def are_dates(texts: pd.Series) -> bool:
    """Whether most of some tidy labels are dates with a full year."""
    if 2 * (dated := texts.str.contains(r"(?:19|20)\d\d")).sum() <= len(texts):
        return False
    seconds = [dates.parse_dates(texts[dated], order, alone=True).seconds for order in ("dmy", "mdy")]
    return bool(2 * np.isfinite(seconds).any(axis=0).sum() > len(texts))


def read_values(table: Table, used: Bools) -> Floats:
    """The used rows of each column of values, as (columns, rows). Negative ones are refused."""
    roles = table.request.numbers
    values = np.empty((len(roles), np.count_nonzero(used)))
    left = dict(enumerate(roles))
    texts = [place for place, role in left.items() if not all(map(is_numeric, table.chunks[role]))]
    if len(texts) > 1:  # parsed as one column, they take far less time and are likelier to show their decimal mark
        chunks = [chunk for place in texts for chunk in table.chunks[roles[place]]]
        if not any(map(is_numeric, chunks)):
            joined = pd.concat([chunk.astype("string[pyarrow]") for chunk in chunks], ignore_index=True)
            one = replace(table, chunks={roles[0]: [joined]}, locate=lambda row: table.locate(row % len(table)))
            one.title_at = lambda row: table.titles[roles[texts[row // len(table)]]]
            try:
                values[texts] = one.numbers(roles[0], np.tile(used, len(texts))).reshape(len(texts), -1)[:, used]
                left = {place: roles[place] for place in left.keys() - texts}
            # Fall back on parsing each column alone, since they may have different decimal marks. That cannot settle an
            # ambiguous number, so such an error is raised.
            except InputError as error:
                if isinstance(error.__context__, numbers.AmbiguousNumberError):
                    raise
    for place, role in left.items():
        values[place] = table.numbers(role, used)[used]
    if (negative := values < 0).any():
        row = int(negative.any(axis=0).argmax())
        section = table.request.section
        place = int(negative[:, row].argmax())
        if abs(np.nanmean(values[place])) < 0.3 and 0.7 < np.nanstd(values[place]) < 1.3:
            raise table.refusal(
                f"column {table.titles[roles[place]]} seems to hold z-scores, with a mean near 0 and a standard "
                "deviation near 1. They have lost the load's size. Export the values before they were standardised."
            )
        problem = f"is negative, which a load cannot be. List it in {section}.missing if it marks a gap."
        problem += f" If the column is no load, list the others in {section}.value." * (table.request.rest == "series")
        raise table.error(roles[place], int(np.flatnonzero(used)[row]), problem)
    return values
