"""Asks a model for actions, and carries its recurrent state from one window to the next."""

import copy
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

USE_GYM_AGENT = "isac_gym.agents.GymAgent(model, wrap=...), where wrap(env) adds the wrappers of its training"
_TRAINING_PARTS = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer")


class Normaliser:
    """A frozen copy of what a `VecNormalize` does to observations."""

    def __init__(self, live: Any) -> None:
        self._kind, self._state = type(live), copy.deepcopy(live.__getstate__())

    def __call__(self, observation: Any) -> Any:
        detached = object.__new__(self._kind)
        detached.__setstate__(self._state)
        return detached.normalize_obs(observation)


class Predictor:
    """Gets actions from a model that has SB3's `predict`, or is a function from observation to action."""

    def __init__(self, model: Any, normalisers: Sequence[Normaliser] = ()) -> None:
        self.model, self.normalisers = model, normalisers
        self._state: Any = None
        self._keywords = _keywords(model.predict) if hasattr(model, "predict") else None
        self._starting = True

    def reset(self) -> None:
        self._state, self._starting = None, True

    def act(self, observation: Any, action_masks: Callable[[], Any] | None = None) -> Any:
        for normalise in self.normalisers:
            observation = normalise(observation)
        if self._keywords is None:
            action = self.model(observation)
        else:
            given = {"deterministic": True} | ({} if self._state is None else {"state": self._state})
            if "episode_start" in self._keywords:
                given["episode_start"] = np.array([self._starting])  # type: ignore[assignment]
            if action_masks and "action_masks" in self._keywords:
                given["action_masks"] = action_masks()
            answer = self.model.predict(observation, **given)
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise TypeError("predict() must return (action, state), as in Stable-Baselines3.")
            action, self._state = answer
        self._starting = False
        return action.detach().cpu().numpy() if hasattr(action, "detach") else action

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle. It leaves out an SB3 model's env and buffers, which may be large or hold open files."""
        algorithms, model = sys.modules.get("stable_baselines3.common.base_class"), self.model
        if algorithms and isinstance(model, algorithms.BaseAlgorithm):
            model = copy.copy(model)
            vars(model).update(dict.fromkeys(set(_TRAINING_PARTS) & set(vars(model))))
        return vars(self) | {"model": model}


def _keywords(function: Any) -> set[str]:
    try:
        return set(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return set()
