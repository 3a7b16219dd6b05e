"""Draw the manual's two diagrams, images/system.svg and images/loop.svg: `python docs/draw_diagrams.py`.

Lengths and font sizes are in pixels of a picture that is 800 wide, with y running down.
"""

import math
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch, RegularPolygon
from matplotlib.path import Path as Polyline

from isac_gym.network.plan import PLAN_FIELDS
from isac_gym.support.plotting import COLOURS

Point = tuple[float, float]

WIDTH = 800
INK, GREY = "#1c1c1c", "#5c5c5c"
BLUE, ORANGE, GREEN, PURPLE = COLOURS[0], COLOURS[1], "#007a59", COLOURS[6]

# The plan's fields, with the paper's symbol and what each buys, under the service that it is for.
SERVICES = {
    ("Communication", BLUE): {
        "comm_subcarriers": ("$X_c$", "subcarriers per AP, which\nits devices share"),
        "comm_probability": (r"$\rho_c$", "share of a device's slots for\ndata; it senses in the others"),
    },
    ("Tracking by devices", GREEN): {
        "subregion_radius_m": (r"$D_\mathrm{max}$", "how far out a device tracks\ntargets itself"),
        "device_bands": ("$X_I$", "sensing bands for all devices;\nmore bands, less interference"),
    },
    ("Tracking by APs", PURPLE): {
        "ap_bands": ("$X_A$", "bands per AP, to track the\ntargets left to it"),
        "edge_cpu_hz": ("$F$", "CPU per AP, to process\nthose targets' echoes"),
    },
}


