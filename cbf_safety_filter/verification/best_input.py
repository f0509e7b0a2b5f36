"""The most and the least that an admissible input makes of hdot's bound, at many states."""

import numpy as np

from ..core.arrays import Array
from ..core.condition import Condition, Cones
from ..core.inputs import InputSet

_MAX_STEPS = 200
_TOLERANCE = 1e-9


def best_bound(condition: Condition, states: Array) -> Array:
    """max over U of the bound; -inf where the equations are undefined."""
    cones = condition.cones(states)
    return _finite(cones.bound(best_input(cones, condition.inputs)))


def worst_bound(condition: Condition, states: Array) -> Array:
    """min over U of the bound. It is concave in u, so a vertex attains this."""
    return _finite(_at_vertices(condition.cones(states), condition.inputs).min(axis=1))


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
            inner[rows] = _interior_point(Cones(*(part[rows] for part in cones)), inputs)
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


def _interior_point(cones: Cones, inputs: InputSet) -> Array:
    """A logarithmic barrier method on all states at once; a solver call each is far slower.

    The barrier is self-concordant, so a Newton step damped by 1 / (1 + decrement) stays inside.
    """
    span = inputs.upper - inputs.lower
    normals, offsets = inputs.A * span, inputs.b - inputs.A @ inputs.center
    gain, slant = cones.c[:, 1:] * span, cones.A[..., 1:] * span
    start = cones.A @ np.append(1.0, inputs.center)
    scale = np.abs(gain).sum(axis=1) + np.abs(slant).sum(axis=(1, 2))
    rows = np.flatnonzero((scale > 1e-100) & (scale + np.abs(start).sum(axis=1) < 1e100))
    position, weights = np.zeros_like(gain), 0.1 * scale
    for _ in range(_MAX_STEPS):
        weight, A = weights[rows, None], slant[rows]
        spread = start[rows] + np.einsum("nkm,nm->nk", A, position[rows])
        root = np.sqrt(weight**2 + (spread**2).sum(axis=1, keepdims=True))
        pull = np.einsum("nk,nkm->nm", spread / (root + weight), A)
        walls = normals / (offsets - position[rows] @ normals.T)[..., None]
        gradient = (gain[rows] - pull) / weight - walls.sum(axis=1)
        hessian = A.swapaxes(1, 2) @ A / (root + weight)[..., None]
        hessian -= pull[:, :, None] * (pull / root)[:, None, :]
        hessian = hessian / weight[..., None] + walls.swapaxes(1, 2) @ walls
        hessian *= 1 + 1e-12 * np.eye(inputs.size)  # keeps it invertible to the end
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        decrement = np.sqrt(np.abs((step * gradient).sum(axis=1)))
        position[rows] += step / (1 + decrement[:, None])
        weights[rows] *= np.where(decrement < 1.0, 0.2, 1.0)
        rows = rows[weights[rows] > _TOLERANCE * scale[rows]]
        if not len(rows):
            break
    inside = (position @ normals.T <= offsets).all(axis=1, keepdims=True)
    return inputs.center + np.where(inside, position, 0.0) * span


def _lifted(inputs: InputSet) -> Array:
    """[1, u] of each vertex, as columns."""
    return np.vstack([np.ones(len(inputs.vertices)), inputs.vertices.T])


def _at_vertices(cones: Cones, inputs: InputSet) -> Array:
    lifted = _lifted(inputs)
    return cones.c @ lifted - np.linalg.norm(cones.A @ lifted, axis=1)


def _finite(bounds: Array) -> Array:
    return np.where(np.isfinite(bounds), bounds, -np.inf)
