"""Two guards against a set-up that is wrong: a mocap of something else, and steering reversed."""

import math

from .signals import DroneState, Fault, Vector

LIFTOFF_HEIGHT = 0.03  # m
LIFTOFF_TIMEOUT = 1.5  # s of thrust
UNSEEN_CLIMB = 0.2  # m, by the accelerometer
FENCE_LOOKAHEAD = 1.0  # s
RUNAWAY_SPEED = 0.25  # m/s gained after the fence was reached


class LiftoffGuard:
    """Until the mocap sees the drone rise, the height control may be chasing a body at rest."""

    def __init__(self, floor: float) -> None:
        self._floor = floor
        self._lifted = False
        self._elapsed = self._felt_speed = self._felt_climb = 0.0

    def check(self, dt: float, z: float, felt: float) -> Fault | None:
        """`felt` is the accelerometer's vertical acceleration, NaN if there is none."""
        self._lifted = self._lifted or z > self._floor + LIFTOFF_HEIGHT
        if self._lifted:
            return None
        self._elapsed += dt
        self._felt_speed += felt * dt if math.isfinite(felt) else 0.0
        self._felt_climb += self._felt_speed * dt
        if self._felt_climb > UNSEEN_CLIMB:
            return Fault("no-liftoff", "the drone rose unseen; check the rigid body and up_axis")
        if self._elapsed > LIFTOFF_TIMEOUT:
            return Fault("no-liftoff", "the drone does not rise; check the mass and thrust_model")
        return None


class Fence:
    """A cylinder around the take-off point, as the certificate covers height only."""

    def __init__(self, centre: Vector, radius: float) -> None:
        self._centre, self._radius = centre, radius
        self._speed_at_breach = math.inf
        self.runaway = False  # steering back makes it worse: a sign or the heading is wrong

    def check(self, state: DroneState) -> Fault | None:
        (x, y, _), (vx, vy, _) = state.position, state.velocity
        speed = math.hypot(vx, vy)
        self.runaway = self.runaway or speed > self._speed_at_breach + RUNAWAY_SPEED
        ahead = (x + vx * FENCE_LOOKAHEAD, y + vy * FENCE_LOOKAHEAD)
        if max(math.dist(spot, self._centre[:2]) for spot in ((x, y), ahead)) <= self._radius:
            return None
        self._speed_at_breach = min(self._speed_at_breach, speed)
        return Fault("fence", f"the drone is leaving the fence, {self._radius:g} m around take-off")
