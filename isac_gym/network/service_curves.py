"""Each window's delivered service as small tables, whose interpolation is smooth in the plan.

A tally counts service exactly, but in steps, and takes some bytes for each target. These tables take 4.5 kB a window
at any load. Their rows are evenly spaced in the targets that a radius reaches, and each row's columns span the caps
between the emptiest and the fullest device or cell, so they are equally accurate at small and at large sites.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_gym.network.tallies import RankedTargets, Tallies, Tally, tally_at, targets_up_to
from isac_gym.support.arrays import Floats32, Ints
from isac_gym.support.compiled import formula, lean_kernel

RADII, ROWS, CAPS, GROUPS = 129, 25, 33, 24
WHOLE = np.iinfo(np.int16).max
BY_DEVICES, BY_APS = 0, 1


class ServiceCurves(NamedTuple):
    """The tables of consecutive windows. The first axis of each is the window.

    Attributes:
        rows: for `RADII` evenly spaced radii from 0 to D̂, the fractional row of `served` and `spans`.
        served: shape (2, ROWS, CAPS). The share of all targets, times `WHOLE`, that devices track within a row's
            radius and that APs track beyond it, at evenly spaced caps.
        spans: shape (2, ROWS, 2). Those caps' first value and their spacing. Below the first, all are at their cap.
        cells: shape (2, GROUPS). The devices in a cell, and how many such cells there are for each device.
        counts: the device density, the device sightings and the targets.
    """

    rows: Floats32
    served: NDArray[np.int16]
    spans: Floats32
    cells: Floats32
    counts: Floats32


def service_curves(tallies: Tallies, roi_radius_m: float) -> ServiceCurves:
    """Tabulate the service that each window of the tallies would deliver."""
    windows = len(tallies.table)
    curves = ServiceCurves(
        np.zeros((windows, RADII), np.float32),
        np.zeros((windows, 2, ROWS, CAPS), np.int16),
        np.zeros((windows, 2, ROWS, 2), np.float32),
        np.zeros((windows, 2, GROUPS), np.float32),
        np.zeros((windows, 3), np.float32),
    )
    _tabulate(tallies, roi_radius_m, curves, np.zeros(int(tallies.cell_ranks.max(initial=0)) + CAPS + 1, np.int64))
    return curves


@formula
def _fill_served(
    ranked: RankedTargets, groups: int, spacing: int, inwards: bool, at_rank: Ints, served: Ints, spans: Floats32
) -> None:
    """Fill one window's `served` and `spans`, for the devices or for the APs.

    `groups` is the number of devices or of cells, and `spacing` is the number of targets from one row to the next. APs
    take the targets beyond the radius, so their rows are filled `inwards`, from the last. `at_rank` is scratch space
    that counts, for each rank, the devices or cells with more targets than that.
    """
    targets, done, most = len(ranked.ranks), 0, 0
    for place in range(ROWS):
        row = ROWS - 1 - place if inwards else place
        within = min(row * spacing, targets)
        reach = targets - within if inwards else within
        for rank in ranked.ranks[done:reach]:
            at_rank[rank] += 1
            most = max(most, rank + 1)
        done, fewest = reach, 0
        while at_rank[fewest] == groups and fewest + CAPS - 1 < most:
            fewest += 1
        cap_spacing, level, below = max((most - fewest) / (CAPS - 1), 1.0), fewest, fewest * groups
        spans[row, 0], spans[row, 1] = fewest, cap_spacing
        for column in range(CAPS):
            cap = fewest + column * cap_spacing
            while level + 1 <= cap:
                below, level = below + at_rank[level], level + 1
            served[row, column] = round(WHOLE * (below + (cap - level) * at_rank[level]) / max(targets, 1))
    at_rank[:most] = 0


@formula
def _fill_cells(tally: Tally, cells: Floats32) -> None:
    """The histogram of devices per cell. If it is wider than `GROUPS`, neighbouring counts are merged."""
    width = -(-len(tally.occupancy) // GROUPS)
    for more, count in enumerate(tally.occupancy):
        cells[0, more // width] += count * (tally.fewest + more)
        cells[1, more // width] += count
    for group in range(GROUPS):
        cells[0, group] /= max(cells[1, group], 1)
        cells[1, group] /= max(tally.devices, 1)


@lean_kernel
def _tabulate(tallies: Tallies, roi_radius_m: float, curves: ServiceCurves, at_rank: Ints) -> None:
    for window in range(len(tallies.table)):
        tally, places = tally_at(tallies, window), 0
        targets = len(tally.by_device.ranks)
        spacing = max(-(-targets // (ROWS - 1)), 1)  # targets from one row to the next; the last has the rest
        for point in range(1, RADII):
            within = targets if point == RADII - 1 else targets_up_to(tally, roi_radius_m * point / (RADII - 1))
            row = within // spacing
            curves.rows[window, point] = row + (within % spacing) / max(min(spacing, targets - row * spacing), 1)
        for count in tally.occupancy:
            places += count
        for side, ranked, groups in (
            (BY_DEVICES, tally.by_device, int(tally.devices)),
            (BY_APS, tally.by_cell, places),
        ):
            served, spans = curves.served[window, side], curves.spans[window, side]
            _fill_served(ranked, groups, spacing, side == BY_APS, at_rank, served, spans)
        _fill_cells(tally, curves.cells[window])
        counts = curves.counts[window]
        counts[0], counts[1], counts[2] = tally.density_per_m2, tally.devices, targets
