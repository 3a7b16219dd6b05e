"""The two spatial models of Section IV-B. Both give c(d) = n1 (1 − exp(−a d²))."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

from isac_gym.network.formulas import decay_mean
from isac_gym.support.compiled import formula
from isac_gym.support.errors import InputError


class Profile(NamedTuple):
    """The curve c(d): targets per device within a distance. It holds n1·a, which unlike n1 is finite at λ = 0."""

    slope_per_m2: float  # n1 a
    decay_per_m2: float  # a

    @classmethod
    def joint(cls, cluster_size: float, cluster_spread_m: float) -> "Profile":
        """The joint model's curve: n1 = μ, a = 1/(2σ²)."""
        decay = 1 / (2 * cluster_spread_m**2)
        return cls(cluster_size * decay, decay)

    @classmethod
    def independent(cls, device_density_per_m2: float, target_density_per_m2: float) -> "Profile":
        """The independent model's curve: n1 = λ_U/λ, a = πλ."""
        return cls(math.pi * target_density_per_m2, math.pi * device_density_per_m2)


@formula
def targets_within(profile: Profile, radius_m: float) -> float:
    """The targets per device within a radius: c(d) = n1 (1 − exp(−a d²)), Section V-A2."""
    return profile.slope_per_m2 * radius_m**2 * decay_mean(profile.decay_per_m2 * radius_m**2)


@formula
def radius_holding(profile: Profile, targets: float) -> float:
    """The radius that holds n targets per device, c⁻¹(n); infinite if the model has no more."""
    if targets == 0:
        return 0.0
    share = targets * profile.decay_per_m2 / profile.slope_per_m2
    if share >= 1:
        return math.inf
    return math.sqrt(targets / profile.slope_per_m2 * (-math.log1p(-share) / share if share > 0 else 1.0))


@dataclass(frozen=True)
class SpatialModel:
    """A model of where devices and targets lie."""

    device_density_per_m2: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, float | Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"{type(self).__name__}.{name} must be finite and at least 0, not {value!r}.")
            object.__setattr__(self, name, float(value))

    @property
    def profile(self) -> Profile:
        raise NotImplementedError

    def targets_within(self, radius_m: float) -> float:
        """c(d): the expected number per device of its targets within `radius_m`."""
        return targets_within(self.profile, radius_m)


@dataclass(frozen=True)
class JointModel(SpatialModel):
    """A Thomas cluster process: devices of density λ, each with μ targets at Gaussian offsets of spread σ."""

    cluster_size: float
    cluster_spread_m: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1e-100 < self.cluster_spread_m < 1e100:
            raise InputError(f"JointModel.cluster_spread_m must be above 0, not {self.cluster_spread_m!r}.")

    @property
    def profile(self) -> Profile:
        return Profile.joint(self.cluster_size, self.cluster_spread_m)


@dataclass(frozen=True)
class IndependentModel(SpatialModel):
    """Two independent Poisson processes: devices of density λ, targets of density λ_U."""

    target_density_per_m2: float

    @property
    def profile(self) -> Profile:
        return Profile.independent(self.device_density_per_m2, self.target_density_per_m2)


class Parameters(NamedTuple):
    """(λ, λ_U, μ, σ): the four quantities that the twin estimates and forecasts."""

    device_density_per_m2: float
    target_density_per_m2: float
    cluster_size: float
    cluster_spread_m: float

    @property
    def joint(self) -> JointModel:
        return JointModel(self.device_density_per_m2, self.cluster_size, self.cluster_spread_m)

    @property
    def independent(self) -> IndependentModel:
        return IndependentModel(self.device_density_per_m2, self.target_density_per_m2)
