"""Draws a view as an RGB image."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from matplotlib.ticker import MaxNLocator

from isac_gym.network import formulas
from isac_gym.rendering.view import View
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.plotting import COLOURS, plot_style
from isac_gym.world.base import Points, World
from isac_gym.world.nearest import assign

_TIMELINE_WINDOWS = 60
_DEVICE, _LOST, _BY_DEVICE, _BY_AP = COLOURS[0], COLOURS[1], COLOURS[2], COLOURS[6]


def draw_frame(view: View, world: World) -> Array:
    """An RGB image of shape (480, 960, 3). Its map shows the window's first snapshot that holds a device."""
    snapshots = world.points(view.episode.world_id, view.row)
    points = next((points for points in snapshots if len(points.devices)), snapshots[0])
    distances, owners = assign(points)
    in_roi = world.network.in_roi(distances)
    busiest = int(np.bincount(owners[in_roi], minlength=1).argmax()) if len(points.devices) else None
    with plot_style():
        figure = Figure(figsize=(9.6, 4.8), dpi=100)
        canvas = FigureCanvasAgg(figure)
        headline = figure.text(0.01, 0.955, view.headline(), fontsize=11, weight="bold")
        headline.set_fontsize(11 * min(0.97 * figure.bbox.width / headline.get_window_extent().width, 1.0))
        figure.text(0.01, 0.91, view.plan_line(), fontsize=10)
        _draw_cells(figure.add_axes((0.01, 0.14, 0.29, 0.68)), world.outlines(), points, busiest)
        close_up = figure.add_axes((0.315, 0.14, 0.27, 0.68))
        if busiest is None:
            close_up.text(0.5, 0.5, "no device in this window", ha="center")
            close_up.set_axis_off()
        else:
            _draw_roi(close_up, view, points.targets[in_roi & (owners == busiest)] - points.devices[busiest])
        heights = ((0.58, 0.24), (0.26, 0.24), (0.09, 0.09))
        _draw_timelines([figure.add_axes((0.645, bottom, 0.345, height)) for bottom, height in heights], view)
        canvas.draw()
        return np.array(np.asarray(canvas.buffer_rgba())[..., :3])


def _finish_map(axes: Axes, title: str, columns: int) -> None:
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    axes.set_title(title, fontsize=9)
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, fontsize=8, handletextpad=0.3, columnspacing=0.8
    )


def _draw_cells(axes: Axes, outlines: list[Floats], points: Points, chosen: int | None) -> None:
    for outline in outlines:
        axes.add_patch(Polygon(outline, facecolor="#f2f5f8", edgecolor="#8899aa"))
    axes.plot(*np.mean(outlines, axis=1).T, "^", color=_BY_AP, markersize=9, label="AP")
    axes.plot(*points.devices.T, "o", color=_DEVICE, markersize=4, label="device")
    if chosen is not None:
        axes.plot(*points.devices[chosen], "o", color="black", fillstyle="none", markersize=11, label="close-up")
    _finish_map(axes, f"devices: {len(points.devices)}; {np.ptp(np.concatenate(outlines)[:, 0]):,.0f} m across", 3)


def _draw_roi(axes: Axes, view: View, offsets: Floats) -> None:
    """Draw one device's RoI, with each target coloured by whether the partition gives it to the device or the AP.

    The caps on tracking apply to mean counts and not to single targets, so no target is shown as lost to a cap.
    """
    net, distances = view.episode.rules.network.coefficients, np.hypot(*offsets.T)
    axes.add_patch(Circle((0, 0), net.roi_radius_m, facecolor="#f2f5f8", edgecolor="#8899aa"))
    axes.plot(0, 0, "o", color=_DEVICE, markersize=7)
    if view.plans:
        plan = view.plans[-1]
        senses = formulas.device_cap(net, plan.device_bands, plan.comm_probability) > 0
        radius_m = min(plan.subregion_radius_m, net.roi_radius_m) if senses else -math.inf
        safe_m = formulas.safe_radius(net, plan.device_bands, view.census.device_density_per_m2, plan.comm_probability)
        axes.add_patch(Circle((0, 0), max(radius_m, 0), color=_BY_DEVICE, alpha=0.18, label="subregion"))
        if senses and safe_m < net.roi_radius_m:
            axes.add_patch(Circle((0, 0), safe_m, fill=False, linestyle="--", edgecolor="#444444", label="safe radius"))
        by_device = distances <= min(radius_m, safe_m)
        by_ap = (distances > radius_m) & (formulas.ap_capacity(net, plan.ap_bands, plan.edge_cpu_hz) > 0)
        groups = [("by device", by_device, _BY_DEVICE), ("by AP", by_ap, _BY_AP), ("lost", ~by_device & ~by_ap, _LOST)]
    else:
        groups = [("target", distances >= 0, COLOURS[-1])]
    for name, members, colour in groups:
        axes.plot(*offsets[members].T, "X" if name == "lost" else "s", color=colour, markersize=6, label=name)
    _finish_map(axes, f"the busiest RoI, radius {net.roi_radius_m:g} m", 3)


def _draw_timelines(panels: list[Axes], view: View) -> None:
    windows, demand, capacity, needed, reserved, *flags = view.timelines(_TIMELINE_WINDOWS)
    titles = ("targets per cell", "subcarriers per AP")
    for axes, title, wanted, given in zip(panels, titles, (demand, needed), (capacity, reserved), strict=False):
        axes.plot(windows, wanted, color="#222222", linewidth=1, marker=".", markersize=2, label="demand")
        axes.plot(windows, given, color=COLOURS[4], linewidth=1.2, marker=".", markersize=2, label="capacity")
        axes.set_ylim(bottom=0)
        axes.set_title(title, loc="left", fontsize=9, pad=3)
        axes.tick_params(labelbottom=False)
    panels[0].legend(loc="lower right", bbox_to_anchor=(1.02, 0.93), ncols=2, fontsize=8, columnspacing=0.8)
    for row, flag in enumerate(flags):
        panels[2].barh(row, 1, 0.7, windows[flag > 0] - 0.5, color=_LOST)
    panels[2].set(ylim=(1.6, -0.6), yticks=(0, 1), yticklabels=("H^S", "H^D"))
    panels[2].set_title("drift flags", loc="left", fontsize=9, pad=3)
    panels[2].set_xlabel("window", labelpad=1)
    last = max(view.window, min(_TIMELINE_WINDOWS, view.episode.windows))
    for axes in panels:
        axes.set_xlim(max(last - _TIMELINE_WINDOWS, 0) + 0.5, last + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        for drift in view.episode.drifts:
            if drift <= view.window:
                axes.axvline(drift - 0.5, color="black", linestyle=":", linewidth=1)
