"""How often the 90% range of `plan` holds the next hour, at each Auckland site, over two weeks after training."""

import numpy as np
from common import print_table

from isac_gym import load_scenario
from isac_gym.jobs.next_plan.site_history import site_history
from isac_gym.lookahead.forecast import HIGH, LOW
from isac_gym.recordings.loads.pipeline import read_load_table

FIRST, HOURS, PAST = "2025-03-03", 336, 1344


def main() -> None:
    scenario = load_scenario("auckland").replace(demand={"train_until": None})
    assert scenario.demand
    table, rows = read_load_table(scenario.demand), []
    first = table.step_at(FIRST)
    for column, name in enumerate(table.names):
        own, held = table.of_sites([column]), []
        for step in range(first, first + HOURS):
            if np.isfinite(own.values[step - 1 : step + 1]).all():
                low, high = site_history(own.between(step - PAST, step), scenario).aheads[-1, 0, [LOW, HIGH]]
                held.append(low <= own.values[step, 0] <= high)
        rows.append([name, len(held), f"{np.mean(held):.1%}"])
    print_table(["site", "hours", "in the 90% range"], rows)


if __name__ == "__main__":
    main()
