"""The paper's forecaster: one small LSTM per parameter."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.optim.adam import adam

from isac_gym.support.arrays import Floats

HIDDEN_UNITS = 16
MOST_STEPS, FIRST_RATE = 150, 0.02
_CHECK_EVERY, _PATIENCE = 5, 50
UPDATE_STEPS, UPDATE_RATE = 10, 0.005
WEIGHT_DECAY = 1e-3
MOST_EXAMPLES = 1024
_ADAM: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "fused": True, "amsgrad": False, "maximize": False}


@contextmanager
def isolated_torch() -> Iterator[None]:
    """A context for torch with one thread, gradients on and no autocast. The caller's settings come back after it.

    One thread is fastest at this size, and makes results independent of the number of cores.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode(False), torch.enable_grad(), torch.autocast("cpu", enabled=False):
            yield
    finally:
        torch.set_num_threads(threads)


class _Net(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        # Built without storage and filled from a private generator, so torch's global one is never drawn from.
        self.lstm = nn.LSTM(1, HIDDEN_UNITS, batch_first=True, device="meta", dtype=torch.float32)
        self.head = nn.Linear(HIDDEN_UNITS, 1, device="meta", dtype=torch.float32)
        generator, bound = torch.Generator().manual_seed(0), HIDDEN_UNITS**-0.5
        weights = {  # not by `to_empty`, which imports SymPy
            name: torch.empty(meta.shape, dtype=meta.dtype, device="cpu").uniform_(-bound, bound, generator=generator)
            for name, meta in self.named_parameters()
        }
        self.load_state_dict(weights, assign=True)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        states, _ = self.lstm(inputs.unsqueeze(-1))
        prediction: torch.Tensor = self.head(states[:, -1]).squeeze(-1)
        return prediction


class LstmForecaster:
    """An LSTM trained by full-batch Adam on squared error: a first fit with early stopping, then short updates."""

    most_examples = MOST_EXAMPLES

    def __init__(self) -> None:
        with isolated_torch():
            self.net = _Net()
        self.trained = False

    def __deepcopy__(self, memo: object) -> "LstmForecaster":
        clone = LstmForecaster()
        with isolated_torch():
            clone.net.load_state_dict(self.net.state_dict())
        clone.trained = self.trained
        return clone

    def fit(self, inputs: Floats, targets: Floats) -> None:
        with isolated_torch():
            x, y = _tensor(inputs[-MOST_EXAMPLES:]), _tensor(targets[-MOST_EXAMPLES:])
            steps, learning_rate = (UPDATE_STEPS, UPDATE_RATE) if self.trained else (_best_steps(x, y), FIRST_RATE)
            for _ in _descend(self.net, x, y, steps, learning_rate):
                pass
        self.trained = True

    def predict(self, inputs: Floats) -> Floats:
        with isolated_torch(), torch.no_grad():
            predictions: Floats = self.net(_tensor(inputs)).numpy().astype(np.float64)
        return predictions


def _descend(net: _Net, x: torch.Tensor, y: torch.Tensor, steps: int, learning_rate: float) -> Iterator[int]:
    """Train by Adam, yielding each step's number. The class `torch.optim.Adam` would take seconds to import Dynamo."""
    weights: list[torch.Tensor] = list(net.parameters())
    means, squares = ([torch.zeros_like(tensor) for tensor in weights] for _ in range(2))
    counts = [torch.zeros((), dtype=torch.float32, device="cpu") for _ in weights]
    for step in range(1, steps + 1):
        gradients = list(torch.autograd.grad(nn.functional.mse_loss(net(x), y), weights))
        with torch.no_grad():
            adam(weights, gradients, means, squares, [], counts, lr=learning_rate, weight_decay=WEIGHT_DECAY, **_ADAM)
        yield step


def _best_steps(x: torch.Tensor, y: torch.Tensor) -> int:
    """How long to train, judged on the last quarter of the examples. A short history is otherwise memorised."""
    net, kept = _Net(), len(x) - max(len(x) // 4, 1)
    least, best = math.inf, _CHECK_EVERY
    for step in _descend(net, x[:kept], y[:kept], MOST_STEPS, FIRST_RATE):
        if step % _CHECK_EVERY == 0:
            with torch.no_grad():
                least, best = min((least, best), (float(nn.functional.mse_loss(net(x[kept:]), y[kept:])), step))
            if step - best >= _PATIENCE:
                break
    return best


def _tensor(values: Floats) -> torch.Tensor:
    return torch.from_numpy(np.array(values, dtype=np.float32))
