"""The text in charts: users' names, fitted to a width, and the names and units of a scenario's keys."""

import re
from collections.abc import Sequence
from functools import cache

from matplotlib import font_manager
from matplotlib.textpath import text_to_path

from isac_gym.support.text import printable

FONT_POINTS = 8
FONTS = ("STIXGeneral", "DejaVu Sans")
"""The charts' fonts, both of which Matplotlib ships.

The first is like a journal's Times, and the second fills in the letters that the first lacks.
"""
_FONT = font_manager.FontProperties(family=list(FONTS), style="normal", weight="normal", size=FONT_POINTS)
_LONGEST_NAME = 60

_UNITS_BY_ENDING = {
    "_per_km2": "per km²",
    "_m_per_s": "m/s",
    "_m2": "m²",
    "_m": "m",
    "_hz": "Hz",
    "_dbm": "dBm",
    "_db": "dB",
    "_rad": "rad",
    "_s": "s",
}
_KEY_LABELS = {
    "network.cpu_price": "CPU price (per cycle/s)",
    "network.spectrum_price": "spectrum price (per Hz)",
    "network.tracking_rate": "tracking rate (share of slots)",
    "network.bits_per_subcarrier": "bits per subcarrier and slot",
    "network.path_loss_exponent": "path-loss exponent α",
    "network.interference_nakagami_m": "Nakagami m of the interference",
    "network.echo_nakagami_m": "Nakagami m of the echo",
    "reward.shortfall_weight": "shortfall weight w",
    "reward.setup_windows": "set-up cost κ (windows of rent)",
    "reward.reference_consumption": "reference consumption (millions)",
    "world.swing": "swing of the load (share of its mean)",
    "target_satisfaction": "service level",
    "when.count": "drifts per episode",
    "when.random": "drifts per episode",
    "when.at": "windows in which drifts begin",
    "how.to": "value after the drift",
    "how.factor": "factor of the drift",
}
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "μ"), (1e-9, "n"))
_ABBREVIATIONS = {"cpu": "CPU", "roi": "RoI", "sir": "SIR"}


def key_label(key: str) -> str:
    """A sweep's key as an axis names it, with its unit."""
    parts = key.split(".")
    if known := _KEY_LABELS.get(".".join(parts[-2:])):
        return known
    name = "_".join(part for part in parts[1:] or parts if not part.isdecimal()) or parts[0]
    ending = next((ending for ending in _UNITS_BY_ENDING if name.endswith(ending)), "")
    words = " ".join(_ABBREVIATIONS.get(word, word) for word in name.removesuffix(ending).split("_"))
    return f"{words} ({_UNITS_BY_ENDING[ending]})" if ending else words


def in_handy_unit(key: str, values: Sequence[float]) -> tuple[str, list[float]]:
    """A key's label and its values. Hertz and seconds get the prefix that keeps the numbers short."""
    label, largest = key_label(key), max(map(abs, values))
    unit = next((unit for unit in ("Hz", "s") if label.endswith(f" ({unit})")), None)
    if unit is None or not largest:
        return label, list(values)
    size, prefix = next((pair for pair in _PREFIXES if pair[0] <= largest), _PREFIXES[-1])
    return label.replace(f"({unit})", f"({prefix}{unit})"), [value / size for value in values]


def with_scale(label: str, scale: str) -> str:
    """An axis label that also names a scale that is not linear."""
    return f"{label}, {scale}" if scale else label


def chart_labels(names: Sequence[str]) -> dict[str, str]:
    """Each name as a chart shows it. A very long one loses its middle, and gets a number if it then equals another."""
    labels = {name: _shortened(_drawable(name)) for name in sorted(names)}
    shown = list(labels.values())
    return {
        name: label if shown.count(label) == 1 else f"{label} #{shown[:place].count(label) + 1}"
        for place, (name, label) in enumerate(labels.items())
    }


def _shortened(text: str) -> str:
    if len(text) <= _LONGEST_NAME:
        return text
    start = _LONGEST_NAME // 3
    return f"{text[:start]}…{text[start + 1 - _LONGEST_NAME :]}"


def _drawable(name: str) -> str:
    """A name with each character that the fonts lack spelled out, since all of those would show as the same box."""
    return "".join(letter if _has_glyph(letter) else ascii(letter)[1:-1] for letter in printable(name))


@cache
def _has_glyph(letter: str) -> bool:
    files = (font_manager.findfont(font_manager.FontProperties(family=family)) for family in FONTS)
    return any(font_manager.get_font(file).get_char_index(ord(letter)) for file in files)


@cache
def _letter_width(letter: str) -> float:
    between, without = (text_to_path.get_text_width_height_descent(f"|{text}|", _FONT, False) for text in (letter, ""))
    return float(between[0] - without[0])


def text_width(text: str) -> float:
    """The width of a text's longest line, in points."""
    return max(sum(map(_letter_width, line)) for line in text.split("\n"))


def wrapped(text: str, width: float) -> str:
    """The text broken into lines of at most `width` points, after a space or a punctuation mark where possible."""
    lines = []
    for given in text.split("\n"):
        lines.append("")
        for word in re.findall(r"[^ /:_…-]*[ /:_…-]*", given):
            for piece in [word] if text_width(word.rstrip()) <= width else word:
                if lines[-1] and text_width((lines[-1] + piece).rstrip()) > width:
                    lines.append("")
                lines[-1] += piece
    return "\n".join(line.strip() for line in lines)
