"""`train --algo learned-mpc`: checks the load history, fits the learned look-ahead to it, and stores the result."""

from collections.abc import Callable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.agents.learned_mpc import ALGORITHM, save_model
from isac_gym.episodes.pools import positive_whole
from isac_gym.evaluation.provenance import versions
from isac_gym.lookahead.cycles import find_cycles
from isac_gym.lookahead.learned.inputs import Periods, site_logs
from isac_gym.lookahead.rates import MEMORY
from isac_gym.recordings.loads.table import LoadTable
from isac_gym.scenarios.loading import ScenarioChoices, load_scenarios
from isac_gym.support.errors import InputError, notify
from isac_gym.support.files import writable_folder

_FEWEST_STEPS, _USUAL_STEPS = 48, 2000


def train_learned_mpc(
    folder: Path, scenarios: ScenarioChoices | None, progress: Callable[[int, int], None], options: dict[str, Any]
) -> dict[str, float]:
    """Train into `folder`, and return the steps taken and the final loss. `options` are those given to `train`."""
    if options.pop("task", "provisioning") != "provisioning":
        raise InputError(f"{ALGORITHM} plans for provisioning. Use --task provisioning.")
    if unused := sorted(options.keys() - {"seed", "steps"}):
        raise InputError(f"{ALGORITHM} takes only a scenario, a seed and steps. Leave out {', '.join(unused)}.")
    seed = options.get("seed", 0)
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**32:
        raise InputError(f"seed must be a whole number from 0 to 2³² − 1, not {seed!r}.")
    scenario, *others = load_scenarios("auckland" if scenarios is None else scenarios)
    if others or not scenario.demand:
        raise InputError(f"{ALGORITHM} learns from one load history. Name one scenario that has a [demand] table.")
    table = scenario.training_load()
    notify(f"{scenario.name}: {notice}" for notice in table.notices)
    values = table.values[:, (table.values > 0).any(axis=0)]
    if (measured := int(np.isfinite(values).any(axis=1).sum())) < _FEWEST_STEPS:
        raise InputError(
            f"The training part of {scenario.name} has {measured} measured steps at sites with load, and {ALGORITHM} "
            f"needs {_FEWEST_STEPS}. Use a longer history, or a later demand.train_until."
        )
    if np.isfinite(values).sum() < _USUAL_STEPS:
        notify([f"{scenario.name} has little to learn from, so {ALGORITHM} will probably plan much as mpc does."])
    writable_folder(folder)

    from isac_gym.agents.training import forecast_fitting as fitting  # loads torch, after the quick checks

    steps = positive_whole("steps", options.get("steps", fitting.default_steps(values)))
    model, loss = fitting.fit_forecast(fitting.TrainingLoad(values, *clock_of(table)), steps, int(seed), progress)
    training = {
        "scenario": scenario.name,
        "scenario_fingerprint": scenario.fingerprint(),
        "last_step": str(table.start_of(len(values) - 1)),
        "sites": values.shape[1],
        "seed": int(seed),
        "steps": steps,
        "loss": loss,
        "versions": versions(),
    }
    save_model(model, folder, training)
    return {"steps": steps, "loss": loss}


def clock_of(table: LoadTable) -> tuple[Any, Any, Periods]:
    """A table's first wall time, its step, and its day and week: without dates, the cycles of its mean load."""
    if table.in_seconds:
        step = pd.Timedelta(seconds=table.step)
        return table.start_of(0).tz_localize(None), step, Periods.of_step(step)
    mean_logs = np.ma.masked_invalid(site_logs(table.values[-MEMORY:])[0]).mean(axis=1).filled(np.nan)
    return table.start_of(0), table.step, Periods(*find_cycles(mean_logs.astype(np.float64)))
