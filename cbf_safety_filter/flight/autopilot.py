"""The bridge's own flying: take-off, braking, landing, and the axes that no filter guards."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.actuator import Actuator
from ..room.tilt import to_tilt
from .compass import Compass
from .mission import Mission, Response
from .signals import DroneState, Vector, capped, clip

POSITION_GAIN = 1.3  # 1/s
SPEED_GAINS = (3.0, 3.0, 4.5)  # 1/s
BRAKING_TIME = 0.25  # s, unless a certificate has its own; less makes a slow tilt oscillate
GENTLE_SIDEWAYS = 2.0  # m/s^2, a tilt of 12 degrees
GENTLE_VERTICAL = 1.5  # m/s^2, up or down; well clear of the firmware's tumble check
MAX_BIASES = (1.0, 1.0, 3.0)  # m/s^2, beyond what the lift-off showed
BIAS_MEMORIES = (1.0, 1.0, 0.4)  # s; fast, to fly a drone whose mass is not what the problem says
TRIM_MEMORY = 4.0  # s; slow, to average gusts and vibration out of what a blind landing relies on
MAX_FELT = 3.0  # m/s^2; a knock is too short for the telemetry's rate to weigh it
# The share of drag that a blind drone does not count on. Too much braking only leads back.
DOUBTFUL_DRAG = 0.25
SETTLING = 0.1  # s that the observer's velocity needs after a gap
LAG_DOUBTS = (0.2, 0.05)  # s by which a tilt's lag may be off, before and after it is learned
TURNING_ROUND = 0.6  # s until the tilt follows a corrected heading
YAW_GAIN = 2.0  # 1/s
MAX_YAW_RATE = 1.5  # rad/s
# m/s^2 of sideways input times rad/s of yaw. A turn drags a lagging tilt round with it.
MAX_TURN = 2.0


class Axis:
    """Follows one axis with v' = gain u - drag v + bias, and reckons it onward when states stop.

    The bias is what the real drone adds to the model. Where there is an accelerometer, the
    reckoning averages the two: gusts fool one, vibration the other. Both are calibrated against
    the mocap while it works.
    """

    def __init__(self, index: int, response: Response, position: float, bias: float) -> None:
        self.position, self.speed = position, 0.0
        self.bias = self._trim = self._first_bias = bias
        self._response = response
        self._memory, self._max_bias = BIAS_MEMORIES[index], MAX_BIASES[index]
        self._actuator = Actuator(response.delay, response.lag, 0.0, self.command(0.0))
        self._t = self._learned_for = 0.0
        self.expected = self._felt = self._felt_offset = 0.0

    def advance(self, dt: float, command: float, felt: float, blind: bool) -> None:
        """Account for `command` held over `dt`. `felt` is NaN without an accelerometer."""
        self._t += dt
        self.expected = self._model(self._actuator.advance(self._t, command))
        if blind:
            self.bias = self._trim
            self.expected += DOUBTFUL_DRAG * self._response.drag * self.speed
        acceleration = self.expected + self.bias
        self._felt = clip(felt, MAX_FELT) if math.isfinite(felt) else math.nan
        if math.isfinite(felt):
            acceleration = (acceleration + self._felt + self._felt_offset) / 2
        self.position += (self.speed + acceleration * dt / 2) * dt
        self.speed += acceleration * dt

    def learn(self, dt: float, seen: float) -> None:
        """`seen` is the acceleration that the mocap showed over `dt`."""
        surprise = seen - self.expected
        drift = self.bias + (surprise - self.bias) * dt / self._memory - self._first_bias
        self.bias = self._first_bias + clip(drift, self._max_bias)
        self._learned_for += dt
        share = dt / min(TRIM_MEMORY, max(dt, 0.3 * self._learned_for))  # forget the lift-off
        self._trim += (surprise - self._trim) * share
        if math.isfinite(self._felt):
            self._felt_offset += (seen - self._felt - self._felt_offset) * share

    def forget(self) -> None:
        self.bias = self._trim = self._first_bias
        self._learned_for = 0.0

    @property
    def ahead(self) -> tuple[float, float]:
        """The position and speed past the delay and the lag, on which a command acts at once."""
        delay, lag = self._response.delay, self._response.lag
        acting, pending = self._model(self._actuator.output), self._model(self._actuator.pending())
        gained = lag * (acting + self.bias) + delay * (pending + self.bias)
        return self.position + (lag + delay) * self.speed, self.speed + gained

    def command(self, acceleration: float) -> float:
        return (acceleration - self.bias + self._response.drag * self.speed) / self._response.gain

    def _model(self, command: float) -> float:
        return self._response.gain * command - self._response.drag * self.speed


class Autopilot:
    """Its commands are accelerations on the nominal model, in world axes, as a room's input is."""

    def __init__(self, mission: Mission, state: DroneState, strength: float = 1.0) -> None:
        """`strength` is the lift that the drone gets over the lift that is asked for."""
        x, y, z = mission.responses
        responses = (x, y, Response(strength, z.drag, z.delay, z.lag))
        biases = (0.0, 0.0, (strength - 1.0) * mission.gravity)
        self.axes = [Axis(i, responses[i], state.position[i], biases[i]) for i in range(3)]
        for axis, speed in zip(self.axes, state.velocity, strict=True):
            axis.speed = speed
        self._mission, self._state, self._seen_since = mission, state, state.t
        self._heading: float | None = None
        self._lag_doubt = LAG_DOUBTS[mission.certified and 0 in mission.guarded]
        self._compass = Compass(self._lag_doubt)
        self.heading_error = 0.0  # rad, found in flight and allowed for since

    @property
    def position(self) -> list[float]:
        return [axis.position for axis in self.axes]

    @property
    def velocity(self) -> list[float]:
        return [axis.speed for axis in self.axes]

    def advance(self, dt: float, command: Vector, felt: float, state: DroneState | None) -> None:
        """Account for `command` held over `dt`; `state` is None while the drone is unseen.

        `felt` is the accelerometer's vertical acceleration, NaN if there is none.
        """
        if dt > 1e-6:
            for axis, u, own in zip(self.axes, command, (math.nan, math.nan, felt), strict=True):
                axis.advance(dt, u, own, blind=state is None)
        if state is None or state is self._state:
            return
        last, self._state = self._state, state
        spacing = state.t - last.t
        if not 0.0 < spacing <= SETTLING + self._mission.period:
            self._seen_since = state.t
        if last.t - self._seen_since >= SETTLING:
            self._learn(
                spacing, [(state.velocity[i] - last.velocity[i]) / spacing for i in range(3)]
            )
        for i, axis in enumerate(self.axes):
            axis.position, axis.speed = state.position[i], state.velocity[i]

    def approach(self, goal: Sequence[float]) -> list[float]:
        """The velocity that leads to `goal`."""
        return [POSITION_GAIN * (goal[i] - axis.ahead[0]) for i, axis in enumerate(self.axes)]

    def catch_up(self, velocity: Sequence[float]) -> list[float]:
        """The acceleration that leads to `velocity`."""
        return [SPEED_GAINS[i] * (velocity[i] - axis.ahead[1]) for i, axis in enumerate(self.axes)]

    def towards(self, goal: Sequence[float], speed: float, climb_rate: float = math.nan) -> Vector:
        """Fly straight to `goal`, no faster than `speed`. A `climb_rate` replaces its height."""
        wanted = self.approach(goal)
        if math.isnan(climb_rate):
            wanted = capped(wanted, speed)
        else:
            wanted = [*capped(wanted[:2], speed), climb_rate]
        x, y, z = self.catch_up(wanted)
        return self.command((*capped((x, y), GENTLE_SIDEWAYS), clip(z, GENTLE_VERTICAL)))

    def brake(self) -> Vector:
        """Stop along a straight line, as hard as the input limits allow.

        That is the certificate's backup law or harder, so the drone stays on the line to its
        stopping point, which the filter has kept clear.
        """
        time = getattr(self._mission.barrier, "settle", BRAKING_TIME)
        wanted = [-axis.ahead[1] / time for axis in self.axes]
        effort = max(math.hypot(*wanted[:2]) / GENTLE_SIDEWAYS, abs(wanted[2]) / GENTLE_VERTICAL)
        if effort <= 1.0:
            return self.command(wanted)
        share = max(1.0 / effort, self._share_within_limits(wanted) if self._mission.room else 0.0)
        return self.command([share * part for part in wanted])

    def steer(self, command: Vector, yaw: float, yaw_rate: float) -> tuple[float, float, float]:
        """Roll, pitch and yaw rate. With a `yaw_rate` of NaN the heading is held."""
        if self._heading is None or math.isfinite(yaw_rate):
            self._heading = yaw
        if not math.isfinite(yaw_rate):
            yaw_rate = turn_rate(self._heading, yaw)
        sideways = math.hypot(*command[:2])
        yaw_rate = clip(yaw_rate, MAX_TURN / max(sideways, MAX_TURN / MAX_YAW_RATE))
        tilt = self._mission.responses[0]
        yaw += self.heading_error + yaw_rate * (tilt.delay + tilt.lag / 2)
        return (*to_tilt(command, yaw, self._mission.gravity), yaw_rate)

    def _learn(self, dt: float, seen: list[float]) -> None:
        for axis, acceleration in zip(self.axes, seen, strict=True):
            axis.learn(dt, acceleration)
        x, y, _ = self.axes
        if error := self._compass.error(dt, complex(x.expected, y.expected), complex(*seen[:2])):
            self.heading_error = math.remainder(self.heading_error + error, math.tau)
            self._compass = Compass(self._lag_doubt, TURNING_ROUND)
            x.forget()
            y.forget()

    def command(self, acceleration: Sequence[float]) -> Vector:
        """The command that gives a true acceleration."""
        x, y, z = (axis.command(a) for axis, a in zip(self.axes, acceleration, strict=True))
        return x, y, z

    def _share_within_limits(self, acceleration: Sequence[float]) -> float:
        inputs, rest = self._mission.problem.inputs, np.array(self.command((0.0, 0.0, 0.0)))
        spare, used = inputs.b - inputs.A @ rest, inputs.A @ (self.command(acceleration) - rest)
        return float((spare[used > 0] / used[used > 0]).min(initial=1.0))


def turn_rate(heading: float, yaw: float) -> float:
    """The yaw rate that leads to `heading` the short way round."""
    return clip(YAW_GAIN * math.remainder(heading - yaw, math.tau), MAX_YAW_RATE)
