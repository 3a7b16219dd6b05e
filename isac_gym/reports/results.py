"""A finished leaderboard, in memory and in a folder."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from isac_gym.entrants.naming import RESULTS_FILE
from isac_gym.reports import exports, scorecard_tables, tables
from isac_gym.support.errors import InputError
from isac_gym.support.files import atomic_path, read_json, writable_folder, write_json, write_text

RESULTS_FORMAT = 3
"""Format 1 is for planning, and has no `task`, delivered satisfaction, members or notices. Format 2 has no
`cost_above_oracle`, `aided` or sites. Both are read as they are. Rows from release 0.1 lack `replayed`."""

SCORECARD_FORMAT = 4
"""Format 4 adds `kind`, for scorecards. Leaderboards are still written as format 3, which earlier releases open."""

_RECORDS = "windows.parquet"


@dataclass(frozen=True, eq=False)
class Results:
    """A finished leaderboard, as `leaderboard`, `evaluate` and `load_results` return it.

    Attributes:
        document: what `--json` prints; docs/leaderboard.md describes it.
        windows: a row per scenario, policy, seed and window.
    """

    kind: ClassVar[str] = "leaderboard"
    document: dict[str, Any] = field(repr=False)
    windows: pd.DataFrame = field(repr=False)

    @property
    def task(self) -> str:
        """The name of the task that was played."""
        return tables.task_of(self.document)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A row per scenario and policy."""
        return list(self.document["rows"])

    @property
    def overall(self) -> list[dict[str, Any]]:
        """A row per policy."""
        return list(self.document["overall"])

    @property
    def failed(self) -> list[dict[str, Any]]:
        """The rows of the policies that failed, each with its `error`."""
        return [row for row in self.rows if row["status"] == "failed"]

    def __str__(self) -> str:
        return self.to_markdown()

    def to_markdown(self) -> str:
        """The leaderboard's tables in Markdown."""
        return exports.markdown(self._tables())

    def to_latex(self) -> str:
        """The same tables in LaTeX, which needs `booktabs`."""
        return exports.latex(self._tables())

    def to_csv(self) -> str:
        """`rows` as CSV text."""
        return exports.csv_text(self.rows)

    def to_html(self) -> str:
        """The report, as one HTML page that needs no other file."""
        from isac_gym.reports.html import html_report  # loads matplotlib

        return html_report(self.document, self.windows)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the document, the per-window records and every export."""
        path = check_folder(Path(folder), type(self))
        with atomic_path(path / _RECORDS) as scratch:
            self.windows.to_parquet(scratch, index=False)
        write_json(path / RESULTS_FILE, self.document)
        write_text(path / "leaderboard.md", self.to_markdown())
        write_text(path / "leaderboard.tex", self.to_latex())
        write_text(path / "leaderboard.csv", self.to_csv())
        write_text(path / "overall.csv", exports.csv_text(self.overall))
        write_text(path / "report.html", self.to_html())

    def _tables(self) -> list[tables.Table]:
        return tables.all_tables(self.document)


class Scorecard(Results):
    """A finished comparison of drift detectors, as `compare_detectors` and `load_results` return it.

    It has the members of `Results`, with a detector where those have a policy. docs/drift.md lists the rows' keys.
    """

    kind = "scorecard"

    def to_html(self) -> str:
        """The report, as one HTML page that needs no other file."""
        from isac_gym.reports.html import scorecard_report  # loads matplotlib

        return scorecard_report(self.document, self.windows)

    def _tables(self) -> list[tables.Table]:
        return scorecard_tables.all_tables(self.document)


def _class_of(document: dict[str, Any]) -> type[Results]:
    return Scorecard if document.get("kind") == Scorecard.kind else Results


def check_folder(folder: Path, kind: type[Results]) -> Path:
    """Fail before any work if results could not be written, or would replace anything but results of their kind."""
    folder = writable_folder(folder)
    if (folder / RESULTS_FILE).exists():
        found = _class_of(read_json(folder / RESULTS_FILE, SCORECARD_FORMAT)).kind
        if found != kind.kind:
            raise InputError(f"{folder} holds a {found}, which a {kind.kind} would replace. Choose another folder.")
    return folder


def load_results(folder: str | PathLike[str]) -> Results:
    """Open what `--out` wrote, in this release or an earlier one.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> _ = isac_gym.evaluate("dt", short, seeds=2, forecaster="linear", out="results")
        >>> len(isac_gym.load_results("results").windows)  # a row for each seed and window
        40
    """
    path = Path(folder)
    for name in (RESULTS_FILE, _RECORDS):
        if not (path / name).is_file():
            raise InputError(f"{path} holds no {name}. Give the folder that was passed to --out, once it has finished.")
    document = read_json(path / RESULTS_FILE, SCORECARD_FORMAT)
    try:
        windows = pd.read_parquet(path / _RECORDS)
    except (ValueError, OSError, NotImplementedError, TypeError, KeyError) as error:
        raise InputError(f"{path / _RECORDS} is damaged ({error}). Restore it, or use another folder.") from None
    return _class_of(document)(document, windows)
