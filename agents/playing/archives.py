"""Opens a .zip saved by Stable-Baselines3 or sb3-contrib."""

import io
import json
import zipfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from isac_gym.support.errors import InputError
from isac_gym.support.files import bytes_digest
from isac_gym.support.sources import LoadedFile, record

# A .zip does not name its algorithm. Each row lists the saved settings, or the policy's module, that mark one. The
# first row that matches is taken.
_ALGORITHMS = (
    ("sb3_contrib", "RecurrentPPO", {"sb3_contrib.common.recurrent.policies"}),
    ("sb3_contrib", "MaskablePPO", {"sb3_contrib.common.maskable.policies"}),
    ("sb3_contrib", "ARS", {"n_delta"}),
    ("sb3_contrib", "TQC", {"top_quantiles_to_drop_per_net"}),
    ("sb3_contrib", "CrossQ", {"target_entropy", "policy_delay"}),
    ("sb3_contrib", "TRPO", {"cg_max_steps"}),
    ("sb3_contrib", "QRDQN", {"sb3_contrib.qrdqn.policies"}),
    ("stable_baselines3", "SAC", {"target_entropy"}),
    ("stable_baselines3", "TD3", {"policy_delay"}),  # DDPG too
    ("stable_baselines3", "DQN", {"exploration_fraction"}),
    ("stable_baselines3", "PPO", {"gae_lambda", "clip_range"}),
    ("stable_baselines3", "A2C", {"gae_lambda"}),
)


def load_zip(path: Path) -> Any:
    """Load the model in a .zip, with the algorithm that saved it.

    The format holds pickles, which can run code. So this is called only on a file that the user named.
    """
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            saved = json.loads(archive.read("data"))
        policy_module = saved["policy_class"]["__module__"]
    except (zipfile.BadZipFile, LookupError, ValueError, TypeError):
        raise InputError(
            f"{path} is not a model saved by Stable-Baselines3. Give its .zip, or a training folder."
        ) from None
    held = {*saved, policy_module}
    package, name = next(((package, name) for package, name, keys in _ALGORITHMS if keys <= held), ("", ""))
    if not name or (policy_module.startswith("sb3_contrib") and package != "sb3_contrib"):
        known = ", ".join(name for _, name, _ in _ALGORITHMS)
        raise InputError(f"{path} is from none of {known} or DDPG. Load it yourself and pass it to evaluate().")
    if find_spec(package) is None:
        raise InputError(f"{path} is from {name}, which needs another package: pip install sb3-contrib.")
    record([LoadedFile(str(path.absolute()), bytes_digest(content))])
    algorithm = getattr(import_module(package), name)
    return algorithm.load(io.BytesIO(content), device="cpu", custom_objects={"buffer_size": 1, "seed": None})
