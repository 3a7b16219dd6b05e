"""The leaderboard's tables, before they are given a format."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from isac_gym.evaluation.runs import TARGET
from isac_gym.reports.level_notes import has_missed, level_notes, reached_text

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
MISSING = "–"
HEADLINE_NAMES = {
    "cost_above_oracle": "cost above oracle, %",
    "relative_regret": "regret ÷ dt",
    "total_cost": "total cost",
}
_POLICIES_BY_SITE = 8


class Cell(NamedTuple):
    text: str
    value: float | None = None  # what the cell sorts by; None sorts last


class Table(NamedTuple):
    """A table of cells, not yet in any format. `text_columns` are aligned left, and the others right."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()
    text_columns: Sequence[int] = (0,)


Column = tuple[str, Callable[[Row], Cell]]


def fixed(value: float | None, digits: int) -> str:
    """A figure with this many decimals, or with an exponent if it is very large. None is shown as `MISSING`."""
    if value is None:
        return MISSING
    return f"{value:z.{digits}f}" if abs(value) < 1e7 else f"{value:.3g}"


def number(key: str, digits: int) -> Callable[[Row], Cell]:
    """A column's function that shows a row's `key` with this many decimals."""
    return lambda row: Cell(fixed(row[key], digits), row[key])


def with_interval(key: str, digits: int) -> Callable[[Row], Cell]:
    """A column's function that shows a row's `key`, followed by its interval in brackets if it has one."""

    def cell(row: Row) -> Cell:
        low, high = (fixed(row[f"{key}_{end}"], digits) for end in ("low", "high"))
        return Cell(fixed(row[key], digits) + ("" if low == MISSING else f" [{low}, {high}]"), row[key])

    return cell


def rank_cell(row: Row) -> Cell:
    if row["rank"] is None:
        return Cell("bound, missed" if row["status"] == "bound" and has_missed(row) else row["status"])
    return Cell(f"{row['rank']}{'=' if row['tied_with'] else ''}", row["rank"])


def _recovery(row: Row) -> Cell:
    return Cell((">" if row["unrecovered_drifts"] else "") + fixed(row["recovery_windows"], 1), row["recovery_windows"])


def task_of(document: Row) -> str:
    return str(document.get("task", "planning"))


def is_at_level(document: Row) -> bool:
    """Whether policies were ranked at a service level."""
    return TARGET in document["overall"][0]


def level_text(row: Row) -> str:
    """The end of a table's title, which names any service level."""
    return f", at a service level of {row[TARGET]}" if TARGET in row else ""


def _digits(document: Row, usual: int) -> int:
    """The decimals to show: `usual`, or four where the leader's regret is under a tenth of dt's."""
    if is_at_level(document):
        return usual
    least = min((abs(row["relative_regret"]) for row in document["overall"] if row["rank"]), default=1.0)
    return usual if least >= 0.1 else 4


def _numbers(rows: Sequence[Row], *wanted: tuple[str, str, int]) -> list[Column]:
    """Columns from (header, key, digits), for the keys that this task's rows have."""
    return [(header, number(key, digits)) for header, key, digits in wanted if key in rows[0]]


_RANK: Column = ("rank", rank_cell)
_POLICY: Column = ("policy", lambda row: Cell(row["policy"]))
_SATISFACTION = (("satisfaction", "satisfaction", 4), ("delivered", "delivered_satisfaction", 4))


def _leading(document: Row, rows: Sequence[Row], header: str) -> list[Column]:
    """The first columns of a ranking: the rank and the policy, and then those of the optional ones that apply.

    The optional ones show the cost above the oracle's, and mark aided, replayed and steered policies.
    """
    aid: Column = ("learner", lambda row: Cell({True: "aided", False: "unaided", None: ""}[row["aided"]]))
    cost = [(header, lambda row: headline_cell(document, row))] * leads_with_cost(document)
    origin: Column = ("plans", lambda row: Cell("replayed" if row["replayed"] else ""))
    learners, replays = any(row.get("aided") is not None for row in rows), any(row.get("replayed") for row in rows)
    return [_RANK, _POLICY, *cost, *[aid] * learners, *[origin] * replays, *steering_columns(rows)]


def steering_columns(rows: Sequence[Row]) -> list[Column]:
    """The column that marks steered policies, if there are any."""
    column: Column = ("weight", lambda row: Cell("steered" if row["steered"] else ""))
    return [column] if any(row.get("steered") for row in rows) else []


def reached_cell(row: Row) -> Cell:
    """Satisfaction and its interval. At a service level, it is never rounded up to a level that it misses."""
    cell = with_interval("satisfaction", 4)(row)
    if TARGET not in row or row["error"]:
        return cell
    return cell._replace(text=" ".join([reached_text(row), *cell.text.split()[1:]]))


def _level_columns(rows: Sequence[Row]) -> list[Column]:
    return [
        ("total cost", number("total_cost", 2)),
        ("satisfaction [95%]", reached_cell),
        *_numbers(rows, ("violations", "violations", 2), ("delivered", "delivered_satisfaction", 4)),
    ]


