"""When the bridge may take off, and when it must come down."""

import math
from dataclasses import dataclass

from ..links.interface import Link, SupervisorInfo
from ..links.thrust import DEFAULT_THRUST_MODEL, THRUST_MODELS
from .settings import Settings, setting
from .signals import DroneState, Fault, tilt_cosine

FLOOR_TOLERANCE = 0.3  # m
UPRIGHT = math.cos(math.radians(30.0))
BRAKING, REACTION_TIME = 1.5, 0.15  # m/s^2, s: what the bridge can do about a collection limit

_FIRMWARE_REFUSALS = {
    SupervisorInfo.LOCKED: "the firmware is locked; switch the Crazyflie off and on",
    SupervisorInfo.TUMBLED: "the firmware reports the drone tumbled",
    SupervisorInfo.CRASHED: "the firmware reports a crash; switch the Crazyflie off and on",
}


@dataclass(frozen=True)
class FlightSettings(Settings):
    thrust_model: str = setting(
        DEFAULT_THRUST_MODEL, "Airframe and firmware generation", choices=tuple(THRUST_MODELS)
    )
    duration: float = setting(10.0, "Length of the filtered phase, s; 0 for no limit", 0.0, 3600.0)
    handover_height: float = setting(
        0.0, "Where the policy takes over, m; 0 for the centre of the safe set", 0.0, 10.0
    )
    handover_timeout: float = setting(60.0, "Longest wait in hover for a policy, s", 1.0, 600.0)
    climb_speed: float = setting(0.6, "Take-off speed, m/s", 0.1, 1.0)
    landing_speed: float = setting(0.5, "Descent speed, m/s", 0.2, 0.7)
    fence_radius: float = setting(1.0, "Land this far sideways from take-off, m", 0.1, 10.0)
    stale_after: float = setting(0.06, "An older state or command is not used, s", 0.01, 0.2)
    dropout_limit: float = setting(0.5, "Land when states or commands stop this long, s", 0.05, 1.0)
    takeoff_voltage: float = setting(3.7, "Lowest battery voltage for a take-off, V", 3.0, 4.2)
    emergency_watchdog: bool = setting(
        True, "The firmware stops the motors and locks 1 s after the bridge falls silent"
    )
    collection_floor: float = setting(0.25, "Lowest height in data collection, m", 0.1, 10.0)
    collection_ceiling: float = setting(2.2, "Greatest height in data collection, m", 0.3, 10.0)
    collection_speed: float = setting(1.2, "Greatest climb rate in data collection, m/s", 0.1, 3.0)


def firmware_fault(link: Link) -> Fault | None:
    """Set when the firmware has stopped the motors or will not start them."""
    if link.telemetry is not None:
        for flag, reason in _FIRMWARE_REFUSALS.items():
            if flag in link.telemetry.supervisor:
                return Fault("firmware-stop", reason)
    return None


def drone_objection(link: Link, settings: FlightSettings) -> str | None:
    """Why the drone itself cannot take off, or None."""
    if link.error:
        return f"the link is down: {link.error}"
    if link.telemetry is None:
        return "the Crazyflie has not reported yet"
    if fault := firmware_fault(link):
        return fault.reason
    if not link.telemetry.supervisor & (SupervisorInfo.CAN_ARM | SupervisorInfo.ARMED):
        return "the firmware's own pre-flight checks have not passed"
    if not link.telemetry.battery >= settings.takeoff_voltage:
        return (
            f"the battery has {link.telemetry.battery:.2f} V "
            f"and take-off needs {settings.takeoff_voltage:.2f} V"
        )
    return None


def placement_objection(state: DroneState) -> str | None:
    """Why the mocap's view of a resting drone is not one to take off from, or None."""
    if abs(state.position[2]) > FLOOR_TOLERANCE:
        return (
            f"the mocap puts the drone at a height of {state.position[2]:.2f} m, not on the "
            "floor; check its origin, up_axis and units"
        )
    if state.orientation is not None and tilt_cosine(state.orientation) < UPRIGHT:
        return "the mocap does not see the drone upright; check up_axis and the rigid body's axes"
    if math.hypot(*state.velocity) > 0.2:
        return "the drone is moving"
    return None


def collection_fault(z: float, v: float, settings: FlightSettings) -> Fault | None:
    """Set while braking can still keep an unfiltered flight inside its limits."""
    stop = z + v * REACTION_TIME + v * abs(v) / (2.0 * BRAKING)
    if abs(v) > settings.collection_speed:
        return Fault("collection-limit", f"the climb rate reached {v:.2f} m/s")
    if not settings.collection_floor <= stop <= settings.collection_ceiling:
        return Fault("collection-limit", f"the drone was heading for a height of {stop:.2f} m")
    return None
