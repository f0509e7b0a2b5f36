"""A whole virtual Crazyflie as a plain object, with no socket and no clock."""

import math
import random

from ..links.interface import (
    SILENCE_LIMIT,
    SILENT_PEER,
    TELEMETRY_PERIOD,
    Setpoint,
    Telemetry,
)
from ..links.thrust import DEFAULT_THRUST_MODEL, THRUST_MODELS, ThrustModel
from .firmware import Firmware
from .plant import DroneParameters
from .quadrotor import Quadrotor, Vector

MAX_STEP, MIN_STEP = 0.002, 1e-6  # s
VIBRATION = 0.02  # g, on the accelerometer while the motors run


class VirtualCrazyflie:
    """Powered on at t = 0. Its supervisor allows flight about a tenth of a second later."""

    def __init__(
        self,
        parameters: DroneParameters | None = None,
        seed: int = 0,
        thrust_model: ThrustModel = THRUST_MODELS[DEFAULT_THRUST_MODEL],
        position: Vector = (0.0, 0.0, 0.0),
        yaw: float = 0.0,
    ) -> None:
        self.t = 0.0
        self.radio_on = True  # False loses every packet, both ways
        self.firmware = Firmware(thrust_model)
        self.quadrotor = Quadrotor(parameters or DroneParameters(), seed, position, yaw)
        self._random = random.Random(f"accelerometer {seed}")

    def advance_to(self, t: float) -> None:
        while t - self.t >= MIN_STEP:
            dt = min(t - self.t, MAX_STEP)
            attitude, thrust = self.firmware.step(self.t, self.quadrotor.acceleration)
            self.quadrotor.advance(dt, attitude, thrust)
            self.t += dt

    def report(self) -> Telemetry:
        """What the drone knows about itself now."""
        firmware, quadrotor = self.firmware, self.quadrotor
        acceleration = self._random.gauss(quadrotor.acceleration, VIBRATION * firmware.motors_on)
        voltage, info = firmware.battery.voltage, firmware.supervisor.info
        return Telemetry(self.t, voltage, info, *quadrotor.own_attitude, acceleration)


class DirectLink:
    """A `Link` for deterministic simulation. Each call acts at the drone's present time."""

    def __init__(self, drone: VirtualCrazyflie) -> None:
        self._drone = drone
        self._latest: Telemetry | None = None

    @property
    def telemetry(self) -> Telemetry | None:
        age = self._drone.t - self._latest.t if self._latest else math.inf
        if self._drone.radio_on and age >= TELEMETRY_PERIOD - MIN_STEP:
            self._latest = self._drone.report()
        return self._latest

    @property
    def error(self) -> str | None:
        latest = self.telemetry
        return None if latest and self._drone.t - latest.t <= SILENCE_LIMIT else SILENT_PEER

    def send(self, setpoint: Setpoint) -> None:
        if self._drone.radio_on:
            self._drone.firmware.receive(self._drone.t, setpoint)

    def keep_alive(self) -> None:
        if self._drone.radio_on:
            self._drone.firmware.supervisor.kept_alive_at = self._drone.t

    def arm(self, armed: bool) -> None:
        if self._drone.radio_on:
            self._drone.firmware.supervisor.request_arming(armed)

    def emergency_stop(self) -> None:
        if self._drone.radio_on:
            self._drone.firmware.supervisor.stop_requested = True

    def release(self) -> None:
        if self._drone.radio_on:
            self._drone.firmware.release()
