"""The base of every validated group of settings."""

from typing import Any, ClassVar, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from isac_gym.support.errors import suggest

_ESSENTIALS = {"essentials": True}


class Settings(BaseModel):
    """A group of validated, immutable settings. An unknown key is an error that offers the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    later_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that were added after format 1 of the scenario file.

    A fingerprint leaves them out while they have their defaults, so the fingerprints in stored agents stay valid.
    """
    tables_with_ranges: ClassVar[tuple[str, ...]] = ()
    """Nested groups whose class depends on whether they hold a range."""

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
            if isinstance(value, bool) and cls.model_fields[name].annotation not in (bool, bool | None):
                raise ValueError(f"{name!r} is not a switch. Give it a value other than true or false.")
            tidy[name] = value
        return tidy

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        values, fields = dump(self), type(self).model_fields
        for key in self.later_keys if info.context == _ESSENTIALS else ():
            if getattr(self, key) == fields[key].get_default(call_default_factory=True):
                values.pop(key, None)
        return values

    def essentials(self, **options: Any) -> dict[str, Any]:
        """`model_dump` for fingerprints: `later_keys` that have their defaults are left out, at any depth."""
        return self.model_dump(context=_ESSENTIALS, **options)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some settings changed. A dict changes keys within a nested group."""
        return type(self)(**self._values_with(changes))

    def _values_with(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The given values with these changes, not yet validated."""
        values = self.given_values()
        for name, change in changes.items():
            current = getattr(self, name, None)
            if not (isinstance(current, Settings) and isinstance(change, dict)):
                values[name] = change
            elif name in self.tables_with_ranges:  # the change may call for another class, which the field chooses
                values[name] = current._values_with(change)
            else:
                values[name] = current.replace(**change)
        return values

    def given_values(self) -> dict[str, Any]:
        """The keys that were given, with their values."""
        return {name: getattr(self, name) for name in self.model_fields_set}

    def changed_keys(self) -> list[str]:
        """The keys whose values differ from their defaults."""
        fields = type(self).model_fields
        return [key for key, value in self if value != fields[key].get_default(call_default_factory=True)]
