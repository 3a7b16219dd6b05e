"""`train --algo learned-mpc`: checks the load history, fits the learned look-ahead to it, and stores the result."""

import json
import math
from collections.abc import Callable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.agents.learned_mpc import ALGORITHM, SHIPPED, LearnedMpcPlanner, save_model
from isac_gym.agents.stored import WEIGHTS
from isac_gym.agents.training.folders import staging, training_into
from isac_gym.entrants.naming import AGENT_FILE
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.pools import positive_whole
from isac_gym.episodes.recorded_load import PAST_STEPS
from isac_gym.evaluation.provenance import versions
from isac_gym.evaluation.training_data import training_data_entry
from isac_gym.lookahead.cycles import find_cycles
from isac_gym.lookahead.learned.blending import FEWEST_SCORED, MOST_SCORED, blend_losses
from isac_gym.lookahead.learned.inputs import Periods, site_logs
from isac_gym.lookahead.learned.model import LearnedForecast
from isac_gym.lookahead.rates import MEMORY
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.scenarios.loading import ScenarioChoices, load_scenarios
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Floats
from isac_gym.support.errors import InputError, notify
from isac_gym.support.files import write_bytes

DEFAULT_SCENARIO = "auckland"
_RESERVED = "reserved"
_OTHER_NOTES_BYTES = 8192  # ample for what agent.json holds beside the record of the training data
_FEWEST_STEPS, _USUAL_STEPS = 48, 2000
_HELD_OUT_SHARE, _MOST_JUDGED_SITES = 0.2, 24


def train_learned_mpc(
    folder: Path, scenarios: ScenarioChoices | None, progress: Callable[[int, int], None], options: dict[str, Any]
) -> dict[str, float]:
    """Train into `folder` on all but the last training rows, which are held out. `options` are those given to `train`.

    Returns the `steps` taken, the final `loss`, the number of `held_out_steps`, and the `held_out_ratio` of the blended
    forecast's loss on them to the usual look-ahead's. That is left out if no site has enough of them.
    """
    if "resume" not in options:
        _check_holds_no_agent(folder)
    if options.pop("task", "provisioning") != "provisioning":
        raise InputError(f"{ALGORITHM} plans for provisioning. Use --task provisioning.")
    if unused := sorted(options.keys() - {"seed", "steps"}):
        raise InputError(f"{ALGORITHM} takes only a scenario, a seed and steps. Leave out {', '.join(unused)}.")
    seed = options.get("seed", 0)
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**32:
        raise InputError(f"seed must be a whole number from 0 to 2³² − 1, not {seed!r}.")
    scenario, *others = load_scenarios(DEFAULT_SCENARIO if scenarios is None else scenarios)
    if others or not scenario.demand:
        raise InputError(f"{ALGORITHM} learns from one load history. Name one scenario that has a [demand] table.")
    if scenario.is_family:
        raise scenario.family_error(ALGORITHM)
    table = scenario.training_load()
    notify(f"{scenario.name}: {notice}" for notice in table.notices)
    loaded = table.values[:, (table.values > 0).any(axis=0)]
    measured = np.flatnonzero(np.isfinite(loaded).any(axis=1))
    if len(measured) < _FEWEST_STEPS:
        raise InputError(
            f"The training part of {scenario.name} has {len(measured)} measured steps at sites with load, and "
            f"{ALGORITHM} needs {_FEWEST_STEPS}. Use a longer history, or a later demand.train_until."
        )
    fitted = int(measured[-np.clip(int(_HELD_OUT_SHARE * len(measured)), FEWEST_SCORED, MOST_SCORED)])
    values = loaded[:fitted, (loaded[:fitted] > 0).any(axis=0)]
    if not values.size:
        raise InputError(f"{scenario.name} has load only in its last training rows. Use a later demand.train_until.")
    if np.isfinite(values).sum() < _USUAL_STEPS:
        notify([f"{scenario.name} has little to learn from, so {ALGORITHM} will probably plan much as mpc does."])
    data_entry = training_data_entry([scenario])
    if "steps" in options:
        positive_whole("steps", options["steps"])
    with training_into(folder), staging(folder) as scratch:
        _check_holds_no_agent(folder)  # another run may have finished here since the first look
        _reserve_space(scratch, data_entry)
        from isac_gym.agents.training import forecast_fitting as fitting  # loads torch, after the quick checks

        steps = int(options.get("steps", fitting.default_steps(values)))
        model, loss = fitting.fit_forecast(fitting.TrainingLoad(values, *clock_of(table)), steps, int(seed), progress)
        if not all(np.isfinite(weights).all() for weights in model.weights.values()):
            raise InputError(
                "Training diverged: its weights are not finite, so nothing was stored. Try another --seed."
            )
        outcome = {"steps": steps, "loss": loss, **_held_out(model, scenario, table, range(fitted, measured[-1] + 1))}
        training = {
            "scenario": scenario.name,
            "scenario_fingerprint": scenario.fingerprint(),
            "last_step": str(table.start_of(len(loaded) - 1)),
            "last_fitted_step": str(table.start_of(fitted - 1)),
            "sites": values.shape[1],
            "seed": int(seed),
            **outcome,
            "versions": versions(),
            **data_entry,
        }
        (scratch / _RESERVED).unlink()
        save_model(model, scratch, training)
        _check_saved_model(scratch, model, values, table)
    return outcome


