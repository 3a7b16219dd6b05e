"""Runs a generator of points from a seed, and checks what it yields."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from itertools import islice
from typing import Any

import numpy as np

from isac_gym.network.cells import OUTSIDE
from isac_gym.network.parameters import Network
from isac_gym.support import limits
from isac_gym.support.arrays import Floats, Ints
from isac_gym.support.errors import InputError, describe, print_traceback_if_debugging
from isac_gym.support.own_functions import values_used_by
from isac_gym.support.seeding import random_generators_among, seeded_generators, seeded_globals
from isac_gym.world.base import Points
from isac_gym.world.generated.settings import PointGenerator
from isac_gym.world.sightings import WindowPoints

_FARTHEST_M = 1e100  # a target beyond is moved here, where its distance can still be squared
_SIZE_FIX = "Yield fewer points, or raise network.intervals_per_snapshot."
_END = object()


def generated_windows(
    generator: PointGenerator, name: str, network: Network, windows: range, entropy: Sequence[int]
) -> Iterator[WindowPoints]:
    """Run the generator, and yield each window's points. An error names the generator and the window.

    The global random generators, and any that the generator keeps in its variables, are seeded anew for each window.
    So the points follow from `entropy` even if the generator ignores its `rng`, whatever runs between two windows.
    """
    rng = np.random.default_rng(entropy)
    seeds = np.random.SeedSequence(entropy, spawn_key=(0,)).generate_state(len(windows)).tolist()
    own_generators = random_generators_among(values_used_by(generator))
    snapshots: Iterator[Any] | None = None
    points_so_far = 0
    for window, seed in zip(windows, seeds, strict=True):
        try:
            with redirect_stdout(sys.stderr), seeded_globals(seed), seeded_generators(own_generators, seed):
                if snapshots is None:
                    snapshots = iter(generator(network, windows, rng))
                points = _next_window(snapshots, network, points_so_far)
                if window == windows[-1] and next(snapshots, _END) is not _END:
                    raise InputError(f"It goes on after this window, which is the last. {_count_fix(network)}")
        except (Exception, SystemExit) as error:
            print_traceback_if_debugging()
            place = f"window {window}" if window > 0 else f"window {window} (of the history)"
            raise InputError(f"The generator {name}, {place}: {describe(error)}") from error
        points_so_far += len(points.devices) + len(points.targets)
        yield points


def _count_fix(network: Network) -> str:
    return f"Yield network.snapshots_per_window = {network.snapshots_per_window} snapshots for each of `windows`."


def _next_window(snapshots: Iterator[Any], network: Network, points_before: int) -> WindowPoints:
    """Take one window's snapshots. They are copied, since a generator may move its points in place."""
    taken: list[Points] = []
    count, room = 0, min(limits.MOST_POINTS_PER_WINDOW, limits.MOST_POINTS_PER_EPISODE - points_before)
    for snapshot in islice(snapshots, network.snapshots_per_window):
        devices, targets = _as_pair(snapshot, len(taken) + 1)
        count += len(devices) + len(targets)
        if count > room:
            limits.check_points(count, points_before + count, _SIZE_FIX)
        taken.append(Points(devices.astype(np.float64), targets.astype(np.float64)))
    if len(taken) < network.snapshots_per_window:
        raise InputError(f"It stopped after {len(taken)} of this window's snapshots. {_count_fix(network)}")

    points = WindowPoints.of(taken)
    _check_finite("device", points.devices, points.device_starts)
    _check_finite("target", points.targets, points.target_starts)
    outside = network.layout.cell_of(points.devices) == OUTSIDE
    if outside.any():
        raise InputError(
            f"{_first_of(outside, 'device', points.devices, points.device_starts)}, which is outside the cells. "
            "network.random_positions draws within them, and network.cell_of tells whether a position is."
        )
    points.targets.clip(-_FARTHEST_M, _FARTHEST_M, out=points.targets)
    return points


def _as_pair(snapshot: Any, number: int) -> tuple[Floats, Floats]:
    try:
        devices, targets = snapshot
    except (TypeError, ValueError):
        raise InputError(f"Snapshot {number} is not a pair. Yield (devices, targets).") from None
    return _as_positions(devices, "devices", number), _as_positions(targets, "targets", number)


def _as_positions(given: Any, kind: str, number: int) -> Floats:
    positions = np.asarray(given)
    if positions.shape == (0,):
        return np.empty((0, 2))
    if positions.shape[1:] != (2,):
        raise InputError(f"The {kind} of snapshot {number} have the shape {positions.shape}. Give them (n, 2).")
    if positions.dtype.kind not in "iuf":
        raise InputError(f"The {kind} of snapshot {number} are of type {positions.dtype}. Give real numbers.")
    return positions


def _check_finite(kind: str, positions: Floats, starts: Ints) -> None:
    if not np.isfinite(positions).all():
        faulty = ~np.isfinite(positions).all(axis=1)
        raise InputError(f"{_first_of(faulty, kind, positions, starts)}. No position may be NaN or infinite.")


def _first_of(faulty: Any, kind: str, positions: Floats, starts: Ints) -> str:
    """Where the first faulty point is, as the start of a sentence."""
    row = int(np.argmax(faulty))
    x, y = positions[row]
    return f"Snapshot {starts.searchsorted(row, side='right')} has a {kind} at ({x:g}, {y:g})"
