"""The commands that rank policies or detectors: `evaluate`, `leaderboard`, `sweep` and `drift`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import isac_gym
from isac_gym.cli import options
from isac_gym.cli.terminal import print_json, print_table, say, working
from isac_gym.cli.vary import read_vary
from isac_gym.entrants.naming import REFERENCE, is_registered
from isac_gym.reports import family_tables, scorecard_tables, sweep_tables, tables
from isac_gym.support.parallel import usable_cores
from isac_gym.support.text import values_text

if TYPE_CHECKING:
    from isac_gym.reports.results import Results

_SUITE_HELP = (
    "synthetic (the default); real: the Auckland scenarios, with a seed for each site; or networks: any-network, with "
    "a network for each seed. The last two enter only a few policies."
)
_Out = Annotated[Path | None, typer.Option(help="Keep results and exports here, and reuse stored runs.")]
_Suite = Annotated[str | None, typer.Option(help=_SUITE_HELP)]
_Baselines = Annotated[bool, typer.Option("--baselines", help="Enter the built-in policies too.")]
_Seeds = Annotated[
    int | None, typer.Option(min=1, help="Play evaluation seeds 0 to N-1. Default: 5, or 50 in a family.")
]
_VARY_HELP = (
    "A scenario's key, forecaster, detector or satisfaction, and its values, as in network.cells=3,7. Give one or two."
)


def _tables_to_print(document: tables.Row, ranks: bool, details: bool) -> Iterator[tables.Table]:
    """The tables for the terminal.

    Without `details`, a leaderboard of several scenarios prints only its summary tables. The report has the rest.
    """
    scenarios = tables.scenario_rows(document)
    if ranks and len(scenarios) > 1 and not details:
        yield from (tables.overall_table(document), tables.by_scenario_table(document))
        yield from family_tables.worst_tables(document)
        return
    for name in scenarios:
        yield tables.ranking_table(document, name)
        if details:
            yield from (*tables.detail_tables(document, name), *family_tables.setting_tables(document, name))
    yield from family_tables.worst_tables(document)
    if ranks:
        yield from (*tables.weights_tables(document), tables.overall_table(document))


def _finish(results: "Results", out: Path | None, key: str) -> None:
    """Say where the results are, and exit with 1 if a row failed. `key` holds a row's name."""
    if out:
        say(f"Results are in {out}; open {out / 'report.html'}.")
    for row in results.failed:
        values = {name: row[name] for name in results.document.get("vary", ())}
        place = f"{row['scenario']} at {values_text(values)}" if values else row["scenario"]
        say(f"error: {row[key]} failed on {place}: {row['error']}")
    if results.failed:
        raise typer.Exit(1)


def _command(name: str, summary: str, policies: list[str] | None, scenarios: list[str] | None) -> Callable[..., None]:
    """Build `evaluate` or `leaderboard`, which take the same options. `policies` and `scenarios` are the defaults."""

    def command(
        scenario: options.Scenarios = None,
        policy: options.Policies = None,
        task: options.Task = None,
        suite: _Suite = None,
        satisfaction: options.Satisfaction = None,
        baselines: _Baselines = False,
        seeds: _Seeds = None,
        out: _Out = None,
        forecaster: options.Forecaster = "lstm",
        detector: options.Detector = "paper",
        jobs: options.Jobs = 1,
        scheduler: options.Scheduler = None,
        resume: options.Resume = False,
        time_limit: options.TimeLimit = None,
        details: Annotated[bool, typer.Option(help="Print every table of each scenario.")] = name == "evaluate",
        as_json: options.Json = False,
    ) -> None:
        with working("runs") as progress:
            results = isac_gym.leaderboard(
                policy or policies,
                scenario or (None if suite else scenarios),
                task=task or "planning",
                suite=suite or "synthetic",
                satisfaction=satisfaction,
                baselines=baselines,
                seeds=seeds,
                out=out,
                forecaster=forecaster,
                detector=detector,
                jobs=jobs or 1,
                scheduler=scheduler,
                resume=resume,
                time_limit=time_limit,
                progress=progress,
            )
        if as_json:
            print_json(results.document)
        else:
            for table in _tables_to_print(results.document, name == "leaderboard", details):
                print_table(table)
        if name == "leaderboard" and policy and not baselines and not any(map(is_registered, policy)):
            say("Only your own policies were entered. Add --baselines to rank them among the built-in ones.")
        _finish(results, out, "policy")

    command.__name__, command.__doc__ = name, summary
    return command


