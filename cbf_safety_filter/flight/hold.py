"""The bridge's own controllers: height for take-off and landing, and x, y and yaw throughout."""

import math

from .signals import DroneState

RESPONSE_TIME = 0.08  # s, a typical motor lag plus radio delay
HEIGHT_GAIN = 1.5  # 1/s
CLIMB_GAIN = 4.0  # 1/s
MAX_ACCELERATION = 1.5  # m/s^2, up or down; well clear of the firmware's tumble check
MAX_BIAS = 3.0  # m/s^2; a drone further from its nominal mass does not take off
BIAS_MEMORY = 0.4  # s; fast, to fly a drone whose mass is not what the problem says
TRIM_MEMORY = 4.0  # s; slow, to average gusts and vibration out of what a blind landing relies on
MAX_FELT = 3.0  # m/s^2; a knock is too short for the telemetry's rate to weigh it

POSITION_GAIN, VELOCITY_GAIN, DRIFT_GAIN = 3.0, 3.0, 1.0  # 1/s^2, 1/s, 1/s^3
MAX_DRIFT = 1.0  # m/s^2
MAX_TILT = math.radians(12.0)
YAW_GAIN = 2.0  # 1/s
MAX_YAW_RATE = 1.0  # rad/s


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class HeightControl:
    """Follows the height with z'' = command + bias, and reckons it onward when states stop.

    A command is an acceleration on the nominal model. The bias is what the real drone adds.
    The reckoning averages that model with the accelerometer: gusts fool one, vibration the
    other. Both are calibrated against the mocap while it works.
    """

    def __init__(self, state: DroneState) -> None:
        self.z, self.v = state.position[2], 0.0
        self.bias = 0.0
        self._trim = self._felt_offset = self._felt = 0.0
        self._learned_for = 0.0
        self._acting = 0.0  # the command, as late as the motors make it
        self._state = state

    def advance(self, dt: float, command: float, felt: float, state: DroneState | None) -> None:
        """Account for `command` held over `dt`; `state` is None while the drone is unseen.

        `felt` is the accelerometer's vertical acceleration, NaN if there is none.
        """
        self._acting += (command - self._acting) * dt / (dt + RESPONSE_TIME)
        self._felt = clip(felt, MAX_FELT) if math.isfinite(felt) else self._acting
        if state is None:
            self.bias = self._trim
            self.v += (self._acting + self._trim + self._felt + self._felt_offset) / 2 * dt
            self.z += self.v * dt
        elif state is not self._state:
            self._learn(state)
            self.z, self.v, self._state = state.position[2], state.velocity[2], state

    def towards(self, height: float, speed: float) -> float:
        """The command that moves to `height` no faster than `speed`."""
        return self.at_rate(clip(HEIGHT_GAIN * (height - self.z), speed))

    def at_rate(self, climb_rate: float) -> float:
        return clip(CLIMB_GAIN * (climb_rate - self.v), MAX_ACCELERATION) - self.bias

    def _learn(self, state: DroneState) -> None:
        dt = state.t - self._state.t
        if not 0.0 < dt < 0.1:
            return
        seen = (state.velocity[2] - self._state.velocity[2]) / dt
        surprise = seen - self._acting
        self.bias = clip(self.bias + (surprise - self.bias) * dt / BIAS_MEMORY, MAX_BIAS)
        self._learned_for += dt
        share = dt / min(TRIM_MEMORY, max(dt, 0.3 * self._learned_for))  # forget the lift-off
        self._trim += (surprise - self._trim) * share
        self._felt_offset += (seen - self._felt - self._felt_offset) * share


class PositionHold:
    """Roll, pitch and yaw rate that keep the drone over a spot and on one heading."""

    def __init__(self, state: DroneState, gravity: float) -> None:
        self.spot = state.position[:2]
        self._gravity = gravity
        self._drift = [0.0, 0.0]  # m/s^2, the steady push of a draught or an off-centre battery
        self._heading: float | None = None

    def steer(self, dt: float, state: DroneState | None, yaw: float) -> tuple[float, float, float]:
        """The attitude setpoint; without a state, only the learned drift is countered."""
        wanted = [-drift for drift in self._drift]
        if state is not None:
            for axis in (0, 1):
                error = clip(state.position[axis] - self.spot[axis], 0.5)
                self._drift[axis] = clip(self._drift[axis] + DRIFT_GAIN * error * dt, MAX_DRIFT)
                wanted[axis] -= POSITION_GAIN * error + VELOCITY_GAIN * state.velocity[axis]
        forward = math.cos(yaw) * wanted[0] + math.sin(yaw) * wanted[1]
        left = math.cos(yaw) * wanted[1] - math.sin(yaw) * wanted[0]
        if self._heading is None:
            self._heading = yaw
        turn = math.remainder(self._heading - yaw, math.tau)
        return (
            clip(-left / self._gravity, MAX_TILT),
            clip(forward / self._gravity, MAX_TILT),
            clip(YAW_GAIN * turn, MAX_YAW_RATE),
        )
