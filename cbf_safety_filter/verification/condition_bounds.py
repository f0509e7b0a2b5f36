"""Sound bounds on the networks and on the barrier condition over boxes of states."""

import numpy as np

from ..core.arrays import Array
from ..core.class_k import ClassK
from ..core.condition import Condition
from ..core.ensemble import Ensemble
from .affine import Affine
from .interval import allowance


def coordinates(state: Affine) -> list[Affine]:
    return [state[..., axis] for axis in range(state.center.shape[-1])]


def enclose_networks(ensemble: Ensemble, state: Affine) -> Affine:
    """Every member's outputs, shape (M, N, rows * (1 + m))."""
    signal = state[..., None, :, :]
    for weight, bias in zip(ensemble.weights[:-1], ensemble.biases[:-1], strict=True):
        signal = (signal @ weight + bias[:, None, :]).tanh()
    return signal @ ensemble.weights[-1] + ensemble.biases[-1][:, None, :]


def enclose_bound(condition: Condition, state: Affine, inputs: Array) -> Affine:
    """A function at or below `Condition`'s bound on each box, for that box's input (N, m)."""
    x = coordinates(state)
    # Starting every sum from an Affine brings the rounding of plain numbers into the account.
    zero = x[0] * 0.0
    u = [zero + column for column in inputs.T]
    gradient = [
        slope if isinstance(slope, Affine) else zero + slope
        for slope in condition.barrier.evaluate(x, Affine)[1]
    ]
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


def least_margin(bound: Affine, excess: Affine, gamma: ClassK) -> Array:
    """A lower bound on bound + gamma(excess) over the part of each box with excess >= 0.

    For any weight w >= 0, the minimum of margin - w excess over the whole box is such a bound.
    It is concave and piecewise linear in w, so the best w is zero or one of n breakpoints.
    """
    low, high = np.maximum(excess.range.lower, 0.0), np.maximum(excess.range.upper, 0.0)
    slope = (gamma(high) - gamma(low)) / np.maximum(high - low, 1e-300)
    corners = np.vstack([low, high, np.clip(gamma.knots[:, None], low, high)])
    slack = allowance(np.abs(gamma.values).max() + gamma(high) + np.abs(slope) * high)
    margin = bound + excess * slope + ((gamma(corners) - slope * corners).min(axis=0) - slack)

    breakpoints = margin.slopes / excess.slopes
    weights = np.where(np.isfinite(breakpoints) & (breakpoints > 0), breakpoints, 0.0)
    weights = np.vstack([np.zeros_like(low), weights])
    reach = np.abs(margin.slopes - weights[:, None, :] * excess.slopes).sum(axis=1)
    duals = margin.center - margin.error - weights * (excess.center + excess.error) - reach
    duals -= allowance(margin.size + weights * excess.size)
    plain = bound.range.lower + gamma(low) - slack - allowance(bound.range.lower)
    return np.maximum(duals.max(axis=0), plain)
