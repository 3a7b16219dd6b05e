"""Finds the series that are the sum of others, by their values, so that no load is counted twice."""

from collections.abc import Iterator

import numpy as np

from isac_gym.reading.selection import TOTAL
from isac_gym.recordings.loads.readings import LabelColumn, Readings
from isac_gym.recordings.settings import DemandSettings
from isac_gym.support.arrays import Array, Floats, Ints
from isac_gym.support.text import label, some_of

_LEAST_STEPS, _STEPS_COMPARED = 8, 512
_MOST_REGRESSED = 2_000  # series; beyond that, a subtotal is found only beside its parts
_LEVELS = 5  # of subtotals within subtotals
_AGREEING = 0.75  # of the steps
_UNLISTED = 0.05  # of a grand total, that may come from series that the file lacks
_SUBTOTAL_ERROR = 0.001


def totals_to_drop(rows: Readings, key: LabelColumn, values: Floats, settings: DemandSettings) -> list[int]:
    """The codes of the series that are totals of others, and are to be left out.

    `values` has shape (steps, codes of `key`). A total is refused unless `demand.totals` is "drop" or "keep".
    """
    if settings.totals == "keep" or values.shape[1] < 2:
        return []
    found = _named_totals(values, key) or {}
    found |= find_totals(values, list(found))
    sums = np.nansum(values, axis=0)
    if not found and (largest := _sum_of_the_rest(values, sums)) is not None:
        sizes = sums / sums[sums > 0].min()
        if settings.sites or np.allclose(sizes, np.rint(sizes), 0.02, 0):  # as in a made-up table: 1, 2 and 3 times
            rows.stack.first.note(
                f"{key.labels[largest]!r} equals the sum of the other series, but all have one shape, so that may be "
                "chance. It was kept. If it is their total, list it in demand.exclude."
            )
        else:
            found = {largest: np.setdiff1d(np.flatnonzero(sums), largest)}
    if not found:
        return []
    names, (total, parts) = some_of(key.labels[list(found)]), next(iter(found.items()))
    if settings.totals == "drop":
        rows.stack.first.note(f"left out {names}, as the total of other series.")
        return list(found)
    place = f" in column {key.title}" * key.is_column
    more = f" So are {some_of(key.labels[list(found)[1:]])}, of other series." if len(found) > 1 else ""
    raise rows.stack.first.refusal(
        f"{key.labels[total]!r}{place} is a total: it is already the sum of {some_of(key.labels[parts])}.{more} Set "
        'demand.totals = "drop" to leave totals out, or "keep" if this is a series like the others.'
    )


def find_totals(values: Floats, known: list[int]) -> dict[int, Ints]:
    """A mapping from each column that is the sum of two or more others to those others. `known` totals are ignored."""
    wanted = max(_STEPS_COMPARED, 2 * values.shape[1] * (values.shape[1] <= _MOST_REGRESSED))
    if len(values) > wanted:  # at random, since a stride could meet the same hour of each day
        values = values[np.sort(np.random.default_rng(0).choice(len(values), wanted, replace=False))]
    found: dict[int, Ints] = {}
    for _ in range(_LEVELS):
        left = np.setdiff1d(np.flatnonzero(np.nansum(values, axis=0) > 0), [*known, *found])
        if len(left) < 3:
            break
        before, own = len(found), values[:, left] / np.nanmax(values)
        for total, parts in _candidates(own):
            whole = len(parts) == len(left) - 1
            if left[total] not in found and _is_total(values[:, left[total]], values[:, left[parts]], whole):
                found[int(left[total])] = left[parts]
        if len(found) == before:
            break
    return found


def _named_totals(values: Floats, key: LabelColumn) -> dict[int, Ints]:
    """The series that is called a total and is about as large as all others together, mapped to those others."""
    sums = np.nansum(values, axis=0)
    largest, name = int(sums.argmax()), label(key.labels[sums.argmax()])
    if (TOTAL.fullmatch(name) or name == "all") and np.isclose(sums[largest], sums.sum() - sums[largest], _UNLISTED, 0):
        return {largest: np.setdiff1d(np.flatnonzero(sums), largest)} if sums.any() else {}
    return {}


def _sum_of_the_rest(values: Floats, sums: Floats) -> int | None:
    """The column that equals the sum of all others at every step, whatever their shapes."""
    largest = int(sums.argmax())
    if (
        len(values) < _LEAST_STEPS
        or np.count_nonzero(sums) < 3
        or not np.isclose(2 * sums[largest], sums.sum(), 1e-3, 0)
    ):
        return None
    return largest if np.allclose(2 * np.nan_to_num(values[:, largest]), np.nansum(values, axis=1), 0.01, 0) else None


