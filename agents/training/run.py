"""`train`: checks what was asked for, then runs it."""

import pkgutil
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from isac_gym.agents.learned_mpc import ALGORITHM, holds_learned_mpc
from isac_gym.agents.stored import AGENT_FORMAT, Actor
from isac_gym.agents.training.config import (
    ON_V1_ONLY,
    Hyperparameters,
    TrainingConfig,
    load_hyperparameters,
    overridden,
)
from isac_gym.agents.training.folders import check_not_in_use, training_into
from isac_gym.agents.training.memory import check_memory
from isac_gym.agents.training.starting import check_fits, choices_of, load_start, shape_of, with_inherited_rows
from isac_gym.agents.wrappers.load_features import no_load_error
from isac_gym.entrants.naming import AGENT_FILE
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.rules import checked_level
from isac_gym.evaluation.provenance import versions
from isac_gym.evaluation.training_data import TRAINING_DATA_KEY, training_data_entry
from isac_gym.scenarios.loading import ScenarioChoices, load_scenarios, validated
from isac_gym.support.errors import InputError
from isac_gym.support.files import read_json
from isac_gym.tasks import DEFAULT_TASK, find_task
from isac_gym.tasks.provisioning import Provisioning
from isac_gym.twin.choices import TwinChoices
from isac_gym.twin.detectors import PAPER, DetectorChoice, is_built_in
from isac_gym.twin.forecasters import ForecasterChoice, is_built_in_forecaster
from isac_gym.world.generated.settings import names_own_generator

_MOST_WORLDS_BY_DEFAULT = 128
_LONGEST_USUAL_EPISODE = 400  # windows
_LATER_KEYS = {"env_version": 0, "detector": PAPER, "satisfaction": None, "start_from": None}
"""The keys of a recipe that format 3 lacks, with their defaults."""


