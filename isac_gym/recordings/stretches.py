"""Chooses the stretch of a load history that an episode plays."""

from isac_gym.recordings.load_history import LoadHistory


class Stretches:
    """Runs of `history` + `windows` consecutive steps."""

    def __init__(self, load: LoadHistory, history: int, windows: int) -> None:
        self._length = history + windows
        self.notices: list[str] = []

    def start(self, first: int, stop: int, place: float) -> int:
        """The first step of a stretch within steps `first` to `stop` − 1. `place`, in [0, 1), says which."""
        return first + int(place * (stop - first - self._length + 1))
