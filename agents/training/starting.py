"""`train --start-from`: the agent whose weights a training begins with, and what the new agent takes over from it."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from isac_gym.agents.learned_mpc import ALGORITHM, holds_learned_mpc
from isac_gym.agents.stored import Actor, can_play, output_of, shipped_folders
from isac_gym.agents.training.config import ALGORITHMS, TrainingConfig
from isac_gym.entrants.naming import AGENT_FILE
from isac_gym.evaluation.training_data import TRAINING_DATA_KEY, read_training_data
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label
from isac_gym.tasks import DEFAULT_TASK


def load_start(choice: str | PathLike[str], task: str | None) -> Actor:
    """A shipped agent by its name, as `--policy` takes it, or the agent in a training folder."""
    if not isinstance(choice, str | PathLike):
        raise InputError(f"start_from is a training folder or a shipped agent's name, not a {type(choice).__name__}.")
    folder = _shipped(label(choice), task) if isinstance(choice, str) else None
    folder = folder or Path(choice).expanduser()
    if not (folder / AGENT_FILE).is_file():
        names = sorted({each.name for each in shipped_folders()} - {ALGORITHM})
        raise InputError(
            f"There is no agent {str(choice)!r} to start from. Give a folder that `train` wrote, or a shipped agent. "
            f"{suggest(str(choice), names)}"
        )
    if holds_learned_mpc(folder):
        raise InputError(f"{ALGORITHM} is a forecast, and has no policy to start from. Choose another agent.")
    return Actor.load(folder)


def _shipped(name: str, task: str | None) -> Path | None:
    """The folder of the shipped agent with this name, or None. If several tasks have one, `task` chooses."""
    folders = [folder for folder in shipped_folders() if folder.name == name]
    fitting = [folder for folder in folders if can_play(folder.parent.name, task or DEFAULT_TASK)]
    return next(iter(fitting or folders), None)


def choices_of(start: Actor) -> dict[str, Any]:
    """The algorithm, task and env that training takes from the agent, unless others are asked for."""
    algo = (start.training or {}).get("recipe", {}).get("algo")
    return {"task": start.task, "env_version": start.env_version} | ({"algo": algo} if algo in ALGORITHMS else {})


def shape_of(start: Actor) -> dict[str, Any]:
    """The hyperparameters that the starting agent's weights fix."""
    return {
        "hidden": tuple(len(bias) for _, bias in start.layers[:-1]),
        "activation": start.activation,
        "actions": start.action_mode,
        "load_observation": start.load_observation,
    }


def check_fits(start: Actor, config: TrainingConfig) -> None:
    """Refuse a training whose policy would not act as the agent does, given its weights."""
    name, chosen = config.start_from, config.hyperparameters
    if not can_play(start.task, config.task) or start.env_version != config.env_version:
        raise InputError(
            f"{name} plays version {start.env_version} of {start.task}. Leave out --task and --env-version, or start "
            "from another agent."
        )
    for key, value in shape_of(start).items():
        if getattr(chosen, key) != value:
            raise InputError(f"{name} has {key} = {value!r}, which its weights fix. Leave {key} out.")
    if output_of(config.algo, chosen.sb3) != start.output:
        fitting = [algo for algo in ALGORITHMS if output_of(algo, {}) == start.output] or ["sac with use_sde"]
        raise InputError(
            f"{config.algo} turns its last layer into an action otherwise than {name} does, so the weights would mean "
            f"another policy. Use {' or '.join(fitting)}."
        )


def with_inherited_rows(own: Mapping[str, Any], start: Actor, scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """The new agent's record of training rows: those of the starting agent, and its `own`.

    If the starting agent's rows are unknown, so are the new agent's.
    """
    inherited = read_training_data(start.training or {}, scenarios)
    if inherited is None:
        return {TRAINING_DATA_KEY: None}
    records = [record._asdict() for record in inherited]
    return {TRAINING_DATA_KEY: [*records, *(record for record in own[TRAINING_DATA_KEY] if record not in records)]}