def train(
    out: str | PathLike[str],
    algo: str | None = None,
    scenarios: ScenarioChoices | None = None,
    *,
    task: str | None = None,
    env_version: int | None = None,
    satisfaction: float | None = None,
    start_from: str | PathLike[str] | None = None,
    seed: int | None = None,
    forecaster: ForecasterChoice | None = None,
    detector: DetectorChoice | None = None,
    settings: str | PathLike[str] | None = None,
    resume: bool = False,
    tensorboard: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **hyperparameters: Any,
) -> dict[str, float]:
    """Train an agent into the folder `out`, which is then a policy. Returns the learning curve's last point.

    For "learned-mpc" it returns `steps`, `loss`, `held_out_steps`, and `held_out_ratio`: its loss on those steps ÷
    the usual look-ahead's.

    Args:
        algo: "ppo" (the default), "sac", "td3", "dqn", which learns through `DiscreteAction`, "backprop", which
            learns through `DifferentiableEnv`, or "learned-mpc", which fits a forecast to a load history.
        scenarios: one or several; `paper` by default.
        task: "planning" (the default), "provisioning", or one that `register_task` added.
        env_version: 1 trains on `Provisioning-v1`. The default is 0, but "backprop" and "dqn" imply that env.
        satisfaction: a service level, such as 0.99. "ppo" and "backprop" then minimise total cost while meeting it on
            average, with a Lagrange multiplier in place of the scenario's shortfall weight.
        start_from: a training folder, or a shipped agent's name such as "generalist". The policy begins with its
            weights. The algorithm, the task and the env are then that agent's by default.
        forecaster: the twin's: "lstm" by default, and the quicker "linear" for v1, which observes little of the twin.
        detector: the twin's drift detector, as in the env. agent.json records the names of both, so a class of your
            own must be importable.
        settings: a TOML file that overrides the tuned hyperparameters.
        resume: continue the run in `out`. Only `steps`, the total, may differ from what it was started with.
        hyperparameters: further overrides, such as `steps`, `worlds`, `actions` or `load_observation`.

    Example:
        >>> import isac_gym
        >>> short = isac_gym.load_scenario("paper").replace(world={"windows": 20}, drift=[])
        >>> from isac_gym.agents import train
        >>> _ = train("runs/mine", "ppo", short, steps=4000, worlds=2, forecaster="linear")  # too few steps to learn
        >>> isac_gym.evaluate("runs/mine", short, seeds=1, forecaster="linear").rows[0]["status"]
        'ranked'
    """
    folder = Path(out).expanduser()
    check_not_in_use(folder)
    if isinstance(algo, str) and algo.strip().lower() == ALGORITHM:
        given: dict[str, Any] = {
            "task": task and find_task(task).name,
            "seed": seed,
            "forecaster": forecaster,
            "settings": settings,
        }
        given |= {
            "resume": resume or None,
            "tensorboard": tensorboard or None,
            "env_version": env_version,
            "detector": detector,
            "satisfaction": satisfaction,
            "start_from": start_from,
            **hyperparameters,
        }
        from isac_gym.agents.training.learned_mpc import train_learned_mpc  # loads pandas

        return train_learned_mpc(folder, scenarios, progress or (lambda *_: None), _given(given))
    earlier = _earlier_run(folder, resume)
    if tensorboard and find_spec("tensorboard") is None:
        raise InputError('TensorBoard is not installed. Install the extra: pip install ".[tensorboard]".')
    asked: dict[str, Any] = {
        "algo": algo and algo.strip().lower(),
        "scenarios": None if scenarios is None else load_scenarios(scenarios),
        "task": None if task is None else find_task(task).name,
        "env_version": env_version,
        "satisfaction": None if satisfaction is None else checked_level(satisfaction),
        "start_from": None if start_from is None else str(start_from),
        "seed": seed,
        "forecaster": None if forecaster is None else _stored_name(forecaster, "forecaster"),
        "detector": None if detector is None else _stored_name(detector, "detector"),
    }
    # A stored name is never loaded by itself: only code that the user names is run.
    for kind, is_ours in (("forecaster", is_built_in_forecaster), ("detector", is_built_in)):
        if earlier and asked[kind] is None and not is_ours(earlier["recipe"][kind]):
            raise InputError(f"The run in {folder} used the {kind} {earlier['recipe'][kind]!r}. Name it again.")
    if earlier and scenarios is None and any(map(names_own_generator, earlier["recipe"]["scenarios"])):
        raise InputError(f"The run in {folder} used a generator of your own. Name its scenarios again.")
    start = None if earlier or start_from is None else load_start(start_from, asked["task"])
    if start:
        asked |= choices_of(start) | _given(asked)
    values: dict[str, Any] = (earlier["recipe"] if earlier else _defaults(asked)) | _given(asked)
    provisions = isinstance(find_task(values["task"]), Provisioning)
    if values["algo"] in ON_V1_ONLY and not (provisions and values["env_version"] == 1):
        raise InputError(
            f"{values['algo']} learns Provisioning-v1. Use --task provisioning --env-version 1, or neither."
        )
    chosen = _hyperparameters(values, None if settings is None else Path(settings).expanduser(), start)
    values["hyperparameters"] = chosen.model_dump() | _given(hyperparameters)
    config = validated(TrainingConfig, values, "train")
    TwinChoices(config.forecaster, config.detector)  # checks both
    if start:
        check_fits(start, config)
    if config.hyperparameters.load_observation and not all(scenario.demand for scenario in config.scenarios):
        raise no_load_error()
    if not earlier and settings is None and hyperparameters.get("worlds") is None:
        config = config.replace(hyperparameters={"worlds": _default_worlds(config)})
    notes: dict[str, Any] = {
        "recipe": _recipe(config),
        "scenario_fingerprints": [scenario.fingerprint() for scenario in config.scenarios],
        "versions": versions(),
    }
    if earlier:
        _check_unchanged(folder, earlier, notes)
    check_memory(config)
    notes |= training_data_entry(config.scenarios)
    if start:
        notes |= with_inherited_rows(notes, start, config.scenarios)
    elif earlier and config.start_from:
        notes[TRAINING_DATA_KEY] = earlier.get(TRAINING_DATA_KEY)

    with training_into(folder):
        _earlier_run(folder, resume)  # another run may have finished here since the first look
        from isac_gym.agents.training.loop import run_training  # loads torch, after the quick checks

        return run_training(config, folder, notes, resume, tensorboard, progress or (lambda *_: None), start)


def _defaults(asked: dict[str, Any]) -> dict[str, Any]:
    on_v1 = asked["algo"] in ON_V1_ONLY
    return {
        "algo": "ppo",
        "scenarios": load_scenarios("paper"),
        "seed": 0,
        "forecaster": "linear" if on_v1 or asked["env_version"] else "lstm",
        "task": "provisioning" if on_v1 else DEFAULT_TASK,
        "env_version": int(on_v1),
    }


