"""What had to be assumed about a policy. A leaderboard keeps it with the figures; elsewhere it is a warning."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from isac_gym.support.errors import notify

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def note(text: str) -> None:
    notices = _collected.get()
    if notices is None:
        notify([text])
    elif text not in notices:
        notices.append(text)


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)
