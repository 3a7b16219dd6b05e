"""Fits the look-ahead's error network to the synthetic loads of `invented_loads`, for `make lookahead`.

    python -m isac_gym.agents.building.lookahead

Run it after a change to the regression or its features. It takes about seven minutes and replaces the shipped weights.
"""

from collections.abc import Iterable
from itertools import pairwise
from statistics import NormalDist

import numpy as np
import torch
from safetensors.numpy import save_file

from isac_gym.agents.building.invented_loads import synthetic_load
from isac_gym.lookahead.error_quantiles import LEVELS, LINEAR_FEATURES, WEIGHTS_FILE, network
from isac_gym.lookahead.features import feature_array
from isac_gym.lookahead.seasons import HORIZON
from isac_gym.support.arrays import Floats32
from isac_gym.support.files import atomic_path
from isac_gym.twin.lstm import isolated_torch

LOADS, EXAMPLES_PER_LOAD, LAST_WINDOWS, LEAST_HISTORY = 6000, 400, 400, 8
HIDDEN_UNITS, OUTPUTS = (96, 64), len(LEVELS) + LINEAR_FEATURES
STEPS, BATCH, LEARNING_RATE, WEIGHT_DECAY = 40_000, 1024, 4e-3, 0.02


def examples(seeds: Iterable[int]) -> tuple[Floats32, Floats32]:
    """Features, and the standard scores that followed. Near horizons are drawn more often: they matter most."""
    features, errors, chances = [], [], np.arange(1, HORIZON + 1) ** -0.7
    for seed in seeds:
        load, rng = synthetic_load(seed), np.random.default_rng([seed, 1])
        first = max(load.stop - LAST_WINDOWS, LEAST_HISTORY)
        windows = np.arange(first, load.stop + 1)[:, None] + np.arange(HORIZON)
        known = windows < load.stop
        windows, odds = np.minimum(windows, load.stop - 1), known * chances
        chosen = rng.random(known.shape) < odds * min(EXAMPLES_PER_LOAD, len(odds)) / odds.sum()
        for points, rows in load.point_forecasts(load.exposures[windows]):
            outcomes = np.log(load.values[windows[rows]] + points.states["offset"])
            features.append(feature_array(points)[chosen[rows]])
            scores = (outcomes - points.forecasts["centre"]) / points.forecasts["scale"]
            errors.append(scores[chosen[rows]].astype(np.float32))
    return np.concatenate(features), np.concatenate(errors)


def fit(features: Floats32, errors: Floats32, steps: int = STEPS) -> dict[str, Floats32]:
    """The network's weights, fitted by pinball loss."""
    with isolated_torch():
        generator, weights = torch.Generator().manual_seed(0), {}
        widths = (features.shape[1], *HIDDEN_UNITS, OUTPUTS)
        for name, (inputs, outputs) in zip(("first", "second", "last"), pairwise(widths), strict=True):
            size = (0.1 if name == "last" else 1.0) / inputs**0.5
            weights[name] = (size * torch.randn(inputs, outputs, generator=generator)).requires_grad_()
            weights[f"{name}_bias"] = torch.zeros(outputs, requires_grad=True)
        optimiser = torch.optim.AdamW(weights.values(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=steps, pct_start=0.05)
        normal, levels = NormalDist(), torch.tensor(LEVELS)
        emphasis = torch.tensor([normal.pdf(normal.inv_cdf(level)) ** -0.75 for level in LEVELS])  # on the tails
        inputs_seen, outcomes = torch.from_numpy(features), torch.from_numpy(errors)
        for _ in range(steps):
            batch = torch.randint(len(errors), (BATCH,), generator=generator)
            misses = outcomes[batch, None] - network(inputs_seen[batch], weights, torch)
            optimiser.zero_grad()
            (emphasis * misses * (levels - (misses < 0).float())).mean().backward()
            torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
            optimiser.step()
            schedule.step()
        return {name: values.detach().numpy() for name, values in weights.items()}


def main() -> None:
    weights = fit(*examples(range(LOADS)))
    with atomic_path(WEIGHTS_FILE) as scratch:
        save_file(weights, scratch)


if __name__ == "__main__":
    main()