def _candidates(values: Floats) -> Iterator[tuple[int, Ints]]:
    """Yield (column, parts) for each column that may be a total.

    The parts tried are all the other columns, a run of neighbouring columns, and those that a regression suggests.
    """
    filled, every = np.nan_to_num(values), np.arange(values.shape[1])
    means = filled.mean(axis=0)
    yield int(means.argmax()), np.delete(every, means.argmax())

    for order in (every, every[::-1]):
        before = np.cumsum(np.pad(filled[:, order], ((0, 0), (1, 0))), axis=1)
        levels = before.mean(axis=0)
        starts = np.searchsorted((levels[1:] + levels[:-1]) / 2, levels[:-1] - means[order])
        misfit = np.median(np.abs(before[:, :-1] - before[:, starts] - filled[:, order]), axis=0)
        for place in np.flatnonzero((starts <= every - 2) & (misfit <= _UNLISTED * means[order])):
            yield int(order[place]), np.sort(order[starts[place] : place])

    whole = filled[~np.isnan(values).any(axis=1)]
    for steps in (whole, filled)[: 1 + (len(whole) < len(filled))]:
        if len(every) <= min(_MOST_REGRESSED, len(steps) - 2):
            yield from _regressed(steps)


def _regressed(values: Floats) -> Iterator[tuple[int, Ints]]:
    """Yield (column, parts) for each column that a regression on the smaller columns suggests is a total.

    Its parts are the columns with a weight above 0.5. There must be two or more, and their means must add up to its
    own.
    """
    means = values.mean(axis=0)
    order = np.argsort(means, kind="stable")
    gram = values[:, order].T @ values[:, order]
    gram[np.diag_indices_from(gram)] += 1e-10 * gram.diagonal() + 1e-300
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(gram))  # row j holds column j's weights on those before it
    except np.linalg.LinAlgError:
        return
    parts = np.tril(-inverse / inverse.diagonal()[:, None] > 0.5, -1)
    fits = (parts.sum(axis=1) >= 2) & np.isclose(parts @ means[order], means[order], _UNLISTED, 0)
    for place in np.flatnonzero(fits):
        yield int(order[place]), np.sort(order[parts[place]])


def _is_total(total: Floats, parts: Floats, whole: bool) -> bool:
    """Whether `total` is the sum of `parts`, far more closely than a series of the same size and shape would be."""
    summed = np.nansum(parts, axis=1)
    busy = ~np.isnan(total) & (total + summed > 0)
    complete = busy & ~np.isnan(parts).any(axis=1)
    for steps in (complete, busy)[: 1 + (complete.sum() < busy.sum())]:
        if steps.sum() < _LEAST_STEPS or not (total[steps].any() and summed[steps].any()):
            continue
        own, rest, each = total[steps], summed[steps], np.nan_to_num(parts[steps])
        ratio = np.clip(np.median(own[rest > 0] / rest[rest > 0]), 1 - _UNLISTED, 1 + _UNLISTED) if whole else 1
        misfit = np.quantile(np.abs(own - ratio * rest), _AGREEING)
        rounding = _precision(each) * np.sqrt(each.shape[1] + 1) / 2
        allowed = _UNLISTED * own.mean() if whole else max(_SUBTOTAL_ERROR * own.mean(), 1.2 * rounding)
        shares = each.sum(axis=0) / rest.sum()
        variation = np.quantile(np.linalg.norm(each - np.outer(rest, shares), axis=1), _AGREEING)
        if misfit <= allowed and variation > max(5 * misfit, 2 * rounding, 1e-6 * own.mean()):
            return True
        if misfit <= 1e-9 * own.mean() < 1e-3 * variation and not _in_proportion(each, rest, shares):
            return True
    return False


def _in_proportion(parts: Floats, summed: Floats, shares: Floats) -> bool:
    """Whether the parts keep their shares, but for rounding."""
    return bool(np.quantile(np.abs(parts - np.outer(summed, shares)).max(axis=1), 0.9) <= 0.75 * _precision(parts))


def _precision(values: Array) -> float:
    """The unit to which values were rounded, or 0."""
    return next((unit for unit in (1, 0.1, 0.01, 0.001) if np.allclose(np.rint(values / unit), values / unit, 0)), 0.0)
