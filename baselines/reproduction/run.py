"""`reproduce`."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from isac_gym.baselines.reproduction import claims, experiments, figures, real_drift, series
from isac_gym.episodes.cache import EpisodeCache
from isac_gym.evaluation.provenance import versions
from isac_gym.reports import exports, tables
from isac_gym.support.errors import InputError
from isac_gym.support.files import atomic_path, writable_folder, write_json, write_text
from isac_gym.support.parallel import local_executor, usable_cores
from isac_gym.support.plotting import plot_style, save_figure
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import DetectorChoice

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
    forecaster: str = "lstm",
    detector: DetectorChoice = "paper",
    jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Write figN.png, figN.pdf and figN.csv for Figs. 5 to 10, the claims, and the per-window records.

    `real` adds the claim about drift, tested on real load by the detectors' scorecard, whose results go in `real`.
    """
    if runs < 2:
        raise InputError(f"The claims are tested across runs, so runs must be at least 2, not {runs}.")
    twin = TwinChoices(forecaster, detector)
    folder, settings, cache = writable_folder(Path(out)), experiments.settings(sensitivity), EpisodeCache()
    report, finished = progress or (lambda *_: None), []

    def count(future: object) -> None:
        finished.append(future)
        report(len(finished), len(settings))

    with local_executor(jobs or usable_cores()) as executor:
        futures = []
        for setting in settings:
            futures.append(executor.submit(experiments.measure, cache, setting, runs, twin))
            futures[-1].add_done_callback(count)
        records = pd.concat([future.result() for future in futures], ignore_index=True)
    with atomic_path(folder / "records.parquet") as scratch:
        records.to_parquet(scratch, index=False)
    for number, data in series.figure_data(records).items():
        write_text(folder / f"fig{number}.csv", data.to_csv(index=False, lineterminator="\n"))
        with plot_style():
            figure = figures.draw(number, data)
            for kind in ("png", "pdf"):
                save_figure(figure, folder / f"fig{number}.{kind}")
    document = {
        "format": 1,
        "runs": runs,
        **twin.names,
        "claims": [claim._asdict() for claim in claims.claims(records)],
        "headlines": claims.headlines(records),
        "versions": versions(),
    }
    if real:
        document["real_drift"] = real_drift.real_drift_claims(twin, folder / "real", jobs or usable_cores(), report)
    write_json(folder / "claims.json", document)
    write_text(folder / "claims.md", exports.markdown(claim_tables(document)))
    return document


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
