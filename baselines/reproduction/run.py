"""`reproduce`, which runs the paper's experiments and writes their figures, claims and report."""

from os import PathLike
from pathlib import Path
from typing import Any

from isac_gym.baselines.reproduction import claims, experiments, figures, real_drift, series
from isac_gym.entrants.naming import RESULTS_FILE
from isac_gym.evaluation.provenance import versions
from isac_gym.evaluation.runner import Progress, RunOptions
from isac_gym.reports import exports, html, tables
from isac_gym.reports.figures import journal_style, save_figures
from isac_gym.support.errors import InputError
from isac_gym.support.files import atomic_path, code_digest, writable_folder, write_json, write_text
from isac_gym.support.parallel import usable_cores
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice
from isac_gym.twin.forecasters import ForecasterChoice

_HEADLINE_COLUMNS = {
    "gain": "satisfaction gain",
    "gain_after_drift": "after the drift",
    "saving": "consumption saving",
    "saving_before_drift": "before the drift",
}


def reproduce(
    out: str | PathLike[str],
    *,
    runs: int = 5,
    sensitivity: bool = True,
    real: bool = False,
    forecaster: ForecasterChoice = "lstm",
    detector: DetectorChoice = "paper",
    jobs: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write figN.png, figN.pdf and figN.csv for Figs. 5 to 10, the claims, a report and the per-window records.

    `real` also tests the claim about drift on real load, with the detectors' scorecard, in the subfolder `real`.
    `jobs` is a worker for each core by default. It and the arguments after it are as in `leaderboard`.
    """
    if runs < 2:
        raise InputError(f"The claims are tested across runs, so runs must be at least 2, not {runs}.")
    options = RunOptions(out, jobs or usable_cores(), scheduler, resume, time_limit, progress)
    twin = TwinChoices(forecaster, detector, load_code=False)
    folder = writable_folder(Path(out))
    records = experiments.measure(sensitivity, runs, twin, options)
    with atomic_path(folder / "records.parquet") as scratch:
        records.to_parquet(scratch, index=False)
    with journal_style():
        charts = [figures.draw(number, data) for number, data in series.figure_data(records).items()]
    save_figures(charts, folder, "reproduction")
    for chart in charts:  # users' programs also look for these files beside claims.json
        chart.save(folder)
    document = {
        "format": 1,
        "runs": runs,
        **twin.names,
        "claims": [claim._asdict() for claim in claims.claims(records)],
        "headlines": claims.headlines(records),
        "versions": versions(),
    }
    if real:
        document["real_drift"] = real_drift.real_drift_claims(twin, folder / "real", options)
    write_json(folder / "claims.json", document)
    write_text(folder / "claims.md", exports.markdown(claim_tables(document)))
    provenance = {"code": code_digest(), "versions": document["versions"], "scenarios": []}
    page = {"summaries": claim_tables(document), "sections": [], "provenance": provenance, "runs": runs, **twin.names}
    write_text(report_path(folder), html.rendered("reproduction.html.jinja", charts, **page))
    return document


def report_path(folder: Path) -> Path:
    """Where the report goes. A leaderboard in the same folder keeps its own."""
    return folder / ("claims.html" if (folder / RESULTS_FILE).exists() else "report.html")


def claim_tables(document: dict[str, Any]) -> list[tables.Table]:
    keys = ("source", "claim", "measured", "test")
    rows = [[*(claim[key] for key in keys), "holds" if claim["holds"] else "differs"] for claim in document["claims"]]
    cells = [[tables.Cell(text) for text in row] for row in rows]
    columns: list[tables.Column] = [("setting", lambda row: tables.Cell(row["variant"]))]
    columns += [(header, tables.number(key, 1)) for key, header in _HEADLINE_COLUMNS.items()]
    return [
        tables.Table("Claims", [*keys, "verdict"], cells, text_columns=range(5)),
        tables.tabulate("Headline figures, in percent, under other settings", columns, document["headlines"]),
        *(real_drift.real_drift_tables(document["real_drift"]) if "real_drift" in document else []),
    ]
