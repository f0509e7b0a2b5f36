"""The topics that carry the input: a thrust in newtons for height, accelerations in a room."""

from dataclasses import dataclass
from typing import Any

from cbf_safety_filter_msgs import msg

from ..flight.mission import Mission
from ..flight.signals import Advice, Applied, Command, Input, Phase
from .topics import seconds


@dataclass(frozen=True)
class Channels:
    """Each topic as (type, name), and the names of the fields that differ."""

    command: tuple[Any, str]
    applied: tuple[Any, str]
    observer_status: tuple[Any, str]
    filter_status: tuple[Any, str]
    input_field: str
    position_field: str

    def read_command(self, message: Any) -> Command:
        return Command(
            seconds(message.header.stamp),
            self._input(message),
            message.certified,
            Advice(min(message.advice, Advice.ABORT)),
            message.fault,
            message.reason,
            getattr(message, "yaw_rate", Command.yaw_rate),
        )

    def read_applied(self, message: Any) -> Applied:
        return Applied(seconds(message.header.stamp), self._input(message), Phase(message.phase))

    def _input(self, message: Any) -> Input:
        value = getattr(message, self.input_field)
        return (value,) if isinstance(value, float) else tuple(value.tolist())


HEIGHT = Channels(
    (msg.ThrustCommand, "cmd/delta_thrust"),
    (msg.AppliedThrust, "applied/delta_thrust"),
    (msg.ObserverStatus, "observer/status"),
    (msg.FilterStatus, "filter/status"),
    "delta_thrust",
    "z",
)
ROOM = Channels(
    (msg.AccelerationCommand, "cmd/acceleration"),
    (msg.AppliedAcceleration, "applied/acceleration"),
    (msg.RoomObserverStatus, "observer/room_status"),
    (msg.RoomFilterStatus, "filter/room_status"),
    "acceleration",
    "position",
)


def channels_of(mission: Mission) -> Channels:
    return ROOM if mission.room else HEIGHT


def fill(message: Any, field: str, numbers: tuple[float, ...]) -> None:
    """Set a field that is one number for height and an array in a room."""
    if len(numbers) == 1:
        setattr(message, field, numbers[0])
    else:
        getattr(message, field)[:] = numbers
