"""The filter inside a sampled loop with delay and lag."""

import math
from operator import mul

import numpy as np
from numpy.typing import ArrayLike

from .actuator import Actuator
from .certificate import Certificate
from .filter import SafetyFilter, to_floats
from .monitor import AssumptionMonitor
from .observer import MAX_GAP
from .problem import Loop
from .result import FilterResult, Status

RELEASE_RATE = 3.0  # input ranges per second at which a correction may fade


class LoopFilter:
    """`SafetyFilter` at a predicted state, choosing among the admissible inputs with care.

    Lag: for a linear plant, x + lag x' obeys the dynamics without lag, and x is a running
    average of it. So keeping x + lag x' in a convex set keeps x there.
    Delay: that state is then moved on by the inputs already under way.
    Choice: a correction fades gradually, which stops chatter, and a measured residual that
    pushes outwards is allowed for on top of the band.
    """

    def __init__(self, certificate: Certificate) -> None:
        self.certificate = certificate
        self.filter = SafetyFilter.from_certificate(certificate)
        problem, ensemble = certificate.problem, certificate.condition.ensemble
        self._system, self._barrier = problem.system, problem.barrier
        self._loop = certificate.loop or Loop()
        self._rows = ensemble.rows if ensemble else problem.system.uncertain_rows
        self._floors = ensemble.floor.tolist() if ensemble else []
        self._s, self._drift = problem.confidence.s, problem.drift
        self._release = (RELEASE_RATE * (problem.inputs.upper - problem.inputs.lower)).tolist()
        self.monitor = AssumptionMonitor(len(self._rows), certificate.trim_tolerance)
        self.reset()

    def reset(self) -> None:
        self._t = math.nan
        self._x: list[float] = []
        self._actuators: list[Actuator] = []
        self._output = self._desired = self.filter.resting_input
        self._learned: list[list[list[float]]] = []  # `Ensemble.summary` at the last prediction
        self.predicted: list[float] = []  # the state at which the condition was last enforced
        self.monitor.reset()

    def step(
        self, t: float, x: ArrayLike, u_desired: ArrayLike, applied: ArrayLike | None = None
    ) -> FilterResult:
        """Filter `u_desired` for the state x at time t.

        `applied` is the input issued since the previous step; by default, that step's output.
        """
        size = len(self._output)
        state = to_floats(x, self._system.n_states, "x")
        desired = to_floats(u_desired, size, "u_desired")
        issued = self._output if applied is None else to_floats(applied, size, "applied")
        if not math.isfinite(sum(issued)):
            issued = self._output
        dt = t - self._t
        try:
            h = self._barrier.evaluate(state)[0]
            known = math.isfinite(t + h + sum(state))
            if known:
                self._track(t, state, issued)
                self.predicted = self._predict(state)
        except (ArithmeticError, ValueError, TypeError):  # a user's equation, outside its domain
            known = False
        cone = self.filter.cone(self.predicted) if known else None
        if cone is None:
            self._output = self._desired = self.filter.resting_input
            if known:  # a wild state has reached the monitor's sums
                self.reset()
            return FilterResult(np.array(self._output), Status.INVALID_STATE, math.nan, math.nan)

        if cone.residual is not None:
            self._learned = cone.residual.tolist()
        push = 0.0
        if self.certificate.loop is not None:
            for index, row in enumerate(self._rows):
                push -= cone.gradient[row] * self.monitor.residual[index]
        target = self._fade(desired, dt) if 0 < dt <= MAX_GAP else desired
        u, status, margin = self.filter.solve(cone, target, max(push, 0.0))
        if status is Status.PASSED and u != desired:
            status = Status.SMOOTHED
        self._output, self._desired = u, desired
        return FilterResult(np.array(u), status, h, margin)

    def _track(self, t: float, state: list[float], issued: list[float]) -> None:
        """Move the actuators' model on to t, and compare the state's change with the model."""
        dt = t - self._t
        if not abs(dt) <= MAX_GAP:
            self.reset()
            self._actuators = [Actuator(self._loop.delay, self._loop.lag, t, u) for u in issued]
            cone = self.filter.cone(state)
            if cone is not None and cone.residual is not None:
                self._learned = cone.residual.tolist()
        elif dt > 0:
            acting = [path.advance(t, issued[i]) for i, path in enumerate(self._actuators)]
            expected = self._rates(state, acting)
            residual = [(state[row] - self._x[row]) / dt - expected[row] for row in self._rows]
            self.monitor.update(dt, residual, self._band(acting))
        else:
            return
        self._t, self._x = t, state

    def _rates(self, state: list[float], u: list[float]) -> list[float]:
        """The model's x'. The networks' last output is reused, as they vary slowly."""
        f, g = self._system.dynamics(state)
        rates = [f[row] + sum(map(mul, gains, u)) for row, gains in enumerate(g)]
        lifted = (1.0, *u)
        for index, summary in enumerate(self._learned):
            rates[self._rows[index]] += sum(map(mul, summary[0], lifted))
        return rates

    def _band(self, u: list[float]) -> list[float]:
        lifted = (1.0, *u)
        return [
            self._drift
            + self._s * math.hypot(floor, *[sum(map(mul, row, lifted)) for row in summary[1:]])
            for summary, floor in zip(self._learned, self._floors, strict=False)
        ]

    def _predict(self, state: list[float]) -> list[float]:
        lag, delay = self._loop.lag, self._loop.delay
        if lag:
            state = self._move(state, state, [path.output for path in self._actuators], lag)
        if delay:
            pending = [path.pending() for path in self._actuators]
            midpoint = self._move(state, state, pending, delay / 2)
            state = self._move(state, midpoint, pending, delay)
        return state

    def _move(
        self, start: list[float], at: list[float], u: list[float], duration: float
    ) -> list[float]:
        rates = self._rates(at, u)
        for index, row in enumerate(self._rows):
            rates[row] += self.monitor.residual[index]
        return [value + duration * rates[row] for row, value in enumerate(start)]

    def _fade(self, desired: list[float], dt: float) -> list[float]:
        """Move from the last output towards the policy: as fast as it moves, plus the release."""
        target = []
        for i, wish in enumerate(desired):
            reach = abs(wish - self._desired[i]) + self._release[i] * dt
            gap = wish - self._output[i]
            target.append(self._output[i] + math.copysign(reach, gap) if abs(gap) > reach else wish)
        return target
