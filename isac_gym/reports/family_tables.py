"""The tables of a family: where each policy does worst, its figures by setting, and each episode's draw."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from isac_gym.evaluation.by_setting import BY_SETTING
from isac_gym.reports.tables import Cell, Row, Table, fixed, scenario_rows
from isac_gym.support.text import value_text

if TYPE_CHECKING:
    import pandas as pd

_WORST_GROUPS = 3
_FEWEST_EPISODES = 3  # in a group that is named among the worst
_POLICIES_BY_EPISODE = 8
_MIXED = "Every episode draws all its settings at once, so a small group may owe its figure to another setting."


def rows_of(document: Row, name: str) -> list[Row]:
    """A scenario's rows by setting. Only a family has any."""
    return [row for row in document.get(BY_SETTING, ()) if row["scenario"] == name]


def policies_in(document: Row, name: str) -> list[str]:
    """The policies that finished, from the best down."""
    return [row["policy"] for row in scenario_rows(document)[name] if row["status"] != "failed"]


def worst_tables(document: Row) -> list[Table]:
    """For each family with several ranked policies, the settings under which each is farthest behind the best."""
    tables = []
    for name in scenario_rows(document):
        judged = [
            row
            for row in rows_of(document, name)
            if row["times_best"] is not None and len(row["seeds"]) >= _FEWEST_EPISODES
        ]
        cells = []
        for policy in policies_in(document, name):
            own = sorted((row for row in judged if row["policy"] == policy), key=lambda row: -row["times_best"])
            cells += [[Cell(policy), *_group_cells(row), _cell(row["times_best"], 2)] for row in own[:_WORST_GROUPS]]
        note = (
            "The last column divides a policy's regret by the least of any ranked policy in the same episode, as a "
            f"geometric mean. {_MIXED}"
        )
        headers = ["policy", "setting", "values", "episodes", "regret ÷ the best"]
        tables += [Table(f"{name}: where each policy does worst", headers, cells, [note], (0, 1, 2))] if cells else []
    return tables


def setting_tables(document: Row, name: str) -> list[Table]:
    """For a family, one table: each policy's figure in each group of a setting's values."""
    if not (rows := rows_of(document, name)):
        return []
    policies = policies_in(document, name)
    has_percentages = rows[0]["cost_above_oracle"] is not None
    key, digits = ("cost_above_oracle", 1) if has_percentages else ("regret", 3)
    cells = [
        [*_group_cells(group[policies[0]]), *(_cell(group[policy][key], digits) for policy in policies)]
        for group in by_group(rows)
    ]
    title = f"{name}: {'median cost above the oracle, %,' if has_percentages else 'mean regret'} by setting"
    return [Table(title, ["setting", "values", "episodes", *policies], cells, [_MIXED], (0, 1))]


def by_group(rows: Sequence[Row]) -> list[dict[str, Row]]:
    """For each group of a setting's values, its rows by policy."""
    groups: dict[tuple[Any, ...], dict[str, Row]] = {}
    for row in rows:
        groups.setdefault((row["setting"], *row["seeds"]), {})[row["policy"]] = row
    return list(groups.values())


def draw_tables(document: Row, name: str, records: "pd.DataFrame") -> list[Table]:
    """For a family, one table: the leading policies' regret in each episode, and what its seed drew."""
    (scenario,) = (each for each in document["provenance"]["scenarios"] if each["name"] == name)
    episodes = [episode for episode in scenario.get("episodes", ()) if "draw" in episode]
    shown = [policy for policy in policies_in(document, name) if policy != "oracle"][:_POLICIES_BY_EPISODE]
    if not episodes or not shown:
        return []
    regrets = records.groupby(["seed", "policy"])["regret"].mean()
    cells = [
        [
            Cell(str(episode["seed"]), episode["seed"]),
            *(_cell(regrets[episode["seed"], policy], 3) for policy in shown),
            Cell(draw_text(episode["draw"])),
        ]
        for episode in episodes
    ]
    return [Table(f"{name}: regret by episode", ["seed", *shown, "draw"], cells, text_columns=(len(shown) + 1,))]


def draw_text(draw: Row) -> str:
    """A draw in one line."""
    shown = {key: f"{value:.3g}" if isinstance(value, float) else value_text(value) for key, value in draw.items()}
    return ", ".join(f"{key} = {shown[key]}" for key, value in draw.items() if value is not None)


def _group_cells(row: Row) -> list[Cell]:
    return [Cell(row["setting"]), Cell(row["values"]), Cell(str(len(row["seeds"])), len(row["seeds"]))]


def _cell(value: float, digits: int) -> Cell:
    return Cell(fixed(value, digits), value)
