"""Settings that carry their description and range, so a node can declare them as parameters."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from ..core.errors import InputError


def setting(default: Any, description: str, *limits: float, choices: tuple[str, ...] = ()) -> Any:
    """A dataclass field with a description and, for a number, its (lowest, highest) value."""
    metadata = {"description": description, "limits": limits, "choices": choices}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Settings:
    """Base of every group of settings: checks ranges and choices at construction."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            limits, choices = item.metadata["limits"], item.metadata["choices"]
            if limits and not limits[0] <= value <= limits[1]:
                raise InputError(f"{item.name} is {value}; it must be {limits[0]} to {limits[1]}")
            if choices and value not in choices:
                names = ", ".join(repr(choice) for choice in choices)
                raise InputError(f"{item.name} is {value!r}; it must be one of {names}")


SettingsT = TypeVar("SettingsT", bound=Settings)
