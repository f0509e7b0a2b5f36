"""A plant that we did not write: the identified Crazyflie 2.1 of the drone-models package."""

import random
from collections import deque
from functools import cache
from typing import Any

import casadi
import numpy as np
from drone_models.core import load_params, parametrize
from drone_models.so_rpy_rotor_drag import symbolic_dynamics_euler

from cbf_safety_filter.sim.plant import MAX_STEP, DroneParameters

AIRFRAME = "cf2x_L250"
PARAMETERS = load_params("so_rpy_rotor_drag", AIRFRAME)
_HEIGHT, _CLIMB_RATE, _THRUST = 2, 8, 12  # in their state vector


class ForeignPlant:
    """Their dynamics and parameters. Of `drone`, only the delay and the mocap noise are used."""

    def __init__(self, drone: DroneParameters, seed: int, z: float) -> None:
        self._noise, self._sensor = drone.noise, random.Random(seed)
        weight = -float(PARAMETERS["mass"] * PARAMETERS["gravity_vec"][2])
        self._command = weight / float(PARAMETERS["cmd_f_coef"])
        self._on_the_way = deque([self._command] * round(drone.delay / MAX_STEP))
        self._state = np.zeros(_step().size1_in(0))
        self._state[_HEIGHT], self._state[_THRUST:] = z, self._command
        self.z, self.v = z, 0.0

    def command(self, thrust: float) -> None:
        self._command = thrust

    def measure(self) -> float:
        return self.z + self._sensor.gauss(0.0, self._noise)

    def advance(self, dt: float) -> None:
        for _ in range(round(dt / MAX_STEP)):
            self._on_the_way.append(self._command)
            self._state = _step()(self._state, self._on_the_way.popleft())
        self.z, self.v = float(self._state[_HEIGHT]), float(self._state[_CLIMB_RATE])


@cache
def _step() -> Any:
    """One Runge-Kutta step at level attitude."""
    rates, state, command, _ = parametrize(symbolic_dynamics_euler, AIRFRAME)(model_rotor_vel=True)
    dynamics = casadi.Function("dynamics", [state, command], [rates])
    x, thrust = casadi.MX.sym("x", state.shape[0]), casadi.MX.sym("thrust")
    later = casadi.simpleRK(dynamics, 1)(x, casadi.vertcat(0, 0, 0, thrust), MAX_STEP)
    return casadi.Function("step", [x, thrust], [later]).expand()
