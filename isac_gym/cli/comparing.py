"""`evaluate` and `leaderboard`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import isac_gym
from isac_gym.cli import options
from isac_gym.cli.terminal import print_json, print_table, say, working
from isac_gym.entrants.naming import REFERENCE
from isac_gym.reports import tables


def _command(name: str, summary: str, policies: list[str] | None, scenarios: list[str] | None) -> Callable[..., None]:
    def command(
        scenario: options.Scenarios = None,
        policy: options.Policies = None,
        seeds: options.Seeds = 5,
        out: Annotated[Path | None, typer.Option(help="Keep results and exports here, and resume from them.")] = None,
        forecaster: options.Forecaster = "lstm",
        jobs: options.Jobs = 1,
        scheduler: Annotated[str | None, typer.Option(help="Run on the Dask scheduler at this address.")] = None,
        details: Annotated[bool, typer.Option(help="Also print service, resources and decision time.")] = name
        == "evaluate",
        as_json: options.Json = False,
    ) -> None:
        with working("runs") as progress:
            results = isac_gym.leaderboard(
                policy or policies,
                scenario or scenarios,
                seeds=seeds,
                out=out,
                forecaster=forecaster,
                jobs=jobs or 1,
                scheduler=scheduler,
                progress=progress,
            )
        if as_json:
            print_json(results.document)
        else:
            for title, rows in tables.scenario_rows(results.document).items():
                for table in [
                    tables.ranking_table(title, rows),
                    *(tables.detail_tables(title, rows) if details else ()),
                ]:
                    print_table(table)
            if name == "leaderboard":
                print_table(tables.weights_table(results.document))
                print_table(tables.overall_table(results.document))
        if out:
            say(f"Results are in {out}; open {out / 'report.html'}.")
        for row in results.failed:
            say(f"error: {row['policy']} failed on {row['scenario']}: {row['error']}")
        if results.failed:
            raise typer.Exit(1)

    command.__name__, command.__doc__ = name, summary
    return command


evaluate = _command("evaluate", "Score policies in detail. Default: dt on paper.", [REFERENCE], ["paper"])
leaderboard = _command("leaderboard", "Rank policies. Default: all of them on every built-in scenario.", None, None)
