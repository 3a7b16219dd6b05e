"""The scorecard's entrants. Each is a name, a detector and a way to refit."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from isac_gym.entrants.entries import pickled
from isac_gym.entrants.naming import Source
from isac_gym.entrants.twins import Isolation, source_of
from isac_gym.scorecard.controls import CONTROLS, PERIODIC, TRUE_DATES
from isac_gym.support.errors import InputError, describe
from isac_gym.support.own_functions import name_of
from isac_gym.twin.detectors import DETECTORS, PAPER, find_detector
from isac_gym.twin.named_code import check_name, portable

NEVER = "never"
_BUILT_IN = (*DETECTORS, *CONTROLS)


class Entry(NamedTuple):
    """A named detector on the scorecard. With `error`, it cannot play at all.

    Attributes:
        detector: a control's name, whatever `detector=` takes, or that as `Pickled`.
        refit: how a forecaster is refitted after an alarm, or None for the scenario's `twin.refit`.
    """

    name: str
    detector: Any
    refit: str | None = None
    error: str | None = None
    time_limit: float | None = None

    @property
    def source(self) -> Source | None:
        return source_of(self.detector)

    @property
    def identity(self) -> tuple[str, str | None] | None:
        """The key under which its runs are stored. It is None for an object, whose runs are not stored."""
        return (self.detector, self.refit) if isinstance(self.detector, str) else None

    def for_episode(self, scenario: str, seed: int) -> "Entry":
        return self

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.detector, str) and self.detector in _BUILT_IN

    @property
    def is_control(self) -> bool:
        """Whether it is a control, which is there only as a baseline for the other rows."""
        return self.is_built_in and (self.detector in (NEVER, *CONTROLS) or self.refit is not None)

    @property
    def is_bound(self) -> bool:
        return self.is_built_in and self.detector == TRUE_DATES


def built_in_entries(refits_differ: bool) -> list[Entry]:
    """The entries of the built-in detectors and the controls.

    `refits_differ` says that the paper's detector refits in another way than the others. It then gets a second entry
    with the "level" refit.
    """
    entries = [Entry(name, name) for name in _BUILT_IN]
    if refits_differ:
        entries.append(Entry(f"{PAPER} (level refit)", PAPER, "level"))
    return entries


def enter_detectors(detectors: Any, isolation: Isolation) -> list[Entry]:
    """The entries for one detector, several, or a dict of them by name."""
    if isinstance(detectors, Mapping):
        named = [(str(name), detector) for name, detector in detectors.items()]
    else:
        several = isinstance(detectors, Iterable) and not isinstance(detectors, str)
        named = [(name_of(detector), detector) for detector in (detectors if several else [detectors])]
    by_name: dict[str, Any] = {}
    for name, detector in named:
        if not name.strip():
            raise InputError("A detector's name is empty. Give it one.")
        if by_name.setdefault(name, detector) != detector:
            raise InputError(f"Two detectors are called {name!r}. Pass a dict that gives each its own name.")
    return [_entry(name, detector, isolation) for name, detector in by_name.items()]


def joined(own: list[Entry], built_in: list[Entry]) -> list[Entry]:
    """The user's entries, then the built-in ones that are not among them.

    A user's detector may be called `periodic`, in which case the control of that name is renamed. Any other clash of
    names is refused.
    """
    added = [entry for entry in built_in if entry not in own]
    if any(entry.name == PERIODIC for entry in own):
        added = [entry._replace(name=f"{PERIODIC} (control)") if entry.name == PERIODIC else entry for entry in added]
    if taken := sorted({entry.name for entry in own} & {entry.name for entry in added}):
        raise InputError(f"A built-in row is called {taken[0]!r} too. Give your detector another name.")
    return own + added


def _entry(name: str, detector: Any, isolation: Isolation) -> Entry:
    """The entry for one detector. A detector's file or module is run only in the processes that play it."""
    if isinstance(detector, str):
        check_name(detector, "detector", _BUILT_IN)
        if detector in _BUILT_IN:
            return Entry(name, detector)
    try:
        detector = portable(detector, "detector")
        if not isinstance(detector, str):
            find_detector(detector)
            if isolation.applies_to(detector):
                detector = pickled(detector)
    except InputError as error:
        return Entry(name, None, error=describe(error))
    return Entry(name, detector, time_limit=isolation.time_limit)
