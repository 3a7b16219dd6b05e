"""Saves and restores a model in training. Only tensors and plain values are stored, and only those are loaded."""

import io
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from isac_gym.agents.stored import Actor, output_of
from isac_gym.agents.training.config import BACKPROP, DQN, TrainingConfig
from isac_gym.support.arrays import Array
from isac_gym.support.errors import InputError
from isac_gym.support.files import check_format, write_bytes

CHECKPOINT, CHECKPOINT_FORMAT = "checkpoint.pt", 1
_REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
# The largest difference allowed between a saved actor's action and the trained one's. Training is in float32 and a
# stored actor in float64, which moves an action by about 1e-6.
_ROUNDING = 1e-3


def _policy_layers(model: Any, config: TrainingConfig) -> list[nn.Linear]:
    """The layers of the model's deterministic policy, in order."""
    if config.algo == "ppo":
        parts = [model.policy.mlp_extractor.policy_net, model.policy.action_net]
    elif config.algo == BACKPROP:
        parts = [model.actor]
    elif config.algo == DQN:
        parts = [model.q_net]
    else:
        parts = [model.actor.latent_pi, model.actor.mu] if config.algo == "sac" else [model.actor.mu]
    return [module for part in parts for module in part.modules() if isinstance(module, nn.Linear)]


def start_as(model: Any, config: TrainingConfig, start: Actor) -> None:
    """Give the model's policy an agent's weights. Its critics and its optimiser stay new."""
    for layer, (weight, bias) in zip(_policy_layers(model, config), start.layers, strict=True):
        layer.load_state_dict({"weight": torch.tensor(weight), "bias": torch.tensor(bias)})
    for name in ("actor", "q_net"):
        if (target := getattr(model, f"{name}_target", None)) is not None:
            target.load_state_dict(getattr(model, name).state_dict())


def actor_of(model: Any, config: TrainingConfig) -> Actor:
    """The model's deterministic policy as an `Actor`."""
    linear = _policy_layers(model, config)
    layers = [(layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy()) for layer in linear]
    chosen = config.hyperparameters
    return Actor(
        layers,
        chosen.activation,
        output_of(config.algo, chosen.sb3),
        chosen.actions,
        config.task,
        chosen.load_observation,
        config.env_version,
    )


def check_saved_actor(folder: Path, model: Any, observations: Array) -> None:
    """Load the actor in the folder as a leaderboard would, and refuse it unless it acts as the model does."""
    saved = Actor.load(folder)
    if saved.output == "menu":  # rounding may flip a tie between two choices, so compare their Q-values
        worths = model.q_net(torch.as_tensor(observations)).detach().numpy()
        difference = np.abs(saved.last_layer(observations) - worths).max() / max(np.abs(worths).max(), 1.0)
    else:
        difference = np.abs(saved.act(observations) - model.predict(observations, deterministic=True)[0]).max()
    if not difference <= _ROUNDING:
        raise InputError(
            f"The saved actor's actions differ from the trained one's by up to {difference:.2g}, so it was not kept. "
            "Leave out the settings that change the policy's network, or train with Stable-Baselines3 directly."
        )


def save_checkpoint(folder: Path, model: Any, curve: list[dict[str, float]]) -> None:
    state = {
        "format": CHECKPOINT_FORMAT,
        "steps": model.num_timesteps,
        "parameters": model.get_parameters(),
        "curve": curve,
    }
    if getattr(model, "log_ent_coef", None) is not None:
        state["log_ent_coef"] = model.log_ent_coef.detach()
    if buffer := getattr(model, "replay_buffer", None):
        state["replay"] = {name: torch.from_numpy(getattr(buffer, name)[: buffer.size()]) for name in _REPLAYED}
        state["replay_position"] = (buffer.pos, buffer.full)
    content = io.BytesIO()  # torch would turn a file's OSError into a RuntimeError that does not name the cause
    torch.save(state, content)
    write_bytes(folder / CHECKPOINT, content.getbuffer())


def restore_checkpoint(folder: Path, model: Any) -> list[dict[str, float]]:
    """Load the folder's checkpoint into the model, and return the learning curve so far."""
    try:
        state = torch.load(folder / CHECKPOINT, weights_only=True)
    except (OSError, RuntimeError, pickle.UnpicklingError, EOFError, LookupError):
        raise InputError(f"{folder / CHECKPOINT} is missing or damaged. Train afresh into another folder.") from None
    check_format(state, CHECKPOINT_FORMAT, folder / CHECKPOINT)
    model.set_parameters(state["parameters"])
    model.num_timesteps = state["steps"]
    if "log_ent_coef" in state:
        model.log_ent_coef.data.copy_(state["log_ent_coef"])
    if "replay" in state:
        for name, values in state["replay"].items():
            getattr(model.replay_buffer, name)[: len(values)] = values.numpy()
        model.replay_buffer.pos, model.replay_buffer.full = state["replay_position"]
    return list(state["curve"])
