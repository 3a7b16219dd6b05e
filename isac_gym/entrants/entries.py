"""A policy as the runner knows it: a name, a way to make it, and where it plays."""

import io
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import cloudpickle

from isac_gym.entrants.groups import members_of
from isac_gym.entrants.isolation import call_in_own_process, stop_fork_server
from isac_gym.entrants.naming import Source, is_bare_model, make_policy
from isac_gym.entrants.notices import collecting_notes
from isac_gym.entrants.playing import Decisions, Pickled, PlayRequest, play_request
from isac_gym.entrants.replayed import StoredPlans
from isac_gym.support.errors import InputError, describe, notify
from isac_gym.tasks import check_importable, find_task


class Entrant(NamedTuple):
    """A named policy in an evaluation.

    Attributes:
        spec: what the policy is made from: a `Source`, `StoredPlans` or a user's object.
        error: the reason why it cannot play at all, if there is one.
        member: its number within its group, from 0. The members of a group share a name.
    """

    name: str
    spec: Any
    time_limit: float | None = None
    notices: tuple[str, ...] = ()
    error: str | None = None
    member: int = 0

    @property
    def source(self) -> Source | None:
        return self.spec if isinstance(self.spec, Source) else None

    @property
    def identity(self) -> Source | None:
        """The key under which its runs are stored. It is None for an object or a replay, whose runs are not stored."""
        return self.source

    @property
    def replayed(self) -> bool:
        return isinstance(self.spec, StoredPlans)

    def for_episode(self, scenario: str, seed: int) -> "Entrant":
        """The entrant with only this episode's stored plans, if it is a replay, so that less is sent to a worker."""
        return self._replace(spec=self.spec.only(scenario, seed)) if self.replayed else self

    def play(self, request: PlayRequest) -> Decisions:
        """Collect its plans for the request.

        It plays in a process of its own if it has a time limit, was pickled, or is named by a source that may run
        users' code. Otherwise it plays in this process.
        """
        if self.error:
            return Decisions(error=self.error)
        if isinstance(self.spec, StoredPlans):
            return self.spec.play(request)
        source = self.source
        if self.time_limit or isinstance(self.spec, Pickled) or (source and source.may_run_users_code):
            return self._play_in_own_process(request)
        return play_request(self.spec, request)

    def _play_in_own_process(self, request: PlayRequest) -> Decisions:
        check_importable(find_task(request.episode.rules.task))
        call = partial(play_request, self.spec, request)
        folder = self.source.folder if self.source else None
        answer = call_in_own_process(call, request.episode.world_id.seed, self.time_limit, folder)
        decisions: Decisions = answer.value or Decisions(error=answer.error)
        return decisions._replace(elapsed_s=answer.elapsed_s, notices=[*answer.notices, *decisions.notices])


def enter(policies: Any, time_limit: float | None = None, elsewhere: bool = False) -> list[Entrant]:
    """The entrants for one policy, several, or a mapping of names to policies.

    `make_policy` lists what a policy may be, and `members_of` lists what makes a group. `elsewhere` says that the
    entrants will play in other processes, so that objects must be pickled.
    """
    if isinstance(policies, Mapping):
        named = [(str(name), spec) for name, spec in policies.items()]
    else:
        single = isinstance(policies, str) or any(hasattr(policies, name) for name in ("plan", "predict"))
        several = isinstance(policies, Iterable) and not single
        named = [(_name(spec), spec) for spec in (policies if several else [policies])]
    specs: dict[str, list[Any]] = {}
    for name, spec in named:
        members = members_of(name, spec)
        if specs.setdefault(name, members) != members:
            raise same_name_error(name)
    if not specs:
        raise InputError("There is no policy to evaluate. Name at least one.")
    return [
        _entrant(name, spec, time_limit, elsewhere or time_limit is not None)._replace(member=member)
        for name, members in specs.items()
        for member, spec in enumerate(members)
    ]


def enter_one(policy: Any) -> Entrant:
    """The entrant for a single policy. A group is refused."""
    entrants = enter(policy)
    if len(entrants) > 1:
        raise InputError(f"That names {len(entrants)} policies, and only one can plan here. Choose one of them.")
    return entrants[0]


def decide(entrant: Entrant, request: PlayRequest) -> Decisions:
    """Play one request outside a leaderboard, and raise `InputError` if the entrant fails.

    The entrant's notices are given as warnings and returned with the plans, each starting with its name.
    """
    try:
        decisions = entrant.play(request)
    finally:
        stop_fork_server()
    if decisions.error:
        raise InputError(f"The policy gave no plan: {decisions.error}")
    notices = [f"{entrant.name}: {notice}" for notice in dict.fromkeys([*entrant.notices, *decisions.notices])]
    notify(notices)
    return decisions._replace(notices=notices)


def _name(spec: Any) -> str:
    if isinstance(spec, list | tuple):
        raise InputError('A group needs a name. Pass a dict, such as {"ppo": ["runs/ppo-0", "runs/ppo-1"]}.')
    return str(spec) if isinstance(spec, str | PathLike) else getattr(spec, "__name__", type(spec).__name__)


def _entrant(name: str, spec: Any, time_limit: float | None, leaves: bool) -> Entrant:
    try:
        with collecting_notes() as notices:
            if isinstance(spec, Source) and spec.is_only_in_memory:
                spec = spec.load()
            if is_bare_model(spec):  # the model's env can be examined only in this process
                spec = make_policy(spec)
        if leaves and not isinstance(spec, Source):
            spec = pickled(spec)
    except Exception as error:
        return Entrant(name, None, error=describe(error))
    return Entrant(name, spec, time_limit, tuple(notices))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """Replace an SB3 model's logger by an empty one. It holds open files, and is not needed to predict."""
        loggers = sys.modules.get("stable_baselines3.common.logger")
        if loggers and isinstance(item, loggers.Logger):
            return loggers.Logger, (None, [])
        return super().reducer_override(item)


def pickled(spec: Any) -> Pickled:
    """A user's object, ready to be sent to another process."""
    stream = io.BytesIO()
    try:
        _Pickler(stream).dump(spec)
    except Exception as error:
        raise InputError(
            f"it cannot be sent to another process ({describe(error)}). Name it as file.py:Class, or play it with "
            "one job and no time limit."
        ) from error
    return Pickled(stream.getvalue())


def same_name_error(name: str) -> InputError:
    return InputError(f"Two policies are called {name!r}. Pass a dict that gives each its own name.")
