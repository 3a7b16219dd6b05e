"""Everything that defines a training run, and the learner that follows from it."""

import inspect
import math
import pkgutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import gymnasium as gym
import numpy as np
from gymnasium.wrappers.vector import TransformReward
from pydantic import Field, field_validator, model_validator

from isac_gym.agents.stored import Activation
from isac_gym.agents.training.multiplier import LagrangianReward, Multiplier
from isac_gym.agents.wrappers.discrete import VectorDiscreteAction
from isac_gym.agents.wrappers.gym_wrappers import VectorRelativeAction, VectorRelativeReward, VectorResidualAction
from isac_gym.agents.wrappers.load_observation import VectorLoadObservation
from isac_gym.episodes.conditions import Conditions, conditions_of
from isac_gym.episodes.pools import positive_whole
from isac_gym.scenarios.loading import read_settings
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.settings import Settings
from isac_gym.tasks import DEFAULT_TASK, find_task
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import PAPER

if TYPE_CHECKING:
    from isac_gym.agents.wrappers.sb3 import Sb3VecEnv

BACKPROP, DQN = "backprop", "dqn"
ALGORITHMS = ("ppo", "sac", "td3", DQN, BACKPROP)
ON_V1_ONLY = (DQN, BACKPROP)
_HOLD_A_LEVEL = ("ppo", BACKPROP)
ACTIVATION_LAYERS = {"tanh": "Tanh", "relu": "ReLU", "silu": "SiLU"}
_BACKPROP_KEYS = ("rollout_windows", "weight_decay", "load_weight_decay", "withheld")
_SB3_COUNTS = ("batch_size", "buffer_size", "n_steps", "n_epochs", "policy_delay")
_WRAPPERS = {"relative": VectorRelativeAction, "residual": VectorResidualAction}


class Hyperparameters(Settings):
    """One algorithm's table in hyperparameters/TASK.toml, or in a user's file that overrides some of it."""

    steps: int = Field(1, ge=1)
    envs: int = Field(1, ge=1, le=65_536)
    worlds: int = Field(16, ge=1, description="training worlds per scenario")
    actions: Literal["relative", "residual", "absolute"] = "relative"
    relative_reward: bool = False
    compressed_reward: bool = Field(False, description="learn from asinh(2 r), so that a wild action counts for less")
    load_observation: bool = False
    hidden: tuple[Annotated[int, Field(ge=1, le=8192)], ...] = (64, 64)
    activation: Activation = "tanh"
    learning_rate: float = Field(1e-3, gt=0)
    final_learning_rate: float = Field(1e-4, ge=0, description="reached linearly at the last step")
    noise: float = Field(0.2, gt=0, description="PPO's first and TD3's constant exploration; backprop's input noise")
    sb3: dict[str, bool | int | float | str] = Field(default_factory=dict)
    rollout_windows: int = Field(16, ge=1, le=4096, description="backprop: the windows that a gradient runs through")
    weight_decay: float = Field(0.1, ge=0, description="backprop")
    load_weight_decay: float = Field(2.0, ge=0, description="backprop: more, on the entries from a load history")
    withheld: float = Field(
        0.2, ge=0, le=1, description="backprop: the chance that the clock or other sites are hidden"
    )

    later_keys = (*_BACKPROP_KEYS, "compressed_reward")

    @field_validator("sb3", mode="before")
    @classmethod
    def _check_sb3(cls, settings: Any) -> Any:
        for key, value in settings.items() if isinstance(settings, dict) else ():
            if isinstance(value, dict | list) or str(key).startswith("_"):
                raise ValueError(
                    f"{key!r} cannot be set here. Shape the network with hidden and activation, or train with "
                    "Stable-Baselines3 directly."
                )
        return settings


class HyperparameterFile(Settings):
    format: Literal[1] = 1
    ppo: Hyperparameters = Hyperparameters()
    sac: Hyperparameters = Hyperparameters()
    td3: Hyperparameters = Hyperparameters()
    dqn: Hyperparameters = Hyperparameters()
    backprop: Hyperparameters = Hyperparameters()


