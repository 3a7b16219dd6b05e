"""Plans each site of a load history, in this process or on workers. No site's failure stops another."""

import dataclasses
import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from isac_gym.evaluation.scheduling import Workers, finished_calls
from isac_gym.jobs.next_plan.one_plan import PlanJob, Planned, plan_site
from isac_gym.jobs.next_plan.shared_past import SharedPast, rows_before
from isac_gym.jobs.next_plan.site_history import SiteHistory, site_history, window_start
from isac_gym.network.plan import Plan
from isac_gym.recordings.load_table import LoadTable
from isac_gym.recordings.recorded import HISTORY_SHARE
from isac_gym.recordings.splits import SplitTable
from isac_gym.reports.plans import SHOWN_STEPS, Outlook
from isac_gym.scenarios.schema import Scenario
from isac_gym.support import limits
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
    if step > len(table.times) + limits.MOST_DEMAND_ROWS:
        raise InputError(f"The load history ends at {table.start_of(len(table.times) - 1)}, far before {at}. Check it.")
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
    settings = (step, _scale_stop(scenario, table, step), HISTORY_SHARE * scenario.twin.least_history)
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
    bad_rows = {column: list(site.history.bad_rows) for column, site in usable.items()}
    past = SharedPast.of(table, step, bad_rows if usable and job.planner.may_read_load(job.policy) else None)
    sent = job._replace(scenario=_without_rows(job.scenario))
    calls = (
        (part, _plans, sent, [usable[column] for column in part], past)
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
    known = {"window_start": window_start(table.start_of(step)), "holding": held and vars(held)}
    result = job.planner.empty_result(job.scenario, **known, notices=list(site.history.notices) if site else [])
    return Planned(result, Outlook("load", rows_before(table, step, SHOWN_STEPS, column), {}) if job.draws else None)


def _one_site(table: LoadTable, column: int, step: int) -> LoadTable:
    """The table with one site's rows before a step, and nothing else that would be slow to send."""
    names, values = table.names[column : column + 1], table.values[:step, [column]]
    return dataclasses.replace(table, names=names, values=values, notices=[], summary={}, combined=None)


def _scale_stop(scenario: Scenario, table: LoadTable, step: int) -> int:
    """The step before which rows bear on a site's mean load: as in the envs, none after `train_until` does."""
    if not scenario.demand or scenario.demand.train_until is None:
        return step
    return min(SplitTable(table, scenario.demand.replace(evaluate_between=None)).training_steps, step)


def _without_rows(scenario: Scenario) -> Scenario:
    """The scenario without its files, which from Python may be whole tables."""
    demand = scenario.demand and scenario.demand.model_copy(update={"file": None})
    return scenario.model_copy(update={"demand": demand})


def _histories(tables: list[LoadTable], *settings: int) -> list[SiteHistory | str]:
    return [_or_error(site_history, table, *settings) for table in tables]


def _plans(job: PlanJob, sites: list[_Site], past: SharedPast) -> list[Planned | str]:
    return [_or_error(plan_site, job, past, *site) for site in sites]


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
    for columns, future in finished_calls(workers, calls):
        error = future.exception()
        yield from zip(columns, [describe(error)] * len(columns) if error else future.result(), strict=True)