def canvas(height: int) -> Axes:
    figure = Figure(figsize=(WIDTH / 72, height / 72), facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    return axes


def write(axes: Axes, at: Point, text: str, size: float = 14, colour: str = INK, **style: Any) -> None:
    axes.text(*at, text, size=size, color=colour, **{"va": "center", "linespacing": 1.3, "zorder": 9, **style})


def tint(colour: str, strength: float = 0.09) -> tuple[float, ...]:
    return tuple(1 - strength * (1 - part) for part in mpl.colors.to_rgb(colour))


def box(axes: Axes, corner: Point, width: float, height: float, colour: str, **style: Any) -> None:
    look = {"fc": tint(colour), "ec": colour, "lw": 1.3, **style}
    axes.add_patch(FancyBboxPatch(corner, width, height, boxstyle="round,pad=0,rounding_size=8", **look))


def line(axes: Axes, *points: Point, colour: str = INK, ends: str = "-|>", **style: Any) -> None:
    look = {"lw": 1.6, "mutation_scale": 16, "zorder": 4, **style}
    axes.add_patch(FancyArrowPatch(path=Polyline(points), arrowstyle=ends, color=colour, **look))


def around(centre: Point, radius: float, degrees: float) -> Point:
    return centre[0] + radius * math.cos(math.radians(degrees)), centre[1] - radius * math.sin(math.radians(degrees))


def mark(axes: Axes, at: Point, marker: str, size: float, colour: str) -> None:
    axes.plot(*at, marker=marker, ms=size, color=colour, mew=0, zorder=6)


def regions(axes: Axes, device: Point, radius: float, subregion: float, lw: float) -> None:
    axes.add_patch(Circle(device, radius, fc=tint(PURPLE, 0.13), ec=PURPLE, lw=lw, zorder=2))
    axes.add_patch(Circle(device, subregion, fc=tint(GREEN, 0.2), ec=GREEN, lw=lw, zorder=3))


def draw_cells(axes: Axes) -> Point:
    """Three cells with their APs and devices. Returns the device that is shown enlarged."""
    side, meeting = 86, (168.0, 182.0)
    cells = {270: (200, 305), 150: (95, 205, 320), 30: (120, 250, 5)}  # directions of each cell, and of its devices
    for direction, bearings in cells.items():
        ap = around(meeting, side, direction)
        axes.add_patch(RegularPolygon(ap, 6, radius=side, fc="#f6f7f9", ec="#8a8f98", lw=1.3))
        mark(axes, ap, "^", 17, INK)
        for bearing in bearings:
            device = around(ap, 51, bearing)
            regions(axes, device, 19, 10.5, 0.7)
            line(axes, ap, device, colour=BLUE, ends="-", lw=1.2)
            mark(axes, device, "s", 6, BLUE)
            mark(axes, around(device, 7, bearing + 50), "o", 4, GREEN)
            for turn in (-40, 95):
                mark(axes, around(device, 14.7, bearing + turn), "o", 4, PURPLE)
    write(axes, around(around(meeting, side, 270), 24, 80), "AP", weight="bold", ha="center")
    write(axes, (22, 290), "a cell", colour=GREY)
    line(axes, (64, 290), (92, 290), colour=GREY, ends="-", lw=0.8)
    return device


def draw_device(axes: Axes, small: Point) -> None:
    """One device, enlarged, with its targets and its AP."""
    device, ap, radius, subregion = (488.0, 172.0), (366.0, 322.0), 112, 62
    for degrees in (108, 238):
        ends = around(small, 19, degrees), around(device, radius, degrees)
        line(axes, *ends, colour="#9a9a9a", ends="-", lw=0.9, ls=":", zorder=1.5)
    regions(axes, device, radius, subregion, 1.5)
    mark(axes, device, "s", 14, BLUE)
    mark(axes, ap, "^", 26, INK)
    write(axes, (ap[0], ap[1] + 26), "its AP", weight="bold", ha="center")
    write(axes, (device[0] + 16, device[1] + 24), "device", 13, BLUE, weight="bold", ha="center")
    line(axes, around(ap, 17, 51), around(device, 13, 231), colour=BLUE, ends="<|-|>", lw=2.2)
    write(axes, (424, 232), "data", colour=BLUE, weight="bold", ha="center", rotation=51)
    near = [around(device, *place) for place in ((44, 5), (42, 60), (46, 185))]
    far = [around(device, *place) for place in ((88, 172), (82, 262), (96, 306))]
    for target in near:
        line(axes, device, target, colour=GREEN, ends="-", lw=1.2, ls="--")
        mark(axes, target, "o", 10, GREEN)
    for target in far:
        line(axes, ap, target, colour=PURPLE, ends="-", lw=1.2, ls="--")
        mark(axes, target, "o", 10, PURPLE)
    line(axes, around(device, 10, 125), around(device, subregion, 125), colour=GREEN, mutation_scale=12)
    write(axes, around(device, 80, 122), r"$D_\mathrm{max}$", 16, GREEN, ha="center")
    for start, y, colour, title, text in (
        (around(device, radius, 58), 77, PURPLE, "Region of interest", "every target in it\nshould be tracked"),
        (around(device, subregion, 22), 149, GREEN, "Subregion", ""),
        (near[0], 187, GREEN, "Target", "in the subregion: the\ndevice tracks it"),
        (far[2], 262, PURPLE, "Target", "beyond the subregion:\nthe AP tracks it"),
    ):
        line(axes, start, (616, y), colour=GREY, ends="-", lw=0.8)
        write(axes, (622, y), title, colour=colour, weight="bold")
        write(axes, (622, y + 11), text, va="top")


def system() -> Axes:
    assert sorted(field for fields in SERVICES.values() for field in fields) == sorted(PLAN_FIELDS)
    axes = canvas(620)
    write(axes, (16, 26), "Cells, each with an access point (AP)", 16, weight="bold")
    write(axes, (420, 26), "One device, enlarged", 16, weight="bold")
    draw_device(axes, draw_cells(axes))
    write(axes, (16, 392), "A plan is six numbers, chosen before each planning window", 16, weight="bold")
    for column, ((service, colour), fields) in enumerate(SERVICES.items()):
        left = 16 + 260 * column
        box(axes, (left, 414), 248, 192, colour)
        write(axes, (left + 12, 436), service, 15, colour, weight="bold")
        for row, (field, (symbol, meaning)) in enumerate(fields.items()):
            top = 474 + 72 * row
            write(axes, (left + 12, top), field, 14.5, family="monospace", weight="bold", va="baseline")
            write(axes, (left + 236, top), symbol, 17, colour, ha="right", va="baseline")
            write(axes, (left + 12, top + 9), meaning, va="top")
    return axes


def loop() -> Axes:
    axes = canvas(430)
    box(axes, (10, 10), 394, 410, GREY, fc="#f6f7f9", ec="#8a8f98", ls="--", lw=1)
    write(axes, (24, 33), "Fixed by the scenario and the seed", 16, weight="bold")
    write(axes, (440, 33), "Once in every planning window", 16, weight="bold")
    for (left, top), width, colour, title, text in (
        ((24, 60), 140, GREEN, "World", "devices and\ntargets, whose\nnumbers drift"),
        ((236, 60), 154, GREEN, "Digital twin", "estimates them,\nforecasts, and\nflags drift"),
        ((486, 60), 190, ORANGE, "Policy", "a planner or an\nagent: yours, or a\nbuilt-in one"),
        ((486, 262), 190, BLUE, "Scoring", "how much demand the\nplan serves, and what\nits resources cost"),
    ):
        box(axes, (left, top), width, 108, colour)
        write(axes, (left + width / 2, top + 22), title, 17, colour, weight="bold", ha="center")
        write(axes, (left + width / 2, top + 41), text, ha="center", va="top")
    line(axes, (164, 114), (235, 114))
    write(axes, (200, 106), "past\nwindows", 13, ha="center", va="bottom")
    line(axes, (390, 114), (485, 114))
    write(axes, (445, 106), "briefing", weight="bold", ha="center", va="bottom")
    write(axes, (445, 122), "what is\nknown\nso far", 13, ha="center", va="top")
    line(axes, (540, 168), (540, 261))
    write(axes, (552, 204), "plan", weight="bold")
    write(axes, (552, 224), "six numbers", 13)
    line(axes, (676, 316), (712, 316), (712, 114), (677, 114))
    write(axes, (720, 196), "reward", weight="bold")
    write(axes, (720, 208), "for agents\nto learn\nfrom", 13, va="top")
    line(axes, (60, 168), (60, 316), (485, 316))
    write(axes, (76, 326), "the coming window, which the policy\nhas not seen", va="top")
    write(axes, (92, 216), "Plans never change the world.", 16, weight="bold")
    write(axes, (92, 232), "Nor do they change the twin, so every\npolicy meets the same episode.", va="top")
    write(
        axes,
        (440, 382),
        "In Provisioning, the last plan is still held,\nand adding to it costs extra.",
        13,
        GREY,
        va="top",
    )
    return axes


if __name__ == "__main__":
    with mpl.style.context(["default", {"svg.hashsalt": "isac-gym"}]):  # letters become outlines, and need no font
        for draw in (system, loop):
            path = Path(__file__).parent / "images" / f"{draw.__name__}.svg"
            draw().figure.savefig(path, metadata={"Date": None, "Creator": None})
