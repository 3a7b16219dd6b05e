"""Which rows of a position log are devices, and which are targets."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.reading.labels import as_number, read_labels
from isac_gym.reading.settings import plain_label
from isac_gym.reading.table import Table
from isac_gym.recordings.settings import PositionSettings
from isac_gym.support.arrays import Array, Bools
from isac_gym.support.codes import look_up, tally
from isac_gym.support.errors import InputError
from isac_gym.support.text import label, some_of

_SHOWN = 12


class KindIndex:
    """Numbers the wanted kinds from 0, devices first, and counts the rows of every kind that it meets."""

    def __init__(self, settings: PositionSettings) -> None:
        self._devices, self._targets = (
            list(dict.fromkeys(map(plain_label, kinds))) for kinds in (settings.device_kinds, settings.target_kinds)
        )
        self._expects_targets = settings.targets == "recorded"
        self._seen: Counter[str] = Counter()
        self.names = [*self._devices, *self._targets]

    def are_devices(self, numbers: Array) -> Bools:
        return numbers < len(self._devices)

    def of_rows(self, table: Table, chosen: Bools, stated: str | None) -> Array:
        """The number of each row's kind, or −1 if the kind is not wanted or the row is not `chosen`.

        `stated` is the kind of the whole table, if the settings give one in place of a column.
        """
        if stated is None:
            codes, _, texts, apart = read_labels([table], ["kind"])[0]
            if rivals := sorted({text for text in texts[apart] if plain_label(text) in self.names}):
                raise table.refusal(
                    f"column {table.titles['kind']} has the kinds {some_of(rivals)}, which are equal only as numbers. "
                    f'List the file once for each, as {{ path = "...", kind = "device", where = {{ ... }} }}.'
                )
        else:
            codes, texts = np.zeros(len(table), np.int32), pd.Series([self._listed(plain_label(stated))])
        merged, distinct = pd.factorize(texts)
        names, places = [label(text) for text in distinct], {kind: place for place, kind in enumerate(self.names)}
        counts = tally(codes if chosen.all() else codes[chosen], len(texts))
        for name, count in zip(names, np.bincount(merged, counts).astype(np.int64).tolist(), strict=True):
            if count:
                self._seen[name] += count
        numbers = look_up(np.array([places.get(name, -1) for name in names], dtype=np.int32)[merged], codes)
        numbers[~chosen] = -1
        return numbers

    def summary(self) -> dict[str, Any]:
        return {kind: {"rows": count, "read_as": self._role(kind)} for kind, count in self._seen.most_common(100)}

    def notices(self, table: Table) -> list[str]:
        """Notices about ignored and absent kinds. A log without devices is refused, in the name of `table`."""
        ignored = [(kind, count) for kind, count in self._seen.most_common() if self._role(kind) == "ignored"]
        listed = ", ".join(f"{kind[:40]!r} ({count:,})" for kind, count in ignored[:_SHOWN])
        listed += ", and more" * (len(ignored) > _SHOWN)
        if not any(self._seen[kind] for kind in self._devices):
            column = f", column {table.titles['kind']}" if "kind" in table.titles else ""
            raise InputError(
                f"{table.name}{column}: no row is of kind {' or '.join(self._devices)}. List the right labels in "
                f"positions.device_kinds and target_kinds. Other kinds found: {listed or 'none'}."
            )
        notices = [f"Ignored {sum(count for _, count in ignored):,} rows of other kinds: {listed}."] if ignored else []
        if alike := [kind for kind, _ in ignored if as_number(kind) in map(as_number, self.names)]:
            notices.append(f"{some_of(alike)} equals a listed kind only as a number. To mean it, list it in quotes.")
        if absent := [
            kind for kind in (self.names if self._expects_targets else self._devices) if not self._seen[kind]
        ]:
            alone = self._expects_targets and set(self._targets) <= set(absent)
            notices.append(
                f"No row is of kind {', '.join(map(repr, absent))}. Check positions.device_kinds and target_kinds."
                + ' For a log of devices alone, set positions.targets = "synthetic".' * alone
            )
        return notices

    def _listed(self, stated: str) -> str:
        """The kind's name for a file whose kind is stated. "device" and "target" stand for the first listed of each."""
        return stated if stated in self.names else {"device": self._devices, "target": self._targets}[stated][0]

    def _role(self, kind: str) -> str:
        return "device" if kind in self._devices else "target" if kind in self._targets else "ignored"
