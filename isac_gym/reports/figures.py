"""`Chart`, a figure as wide as a journal's column, and the folder `figures/` that charts are saved in.

The HTML report shows the same charts.
"""

import hashlib
import io
import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator

from isac_gym.reports.exports import csv_value
from isac_gym.reports.labels import FONT_POINTS, FONTS, text_width, wrapped
from isac_gym.support.errors import InputError
from isac_gym.support.files import read_json, write_bytes, write_json, write_text
from isac_gym.support.plotting import plot_style

FIGURES = "figures"
WIDTH_INCHES = 3.5  # a column of an IEEE journal
LINE_INCHES = 1.2 * FONT_POINTS / 72
_LINE_SPACING = 1.05
_CAPTIONS, _CAPTIONS_FORMAT = "captions.json", 1
_SUFFIXES = (".pdf", ".png", ".csv")
_PNG_DPI = 200
_IMAGE_DPI = 300  # of an image within a PDF
_LONGEST_FILE_NAME = 60
_MOST_LEGEND_COLUMNS = 4
_MOST_TICK_GAPS = 6
# In units of the font's size:
_HANDLE_LENGTH = 2.6
_HANDLE_GAP = 0.4
_COLUMN_GAP = 0.8
_LEGEND_MARGIN = 1.5
_ROW_GAP = 0.25
_ROW_GAP_IF_BROKEN = 0.7  # so that a name's lines lie closer than two names
_STYLE = {
    "font.family": list(FONTS),
    "font.size": FONT_POINTS,
    "text.hinting": "none",  # so that text is as wide in the layout as in the PDF
    "axes.titlesize": FONT_POINTS,
    "axes.titlepad": 3,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "figure.labelsize": FONT_POINTS,
    "figure.constrained_layout.h_pad": 0.03,
    "figure.constrained_layout.w_pad": 0.03,
    "lines.linewidth": 1.0,
    "lines.markersize": 5,
    "lines.markeredgewidth": 0.8,
    "grid.linewidth": 0.5,
    "legend.handlelength": _HANDLE_LENGTH,
    "legend.handletextpad": _HANDLE_GAP,
    "legend.columnspacing": _COLUMN_GAP,
    "legend.borderpad": 0.1,
    "legend.borderaxespad": 0.2,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
}


def journal_style() -> AbstractContextManager[None]:
    """The context in which charts are made."""
    return plot_style(_STYLE)


def new_figure(height_inches: float) -> Figure:
    return Figure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")


def add_legend(figure: Figure, handles: Sequence[Artist | Any], labels: Sequence[str]) -> None:
    """Put a legend above the axes, with the number of columns that needs the least height. The figure grows to fit."""
    height, columns, texts = min(_legend_layouts(labels), key=lambda layout: layout[0])
    figure.set_figheight(figure.get_figheight() + height)
    figure.legend(handles, texts, loc="outside upper center", ncols=columns, labelspacing=_row_gap(texts))


def _row_gap(texts: Sequence[str]) -> float:
    return _ROW_GAP_IF_BROKEN if any("\n" in text for text in texts) else _ROW_GAP


def _legend_layouts(labels: Sequence[str]) -> Iterable[tuple[float, int, list[str]]]:
    """Each way to fit the labels: its height in inches, its columns, and the labels with their line breaks."""
    for columns in range(1, min(_MOST_LEGEND_COLUMNS, len(labels)) + 1):
        gaps = columns * (_HANDLE_LENGTH + _HANDLE_GAP) + (columns - 1) * _COLUMN_GAP + _LEGEND_MARGIN
        room = 72 * WIDTH_INCHES - FONT_POINTS * gaps
        texts = list(labels)
        if sum(max(map(text_width, column)) for column in _in_columns(texts, columns)) > room:
            if columns > 2:  # such narrow columns would break short names
                continue
            texts = [wrapped(label, room / columns) for label in labels]
        lines = max(sum(text.count("\n") + 1 for text in column) for column in _in_columns(texts, columns))
        rows = len(_in_columns(texts, columns)[0])
        yield lines * LINE_INCHES + rows * _row_gap(texts) * FONT_POINTS / 72, columns, texts


