"""The stateless safety filter."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .arrays import LARGEST_STATE, to_floats
from .certificate import Certificate
from .class_k import ClassK
from .condition import Condition, Cone
from .result import FilterResult, Status
from .solvers.scalar import ScalarSolver

if TYPE_CHECKING:
    from .solvers.conic import ConicSolver


class SafetyFilter:
    """u = argmin ||u - u_desired|| over the limits, subject to bound(x, u) >= -gamma(h - level).

    It acts on the state it is given. For a sampled loop with delay and lag, use `Pipeline`.
    """

    def __init__(self, condition: Condition, gamma: ClassK, level: float = 0.0) -> None:
        self.condition, self.gamma, self.level = condition, gamma, float(level)
        inputs, ensemble = condition.inputs, condition.ensemble
        self._n_states, self._n_inputs = condition.system.n_states, inputs.size
        self._solver: ScalarSolver | ConicSolver
        if inputs.size == 1:
            self._solver = ScalarSolver(inputs)
        else:
            from .solvers import conic  # scipy is slow to import, and one input does without

            self._solver = conic.ConicSolver(inputs, ensemble.members if ensemble else 0)
        self.resting_input: list[float] = _resting_input(condition)

    @classmethod
    def from_certificate(cls, certificate: Certificate) -> "SafetyFilter":
        return cls(certificate.condition, *certificate.require_certified())

    @classmethod
    def load(cls, path: str | Path) -> "SafetyFilter":
        return cls.from_certificate(Certificate.load(path))

    def __call__(self, x: ArrayLike, u_desired: ArrayLike) -> FilterResult:
        cone = self.cone(to_floats(x, self._n_states, "x"))
        u, status, margin = self.solve(cone, to_floats(u_desired, self._n_inputs, "u_desired"))
        return FilterResult(np.array(u), status, cone.h if cone else math.nan, margin)

    def margin(self, x: ArrayLike, u: ArrayLike) -> float:
        """bound(x, u) + gamma(h - level): at least 0 exactly where u meets the condition."""
        cone = self.cone(to_floats(x, self._n_states, "x"))
        inputs = to_floats(u, self._n_inputs, "u")
        if cone is None:
            return math.nan
        return self._solver.margin(cone, self.gamma(cone.h - self.level), inputs)

    def cone(self, x: Sequence[float]) -> Cone | None:
        """The condition at x, or None where it has no finite value."""
        if not math.hypot(*x) < LARGEST_STATE:
            return None
        try:
            cone = self.condition.cone(x)
            return cone if math.isfinite(cone.h + sum(cone.c)) else None
        except (ArithmeticError, ValueError, TypeError):  # a user's equation, outside its domain
            return None

    def solve(
        self, cone: Cone | None, desired: list[float], caution: float = 0.0
    ) -> tuple[list[float], Status, float]:
        """Input, status and margin. Asks for a margin of `caution`, or the most there is."""
        if cone is None:
            return self.resting_input, Status.INVALID_STATE, math.nan
        sane = all(map(math.isfinite, desired))
        slack = self.gamma(cone.h - self.level) - caution
        u, status, margin = self._solver.solve(cone, slack, desired if sane else self.resting_input)
        margin += caution
        if not math.isfinite(margin):
            return self.resting_input, Status.INVALID_STATE, math.nan
        if margin < 0 or status is Status.SOLVER_FAILED:
            return u, status, margin
        if not sane:
            status = Status.INVALID_INPUT
        elif cone.h < self.level:
            status = Status.OUTSIDE
        elif status is Status.INFEASIBLE:  # only the caution was out of reach
            status = Status.FILTERED
        return u, status, margin


def _resting_input(condition: Condition) -> list[float]:
    """Zero, corrected by what the model has learned of the trim in the middle of the set."""
    u = np.zeros(condition.inputs.size)
    box, ensemble = condition.barrier.bounding_box(), condition.ensemble
    if box is not None and ensemble is not None:
        middle = (box[0] + box[1])[None] / 2
        residual = ensemble.predict(middle).mean(axis=0)[0]
        gain = condition.system.affine(middle)[0, ensemble.rows, 1:] + residual[:, 1:]
        if np.isfinite(gain).all():
            u = np.linalg.lstsq(gain, -residual[:, 0], rcond=None)[0]
    return condition.inputs.clamp(u).tolist()
