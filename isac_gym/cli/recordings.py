"""The commands `inspect` and `export`, which show a scenario's data and write it as a position log."""

from pathlib import Path
from typing import Annotated, Any

import typer

import isac_gym
from isac_gym.cli import options
from isac_gym.cli.terminal import format_value, print_facts, print_json, print_table, say, working
from isac_gym.jobs.forecasts import FORECAST_LABELS
from isac_gym.reports.tables import Cell, Table

_PREVIEWED = 5
_HORIZONS_SHOWN = (1, 2, 4, 8, 12)
_QUANTITIES = {"device_density_per_m2": "λ", "targets_per_device": "targets per device"}
_AHEAD_HEADERS = {"ahead": "look-ahead", "last_value": "last value", "in_90_range": "in its 90% range"}
_SITES_LISTED = 40
_SITE_HEADERS = {
    "site": "site",
    "mean_value": "mean",
    "peak_value": "peak",
    "mean_devices": "mean devices",
    "steps_unmeasured": "unmeasured steps",
    "training_stretches": "training stretches",
    "evaluation_stretches": "evaluation stretches",
}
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
    every_window: Annotated[bool, typer.Option("--all", help="List every window and every site.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw profiles and forecasts into this .png, .pdf or .svg.")] = None,
    forecaster: options.Forecaster = "lstm",
    detector: options.Detector = "paper",
    as_json: options.Json = False,
) -> None:
    """Show what was read, how well the models fit it, and how well it is forecast."""
    with working("reading"):
        found = isac_gym.inspect(scenario, seed, plot=plot, forecaster=forecaster, detector=detector)
    if as_json:
        print_json(found)
    else:
        _print_inspection(found, every_window)
    if plot or not as_json:
        say(f"Drawn in {plot}." if plot else "Add --plot site.png to draw the profiles and forecasts.")


def _print_inspection(found: dict[str, Any], every_window: bool) -> None:
    if "draw" in found:
        print_facts("Drawn for this seed", found["draw"])
    read = dict(found["read"])
    if span := {key: read.pop(key) for key in ("first_time", "last_time", "step", "clock") if key in read}:
        print_facts("Times", span)
    for file in read.pop("files", ()):
        print_facts("Read", file)
    if kinds := read.pop("kinds", None):
        rows = [
            [Cell(kind), Cell(about["read_as"]), Cell(format_value(about["rows"]))] for kind, about in kinds.items()
        ]
        print_table(Table("Kinds", ("label", "read as", "rows"), rows, text_columns=(0, 1)))
    if "sites" in found:
        _print_sites(found, every_window)
    windows, title = found["windows"], "Windows (those up to 0 are history)"
    if not every_window and len(windows) > 2 * _PREVIEWED:
        windows, title = windows[:_PREVIEWED] + windows[-_PREVIEWED:], f"{title}: the ends; --all lists the rest"
    rows = [[Cell(format_value(window[key])) for key in _WINDOW_HEADERS] for window in windows]
    print_table(Table(title, list(_WINDOW_HEADERS.values()), rows, text_columns=()))
    for profile in found["profiles"]:
        keys, title = ("measured", "joint", "independent"), "Targets per device within a radius, windows {} to {}"
        rows = [[Cell(key), *(Cell(f"{value:.3g}") for value in profile[key][8::8])] for key in keys]
        headers = ["", *(f"{radius:g} m" for radius in profile["radius_m"][8::8])]
        print_table(Table(title.format(profile["first_window"], profile["last_window"]), headers, rows))
    _print_forecasts(found["forecasts"])
    constants = {key: found[key] for key in ("history_windows", "drifts", "reference_consumption")}
    print_facts(f"{found['scenario']}: totals", found["totals"] | read | constants)


def _print_sites(found: dict[str, Any], every_site: bool) -> None:
    sites, notes = found["sites"], [f"What follows is of {found['site']!r}; --seed picks another."]
    if not every_site and len(sites) > _SITES_LISTED:
        sites = sorted(sites, key=lambda site: not site["left_out"])[:_SITES_LISTED]
        notes.insert(
            0, f"These are {len(sites)} of {len(found['sites']):,}, troubled ones first; --all lists the rest."
        )
    reasons = [f"{site['site']}: {text}" for site in sites for text in (site["left_out"], *site["notices"]) if text]
    rows = [[Cell(format_value(site[key])) for key in _SITE_HEADERS] for site in sites]
    print_table(Table("Sites", list(_SITE_HEADERS.values()), rows, reasons + notes))


def _print_forecasts(forecasts: dict[str, Any]) -> None:
    if "unavailable" in forecasts:
        say(f"There are no forecasts. {forecasts['unavailable']}")
        return

    def percent(share: float | None) -> Cell:
        return Cell(format_value(None) if share is None else f"{share:.1%}")

    rows = [[Cell(label), *map(percent, forecasts[key]["next_window"].values())] for key, label in _QUANTITIES.items()]
    title = f"Mean error in the coming window, over the mean (guard {'on' if forecasts['guard'] else 'off'})"
    print_table(Table(title, ["", *FORECAST_LABELS.values()], rows))
    rows = [
        [Cell(label), Cell(format_value(row["windows_ahead"])), *(percent(row[name]) for name in _AHEAD_HEADERS)]
        for key, label in _QUANTITIES.items()
        for row in forecasts[key]["by_horizon"]
        if row["windows_ahead"] in _HORIZONS_SHOWN
    ]
    print_table(Table("Further ahead", ["", "windows ahead", *_AHEAD_HEADERS.values()], rows))


def export(
    out: Annotated[Path, typer.Option(help="A .csv, .tsv, .csv.gz or .parquet file, or a folder.")],
    scenario: options.Scenario = "paper",
    seed: options.Seed = 0,
    windows: Annotated[int | None, typer.Option(min=1, help="Only the first N windows, counting history.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write a synthetic episode as a position log. A scenario file that reads it goes beside it."""
    with working("windows") as progress:
        written = isac_gym.export(out, scenario, seed=seed, windows=windows, overwrite=overwrite, progress=progress)
    if as_json:
        print_json(written)
    else:
        print_facts("Written", {key: value for key, value in written.items() if key != "format"})
