"""A finished leaderboard, scorecard or sweep, in memory and in a folder."""

import pkgutil
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import pandas as pd
import pyarrow as pa

from isac_gym.entrants.naming import RESULTS_FILE
from isac_gym.evaluation.provenance import versions
from isac_gym.reports import exports, family_tables, scorecard_tables, sweep_tables, tables
from isac_gym.reports.run_digests import ALARMS, DIGESTS_KEY, PLANS, Decided, mismatch, run_digests
from isac_gym.support.errors import InputError, describe, notify
from isac_gym.support.files import atomic_path, code_digest, read_json, writable_folder, write_json, write_text

if TYPE_CHECKING:
    from isac_gym.reports.figures import Chart

RESULTS_FORMAT = 3
"""The format in which a leaderboard is written. Formats 1 and 2 are still read as they are.

Format 1 is for planning, and has no `task`, delivered satisfaction, members or notices. Format 2 has no
`cost_above_oracle`, `aided` or sites. Some results of format 3 lack later additions: `replayed`, `total_cost` and the
intervals of the means in the rows, `learning_curves`, and the provenance's `digests`.
"""

SCORECARD_FORMAT = 5
"""The format in which a scorecard is written. Scorecards have a `kind`, and begin at format 4.

Format 4 is still read as it is. It is ranked by gain, and has no `episode_error_ratio`. Its false alarms are only the
new flags before any drift.
"""

SWEEP_FORMAT = 6
"""The format in which a sweep is written, and the first that sweeps have had. Sweeps have a `kind` too."""

LEVEL_FORMAT = 7
"""The format of a leaderboard or a sweep at a service level.

Ranks and regret mean other things there, so earlier releases must refuse it.
"""

FAMILY_FORMAT = _NEWEST_FORMAT = 8
"""The format of any results in which a family was played. w and κ may be null, and episodes list their draws."""

_RECORDS = "windows.parquet"
_WRONG_CONTENT = (LookupError, TypeError, ValueError, AttributeError)


