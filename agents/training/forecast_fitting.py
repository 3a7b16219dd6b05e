"""Fits the learned look-ahead to a table of sites, by pinball loss.

It trains on pieces of the table, some of them altered: the level jumps, days from other weeks are spliced in, values
go missing, and the other sites, the clock or the older weeks are taken away. So it learns drifts of which the table
has few, and learns to do without each input.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import torch

from isac_gym.episodes.recorded_load import PAST_STEPS
from isac_gym.lookahead.forecast import HORIZON, LEVELS
from isac_gym.lookahead.learned import inputs
from isac_gym.lookahead.learned.inputs import RECENT_STEPS, Inputs, Periods
from isac_gym.lookahead.learned.model import LearnedForecast, layer_shapes, network
from isac_gym.lookahead.usual_load import FLOOR_SHARE
from isac_gym.support.arrays import Array, Floats, Floats32, Ints
from isac_gym.twin.lstm import isolated_torch
from isac_gym.world.load_record import MOST_SITES_READ

WIDTH, BATCH, LEARNING_RATE, WEIGHT_DECAY = 192, 256, 3e-3, 0.1

MOST_STEPS, FEWEST_STEPS, PASSES = 18_000, 500, 14
_PIECE_STEPS, _POOL_EXAMPLES, _POOL_PIECES, _STEPS_PER_POOL = 336, 800_000, 400, 1500


class TrainingLoad(NamedTuple):
    """Values of shape (steps, sites), NaN where unmeasured, with the first step's time and a step's length."""

    values: Floats
    first: Any
    step: Any
    periods: Periods


class ExamplePool(NamedTuple):
    """Training examples, from pieces of the load table laid end to end.

    Example i is row `rows[i]` of `table` and of `outcomes`, with row `clock_rows[i]` of `clocks`.
    """

    table: Floats32
    outcomes: Floats32
    clocks: Floats32
    rows: Ints
    clock_rows: Ints


def _spliced(values: Floats, rows: Ints, periods: Periods, rng: np.random.Generator) -> Floats:
    """These rows of the load, with a few spans of days blended toward the same weekdays of other weeks.

    That puts the load of unusual times, such as a lockdown, into ordinary weeks.
    """
    piece = values[rows]
    for _ in range(rng.integers(1, 4)):
        start = max(len(rows) - int(rng.integers(1, rng.choice([1, 4]) * _PIECE_STEPS)), 0)
        span = np.arange(start, min(start + int(periods.day * 40 ** rng.random()), len(rows)))
        sources = rows[span] + (rng.integers(len(values), size=(3, 1)) - rows[start]) // periods.week * periods.week
        others = values[np.clip(sources, 0, len(values) - 1)]
        others[(sources < 0) | (sources >= len(values))] = np.nan
        floor = FLOOR_SHARE * np.nan_to_num(piece).mean(axis=0) + 1e-12
        changes = np.nan_to_num(np.log((others + floor) / (piece[span] + floor)))
        # Of the three candidate weeks, take the one that is least like these rows.
        change = changes[np.abs(changes.mean(axis=(1, 2))).argmax()]
        share = np.minimum((span - start + 1) / (periods.day * rng.uniform(0.05, 1) ** 3 * 3), 1)[:, None]
        piece[span] = np.maximum((piece[span] + floor) * np.exp(share * change) - floor, 0)
    return piece


def _altered(values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Randomly shift the level of the values, and blank some of them.

    Returns the shifted values, which are to be forecast, and the same values with the blanks, which the model sees.
    """
    steps = np.arange(len(values))[:, None]
    if rng.random() < 0.2:
        moved = np.clip((steps - len(values) + rng.integers(2 * _PIECE_STEPS)) / rng.integers(1, 24), 0, 1)
        sizes = rng.uniform(0.6, 1.4, (values.shape[1],)) * rng.normal(0, 0.6)
        values = values * np.exp(moved * sizes * (rng.random(values.shape[1]) < rng.choice([0.3, 1.0])))
    seen = values.copy()
    if rng.random() < 0.15:
        for start in rng.integers(len(values) - _PIECE_STEPS, len(values), 10):
            seen[start : start + rng.integers(1, HORIZON), rng.random(values.shape[1]) < rng.choice([0.3, 1.0])] = (
                np.nan
            )
    return values, seen


