"""Leaving the floor without trusting the thrust table, and measuring how far off it is."""

import math

from ..links.thrust import ThrustModel, explain_hover
from .mission import Mission
from .signals import Fault

FIRST_SHARE = 0.35  # of the nominal weight; lifts no Crazyflie, whatever its motors
SPIN_UP_TIME = 0.1  # s, to reach that
RAMP = 0.7  # weights per second
LAST_SHARE = 2.0
LIFTED = 0.015  # m
GROUND_EFFECT = 1.08  # what the floor adds to the lift, over those first millimetres
LIFTOFF_TIMEOUT = 3.0  # s
UNSEEN_SPEED = 0.45  # m/s, by the accelerometer
CLEAR_OF_FLOOR, WEIGHING_TIME = 0.15, 0.6  # m, s
STALL = 0.05  # s between two steps
MISMATCH = 0.15  # of the lift; a smaller error is for the trim check in hover to judge


class Liftoff:
    """Raises the thrust slowly until the mocap sees the drone rise."""

    def __init__(self, mission: Mission, floor: float) -> None:
        self._mission, self._floor = mission, floor
        self._elapsed = self._felt_speed = 0.0
        self._felt_at_rest = math.nan
        self.share = 0.0  # of the nominal weight, the thrust to send

    def advance(self, dt: float, felt: float) -> Fault | None:
        """`felt` is the accelerometer's vertical acceleration, NaN if there is none."""
        dt = min(dt, STALL)  # a stall must not become a step in thrust
        self._elapsed += dt
        ramped = FIRST_SHARE + RAMP * (self._elapsed - SPIN_UP_TIME)
        self.share = min(FIRST_SHARE * self._elapsed / SPIN_UP_TIME, ramped, LAST_SHARE)
        if math.isnan(self._felt_at_rest):
            self._felt_at_rest = felt
        elif math.isfinite(felt):
            self._felt_speed += (felt - self._felt_at_rest) * dt
        if self._felt_speed > UNSEEN_SPEED:
            return Fault("no-liftoff", "the drone rose unseen; check the rigid body and up_axis")
        if self._elapsed > LIFTOFF_TIMEOUT:
            return Fault("no-liftoff", "the drone does not rise; check the mass and thrust_model")
        return None

    def strength(self, z: float) -> float | None:
        """Once the drone has risen: roughly its lift over the lift that is asked for."""
        if z < self._floor + LIFTED:
            return None
        thrust, balance = self._mission.responses[2], self.share
        height = min(z - self._floor, 2 * LIFTED)  # more was gained in a stall, with no ramp
        for _ in range(3):  # the height grows with the cube of the time since thrust met weight
            rising = (6 * height * balance / (RAMP * self._mission.gravity)) ** (1 / 3)
            balance = max(FIRST_SHARE, self.share - RAMP * (rising + thrust.delay + thrust.lag))
        return 1.0 / (balance * GROUND_EFFECT)


class Scales:
    """Weighs the drone in its climb: the lift that it got, over the lift that was asked for."""

    def __init__(self, mission: Mission, thrust: ThrustModel, floor: float) -> None:
        self._mission, self._thrust, self._floor = mission, thrust, floor
        self._time = self._asked = self._first_speed = 0.0
        self.strength = math.nan

    def weigh(self, dt: float, z: float, speed: float, command: float) -> Fault | None:
        """Gives a fault, once, if a hover is far outside the input limits."""
        mission = self._mission
        if math.isfinite(self.strength) or not (self._time or z > self._floor + CLEAR_OF_FLOOR):
            return None
        if dt > STALL:
            self.start_over()
            return None
        if not self._time:
            self._first_speed = speed
        self._time += dt
        self._asked += (mission.gravity + command) * dt
        if self._time < WEIGHING_TIME:
            return None
        self.strength = (mission.gravity * self._time + speed - self._first_speed) / self._asked
        low, high = mission.vertical
        hover = mission.unit * mission.gravity * (1 / self.strength - 1)
        if abs(self.strength - 1) < MISMATCH or low < hover < high:
            return None
        return Fault("thrust-mismatch", self.finding())

    def start_over(self) -> None:
        """Over a gap, neither the thrust nor the speed is known well enough to weigh by."""
        self._time = self._asked = 0.0

    def finding(self) -> str:
        """What was measured, and its likely cause."""
        mass, name = self._mission.mass, self._thrust.name
        if math.isnan(self.strength):
            return "the climb was too short to measure the lift"
        measured = f"the lift is {self.strength:.2f} of what {name} gives {mass * 1e3:.1f} g"
        if abs(self.strength - 1) < MISMATCH / 2:
            return measured
        return f"{measured}; {explain_hover(self._thrust, self.strength)}"
