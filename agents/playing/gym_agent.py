"""An agent that plays a real env through its own wrappers."""

import copy
import inspect
import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from isac_gym.agents.playing.archives import load_zip
from isac_gym.agents.playing.predictor import Normaliser, Predictor
from isac_gym.agents.wrappers.batches import observation_of
from isac_gym.agents.wrappers.gym_wrappers import mode_of
from isac_gym.agents.wrappers.layers import layers, sb3_layers
from isac_gym.entrants.notices import note
from isac_gym.entrants.playing import Decisions, EnvPlayer, PlayRequest, naming_window_in_errors, no_preview_error
from isac_gym.envs.replay import ReplayEnv
from isac_gym.network.plan import PlanRow
from isac_gym.support.errors import InputError
from isac_gym.tasks import find_task


class GymAgent(EnvPlayer):
    """An entrant that plays each episode in a real env, through `wrap(env)`. The plans that reach the env are scored.

    Args:
        model: an object with SB3's `predict`, a function from observation to action, or the path of an SB3 .zip.
            `predict` is asked for deterministic actions, and gets its state back. A model that keeps state of its
            own needs `reset()` or `reset(seed)`, which is called before each episode.
        wrap: adds the wrappers that the model was trained through, anew for each episode. It returns a Gymnasium
            env, or an SB3 `VecEnv` of that one env.
    """

    def __init__(self, model: Any, wrap: Callable[[gym.Env[Any, Any]], Any] | None = None) -> None:
        if isinstance(model, str | PathLike):
            if not Path(model).expanduser().is_file():
                raise InputError(f"There is no file {str(model)!r}. Give the .zip that the model was saved to.")
            model = load_zip(Path(model).expanduser())
        if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
            raise InputError(
                f"GymAgent takes an object with predict(), or a function of the observation, not {model!r}."
            )
        if wrap is not None and not callable(wrap):
            raise InputError("wrap is a function from an env to the wrapped env, such as RelativeAction.")
        self._predictor, self._wrap = Predictor(model), wrap
        live = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        self._trained_with = Normaliser(live) if live and live.norm_obs else None

    def play(self, request: PlayRequest) -> Decisions:
        beyond, seed = request.steps > request.episode.windows, request.episode.world_id.seed
        if request.holding:
            raise InputError(
                "a GymAgent holds what it has played in its env, and cannot be given a holding. Leave that out."
            )
        episode = (
            find_task(request.episode.rules.task).with_extra_window(request.episode) if beyond else request.episode
        )
        recorder = _PlanRecorder(ReplayEnv(episode, request.scenario), request.steps)
        env = _WrappedEnv(recorder if self._wrap is None else self._wrap(recorder), recorder)
        try:
            observation = env.reset(seed)
            self._begin(env, seed, np.array_equal(observation, recorder.observation))
            seconds: list[float] = [0.0] * len(recorder.plans)
            while len(recorder.plans) < request.steps:
                with naming_window_in_errors(len(recorder.plans)):
                    started = time.perf_counter()
                    action = self._predictor.act(observation)
                    spent_s = time.perf_counter() - started
                    observation, ended = env.step(action)
                    if windows := len(recorder.plans) - len(seconds):  # a wrapper may repeat an action
                        seconds += [spent_s / windows] * windows
                    if ended and len(recorder.plans) < request.steps:
                        raise _ended_early()
        finally:
            env.close()
        if beyond and recorder.previewed:
            raise no_preview_error()
        return Decisions(np.array(recorder.plans), np.array(seconds), recorder.previewed)

    def _begin(self, env: "_WrappedEnv", seed: int, sees_raw: bool) -> None:
        model, predictor = self._predictor.model, self._predictor
        for name in ("observation_space", "action_space"):
            theirs, ours = getattr(model, name, None), getattr(env.outermost, name)
            if isinstance(theirs, gym.Space) and theirs != ours:
                if theirs.shape != ours.shape or (name == "action_space" and not isinstance(ours, gym.spaces.Box)):
                    raise InputError(f"the model's {name} is {theirs}, but wrap gives {ours}. Wrap as in training.")
                note(f"The model's {name} has other bounds than the env that wrap gives. Is a wrapper missing?")
        if (built := mode_of(getattr(model, "action_space", None))) not in ("absolute", env.action_mode):
            note(f"The model was built with {built} actions, but wrap gives it {env.action_mode} ones.")
        predictor.normalisers = []
        if self._trained_with and not any(hasattr(type(layer), "normalize_obs") for layer in env.layers):
            predictor.normalisers = [self._trained_with] if sees_raw else []
            done = "so its own was applied, frozen" if sees_raw else "so wrap was assumed to normalise in its place"
            note(f"The model's env has a VecNormalize and wrap adds none, {done}.")
        predictor.reset()
        if callable(reset := getattr(model, "reset", None)):
            reset(**({"seed": seed} if "seed" in inspect.signature(reset).parameters else {}))


