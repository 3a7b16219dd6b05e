"""Trains the shipped `generalist` agent, for `make agent-generalist`.

    python -m isac_gym.agents.building.generalist FOLDER

About half of its windows are from `any-network`. The others are from load histories, which also show a clock and other
sites: Auckland's training years, and invented histories of streets and of single cells.
"""

import sys
from typing import Any

from isac_gym.agents import train
from isac_gym.agents.building.backprop import SHIPPED, invented_history
from isac_gym.agents.building.invented_loads import invented_cells, invented_sites
from isac_gym.scenarios.loading import load_scenario
from isac_gym.scenarios.schema import Scenario

FAMILY = load_scenario("any-network")
QUICK_FAMILY = FAMILY.replace(load=[load for load in FAMILY.load if not load.points])  # generators are slow to draw
FIRST_STREAM, HISTORY_WINDOWS = 500, 168
_GEOMETRY = ("cells", "cell_side_m", "roi_radius_m")
_ANY_SIZE = {
    "device_density_per_km2": {"between": [1, 60], "log": True, "default_chance": 0.4},
    "targets_per_device": {"between": [1.5, 10], "log": True, "default_chance": 0.6},
    "type_one_share": {"between": [0, 0.8], "default_chance": 0.6},
    "swing": {"between": [0.3, 0.9], "zero_chance": 0.4, "default_chance": 0.5},
}


def networks() -> list[Scenario]:
    few_snapshots = QUICK_FAMILY.replace(network={"intervals_per_snapshot": 50})
    return [FAMILY, few_snapshots, *[QUICK_FAMILY] * 7]


def networks_with_few_changes() -> list[Scenario]:
    """`any-network` with more of its defaults kept.

    Most studies change two or three settings, whereas a draw of `any-network` changes about six.
    """
    return [QUICK_FAMILY.replace(**family_ranges(default_chance=0.84))] * 4


def family_ranges(default_chance: float, left_out: tuple[str, ...] = ()) -> dict[str, Any]:
    """The ranges of `any-network`, with another chance of keeping each default."""
    return {
        name: {
            key: number.replace(default_chance=default_chance)
            for key, number in getattr(FAMILY, name).ranges.items()
            if key not in left_out
        }
        for name in ("network", "reward")
    }


def on_other_prices(history: Scenario, default_chance: float) -> Scenario:
    """A load history under the family's ranges. It keeps its cells, so that all its seeds share one twin."""
    return history.replace(**family_ranges(default_chance, _GEOMETRY)).replace(world={"windows": HISTORY_WINDOWS})


def load_histories() -> list[Scenario]:
    auckland = load_scenario("auckland")
    invented = [
        invented_history(20, 60, 0, invented_sites, sites=48),
        invented_history(21, 30, 0, invented_sites, sites=48),
        invented_history(22, 60, 0, invented_cells, sites=48),
        invented_history(23, 15, 0, invented_cells, sites=32),
    ]
    return [
        on_other_prices(auckland, 0.95),
        on_other_prices(auckland.replace(world=_ANY_SIZE), 0.7),
        *(on_other_prices(history.replace(world=_ANY_SIZE), 0.85) for history in invented),
    ]


def scenarios() -> list[Scenario]:
    return [
        scenario.replace(name=f"{scenario.name}-{number}", world={"stream": FIRST_STREAM + number})
        for number, scenario in enumerate([*networks(), *load_histories(), *networks_with_few_changes()])
    ]


if __name__ == "__main__":
    print(train(sys.argv[1], "backprop", scenarios(), settings=SHIPPED / "generalist.toml"))
