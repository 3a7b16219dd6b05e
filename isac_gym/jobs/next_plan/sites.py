"""Plans each site of a load history, in this process or on workers. No site's failure stops another."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from isac_gym.evaluation.scheduling import Workers, finished_calls
from isac_gym.jobs.next_plan.bad_rows import overflowed_rows
from isac_gym.jobs.next_plan.one_plan import PlanJob, Planned, plan_site
from isac_gym.jobs.next_plan.site_history import SiteHistory, site_history
from isac_gym.jobs.next_plan.site_world import MOST_PLAYED_WINDOWS
from isac_gym.network.plan import Plan
from isac_gym.recordings.loads.splits import RecordMaker
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.reports.plans import SHOWN_STEPS, Outlook
from isac_gym.support.errors import describe, print_traceback_if_debugging
from isac_gym.world.load_record import PAST_STEPS, time_text

_MOST_SITES_PER_CALL, _CALLS_PER_WORKER = 8, 4


def plan_sites(
    job: PlanJob,
    table: LoadTable,
    held: Sequence[Plan | None],
    workers: Workers,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Planned]:
    """Each site's plan for the step that follows the table. Results have `site` and `error`.

    Every site's rows are cleaned before any is planned, since a policy may read the others'.
    """
    assert job.scenario.demand
    demand = job.scenario.demand.model_copy(update={"file": None})  # from Python, files may be whole tables
    job = job._replace(scenario=job.scenario.model_copy(update={"demand": demand}))
    table, count, step = replace(table, notices=[], summary={}), len(table.names), len(table.starts)
    size = min(max(count // (_CALLS_PER_WORKER * workers.width), 1), _MOST_SITES_PER_CALL)
    outcomes: dict[int, Any] = {}
    cleaning = ((column, (table.of_sites([column]), job.scenario)) for column in range(count))
    for column, outcome in _outcomes(workers, site_history, cleaning, size):
        outcomes[column] = outcome
        progress(len(outcomes) // 4, count)  # this is about a quarter of the work

    histories = {column: own for column, own in sorted(outcomes.items()) if isinstance(own, SiteHistory)}
    records = _cleaned_past(table, histories) if histories and job.planner.may_read_load(job.policy) else None
    planning = ((column, (job, table.names[column], own, records, held[column])) for column, own in histories.items())
    for done, (column, outcome) in enumerate(_outcomes(workers, plan_site, planning, size if job.policy else 1), 1):
        outcomes[column] = outcome
        progress(count - 3 * (len(histories) - done) // 4, count)

    planned, start = [], table.start_of(step)
    for column, name in enumerate(table.names):
        outcome, error = outcomes[column], None
        if isinstance(outcome, str):
            notices = list(histories[column].notices) if column in histories else []
            holding = held[column] and vars(held[column])
            result = job.planner.empty_result(job.scenario, holding=holding, notices=notices)
            outcome, error = Planned(result, Outlook("load", table.values[-SHOWN_STEPS:, column], {})), outcome
        result = {"site": name, "error": error} | outcome.result
        result["window_start"] = time_text(start) if table.in_seconds else start
        planned.append(outcome._replace(result=result))
    return planned


def _cleaned_past(table: LoadTable, histories: dict[int, SiteHistory]) -> RecordMaker:
    """Every site's last rows without the bad ones, as a policy may read them in `briefing.load`."""
    past = table.between(max(len(table.starts) - PAST_STEPS - MOST_PLAYED_WINDOWS, 0), len(table.starts))
    values = past.values.copy()
    for column, own in enumerate(values.T):
        bad = histories[column].bad_rows if column in histories else overflowed_rows(own).tolist()
        own[[row for row in bad if -row <= len(own)]] = np.nan
    return RecordMaker(replace(past, values=values))


def _outcomes(
    workers: Workers, function: Callable[..., Any], sites: Iterable[tuple[int, tuple[Any, ...]]], size: int
) -> Iterator[tuple[int, Any]]:
    """Each site's column with the function's result for its arguments, or its error. Calls take `size` sites each."""
    sites = iter(sites)
    parts = iter(lambda: dict(islice(sites, size)), {})
    calls = ((list(part), _each_or_error, function, list(part.values())) for part in parts)
    for columns, future in finished_calls(workers, calls):
        error = future.exception()
        yield from zip(columns, [describe(error)] * len(columns) if error else future.result(), strict=True)


def _each_or_error(function: Callable[..., Any], sites: list[tuple[Any, ...]]) -> list[Any]:
    outcomes = []
    for arguments in sites:
        try:
            outcomes.append(function(*arguments))
        except Exception as error:
            print_traceback_if_debugging()
            outcomes.append(describe(error))
    return outcomes
