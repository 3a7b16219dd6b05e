"""Turns a training folder, an SB3 .zip or an object with `predict` into a policy."""

from pathlib import Path
from typing import Any

from isac_gym.agents.learned_mpc import LearnedMpcPlanner, holds_learned_mpc
from isac_gym.agents.playing.archives import load_zip
from isac_gym.agents.playing.normalisation import check_takes_raw_observations
from isac_gym.agents.playing.predictor import USE_GYM_AGENT, Normaliser, Predictor
from isac_gym.agents.stored import WEIGHTS, Actor, plan_from_action
from isac_gym.agents.wrappers.gym_wrappers import mode_of
from isac_gym.agents.wrappers.menu import is_menu_space, menu_actions
from isac_gym.entrants.naming import AGENT_FILE, Policy
from isac_gym.entrants.notices import note
from isac_gym.episodes.actions import action_space, checked_actions
from isac_gym.episodes.briefing import Briefing
from isac_gym.network.plan import Plan
from isac_gym.support.errors import InputError
from isac_gym.support.files import file_digest
from isac_gym.support.sources import LoadedFile, record
from isac_gym.tasks import all_versions
from isac_gym.tasks.base import Task
from isac_gym.tasks.provisioning.v1.task import ProvisioningV1

_WRAPPER_NAMES = {"absolute": "no action wrapper", "relative": "RelativeAction", "residual": "ResidualAction"}


class PredictPolicy:
    """Plays `model.predict(observation, deterministic=True)`, through our action wrappers and `VecNormalize`."""

    def __init__(self, model: Any) -> None:
        self._tasks = _tasks_that_fit(model)
        self._mode, normalisers = _how_to_play(model)
        self._predictor, self.aided = Predictor(model, normalisers), self._mode != "absolute"
        self._menu_space = model.action_space if _uses_menu(model) else None

    def reset(self, seed: int) -> None:
        self._predictor.reset()

    def plan(self, briefing: Briefing) -> Plan:
        if (task := self._tasks.get(briefing.rules.task)) is None:
            observed = next(iter(self._tasks))
            raise InputError(f"The model observes the {observed} task, not {briefing.rules.task}. Choose that.")
        action = self._predictor.act(task.observe(briefing))
        if self._menu_space is not None:
            action = menu_actions(action, self._menu_space)
        return plan_from_action(task, briefing, self._mode, checked_actions(action, (6,)))


def _uses_menu(model: Any) -> bool:
    """Whether the model was built with `DiscreteAction`. Any other discrete space has a meaning that we cannot know."""
    return is_menu_space(getattr(model, "action_space", None))


def _tasks_that_fit(model: Any) -> dict[str, Task]:
    """The tasks that the model can play, by name.

    Each is in the version whose spaces the model has. For a model that shows no observation space it is version 0, or
    version 1 if the model uses the discrete menu.
    """
    tasks = [task for task in all_versions() if isinstance(task, ProvisioningV1) or not _uses_menu(model)]
    spaces = {task: task.observation_space() for task in tasks}
    for name, ours in (("observation_space", list(spaces.values())), ("action_space", [action_space()])):
        theirs = getattr(model, name, None)
        if theirs is not None and theirs not in ours and not is_menu_space(theirs):
            shapes = [space.shape for space in ours]
            shown = f"{type(theirs).__name__} of shape {theirs.shape}" + " with other bounds" * (theirs.shape in shapes)
            raise InputError(
                f"The model's {name} is a {shown}, but the env's is a Box of shape {' or '.join(map(str, shapes))}. "
                f"Pass {USE_GYM_AGENT}."
            )
    if (observed := getattr(model, "observation_space", None)) is None:
        return {task.name: task for task in spaces if task.env_version == 0 or _uses_menu(model)}
    return {task.name: task for task, space in spaces.items() if space == observed}


def _how_to_play(model: Any) -> tuple[str, list[Normaliser]]:
    """The action mode and the observation normalisers that the model was trained with.

    They are read from the model's env. If it has none of ours, they are assumed, with a notice.
    """
    first_mode = mode_of(getattr(model, "action_space", None))  # SB3 keeps the space that the model was built with
    mode: str | None = None
    normalisers: list[Normaliser] = []
    if (env := getattr(model, "env", None)) is not None:
        from isac_gym.agents.playing.training_env import read_env  # loads torch

        mode, normalisers = read_env(model, env)
    # SB3 keeps the last observations that a model saw, and forgets them when it is given another env.
    last_seen = getattr(model, "_last_obs", None)
    if not normalisers:
        check_takes_raw_observations(model, raw_by_choice=False)
    if mode is None:
        seen = "VecNormalize's" if normalisers else "raw"
        wrapper = "DiscreteAction" if _uses_menu(model) else _WRAPPER_NAMES[first_mode]
        note(
            f"No env shows how the model was trained, so it was assumed to take {seen} observations and to act "
            f"through {wrapper}. If that is not so, pass {USE_GYM_AGENT}."
        )
        return first_mode, normalisers
    if last_seen is None and getattr(model, "num_timesteps", 0) > 0:
        note("The model has not trained in its present env, which was assumed to be wrapped as the earlier one was.")
    if last_seen is None and first_mode not in ("absolute", mode):
        raise InputError(
            f"The model was built with {_WRAPPER_NAMES[first_mode]}, but its env has {_WRAPPER_NAMES[mode]}, and it "
            f"has not trained there. Pass {USE_GYM_AGENT}."
        )
    return mode, normalisers


def load_agent(agent: Any) -> Policy:
    """The policy for a training folder, an SB3 .zip, or an object with `predict`."""
    if not isinstance(agent, Path):
        return PredictPolicy(agent)
    if not agent.is_dir():
        return PredictPolicy(load_zip(agent))
    before = _contents(agent)
    policy = LearnedMpcPlanner(agent) if holds_learned_mpc(agent) else Actor.load(agent)
    if _contents(agent) != before:
        raise InputError(f"{agent} changed while it was read. Let its training finish, or evaluate a copy.")
    record(before)
    return policy


def _contents(folder: Path) -> list[LoadedFile]:
    paths = (folder.absolute() / name for name in (AGENT_FILE, WEIGHTS))
    return [LoadedFile(str(path), file_digest(path)) for path in paths if path.is_file()]
