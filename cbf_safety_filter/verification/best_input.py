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

    With uncertainty it need not be a vertex. Pairwise Frank-Wolfe moves weight between two
    vertices with an exact line search, which for one input is the answer after one step.
    """
    start = _at_vertices(cones, inputs).argmax(axis=1)
    if not cones.A.shape[1]:
        return inputs.vertices[start]
    gains, spreads = cones.c @ _lifted(inputs), cones.A @ _lifted(inputs)
    weights = np.zeros_like(gains)
    weights[np.arange(len(start)), start] = 1.0
    rows = np.arange(len(start))
    for _ in range(1 if inputs.size == 1 else _MAX_STEPS):
        spread = np.einsum("nkv,nv->nk", spreads[rows], weights[rows])
        length = np.maximum(np.linalg.norm(spread, axis=1, keepdims=True), 1e-300)
        ascent = gains[rows] - np.einsum("nk,nkv->nv", spread / length, spreads[rows])
        toward = ascent.argmax(axis=1)
        away = np.where(weights[rows] > 0, ascent, np.inf).argmin(axis=1)
        step = _line_search(
            gains[rows, toward] - gains[rows, away],
            spread,
            spreads[rows, :, toward] - spreads[rows, :, away],
        )
        step = np.clip(step, 0.0, weights[rows, away])
        weights[rows, toward] += step
        weights[rows, away] -= step
        rows = rows[step > _TOLERANCE]
        if not len(rows):
            break
    return weights @ inputs.vertices


def _line_search(gain: Array, start: Array, direction: Array) -> Array:
    """argmax over t of gain t - ||start + t direction||, or +-1 where it has none."""
    square = (direction**2).sum(axis=1)
    with np.errstate(all="ignore"):
        nearest = -(start * direction).sum(axis=1) / square
        distance = np.linalg.norm(start + nearest[:, None] * direction, axis=1)
        summit = nearest + gain * distance / np.sqrt(square * (square - gain**2))
    return np.where(np.isfinite(summit), summit, np.where(gain > 0, 1.0, -1.0))


def _lifted(inputs: InputSet) -> Array:
    """[1, u] of each vertex, as columns."""
    return np.vstack([np.ones(len(inputs.vertices)), inputs.vertices.T])


def _at_vertices(cones: Cones, inputs: InputSet) -> Array:
    lifted = _lifted(inputs)
    return cones.c @ lifted - np.linalg.norm(cones.A @ lifted, axis=1)


def _finite(bounds: Array) -> Array:
    return np.where(np.isfinite(bounds), bounds, -np.inf)
