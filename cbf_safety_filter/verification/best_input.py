"""The most and the least that an admissible input makes of hdot's bound, at many states.

Of several barriers the bound is the least of theirs. One that is above the least h may fall
faster, by `slope` times the difference; with a linear gamma of that slope, this is exact.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import Array
from ..core.class_k import SAMPLED_SLOPE
from ..core.condition import Condition, Cones
from ..core.inputs import InputSet

_MAX_STEPS = 200
_BOLD_STEPS = 40  # after which only the steps that are sure to converge are taken
_TOLERANCE = 1e-9


def best_bound(condition: Condition, states: Array, slope: float = SAMPLED_SLOPE) -> Array:
    """max over U of the bound; -inf where the equations are undefined."""
    each = relative_cones(condition, states, slope)
    return _finite(bounds(each, joint_input(each, condition.inputs)).min(axis=0))


def worst_bound(condition: Condition, states: Array, slope: float = SAMPLED_SLOPE) -> Array:
    """min over U of the bound. It is concave in u, so a vertex attains this."""
    each = relative_cones(condition, states, slope)
    return _finite(np.min([_at_vertices(cones, condition.inputs) for cones in each], axis=(0, 2)))


def relative_cones(condition: Condition, states: Array, slope: float) -> list[Cones]:
    if condition.parts == [condition]:
        return [condition.cones(states)]
    least = condition.barrier.batch(states)[0]
    return eased_cones(condition, states, lambda h: slope * (h - least))


def eased_cones(condition: Condition, states: Array, ease: Callable[[Array], Array]) -> list[Cones]:
    """The cones of each barrier that is enforced, with `ease` of its h added to the bound."""
    each = [part.cones(states) for part in condition.parts]
    for cones in each:
        cones.c[:, 0] += ease(cones.h)
    return each


def bounds(each: Sequence[Cones], inputs: Array) -> Array:
    """(K, N)"""
    return np.array([cones.bound(inputs) for cones in each])


def joint_input(each: Sequence[Cones], inputs: InputSet) -> Array:
    """argmax over U of the least of the bounds, shape (N, m)."""
    alone = [best_input(cones, inputs) for cones in each]
    if len(each) == 1:
        return alone[0]
    # Mostly the best input of the weakest barrier serves the others too, or another corner does.
    values = np.array([cones.bound(u) for cones, u in zip(each, alone, strict=True)])
    chosen = np.array(alone)[values.argmin(axis=0), np.arange(values.shape[1])]
    corners = np.min([_at_vertices(cones, inputs) for cones in each], axis=0)
    reached = bounds(each, chosen).min(axis=0)
    better = corners.max(axis=1) > reached
    chosen[better] = inputs.vertices[corners[better].argmax(axis=1)]
    ceiling = values.min(axis=0)
    rows = np.flatnonzero(np.fmax(reached, corners.max(axis=1)) < ceiling - 1e-12 * np.abs(ceiling))
    torn = [Cones(*(part[rows] for part in cones)) for cones in each]
    with np.errstate(all="ignore"):
        inner = _interior_point(torn, inputs)
    options = np.array([chosen[rows], inner, 0 * inner + inputs.clamp(0 * inputs.center)])
    best = np.argmax([_finite(bounds(torn, u).min(axis=0)) for u in options], axis=0)
    chosen[rows] = options[best, np.arange(len(rows))]
    return chosen


def best_input(cones: Cones, inputs: InputSet) -> Array:
    """argmax over U of c . [1, u] - ||A [1, u]||, shape (N, m).

    With uncertainty it need not be a vertex.
    """
    vertex = inputs.vertices[_at_vertices(cones, inputs).argmax(axis=1)]
    if not cones.A.shape[1]:
        return vertex
    with np.errstate(all="ignore"):
        if inputs.size == 1:
            inner = _summit(cones, inputs)
        else:
            inner, rows = vertex.copy(), _can_improve(cones, inputs, vertex)
            inner[rows] = _interior_point([Cones(*(part[rows] for part in cones))], inputs)
        return np.where((cones.bound(inner) > cones.bound(vertex))[:, None], inner, vertex)


def _summit(cones: Cones, inputs: InputSet) -> Array:
    """For one input: where the slope in u is zero, or NaN if it never is."""
    gain, offset, slant = cones.c[:, 1], cones.A[..., 0], cones.A[..., 1]
    square = (slant**2).sum(axis=1)
    surest = -(offset * slant).sum(axis=1) / square
    least_spread = np.linalg.norm(offset + surest[:, None] * slant, axis=1)
    summit = surest + gain * least_spread / np.sqrt(square * (square - gain**2))
    return np.clip(summit[:, None], inputs.lower, inputs.upper)


def _can_improve(cones: Cones, inputs: InputSet, u: Array) -> np.ndarray:
    """False where the tangent at u rises toward no vertex, so that u is the maximum."""
    spread = cones.A[..., 0] + np.einsum("nkm,nm->nk", cones.A[..., 1:], u)
    spread /= np.linalg.norm(spread, axis=1, keepdims=True)
    tangent = cones.c[:, 1:] - np.einsum("nk,nkm->nm", spread, cones.A[..., 1:])
    return ~(np.einsum("nm,nvm->nv", tangent, inputs.vertices - u[:, None]) <= 0).all(axis=1)


def _interior_point(each: Sequence[Cones], inputs: InputSet) -> Array:
    """Maximise t below every bound, at all states at once; a solver call each is far slower.

    The logarithmic barrier is self-concordant, so a Newton step damped by 1 / (1 + decrement)
    stays inside; most of the way to the nearest wall is usually better.
    The unknowns are z = (u - center) / span, and t.
    """
    span, size = inputs.upper - inputs.lower, inputs.size
    normals = np.column_stack([inputs.A * span, np.zeros(len(inputs.A))])
    offsets = inputs.b - inputs.A @ inputs.center
    # (N, K, 1 + k, 1 + m): each cone's linear row, and then its spread.
    cones = np.stack([np.concatenate([c.c[:, None], c.A], axis=1) for c in each], axis=1)
    slant, start = cones[..., 1:] * span, cones @ np.append(1.0, inputs.center)
    scale = np.abs(slant).sum(axis=(2, 3)).max(axis=1)
    rows = np.flatnonzero((scale > 1e-100) & (scale + np.abs(start).sum(axis=(1, 2)) < 1e100))
    start[:, :, 0] -= bounds(each, inputs.center).min(axis=0)[:, None]
    start, slant = start / scale[:, None, None], slant / scale[:, None, None, None]
    slant = np.concatenate([slant, np.zeros((*slant.shape[:3], 1))], axis=3)
    slant[:, :, 0, size] = -1.0
    signs = np.append(1.0, -np.ones(cones.shape[2] - 1))
    bending = np.einsum("nkri,r,nkrj->nkij", slant, signs, slant)
    position, weights = np.zeros((len(scale), size + 1)), np.full(len(scale), 0.1)
    position[:, size] = -0.3
    for count in range(_MAX_STEPS):
        if not len(rows):
            break
        A = slant[rows]
        values = start[rows] + np.einsum("nkri,ni->nkr", A, position[rows])
        depth = values**2 @ signs
        pull = np.einsum("nkr,nkri->nki", values * signs, A) / depth[..., None]
        walls = normals / (offsets - position[rows] @ normals.T)[..., None]
        gradient = 2 * pull.sum(axis=1) - walls.sum(axis=1)
        gradient[:, size] += 1 / weights[rows]
        hessian = 4 * pull.swapaxes(1, 2) @ pull + walls.swapaxes(1, 2) @ walls
        hessian -= np.einsum("nk,nkij->nij", 2 / depth, bending[rows])
        hessian *= 1 + 1e-12 * np.eye(size + 1)  # keeps it invertible to the end
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        decrement = np.sqrt(np.abs((step * gradient).sum(axis=1)))
        length = 1 / (1 + decrement)
        if count < _BOLD_STEPS:
            closing = -_slack(np.einsum("nkri,ni->nkr", A, step)) / _slack(values)
            closing = np.maximum(closing.max(axis=1), (walls @ step[..., None]).max(axis=(1, 2)))
            length = np.maximum(length, 0.9 / np.maximum(closing, 0.9))
        position[rows] += step * length[:, None]
        weights[rows] *= np.where(decrement < 1.0, 0.03 if count < _BOLD_STEPS else 0.2, 1.0)
        rows = rows[(weights[rows] > _TOLERANCE) & np.isfinite(decrement)]
    inside = (position @ normals.T <= offsets).all(axis=1, keepdims=True)
    return inputs.center + np.where(inside, position[:, :size], 0.0) * span


def _slack(values: Array) -> Array:
    return values[..., 0] - np.sqrt((values[..., 1:] ** 2).sum(axis=-1))


def _lifted(inputs: InputSet) -> Array:
    """[1, u] of each vertex, as columns."""
    return np.vstack([np.ones(len(inputs.vertices)), inputs.vertices.T])


def _at_vertices(cones: Cones, inputs: InputSet) -> Array:
    lifted = _lifted(inputs)
    return cones.c @ lifted - np.linalg.norm(cones.A @ lifted, axis=1)


def _finite(bounds: Array) -> Array:
    return np.where(np.isfinite(bounds), bounds, -np.inf)
