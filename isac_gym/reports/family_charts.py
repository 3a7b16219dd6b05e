"""The chart of a family: how far each policy is behind the best, setting by setting."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from isac_gym.reports import family_tables
from isac_gym.reports.axes import plain_numbers, round_numbers
from isac_gym.reports.figures import LINE_INCHES, Chart, file_name, new_figure
from isac_gym.reports.labels import chart_labels, text_width
from isac_gym.reports.tables import Row
from isac_gym.scenarios.families import LOAD_NAME

_CAPTION = (
    "Regret on {} by setting, divided by the least regret of any ranked policy in the same episode. A row is the "
    "geometric mean over the episodes that drew those values, whose number is in brackets. Darker is worse."
)
_CUT = " It shows the first {} rows and the {} leading policies. Its CSV file has them all."
_MOST_POLICIES = 8
_MOST_ROWS = 120
_LEAST_SCALE = 2.0  # the colours reach at least to this ratio, so that small differences look small
_MARGINS_INCHES = 0.8


def setting_charts(document: Row, name: str) -> Iterator[Chart]:
    """A heat map of each policy's regret by setting, if the scenario is a family with several ranked policies."""
    rows = [row for row in family_tables.rows_of(document, name) if row["times_best"] is not None]
    if not rows:
        return
    all_groups = family_tables.by_group(rows)
    groups = all_groups[:_MOST_ROWS]
    policies = [policy for policy in family_tables.policies_in(document, name) if policy in groups[0]][:_MOST_POLICIES]
    ratios = np.array([[group[policy]["times_best"] for policy in policies] for group in groups])
    firsts = [group[policies[0]] for group in groups]
    row_names = list(map(_row_name, firsts))
    row_labels, policy_labels = chart_labels(row_names), chart_labels(policies)

    names_inches = max(map(text_width, policy_labels.values())) / 72
    figure = new_figure(LINE_INCHES * len(groups) + names_inches + _MARGINS_INCHES)
    axes, highest = figure.subplots(), max(float(ratios.max()), _LEAST_SCALE)
    mesh = axes.pcolormesh(ratios, norm=LogNorm(1, highest), cmap="YlOrBr")
    axes.set_xticks(np.arange(len(policies)) + 0.5, [policy_labels[policy] for policy in policies], rotation=90)
    axes.set_yticks(np.arange(len(groups)) + 0.5, [row_labels[each] for each in row_names])
    axes.set_ylim(len(groups), 0)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.grid(visible=False)
    changes = [place for place in range(1, len(firsts)) if firsts[place]["setting"] != firsts[place - 1]["setting"]]
    axes.hlines(changes, 0, len(policies), colors="#555555", linewidths=0.4)
    bar = figure.colorbar(mesh, location="bottom", label="regret ÷ the best (ratio)", pad=0.01, fraction=0.05)
    plain_numbers(bar.ax.xaxis, round_numbers(1, highest, 5))

    data = pd.DataFrame(rows).assign(episodes=[len(row["seeds"]) for row in rows]).drop(columns=["scenario", "seeds"])
    is_cut = len(groups) < len(all_groups) or len(policies) < len(groups[0])
    caption = _CAPTION.format(name) + (_CUT.format(len(groups), len(policies)) if is_cut else "")
    yield Chart(f"settings-{file_name(name)}", caption, figure, data, scenario=name)


def _row_name(row: Row) -> str:
    setting = "load" if row["setting"] == LOAD_NAME else row["setting"].partition(".")[2]
    return f"{setting} {row['values']} ({len(row['seeds'])})"
