"""`inspect`."""

from typing import Annotated

import typer

import isac_gym
from isac_gym.cli import options
from isac_gym.cli.terminal import print_facts, print_json, print_table, shown, working
from isac_gym.evaluation.tables import Cell, Table

_PREVIEWED = 5
_WINDOW_HEADERS = {
    "window": "window",
    "snapshots": "snapshots",
    "device_sightings": "devices",
    "targets_in_roi": "in RoIs",
    "device_density_per_m2": "λ /m²",
    "target_density_per_m2": "λ_U /m²",
    "cluster_size": "μ",
    "cluster_spread_m": "σ m",
}


def inspect(
    scenario: options.Scenario = "paper",
    seed: options.Seed = 0,
    every_window: Annotated[bool, typer.Option("--all", help="List every window, not just the ends.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show what a scenario's windows hold."""
    with working("reading"):
        found = isac_gym.inspect(scenario, seed)
    if as_json:
        print_json(found)
        return
    windows, title = found["windows"], "Windows (those up to 0 are history)"
    if not every_window and len(windows) > 2 * _PREVIEWED:
        windows, title = (
            windows[:_PREVIEWED] + windows[-_PREVIEWED:],
            f"{title}: the ends; --all lists the rest",
        )
    rows = [[Cell(shown(window[key])) for key in _WINDOW_HEADERS] for window in windows]
    print_table(Table(title, list(_WINDOW_HEADERS.values()), rows, text_columns=()))
    constants = {key: found[key] for key in ("history_windows", "drifts", "reference_consumption")}
    print_facts(f"{found['scenario']}: totals", found["totals"] | constants)
