"""Policies for the vertical quadrotor: callables from (t, x) to a delta thrust in newtons."""

import math
import random
from collections.abc import Callable, Sequence

import numpy as np

from ..core.errors import InputError
from ..core.problem import Problem
from ..core.systems import VerticalQuadrotor

Policy = Callable[[float, Sequence[float]], float]

DROP_SHARE = -0.03  # of the weight: the paper's unsafe policy


def quadrotor(problem: Problem) -> VerticalQuadrotor:
    if not isinstance(problem.system, VerticalQuadrotor):
        raise InputError("the simulated drone needs a system of type vertical_quadrotor")
    return problem.system


def constant(u: float) -> Policy:
    return lambda t, x: u


def drop(problem: Problem) -> Policy:
    return constant(DROP_SHARE * quadrotor(problem).weight)


class CollectionPolicy:
    """Tracks a spiral through the safe set and just past its boundary, with sinusoids added.

    Without the feedback the drone drifts into the floor. Without the sinusoids the input is
    a function of the state, and its gain cannot be told from the drift.
    """

    REACH = 1.05  # of the set's extent
    SWEEP = 30.0  # s, for the spiral to go out and come back

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        self._mass = quadrotor(problem).mass
        self._lower, self._upper = float(problem.inputs.lower[0]), float(problem.inputs.upper[0])
        low, high = problem.barrier.bounding_box() or problem.bounds()
        self._middle = float(low[0] + high[0]) / 2
        height, speed = ((high - low) / 2).tolist()
        self._amplitude, self._frequency = self.REACH * height, speed / height
        rng = random.Random(seed)
        self._phase = rng.uniform(0.0, math.tau)
        size = 0.08 * (self._upper - self._lower)
        self._tones = [
            (size, math.tau * hertz * rng.uniform(0.85, 1.15), rng.uniform(0.0, math.tau))
            for hertz in (0.45, 1.0, 2.1)
        ]
        self._start: float | None = None
        self._previous = self._integral = 0.0

    def __call__(self, t: float, x: Sequence[float]) -> float:
        if self._start is None:
            self._start = t
        t -= self._start
        step = 0.05
        before, z, after = (self._height(t + shift) for shift in (-step, 0.0, step))
        v, a = (after - before) / (2 * step), (after - 2 * z + before) / step**2
        dt, self._previous = min(max(t - self._previous, 0.0), 0.1), t
        self._integral = min(max(self._integral + 1.5 * (z - x[0]) * dt, -1.0), 1.0)
        u = self._mass * (a + 4.0 * (z - x[0]) + 3.0 * (v - x[1]) + self._integral)
        u += sum(size * math.sin(rate * t + phase) for size, rate, phase in self._tones)
        return float(np.clip(u, self._lower, self._upper))

    def _height(self, t: float) -> float:
        """The radius dwells near 1, so that every flight circles the boundary."""
        radius = math.tanh(4 * math.sin(math.pi * t / self.SWEEP) ** 2)
        return self._middle + self._amplitude * radius * math.sin(self._frequency * t + self._phase)