def _piece(load: TrainingLoad, rng: np.random.Generator) -> tuple[Floats32, Floats32, Floats32]:
    """The channels, the outcomes and the clock of a random stretch."""
    (steps, sites), length = load.values.shape, RECENT_STEPS + _PIECE_STEPS
    stop = min(int(rng.integers(min(load.periods.day, steps), steps + _PIECE_STEPS // 2)), steps)
    kept = PAST_STEPS if rng.random() < 0.9 else int(rng.integers(length, 4 * length))
    count = min(sites, MOST_SITES_READ) if rng.random() < 0.7 else int(rng.integers(1, min(sites, 3) + 1))
    chosen, rows = load.values[:, rng.permutation(sites)[:count]], np.arange(max(stop - kept, 0), stop)
    values = _spliced(chosen, rows, load.periods, rng) if rng.random() < 0.6 else chosen[rows]
    values, seen = _altered(values, rng)
    logs, means = inputs.site_logs(seen)
    outcomes = np.log(values[-length:] / np.where(means > 0, means, np.nan) + FLOOR_SHARE)
    outcomes = np.pad(outcomes, ((length - len(outcomes), 0), (0, 0)), constant_values=np.nan).T.astype(np.float32)
    first = load.first + (stop - length) * load.step if rng.random() < 0.9 else None
    return inputs.channels(logs, load.periods, length), outcomes, inputs.clock(first, load.step, length)


def training_pool(load: TrainingLoad, rng: np.random.Generator) -> ExamplePool:
    """Examples from random pieces, as many as fit in about 100 MB."""
    pieces: list[tuple[Array, ...]] = []
    while len(pieces) < _POOL_PIECES and sum(piece[1].size for piece in pieces) < _POOL_EXAMPLES:
        pieces.append(_piece(load, rng))
    tables, outcomes, clocks = map(np.concatenate, zip(*pieces, strict=True))
    length, owners = outcomes.shape[1], np.repeat(np.arange(len(pieces)), [len(piece[1]) for piece in pieces])
    series, places = np.nonzero(~np.isnan(outcomes[:, RECENT_STEPS : length - HORIZON + 1]))
    rows, clock_rows = (length * owner + RECENT_STEPS + places for owner in (series, owners[series]))
    return ExamplePool(tables.reshape(-1, tables.shape[-1]), outcomes.ravel(), clocks, rows, clock_rows)


def _batch(pool: ExamplePool, rng: np.random.Generator) -> tuple[Inputs, torch.Tensor]:
    """Random examples. Each has the two nearest windows and two of the others, since near ones matter most."""
    chosen, steps = rng.integers(len(pool.rows), size=BATCH), np.array([0, 1, *rng.integers([2, 5], [5, HORIZON])])
    given = inputs.inputs_at(pool.table, pool.clocks, pool.rows[chosen], pool.clock_rows[chosen], steps)
    outcomes = pool.outcomes[pool.rows[chosen, None] + steps]
    return Inputs(*map(torch.from_numpy, given)), torch.from_numpy(outcomes)


def _first_weights(given: Inputs, seed: int) -> dict[str, torch.Tensor]:
    generator, weights = torch.Generator().manual_seed(seed), {}
    for name, shape in layer_shapes(given, WIDTH).items():
        weights[name] = torch.randn(shape, generator=generator) * (0.02 if name == "last" else 0.7) / shape[0] ** 0.5
        weights[f"{name}_bias"] = torch.zeros(shape[1])
    return {name: values.requires_grad_() for name, values in weights.items()}


def default_steps(values: Floats) -> int:
    """Gradient steps: more for a larger table, up to what takes a few minutes."""
    return int(np.clip(PASSES * np.isfinite(values).sum() / BATCH, FEWEST_STEPS, MOST_STEPS))


def fit_forecast(
    load: TrainingLoad, steps: int, seed: int, progress: Callable[[int, int], None]
) -> tuple[LearnedForecast, float]:
    """The trained model, and its mean loss over the last tenth of the steps.

    Busy hours and the tails weigh more in the loss, as they do in a plan's cost.
    """
    rng, normal, levels, losses = np.random.default_rng(seed), NormalDist(), torch.tensor(LEVELS), []
    emphasis = torch.tensor([normal.pdf(normal.inv_cdf(level)) ** -0.5 for level in LEVELS])
    emphasis = emphasis * torch.tensor([[1.0], [0.5], [0.5], [0.3]])
    with isolated_torch():
        pool = training_pool(load, rng)
        weights = _first_weights(_batch(pool, rng)[0], seed)
        optimiser = torch.optim.AdamW(weights.values(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
        for step in range(1, steps + 1):
            pool = training_pool(load, rng) if step % _STEPS_PER_POOL == 0 and step < steps else pool
            given, outcomes = _batch(pool, rng)
            quantiles = network(given, weights, torch)
            misses = outcomes.nan_to_num()[..., None] - quantiles
            busy = (quantiles[..., -3].detach().clamp(max=1) / 2).exp() * outcomes.isfinite()
            loss = (busy[..., None] * emphasis * misses * (levels - (misses < 0).float())).mean()
            optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(20 * step / steps, 1.02 - step / steps)
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(weights.values(), 0.2)
            optimiser.step()
            losses.append(loss.item())
            progress(step, steps)
    trained = {name: values.detach().numpy() for name, values in weights.items()}
    return LearnedForecast(trained, load.periods), float(np.mean(losses[-max(steps // 10, 1) :]))
