"""How long the episodes of a load history can be."""

from collections.abc import Sequence

from isac_gym.recordings.gaps import HISTORY_SHARE
from isac_gym.recordings.loads.splits import SplitTable
from isac_gym.support.errors import InputError
from isac_gym.world.base import Split
from isac_gym.world.settings import Drift, WorldSettings


class EpisodeLengths:
    """The scenario's `history_windows` and `windows`, shortened to what each split of the table holds.

    Attributes:
        history: the windows before the first that is played, in both splits.
        windows: those that are played, by split. Training's never depend on what follows `train_until`.
    """

    def __init__(self, settings: WorldSettings, drifts: Sequence[Drift], split: SplitTable, least_history: int) -> None:
        self._split, self._least_windows = split, max((drift.when.least_windows for drift in drifts), default=1)
        share = HISTORY_SHARE // 2 if split.sealed else HISTORY_SHARE
        steps, until = (split.training_steps, " up to demand.train_until") if split.sealed else (split.steps, "")
        if steps < share * least_history:
            raise InputError(
                f"The load history is too short to learn from: it has {steps} windows{until}, one per row, and needs "
                f"{share * least_history}. {'End training later' if split.sealed else 'Use a longer one'}."
            )
        self.history = history = min(settings.history_windows, steps // share)
        windows = min(settings.windows, split.training_steps - history)
        self.windows: dict[Split, int] = {"training": windows, "evaluation": min(windows, len(split.evaluation))}
        self.notices = []
        if windows < settings.windows or history < settings.history_windows:
            full = max(share // 2 * (settings.windows + settings.history_windows), share * settings.history_windows)
            shortened = f"The load history has {steps} windows{until} and full episodes need {full}"
            if self._least_windows > windows:
                raise InputError(f"{shortened}, so a drift falls after window {windows}, the last. Move it earlier.")
            self.notices.append(f"{shortened}, so episodes have {windows} windows after {history} of history.")
        if 0 < len(split.evaluation) < windows:
            self.notices.append(f"{self._evaluation_span}, so its episodes have that many windows and not {windows}.")

    def check(self, split: Split) -> None:
        """Refuse a split that is too short for an episode.

        Only evaluation can be too short. It is checked on demand, so that training still works then.
        """
        if not self.windows[split]:
            raise InputError(
                f"The load history ends at {self._split.table.start_of(self._split.steps - 1)}, before evaluation "
                "would begin. Move demand.train_until or demand.evaluate_between earlier."
            )
        if self._least_windows > self.windows[split]:
            raise InputError(f"{self._evaluation_span}, so a drift falls after the last. Move it earlier.")

    @property
    def _evaluation_span(self) -> str:
        span, start_of = self._split.evaluation, self._split.table.start_of
        return f"Evaluation has {len(span)} steps, from {start_of(span.start)} to {start_of(span.stop - 1)}"