def _in_columns(texts: Sequence[str], columns: int) -> list[Sequence[str]]:
    """Split texts into columns as Matplotlib fills a legend: column after column, with the longer columns first."""
    rows, longer = divmod(len(texts), columns)
    starts = [column * rows + min(column, longer) for column in range(columns + 1)]
    return [texts[starts[column] : starts[column + 1]] for column in range(columns)]


@dataclass(frozen=True, eq=False)
class Chart:
    """A finished chart.

    Attributes:
        name: the name of its files, without a suffix.
        caption: what the report says under it.
        data: the numbers that it shows.
        scenario: the report's section for it, or None for the top.
    """

    name: str
    caption: str
    figure: Figure
    data: pd.DataFrame
    scenario: str | None = None

    @cached_property
    def png(self) -> bytes:
        return self._drawn(format="png", dpi=_PNG_DPI, pil_kwargs={"compress_level": 3})

    @cached_property
    def pdf(self) -> bytes:
        return self._drawn(format="pdf", dpi=_IMAGE_DPI, metadata={"CreationDate": None})

    @property
    def csv(self) -> str:
        texts = self.data.select_dtypes(exclude=["number", "bool"])
        data = self.data.assign(**{name: texts[name].map(csv_value) for name in texts})
        return str(data.to_csv(index=False, lineterminator="\n"))

    def _drawn(self, **options: Any) -> bytes:
        stream = io.BytesIO()
        with journal_style():
            _lay_out(self.figure)
            self.figure.savefig(stream, **options)
        return stream.getvalue()

    def save(self, folder: Path) -> None:
        """Write the chart as PDF and PNG, and its numbers as CSV."""
        write_bytes(folder / f"{self.name}.pdf", self.pdf)
        write_bytes(folder / f"{self.name}.png", self.png)
        write_text(folder / f"{self.name}.csv", self.csv)


def _lay_out(figure: Figure) -> None:
    """Place the axes once, and not again for each format.

    The number of ticks is fixed first. Otherwise it would follow the new height, and longer labels could be cut off.
    """
    if engine := figure.get_layout_engine():
        for axes in figure.axes:
            if isinstance(locator := axes.yaxis.get_major_locator(), AutoLocator):
                locator.set_params(nbins=min(max(axes.yaxis.get_tick_space(), 3), _MOST_TICK_GAPS))
        for text in figure.findobj(Text):
            text.set_linespacing(_LINE_SPACING)  # the font's own spacing is wider, to fit formulas
        engine.execute(figure)
        figure.set_layout_engine(None)


def file_name(text: str) -> str:
    """A user's name as part of a file's. Names that must be changed get a digest, so that they stay apart."""
    plain = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:_LONGEST_FILE_NAME]
    if plain == text:
        return plain
    return f"{plain}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:6]}".lstrip("-")


def save_figures(charts: Sequence[Chart], folder: Path, kind: str) -> None:
    """Write each chart into the folder's `figures/`, and remove the charts of earlier results of the same kind.

    `captions.json` lists the charts of each kind. Files that it does not list are the user's, and stay.
    """
    folder = folder / FIGURES
    listed = _listed_charts(folder)
    captions = {chart.name: chart.caption for chart in charts}
    for name in listed.get(kind, {}).keys() - captions.keys():
        if re.fullmatch(r"[a-z0-9-]+", name):
            for suffix in _SUFFIXES:
                (folder / f"{name}{suffix}").unlink(missing_ok=True)
    write_json(folder / _CAPTIONS, {"format": _CAPTIONS_FORMAT, "captions": listed | {kind: captions}})
    for chart in charts:
        chart.save(folder)


def _listed_charts(folder: Path) -> dict[str, dict[str, str]]:
    """Each kind's captions by name. A list that is absent or damaged names nothing, so nothing is removed."""
    try:
        listed = read_json(folder / _CAPTIONS, _CAPTIONS_FORMAT)["captions"]
        return {kind: {name: str(text) for name, text in own.items()} for kind, own in listed.items()}
    except (OSError, InputError, LookupError, AttributeError):
        return {}
