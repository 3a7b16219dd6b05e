"""The self-contained HTML report."""

import base64
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from isac_gym.reports import calendar, charts, scorecard_charts, scorecard_tables, standings, tables
from isac_gym.reports.colours import Styles, policy_styles
from isac_gym.support.plotting import plot_style
from isac_gym.support.text import printable

_FRONTIER = (
    "Upper left is better: satisfaction is the share of demand served, and consumption the price of the resources. "
    "Total cost adds what acquiring them costs, where the task charges for that. "
    "The grey line joins the ranked policies that no other beats on both. The axes fit the policies that compete, and "
    "the legend says where any other lies. Policies with the same figures cover one another."
)
_TIMELINE = "One episode, window by window: the leaders' satisfaction above, and every policy's regret below."
_CALENDAR = (
    "The recorded load, what the leaders held for it, and the regret that they ran up. Z_ref is the reference "
    "consumption: unless the scenario sets it, the price of serving the mean load by APs alone."
)
_HOLDINGS = "Resources held by the leaders in one episode. The shaded area is what the oracle held."
_FLAGS = (
    "One episode: the devices as measured and as forecast, the reward that dt has gained over never updating, and the "
    "windows after which each detector had a flag up for any parameter."
)


class Chart(NamedTuple):
    """A chart's images as data URLs. Without a `narrow` one, a phone scrolls the wide one."""

    wide: str
    narrow: str | None = None


def _embedded(figure: Figure) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def _in_both_widths(draw: Callable[[bool], Figure]) -> Chart:
    return Chart(_embedded(draw(False)), _embedded(draw(True)))


def _ranking_chart(document: dict[str, Any], styles: Styles) -> Chart | None:
    """The overall ranking, or None if every policy failed."""
    if all(row["status"] == "failed" for row in document["overall"]):
        return None
    with plot_style():
        return _in_both_widths(partial(standings.ranking, document, styles))


def _scenario_charts(
    rows: list[tables.Row], finished: list[str], own: pd.DataFrame, styles: Styles
) -> dict[str, Chart]:
    """A scenario's charts by their captions. `own` are its records. A group is shown by its first member."""
    own = own[own["member"] == 0] if "member" in own else own
    records = own[own["seed"] == 0]
    with plot_style():
        figures = {_TIMELINE: charts.timeline(records, finished, styles)}
        if "window_start" in records and records["window_start"].notna().any():
            figures[_CALENDAR] = calendar.load_and_holdings(own, finished, styles)
        if "setup" in records:
            figures[_HOLDINGS] = charts.holdings(records, finished, styles)
        frontier = _in_both_widths(partial(standings.frontier, rows, styles))
        return {_FRONTIER: frontier} | {caption: Chart(_embedded(figure)) for caption, figure in figures.items()}


def html_report(document: dict[str, Any], windows: pd.DataFrame) -> str:
    styles = policy_styles([row["policy"] for row in document["overall"]])
    sections = []
    for name, rows in tables.scenario_rows(document).items():
        own = windows[windows["scenario"] == name]
        finished = [row["policy"] for row in rows if row["status"] != "failed"]
        pictures = _scenario_charts(rows, finished, own, styles) if finished else {}
        ranking, details = tables.ranking_table(document, name), tables.detail_tables(document, name)
        details += calendar.site_tables(own, finished)
        sections.append({"name": name, "ranking": ranking, "details": details, "pictures": pictures})
    return _rendered(
        "report.html.jinja",
        task=tables.task_of(document),
        leads_with_cost=tables.leads_with_cost(document),
        has_learners=any(row.get("aided") is not None for row in document["overall"]),
        has_bounds=any(row["status"] == "bound" for row in document["overall"]),
        ranking_chart=_ranking_chart(document, styles),
        summaries=[tables.overall_table(document), *tables.weights_tables(document)],
        sections=sections,
        provenance=document["provenance"],
    )


def scorecard_report(document: dict[str, Any], windows: pd.DataFrame) -> str:
    overall = document["overall"]
    controls_last = sorted(overall, key=lambda row: row["control"])  # so that the others get the clearest colours
    styles, sections, summary_chart = policy_styles([row["detector"] for row in controls_last]), [], None
    with plot_style():
        if any(row["false_alarms_per_1000"] is not None for row in overall):
            summary_chart = _in_both_widths(partial(scorecard_charts.error_and_delay, overall, styles))
        for name, rows in tables.scenario_rows(document).items():
            records, pictures = windows[(windows["scenario"] == name) & (windows["seed"] == 0)], {}
            if len(records):
                pictures[_FLAGS] = Chart(_embedded(scorecard_charts.forecasts_and_flags(records, rows, styles)))
            ranking = scorecard_tables.scenario_table(document, name)
            sections.append({"name": name, "ranking": ranking, "details": [], "pictures": pictures})
    return _rendered(
        "scorecard.html.jinja",
        summary_chart=summary_chart,
        ranks_by_error=scorecard_tables.ranks_by_error(overall),
        summaries=[scorecard_tables.overall_table(document), scorecard_tables.by_scenario_table(document)],
        sections=sections,
        provenance=document["provenance"],
    )


def _rendered(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str and not value.isprintable() else value,
    )
    return environment.get_template(template).render(**values)
