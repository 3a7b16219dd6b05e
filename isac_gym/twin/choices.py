"""The parts of the twin that a user chooses by argument, and not in the scenario."""

from dataclasses import dataclass

from isac_gym.twin.detectors import PAPER, DetectorChoice, detector_name, find_detector, is_built_in, portable
from isac_gym.twin.forecasters import ForecasterChoice, forecaster_factory


@dataclass(frozen=True)
class TwinChoices:
    """The twin's forecaster and drift detector. They are checked when this is made."""

    forecaster: ForecasterChoice = "lstm"
    detector: DetectorChoice = PAPER

    def __post_init__(self) -> None:
        forecaster_factory(self.forecaster)
        find_detector(self.detector)
        object.__setattr__(self, "detector", portable(self.detector))

    @property
    def cache_key(self) -> tuple[str, str] | None:
        """What stored episodes and runs are filed under, beside their scenario.

        It is None with a user's own forecaster or detector. Nothing can tell when those have changed, so nothing that
        they produce is reused.
        """
        if isinstance(self.forecaster, str) and is_built_in(self.detector):
            return self.forecaster, str(self.detector)
        return None

    @property
    def names(self) -> dict[str, str]:
        """Both choices as text, for a result's provenance."""
        own = self.forecaster
        forecaster = own if isinstance(own, str) else getattr(own, "__name__", "custom")
        return {"forecaster": forecaster, "detector": detector_name(self.detector)}

    def built_in(self) -> "TwinChoices":
        """These choices, with the linear forecaster and the paper's detector in place of a user's own."""
        return TwinChoices(
            self.forecaster if isinstance(self.forecaster, str) else "linear",
            self.detector if is_built_in(self.detector) else PAPER,
        )
