"""The error for asking an env for its rules where they differ from site to site, or from seed to seed."""

from isac_gym.scenarios.schema import Scenario
from isac_gym.support.errors import InputError


class RulesDifferBySite(InputError, AttributeError):
    """The env has no single `rules`. It is an AttributeError too, so that `hasattr` returns False."""

    @classmethod
    def with_fix(cls, scenario: Scenario, fix: str) -> "RulesDifferBySite":
        if scenario.is_family:
            return cls(f"{scenario.name} draws a network for each seed, so each episode has rules of its own. {fix}")
        return cls(f"With demand.devices_per_unit, each site has rules of its own. {fix}")
