"""What had to be assumed about a policy. A leaderboard keeps it with the figures; elsewhere it is a warning."""

from isac_gym.support.collecting import Collector
from isac_gym.support.errors import notify

_notes = Collector[str]("notes")
collecting_notes = _notes.collecting


def note(text: str) -> None:
    if not _notes.add([text]):
        notify([text])