def _ended_early() -> InputError:
    return InputError("a wrapper ended the episode early. Leave it out of wrap.")


class _PlanRecorder(gym.Wrapper[Any, Any, Any, Any]):
    """The innermost wrapper. It records the plans that reach the env, and keeps them past an automatic reset."""

    def __init__(self, env: Any, steps: int) -> None:
        super().__init__(env)
        self.plans: list[PlanRow] = []
        self.previewed, self.observation, self._steps = False, np.zeros(0), steps
        usual = env.preview

        def preview() -> Any:
            self.previewed = True
            return usual()

        env.preview = preview

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if 0 < len(self.plans) < self._steps:
            raise _ended_early()
        if options and options.get("window") not in (None, 1):
            raise InputError("a wrapper starts the episode at a later window. Leave it out of wrap.")
        self.observation, info = self.env.reset(seed=seed, options=options)
        return self.observation.copy(), info

    def step(self, action: Any) -> Any:
        outcome, replay = self.env.step(action), self.env
        if len(self.plans) < self._steps:
            if len(replay.plans) != len(self.plans) + 1:  # type: ignore[attr-defined]
                raise InputError("a wrapper steps or resets env.unwrapped directly. Have it use self.env.")
            self.plans.append(replay.plans[-1].row)  # type: ignore[attr-defined]
        return outcome


class _WrappedEnv:
    """What `wrap` returned, whether a Gymnasium env or an SB3 `VecEnv`, behind one `reset` and `step`."""

    def __init__(self, outermost: Any, recorder: _PlanRecorder) -> None:
        self.outermost, self._batched = outermost, hasattr(type(outermost), "step_wait")
        if isinstance(outermost, gym.vector.VectorEnv) or not (self._batched or isinstance(outermost, gym.Env)):
            raise InputError(f"wrap must return a single env or an SB3 VecEnv, not a {type(outermost).__name__}.")
        self.layers = sb3_layers(outermost) if self._batched else []
        envs = vars(self.layers[-1]).get("envs", []) if self._batched else [outermost]
        inner = layers(envs[0]) if len(envs) == 1 else []
        if recorder not in inner:
            raise InputError("wrap must wrap the env that it is given, and no other. For SB3, use a DummyVecEnv of it.")
        self.action_mode = mode_of(*(layer.action_space for layer in inner))
        self.layers += inner
        for layer in self.layers:
            _keep_statistics_private(layer)

    def reset(self, seed: int) -> Any:
        if not self._batched:
            return self.outermost.reset(seed=seed)[0]
        self.outermost.seed(seed)
        return observation_of(self.outermost.reset(), 0)

    def step(self, action: Any) -> tuple[Any, bool]:
        if self._batched:
            observations, _, dones, _ = self.outermost.step(np.asarray(action)[None])
            return observation_of(observations, 0), bool(dones[0])
        if isinstance(self.outermost.action_space, gym.spaces.Discrete):
            action = np.asarray(action).item()  # predict gives an array without axes, which no dict would find
        observation, _, terminated, truncated, _ = self.outermost.step(action)
        return observation, terminated or truncated

    def close(self) -> None:
        self.outermost.close()


def _keep_statistics_private(layer: Any) -> None:
    """Give a normaliser that still learns a copy of its statistics, so that no episode affects another."""
    own = vars(layer)
    if "obs_rms" in own and own.get("norm_obs", True) and own.get("training", own.get("_update_running_mean")):
        layer.obs_rms = copy.deepcopy(layer.obs_rms)
        switch = "training" if "training" in own else "update_running_mean"
        note(f"Its {type(layer).__name__} went on learning during each episode. Set {switch} = False to freeze it.")
