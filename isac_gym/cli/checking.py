"""The commands `reproduce` and `audit`, which check the paper's claims and its formulas."""

from pathlib import Path
from typing import Annotated

import typer

from isac_gym.cli import options
from isac_gym.cli.terminal import format_value, print_facts, print_json, print_table, say, working
from isac_gym.reports.tables import Cell, Table


def reproduce(
    out: Annotated[Path, typer.Option(help="Where the figures and their data go.")] = Path("reproduction"),
    runs: Annotated[int, typer.Option("--runs", "--seeds", min=2, max=1000, help="Runs per setting.")] = 5,
    sensitivity: Annotated[bool, typer.Option(help="Also vary the settings that the paper omits.")] = True,
    real: Annotated[bool, typer.Option("--real", help="Also test the twin on the real drifts.")] = False,
    forecaster: options.Forecaster = "lstm",
    detector: options.Detector = "paper",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    time_limit: options.TimeLimit = None,
    as_json: options.Json = False,
) -> None:
    """Redraw the paper's figures 5 to 10, and test its claims."""
    from isac_gym.baselines.reproduction import run

    with working("runs") as progress:
        found = run.reproduce(
            out,
            runs=runs,
            sensitivity=sensitivity,
            real=real,
            forecaster=forecaster,
            detector=detector,
            jobs=jobs,
            scheduler=scheduler,
            resume=resume,
            time_limit=time_limit,
            progress=progress,
        )
    if as_json:
        print_json(found)
    else:
        for table in run.claim_tables(found):
            print_table(table)
    say(f"The figures and their data are in {out / 'figures'}; open {run.report_path(out.expanduser())}.")


def audit(
    scenario: options.Scenario = "paper",
    policy: options.Policy = "dt",
    seed: options.Seed = 0,
    window: Annotated[int | None, typer.Option(min=1, help="Default: the first with a target in an RoI.")] = None,
    snapshots: Annotated[int, typer.Option(min=1, help="Play up to this many of the window's snapshots.")] = 50,
    forecaster: options.Forecaster = "lstm",
    detector: options.Detector = "paper",
    as_json: options.Json = False,
) -> None:
    """Play a plan slot by slot, to check the formulas."""
    from isac_gym.audit import comparison

    with working("snapshots") as progress:
        found = comparison.audit(
            scenario,
            policy,
            seed=seed,
            window=window,
            snapshots=snapshots,
            forecaster=forecaster,
            detector=detector,
            progress=progress,
        )
    if as_json:
        print_json(found)
        return
    if "draw" in found:
        print_facts("Drawn for this seed", found["draw"])
    facts = {key: value for key, value in found.items() if isinstance(value, int | float) and key != "format"}
    print_facts(f"{policy} on {found['scenario']}", found["plan"] | facts)
    rows = [[Cell(format_value(value)) for value in (name, *check.values())] for name, check in found["checks"].items()]
    notes = [
        "Delay should be at most what is required, and the rest at least that. The promised rate and SIR are bounds.",
        "Sensing satisfaction is promised with caps on means, and measured with caps on each device and AP.",
        *found["notices"],
    ]
    print_table(Table("Slot by slot", ("quantity", "required", "promised", "measured", "± s.e."), rows, notes))