def _hyperparameters(values: dict[str, Any], file: Path | None, start: Actor | None) -> Hyperparameters:
    """The hyperparameters of the resumed run, or else the tuned ones, with the changes in the user's file."""
    if "hyperparameters" in values:
        return overridden(validated(Hyperparameters, values["hyperparameters"], "train"), values["algo"], file)
    options: dict[str, dict[str, Any]] = {"satisfaction": {}} if "satisfaction" in values else {}
    if start:
        options = {"start_from": shape_of(start)} | options
    return load_hyperparameters(values["algo"], file, values["task"], values["env_version"], options)


def _default_worlds(config: TrainingConfig) -> int:
    """The default number of training worlds: the tuned one, raised up to a limit so that every site is trained on.

    Version 1's pools are large, so its tuned size is shared among the scenarios, and shrinks for long episodes.
    """
    with_sites = [scenario for scenario in config.scenarios if scenario.demand and scenario.demand.sites]
    sites = [len(EpisodeBuilder(scenario, quiet=True).world.sites_in("training")) for scenario in with_sites]
    tuned = config.hyperparameters.worlds
    if config.env_version:
        windows = sum(max(scenario.world.windows, _LONGEST_USUAL_EPISODE) for scenario in config.scenarios)
        tuned = max(tuned * _LONGEST_USUAL_EPISODE // windows, 1)
    return max(tuned, min(max(sites, default=0), _MOST_WORLDS_BY_DEFAULT))


def _recipe(config: TrainingConfig) -> dict[str, Any]:
    """The config as it is stored. Keys that format 3 lacks are left out while they have their defaults."""
    usual = {key for key, default in _LATER_KEYS.items() if getattr(config, key) == default}
    recipe = config.model_dump(mode="json", exclude_unset=True, exclude=usual)
    return recipe | {"hyperparameters": config.hyperparameters.essentials(mode="json")}


def _stored_name(choice: Any, kind: str) -> str:
    """A forecaster or detector as agent.json names it: a class as "module:Class"."""
    if isinstance(choice, str):
        return choice
    name = f"{getattr(choice, '__module__', '')}:{getattr(choice, '__qualname__', '')}"
    with suppress(ImportError, AttributeError, ValueError):
        if pkgutil.resolve_name(name) is choice:
            return name
    raise InputError(
        f"train records its {kind} by name, and this one has none. Define it as a class or function at the top of a "
        'module, or pass "file.py:Class".'
    )


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _earlier_run(folder: Path, resume: bool) -> dict[str, Any] | None:
    """The "training" entry of the run to resume, or None for a new run.

    A folder that holds an agent is refused without `resume`, and one that holds none is refused with it.
    """
    exists = (folder / AGENT_FILE).exists()
    if exists and not resume:
        raise InputError(f"{folder} already holds an agent. Add --resume to continue it, or choose another --out.")
    if resume and not exists:
        raise InputError(f"{folder} holds no run to resume. Check --out, or drop --resume.")
    if not resume:
        return None
    if holds_learned_mpc(folder):
        raise InputError(f"{folder} holds {ALGORITHM}, which trains in one go. Train again into another --out.")
    notes: dict[str, Any] = read_json(folder / AGENT_FILE, AGENT_FORMAT)["training"]
    notes["recipe"].setdefault("task", "planning")  # format 1
    notes["recipe"].get("hyperparameters", {}).setdefault("load_observation", False)  # formats 1 and 2
    notes["recipe"] = _LATER_KEYS | notes["recipe"]
    return notes


def _check_unchanged(folder: Path, earlier: dict[str, Any], now: dict[str, Any]) -> None:
    def essentials(notes: dict[str, Any]) -> dict[str, Any]:
        config = notes["recipe"]
        chosen = validated(Hyperparameters, config["hyperparameters"], "train").model_dump(mode="json")
        flat = {**_LATER_KEYS, **config, **chosen, "scenarios": notes["scenario_fingerprints"]}
        return {name: value for name, value in flat.items() if name not in ("hyperparameters", "steps")}

    if changed := [name for name, value in essentials(earlier).items() if essentials(now).get(name) != value]:
        raise InputError(
            f"The run in {folder} was started with other {', '.join(changed)}. Keep those, or start a new run."
        )
