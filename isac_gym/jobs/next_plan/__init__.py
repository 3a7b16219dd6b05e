"""`plan`: the plan for the window that follows a recording, or one for each of its sites.

Read `plan_next_window` below first. It cuts a load history's table before the window to plan, and `sites` then takes
each site through these steps:

1. `site_history` sets bad rows aside and forecasts the load.
2. `site_world` turns that load into devices and targets.
3. `planner` asks the policy for its plan, either from `site_briefings` or by playing a short episode.
4. `one_plan` and `results` describe the plan and what was assumed.
"""

from collections.abc import Callable, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

from isac_gym.entrants.isolation import stop_fork_server
from isac_gym.evaluation.scheduling import open_workers
from isac_gym.jobs.next_plan.holdings import Holdings, read_holdings
from isac_gym.jobs.next_plan.one_plan import PlanJob, Planned, plan_world
from isac_gym.jobs.next_plan.planner import Planner
from isac_gym.jobs.next_plan.results import PLAN_FORMAT, Result, sites_result
from isac_gym.jobs.next_plan.sites import plan_sites
from isac_gym.network.plan import Plan
from isac_gym.recordings.loads.pipeline import read_load_table
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.recordings.loads.world import check_shape_is_free
from isac_gym.reports.exports import csv_text
from isac_gym.reports.plan_rows import csv_row
from isac_gym.scenarios.idle_settings import idle_setting_notices
from isac_gym.scenarios.loading import ScenarioChoice, load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import InputError, merged_notices, notify
from isac_gym.support.files import writable_folder, write_text
from isac_gym.support.text import some_of
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice
from isac_gym.world.synthetic import SyntheticWorld

__all__ = ["PLAN_FORMAT", "plan_next_window"]

_NOTICES_SHOWN = 20


