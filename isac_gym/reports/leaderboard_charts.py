"""Which charts a leaderboard has, and their captions."""

from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure

from isac_gym.evaluation.runs import TARGET
from isac_gym.reports import episode_charts, family_charts, standings, tables
from isac_gym.reports.episode_charts import episode_name
from isac_gym.reports.figures import Chart, file_name
from isac_gym.reports.learning_charts import learning_charts, names_in
from isac_gym.reports.level_notes import has_missed
from isac_gym.reports.styles import Styles, policy_styles
from isac_gym.reports.tables import Row

_RANKING = (
    "The overall ranking{}. A marker is {}, and a line its 95% bootstrap interval, where there is one. An arrow points "
    "to what lies beyond the axis."
)
_REGRET_AT_LEVEL = " At a service level, regret is the total cost above the oracle's."
_FRONTIER = (
    "Cost against satisfaction on {}, with 95% intervals. Upper left is better. Total cost is the price of the "
    "resources, with whatever else the task charges, such as for acquiring them. The grey line joins the "
    "policies, bounds apart, that no other beats on both. The axes fit the policies that compete, and the legend says "
    "where any other lies. Policies with the same figures cover one another."
)
_CDF = "The share of all windows of {} in which a policy had at most this satisfaction. Lower right is better."
_Z_REF = (
    "Z_ref is the reference consumption: unless the scenario sets it, the price of serving the mean load by APs alone."
)
_TIMELINE = "One episode of {} ({}): the leaders' satisfaction above, and every policy's regret below. " + _Z_REF
_CALENDAR = "The recorded load of {} ({}), what the leaders held for it, and the regret that they ran up."
_HOLDINGS = "Resources held by the leaders in one episode of {} ({}). The shaded area is what the oracle held."


def leaderboard_charts(document: Row, windows: pd.DataFrame) -> Iterator[Chart]:
    overall, curves = document["overall"], document.get("learning_curves", [])
    styles = policy_styles([*(row["policy"] for row in overall), *names_in(curves)])
    if any(not row["error"] and not has_missed(row) for row in overall):
        statistic, figures = "the interquartile mean (IQM) over all episodes", [tables.headline_key(document)]
        if tables.is_at_level(document):
            statistic = "the mean over the scenarios"
            figures.append("satisfaction")
        caption = _RANKING.format(tables.level_text(overall[0]), statistic)
        data = tables.frame_of(overall, ["policy", "status", "rank", "meets_target"], figures)
        yield Chart("ranking", caption, standings.ranking(document, styles), data)
    yield from learning_charts(curves, styles)
    for name, rows in tables.scenario_rows(document).items():
        if any(row["status"] != "failed" for row in rows):
            yield from family_charts.setting_charts(document, name)
            yield from _scenario_charts(name, rows, windows[windows["scenario"] == name], styles)


def _scenario_charts(name: str, rows: Sequence[Row], records: pd.DataFrame, styles: Styles) -> Iterator[Chart]:
    def chart(kind: str, caption: str, figure: Figure, data: pd.DataFrame) -> Chart:
        if TARGET in rows[0] and "regret" in data:
            caption += _REGRET_AT_LEVEL
        return Chart(f"{kind}-{file_name(name)}", caption, figure, data, scenario=name)

    finished = [row["policy"] for row in rows if row["status"] != "failed"]
    data = tables.frame_of(rows, ["policy", "status", "on_frontier"], ["total_cost", "consumption", "satisfaction"])
    yield chart("cost-satisfaction", _FRONTIER.format(name), standings.frontier(rows, styles), data)
    shares = standings.satisfaction_shares(records, finished)
    yield chart("satisfaction-cdf", _CDF.format(name), standings.satisfaction_cdf(shares, rows, styles), shares)

    if "member" in records:  # over time, a group is shown by its first member
        records = records[records["member"] == 0]
    first = records[records["seed"] == 0]
    episode = episode_name(first)
    yield chart("episode", _TIMELINE.format(name, episode), *episode_charts.timeline(first, finished, styles))
    if "window_start" in first and first["window_start"].notna().any():
        seeds = records["seed"].nunique()
        same_span = seeds > 1 and records.loc[records["window"] == 1, "window_start"].nunique() == 1
        shown, which = (records, f"the mean of {seeds} episodes") if same_span else (first, episode)
        yield chart("load", _CALENDAR.format(name, which), *episode_charts.load_and_holdings(shown, finished, styles))
    if "setup" in first:
        yield chart("holdings", _HOLDINGS.format(name, episode), *episode_charts.holdings(first, finished, styles))
