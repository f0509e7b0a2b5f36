"""Sound bounds on the networks and on the barrier condition over boxes of states."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.barriers import Barrier
from ..core.class_k import ClassK
from ..core.condition import Condition
from ..core.ensemble import Ensemble
from .affine import Affine
from .interval import allowance

_MAX_SIDES = 4  # kinks of a barrier that are taken side by side; any more are enclosed whole


def coordinates(state: Affine) -> list[Affine]:
    return [state[..., axis] for axis in range(state.center.shape[-1])]


def enclose_barriers(barriers: Sequence[Barrier], state: Affine) -> list[Affine]:
    x = coordinates(state)
    return [as_form(barrier.evaluate(x, Affine)[0], x) for barrier in barriers]


def as_form(value: Affine | float, x: list[Affine]) -> Affine:
    """An equation that holds no state evaluates to a plain number."""
    return value if isinstance(value, Affine) else x[0] * 0.0 + value


@np.errstate(all="ignore")
def can_stand_still(condition: Condition) -> bool:
    """Whether one input makes every barrier's bound exactly zero, at every state.

    No enclosure can show that, as each allows for rounding. So this goes by which entries of the
    equations are constants, and adds those up exactly.
    """
    margin, limits = condition.margin, condition.inputs
    if condition.ensemble or margin.constant or margin.reserve or any(margin.per_state):
        return False
    x = _any_box(condition)
    f, g = condition.system.dynamics(x, Affine)
    moving = {
        row
        for part in condition.barrier.parts
        for row, slope in enumerate(part.evaluate(x, Affine)[1])
        if isinstance(slope, Affine) or slope
    }

    def stops(row: int, u: list[float]) -> bool:
        terms = [(entry, by) for entry, by in zip([f[row], *g[row]], [1.0, *u], strict=True) if by]
        if any(isinstance(entry, Affine) for entry, _ in terms):
            return False
        return not sum(Fraction(entry) * Fraction(by) for entry, by in terms)

    candidates = [limits.clamp(0 * limits.center), *filter(limits.contains, limits.vertices)]
    return any(all(stops(row, u.tolist()) for row in moving) for u in candidates)


def enclose_networks(ensemble: Ensemble, state: Affine) -> Affine:
    """Every member's outputs, shape (M, N, rows * (1 + m))."""
    signal = state[..., None, :, :]
    for weight, bias in zip(ensemble.weights[:-1], ensemble.biases[:-1], strict=True):
        signal = (signal @ weight + bias[:, None, :]).tanh()
    return signal @ ensemble.weights[-1] + ensemble.biases[-1][:, None, :]


class _Sided:
    """`Affine` as `ops`, but taking the given sides of the first kinks that it meets."""

    def __init__(self, sides: Sequence[float]) -> None:
        self._sides, self.kinks = sides, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(Affine, name)

    def sign(self, value: Affine) -> Affine:
        side = self._sides[self.kinks : self.kinks + 1]
        self.kinks += 1
        return value.sign(*side, *side)


@np.errstate(all="ignore")
def has_sides(condition: Condition) -> bool:
    counter = _Sided([])
    for part in condition.barrier.parts:
        part.evaluate(_any_box(condition), counter)
    return counter.kinks > 0


def _any_box(condition: Condition) -> list[Affine]:
    corner = np.zeros((1, condition.system.n_states))
    return coordinates(Affine.of_boxes(corner, corner + 1))


def enclose_sides(condition: Condition, state: Affine, inputs: Array) -> Iterator[Affine]:
    """`enclose_bound` on each side of the barrier's kinks.

    One enclosure of a gradient that jumps would take in zero. The bound is concave in each sign,
    so the least of the sides covers all between them.
    """
    first = _Sided([1.0] * _MAX_SIDES)
    yield enclose_bound(condition, state, inputs, first)
    _, *others = product((1.0, -1.0), repeat=min(first.kinks, _MAX_SIDES))
    for sides in others:
        yield enclose_bound(condition, state, inputs, _Sided(sides))


