"""A plant that we did not write: the identified Crazyflie 2.1 of the drone-models package."""

import random
from collections import deque
from collections.abc import Sequence
from functools import cache
from typing import Any

import casadi
import numpy as np
from drone_models.core import load_params, parametrize
from drone_models.so_rpy_rotor_drag import symbolic_dynamics_euler

from cbf_safety_filter import Problem
from cbf_safety_filter.sim.flying import Steering
from cbf_safety_filter.sim.plant import MAX_STEP, DroneParameters

AIRFRAME = "cf2x_L250"
PARAMETERS = load_params("so_rpy_rotor_drag", AIRFRAME)
_ATTITUDE, _VELOCITY, _THRUST = slice(3, 6), 6, 12  # in their state vector, after the position


class ForeignPlant:
    """Their dynamics and parameters. Of `drone`, only the delay and the mocap noise are used."""

    def __init__(
        self, problem: Problem, drone: DroneParameters, seed: int, at: Sequence[float]
    ) -> None:
        self._noise, self._sensor = drone.noise, random.Random(seed)
        self._weight, self._axes = problem.system.weight, list(range(3 - len(at), 3))
        self._steer = Steering(problem, at)
        weight = -float(PARAMETERS["mass"] * PARAMETERS["gravity_vec"][2])
        self._command = (0.0, 0.0, 0.0, weight / float(PARAMETERS["cmd_f_coef"]))
        self._on_the_way = deque([self._command] * round(drone.delay / MAX_STEP))
        self._x = np.zeros(_step().size1_in(0))
        self._x[self._axes], self._x[_THRUST:] = at, self._command[3]

    @property
    def state(self) -> list[float]:
        return [*self._x[self._axes].tolist(), *self._x[_VELOCITY:][self._axes].tolist()]

    def command(self, u: Sequence[float]) -> None:
        if len(u) == 1:
            self._command = (0.0, 0.0, 0.0, self._weight + u[0])
        else:
            roll, pitch, thrust = self._steer(u, self.state, self._x[_ATTITUDE])
            self._command = (roll, pitch, 0.0, thrust)

    def measure(self) -> list[float]:
        return [self._sensor.gauss(value, self._noise) for value in self._x[self._axes].tolist()]

    def advance(self, dt: float) -> None:
        for _ in range(round(dt / MAX_STEP)):
            self._on_the_way.append(self._command)
            self._x = _step()(self._x, self._on_the_way.popleft()).full().ravel()


@cache
def _step() -> Any:
    """One Runge-Kutta step, under roll, pitch, yaw and thrust."""
    rates, state, command, _ = parametrize(symbolic_dynamics_euler, AIRFRAME)(model_rotor_vel=True)
    dynamics = casadi.Function("dynamics", [state, command], [rates])
    x, u = casadi.MX.sym("x", state.shape[0]), casadi.MX.sym("u", 4)
    return casadi.Function("step", [x, u], [casadi.simpleRK(dynamics, 1)(x, u, MAX_STEP)]).expand()