def plan_next_window(
    scenario: ScenarioChoice,
    policy: Any = None,
    *,
    seed: int = 0,
    forecaster: ForecasterChoice = "lstm",
    detector: DetectorChoice = "paper",
    task: str | None = None,
    holding: Plan | Mapping[str, Any] | str | PathLike[str] | None = None,
    satisfaction: float | None = None,
    at: str | date | float | None = None,
    out: str | PathLike[str] | None = None,
    plot: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Plan the window that follows a recording. docs/plan.md lists the result's keys.

    With `demand.sites` the result has an entry for each site, and one that cannot be planned has its `error`.

    Args:
        policy: by default `dt` for planning, and `mpc` for provisioning.
        seed: draws a synthetic world's points. A plan on a load history does not depend on it.
        task: "planning" by default, or "provisioning", which `holding` and `satisfaction` imply.
        holding: what is held now: a Plan, an earlier result of this function, or a file with its JSON or CSV.
        satisfaction: in place of a policy, the cheapest plan that is expected to deliver this.
        at: plan the window of a load history that holds this time, from the rows before it alone.
        out: a .csv file to write a row per site into.
        plot: a .png, .pdf or .svg file to draw the recent load, the forecast and what the plan can carry into.
        jobs, scheduler: the local processes, or the address of the Dask scheduler, that sites are spread over.
        progress: called with the sites done and their number.

    Example:
        >>> import pandas as pd
        >>> import isac_gym
        >>> load = pd.DataFrame({"time": pd.date_range("2031-03-03", periods=96, freq="h"), "value": [20, 60] * 48})
        >>> site = isac_gym.Scenario(demand={"file": load, "devices_per_unit": 1})
        >>> found = isac_gym.plan_next_window(site, satisfaction=0.99)
        >>> found["window_start"], round(found["expected_satisfaction"], 2)
        ('2031-03-07T00:00:00', 0.99)
    """
    planner = Planner.of(policy, task, satisfaction, holding is not None, TwinChoices(forecaster, detector))
    holdings, loaded = None if holding is None else read_holdings(holding), load_scenario(scenario)
    if loaded.is_family:
        raise loaded.family_error("A plan")
    if isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}.")
    table_path = _output_path(out, (".csv",), loaded)
    picture_path = _output_path(plot, (".png", ".pdf", ".svg"), loaded)
    table, job = None, PlanJob(loaded, planner, None, plot is not None)
    if loaded.demand:
        check_shape_is_free(loaded.world)
        if not loaded.demand.devices_per_unit:  # the mean load must be one that a world may have
            one_window = loaded.world.model_copy(update={"windows": 1, "history_windows": 0})
            SyntheticWorld(loaded.fixed_network, one_window, ())
        job, table = job._replace(policy=planner.direct_policy()), read_load_table(loaded.demand, True, at)
        result, planned = _plan_table(job, table, holdings, jobs, scheduler, progress)
    elif at is not None:
        raise InputError("--at chooses a row of a load history, and this scenario has no [demand]. Leave it out.")
    else:
        try:
            planned = [plan_world(job, seed, holdings.of_one() if holdings else None)]
        finally:
            stop_fork_server()
        result = planned[0].result
    notices = result["notices"]
    notices[:0] = idle_setting_notices(loaded)
    notify(notices[:_NOTICES_SHOWN] if "sites" in result else notices)
    if "sites" in result and len(notices) > _NOTICES_SHOWN:
        notify([f"There are {len(notices) - _NOTICES_SHOWN:,} more notices. --json and --out have them all."])
    if table_path:
        text = csv_text([csv_row(each.result) for each in planned])
        write_text(table_path, text if text.isascii() else f"\ufeff{text}")  # without the mark, Excel garbles accents
    if picture_path:
        from isac_gym.reports.plan_picture import draw_plans  # loads Matplotlib

        draw_plans(picture_path, [(each.result, each.outlook) for each in planned if each.outlook], table)
    return result


def _plan_table(
    job: PlanJob,
    table: LoadTable,
    holdings: Holdings | None,
    jobs: int,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> tuple[Result, list[Planned]]:
    """The result for a load history, and each site's part of it."""
    demand, notices, count = job.scenario.demand, list(table.notices), len(table.names)
    assert demand is not None
    held: list[Plan | None] = [None] * count
    if holdings and demand.sites:
        held, unmatched = holdings.of_sites(table.names)
        notices += unmatched
    elif holdings:
        held = [holdings.of_one([*table.names, *(str(kept) for _, labels in demand.where for kept in labels)])]
    with open_workers(min(jobs, count), scheduler) as workers:
        planned = plan_sites(job, table, held, workers, progress or (lambda done, total: None))
    entries = [each.result for each in planned]
    if len(table.clock.offsets_s) and not table.clock.zone:
        offset = table.start_of(len(table.starts)).tzname()
        for entry in (entry for entry in entries if entry["plan"]):
            entry["assumptions"].append(f"The window's clock is {offset}, as far as the file shows (demand.time_zone).")
    if not demand.sites:
        (result,) = entries
        del result["site"]
        if error := result.pop("error"):
            raise InputError(error)
        result["notices"][:0] = notices
        return result, planned
    assumed = job.planner.assumed_holding
    if not holdings and any(assumed in entry["notices"] for entry in entries):  # give this notice only once
        notices.append(assumed)
        for entry in entries:
            entry["notices"] = [notice for notice in entry["notices"] if notice != assumed]
    if failed := [entry["site"] for entry in entries if entry["error"]]:
        left_out = ", and are not in the total" * bool(demand.devices_per_unit)
        notices.append(f"{len(failed):,} of {count:,} sites have no plan{left_out}: {some_of(failed)}.")
    notices += merged_notices((e["site"], f"{e['site']}: {notice}") for e in entries for notice in e["notices"])
    return sites_result(entries, bool(demand.devices_per_unit), notices), planned


def _output_path(given: str | PathLike[str] | None, suffixes: tuple[str, ...], scenario: Scenario) -> Path | None:
    """A file to write, checked before any work is done."""
    if given is None:
        return None
    path = Path(given).expanduser()
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"Cannot write {path}. Name a file that ends in {' or '.join(suffixes)}.")
    sources = list(scenario.demand.sources) if scenario.demand and not scenario.demand.dataset else []
    sources += [entry.path for entry in scenario.positions.entries()] if scenario.positions else []
    if path.exists() and any(
        isinstance(source, Path) and source.exists() and path.samefile(source) for source in sources
    ):
        raise InputError(f"{path} is the recording that the scenario reads. Write into another file.")
    writable_folder(path.parent)
    return path
