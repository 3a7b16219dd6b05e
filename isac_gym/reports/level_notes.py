"""What tables say of rows that were ranked at a service level."""

from collections.abc import Mapping, Sequence
from typing import Any

from isac_gym.evaluation.runs import TARGET

_USUAL_DIGITS, _MOST_DIGITS = 4, 12


def has_missed(row: Mapping[str, Any]) -> bool:
    """Whether a row was played at a service level and did not meet it. A bound can miss it too."""
    return row.get("meets_target") is False


def reached_text(row: Mapping[str, Any]) -> str:
    """A row's satisfaction, with as many decimals as it takes to show which side of the level it lies on."""
    reached, level = row["satisfaction"], row[TARGET]
    for digits in range(_USUAL_DIGITS, _MOST_DIGITS):
        if (round(reached, digits) >= level) == (reached >= level):
            break
    return f"{reached:.{digits}f}"


def level_notes(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The notes under a table at a service level.

    They name each policy that missed the level in a scenario although its overall mean meets it. The last note gives
    the oracle's gap to its lower bound.
    """
    finished = [row for row in rows if TARGET in row and not row["error"]]
    notes = [
        f"{row['policy']} missed the level in {', '.join(row['missed_in'])}."
        for row in finished
        if row.get("missed_in") and row["satisfaction"] >= row[TARGET]
    ]
    if finished:
        notes.append(f"The oracle's cost lies {finished[0]['oracle_gap']:.2f}% above its lower bound.")
    return notes
