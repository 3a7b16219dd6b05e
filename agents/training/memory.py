"""Refuses a training run whose batch, buffer or network cannot fit in memory."""

from itertools import pairwise

import psutil

from isac_gym.agents.training.config import BACKPROP, TrainingConfig
from isac_gym.support.errors import InputError
from isac_gym.tasks import find_task

_BYTES_PER_VALUE = 4
_COPIES_OF_WEIGHTS = 3  # the weights, their gradients and the optimiser's momentum
# An update holds at least this many copies of a sample's observation, and of its hidden values. Measured with 200,000
# samples on Provisioning-v1, PPO, SAC, TD3 and backprop take 1.3 to 1.5 times as much.
_COPIES_OF_OBSERVATION, _COPIES_OF_HIDDEN = 3, 2


def check_memory(config: TrainingConfig) -> None:
    """Refuse before training what certainly cannot fit, since the system may kill such a process without a word."""
    needs, limit = _least_bytes(config), _memory_limit()
    if (total := sum(needs.values())) > limit:
        raise InputError(
            f"Training needs at least {total / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f} GB. "
            f"{_fix(config)}"
        )


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error is a failed allocation. torch reports one as a RuntimeError."""
    by_torch = isinstance(error, RuntimeError) and any(text in str(error) for text in ("CPUAllocator", "bad_alloc"))
    return by_torch or isinstance(error, MemoryError)


def out_of_memory_error(config: TrainingConfig) -> InputError:
    return InputError(f"Training ran out of memory. {_fix(config)} Fewer --worlds also take less.")


def _fix(config: TrainingConfig) -> str:
    needs = _least_bytes(config)
    return f"Lower {max(needs, key=needs.__getitem__)} with --settings."


def _least_bytes(config: TrainingConfig) -> dict[str, int]:
    """A lower bound on what each part of training takes, by the settings that decide its size."""
    chosen, algo = config.hyperparameters, config.algo
    observed = len(find_task(config.task, config.env_version).observation_names)
    per_sample = _COPIES_OF_OBSERVATION * observed + _COPIES_OF_HIDDEN * sum(chosen.hidden)
    weights = sum(inputs * outputs for inputs, outputs in pairwise((observed, *chosen.hidden)))
    values = {f"{algo}.hidden": _COPIES_OF_WEIGHTS * weights}
    batch = int(chosen.sb3.get("batch_size", 0))
    if algo == BACKPROP:
        values[f"{algo}.envs or {algo}.rollout_windows"] = chosen.envs * chosen.rollout_windows * per_sample
    elif algo == "ppo":
        rollout = chosen.envs * int(chosen.sb3.get("n_steps", 0))
        values["ppo.envs or ppo.sb3.n_steps"] = rollout * observed
        values["ppo.sb3.batch_size"] = min(batch, rollout) * per_sample
    else:
        filled = min(int(chosen.sb3.get("buffer_size", 0)), chosen.steps)
        values[f"{algo}.sb3.buffer_size"] = 2 * filled * observed  # each step's observation, and the next
        values[f"{algo}.sb3.batch_size"] = batch * per_sample
    return {settings: _BYTES_PER_VALUE * count for settings, count in values.items()}


def _memory_limit() -> int:
    """The machine's memory with its swap, or this process's limit if that is lower."""
    limits = [psutil.virtual_memory().total + psutil.swap_memory().total]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))  # no limit is given as -1
