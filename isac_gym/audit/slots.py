"""One sensing interval, slot by slot, as Sections III-B to III-D describe it.

This is the check on the formulas, so it uses none of them: only Table I, the plan, geometry and the radar
equation. Left out, as in the paper: fading, noise, and every interferer but the strongest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light
from scipy.spatial import KDTree

from isac_gym.network.parameters import Network
from isac_gym.network.plan import Plan
from isac_gym.support.arrays import Bools, Floats, Ints
from isac_gym.world.base import Points
from isac_gym.world.nearest import assign

_CARRIER_HZ = 28e9  # cancels in the SIR, like the power and the gain
_CHUNK_ENTRIES = 2_000_000


class Scene(NamedTuple):
    """The snapshot that is measured, the cell of each of its devices, and the points outside, which only interfere."""

    points: Points
    cells: Ints
    interferers: Points

    def assigned(self) -> tuple[Points, Floats, Ints]:
        """All points, the measured ones first, with each target's distance and device on its own side of the edge."""
        (near, inner), (far, outer) = assign(self.points), assign(self.interferers)
        everything = Points(*map(np.concatenate, zip(self.points, self.interferers, strict=True)))
        return everything, np.concatenate([near, far]), np.concatenate([inner, outer + len(self.cells)])


class IntervalOutcome(NamedTuple):
    """What happened in one interval. Arrays run over the measured devices, or over the cells."""

    bits_per_slot: Floats
    assigned: Ints
    ap_targets: Ints
    attempts: Ints
    successes: Ints
    probe_successes: Ints
    sensing_slots: Ints
    target_distances_m: Floats  # of the targets assigned to measured devices,
    target_owners: Ints  # and whose each one is


class Radar(NamedTuple):
    """The radar equation: received powers, in watts, with both antennas in their main lobes."""

    echo_at_one_metre: float
    direct_at_one_metre: float

    @classmethod
    def of(cls, network: Network) -> "Radar":
        power, gain = 10 ** (network.sensing_power_dbm / 10 - 3), 2 * math.pi / network.beamwidth_rad
        link = power * gain**2 * (speed_of_light / _CARRIER_HZ) ** 2
        return cls(link * network.radar_cross_section_m2 / (4 * math.pi) ** 3, link / (4 * math.pi) ** 2)

    def echo(self, distance_m: Floats | float) -> Floats:
        return self.echo_at_one_metre / np.maximum(distance_m, 1e-9) ** 4

    def direct(self, distance_m: Floats) -> Floats:
        return self.direct_at_one_metre / np.maximum(distance_m, 1e-9) ** 2


def interference_reach_m(network: Network, target_distance_m: float) -> float:
    """The distance beyond which no interferer can spoil the echo of a target that near."""
    radar = Radar.of(network)
    return math.sqrt(radar.direct_at_one_metre * network.sir_threshold / float(radar.echo(target_distance_m)))


def play_interval(
    network: Network, plan: Plan, scene: Scene, probe_m: float, rng: np.random.Generator
) -> IntervalOutcome:
    """Simulate one sensing interval. Each sensing slot is also judged for an imagined target at `probe_m`."""
    (devices, targets), distances, owners = scene.assigned()
    measured = len(scene.cells)
    in_roi = network.in_roi(distances)
    on_device = in_roi & (distances <= plan.subregion_radius_m) & (plan.device_bands > 0 and plan.comm_probability < 1)
    ap_owners = owners[in_roi & ~on_device & (owners < measured)]
    by_owner = np.flatnonzero(on_device)[np.argsort(owners[on_device], kind="stable")]
    offsets = targets[by_owner] - devices[owners[by_owner]]
    # One spare entry, so that a device without targets has something to index.
    bearings, ranges = np.append(np.arctan2(offsets[:, 1], offsets[:, 0]), 0.0), np.append(distances[by_owner], 0.0)
    assigned = np.bincount(owners[by_owner], minlength=len(devices))
    first = np.cumsum(assigned) - assigned

    radar, reach = Radar.of(network), interference_reach_m(network, max(ranges.max(), probe_m))
    neighbours = KDTree(devices).query_ball_point(devices[:measured], reach)
    totals, chunk = np.zeros((5, measured)), max(1, _CHUNK_ENTRIES // len(devices))
    for start in range(0, network.slots_per_interval, chunk):
        shape = (len(devices), min(chunk, network.slots_per_interval - start))
        talking = rng.random(shape, np.float32) < plan.comm_probability
        bands = np.where(talking, -1, rng.integers(max(plan.device_bands, 1), size=shape, dtype=np.int32))
        sensing = ~talking & (plan.device_bands > 0)
        # A device without targets still sends its beam, in a random direction, as Proposition 2 assumes.
        draws = rng.random(shape, np.float32)
        chosen = first[:, None] + (draws * np.maximum(assigned[:, None], 1).astype(np.float64)).astype(np.int64)
        beams = np.where(assigned[:, None] > 0, bearings[chosen], 2 * np.pi * draws)
        totals[0] += _bits_sent(network, plan, scene.cells, talking[:measured])
        for device in range(measured):
            slots = np.flatnonzero(sensing[device])
            others = np.array([other for other in neighbours[device] if other != device], dtype=np.int64)
            noise = _strongest_interference(network, devices, device, others, slots, bands, beams)
            needed, tracking = network.sir_threshold * noise, assigned[device] > 0
            heard = radar.echo(ranges[chosen[device, slots]]) >= needed
            totals[1:, device] += (
                tracking * len(slots),
                tracking * heard.sum(),
                (radar.echo(probe_m) >= needed).sum(),
                len(slots),
            )
    attempts, successes, probe_successes, sensing_slots = totals[1:].astype(np.int64)
    ours = owners[by_owner] < measured
    return IntervalOutcome(
        totals[0] / network.slots_per_interval,
        assigned[:measured],
        np.bincount(scene.cells[ap_owners], minlength=network.cells),
        attempts,
        successes,
        probe_successes,
        sensing_slots,
        target_distances_m=distances[by_owner][ours],
        target_owners=owners[by_owner][ours],
    )


def _bits_sent(network: Network, plan: Plan, cells: Ints, talking: Bools) -> Floats:
    """Each device's bits over these slots. A cell's subcarriers are shared evenly among those talking in a slot."""
    talkers = np.zeros((network.cells, talking.shape[1]))
    np.add.at(talkers, cells, talking)
    shares = (talking / np.maximum(talkers[cells], 1)).sum(axis=1)
    return shares * plan.comm_subcarriers * network.bits_per_subcarrier


def _strongest_interference(
    network: Network, devices: Floats, victim: int, others: Ints, slots: Ints, bands: Ints, beams: Floats
) -> Floats:
    """Per slot, the power from the nearest device on the same band, when each lies in the other's beam."""
    offsets = devices[others] - devices[victim]
    towards, apart_m = np.arctan2(offsets[:, 1], offsets[:, 0]), np.hypot(*offsets.T)
    which, when = np.nonzero(bands[np.ix_(others, slots)] == bands[victim, slots])
    facing = _in_beam(network, beams[victim, slots[when]], towards[which])
    facing &= _in_beam(network, beams[others[which], slots[when]], towards[which] + np.pi)
    strongest = np.zeros(len(slots))
    np.maximum.at(strongest, when[facing], Radar.of(network).direct(apart_m[which[facing]]))
    return strongest


def _in_beam(network: Network, beam: Floats, direction: Floats) -> Bools:
    return np.cos(beam - direction) >= math.cos(network.beamwidth_rad / 2)
