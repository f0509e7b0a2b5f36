"""What the observer, the filter and the bridge tell each other, free of ROS."""

import math
from dataclasses import dataclass
from enum import Enum, IntEnum

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w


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
    delta_thrust: float  # N
    certified: bool
    advice: Advice
    fault: str = ""
    reason: str = ""


@dataclass(frozen=True)
class Applied:
    t: float  # s, when it was sent
    delta_thrust: float = math.nan  # N; NaN while the floor carries the drone
    phase: Phase = Phase.GROUNDED


def tilt_cosine(orientation: Quaternion) -> float:
    """The vertical component of the body's z axis."""
    x, y, _, _ = orientation
    return 1.0 - 2.0 * (x * x + y * y)


def heading(orientation: Quaternion) -> float:
    """Yaw in radians, counter-clockwise from the x axis."""
    x, y, z, w = orientation
    return math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))