def leads_with_cost(document: Row) -> bool:
    """Whether the tables open with `cost_above_oracle`, as the task asks. Results before format 3 lack it."""
    return bool(document.get("headline") == "cost_above_oracle")


def headline_key(document: Row) -> str:
    return str(document.get("headline") or "relative_regret")


def headline_cell(document: Row, row: Row) -> Cell:
    """The figure that the tables open with, and its interval."""
    return with_interval(headline_key(document), 1 if leads_with_cost(document) else _digits(document, 2))(row)


def frame_of(rows: Sequence[Row], keys: Sequence[str], with_intervals: Sequence[str]) -> "pd.DataFrame":
    """A data frame of the rows' `keys`, and of `with_intervals` and their ends. Keys that rows lack are left out."""
    import pandas as pd

    wanted = [*keys, *(key + end for key in with_intervals for end in ("", "_low", "_high"))]
    return pd.DataFrame([{key: row[key] for key in wanted if key in row} for row in rows]).convert_dtypes()


def tabulate(title: str, columns: Sequence[Column], rows: Sequence[Row], notes: Sequence[str] = ()) -> Table:
    cells = [[cell(row) for _, cell in columns] for row in rows]
    return Table(title, [header for header, _ in columns], cells, notes, (0, 1) if columns[0][1] is rank_cell else (0,))


def tie_notes(rows: Sequence[Row], key: str = "policy") -> list[str]:
    """A note that lists the ties, if there are any. `key` holds a row's name."""
    ties = []
    for place, row in enumerate(rows):
        if tied := [later[key] for later in rows[place + 1 :] if later[key] in row["tied_with"]]:
            ties.append(f"{row[key]} {'and' if len(tied) == 1 else 'with each of'} {', '.join(tied)}")
    return [f"Tied (=): {'; '.join(ties)}."] if ties else []


def failure_notes(rows: Sequence[Row], key: str = "policy") -> list[str]:
    return [f"{row[key]} failed: {row['error']}" for row in rows if row["error"]]


def _ranking_notes(rows: Sequence[Row]) -> list[str]:
    return [*tie_notes(rows), *level_notes(rows), *kind_notes(rows), *failure_notes(rows)]


def kind_notes(rows: Sequence[Row]) -> list[str]:
    """The notes that explain special figures and entrants in these rows, such as aided, steered or replayed ones."""
    notes = []
    if "delivered_satisfaction" in rows[0]:
        notes.append("Satisfaction is the paper's, on means. Delivered holds each device and AP to its own cap.")
    if any(row.get("aided") for row in rows):
        notes.append("An aided learner leaves part of the planning to our action wrappers or to mpc.")
    if TARGET in rows[0]:
        notes.append(
            "Ranks follow cost, among the policies that meet the level. A policy that missed it is cheap for that "
            "reason. Violations are the share of windows under the level."
        )
    if any(row.get("steered") for row in rows):
        notes.append("A steered policy is shown a shortfall weight that follows its own past shortfall.")
    if any(row.get("replayed") for row in rows):
        notes.append("A replayed row scores stored plans, and cannot show that its policy never saw the future.")
    notes += [
        f"{row['policy']} is the mean of {row['members']} members; its interval covers them as well as the worlds."
        for row in rows
        if row.get("members", 1) > 1
    ]
    return list(dict.fromkeys(notes))


def scenario_rows(document: Row) -> dict[str, list[Row]]:
    """The document's rows by scenario, in the order in which the scenarios were played."""
    names = dict.fromkeys(scenario["name"] for scenario in document["provenance"]["scenarios"])
    return {name: [row for row in document["rows"] if row["scenario"] == name] for name in names}


def notice_text(notice: Row) -> str:
    subject = " on ".join(filter(None, (notice["policy"], notice["scenario"])))
    return f"{subject}: {notice['text']}" if subject else str(notice["text"])


def notices_for(document: Row, scenario: str | None = None) -> list[str]:
    """The texts of the notices that bear on a scenario, or of all. Results of format 1 have none."""
    kept = document.get("notices", ())
    return [notice_text(notice) for notice in kept if scenario is None or notice["scenario"] in (None, scenario)]


def ranking_table(document: Row, name: str) -> Table:
    rows = scenario_rows(document)[name]
    episodes = rows[0]["seeds"]
    title = f"{name}: means per window over {episodes} episode{'s' * (episodes != 1)}{level_text(rows[0])}"
    columns = _leading(document, rows, "cost above oracle, % [95%]")
    if is_at_level(document):
        columns += _level_columns(rows)
    else:
        columns.append(("regret [95%]", with_interval("regret", _digits(document, 3))))
        ratio = ("÷ dt", "relative_regret", _digits(document, 2))
        columns += _numbers(rows, ratio, *_SATISFACTION, ("consumption", "consumption", 2))
    return tabulate(title, columns, rows, _ranking_notes(rows) + notices_for(document, name))


