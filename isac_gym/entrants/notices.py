"""Collects what a policy reports while it plays: assumptions made for it, its training record, and any steering.

Reports bypass the policy's interface, so they also arrive from an agent or a planner inside a user's own policy.
"""

from collections.abc import Mapping
from typing import Any

from isac_gym.support.collecting import Collector
from isac_gym.support.errors import notify

_notes, _trainings = Collector[str]("notes"), Collector[Mapping[str, Any]]("trainings")
collecting_notes, collecting_trainings = _notes.collecting, _trainings.collecting
_steerings = Collector[bool]("steerings")
collecting_steerings = _steerings.collecting


def note(text: str) -> None:
    """Give a notice about the policy that is playing. A leaderboard stores it, and elsewhere it is a warning."""
    if not _notes.add([text]):
        notify([text])


def report_training(training: Mapping[str, Any] | None) -> None:
    """Report the "training" entry of a stored agent's agent.json. The agent calls this whenever it plans."""
    if training is not None:
        _trainings.add([training])


def report_steering() -> None:
    """Report that the policy is steered to hold a service level. The steering rule calls this whenever it steers."""
    _steerings.add([True])