def load_hyperparameters(
    algo: str,
    overrides: Path | None,
    task: str = DEFAULT_TASK,
    env_version: int = 0,
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> Hyperparameters:
    """An algorithm's tuned settings, with the changes in a user's file.

    `options` names the options of `train` that are in use, each with the settings that follow from it.
    A table [OPTION.ALGO] of the tuned file may change more.
    """
    if algo not in ALGORITHMS:
        raise InputError(f"Unknown algorithm {algo!r}. {suggest(algo, [*ALGORITHMS, 'learned-mpc'])}")
    path = Path(__file__).parents[1] / "hyperparameters" / find_task(task, env_version).hyperparameters
    tables = tomllib.loads(path.read_text("utf-8"))
    tuned = Hyperparameters(**tables[algo])
    for option, settings in (options or {}).items():
        tuned = tuned.replace(**tables.get(option, {}).get(algo, {}), **settings)
    return overridden(tuned, algo, overrides)


def overridden(tuned: Hyperparameters, algo: str, overrides: Path | None) -> Hyperparameters:
    """The settings with the changes in a user's file, if there is one."""
    if overrides is None:
        return tuned
    file = read_settings(HyperparameterFile, overrides, {})
    if algo not in file.model_fields_set:
        raise InputError(f"{overrides} has no [{algo}] table. Add one, or choose another --algo.")
    changes = getattr(file, algo).model_dump(exclude_unset=True)
    return tuned.replace(**changes | {"sb3": tuned.sb3 | changes.get("sb3", {})})


def _check_no_stray_text(algorithm: type, settings: dict[str, Any]) -> None:
    """Refuse text as the value of an SB3 setting that is not text by default.

    SB3 accepts text for a number, and fails only later in training. Any text for a switch, even "false", turns it on.
    """
    for key, parameter in inspect.signature(algorithm).parameters.items():
        if isinstance(settings.get(key), str) and not isinstance(parameter.default, str):
            raise TypeError(f"{key} cannot be text, such as {settings[key]!r}")


class TrainingConfig(Settings):
    """Everything that defines a training run. agent.json stores it under "recipe"."""

    algo: Literal["ppo", "sac", "td3", "dqn", "backprop"]
    scenarios: tuple[Scenario, ...] = Field(min_length=1)
    seed: int = Field(ge=0, lt=2**32)
    forecaster: str
    hyperparameters: Hyperparameters
    task: str = DEFAULT_TASK
    env_version: int = 0
    detector: str = PAPER
    satisfaction: float | None = None
    start_from: str | None = None

    @property
    def twin(self) -> TwinChoices:
        return TwinChoices(self.forecaster, self.detector)

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        """Refuse settings that would be ignored."""
        chosen, usual = self.hyperparameters, Hyperparameters()
        unused: tuple[str, ...]
        unused = ("sb3", "relative_reward", "compressed_reward") if self.algo == BACKPROP else _BACKPROP_KEYS
        unused += ("noise",) if self.algo == DQN else ()
        if given := [key for key in unused if getattr(chosen, key) != getattr(usual, key)]:
            raise ValueError(f"{self.algo} does not use {' or '.join(given)}. Leave that out.")
        if self.satisfaction is not None and self.algo not in _HOLD_A_LEVEL:
            raise ValueError(
                f"{self.algo} cannot train for a satisfaction, since it replays rewards of earlier multipliers. Use "
                f"{' or '.join(_HOLD_A_LEVEL)}."
            )
        for key in _SB3_COUNTS:
            positive_whole(f"{self.algo}.sb3.{key}", chosen.sb3.get(key, 1))
        if self.env_version and (chosen.actions != "absolute" or chosen.load_observation):
            raise ValueError(
                "Provisioning-v1's actions follow the forecast and it observes the load, so it takes no wrapper. "
                "Leave out actions and load_observation."
            )
        return self

    def make_multiplier(self) -> Multiplier | None:
        """The Lagrange multiplier, if the run is for a service level."""
        if self.satisfaction is None:
            return None
        return Multiplier(find_task(self.task, self.env_version), self.satisfaction, self.hyperparameters.steps)

    def make_learner(self, tensorboard_log: str | None = None, multiplier: Multiplier | None = None) -> Any:
        """The algorithm with its env, untrained."""
        if self.algo != BACKPROP:
            return self.make_model(self.make_env(multiplier), tensorboard_log)
        from isac_gym.agents.differentiable.env import DifferentiableEnv
        from isac_gym.agents.training.backprop import Backprop

        chosen = self.hyperparameters
        env = DifferentiableEnv(self.scenarios, chosen.envs, chosen.worlds, self.forecaster, self.detector, self.task)
        return Backprop(env, chosen, self.seed, tensorboard_log, multiplier, is_trained=self.start_from is not None)

    def conditions_of(self, learner: Any) -> list[Conditions]:
        """The settings and loads of each world that a learner from `make_learner` trains on."""
        if self.algo == BACKPROP:
            return list(learner.env.conditions)
        return [conditions_of(episode) for batch in learner.env.batches for episode in batch.unwrapped.pool]

    def make_env(self, multiplier: Multiplier | None = None) -> "Sb3VecEnv":
        from isac_gym.agents.wrappers.sb3 import Sb3VecEnv

        chosen, task, batches = self.hyperparameters, find_task(self.task, self.env_version), []
        baseline = pkgutil.resolve_name(task.reward_baseline)
        for place, scenario in enumerate(self.scenarios):
            batch = gym.make_vec(
                task.env_id,
                num_envs=max(1, (chosen.envs + place) // len(self.scenarios)),
                scenario=scenario,
                forecaster=self.forecaster,
                detector=self.detector,
                worlds=chosen.worlds,
                autoreset_mode=gym.vector.AutoresetMode.SAME_STEP,
                stagger=True,
            )
            batch = _WRAPPERS[chosen.actions](batch) if chosen.actions in _WRAPPERS else batch
            batch = VectorRelativeReward(batch, baseline) if chosen.relative_reward else batch
            if multiplier:
                batch = LagrangianReward(batch, multiplier, baseline if chosen.relative_reward else None)
            batch = TransformReward(batch, lambda reward: np.arcsinh(2 * reward)) if chosen.compressed_reward else batch
            batch = VectorDiscreteAction(batch) if self.algo == DQN else batch
            batches.append(VectorLoadObservation(batch) if chosen.load_observation else batch)
        return Sb3VecEnv(*batches, step_info=False)

    def make_model(self, env: "Sb3VecEnv", tensorboard_log: str | None = None) -> Any:
        import stable_baselines3 as sb3
        from stable_baselines3.common.noise import NormalActionNoise
        from torch import nn

        chosen = self.hyperparameters
        policy: dict[str, Any] = {
            "net_arch": list(chosen.hidden),
            "activation_fn": getattr(nn, ACTIVATION_LAYERS[chosen.activation]),
            "optimizer_kwargs": {"fused": True},
        }
        options: dict[str, Any] = {
            "learning_rate": lambda left: np.interp(
                left, (0, 1), (chosen.final_learning_rate, chosen.learning_rate)
            ).item(),
            "policy_kwargs": policy,
            "seed": self.seed,
            "device": "cpu",
            "tensorboard_log": tensorboard_log,
        }
        if self.algo == "ppo":
            policy["log_std_init"] = math.log(chosen.noise)
        if self.algo == "td3":
            options["action_noise"] = NormalActionNoise(np.zeros(6), np.full(6, chosen.noise))
        algorithm = getattr(sb3, self.algo.upper())
        try:
            _check_no_stray_text(algorithm, chosen.sb3)
            return algorithm("MlpPolicy", env, **options, **chosen.sb3)
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(
                f"{self.algo.upper()} rejects [{self.algo}.sb3]: {error}. Correct the settings file."
            ) from None