def detail_tables(document: Row, name: str) -> list[Table]:
    rows = scenario_rows(document)[name]
    censored = any(row["unrecovered_drifts"] for row in rows)
    notes = ["A > marks a policy that had not recovered by the next drift or the end."] if censored else []
    service = _numbers(
        rows,
        ("reward", "reward", 3),
        ("comm sat.", "comm_satisfaction", 4),
        ("sensing sat.", "sensing_satisfaction", 4),
        ("worst 5% regret", "worst_regret", 3),
        ("worst 5% sat.", "worst_satisfaction", 3),
    )
    resources = _numbers(
        rows,
        ("subcarriers", "consumption_comm", 2),
        ("device bands", "consumption_device_sensing", 2),
        ("AP bands", "consumption_ap_sensing", 2),
        ("edge CPU", "consumption_edge_cpu", 2),
        ("set-up", "setup", 2),
        ("extra cost, in Z_ref", "extra_cost", 3),
        ("total cost", "total_cost", 2),
        ("decision ms", "decision_ms", 3),
    )
    return [
        tabulate(f"{name}: service", [_POLICY, *service, ("windows to recover", _recovery)], rows, notes),
        tabulate(f"{name}: consumption by resource, and decision time", [_POLICY, *resources], rows),
    ]


def site_tables(records: "pd.DataFrame", order: Sequence[str]) -> list[Table]:
    """For a scenario with sites, one table: each episode's site and start, and the leading policies' regret in it."""
    if "site" not in records or records["site"].isna().all():
        return []
    shown = [policy for policy in order if policy != "oracle"][:_POLICIES_BY_SITE]
    regrets = records.groupby(["seed", "policy"])["regret"].mean()
    rows = [
        [
            Cell(str(episode.seed), episode.seed),
            Cell(episode.site),
            Cell(episode.window_start.replace("T", " ")),
            *(Cell(fixed(regrets[episode.seed, policy], 3), regrets[episode.seed, policy]) for policy in shown),
        ]
        for episode in records.drop_duplicates("seed").itertuples()
    ]
    title = f"{records['scenario'].iloc[0]}: regret by episode"
    return [Table(title, ["seed", "site", "from", *shown], rows, text_columns=(1, 2))]


def overall_table(document: Row) -> Table:
    rows = document["overall"]
    title = f"Overall, {task_of(document)}{level_text(rows[0])}"
    if is_at_level(document):
        columns = [*_leading(document, rows, "cost above oracle, % [95%]"), *_level_columns(rows)]
        method = "Figures are means over the scenarios, and a policy must meet the level in every one."
        return tabulate(title, columns, rows, [method, *_ranking_notes(rows), *notices_for(document)])
    # Where dt is far behind the leaders, a ratio to it says little of how near they come to the oracle.
    mean_regret = [("regret", "regret", 4)] if _digits(document, 2) > 2 else []
    columns = [
        *_leading(document, rows, "cost above oracle, %, IQM [95%]"),
        ("regret ÷ dt, IQM [95%]", with_interval("relative_regret", _digits(document, 2))),
        *_numbers(rows, ("P(beats dt)", "beats_dt", 2), *mean_regret, *_SATISFACTION),
    ]
    notes = ["Ranks follow regret ÷ dt. IQM is the mean of the middle half of all episodes."] * leads_with_cost(
        document
    )
    return tabulate(title, columns, rows, notes + _ranking_notes(rows) + notices_for(document))


def _ratio_and_rank(document: Row, rows: Sequence[Row], key: str = "relative_regret") -> Callable[[Row], Cell]:
    """A column's function that shows the figure `key` and the rank that a policy has in `rows`."""
    by_policy, digits = {row["policy"]: row for row in rows}, _digits(document, 2) if key == "relative_regret" else 1

    def cell(row: Row) -> Cell:
        there = by_policy[row["policy"]]
        if there["status"] == "failed":
            return Cell("failed")
        if has_missed(there):
            return Cell(f"missed: {reached_text(there)}")
        rank = f" ({rank_cell(there).text})" if there["rank"] else ""
        return Cell(fixed(there[key], digits) + rank, there[key])

    return cell


def by_scenario_table(document: Row) -> Table:
    key = headline_key(document)
    title = HEADLINE_NAMES[key].capitalize()
    columns = [(name, _ratio_and_rank(document, rows, key)) for name, rows in scenario_rows(document).items()]
    return tabulate(f"{title} (and rank) by scenario", [_POLICY, *columns], document["overall"])


def weights_tables(document: Row) -> list[Table]:
    """The ranking under other shortfall weights: one table, or none if the task scores at its own weight alone."""
    columns = [
        _POLICY,
        *((f"w = {w['shortfall_weight']}", _ratio_and_rank(document, w["overall"])) for w in document["weights"]),
    ]
    rows = [row for row in document["overall"] if row["status"] == "ranked"]
    note = "The same plans, scored again under each weight against that weight's oracle."
    title = "Overall regret ÷ dt (and rank) by shortfall weight"
    return [tabulate(title, columns, rows, [note])] if document["weights"] else []


def all_tables(document: Row) -> list[Table]:
    tables = [overall_table(document), *weights_tables(document)]
    for name in scenario_rows(document):
        tables += [ranking_table(document, name), *detail_tables(document, name)]
    return tables
