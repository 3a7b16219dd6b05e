"""The command `plan`, which prints the plan for the window that follows a recording."""

from pathlib import Path
from typing import Annotated, Any

import typer

import isac_gym
from isac_gym.cli import options
from isac_gym.cli.terminal import format_value, print_facts, print_json, print_table, say, working
from isac_gym.reports.plans import load_text, sites_table
from isac_gym.reports.tables import Cell, Table

_ERRORS_SHOWN = 20


def plan(
    scenario: options.Scenario = "paper",
    policy: options.OptionalPolicy = None,
    task: options.Task = None,
    holding: Annotated[
        Path | None, typer.Option(help="What is held now, as an earlier --json or --out gave it.")
    ] = None,
    satisfaction: Annotated[float | None, typer.Option(help="The cheapest plan expected to deliver this.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Plan the window that holds this time, from the rows before it.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write a row per site into this .csv.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw load, forecast and plan into this .png, .pdf or .svg.")
    ] = None,
    seed: options.Seed = 0,
    forecaster: options.Forecaster = "lstm",
    detector: options.Detector = "paper",
    jobs: options.Jobs = 1,
    scheduler: Annotated[str | None, typer.Option(help="Plan sites on the Dask scheduler at this address.")] = None,
    as_json: options.Json = False,
) -> None:
    """Plan the window that follows a recording, for each of its sites. Default: dt, or mpc for provisioning."""
    with working("planning") as progress:
        found = isac_gym.plan_next_window(
            scenario,
            policy,
            seed=seed,
            forecaster=forecaster,
            detector=detector,
            task=task,
            holding=holding,
            satisfaction=satisfaction,
            at=at,
            out=out,
            plot=plot,
            jobs=jobs or 1,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        print_json(found)
    elif "sites" in found:
        print_table(sites_table(found))
    else:
        _print_plan(found)
    if written := [str(path) for path in (out, plot) if path]:
        say(f"Wrote {' and '.join(written)}.")
    failed = [entry for entry in found.get("sites", ()) if entry["error"]]
    for entry in failed[:_ERRORS_SHOWN]:
        say(f"error: {entry['site']!r} has no plan: {entry['error']}")
    if len(failed) > _ERRORS_SHOWN:
        say(f"error: {len(failed) - _ERRORS_SHOWN:,} more sites have no plan. --json and --out give each reason.")
    if failed:
        raise typer.Exit(1)


def _print_plan(found: dict[str, Any]) -> None:
    plans = {name: found[key] for name, key in (("held", "holding"), ("plan", "plan")) if found[key]}
    rows = [[Cell(field), *(Cell(format_value(each[field])) for each in plans.values())] for field in found["plan"]]
    start = "" if found["window_start"] is None else f" from {found['window_start']},"
    title = f"The plan for {found['scenario']}{start} after {found['windows_seen']:,} windows, by {found['policy']}"
    notes = []
    if found["load"]:
        load = {key: load_text(value) for key, value in found["load"].items()}
        notes.append("Load: last {last}; forecast {median}, with a 90% range of {low} to {high}.".format(**load))
    if (share := found["expected_satisfaction"]) is not None:
        worst = "" if found["worst_satisfaction"] is None else f" In the worst 5%: {found['worst_satisfaction']:.4f}."
        notes.append(f"Expected satisfaction: {share:.4f}.{worst}")
    print_table(Table(title, ["name", *plans], rows, [*notes, *(f"Assumed: {text}" for text in found["assumptions"])]))
    if found["load"] and found["task"] == "provisioning":  # the twin's figures would only restate the assumptions
        return
    print_facts("The twin's forecast", found["forecast"])
    drift = found["drift"]
    flags = {"H^S (independent model)": drift["independent"], "H^D (joint model)": drift["joint"]}
    print_facts("Drift", flags | {"drifting parameters": drift["parameters"], "model chosen": found["model"]})
    print_facts(
        "Emulated on the last window", {k: v for k, v in found["emulated"].items() if k not in ("cost", "reward")}
    )
