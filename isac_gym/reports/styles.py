"""A colour, a marker and a dash for each policy or detector, so that its lines can be told apart in grey too.

A built-in name always has the same style. A user's name gets the style that its hash picks, or the next free one if
that is taken.
"""

import itertools
import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from isac_gym.reports.labels import chart_labels

Styles: TypeAlias = Mapping[str, Mapping[str, Any]]
"""Matplotlib's `color`, `marker`, `markerfacecolor`, `linestyle` and `label`, by name."""

ORACLE_COLOUR = "#909090"


class _Look(NamedTuple):
    """The colour, marker and dashes of one policy or detector.

    Attributes:
        marker: a Matplotlib marker. One that is given as (corners, kind, angle) is drawn hollow.
        dashes: the lengths of a line's strokes and gaps, in line widths. Without any, it is solid.
        names: the built-in policy, and the built-in detector, that have it.
    """

    colour: str
    marker: str | tuple[int, int, int]
    dashes: tuple[float, ...]
    names: tuple[str, ...] = ()


_DOT, _SHORT, _DASH, _LONG = (1, 1.3), (2.5, 1.3), (4.5, 1.5), (9, 1.8)
_FOR_BUILT_IN = (
    _Look("#1c1c1c", "o", (), ("dt", "paper")),
    _Look(ORACLE_COLOUR, "x", _DOT, ("oracle", "true-dates")),
    _Look("#0072b2", "s", _DASH, ("mpc", "cusum")),
    _Look("#d55e00", "^", _DASH + _DOT, ("lazy", "never")),
    _Look("#009e73", "D", _SHORT, ("ppo", "periodic")),
    _Look("#cc79a7", "v", _LONG, ("joint", "always")),
    _Look("#e69f00", (4, 0, 45), _DASH + _DOT * 2, ("independent", "paper (level refit)")),
    _Look("#56b4e9", "<", _LONG + _SHORT, ("risk-aware",)),
    _Look("#7a5195", ">", _LONG + _DOT, ("backprop",)),
    _Look("#8c564b", "d", (2.5, 3), ("dt-margin",)),
    _Look("#17becf", "P", _LONG + _DOT * 2, ("learned-mpc",)),
    _Look("#8a9a1b", (3, 0, 90), (1, 3), ("sac",)),
    _Look("#1b2a8f", (3, 0, 0), _DASH * 2 + _DOT, ("joint-update",)),
    _Look("#f2836b", (3, 0, 180), (4.5, 4), ("joint-ideal",)),
    _Look("#1d5c2e", (16, 0, 0), (*_DOT, 1, 4), ("independent-ideal",)),
    _Look("#9b7bf0", (4, 0, 0), _SHORT + _DOT, ("exact",)),
    _Look("#6b6b2a", (3, 0, 270), (*_DOT, *_DOT, 1, 4), ("static",)),
    _Look("#a6761d", "+", (1, 5), ("random",)),
    _Look("#2f6f7e", (5, 0, 0), (*_SHORT, 2.5, 4), ("best-static",)),
    _Look("#66c21f", (5, 1, 0), _SHORT + _DOT * 2, ("ppo-v1",)),
    _Look("#5c1f4d", (4, 1, 0), (9, 4), ("ppo-bare",)),
    _Look("#c2185b", (6, 1, 0), _LONG + _DOT * 3, ("generalist",)),
)
_FOR_USERS = (
    _Look("#b3122e", "*", (13, 1.5)),
    _Look("#4a4ae8", "p", _DASH + _SHORT),
    _Look("#7f3b08", (4, 1, 45), _DASH + _DOT * 3),
    _Look("#d6249f", "X", (6.5, 1.5)),
    _Look("#00695c", (6, 0, 0), _LONG + _SHORT * 2),
)
_LOOKS = (*_FOR_USERS, *reversed(_FOR_BUILT_IN))  # users borrow the rarest built-in ones first
_LUMA = np.array([0.3, 0.59, 0.11])
_VISIBLE = (0.15, 0.66)  # the luma of colours that differ from black and show on white
_CHANNEL_WEIGHTS = np.array([3, 4, 2])  # roughly how well the eye tells reds, greens and blues apart
_KEPT_FOR_OWN_NAME = ("dt", "oracle")


def policy_styles(names: Sequence[str]) -> Styles:
    """The styles for all the charts of one result. No two names share a colour, however many there are."""
    places: dict[str, int] = {}
    for place, look in enumerate(_LOOKS):
        if owner := next((name for name in look.names if name in names), None):
            places[owner] = place
    taken = {*places.values(), *(place for place, look in enumerate(_LOOKS) if set(look.names) & {*_KEPT_FOR_OWN_NAME})}
    for name in sorted(set(names) - places.keys()):
        first = zlib.crc32(name.encode(errors="replace")) % len(_FOR_USERS)
        choices = itertools.chain(range(first, len(_FOR_USERS)), itertools.count())
        places[name] = next(place for place in choices if place not in taken)
        taken.add(places[name])
    looks, labels = _looks(max(places.values(), default=0) + 1), chart_labels(list(places))
    return {
        name: {
            "color": looks[place].colour,
            "marker": looks[place].marker,
            "markerfacecolor": "white" if isinstance(looks[place].marker, tuple) else looks[place].colour,
            "linestyle": (0, looks[place].dashes) if looks[place].dashes else "-",
            "label": labels[name],
        }
        for name, place in places.items()
    }


def label_with_status(style: Mapping[str, Any], status: str) -> str:
    """A name as a chart shows it, with "(bound)" or "(failed)" after one that is not ranked."""
    return str(style["label"]) if status == "ranked" else f"{style['label']} ({status})"


@cache
def _looks(count: int) -> list[_Look]:
    """At least `count` looks: the predefined ones, followed by as many new ones as are needed.

    Each new look has the colour that lies farthest from all earlier ones, and a new pair of marker and dashes.
    """
    looks = list(_LOOKS)
    if count <= len(looks):
        return looks
    levels = np.linspace(0.08, 0.92, 8 + int(np.cbrt(2 * count)))
    candidates = np.array(list(itertools.product(levels, repeat=3)))
    luma = candidates @ _LUMA
    candidates = candidates[(luma > _VISIBLE[0]) & (luma < _VISIBLE[1])]
    nearest = np.full(len(candidates), np.inf)
    for place in range(count):
        if place == len(looks):
            rounds, turn = divmod(place, len(_LOOKS))
            dashes = _LOOKS[(turn + rounds) % len(_LOOKS)].dashes
            looks.append(_Look(to_hex(candidates[nearest.argmax()]), _LOOKS[turn].marker, dashes))
        nearest = np.minimum(nearest, (candidates - to_rgb(looks[place].colour)) ** 2 @ _CHANNEL_WEIGHTS)
    return looks
