"""The firmware's own idea of its pose, and how far from the truth that drifts.

The gains make a held tilt of 20 degrees end where firmware 2026.08, run on a PC, ends it.
"""

import math

from ..flight.signals import heading
from ..links.interface import Estimator, Quaternion, Vector
from .plant import DroneParameters
from .quadrotor import Quadrotor

LEVELLING = 0.4  # 1/s: the complementary filter takes what the accelerometer feels for down
KALMAN_DRIFT, KALMAN_DRIFT_LAG = 0.3, 0.41  # 1/s, s: fitted, for a filter that gets positions only
POSE_GAIN = 10.0  # 1/s
FED_FOR = 0.2  # s after a pose
MAX_SPEED, MAX_POSITION = 10.0, 100.0  # m/s, m: beyond these the Kalman filter resets itself


class OnboardEstimator:
    """Sets the quadrotor's `estimator_error`. Tilts are (roll, pitch) at a heading of zero."""

    def __init__(self, quadrotor: Quadrotor, parameters: DroneParameters) -> None:
        self.kind = Estimator.COMPLEMENTARY
        self.start: Vector = (0.0, 0.0, 0.0)  # where a reset puts the drone
        self.start_yaw = 0.0
        self.resets = 0
        self._quadrotor, self._parameters = quadrotor, parameters
        self._position, self._velocity = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self._error, self._lagged = [0.0, 0.0], [[0.0, 0.0], [0.0, 0.0]]
        self._position_age = self._attitude_age = math.inf

    @property
    def position(self) -> Vector:
        if self.kind is not Estimator.KALMAN:
            return (0.0, 0.0, self._quadrotor.position[2])  # from the barometer
        return (self._position[0], self._position[1], self._position[2])

    def select(self, kind: Estimator) -> None:
        if kind is not self.kind:
            self.kind = kind
            self.reset()

    def reset(self) -> None:
        """It starts again believing that it is level and at rest, wherever it really is."""
        quadrotor = self._quadrotor
        self.resets += 1
        self._position, self._velocity = list(self.start), [0.0, 0.0, 0.0]
        self._error = _turned(quadrotor.roll, quadrotor.pitch, quadrotor.yaw)
        quadrotor.own_yaw = self.start_yaw if self.kind is Estimator.KALMAN else 0.0

    def feed(self, position: Vector, orientation: Quaternion | None) -> None:
        if self.kind is Estimator.KALMAN:
            self._position, self._velocity = list(position), list(self._quadrotor.velocity)
            self._position_age = 0.0
            if orientation:
                self._quadrotor.own_yaw, self._attitude_age = heading(orientation), 0.0

    def advance(self, dt: float) -> None:
        quadrotor, drone = self._quadrotor, self._parameters
        self._position_age += dt
        self._attitude_age += dt
        tilt = _turned(quadrotor.roll, quadrotor.pitch, quadrotor.yaw)
        vx, vy, _ = quadrotor.velocity
        for axis, speed in enumerate((-vy, vx)):
            believed = tilt[axis] - self._error[axis]
            lagged = self._lagged[axis]
            lagged[0] += dt * (believed - lagged[0]) / KALMAN_DRIFT_LAG
            lagged[1] += dt * (lagged[0] - lagged[1]) / KALMAN_DRIFT_LAG
            if self.kind is not Estimator.KALMAN:  # in flight it feels drag, not gravity
                drift = LEVELLING * (believed - drone.side_drag * speed / drone.gravity)
            elif self._attitude_age < FED_FOR or quadrotor.on_ground:
                drift = -POSE_GAIN * self._error[axis]
            else:
                drift = KALMAN_DRIFT * lagged[1] if self._position_age < FED_FOR else 0.0
            self._error[axis] += dt * drift
        roll, pitch = _turned(self._error[0], self._error[1], -quadrotor.yaw)
        quadrotor.estimator_error = (roll, pitch)
        if self.kind is Estimator.KALMAN:
            self._reckon(dt)

    def _reckon(self, dt: float) -> None:
        roll, pitch = _turned(*self._quadrotor.own_attitude)
        if not self._quadrotor.on_ground:
            self._velocity[0] += dt * self._parameters.gravity * math.tan(pitch)
            self._velocity[1] -= dt * self._parameters.gravity * math.tan(roll)
        self._velocity[2] = self._quadrotor.velocity[2]
        self._position = [p + dt * v for p, v in zip(self._position, self._velocity, strict=True)]
        speed, distance = max(map(abs, self._velocity)), max(map(abs, self._position))
        if speed > MAX_SPEED or distance > MAX_POSITION:
            self.reset()


def _turned(roll: float, pitch: float, yaw: float) -> list[float]:
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return [cosine * roll - sine * pitch, sine * roll + cosine * pitch]
