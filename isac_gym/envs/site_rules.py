"""The error for asking an env for its rules where they differ from site to site."""

from isac_gym.support.errors import InputError


class RulesDifferBySite(InputError, AttributeError):
    """The env has no single `rules`. It is an AttributeError too, so that `hasattr` says so quietly."""

    @classmethod
    def with_fix(cls, fix: str) -> "RulesDifferBySite":
        return cls(f"With demand.devices_per_unit, each site has rules of its own. {fix}")
