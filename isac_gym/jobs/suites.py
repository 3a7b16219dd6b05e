"""The leaderboard's suites: which scenarios, policies and seeds it plays when it is not told."""

from collections.abc import Sequence
from typing import NamedTuple

from isac_gym.entrants.naming import registered_policies
from isac_gym.scenarios.loading import ANY_NETWORK, REAL_SCENARIOS
from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import InputError, suggest
from isac_gym.support.text import label
from isac_gym.tasks.base import Task

SUITES = DEFAULT_SUITE, _REAL, _NETWORKS = "synthetic", "real", "networks"
_NEED_A_LOAD_HISTORY = ("learned-mpc",)


class Suite(NamedTuple):
    scenarios: tuple[str, ...]
    policies: list[str]
    seed_per_site: bool

    def policies_for(self, scenarios: Sequence[Scenario]) -> list[str]:
        """The default policies. One that learns from a load history is left out where no scenario has one."""
        has_load = any(scenario.demand for scenario in scenarios)
        return [policy for policy in self.policies if has_load or policy not in _NEED_A_LOAD_HISTORY]


def find_suite(name: str, task: Task) -> Suite:
    if label(name) not in SUITES:
        raise InputError(f"Unknown suite {name!r}. {suggest(str(name), SUITES)}")
    policies = registered_policies(task.name)
    if label(name) == DEFAULT_SUITE:
        return Suite(task.scenarios, policies, False)
    few_policies = [policy for policy in policies if policy in task.real_suite_policies]
    if label(name) == _NETWORKS:
        return Suite((ANY_NETWORK,), few_policies, False)
    return Suite(REAL_SCENARIOS, few_policies, True)
