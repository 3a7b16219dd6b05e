"""A colour and a marker for each policy of a leaderboard. No two policies share a colour, however many there are."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from isac_gym.entrants.naming import REFERENCE
from isac_gym.support.plotting import COLOURS, MARKERS

Styles: TypeAlias = Mapping[str, Mapping[str, Any]]
"""Matplotlib's `color` and `marker`, by policy."""

ORACLE_COLOUR = "#909090"
_FIXED = {REFERENCE: {"color": "#1c1c1c", "marker": "o"}, "oracle": {"color": ORACLE_COLOUR, "marker": "o"}}
# The last of our usual colours is a grey, and greys are kept for the two above.
_FIRST = (*COLOURS[:-1], "#8a9a1b", "#d6249f", "#1b2a8f", "#b3122e", "#17becf", "#1d5c2e", "#9b7bf0", "#f2836b")
_LUMA = np.array([0.3, 0.59, 0.11])
_VISIBLE = (0.15, 0.66)  # the luma of colours that differ from black and show on white
_CHANNEL_WEIGHTS = np.array([3, 4, 2])  # roughly how well the eye tells reds, greens and blues apart


def policy_styles(policies: Sequence[str]) -> Styles:
    """The styles for a whole report. Give the policies from the best down, so the leaders get the clearest colours."""
    others = [policy for policy in policies if policy not in _FIXED]
    looks = zip(others, _palette(len(others)), itertools.cycle(MARKERS))
    return _FIXED | {policy: {"color": colour, "marker": marker} for policy, colour, marker in looks}


def _palette(count: int) -> list[str]:
    """Our usual colours, and then always the one that lies farthest from all that are taken."""
    levels = np.linspace(0.08, 0.92, 8 + int(np.cbrt(2 * count)))
    candidates = np.array(list(itertools.product(levels, repeat=3)))
    luma = candidates @ _LUMA
    candidates = candidates[(luma > _VISIBLE[0]) & (luma < _VISIBLE[1])]
    taken = [style["color"] for style in _FIXED.values()]
    colours, nearest = [*taken, *_FIRST], np.full(len(candidates), np.inf)
    for place in range(len(taken) + count):
        if place == len(colours):
            colours.append(to_hex(candidates[nearest.argmax()]))
        nearest = np.minimum(nearest, (candidates - to_rgb(colours[place])) ** 2 @ _CHANNEL_WEIGHTS)
    return colours[len(taken) :][:count]