evaluate = _command("evaluate", "Score policies in detail. Default: dt on paper.", [REFERENCE], ["paper"])
leaderboard = _command("leaderboard", "Rank policies. Default: all of the task's, on its scenarios.", None, None)


def sweep(
    vary: Annotated[list[str], typer.Option(metavar="KEY=A,B,C", help=_VARY_HELP)],
    scenario: options.Scenarios = None,
    policy: options.Policies = None,
    task: options.Task = None,
    suite: _Suite = None,
    satisfaction: options.Satisfaction = None,
    baselines: _Baselines = False,
    seeds: _Seeds = None,
    out: _Out = None,
    forecaster: Annotated[str | None, typer.Option(help=f"{options.FORECASTER_HELP} Default: lstm.")] = None,
    detector: Annotated[str | None, typer.Option(help=f"The twin's drift detector: {options.DETECTOR_HELP}")] = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    time_limit: options.TimeLimit = None,
    as_json: options.Json = False,
) -> None:
    """Rank policies at each value of one or two keys. Default: all of the task's, on paper."""
    with working("runs") as progress:
        results = isac_gym.sweep(
            policy or None,
            scenario or None,
            read_vary(vary),
            task=task or "planning",
            suite=suite,
            satisfaction=satisfaction,
            baselines=baselines,
            seeds=seeds,
            out=out,
            forecaster=forecaster,
            detector=detector,
            jobs=jobs or 1,
            scheduler=scheduler,
            resume=resume,
            time_limit=time_limit,
            progress=progress,
        )
    if as_json:
        print_json(results.document)
    else:
        for table in sweep_tables.all_tables(results.document):
            print_table(table)
    _finish(results, out, "policy")


def drift(
    detector: Annotated[list[str] | None, typer.Option(help=f"{options.DETECTOR_HELP} Repeatable.")] = None,
    scenario: options.Scenarios = None,
    baselines: Annotated[bool, typer.Option(help="Enter the built-in detectors and the controls too.")] = True,
    seeds: Annotated[int | None, typer.Option(min=1, help="Play seeds 0 to N-1. Default: each site, or 5.")] = None,
    out: _Out = None,
    forecaster: options.Forecaster = "lstm",
    refit: Annotated[str | None, typer.Option(help="paper or level, for every detector alike.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, max=1024, help="Worker processes. Default: a core each.")] = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    time_limit: options.TimeLimit = None,
    details: Annotated[bool, typer.Option(help="Print each scenario's table.")] = False,
    as_json: options.Json = False,
) -> None:
    """Rank drift detectors. Default: ours and the controls, on ten scenarios with known drifts."""
    with working("runs") as progress:
        results = isac_gym.compare_detectors(
            detector or None,
            scenario or None,
            baselines,
            seeds=seeds,
            out=out,
            forecaster=forecaster,
            refit=refit,
            jobs=jobs or usable_cores(),
            scheduler=scheduler,
            resume=resume,
            time_limit=time_limit,
            progress=progress,
        )
    if as_json:
        print_json(results.document)
    else:
        overall, by_scenario, *each = scorecard_tables.all_tables(results.document)
        for table in [overall] if len(each) == 1 else [*(each if details else ()), overall, by_scenario]:
            print_table(table)
    _finish(results, out, "detector")
