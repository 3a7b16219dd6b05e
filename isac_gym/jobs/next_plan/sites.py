"""Plans each site of a load history, in this process or on workers. No site's failure stops another."""

import dataclasses
import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice
from pickle import PicklingError
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isac_gym.episodes.recorded_load import PAST_STEPS, RecordedLoad
from isac_gym.evaluation.scheduling import Workers, submit
from isac_gym.jobs.next_plan.bad_rows import overflowed_rows
from isac_gym.jobs.next_plan.one_plan import PlanJob, Planned, plan_site
from isac_gym.jobs.next_plan.site_history import SiteHistory, site_history, time_text
from isac_gym.network.plan import Plan
from isac_gym.recordings.load_table import LoadTable
from isac_gym.recordings.recorded import HISTORY_SHARE
from isac_gym.reports.plans import SHOWN_STEPS, Outlook
from isac_gym.support.errors import InputError, describe

_MOST_SITES_PER_CALL, _CALLS_PER_WORKER = 8, 4


class _Site(NamedTuple):
    name: str
    history: SiteHistory
    held: Plan | None


def step_to_plan(table: LoadTable, at: Any) -> int:
    """The step that holds `at`, or without it the one after the table's last row."""
    step = len(table.times) if at is None else table.step_at(at)
    if step <= 0:
        raise InputError(f"The load history starts at {table.start_of(0)}, so no row precedes {at}. Give a later time.")
    try:
        table.start_of(step)
    except (ValueError, OverflowError):
        raise InputError(f"{at} is too far from the load history's times. Give one near its end.") from None
    return step


def plan_sites(
    job: PlanJob,
    table: LoadTable,
    step: int,
    held: Sequence[Plan | None],
    workers: Workers,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Planned]:
    """Each site's plan for a step, from the rows before it alone. Results have `site` and `error`.

    Every site's rows are cleaned before any is planned, since a policy may read the others'.
    """
    count, scenario = len(table.names), job.scenario
    size = min(max(count // (_CALLS_PER_WORKER * workers.width), 1), _MOST_SITES_PER_CALL)
    settings = (step, step, HISTORY_SHARE * scenario.twin.least_history)
    calls: Iterable[tuple[Any, ...]] = (
        (part, _histories, [_one_site(table, column, step) for column in part], *settings)
        for part in _parts(range(count), size)
    )
    histories: dict[int, SiteHistory | str] = {}
    for column, history in _outcomes(workers, calls):
        histories[column] = history
        progress(len(histories) // 4, count)  # this is about a quarter of the work

    usable = {
        column: _Site(table.names[column], history, held[column])
        for column, history in sorted(histories.items())
        if isinstance(history, SiteHistory)
    }
    load, clock_step = _recorded_load(job, table, step, usable), _clock_step(table, step)
    sent = job._replace(scenario=_without_rows(job.scenario))
    calls = (
        (part, _plans, sent, [usable[column] for column in part], load, clock_step)
        for part in _parts(list(usable), size if job.policy else 1)
    )
    outcomes: dict[int, Planned | str] = {column: h for column, h in histories.items() if isinstance(h, str)}
    for column, outcome in _outcomes(workers, calls):
        outcomes[column] = outcome
        progress((count + 3 * len(outcomes)) // 4, count)

    planned = []
    for column, name in enumerate(table.names):
        outcome, error = outcomes[column], None
        if isinstance(outcome, str):
            outcome, error = _unplanned(job, table, step, column, held[column], usable.get(column)), outcome
        planned.append(outcome._replace(result={"site": name, "error": error} | outcome.result))
    return planned


def _unplanned(
    job: PlanJob, table: LoadTable, step: int, column: int, held: Plan | None, site: _Site | None
) -> Planned:
    known = {"window_start": time_text(table.start_of(step)), "holding": held and vars(held)}
    result = job.planner.empty_result(job.scenario, **known, notices=list(site.history.notices) if site else [])
    return Planned(result, Outlook("load", _rows_before(table, step, SHOWN_STEPS, column), {}) if job.draws else None)


def _rows_before(table: LoadTable, step: int, most: int, columns: Any = slice(None)) -> Any:
    """A copy of the table's last rows before a step, with NaN for those after its end."""
    first = max(step - most, 0)
    rows = table.values[first:step, columns]
    return np.concatenate([rows, np.full((step - first - len(rows), *rows.shape[1:]), np.nan)])


def _one_site(table: LoadTable, column: int, step: int) -> LoadTable:
    """The table with one site's rows before a step, and nothing else that would be slow to send."""
    names, values = table.names[column : column + 1], table.values[:step, [column]]
    return dataclasses.replace(table, names=names, values=values, notices=[], summary={}, combined=None)


def _without_rows(scenario: Any) -> Any:
    """The scenario without its files, which from Python may be whole tables."""
    return scenario.model_copy(update={"demand": scenario.demand.model_copy(update={"file": ()})})


def _clock_step(table: LoadTable, step: int) -> int:
    """A step's number counted from time 0, which dropping old rows does not change."""
    nearest = min(step, len(table.times) - 1)
    return int(np.floor(table.times[nearest] / table.step + 0.25)) + step - nearest


def _recorded_load(job: PlanJob, table: LoadTable, step: int, usable: dict[int, _Site]) -> RecordedLoad:
    """Every site's past without its bad rows, for a policy that may read it. Each site fills in its own name."""
    length = pd.Timedelta(seconds=table.step) if table.in_seconds else table.step
    past = _rows_before(table, step, PAST_STEPS if job.planner.may_read_load(job.policy) else 0)
    for column in range(past.shape[1] if len(past) else 0):
        if site := usable.get(column):
            past[[back for back in site.history.bad_rows if -back <= len(past)], column] = np.nan
        else:
            past[overflowed_rows(past[:, column]), column] = np.nan
    return RecordedLoad("", table.names, table.start_of(step), past, length, 0.0)


def _histories(tables: list[LoadTable], *settings: int) -> list[SiteHistory | str]:
    return [_or_error(site_history, table, *settings) for table in tables]


def _plans(job: PlanJob, sites: list[_Site], load: RecordedLoad, clock_step: int) -> list[Planned | str]:
    load.past.flags.writeable = False  # all sites share it
    return [
        _or_error(plan_site, job, site.history, load._replace(site=site.name), clock_step, site.held) for site in sites
    ]


def _or_error(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        if os.environ.get("ISAC_GYM_DEBUG"):
            traceback.print_exc()
        return describe(error)


def _parts(columns: Sequence[int], size: int) -> Iterator[Sequence[int]]:
    return (columns[first : first + size] for first in range(0, len(columns), size))


def _outcomes(workers: Workers, calls: Iterable[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
    """Each column with its outcome, as they finish. A call is (its columns, a function, its arguments)."""
    waiting, running = iter(calls), dict[Future[Any], Sequence[int]]()
    while True:
        for columns, *work in islice(waiting, workers.width - len(running)):
            running[submit(workers, *work)] = columns
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            columns, error = running.pop(future), future.exception()
            if isinstance(error, BrokenExecutor):
                raise InputError("A worker process died, perhaps for lack of memory. Try fewer --jobs.")
            if isinstance(error, PicklingError):
                raise InputError(f"The policy or the forecaster cannot be sent to a worker ({error}). Use one job.")
            yield from zip(columns, [describe(error)] * len(columns) if error else future.result(), strict=True)
