"""A shortcut past the SOCP solver, for conditions that are only gently curved in the input."""

import math

import daqp
import numpy as np

from ..arrays import Array

MAX_STEPS = 10
_GIVE = 1e-3  # a wish one input range too far gets this far past an advisory cone


def margins(cones: Array, w: Array) -> Array:
    """Of cones (K, 1 + k, 1 + m): row 0 . [1, w] less the length of the other rows . [1, w]."""
    values = cones[:, :, 0] + cones[:, :, 1:] @ w
    return values[:, 0] - np.sqrt(np.einsum("kr,kr->k", values[:, 1:], values[:, 1:]))


def nearest_by_tangents(
    cones: Array, firm: int, faces: Array, reach: Array, wish: Array, start: Array
) -> tuple[Array, Array] | None:
    """The point nearest `wish` in the first `firm` cones and the faces, and which cones bind.

    A margin is concave, so its tangent plane admits every admissible point. The nearest point
    that the tangents admit is therefore the answer, as soon as it is admissible itself. The
    other cones are advisory: they are met to first order, and give way where they must.
    None if a few steps do not settle it.
    """
    slopes, offsets = _tangents(cones, start)
    # A plane that clears the unit cube cannot bind, and in a large room most do.
    owners = np.flatnonzero(offsets < np.abs(slopes).sum(axis=1) * (1 + np.abs(start).max()))
    # Each advisory plane gets a variable by which it gives way. DAQP's own soft constraints
    # would do the same, but write out of bounds when they conflict (seen in 0.11.0).
    size, soft = len(wish), int(np.count_nonzero(owners >= firm))
    normals = np.zeros((len(faces) + len(owners), size + soft))
    normals[: len(faces), :size], normals[len(faces) :, :size] = faces, -slopes[owners]
    identity, cost = np.eye(size + soft), np.concatenate([-wish, np.zeros(soft)])
    normals[len(normals) - soft :] -= math.sqrt(_GIVE / (1 + np.abs(wish).max())) * identity[size:]
    limits = np.concatenate([reach, offsets[owners]])
    for _ in range(MAX_STEPS):
        found, _, flag, details = daqp.solve(identity, cost, normals, limits, primal_tol=1e-12)
        if flag < 1:
            return None
        w = found[:size]
        short = np.flatnonzero(margins(cones[:firm], w) < -1e-10)
        if not len(short):
            binding = np.zeros(len(cones), dtype=bool)
            binding[owners[details["lam"][len(faces) :] > 0]] = True
            return w, binding
        slopes, offsets = _tangents(cones[short], w)
        normals = np.concatenate([normals, -slopes @ identity[:size]])
        limits, owners = np.concatenate([limits, offsets]), np.concatenate([owners, short])
    return None


def _tangents(cones: Array, w: Array) -> tuple[Array, Array]:
    """The planes slopes . w + offsets that touch the margins at w, with slopes of unit length."""
    spread = cones[:, 1:, 0] + cones[:, 1:, 1:] @ w
    spread /= np.sqrt(np.einsum("kr,kr->k", spread, spread))[:, None] + 1e-300
    planes = cones[:, 0] - np.einsum("kr,krc->kc", spread, cones[:, 1:])
    planes /= np.sqrt(np.einsum("kc,kc->k", planes[:, 1:], planes[:, 1:]))[:, None] + 1e-12
    return planes[:, 1:], planes[:, 0]
