"""The twin's settings. The paper publishes none of them."""

from typing import Literal

from pydantic import Field

from isac_gym.support.settings import Settings


class TwinSettings(Settings):
    """`[twin]` in a scenario file; docs/model.md gives the reason for each default."""

    later_keys = ("guard", "refit")

    guard: bool | None = Field(None, description="use an update only as far as it has earned; on for recorded data")
    refit: Literal["paper", "level"] | None = Field(None, description="the update; paper with the paper's detector")
    spread_cap: float = Field(2.0, ge=0.1, le=100, description="the largest σ, in RoI radii")
    lookback_windows: int = Field(8, ge=1, le=512, description="K0")
    error_windows: int = Field(3, ge=1, le=100, description="windows in the MAPE that detects drift")
    drift_threshold: float = Field(0.15, gt=0, le=1e6, description="the least MAPE that counts as drift")
    drift_factor: float = Field(3.0, ge=0, le=1e6, description="or this many times the history's MAPE")
    hold_windows: int = Field(8, ge=0, le=10**6, description="how long a flag outlasts the last excess")
    retrain_every: int = Field(3, ge=1, le=10**6, description="windows between retrainings while flagged")

    def refit_with(self, detector: object) -> str:
        """The refit for a detector: as set, or else the paper's for its own detector and "level" for any other."""
        return self.refit or ("paper" if isinstance(detector, str) and detector == "paper" else "level")

    @property
    def least_history(self) -> int:
        """Windows needed for two full training examples."""
        return self.lookback_windows + 2
