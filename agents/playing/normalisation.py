"""Tells from an SB3 model whether it was trained on normalised observations.

A model and its .zip do not keep `VecNormalize`'s statistics, but they keep two batches of observations:

- `_last_obs` is the last batch that the model saw. It is forgotten when the model is given another env.
- `_last_original_obs` is the raw batch. An off-policy algorithm always keeps it. Any other algorithm keeps it only
  under `VecNormalize`, even one that normalises rewards alone.
"""

from typing import Any

import numpy as np

from isac_gym.agents.playing.predictor import USE_GYM_AGENT
from isac_gym.entrants.notices import note
from isac_gym.support.errors import InputError
from isac_gym.tasks import all_versions

_FIX = f"Pass {USE_GYM_AGENT}, with the statistics from VecNormalize.load and training = False."


def check_takes_raw_observations(model: Any, raw_by_choice: bool) -> None:
    """Refuse a model that is about to get raw observations, but learned from normalised ones.

    A model that had a `VecNormalize` but does not show what that normalised is refused too. It gets only a notice with
    `raw_by_choice`, which says that the user chose its wrappers.
    """
    seen = getattr(model, "_last_obs", None)
    original: Any = getattr(model, "_last_original_obs", None)
    had_vec_normalize = original is not None and not hasattr(model, "replay_buffer")
    if isinstance(seen, np.ndarray):
        from_one_reset = had_vec_normalize and hasattr(model, "n_delta")  # ARS never updates either batch
        if not _could_be_raw(model, seen) or (from_one_reset and not np.array_equal(seen, original)):
            raise InputError(f"The model expects normalised observations, as from VecNormalize. {_FIX}")
    if not had_vec_normalize or getattr(model, "_vec_normalize_env", None) is not None:
        return
    if seen is None and not raw_by_choice:
        raise InputError(
            f"The model was trained under VecNormalize, which its env now lacks. {_FIX} If it had norm_obs = False, "
            "pass GymAgent(model)."
        )
    note("The model was trained under VecNormalize, which was assumed to have had norm_obs = False.")


def _could_be_raw(model: Any, seen: Any) -> bool:
    space = getattr(model, "observation_space", None)
    tasks = [task for task in all_versions() if task.observation_space() == space]
    return not tasks or any(task.could_observe(seen) for task in tasks)
