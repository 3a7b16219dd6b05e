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
from isac_gym.agents.playing.normalisation import check_takes_raw_observations
from isac_gym.agents.playing.predictor import Normaliser, Predictor
from isac_gym.agents.playing.warm_ups import WarmUpEpisodes
from isac_gym.agents.wrappers.batches import observation_of
from isac_gym.agents.wrappers.gym_wrappers import mode_of
from isac_gym.agents.wrappers.layers import layers, sb3_layers
from isac_gym.entrants.notices import note
from isac_gym.entrants.playing import Decisions, EnvPlayer, PlayRequest, is_bound, naming_window_in_errors
from isac_gym.envs.foresight import Foresight, recording_foresight
from isac_gym.envs.replay import ReplayEnv
from isac_gym.episodes.episode import Episode
from isac_gym.network.plan import PlanRow
from isac_gym.support.errors import InputError
from isac_gym.tasks import all_versions, find_task

_FOREIGN_ENV = "wrap must wrap the env that it is given, and no other. For SB3, use a DummyVecEnv of it."
_MOST_RESTARTS = 10  # or a wrapper that hides each early end would play forever


class GymAgent(EnvPlayer):
    """An entrant that plays each episode in a real env, through `wrap(env)`. The plans that reach the env are scored.

    A warm-up within `wrap` or the first reset is played in training worlds. An agent that sees a window before it
    acts in it, as by stepping a copy of the env, is a bound.

    Args:
        model: an object with SB3's `predict`, a function from observation to action, or the path of an SB3 .zip.
            `predict` is asked for deterministic actions, and gets its state back. A model that keeps state of its
            own needs `reset()` or `reset(seed)`, which is called before each episode.
        wrap: adds the wrappers that the model was trained through, anew for each episode. It returns a Gymnasium
            env, or an SB3 `VecEnv` of that one env.
        env_version: 1 plays `Provisioning-v1`. The default is 0, unless the model's `observation_space` is v1's.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> from isac_gym.agents import GymAgent
        >>> zeros = GymAgent(lambda observation: [0.0] * 6, env_version=1)
        >>> (row,) = isac_gym.evaluate(zeros, short, task="provisioning", seeds=1, forecaster="linear").rows
        >>> row["status"], row["aided"]
        ('ranked', False)
    """

    def __init__(
        self, model: Any, wrap: Callable[[gym.Env[Any, Any]], Any] | None = None, env_version: int | None = None
    ) -> None:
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
        self._predictor, self._wrap, self._env_version = Predictor(model), wrap, _env_version(model, env_version)
        live = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        self._trained_with = Normaliser(live) if live and live.norm_obs else None

    def play(self, request: PlayRequest) -> Decisions:
        beyond, seed = request.steps > request.episode.windows, request.episode.world_id.seed
        if request.holding:
            raise InputError(
                "a GymAgent holds what it has played in its env, and cannot be given a holding. Leave that out."
            )
        task = find_task(request.episode.rules.task, self._env_version)
        episode = task.with_extra_window(request.episode) if beyond else request.episode
        with recording_foresight() as foresight:
            warm_ups = WarmUpEpisodes(request)
            env, observation = self._reset(
                lambda: ReplayEnv(task, episode, request.scenario, foresight, warm_ups), foresight, request.episode
            )
            try:
                if foresight.has("warm_up") and (env.replay.resets > 1 or not env.replay.plans):
                    note(warm_ups.notice)
                with foresight.watching(request.episode):
                    self._begin(env, seed, np.array_equal(observation, env.replay.first_observation))
                    plans, seconds, tried_first = self._play(env, observation, request.steps)
            finally:
                env.close()
            privileged = is_bound(foresight.reasons(tried_first), beyond)
        return Decisions(np.array(plans), np.array(seconds), privileged, aided=env.action_mode != "absolute")

    def _reset(
        self, make: Callable[[], ReplayEnv], foresight: Foresight, episode: Episode
    ) -> tuple["_WrappedEnv", Any]:
        """Wrap a new env and reset it into the scored episode. Returns the wrapped env and its first observation.

        A wrapper may take steps within its reset. Those steps are a warm-up if another reset follows them, and
        otherwise they are the episode's first steps. Which case holds is known only afterwards. So they are first
        played as a warm-up, and if that proves wrong, a new env is wrapped and reset.
        """
        scored_from_reset = np.inf
        while True:
            replay = make()
            replay.scored_from_reset = scored_from_reset
            foresight.unmark("warm_up")
            env = _WrappedEnv(replay if self._wrap is None else self._wrap(replay))
            try:
                with foresight.watching(episode):
                    observation = env.reset(episode.world_id.seed)
            except BaseException:
                env.close()
                raise
            if not env.replay.warming_up:
                foresight.mark("begun")
                return env, observation
            env.close()
            if not scored_from_reset:
                raise InputError(_FOREIGN_ENV)
            scored_from_reset = env.replay.resets if scored_from_reset == np.inf else 0

    def _play(self, env: "_WrappedEnv", observation: Any, steps: int) -> tuple[list[PlanRow], list[float], bool]:
        """The plans, the time that model and wrappers took for each, and whether any window was tried first."""
        seconds, spent_s, restarts = [0.0] * len(env.replay.plans), 0.0, 0
        while len(env.replay.plans) < steps:
            before, own_s = len(env.replay.plans), env.replay.own_s
            with naming_window_in_errors(before):
                env.replay.check_start()
                started, env.replay.finished = time.perf_counter(), None
                observation, ended = env.step(self._predictor.act(observation, env.action_masks))
                spent_s += max(time.perf_counter() - started - (env.replay.own_s - own_s), 0.0)
                plans, tried_first = env.replay.plans, env.replay.tried_first
                if env.replay.finished and (ended or len(plans) <= before > 0):  # the episode ended and was reset
                    plans, tried_first = env.replay.finished
                restarts += len(plans) < before
                if (ended or restarts > _MOST_RESTARTS) and len(plans) < steps:
                    raise InputError("a wrapper ended the episode early. Leave it out of wrap.")
            del seconds[len(plans) :]
            if windows := len(plans) - len(seconds):  # a wrapper may repeat an action
                seconds, spent_s = seconds + [spent_s / windows] * windows, 0.0
            if len(plans) >= steps:
                return plans[:steps], seconds[:steps], tried_first
        return env.replay.plans[:steps], seconds[:steps], env.replay.tried_first

    def _begin(self, env: "_WrappedEnv", seed: int, sees_raw: bool) -> None:
        """Prepare the model for an episode: check its spaces and normalisation against the env's, and reset it.

        `sees_raw` says that the wrappers left the first observation unchanged.
        """
        model, predictor = self._predictor.model, self._predictor
        for name in ("observation_space", "action_space"):
            theirs, ours = getattr(model, name, None), getattr(env.outermost, name)
            if isinstance(theirs, gym.Space) and theirs != ours:
                if theirs.shape != ours.shape or (name == "action_space" and not isinstance(ours, gym.spaces.Box)):
                    raise InputError(
                        f"the model's {name} is {theirs}, but wrap gives {ours}. Wrap as in training, with the "
                        "same env_version."
                    )
                note(f"The model's {name} has other bounds than the env that wrap gives. Is a wrapper missing?")
        if (built := mode_of(getattr(model, "action_space", None))) not in ("absolute", env.action_mode):
            note(f"The model was built with {built} actions, but wrap gives it {env.action_mode} ones.")
        predictor.normalisers = []
        if self._trained_with and not any(hasattr(type(layer), "normalize_obs") for layer in env.layers):
            predictor.normalisers = [self._trained_with] if sees_raw else []
            done = "so its own was applied, frozen" if sees_raw else "so wrap was assumed to normalise in its place"
            note(f"The model's env has a VecNormalize and wrap adds none, {done}.")
        if sees_raw and not self._trained_with and _predicts_as_sb3(model):
            check_takes_raw_observations(model, raw_by_choice=True)
        predictor.reset()
        if callable(reset := getattr(model, "reset", None)):
            reset(**({"seed": seed} if "seed" in inspect.signature(reset).parameters else {}))


