"""Branch and bound: split the domain into boxes until a sound bound settles each one."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.barriers import Barrier
from ..core.class_k import ClassK
from ..core.condition import Condition
from ..core.errors import InputError
from .affine import Affine
from .best_input import best_input
from .condition_bounds import coordinates, enclose_bound, least_margin
from .level_sets import box_faces

FINEST = 1e-12  # a box is not split below this share of the domain or of its own coordinates
_BATCH = 2048
_BATCH_CORNERS = 1_000_000  # boxes times faces times vertices of the input limits
_BATCH_NEURONS = 40_000  # boxes times neurons per layer: about what stays in cache


@dataclass(frozen=True)
class Budget:
    """What all the proof attempts of one verification may spend together."""

    boxes: int = 20_000_000
    seconds: float = 300.0

    def __post_init__(self) -> None:
        if not (self.boxes >= 1 and 0 < self.seconds < np.inf):
            raise InputError("the budget needs at least one box, and a finite time above 0 s")


@dataclass(frozen=True)
class Attempt:
    """`failed`: `state` breaks the claim. `stuck`, `exhausted`: it is where the search ended."""

    result: Literal["proved", "failed", "stuck", "exhausted"]
    boxes: int
    state: Array | None = None


class _Examination(NamedTuple):
    least: Array  # (N,) the claim holds on a box where this is above zero
    failure: Array  # (N,) above zero where the box's middle breaks the claim


def prove_enclosed(
    barrier: Barrier, level: float, box: tuple[Array, Array], budget: Budget
) -> Attempt:
    """Show h < level on every face of the box, so that no path in the set can leave the box."""

    def examine(lower: Array, upper: Array) -> _Examination:
        depth = level - barrier.evaluate(coordinates(Affine.of_boxes(lower, upper)), Affine)[0]
        return _Examination(depth.range.lower, barrier.batch((lower + upper) / 2)[0] - level)

    return _branch_and_bound(examine, *box_faces(*box), budget, _BATCH)


def prove_condition(
    condition: Condition,
    gamma: ClassK,
    level: float,
    box: tuple[Array, Array],
    budget: Budget,
    tolerance: float = 0.0,
) -> Attempt:
    """Show that wherever h >= level in the box, some input has bound + gamma(h - level) > 0.

    The inequality is strict, so it also shows that the gradient of h is nonzero on the boundary.
    A state counts as failing only if it misses by more than `tolerance`.
    """

    def examine(lower: Array, upper: Array) -> _Examination:
        state = Affine.of_boxes(lower, upper)
        excess = condition.barrier.evaluate(coordinates(state), Affine)[0] - level
        cones = condition.cones(state.center)
        best = cones.bound(best_input(cones, condition.inputs))
        shortfall = -best - gamma(cones.h - level) - tolerance
        failure = np.where(cones.h >= level, np.nan_to_num(shortfall, nan=np.inf), 0.0)
        bound = enclose_bound(condition, state, _input_for_boxes(condition, state))
        least = least_margin(bound, excess, gamma)
        return _Examination(np.where(excess.range.upper < 0, np.inf, least), failure)

    batch = min(_BATCH, _BATCH_CORNERS // (2 * len(box[0]) * len(condition.inputs.vertices)))
    if condition.ensemble is not None:
        neurons = max(bias.size for bias in condition.ensemble.biases)
        batch = min(batch, _BATCH_NEURONS // neurons)
    return _branch_and_bound(examine, box[0][None], box[1][None], budget, max(batch, 16))


def _input_for_boxes(condition: Condition, state: Affine) -> Array:
    """One input to serve each whole box. Any admissible one is sound; a good one saves splits.

    Where the best input flips inside a box, a compromise between its faces loses the least.
    """
    limits = condition.inputs
    faces = state.center + np.concatenate([state.slopes, -state.slopes])
    best = best_input(condition.cones(faces.reshape(-1, faces.shape[2])), limits)
    best = best.reshape(*faces.shape[:2], -1)
    compromise = (best.min(axis=0) + best.max(axis=0)) / 2 if limits.is_box else best.mean(axis=0)
    # Step in from the limits: a polytope's vertices are only known to rounding.
    return limits.center + (compromise - limits.center) * (1 - 1e-9)


def _branch_and_bound(
    examine: Callable[[Array, Array], _Examination],
    lower: Array,
    upper: Array,
    budget: Budget,
    batch: int,
) -> Attempt:
    """Depth first and worst first: memory stays small, and a thin failure is reached early."""
    extent = upper.max(axis=0) - lower.min(axis=0)
    pending = np.stack([lower, upper], axis=1)
    deadline, count = time.monotonic() + budget.seconds, 0
    while len(pending):
        if count >= budget.boxes or time.monotonic() > deadline:
            return Attempt("exhausted", count, pending[-1].mean(axis=0))
        taken = min(batch, budget.boxes - count)
        pending, boxes = pending[:-taken], pending[-taken:]
        count += len(boxes)
        with np.errstate(all="ignore"):
            least, failure = examine(boxes[:, 0], boxes[:, 1])
        if (failure > 0).any():
            return Attempt("failed", count, boxes[np.nanargmax(failure)].mean(axis=0))
        unsettled = np.flatnonzero(~(least > 0))
        boxes = boxes[unsettled[np.argsort(-least[unsettled])]]
        widths = boxes[:, 1] - boxes[:, 0]
        widths[widths <= FINEST * np.maximum(extent, np.abs(boxes[:, 0]))] = 0.0
        too_fine = ~widths.any(axis=1)
        if too_fine.any():
            return Attempt("stuck", count, boxes[too_fine][-1].mean(axis=0))
        pending = np.concatenate([pending, _halves(boxes, (widths / extent).argmax(axis=1))])
    return Attempt("proved", count)


def _halves(boxes: Array, axes: np.ndarray) -> Array:
    """Both halves of each box, in order. They share the cut exactly, so nothing is left out."""
    rows = np.arange(len(boxes))
    cuts = boxes[rows, :, axes].mean(axis=1)
    halves = boxes.repeat(2, axis=0)
    halves[2 * rows, 1, axes] = halves[2 * rows + 1, 0, axes] = cuts
    return halves
