"""A shortcut past the SOCP solver, for box limits and a gently curved condition."""

import math
from collections.abc import Sequence
from operator import mul

from ..condition import Cone

MAX_STEPS = 10
_CLEARANCE = 1e-13  # relative; lets the last step end on the safe side


def nearest_by_tangents(
    cone: Cone,
    slack: float,
    wish: Sequence[float],
    start: list[float],
    limits: Sequence[Sequence[float]],
) -> list[float] | None:
    """The admissible input nearest `wish`, or None if a few steps do not find it.

    The margin is concave, so its tangent plane admits every admissible input. The nearest
    input that a tangent admits is therefore the answer, as soon as it is admissible itself.
    """
    offset, *gains = cone.c
    offset += slack
    rows, floor = cone.A, cone.floor
    columns = list(zip(*rows, strict=True))[1:]
    clearance = _CLEARANCE * (abs(offset) + floor + sum(map(abs, map(mul, gains, start))))
    u = start
    for _ in range(MAX_STEPS):
        lifted = (1.0, *u)
        spread = [sum(map(mul, row, lifted)) for row in rows]
        sigma = math.hypot(floor, *spread)
        margin = offset + sum(map(mul, gains, u)) - sigma
        if margin >= 0:
            return u
        if not sigma:
            return None
        slopes = [
            gains[i] - sum(map(mul, column, spread)) / sigma for i, column in enumerate(columns)
        ]
        shortfall = clearance - margin + sum(map(mul, slopes, u)) - sum(map(mul, slopes, start))
        push = _push_needed(shortfall, slopes, wish, limits)
        if push is None:
            return None
        u = []
        for i, (low, high) in enumerate(limits):
            value = wish[i] + push * slopes[i]
            u.append(low if value < low else high if value > high else value)
    return None


def _push_needed(
    shortfall: float, slopes: list[float], wish: Sequence[float], limits: Sequence[Sequence[float]]
) -> float | None:
    """The least p for which clip(wish + p slopes) makes up the shortfall along `slopes`.

    Each input contributes only between entering its limits and reaching the far one.
    """
    events: list[tuple[float, float]] = []
    for i, (low, high) in enumerate(limits):
        if slope := slopes[i]:
            enters, leaves = (low - wish[i]) / slope, (high - wish[i]) / slope
            if slope < 0:
                enters, leaves = leaves, enters
            if leaves > 0:
                events += (enters if enters > 0 else 0.0, slope * slope), (leaves, -slope * slope)
    events.sort()
    push = rate = 0.0
    for at, change in events:
        gained = rate * (at - push)
        if gained >= shortfall > 0:
            return push + shortfall / rate
        shortfall, push, rate = shortfall - gained, at, rate + change
    return None