def _predicts_as_sb3(model: Any) -> bool:
    """Whether `predict` is the library's. A user's own may normalise what it is given."""
    return getattr(getattr(model, "predict", None), "__module__", "").startswith(("stable_baselines3.", "sb3_contrib."))


def _env_version(model: Any, given: int | None) -> int:
    tasks, observed = all_versions(), getattr(model, "observation_space", None)
    if given is None:
        return next((task.env_version for task in tasks if task.observation_space() == observed), 0)
    if given not in (versions := sorted({task.env_version for task in tasks})):
        raise InputError(f"env_version must be {' or '.join(map(str, versions))}, not {given!r}.")
    return int(given)


class _WrappedEnv:
    """What `wrap` returned, whether a Gymnasium env or an SB3 `VecEnv`, behind one `reset` and `step`."""

    def __init__(self, outermost: Any) -> None:
        self.outermost, self._batched = outermost, hasattr(type(outermost), "step_wait")
        if isinstance(outermost, gym.vector.VectorEnv) or not (self._batched or isinstance(outermost, gym.Env)):
            raise InputError(f"wrap must return a single env or an SB3 VecEnv, not a {type(outermost).__name__}.")
        self.layers = sb3_layers(outermost) if self._batched else []
        envs = vars(self.layers[-1]).get("envs", []) if self._batched else [outermost]
        inner = layers(envs[0]) if len(envs) == 1 else []
        if not inner or not isinstance(inner[-1], ReplayEnv):
            raise InputError(_FOREIGN_ENV)
        self._single = envs
        self.action_mode = mode_of(*(layer.action_space for layer in inner))
        self.layers += inner
        for layer in self.layers:
            _keep_statistics_private(layer)

    @property
    def replay(self) -> ReplayEnv:
        """The env that is being played. A wrapper may have put a copy in place of the first."""
        if not isinstance(found := layers(self._single[0])[-1], ReplayEnv):
            raise InputError(_FOREIGN_ENV)
        return found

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

    def action_masks(self) -> Any:
        """The actions that MaskablePPO may take now, if a wrapper says so."""
        masks = next((layer.action_masks for layer in layers(self._single[0]) if hasattr(layer, "action_masks")), None)
        return masks and masks()

    def close(self) -> None:
        self.outermost.close()


def _keep_statistics_private(layer: Any) -> None:
    """Give a normaliser that still learns a copy of its statistics, so that no episode affects another."""
    own = vars(layer)
    if "obs_rms" in own and own.get("norm_obs", True) and own.get("training", own.get("_update_running_mean")):
        layer.obs_rms = copy.deepcopy(layer.obs_rms)
        switch = "training" if "training" in own else "update_running_mean"
        note(f"Its {type(layer).__name__} went on learning during each episode. Set {switch} = False to freeze it.")
