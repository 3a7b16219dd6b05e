"""Scenarios: the schema, the file reader, and the built-in scenarios as TOML."""

from isac_gym.scenarios.loading import ScenarioChoice, builtin_scenarios, load_scenario
from isac_gym.scenarios.schema import Scenario

__all__ = ["Scenario", "ScenarioChoice", "builtin_scenarios", "load_scenario"]
