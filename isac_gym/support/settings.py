"""The base of every validated group of settings."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, model_validator

from isac_gym.support.errors import suggest


class Settings(BaseModel):
    """Immutable, finite and closed: an unknown key is an error that offers the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        tidy = {}
        for key, value in given.items():
            name = str(key).strip().casefold()
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(name, cls.model_fields)}")
            if name in tidy:
                raise ValueError(f"{name!r} is given twice. Remove one.")
            if isinstance(value, bool) and cls.model_fields[name].annotation is not bool:
                raise ValueError(f"{name!r} is not a switch. Give it a value other than true or false.")
            tidy[name] = value
        return tidy

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some settings changed. A dict changes keys within a nested group."""
        values = {name: getattr(self, name) for name in self.model_fields_set}
        for name, change in changes.items():
            current = getattr(self, name, None)
            nested = isinstance(current, Settings) and isinstance(change, dict)
            values[name] = current.replace(**change) if nested else change  # type: ignore[union-attr]
        return type(self)(**values)
