"""Settings that carry their description and range, so a node can declare them as parameters."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from ..core.errors import InputError
from ..links.thrust import DEFAULT_THRUST_MODEL, THRUST_MODELS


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


@dataclass(frozen=True)
class FlightSettings(Settings):
    thrust_model: str = setting(
        DEFAULT_THRUST_MODEL, "Airframe and firmware generation", choices=tuple(THRUST_MODELS)
    )
    duration: float = setting(10.0, "Length of the filtered phase, s; 0 for no limit", 0.0, 3600.0)
    handover_height: float = setting(
        0.0, "Where the policy takes over, m; 0 to choose from the safe set", 0.0, 10.0
    )
    handover_timeout: float = setting(60.0, "Longest wait in hover for a policy, s", 1.0, 600.0)
    climb_speed: float = setting(0.6, "Take-off speed, m/s", 0.1, 1.0)
    landing_speed: float = setting(0.5, "Descent speed, m/s", 0.2, 0.7)
    fence_radius: float = setting(1.0, "Land this far sideways from take-off, m", 0.1, 10.0)
    stale_after: float = setting(0.06, "An older state or command is not used, s", 0.01, 0.2)
    dropout_limit: float = setting(
        0.0, "Land after a longer gap in poses, commands or radio, s; 0 for that covered", 0.0, 1.0
    )
    takeoff_voltage: float = setting(3.7, "Lowest battery voltage for a take-off, V", 3.0, 4.2)
    emergency_watchdog: bool = setting(
        True, "The firmware stops the motors and locks 1 s after the bridge falls silent"
    )
    collection_floor: float = setting(0.25, "Lowest height in data collection, m", 0.1, 10.0)
    collection_ceiling: float = setting(2.2, "Greatest height in data collection, m", 0.3, 10.0)
    collection_speed: float = setting(1.2, "Greatest climb rate in data collection, m/s", 0.1, 3.0)
