"""What the scorecard records: what the twin forecast with each detector, and what its planners then earned."""

from dataclasses import dataclass, replace

import numpy as np

from isac_gym.entrants.entries import enter_one
from isac_gym.entrants.naming import REFERENCE
from isac_gym.entrants.playing import PlayRequest
from isac_gym.entrants.twins import Isolation, Traced, trace_of
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.evaluation.runs import Run, window_columns
from isac_gym.scorecard.controls import CONTROLS
from isac_gym.scorecard.entries import Entry
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.errors import InputError, print_traceback_if_debugging
from isac_gym.tasks import find_task
from isac_gym.twin.named_code import TwinError
from isac_gym.twin.twin import Trace

FROZEN_POLICY, MARGIN_POLICY = "joint", "dt-margin"


@dataclass(frozen=True)
class DetectorRecorder:
    """The scorecard's `Recorder`, whose entrants are detectors. Its points' twins have the paper's detector."""

    isolation: Isolation
    name = "scorecard"
    reads_tallies = True
    warm_up = None

    def prepare(self, builder: EpisodeBuilder, episode: Episode, earlier: object) -> "_World":
        return _World(builder, episode)

    def play(self, prepared: "_World", entrant: Entry) -> Run:
        return prepared.play(entrant, self.isolation)


class _World:
    """One world in which detectors are played, with its episode prepared for both Planning and Provisioning."""

    def __init__(self, builder: EpisodeBuilder, episode: Episode) -> None:
        self._builder, self._episode = builder, episode
        self._notices: list[str] = []
        episode = replace(episode, load=None)  # neither planner reads it, and briefings are quicker without
        (self._planning,) = find_task("planning").prepare_episodes(builder, [episode])
        self._provisioning: Episode | None = None
        try:
            (self._provisioning,) = find_task("provisioning").prepare_episodes(builder, [episode])
            _ = self._provisioning.ahead  # worked out once, for every detector
        except InputError as error:
            self._notices.append(f"Provisioning cannot play it, so {MARGIN_POLICY}'s gain is missing. {error}")
        self._frozen = self._scores(FROZEN_POLICY, self._planning)
        self._played: list[tuple[Trace, dict[str, Array]]] = []

    def play(self, entry: Entry, isolation: Isolation) -> Run:
        try:
            trace, files, elapsed_s = self._traced(entry, isolation)
        except TwinError as error:
            print_traceback_if_debugging()
            return Run({}, f"seed {self._planning.world_id.seed}: {error}")
        same = (columns for earlier, columns in self._played if all(map(np.array_equal, earlier, trace)))
        columns = next(same, None)
        if columns is None:
            columns = self._columns(trace)
            self._played.append((trace, columns))
        return Run(columns, notices=self._notices, files=files, elapsed_s=elapsed_s)

    def _traced(self, entry: Entry, isolation: Isolation) -> Traced:
        builder, episode, detector = self._builder, self._planning, entry.detector
        if entry.is_built_in and (detector, entry.refit) == (builder.choices.detector, None):
            return Traced(episode.trace)
        if entry.is_built_in and detector in CONTROLS:
            detector = CONTROLS[detector](episode, builder.scenario)
        request = builder.trace_request(episode.realisation, episode.world_id, detector, entry.refit)
        return trace_of(builder, request, detector, isolation, is_ours=entry.is_built_in)

    def _columns(self, trace: Trace) -> dict[str, Array]:
        episode = self._planning.with_trace(trace)
        played, after = slice(episode.history, -1), slice(episode.history + 1, None)
        scores, margin_reward = self._scores(REFERENCE, episode), np.full(episode.windows, np.nan)
        if self._provisioning:
            margin_reward = self._scores(MARGIN_POLICY, self._provisioning.with_trace(trace))["reward"]
        return {
            **window_columns(self._episode.with_trace(trace)),
            "alarm": trace.alarms[after].max(axis=1),
            "flagged": trace.flags[after].max(axis=1),
            "density_forecast": trace.adaptive[played, 0],
            "frozen_density_forecast": trace.frozen[played, 0],
            "error": _model_error(episode, trace.adaptive[played]),
            "frozen_error": _model_error(episode, trace.frozen[played]),
            **{name: scores[name] for name in ("reward", "satisfaction", "consumption")},
            **{f"frozen_{name}": self._frozen[name] for name in ("reward", "satisfaction")},
            "margin_reward": margin_reward,
        }

    def _scores(self, policy: str, episode: Episode) -> dict[str, Array]:
        scenario = self._builder.scenario
        decisions = enter_one(policy).play(PlayRequest(episode, scenario, episode.windows))
        if decisions.error:
            raise InputError(f"{policy} cannot play {scenario.name} ({decisions.error}). Check the scenario's units.")
        return find_task(episode.rules.task).score(episode, decisions.plans)


def _model_error(episode: Episode, forecasts: Floats) -> Floats:
    """Each window's absolute error, as the mean over the four parameters.

    A parameter's error is a share of its mean from the first drift on, or over the whole episode if there is none.
    """
    estimates = episode.trace.estimates[episode.history :]
    means = estimates[min(episode.drifts, default=1) - 1 :].mean(axis=0)
    scales = np.where(means > 0, means, episode.rules.observations.typical)
    errors: Floats = (np.abs(forecasts - estimates) / scales).mean(axis=1)
    return errors
