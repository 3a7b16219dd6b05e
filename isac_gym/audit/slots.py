"""One sensing interval, slot by slot, as Sections III-B to III-D describe it.

This is the check on the formulas, so it uses none of them: only Table I, the plan, geometry and the radar
equation. Where the network has fading, every link draws a new gain in every slot. Left out, as in the paper: noise,
and every interferer but the strongest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light
from scipy.spatial import KDTree
from scipy.special import fdtri, gammaincinv

from isac_gym.network.parameters import Network
from isac_gym.network.plan import Plan
from isac_gym.support.arrays import Bools, Floats, Ints
from isac_gym.world.base import Points
from isac_gym.world.nearest import assign

_CARRIER_HZ = 28e9  # cancels in the SIR, like the power and the gain
_CHUNK_ENTRIES = 2_000_000
_RARE_SHARE = 0.1
"""The share of 1 − P̂ under which a fade is too rare to simulate.

Fading lets an interferer at any distance spoil an echo, so the simulation must stop somewhere. It leaves out
interferers so far away that they would need a rarer fade. In such a fade a nearer interferer has mostly spoiled the
echo anyway.
"""


class Scene(NamedTuple):
    """The snapshot that is measured, the cell of each of its devices, and the points outside, which only interfere."""

    points: Points
    cells: Ints
    interferers: Points

    def assigned(self) -> tuple[Points, Floats, Ints]:
        """The measured and the interfering points together, with each target's distance and the index of its device.

        The measured points come first. A measured target belongs to a measured device, and an outside target to an
        outside one.
        """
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
    target_distances_m: Floats  # of each target that is assigned to a measured device
    target_owners: Ints  # the device that each of those targets is assigned to


class Radar(NamedTuple):
    """The radar equation: mean received powers, in watts, with both antennas in their main lobes."""

    echo_at_one_metre: float
    direct_at_one_metre: float
    path_loss_exponent: float

    @classmethod
    def of(cls, network: Network) -> "Radar":
        power, gain = 10 ** (network.sensing_power_dbm / 10 - 3), 2 * math.pi / network.beamwidth_rad
        link = power * gain**2 * (speed_of_light / _CARRIER_HZ) ** 2
        echo = link * network.radar_cross_section_m2 / (4 * math.pi) ** 3
        return cls(echo, link / (4 * math.pi) ** 2, network.path_loss_exponent)

    def echo(self, distance_m: Floats | float) -> Floats:
        return self.echo_at_one_metre / np.maximum(distance_m, 1e-9) ** (2 * self.path_loss_exponent)

    def direct(self, distance_m: Floats) -> Floats:
        return self.direct_at_one_metre / np.maximum(distance_m, 1e-9) ** self.path_loss_exponent


def _fading_gains(nakagami_m: float | None, links: int, rng: np.random.Generator) -> Floats:
    """A power gain for each link. The mean is 1."""
    return np.ones(links) if nakagami_m is None else rng.gamma(nakagami_m, 1 / nakagami_m, links)


def _fading_margin(network: Network) -> float:
    """The ratio of an interferer's gain to the echo's that is rarely exceeded. See `_RARE_SHARE`."""
    interference_m, echo_m = network.interference_nakagami_m, network.echo_nakagami_m
    rare = _RARE_SHARE * (1 - network.sir_probability)
    if interference_m and echo_m:
        return float(fdtri(2 * interference_m, 2 * echo_m, 1 - rare))  # a ratio of gamma variables has the F law
    if interference_m:
        return float(gammaincinv(interference_m, 1 - rare)) / interference_m
    if echo_m:
        return echo_m / float(gammaincinv(echo_m, rare))
    return 1.0


def interference_reach_m(network: Network, target_distance_m: float) -> float:
    """The distance beyond which no interferer can spoil the echo of a target this near, except in a rare fade."""
    radar = Radar.of(network)
    path_loss = radar.direct_at_one_metre * network.sir_threshold / float(radar.echo(target_distance_m))
    return math.pow(path_loss * _fading_margin(network), 1 / radar.path_loss_exponent)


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
            noise = _strongest_interference(network, devices, device, others, slots, bands, beams, rng)
            needed = network.sir_threshold * noise / _fading_gains(network.echo_nakagami_m, len(slots), rng)
            tracking = assigned[device] > 0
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
    network: Network,
    devices: Floats,
    victim: int,
    others: Ints,
    slots: Ints,
    bands: Ints,
    beams: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Per slot, the highest power from a device on the same band, when each lies in the other's beam."""
    offsets = devices[others] - devices[victim]
    towards, apart_m = np.arctan2(offsets[:, 1], offsets[:, 0]), np.hypot(*offsets.T)
    which, when = np.nonzero(bands[np.ix_(others, slots)] == bands[victim, slots])
    ahead = _in_beam(network, beams[victim, slots[when]], towards[which])
    which, when = which[ahead], when[ahead]
    facing = _in_beam(network, beams[others[which], slots[when]], towards[which] + np.pi)
    powers = Radar.of(network).direct(apart_m[which[facing]])
    powers *= _fading_gains(network.interference_nakagami_m, len(powers), rng)
    strongest = np.zeros(len(slots))
    np.maximum.at(strongest, when[facing], powers)
    return strongest


def _in_beam(network: Network, beam: Floats, direction: Floats) -> Bools:
    return np.cos(beam - direction) >= math.cos(network.beamwidth_rad / 2)