@dataclass(frozen=True, eq=False)
class Results:
    """A finished leaderboard, as `leaderboard`, `evaluate` and `load_results` return it.

    Attributes:
        document: what `--json` prints; docs/leaderboard.md describes it.
        windows: a row per scenario, policy, seed and window.
    """

    kind: ClassVar[str] = "leaderboard"
    _format: ClassVar[int] = RESULTS_FORMAT
    _decided: ClassVar[Decided] = PLANS
    # The functions that draw the charts and the report. They are given by name, since importing them loads Matplotlib.
    _draw: ClassVar[str] = "isac_gym.reports.leaderboard_charts:leaderboard_charts"
    _report: ClassVar[str] = "isac_gym.reports.html:leaderboard_report"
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
        return str(pkgutil.resolve_name(self._report)(self.document, self.windows, self._charts))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the document, the per-window records, every export, the figures and the report."""
        from isac_gym.reports.figures import save_figures

        path = Path(folder).expanduser()
        check_folder(path, type(self))
        with atomic_path(path / _RECORDS) as scratch:
            self.windows.to_parquet(scratch, index=False)
        write_json(path / RESULTS_FILE, self.document)
        write_text(path / "leaderboard.md", self.to_markdown())
        write_text(path / "leaderboard.tex", self.to_latex())
        write_text(path / "leaderboard.csv", self.to_csv())
        write_text(path / "overall.csv", exports.csv_text(self.overall))
        save_figures(self._charts, path, self.kind)
        write_text(path / "report.html", self.to_html())
        vars(self).pop("_charts", None)  # drawn figures take much memory

    @cached_property
    def _charts(self) -> "list[Chart]":
        from isac_gym.reports.figures import journal_style

        with journal_style():
            return list(pkgutil.resolve_name(self._draw)(self.document, self.windows))

    def _tables(self) -> list[tables.Table]:
        document, names = self.document, tables.scenario_rows(self.document)
        by_setting = [table for name in names for table in family_tables.setting_tables(document, name)]
        return [*tables.all_tables(document), *family_tables.worst_tables(document), *by_setting]


class Scorecard(Results):
    """A finished comparison of drift detectors, as `compare_detectors` and `load_results` return it.

    It has the members of `Results`, with a detector where those have a policy. docs/drift.md lists the rows' keys.
    """

    kind = "scorecard"
    _format = SCORECARD_FORMAT
    _decided = ALARMS
    _draw = "isac_gym.reports.scorecard_charts:scorecard_charts"
    _report = "isac_gym.reports.html:scorecard_report"

    def _tables(self) -> list[tables.Table]:
        return scorecard_tables.all_tables(self.document)


class Sweep(Results):
    """A finished sweep, as `sweep` and `load_results` return it.

    It has the members of `Results`. Each of its rows and windows also has the varied keys, and `point`, which numbers
    the combinations of their values from 0. docs/sweeps.md describes the rest.
    """

    kind = "sweep"
    _format = SWEEP_FORMAT
    _draw = "isac_gym.reports.sweep_charts:sweep_charts"
    _report = "isac_gym.reports.html:sweep_report"

    def _tables(self) -> list[tables.Table]:
        return sweep_tables.all_tables(self.document)


R = TypeVar("R", bound=Results)


def publish(kind: type[R], content: dict[str, Any], windows: pd.DataFrame, folder: Path | None) -> R:
    """Turn a document that has just been computed into results, give its notices, and save it if there is a folder.

    The document gains its format, and the provenance gains the code, the versions and the digests of the runs.
    """
    notify(map(tables.notice_text, content["notices"]))
    heading: dict[str, Any] = {"format": LEVEL_FORMAT if tables.is_at_level(content) else kind._format}
    episodes = (episode for scenario in content["provenance"]["scenarios"] for episode in scenario.get("episodes", ()))
    if any("draw" in episode for episode in episodes):
        heading["format"] = FAMILY_FORMAT
    if kind is not Results:
        heading["kind"] = kind.kind
    added = {"code": code_digest(), "versions": versions(), DIGESTS_KEY: run_digests(windows, kind._decided)}
    results = kind(heading | content | {"provenance": content["provenance"] | added}, windows)
    if folder:
        results.save(folder)
    return results


def _class_of(document: dict[str, Any]) -> type[Results]:
    return next((kind for kind in (Scorecard, Sweep) if document.get("kind") == kind.kind), Results)


def check_folder(folder: Path | None, kind: type[Results]) -> None:
    """Fail before any work if results could not be written, or would replace anything but results of their kind."""
    if folder and (writable_folder(folder) / RESULTS_FILE).exists():
        found = _class_of(read_json(folder / RESULTS_FILE, _NEWEST_FORMAT)).kind
        if found != kind.kind:
            raise InputError(f"{folder} holds a {found}, which a {kind.kind} would replace. Choose another folder.")


def load_results(folder: str | PathLike[str]) -> Results:
    """Open what `--out` wrote, in this release or an earlier one.

    A folder is refused if a file is damaged, or if its two files come from different runs.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> _ = isac_gym.evaluate("dt", short, seeds=2, forecaster="linear", out="results")
        >>> len(isac_gym.load_results("results").windows)  # a row for each seed and window
        40
    """
    path = Path(folder).expanduser()
    for name in (RESULTS_FILE, _RECORDS):
        if not (path / name).is_file():
            raise InputError(f"{path} holds no {name}. Give the folder that was passed to --out, once it has finished.")
    document = read_json(path / RESULTS_FILE, _NEWEST_FORMAT)
    try:
        windows = pd.read_parquet(path / _RECORDS)
    except (*_WRONG_CONTENT, OSError, pa.ArrowException) as error:
        raise _damaged(path / _RECORDS, str(error)) from None
    results = _class_of(document)(document, windows)
    _check_document(results, path / RESULTS_FILE)
    _check_windows(results, path / _RECORDS)
    return results


def _check_document(results: Results, path: Path) -> None:
    """Refuse a document that lacks anything that its tables show."""
    try:
        is_empty = not (results.rows and results.overall and results._tables())
    except _WRONG_CONTENT as error:
        raise _damaged(path, describe(error)) from None
    if is_empty:
        raise _damaged(path, "it has no rows")


def _check_windows(results: Results, path: Path) -> None:
    try:
        difference = mismatch(results.document, results.windows, results._decided)
    except _WRONG_CONTENT as error:
        raise _damaged(path, f"it does not fit {RESULTS_FILE}: {describe(error)}") from None
    if difference:
        raise InputError(
            f"{path} does not belong to the {RESULTS_FILE} beside it: {difference}. Use the two files of one run, "
            "unchanged."
        )


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged ({cause}). Restore it, or use another folder.")