def enclose_bound(condition: Condition, state: Affine, inputs: Array, ops: Any = Affine) -> Affine:
    """A function at or below `Condition`'s bound on each box, for that box's input (N, m)."""
    x = coordinates(state)
    # Starting every sum from an Affine brings the rounding of plain numbers into the account.
    zero = x[0] * 0.0
    u = [zero + column for column in inputs.T]
    gradient = [as_form(slope, x) for slope in condition.barrier.evaluate(x, ops)[1]]
    f, g = condition.system.dynamics(x, Affine)
    rates = [
        sum((entry * gain for entry, gain in zip(u, row, strict=True) if gain), zero + drift)
        for drift, row in zip(f, g, strict=True)
    ]
    bound = zero - condition.margin.constant
    if condition.ensemble is not None:
        means, sigma = _enclose_residual(condition.ensemble, state, u, gradient)
        for row, mean in zip(condition.ensemble.rows, means, strict=True):
            rates[row] = rates[row] + mean
        bound = bound - sigma * condition.s
    for slope, rate in zip(gradient, rates, strict=True):
        bound = bound + slope * rate
    for slope, margin in zip(gradient, condition.margin.per_state, strict=False):
        bound = bound - abs(slope) * margin
    return bound


def _enclose_residual(
    ensemble: Ensemble, state: Affine, u: list[Affine], gradient: list[Affine]
) -> tuple[list[Affine], Affine]:
    """The mean residual of each learned row, and a function at or above sigma."""
    count, width = ensemble.members, 1 + len(u)
    outputs = enclose_networks(ensemble, state)
    average = np.full((count, 1), 1 / count)
    centring = (np.eye(count) - 1 / count) / np.sqrt(count - 1)
    means, spreads, floors = [], [], []
    for index, row in enumerate(ensemble.rows):
        offset, *gains = (outputs[..., index * width + k].transpose() for k in range(width))
        terms = (gain * entry[..., None] for gain, entry in zip(gains, u, strict=True))
        members = sum(terms, offset)  # (N, M)
        means.append((members @ average)[..., 0])
        spreads.append((members @ centring) * gradient[row][..., None])
        floors.append((gradient[row] * ensemble.floor[index]) ** 2)
    spread = sum(spreads[1:], spreads[0])
    variance = sum(floors, (spread**2 @ np.ones((count, 1)))[..., 0])
    # A tangent lies above the square root, and has a finite slope even where that has none.
    root = np.sqrt(np.maximum(variance.center, variance.range.upper / 4) + 1e-200)
    return means, variance * (0.5 / root) + 0.5 * root


def least_margin(bound: Affine, excess: Affine, gamma: ClassK, reserve: float = 0.0) -> Array:
    """A lower bound on bound + gamma(excess - reserve), where excess >= 0 in each box.

    For any weight w >= 0, the minimum of margin - w excess over the whole box is such a bound.
    It is concave and piecewise linear in w, so the best w is zero or one of n breakpoints.
    """
    low, high = np.maximum(excess.range.lower, 0.0), np.maximum(excess.range.upper, 0.0)
    first, last = gamma(low - reserve), gamma(high - reserve)
    slope = (last - first) / np.maximum(high - low, 1e-300)
    corners = np.vstack([low, high, np.clip(gamma.knots[:, None] + reserve, low, high)])
    slack = allowance(
        np.abs(gamma.values).max() + np.abs(last) + gamma.slopes.max() * (high + reserve)
    )
    offset = (gamma(corners - reserve) - slope * corners).min(axis=0)
    margin = bound + excess * slope + (offset - slack)

    breakpoints = margin.slopes / excess.slopes
    weights = np.where(np.isfinite(breakpoints) & (breakpoints > 0), breakpoints, 0.0)
    weights = np.vstack([np.zeros_like(low), weights])
    reach = np.abs(margin.slopes - weights[:, None, :] * excess.slopes).sum(axis=1)
    duals = margin.center - margin.error - weights * (excess.center + excess.error) - reach
    duals -= allowance(margin.size + weights * excess.size)
    plain = bound.range.lower + first - slack - allowance(bound.range.lower)
    return np.maximum(duals.max(axis=0), plain)
