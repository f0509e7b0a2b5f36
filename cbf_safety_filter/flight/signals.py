"""What the observer, the filter and the bridge tell each other, free of ROS."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w
# The problem's own input: for height one delta thrust in N, in a room three accelerations in m/s^2.
Input = tuple[float, ...]


class Phase(str, Enum):
    GROUNDED = "grounded"  # motors off, ready for a take-off request
    ARMING = "arming"
    TAKEOFF = "takeoff"
    HOVER = "hover"  # at the handover point, while the filter measures the trim
    FILTERED = "filtered"  # the policy flies, through the filter
    LANDING = "landing"
    SHUTDOWN = "shutdown"  # on the floor, waiting for the firmware to agree
    STOPPED = "stopped"  # motors cut without a landing

    @classmethod
    def _missing_(cls, value: object) -> "Phase":
        return cls.GROUNDED  # a stranger's message must not crash a node

    @property
    def airborne(self) -> bool:
        return self in (Phase.TAKEOFF, Phase.HOVER, Phase.FILTERED, Phase.LANDING)

    @property
    def at_rest(self) -> bool:
        return self in (Phase.GROUNDED, Phase.STOPPED)


class Advice(IntEnum):
    """The filter's view of whether it should be in control."""

    WAIT = 0
    READY = 1
    ABORT = 2


@dataclass(frozen=True)
class Fault:
    name: str  # short and stable, for programs
    reason: str  # a sentence, for people


@dataclass(frozen=True)
class DroneState:
    t: float  # s, the pose's stamp
    position: Vector  # m, z up
    velocity: Vector  # m/s, world axes
    orientation: Quaternion | None  # None when the mocap tracks position only


@dataclass(frozen=True)
class Command:
    t: float  # s, the stamp of the state it answers
    u: Input
    certified: bool
    advice: Advice
    fault: str = ""
    reason: str = ""
    yaw_rate: float = math.nan  # rad/s; NaN to hold the heading


@dataclass(frozen=True)
class Applied:
    t: float  # s, when it was sent
    u: Input  # NaN while the floor carries the drone
    phase: Phase = Phase.GROUNDED


def finite(numbers: Iterable[float]) -> bool:
    return all(map(math.isfinite, numbers))


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def capped(vector: Sequence[float], limit: float) -> list[float]:
    """The vector, shortened to a length of `limit` if it is longer."""
    length = math.hypot(*vector)
    return [part * (limit / length) if length > limit else part for part in vector]


def tilt_cosine(orientation: Quaternion) -> float:
    """The vertical component of the body's z axis."""
    x, y, _, _ = orientation
    return 1.0 - 2.0 * (x * x + y * y)


def heading(orientation: Quaternion) -> float:
    """Yaw in radians, counter-clockwise from the x axis."""
    x, y, z, w = orientation
    return math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))
