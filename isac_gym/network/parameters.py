"""Table I of the paper, and the few coefficients that the formulas reduce it to."""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from isac_gym.network import channel
from isac_gym.network.cells import CellLayout, cell_layout
from isac_gym.support.arrays import Bools, Floats, Ints
from isac_gym.support.errors import InputError
from isac_gym.support.settings import Settings

HEXAGON_AREA_PER_SIDE_SQUARED = 1.5 * math.sqrt(3)
CONSUMPTION_UNIT = 1e6


class Coefficients(NamedTuple):
    """What compiled code needs of a network. Costs are for all cells, in millions, as in (8a)."""

    cell_area_m2: float
    roi_radius_m: float
    subcarrier_cost: float
    device_band_cost: float
    ap_band_cost: float
    cpu_cost_per_hz: float
    search_beams: float
    bits_per_subcarrier: float
    required_bits_per_slot: float
    tracking_rate: float
    cpu_hz_per_target: float  # C0/(τT)
    device_cpu_targets: float  # τT F_I/C0
    sir_factor_m2: float  # σ̄ (−ln P̂)/(γ̂ φ²) in the paper's channel


class Network(Settings):
    """The network's parameters, in SI units. Defaults are Table I, plus R0 and X̂, which it leaves open."""

    later_keys = ("path_loss_exponent", "interference_nakagami_m", "echo_nakagami_m")

    cells: int = Field(3, ge=1, le=10_000, description="L")
    cell_side_m: float = Field(500.0, ge=1e-2, le=1e7, description="r0")
    roi_radius_m: float = Field(10.0, ge=1e-2, le=1e4, description="D̂")
    subcarrier_hz: float = Field(15e3, ge=1, le=1e10, description="B_c")
    sensing_band_hz: float = Field(1e6, ge=1, le=1e11, description="B_s")
    beamwidth_rad: float = Field(math.pi / 6, ge=1e-4, le=2 * math.pi, description="φ")
    radar_cross_section_m2: float = Field(0.5, ge=1e-6, le=1e6, description="σ̄")
    sensing_power_dbm: float = Field(20.0, ge=-100, le=100, description="P_s")
    sir_threshold_db: float = Field(20.0, ge=-60, le=100, description="γ̂")
    sir_probability: float = Field(0.95, gt=0, lt=1, description="P̂")
    slot_s: float = Field(1e-3, ge=1e-9, le=1e3, description="τ")
    slots_per_interval: int = Field(1000, ge=1, le=10**9, description="T")
    intervals_per_window: int = Field(500, ge=1, le=10**9, description="M")
    intervals_per_snapshot: int = Field(10, ge=1, le=10**9, description="M0")
    cycles_per_target: float = Field(1e8, ge=1, le=1e15, description="C0")
    device_cpu_hz: float = Field(2e9, ge=0, le=1e15, description="F_I")
    required_bits_per_slot: float = Field(1000.0, ge=1e-3, le=1e9, description="R̂")
    tracking_rate: float = Field(0.05, ge=1e-6, le=1, description="ρ̂_s")
    spectrum_price: float = Field(1.0, ge=1e-9, le=1e9, description="ω, per Hz")
    cpu_price: float = Field(1e-3, ge=0, le=1e9, description="ξ, per cycle/s")
    bits_per_subcarrier: float = Field(60.0, ge=1e-3, le=1e9, description="R0, per slot")
    search_beams: int = Field(1, ge=0, le=10**6, description="X̂")
    path_loss_exponent: float = Field(channel.FREE_SPACE_EXPONENT, ge=1, le=8, description="α")
    interference_nakagami_m: float | None = Field(None, ge=0.5, le=1e6, description="no fading if absent")
    echo_nakagami_m: float | None = Field(None, ge=0.5, le=1e6, description="no fading if absent")

    @model_validator(mode="after")
    def _check_snapshots(self) -> Self:
        if self.intervals_per_window % self.intervals_per_snapshot:
            raise ValueError("intervals_per_window must be a whole multiple of intervals_per_snapshot.")
        return self

    @property
    def cell_area_m2(self) -> float:
        """The area of one hexagonal cell."""
        return HEXAGON_AREA_PER_SIDE_SQUARED * self.cell_side_m**2

    @property
    def area_m2(self) -> float:
        """The area of all cells together."""
        return self.cells * self.cell_area_m2

    @property
    def snapshots_per_window(self) -> int:
        """M/M0, the number of times that a window samples the positions of devices and targets."""
        return self.intervals_per_window // self.intervals_per_snapshot

    @property
    def watched_m2(self) -> float:
        """The area of all cells times a window's snapshots. A density times this is a window's sightings."""
        return self.area_m2 * self.snapshots_per_window

    @property
    def snapshot_period_s(self) -> float:
        """τT M0, the time from one snapshot to the next."""
        return self.interval_s * self.intervals_per_snapshot

    @property
    def layout(self) -> CellLayout:
        """The geometry of the cells."""
        return cell_layout(self.cells, self.cell_side_m)

    @property
    def cell_centres(self) -> Floats:
        """The positions of the APs in metres, of shape (cells, 2)."""
        return self.layout.centres.copy()

    def random_positions(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent positions, uniform over the cells, of shape (count, 2)."""
        return self.layout.random_positions(rng, count)

    def cell_of(self, positions: ArrayLike) -> Ints:
        """For positions of shape (n, 2), the number of the cell that each lies in, or −1 if it lies in none."""
        given = np.asarray(positions, dtype=np.float64)
        if given.shape[1:] != (2,) or not np.isfinite(given).all():
            raise InputError(f"cell_of takes finite positions of shape (n, 2). These have the shape {given.shape}.")
        return self.layout.cell_of(given)

    @property
    def geometry(self) -> tuple[int, float, float, int]:
        """The settings that drawing and counting a world's points depend on: the cells, the RoI and the snapshots."""
        return self.cells, float(self.cell_side_m), float(self.roi_radius_m), self.snapshots_per_window

    @property
    def interval_s(self) -> float:
        """τT, the length of a sensing interval."""
        return self.slot_s * self.slots_per_interval

    @property
    def sir_threshold(self) -> float:
        """γ̂ as a ratio, not in decibels."""
        return float(10 ** (self.sir_threshold_db / 10))

    @property
    def coefficients(self) -> Coefficients:
        return _coefficients(self)

    def in_roi(self, distances_m: Floats) -> Bools:
        """Whether each distance lies within the RoI.

        The edge is inside, even where large coordinates have left a rounding error in the distance.
        """
        return distances_m <= self.roi_radius_m * (1 + 1e-9)

    def as_site(self, area_m2: float) -> "Network":
        """This network with a single cell of the given area."""
        return self.replace(cells=1, cell_side_m=math.sqrt(area_m2 / HEXAGON_AREA_PER_SIDE_SQUARED))


@lru_cache(maxsize=64)
def _coefficients(network: Network) -> Coefficients:
    hz_cost = network.spectrum_price / CONSUMPTION_UNIT
    cpu_hz_per_target = network.cycles_per_target / network.interval_s
    return Coefficients(
        cell_area_m2=network.cell_area_m2,
        roi_radius_m=float(network.roi_radius_m),
        subcarrier_cost=network.cells * network.subcarrier_hz * hz_cost,
        device_band_cost=network.sensing_band_hz * hz_cost,
        ap_band_cost=network.cells * network.sensing_band_hz * hz_cost,
        cpu_cost_per_hz=network.cells * network.cpu_price / CONSUMPTION_UNIT,
        search_beams=float(network.search_beams),
        bits_per_subcarrier=float(network.bits_per_subcarrier),
        required_bits_per_slot=float(network.required_bits_per_slot),
        tracking_rate=float(network.tracking_rate),
        cpu_hz_per_target=cpu_hz_per_target,
        device_cpu_targets=network.device_cpu_hz / cpu_hz_per_target,
        sir_factor_m2=channel.sir_factor_m2(
            path_loss_exponent=network.path_loss_exponent,
            interference_m=network.interference_nakagami_m,
            echo_m=network.echo_nakagami_m,
            sir_threshold=network.sir_threshold,
            sir_probability=network.sir_probability,
            cross_section_m2=network.radar_cross_section_m2,
            beamwidth_rad=network.beamwidth_rad,
        ),
    )
