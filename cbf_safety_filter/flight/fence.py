"""The fence, for wherever no filter guards x and y. It also catches steering that is reversed."""

import math

from .signals import DroneState, Fault, Vector

FENCE_LOOKAHEAD = 1.0  # s
RUNAWAY_SPEED = 0.25  # m/s gained after the fence was reached


class Fence:
    """A cylinder around the take-off point."""

    def __init__(self, centre: Vector, radius: float) -> None:
        self._centre, self._radius = centre, radius
        self._speed_at_breach = math.inf
        self._forgiven = False
        self.runaway = False  # steering back makes it worse: a sign or the heading is wrong

    def forgive(self, state: DroneState) -> None:
        """The steering has been corrected, and needs a moment to take hold. Once only."""
        if not self._forgiven:
            self._speed_at_breach = math.hypot(*state.velocity[:2]) + 2 * RUNAWAY_SPEED
            self._forgiven, self.runaway = True, False

    def check(self, state: DroneState) -> Fault | None:
        (x, y, _), (vx, vy, _) = state.position, state.velocity
        speed = math.hypot(vx, vy)
        self.runaway = self.runaway or speed > self._speed_at_breach + RUNAWAY_SPEED
        ahead = (x + vx * FENCE_LOOKAHEAD, y + vy * FENCE_LOOKAHEAD)
        if max(math.dist(spot, self._centre[:2]) for spot in ((x, y), ahead)) <= self._radius:
            return None
        if not self._forgiven:
            self._speed_at_breach = min(self._speed_at_breach, speed)
        return Fault("fence", f"the drone is leaving the fence, {self._radius:g} m around take-off")
