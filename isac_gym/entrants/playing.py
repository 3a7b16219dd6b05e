"""Collects a policy's plans for an episode, in this process. Nothing here scores them."""

import copy
import pickle
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from isac_gym.entrants.naming import Policy, make_policy
from isac_gym.entrants.notices import collecting_notes, collecting_steerings, collecting_trainings, note
from isac_gym.envs.foresight import recording_foresight
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.episode import Episode
from isac_gym.network.plan import PLAN_FIELDS, Plan
from isac_gym.scenarios.schema import Scenario
from isac_gym.support import sources
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError, describe, print_traceback_if_debugging
from isac_gym.support.seeding import seeded_globals
from isac_gym.tasks import find_task
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.models import IndependentModel, JointModel
from isac_gym.world.base import World

_MODEL_NAMES = {JointModel: "joint", IndependentModel: "independent"}
# Gives a context in which the time limit's clock is paused. Outside a policy's own process, the context does nothing.
clock_stopper: ContextVar[Callable[[], AbstractContextManager[None]]] = ContextVar("clock_stopper", default=nullcontext)


class PlayRequest(NamedTuple):
    """What a policy is asked for: the first `steps` plans of an episode.

    With `episode.windows` + 1 steps, the last plan is for the window after the episode's end.

    Attributes:
        holding: if given, the plan that is held before the last step, in place of the policy's own previous plan.
        twin: the episode's forecaster and detector, with built-in ones in place of a user's own.
        world: the episode's world, if that is not the scenario's own.
    """

    episode: Episode
    scenario: Scenario
    steps: int
    holding: Plan | None = None
    twin: TwinChoices = TwinChoices("linear")
    world: World | None = None


class Pickled(NamedTuple):
    """An object that is unpickled only where it plays, since that may import the user's code."""

    data: bytes


class Decisions(NamedTuple):
    """A policy's answer to a `PlayRequest`, or in `error` the reason that there is none.

    Attributes:
        plans, seconds: a row of `Plan`'s fields for each step, and the time that it took to decide.
        model: the spatial model that a planner of the paper's kind chose for the window after the end.
        files: the source files and the stored agents that were loaded.
        elapsed_s: the seconds that count against a time limit.
        aided: for a learner, whether our wrappers or planners do part of its planning.
        trainings: agent.json's "training" for each stored agent that planned, or None if they need no checking.
        steered: whether the shortfall weight that the policy was shown was steered to hold a service level.
    """

    plans: Floats = np.empty((0, len(PLAN_FIELDS)))
    seconds: Floats = np.empty(0)
    privileged: bool = False
    model: str | None = None
    notices: Sequence[str] = ()
    files: Sequence[sources.LoadedFile] = ()
    elapsed_s: float = 0.0
    error: str | None = None
    aided: bool | None = None
    trainings: Sequence[Mapping[str, Any]] | None = ()
    steered: bool = False


class EnvPlayer(ABC):
    """An entrant that steps an env of its own, and so plays whole episodes."""

    @abstractmethod
    def play(self, request: PlayRequest) -> Decisions: ...

    def plan(self, briefing: Briefing, /) -> Plan:
        raise InputError(
            f"A {type(self).__name__} plays whole episodes, and cannot plan from a briefing. Pass it to evaluate(), "
            "leaderboard() or plan_next_window()."
        )


def play_request(spec: Any, request: PlayRequest) -> Decisions:
    """Make the policy and play it, with the global generators seeded. An exception becomes the result's `error`."""
    # Give the policy its own copy of the rules. Briefings copy their arrays, so it then holds nothing that anyone else
    # reads.
    episode, started = copy.copy(request.episode), time.monotonic()
    vars(episode)["rules"] = copy.deepcopy(episode.rules)
    try:
        with (
            redirect_stdout(sys.stderr),
            seeded_globals(episode.world_id.seed, sources.is_installed),
            collecting_notes() as notices,
            collecting_trainings() as trainings,
            collecting_steerings() as steerings,
            sources.recording() as files,
        ):
            policy = make_policy(pickle.loads(spec.data) if isinstance(spec, Pickled) else spec)
            if isinstance(policy, EnvPlayer):
                decisions = policy.play(request._replace(episode=episode))
            else:
                decisions = collect_plans(policy, episode, request.steps, request.holding)
    except (Exception, SystemExit) as error:
        print_traceback_if_debugging()
        return Decisions(error=describe(error))
    return decisions._replace(
        notices=notices,
        files=list(dict.fromkeys(files)),
        elapsed_s=time.monotonic() - started,
        trainings=list({id(training): training for training in trainings}.values()),
        steered=bool(steerings),
    )


def collect_plans(policy: Policy, episode: Episode, steps: int, last_holding: Plan | None = None) -> Decisions:
    """Ask a policy for its plans, briefing by briefing, and record whether it saw a coming window."""
    task, privileged = find_task(episode.rules.task), bool(getattr(policy, "privileged", False))
    if privileged and steps > episode.windows:
        raise no_preview_error()
    episode = copy.deepcopy(episode) if privileged else episode  # a preview may expose the whole episode
    plans, seconds, holding = np.empty((steps, len(PLAN_FIELDS))), np.empty(steps), task.first_holding(episode.rules)
    with recording_foresight() as foresight, foresight.watching(episode):
        if hasattr(policy, "reset"):
            policy.reset(episode.world_id.seed)
        tried_first = False
        for step in range(steps):
            briefing = task.briefing(episode, step, last_holding if last_holding and step == steps - 1 else holding)
            known = (briefing, episode.preview(step)) if privileged else (briefing,)
            with naming_window_in_errors(step):
                started = time.perf_counter()
                plan = policy.plan(*known)
                seconds[step] = time.perf_counter() - started
                holding = _checked_plan(plan)
            plans[step] = holding.row
            tried_first |= foresight.windows_seen > step
        privileged = privileged or is_bound(foresight.reasons(tried_first), steps > episode.windows)
    chooser = getattr(policy, "spatial_model", None) if steps > episode.windows else None
    model, aided = _MODEL_NAMES.get(type(chooser(briefing))) if chooser else None, getattr(policy, "aided", None)
    return Decisions(plans, seconds, privileged, model, aided=aided if isinstance(aided, bool) else None)


def is_bound(reasons: Sequence[str], plans_beyond_end: bool) -> bool:
    """Whether there are reasons to show an entrant as a bound. Each becomes a notice."""
    if reasons and plans_beyond_end:
        raise no_preview_error(f"is privileged, since it {reasons[0]}")
    for reason in reasons:
        note(f"It is a bound, and is not ranked: it {reason}, and so sees the coming window.")
    return bool(reasons)


def untimed() -> AbstractContextManager[None]:
    """A context for isac-gym's own work within a policy's episode, which does not count against the time limit."""
    return clock_stopper.get()()


@contextmanager
def naming_window_in_errors(step: int) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"window {step + 1}: {describe(error)}") from error


def no_preview_error(why: str = "is privileged") -> InputError:
    return InputError(f"it {why}, and the coming window has not happened yet. Choose another.")


def _checked_plan(plan: object) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(f"plan() must return a Plan, not {type(plan).__name__}.")
    return Plan(*(getattr(plan, name) for name in PLAN_FIELDS))  # it may have been altered since it was made
