"""Trains the shipped `backprop` agent, for `make agent-backprop`.

    python -m isac_gym.agents.building.backprop FOLDER

It learns from Auckland's training years, from synthetic worlds, and from invented load histories. Those have other
steps, shapes and noise than Auckland's, so that the agent does not take every load history for that city's.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from isac_gym.agents import train
from isac_gym.agents.building.invented_loads import invented_sites
from isac_gym.scenarios.loading import load_scenario
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.arrays import Floats
from isac_gym.tasks import find_task

SHIPPED = Path(__file__).parents[1] / "shipped" / "provisioning"
SITES, WEEKS = 32, 40
_DRIFT: dict[str, Any] = {"parameter": "device_density_per_km2", "when": {"random": 2}}
_MOVE = {"parameter": "type_one_share", "when": {"random": 1}, "how": {"to": {"between": [0, 0.9]}}}


def auckland_variants(auckland: Scenario) -> list[Scenario]:
    """Auckland on the paper's network, and with what else a user may change. Each variant plays other stretches."""
    changes: dict[str, dict[str, Any]] = {f"usual-{number}": {} for number in range(8)} | {
        "sizes": {"world": {"device_density_per_km2": {"between": [2, 100], "log": True}}},
        "targets": {"world": {"targets_per_device": {"between": [1, 12]}, "swing": 0.6}, "drift": [_MOVE]},
        "drifts": {"drift": [_DRIFT | {"how": {"factor": {"between": [0.5, 2], "log": True}}}, _MOVE]},
        "summed": {"demand": {"sites": False, "combine": "sum"}},
        "cycle": {"world": {"swing": 0.6}},
    }
    return [
        auckland.replace(name=f"auckland-{name}", **change).replace(world={"stream": 200 + number})
        for number, (name, change) in enumerate(changes.items())
    ]


def invented_history(
    number: int,
    minutes: int,
    swing: float,
    invent: Callable[[int, int, int, int], Floats] = invented_sites,
    sites: int = SITES,
) -> Scenario:
    """A scenario on an invented load history with steps of so many minutes. `number` seeds it and names it."""
    day = 1440 // minutes
    table = pd.DataFrame(invent(number, day, 7 * day * WEEKS, sites)).add_prefix("site-")
    table.insert(0, "time", np.datetime64("2001-01-08") + np.timedelta64(minutes, "m") * np.arange(len(table)))
    return Scenario(
        name=f"invented-{number}",
        demand={"file": table, "value": "*", "sites": True, "train_until": "2001-10-01"},
        world={"swing": swing, "stream": 300 + number},
    )


def invented_histories() -> list[Scenario]:
    steps = [(60, 0), (60, 0.6), (60, 0.6), (60, 0.6), (30, 0), (30, 0.6), (30, 0.6), (15, 0), (10, 0.6)]
    return [invented_history(number, *step) for number, step in enumerate(steps)]


def synthetic_worlds() -> list[Scenario]:
    names: list[str | Path] = [*find_task("provisioning").scenarios, "varied", *sorted(SHIPPED.glob("worlds/*.toml"))]
    growth = {"when": {"random": 1}, "how": {"factor": {"between": [1.1, 1.8]}}}
    drifts = [growth | {"parameter": name} for name in ("device_density_per_km2", "targets_per_device")]
    return [*map(load_scenario, names), Scenario(name="growth", world={"stream": 400}, drift=drifts)]


def main() -> None:
    scenarios = [*auckland_variants(load_scenario("auckland")), *invented_histories(), *synthetic_worlds()]
    print(train(sys.argv[1], "backprop", scenarios, settings=SHIPPED / "backprop.toml"))


if __name__ == "__main__":
    main()
