"""The filter's problem in closed form, for one input."""

import math
from collections.abc import Sequence

from ..condition import Cone
from ..inputs import InputSet
from ..result import Status


class ScalarSolver:
    """With t = u - pivot, margin = k + gain t - sqrt(q t^2 + r), which is concave.

    So the admissible inputs form an interval whose ends are roots of a quadratic.
    """

    def __init__(self, inputs: InputSet) -> None:
        self._lower, self._upper = float(inputs.lower[0]), float(inputs.upper[0])

    def margin(self, cone: Cone, slack: float, u: Sequence[float]) -> float:
        k, gain, q, r, pivot = _coefficients(cone, slack)
        t = u[0] - pivot
        return k + gain * t - math.sqrt(q * t * t + r)

    def solve(
        self, cone: Cone, slack: float, desired: Sequence[float]
    ) -> tuple[list[float], Status, float]:
        """The input nearest `desired` with bound + slack >= 0, its status and its margin."""
        k, gain, q, r, pivot = _coefficients(cone, slack)
        start = min(max(desired[0], self._lower), self._upper)
        t = start - pivot
        margin = k + gain * t - math.sqrt(q * t * t + r)
        if margin >= 0:
            return [start], Status.PASSED if start == desired[0] else Status.CLIPPED, margin

        leading = gain * gain - q
        if leading < 0:
            peak = pivot + gain * math.sqrt(r / q / -leading)
        else:
            peak = math.copysign(math.inf, gain) if gain else start
        best = min(max(peak, self._lower), self._upper)
        t = best - pivot
        best_margin = k + gain * t - math.sqrt(q * t * t + r)
        if not best_margin >= 0:
            return [best], Status.INFEASIBLE, best_margin

        # Of the two forms of the root, take the one that does not cancel.
        root = math.copysign(math.sqrt(max(k * k * q + r * leading, 0.0)), best - start)
        half = -k * gain
        if half * root >= 0:
            t = (half + root) / leading if leading else t
        else:
            t = (k * k - r) / (half - root)
        u = min(max(pivot + t, min(start, best)), max(start, best))
        # Rounding may leave the root a hair on the wrong side.
        nudge = 1e-15
        while nudge < 1:
            t = u - pivot
            margin = k + gain * t - math.sqrt(q * t * t + r)
            if margin >= 0:
                return [u], Status.FILTERED, margin
            u += (best - u) * nudge
            nudge *= 8
        return [best], Status.FILTERED, best_margin


def _coefficients(cone: Cone, slack: float) -> tuple[float, float, float, float, float]:
    q = cross = 0.0
    for offset, gain in cone.A:
        q += gain * gain
        cross += gain * offset
    pivot = -cross / q if q else 0.0
    r = cone.floor * cone.floor
    for offset, gain in cone.A:
        rest = offset + gain * pivot
        r += rest * rest
    offset, gain = cone.c
    return offset + slack + gain * pivot, gain, q, r, pivot
