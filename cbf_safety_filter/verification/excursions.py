"""How far a system strays from what a sampled loop takes it to do. Sampled; it proves nothing."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..core.arrays import Array
from ..core.barriers import Barrier
from ..core.class_k import ClassK
from ..core.condition import Condition
from ..core.errors import InputError
from ..core.filter import SafetyFilter
from ..core.model import Model
from ..core.prediction import advance, extrapolate, nominal_rates
from ..core.problem import Problem

_SAMPLES = 20_000
_FOLLOWED = 3000  # of the samples, are integrated
_FILTERED = 300  # of the samples, where each input costs a call of the filter
_CROSSING = 0.1  # s; limits that cross the set faster than this are no real limits
_FINE_STEPS = 64  # of a delay, for the true motion
_NUDGE = 1e-5


class Excursions:
    """States of the set, each under the hardest inputs that a policy can get."""

    def __init__(self, problem: Problem, model: Model | None, slope: float) -> None:
        self._system, self._barrier, self._model = problem.system, problem.barrier, model
        self._slope, self._random = slope, np.random.default_rng(0)
        self._nominal = nominal_rates(problem.system, np)
        lower, upper = problem.barrier.bounding_box() or problem.bounds()
        states = self._random.uniform(lower, upper, (_SAMPLES, len(lower)))
        h = problem.barrier.batch(states)[0]
        if not (h >= 0).any():
            raise InputError("no sampled state has h >= 0; check the barrier and the domain")
        self._states, self._deep = states[h >= 0], h[h >= 0].max() / 2
        self._pushes = problem.inputs.vertices[:, None].repeat(len(self._states), axis=1)
        self._table = self._affine(self._states)
        if (self.speeds() * _CROSSING > upper - lower).any():
            self._states, self._table = self._states[:_FILTERED], self._table[:_FILTERED]
            condition = Condition(problem.system, problem.barrier, problem.inputs)
            safe, wishes = SafetyFilter(condition, ClassK.linear(slope)), problem.inputs.vertices
            self._pushes = np.array([[safe(x, u).u for x in self._states] for u in wishes])

    def speeds(self) -> Array:
        """The mean |x'|."""
        return np.mean([np.abs(_apply(self._table, u)).mean(axis=0) for u in self._pushes], axis=0)

    def curvature(self) -> float:
        """The largest -hddot under a held input, in the outer half of the set."""
        worst = 0.0
        for u in self._pushes:
            rates = _apply(self._table, u)
            later = self._states + _NUDGE * rates
            later_rates = _apply(self._affine(later), u)
            for part, h, gradient in self._parts(self._states):
                change = (part.batch(later)[1] * later_rates - gradient * rates).sum(axis=1)
                worst = np.maximum(worst, -change[h <= self._deep].min(initial=0.0) / _NUDGE)
        return float(worst)

    def sag(self, time: float, disturbance: Array) -> float:
        """How far h ends below its tangent when an input is held, with this error in x'."""
        states, worst = self._states[:_FOLLOWED], 0.0
        learned = self._table[:_FOLLOWED] - self._system.affine(states)
        steps = 1 + int(time / 0.05)
        for u in self._pushes[:, :_FOLLOWED]:
            extra = _apply(learned, u) + self._random.choice([-1, 1], states.shape) * disturbance
            rates, end = self._rates(states, u) + extra, states
            for _ in range(steps):
                end = self._advance(end, u, time / steps, extra)
            for part, h, gradient in self._parts(states):
                sags = h + time * (gradient * rates).sum(axis=1) - part.batch(end)[0]
                # Deep inside, the slope cap leaves some of h to spare.
                sags -= np.where(h > self._deep, (1 - self._slope * time) * h / 2, 0.0)
                worst = np.fmax.reduce(sags, initial=worst)
        return float(worst)

    def prediction(self, delay: float, steps: Sequence[int]) -> tuple[list[Array], Array]:
        """The largest miss (n,) of a prediction in each count of steps, over inputs that jump once.

        Also the largest |d end / d start| (n, n), by which the delay magnifies a state's error.
        """
        states, first, second = self._jumps()
        turn = self._random.integers(_FINE_STEPS, size=(len(states), 1))
        inputs = np.array([np.where(step < turn, first, second) for step in range(_FINE_STEPS)])

        def follow(start: Array, count: int) -> Array:
            for u in inputs.reshape(count, -1, *first.shape).mean(axis=1):
                start = self._advance(start, u, delay / count)
            return start

        def guess(count: int) -> Array:
            if count:
                return follow(states, count)
            rates, delays = self._rates(states, inputs.mean(axis=0)), [delay] * states.shape[1]
            return np.transpose(extrapolate(self._system, list(states.T), list(rates.T), delays))

        true, rough = follow(states, _FINE_STEPS), follow(states, 8)
        kept = self._inside(true)
        nudged = [follow(states + _NUDGE * axis, 8) - rough for axis in np.eye(states.shape[1])]
        growth = np.abs(nudged)[:, kept].max(axis=1).T / _NUDGE
        return [np.abs(guess(count) - true)[kept].max(axis=0) for count in steps], growth

    def lag(self, lag: float) -> tuple[Array, float]:
        """Where y = x + lag x' fails to stand for x: the error of y' (n,), and of h(y).

        Both are zero for a linear system in a convex set.
        """
        states, acting, issued = self._jumps()
        rates = self._rates(states, acting)
        ahead = states + lag * rates
        kept = self._inside(ahead)
        turning = (self._rates(states + _NUDGE * rates, acting) - rates) / _NUDGE
        slip = self._rates(states, issued) + lag * turning - self._rates(ahead, issued)
        bulges = [
            (part.batch(ahead)[0] - h - lag * (gradient * rates).sum(axis=1))[
                kept & (h <= self._deep)
            ]
            for part, h, gradient in self._parts(states)
        ]
        return np.abs(slip[kept]).max(axis=0), np.concatenate(bulges).max(initial=0.0)

    def gradients(self) -> Array:
        """|dh/dx| (N, n) in the outer half of the set."""
        parts = self._parts(self._states[:_FOLLOWED])
        return np.abs(np.concatenate([gradient[h <= self._deep] for _, h, gradient in parts]))

    def _parts(self, states: Array) -> Iterator[tuple[Barrier, Array, Array]]:
        return ((part, *part.batch(states)) for part in self._barrier.parts)

    def _inside(self, states: Array) -> Array:
        """The states in the set; if there are none, all."""
        inside = self._barrier.batch(states)[0] >= 0
        return inside if inside.any() else ~inside

    def _jumps(self) -> tuple[Array, Array, Array]:
        """States, and two inputs for each."""
        rows = np.resize(np.arange(len(self._states)), _FOLLOWED)
        first, second = self._random.integers(len(self._pushes), size=(2, _FOLLOWED))
        return self._states[rows], self._pushes[first, rows], self._pushes[second, rows]

    def _affine(self, states: Array) -> Array:
        table = self._system.affine(states)
        if self._model is not None:
            ensemble = self._model.ensemble  # in parts, to bound memory
            means = [ensemble.predict(part).mean(axis=0) for part in np.array_split(states, 16)]
            table[:, ensemble.rows] += np.concatenate(means)
        return table

    def _rates(self, states: Array, u: Array) -> Array:
        return np.transpose(self._nominal(list(states.T), list(u.T)))

    def _advance(self, states: Array, u: Array, dt: float, extra: Array | float = 0.0) -> Array:
        def rates(x: Sequence[Array], held: Sequence[Array]) -> list[Array]:
            return list(np.array(self._nominal(x, held)) + np.transpose(extra))

        return np.transpose(advance(rates, list(states.T), list(u.T), dt))


def _apply(table: Array, u: Array) -> Array:
    return table[:, :, 0] + np.einsum("nim,nm->ni", table[:, :, 1:], u)
