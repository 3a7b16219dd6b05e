"""`plan`."""

from pathlib import Path
from typing import Annotated

import typer

import isac_gym
from isac_gym.cli import options
from isac_gym.cli.terminal import format_value, print_facts, print_json, print_table, working
from isac_gym.reports.tables import Cell, Table


def plan(
    scenario: options.Scenario = "paper",
    policy: options.OptionalPolicy = None,
    task: options.Task = None,
    holding: Annotated[Path | None, typer.Option(help="What is held now, as an earlier plan --json gave it.")] = None,
    satisfaction: Annotated[float | None, typer.Option(help="The cheapest plan expected to deliver this.")] = None,
    seed: options.Seed = 0,
    forecaster: options.Forecaster = "lstm",
    as_json: options.Json = False,
) -> None:
    """Plan the window that follows a recording. Default: dt, or mpc for provisioning."""
    with working("fitting the twin"):
        found = isac_gym.plan_next_window(
            scenario, policy, seed=seed, forecaster=forecaster, task=task, holding=holding, satisfaction=satisfaction
        )
    if as_json:
        print_json(found)
        return
    plans = {name: found[key] for name, key in (("held", "holding"), ("plan", "plan")) if found[key]}
    rows = [[Cell(field), *(Cell(format_value(each[field])) for each in plans.values())] for field in found["plan"]]
    title = f"The plan for {found['scenario']} after {found['windows_seen']:,} windows, by {found['policy']}"
    notes = [f"Expected satisfaction: {share:.4f}."] if (share := found["expected_satisfaction"]) else []
    print_table(Table(title, ["name", *plans], rows, notes))
    print_facts("The twin's forecast", found["forecast"])
    drift = found["drift"]
    flags = {"H^S (independent model)": drift["independent"], "H^D (joint model)": drift["joint"]}
    print_facts("Drift", flags | {"drifting parameters": drift["parameters"], "model chosen": found["model"]})
    print_facts(
        "Emulated on the last window", {k: v for k, v in found["emulated"].items() if k not in ("cost", "reward")}
    )
