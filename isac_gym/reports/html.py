"""The self-contained HTML report."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from isac_gym.reports import calendar, charts, tables
from isac_gym.support.plotting import plot_style
from isac_gym.support.text import printable


def _embedded(figure: Figure) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def html_report(document: dict[str, Any], windows: pd.DataFrame) -> str:
    policies = [row["policy"] for row in document["overall"]]
    sections = []
    for name, rows in tables.scenario_rows(document).items():
        pictures = {}
        if finished := [row["policy"] for row in rows if row["status"] != "failed"]:
            records = windows[(windows["scenario"] == name) & (windows["seed"] == 0) & (windows.get("member", 0) == 0)]
            with plot_style():
                pictures["Satisfaction-consumption frontier"] = _embedded(charts.frontier(rows, policies))
                pictures["Timeline with drifts marked"] = _embedded(charts.timeline(records, finished, policies))
                if "window_start" in records and records["window_start"].notna().any():
                    own = windows[(windows["scenario"] == name) & (windows["member"] == 0)]
                    pictures["The load and what the leaders held"] = _embedded(
                        calendar.load_and_holdings(own, finished, policies)
                    )
                if "setup" in records:
                    pictures["Resources held, beside the oracle's"] = _embedded(
                        charts.holdings(records, finished, policies)
                    )
        ranking, details = tables.ranking_table(document, name), tables.detail_tables(document, name)
        details += calendar.site_tables(windows[windows["scenario"] == name], finished)
        sections.append({"name": name, "ranking": ranking, "details": details, "pictures": pictures})
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str and not value.isprintable() else value,
    )
    return environment.get_template("report.html.jinja").render(
        overall=tables.overall_table(document),
        weights=tables.weights_tables(document),
        sections=sections,
        provenance=document["provenance"],
    )
