"""The parts of the twin that a user chooses by argument, and not in the scenario."""

from dataclasses import InitVar, dataclass

from isac_gym.support.own_functions import name_of
from isac_gym.twin.detectors import DETECTORS, PAPER, DetectorChoice, find_detector, is_built_in
from isac_gym.twin.forecasters import FORECASTERS, ForecasterChoice, forecaster_factory, is_built_in_forecaster
from isac_gym.twin.named_code import check_name, portable


@dataclass(frozen=True)
class TwinChoices:
    """The twin's forecaster and drift detector. They are checked when this is made.

    Checking a user's file or module runs it. Without `load_code` only its name is checked, for a caller that runs it
    in another process.
    """

    forecaster: ForecasterChoice = "lstm"
    detector: DetectorChoice = PAPER
    load_code: InitVar[bool] = True

    def __post_init__(self, load_code: bool) -> None:
        parts = (("forecaster", FORECASTERS, forecaster_factory), ("detector", DETECTORS, find_detector))
        for kind, built_in, find in parts:
            choice = getattr(self, kind)
            if isinstance(choice, str) and not load_code:
                check_name(choice, kind, built_in)
            else:
                find(choice)
            object.__setattr__(self, kind, portable(choice, kind))

    @property
    def are_built_in(self) -> bool:
        return is_built_in_forecaster(self.forecaster) and is_built_in(self.detector)

    @property
    def are_named(self) -> bool:
        """Whether both are given as text, so that `names` identifies them. A Python object has no such name."""
        return isinstance(self.forecaster, str) and isinstance(self.detector, str)

    @property
    def names(self) -> dict[str, str]:
        """Both choices as text, for a result's provenance."""
        return {"forecaster": name_of(self.forecaster), "detector": name_of(self.detector)}

    def built_in(self) -> "TwinChoices":
        """These choices, with the linear forecaster and the paper's detector in place of a user's own."""
        return TwinChoices(
            self.forecaster if is_built_in_forecaster(self.forecaster) else "linear",
            self.detector if is_built_in(self.detector) else PAPER,
        )
