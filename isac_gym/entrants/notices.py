"""What a leaderboard learns of a policy while it plays: what had to be assumed, and how it was trained and steered."""

from collections.abc import Mapping
from typing import Any

from isac_gym.support.collecting import Collector
from isac_gym.support.errors import notify

_notes, _trainings = Collector[str]("notes"), Collector[Mapping[str, Any]]("trainings")
collecting_notes, collecting_trainings = _notes.collecting, _trainings.collecting
_steerings = Collector[bool]("steerings")
collecting_steerings = _steerings.collecting


def note(text: str) -> None:
    """A leaderboard keeps this with the figures. Elsewhere it is a warning."""
    if not _notes.add([text]):
        notify([text])


def report_training(training: Mapping[str, Any] | None) -> None:
    """A stored agent passes its agent.json's "training" whenever it plans, so that it is known within any policy."""
    if training is not None:
        _trainings.add([training])


def report_steering() -> None:
    """The rule that holds a service level calls this whenever it steers, so that it is known within any policy."""
    _steerings.add([True])