def _check_holds_no_agent(folder: Path) -> None:
    if (folder / AGENT_FILE).exists():
        raise InputError(f"{folder} already holds an agent. Choose another --out.")


def _reserve_space(folder: Path, data_entry: dict[str, Any]) -> None:
    """Write a file as large as the result will be. There is no checkpoint, so a full disk must show before the fit."""
    weights_bytes = (SHIPPED / WEIGHTS).stat().st_size  # every model has the same layers
    notes_bytes = len(json.dumps({"training": data_entry}, indent=1)) + _OTHER_NOTES_BYTES
    write_bytes(folder / _RESERVED, bytes(weights_bytes + notes_bytes))


def _check_saved_model(folder: Path, model: LearnedForecast, values: Floats, table: LoadTable) -> None:
    """Load the folder as a leaderboard would, and refuse it unless it forecasts as the trained model does."""
    first, step, _ = clock_of(table)
    question = values[-PAST_STEPS:], 0, first + len(values) * step, step
    saved = LearnedMpcPlanner(folder).model
    if not np.allclose(saved.quantiles(*question), model.quantiles(*question), equal_nan=True):
        raise InputError("The saved forecast differs from the trained one, so it was not kept. Check the disk.")


def _held_out(model: LearnedForecast, scenario: Scenario, table: LoadTable, rows: range) -> dict[str, float]:
    """Compare the blended forecast's loss with the usual look-ahead's on these rows, at sites from all over the table.

    Each half of the rows is scored with the share that is best on the other half.
    """
    (first, step, _), network, scored = clock_of(table), scenario.fixed_network, min(len(rows), MOST_SCORED)
    past, blended, usual = table.values[: rows.stop][-PAST_STEPS:], 0.0, 0.0
    sites = np.flatnonzero((past > 0).any(axis=0))
    devices = EpisodeBuilder(scenario, quiet=True).world.mean_load.device_density_per_m2 * network.area_m2
    for site in sites[:: max(math.ceil(len(sites) / _MOST_JUDGED_SITES), 1)].tolist():
        per_unit = (scenario.demand and scenario.demand.devices_per_unit) or devices / np.nanmean(past[:, site])
        exposure = per_unit * network.snapshots_per_window
        if (own := blend_losses(model, past, site, first + rows.stop * step, step, exposure, scored)) is not None:
            early, late = (half.sum(axis=1) for half in np.array_split(own, 2, axis=1))
            blended, usual = blended + early[late.argmin()] + late[early.argmin()], usual + early[0] + late[0]
    return {"held_out_steps": len(rows)} | ({"held_out_ratio": float(blended / usual)} if usual else {})


def clock_of(table: LoadTable) -> tuple[Any, Any, Periods]:
    """A table's first wall-clock time, its step, and the `Periods` of its day and week.

    For a table without dates, the periods are the cycles that are found in its mean load.
    """
    if table.in_seconds:
        step = pd.Timedelta(seconds=table.step)
        return table.start_of(0).tz_localize(None), step, Periods.of_step(step)
    mean_logs = np.ma.masked_invalid(site_logs(table.values[-MEMORY:])[0]).mean(axis=1).filled(np.nan)
    return table.start_of(0), table.step, Periods(*find_cycles(mean_logs.astype(np.float64)))
