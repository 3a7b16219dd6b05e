"""Selects the rows of a table that are data, leaving out empty rows, repeated headers, totals and filtered rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np
import pandas as pd

from isac_gym.reading import numbers
from isac_gym.reading.columns import filter_role
from isac_gym.reading.labels import matching, read_labels
from isac_gym.reading.settings import plain_label
from isac_gym.reading.table import Table, is_numeric
from isac_gym.support.arrays import Bools
from isac_gym.support.errors import InputError
from isac_gym.support.text import label

TOTAL = re.compile(
    r"(?:(?:grand|sub|overall) ?)?(?:total[esi]?|totaal|sum(?:s|men?|ma|mary)?|gesamt\w*|итого|всего|合计|总计|合計)"
    r"(?!\w).*"
)
_STATISTICS = (
    r"(?:all|overall|(?:sub)?total|sum|average|avg|mean|median|min(?:imum|ima)?|max(?:imum|ima)?|peak|count|percentile"
    r"|st(?:andar)?d\.? ?dev(?:iation)?|durchschnitt(?:swert)?e?|mittelwerte?|moyenne|somme|promedio|suma)s?"
)
_STATISTIC_FOR_TIME = re.compile(rf"\W*(?:(?:[^\W\d]+|\d+th)\W+){{0,2}}{_STATISTICS}(?!\w).*")  # "Daily means of 72"
_STATISTIC_FOR_LABEL = re.compile(rf"{_STATISTICS}\W*(?:\(.*\)\W*)?")  # and not a name such as "Peak Road"
_NUMBER = re.compile(r"[-+\d., ]+")
_CLOSING_ROWS, _VALUES_SHOWN, _COLUMNS_LOOKED_AT = 8, 12, 8


def select_rows(tables: Sequence[Table]) -> list[Bools]:
    """For each table, a mask of the rows to read. A notice reports the rows that are left out."""
    selected = []
    for table in tables:
        blank = _rows_to_pass_over(table)
        table.notice(blank, "passed over {} with nothing in them")
        table.notice(headers := _repeated_headers(table) & ~blank, "passed over a repeated header in {}")
        chosen = ~(blank | headers)
        table.notice(totals := _closing_totals(table, chosen), "left out {} of closing totals")
        selected.append(chosen & ~totals)
    _filter(tables, selected)
    return selected


def _rows_to_pass_over(table: Table) -> Bools:
    """A mask of the rows that are left out for being empty.

    In a table without times, a row of blank values still counts as a step. It is left out only if it is an empty line,
    or if only blank rows follow it.
    """
    request = table.request
    blank = blank_rows(table, list(request.columns))
    if not (request.counts_rows and blank.any() and all(map(request.is_number, request.columns))):
        return blank
    found = np.logical_and.accumulate(blank_rows(table, list(table.chunks))[::-1])[::-1]
    found[table.empty_lines()] = True
    return found & blank


def blank_rows(table: Table, roles: Sequence[str]) -> Bools:
    """The rows with nothing in any of these columns."""
    blank = np.ones(len(table), dtype=bool)
    for role in sorted(roles, key=lambda role: not table.request.is_number(role)):
        if not blank.any():
            break
        for chunk, part in zip(table.chunks[role], table.split(role, blank), strict=True):
            if part.all() and is_numeric(chunk):
                part[:] = chunk.isna().to_numpy()
            elif part.any():
                empty = chunk[part].isna() if is_numeric(chunk) else numbers.tidy(chunk[part]) == ""
                part[part] = empty.to_numpy(dtype=bool)
    return blank


def _words(line: str) -> set[str]:
    return {word for field in re.split(r"[,;|\t]", line) if (word := label(field).strip("\"'#% "))}


def _repeated_headers(table: Table) -> Bools:
    """The rows that repeat the header where exports were joined, perhaps with titles or another delimiter."""
    request, found, suspect = table.request, np.zeros(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    if not (names := set().union(*map(_words, table.heading()))):
        return found
    first, roles = request.numbers[0], (*request.times, *request.numbers[:_COLUMNS_LOOKED_AT])
    # A numeric header looks like data in a column of values, but not of times or labels.
    if _NUMBER.fullmatch(table.header(first)):
        names = {name for name in names if not _NUMBER.fullmatch(name)}
        first = next(iter(request.columns))
        roles = (first,)
    for chunk, part in zip(table.chunks[first], table.split(first, suspect), strict=True):
        wordy = chunk.isna() if is_numeric(chunk) else ~numbers.tidy(chunk).str.fullmatch(_NUMBER.pattern)
        part[:] = wordy.to_numpy(dtype=bool)
    if not suspect.any():
        return found
    for role in roles:
        parts = zip(table.chunks[role], table.split(role, suspect), table.split(role, found), strict=True)
        for chunk, part, hit in parts:
            if not is_numeric(chunk) and chunk.dtype.kind not in "mM":
                codes, texts = pd.factorize(numbers.tidy(chunk[part]))
                headings = [text not in numbers.MISSING and set() < _words(text) <= names for text in texts]
                hit[part] |= np.array(headings, dtype=bool)[codes]
    _check_order(table, found)
    return found


def _check_order(table: Table, headers: Bools) -> None:
    layout = table.layout
    if layout is None or not layout.header or layout.row_names:
        return
    names = list(map(plain_label, layout.header))
    known = set(names) - {""}
    for row in np.flatnonzero(headers)[:1000].tolist():
        for role in table.request.columns:
            if (name := plain_label(table.value(role, row))) in known and name != names[layout.places[role]]:
                raise table.error(role, row, "repeats the header in another order. Save each part as its own file.")


def _closing_totals(table: Table, chosen: Bools) -> Bools:
    """A mask of the summary rows at the end of a table.

    A summary row has a word such as Total in place of its time, or as a label that no other row has. A word such as
    Average counts too, in place of a time, or as the label of a row whose times are in the header.
    """
    totals, start = np.zeros(len(table), dtype=bool), max(len(table) - 1000, 0)
    for row in (start + np.flatnonzero(chosen[start:]))[::-1][:_CLOSING_ROWS].tolist():
        for role in filterfalse(table.request.is_number, table.chunks):
            word = label(table.value(role, row))
            if role in table.request.times:
                totals[row] |= bool(TOTAL.fullmatch(word) or _STATISTIC_FOR_TIME.fullmatch(word))
            elif TOTAL.fullmatch(word) or _labels_a_statistic(table, role, row):
                codes, texts = table.spellings(role)
                totals[row] |= np.count_nonzero((texts == texts[codes[row]]).to_numpy(dtype=bool)[codes]) == 1
        if not totals[row]:
            break
    return totals


def _labels_a_statistic(table: Table, role: str, row: int) -> bool:
    """Whether a row's label names a statistic, such as Average, in a table with a column for each time.

    It does not count if the first row's label is a statistic too, or if `where` asks for that label.
    """
    request = table.request
    if request.rest != "times" or request.times or role not in request.columns:
        return False
    own, first = (label(table.value(role, each)) for each in (row, 0))
    asked_for = own in map(label, table.settings.words)
    return bool(_STATISTIC_FOR_LABEL.fullmatch(own) and not (_STATISTIC_FOR_LABEL.fullmatch(first) or asked_for))


def _filter(tables: Sequence[Table], selected: Sequence[Bools]) -> None:
    """Narrow the masks in `selected`, in place, to the rows that `where` keeps.

    A value of `where` may be absent from some files. It is reported if it is absent from all.
    """
    first, kept = tables[0], [chosen.copy() for chosen in selected]
    problems = []
    for key, values in dict.fromkeys(pair for table in tables for pair in table.settings.where):
        sharing = [number for number, table in enumerate(tables) if (key, values) in table.settings.where]
        own, role = [tables[number] for number in sharing], filter_role(key)
        labels = read_labels(own, [role] * len(own))
        counts = [
            np.bincount(found.codes[selected[number]], minlength=len(found.plain))
            for number, found in zip(sharing, labels, strict=True)
        ]
        matches = [matching(value, own, role, labels, [count > 0 for count in counts]) for value in values]
        for number, found, hits in zip(sharing, labels, zip(*matches, strict=True), strict=True):
            kept[number] &= np.any(hits, axis=0)[found.codes]
        if absent := [value for value, hits in zip(values, matches, strict=True) if not any(map(np.any, hits))]:
            seen: Counter[str] = Counter()
            for found, count in zip(labels, counts, strict=True):
                for name, rows in zip(found.plain, count.tolist(), strict=True):
                    seen[label(name)] += rows
            common = ", ".join(repr(name[:40]) for name, _ in (+seen).most_common(_VALUES_SHOWN))
            problems.append(
                f"{first.name}: no row has {' or '.join(repr(label(value)) for value in absent)} in column {key!r}, "
                f"whose commonest values are {common or 'none'}. Check {first.request.section}.where."
            )
            if len(absent) == len(values):
                raise InputError(problems[-1])
    for table, chosen, own_kept in zip(tables, selected, kept, strict=True):
        table.notice(chosen & ~own_kept, f"{table.request.section}.where left out {{}}")
        chosen &= own_kept
    first.notices += problems
    if any(table.settings.where for table in tables) and not any(chosen.any() for chosen in selected):
        raise InputError(f"{first.name}: no row meets all of {first.request.section}.where at once. Loosen it.")
