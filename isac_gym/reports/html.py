"""The self-contained HTML report. Its pictures are the charts of `figures/`."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from isac_gym.reports import family_tables, scorecard_tables, sweep_tables, tables
from isac_gym.reports.figures import Chart
from isac_gym.reports.tables import Row, Table
from isac_gym.support.text import printable, values_text


def leaderboard_report(document: Row, windows: pd.DataFrame, charts: Sequence[Chart]) -> str:
    sections = []
    for name, rows in tables.scenario_rows(document).items():
        finished = [row["policy"] for row in rows if row["status"] != "failed"]
        records = windows[windows["scenario"] == name]
        details = [
            *family_tables.setting_tables(document, name),
            *tables.detail_tables(document, name),
            *tables.site_tables(records, finished),
            *family_tables.draw_tables(document, name, records),
        ]
        sections.append(_section(name, tables.ranking_table(document, name), details))
    summaries = [
        tables.overall_table(document),
        *tables.weights_tables(document),
        *family_tables.worst_tables(document),
    ]
    return _policy_report("report.html.jinja", document, charts, summaries, sections)


def sweep_report(document: Row, windows: pd.DataFrame, charts: Sequence[Chart]) -> str:
    sections = [_section(name, sweep_tables.scenario_table(document, name)) for name in tables.scenario_rows(document)]
    return _policy_report("sweep.html.jinja", document, charts, sweep_tables.overall_tables(document), sections)


def scorecard_report(document: Row, windows: pd.DataFrame, charts: Sequence[Chart]) -> str:
    names = tables.scenario_rows(document)
    return rendered(
        "scorecard.html.jinja",
        charts,
        ranks_by_error=scorecard_tables.ranks_by_error(document["overall"]),
        summaries=[scorecard_tables.overall_table(document), scorecard_tables.by_scenario_table(document)],
        sections=[_section(name, scorecard_tables.scenario_table(document, name)) for name in names],
        provenance=document["provenance"],
    )


def _section(name: str, ranking: Table, details: Sequence[Table] = ()) -> dict[str, Any]:
    return {"name": name, "ranking": ranking, "details": details}


def _policy_report(
    template: str, document: Row, charts: Sequence[Chart], summaries: Sequence[Table], sections: Sequence[Any]
) -> str:
    return rendered(
        template,
        charts,
        task=tables.task_of(document),
        keys=list(document.get("vary", ())),
        leads_with_cost=tables.leads_with_cost(document),
        at_level=tables.is_at_level(document),
        has_learners=any(row.get("aided") is not None for row in document["overall"]),
        has_bounds=any(row["status"] == "bound" for row in document["overall"]),
        summaries=summaries,
        sections=sections,
        provenance=document["provenance"],
    )


def rendered(template: str, charts: Sequence[Chart], **values: Any) -> str:
    """The HTML page from one of this package's Jinja templates, with the charts embedded as PNG images."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str and not value.isprintable() else value,
    )
    environment.filters["data_url"] = lambda png: "data:image/png;base64," + base64.b64encode(png).decode()
    environment.filters["values_text"] = values_text
    return environment.get_template(template).render(charts=charts, **values)
