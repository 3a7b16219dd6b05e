"""Turns a training folder, an SB3 .zip or an object with `predict` into a policy."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from isac_gym.agents.stored import Actor, plan_from_action
from isac_gym.agents.wrappers import mode_of
from isac_gym.entrants.naming import Policy
from isac_gym.episodes.actions import action_space, checked_actions
from isac_gym.episodes.briefing import Briefing
from isac_gym.episodes.observations import observation_space
from isac_gym.network.plan import Plan
from isac_gym.support.errors import InputError

_RETRAIN = "Train it on isac_gym/Planning-v0, with no observation wrapper."


class PredictPolicy:
    """Plays `model.predict(observation, deterministic=True)`, through the action wrapper it was trained with."""

    def __init__(self, model: Any) -> None:
        for name, ours in (("observation_space", observation_space()), ("action_space", action_space())):
            theirs = getattr(model, name, None)
            if theirs is not None and theirs != ours:
                shown = f"{type(theirs).__name__} of shape {theirs.shape}" + " with other bounds" * (
                    theirs.shape == ours.shape
                )
                raise InputError(
                    f"The model's {name} is a {shown}, but the env's is a Box of shape {ours.shape}. {_RETRAIN}"
                )
        # SB3 keeps the last observations that a model saw. Normalised ones fall below the env's bounds.
        last_seen = getattr(model, "_last_obs", None)
        if isinstance(last_seen, np.ndarray) and (last_seen < observation_space().low).any():
            raise InputError(f"The model expects observations from VecNormalize. {_RETRAIN}")
        self._model, self._mode = model, mode_of(getattr(model, "action_space", None))
        self._state: Any = None

    def reset(self, seed: int) -> None:
        self._state = None

    def plan(self, briefing: Briefing) -> Plan:
        memory = {} if self._state is None else {"state": self._state}  # only recurrent models have one
        action, self._state = self._model.predict(briefing.observation, deterministic=True, **memory)
        return plan_from_action(briefing, self._mode, checked_actions(action, (6,)))


def load_agent(agent: Any) -> Policy:
    if not isinstance(agent, Path):
        return PredictPolicy(agent)
    return Actor.load(agent) if agent.is_dir() else PredictPolicy(_load_zip(agent))


def _load_zip(path: Path) -> Any:
    """SB3's format holds pickles, so this runs only on a file that the user named."""
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        module = saved["policy_class"]["__module__"]
    except (zipfile.BadZipFile, LookupError, ValueError, TypeError):
        raise InputError(
            f"{path} is not a model saved by Stable-Baselines3. Give its .zip, or a training folder."
        ) from None
    import stable_baselines3 as sb3

    if "ent_coef" in saved and "target_entropy" in saved:
        algorithm: Any = sb3.SAC
    elif "policy_delay" in saved:  # DDPG too
        algorithm = sb3.TD3
    elif "gae_lambda" in saved and not module.startswith("sb3_contrib"):
        algorithm = sb3.PPO if "clip_range" in saved else sb3.A2C
    else:
        raise InputError(f"{path} is not from PPO, A2C, SAC, TD3 or DDPG. Load it yourself and pass it to evaluate().")
    return algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1, "seed": None})
