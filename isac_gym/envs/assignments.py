"""Refuses assignments to an env's settings, which would have no effect once the env is built."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from isac_gym.scenarios.loading import load_scenarios
from isac_gym.support.errors import InputError, notify

_OTHER_WAYS = {
    "render_mode": 'and pass render_mode=... and vectorization_mode="sync" to make_vec',
    "rules": "with another scenario, such as scenario=env.unwrapped.scenario.replace(...)",
    "task": "by the id of that task's env",
}


class FixedSettings:
    """A base for envs whose settings are fixed when they are built. Assigning another value raises `InputError`.

    A user's subclass is checked more leniently. It may use the same names for its own purposes, or assign `scenario`
    and then call `__init__` again. So on a subclass only `scenario` is checked, and only at the next reset. The first
    reset gives a notice in place of the error, since the subclass's own constructor may have made the assignment.
    """

    _fixed_settings: Mapping[str, Any] = {}
    _scenario_was_assigned = False
    _was_reset = False

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._fixed_settings:
            if not type(self).__module__.startswith("isac_gym."):
                self._scenario_was_assigned |= name == "scenario"
            elif not self._is_in_effect(name, value):
                raise InputError(_assignment_message(name))
        super().__setattr__(name, value)

    def _fix_settings(self, **settings: Any) -> None:
        """Record the settings that the env was built with, and guard them from now on.

        A constructor first calls this without arguments. That lifts the guard, in case the constructor has run before.
        """
        self._fixed_settings = settings
        self._scenario_was_assigned = False

    def _check_scenario(self) -> None:
        """At a reset, object if another `scenario` has been assigned to an env of a user's subclass."""
        if self._scenario_was_assigned and not self._is_in_effect("scenario", getattr(self, "scenario", None)):
            if self._was_reset:
                raise InputError(_assignment_message("scenario"))
            notify([_assignment_message("scenario")])
        self._scenario_was_assigned = False
        self._was_reset = True

    def _is_in_effect(self, name: str, value: Any) -> bool:
        built_with = self._fixed_settings[name]
        if name != "scenario":
            is_equal = isinstance(value, str | Integral) and value == built_with
            return is_equal or value is vars(self).get(name, built_with)
        try:
            return _fingerprints(value) == _fingerprints(built_with)
        except (InputError, TypeError):
            return False


def _fingerprints(choices: Any) -> list[str]:
    return [scenario.fingerprint() for scenario in load_scenarios(choices)]


def _assignment_message(name: str) -> str:
    way = _OTHER_WAYS.get(name, f"and pass {name}=... to it")
    return f"Assigning {name} does not change an env that is already built. Make a new env {way}."
