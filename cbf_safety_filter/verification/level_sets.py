"""Seeded search on the level sets h(x) = c of any barrier. It samples; it proves nothing."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.problem import Problem

Objective = Callable[[Array], Array]

_CLOUD = 40_000
_PADDING = 0.05
_ON_LEVEL = 1e-10  # of the peak's height
_NEWTON_STEPS = 8
_CHUNK = 1024  # states per call of an objective, to keep a network's layers in cache


def search_box(problem: Problem) -> tuple[Array, Array]:
    """The domain, cut down to a little more than the set where a formula gives its extent."""
    box = problem.barrier.bounding_box()
    if box is None:
        return problem.bounds()
    padding = _PADDING * (box[1] - box[0])
    lower, upper = box[0] - padding, box[1] + padding
    if problem.domain is not None:
        lower, upper = (
            np.maximum(lower, problem.bounds()[0]),
            np.minimum(upper, problem.bounds()[1]),
        )
    if not np.all(lower < upper):
        raise InputError("the safe set lies outside the domain")
    return lower, upper


def box_faces(lower: Array, upper: Array, angles: Sequence[int] = ()) -> tuple[Array, Array]:
    """The faces of a box, as flat boxes. An angle has none."""
    axes = np.delete(np.eye(len(lower), dtype=bool), list(angles), axis=0)
    return (
        np.vstack([np.where(axes, upper, lower), np.tile(lower, (len(axes), 1))]),
        np.vstack([np.tile(upper, (len(axes), 1)), np.where(axes, lower, upper)]),
    )


class LevelSets:
    def __init__(self, problem: Problem) -> None:
        self.barrier, self.angles = problem.barrier, problem.angles
        self.box = self.lower, self.upper = search_box(problem)
        self._size = len(self.lower)
        self._random = np.random.default_rng(0)
        cloud = self._random.uniform(self.lower, self.upper, (_CLOUD, self._size))

        if (extent := self.barrier.bounding_box()) is not None:
            cloud[0] = (extent[0] + extent[1]) / 2  # an ellipsoid's peak, exactly
        peaks, heights = self._highest(cloud, self.lower[None], self.upper[None])
        self.peak, self.peak_height = peaks[0], float(heights[0])
        self.top = float(f"{heights[0]:.5g}")
        if not 0 < self.top < np.inf:
            raise InputError("h is nowhere above 0 in the domain, so the safe set is empty")
        faces = box_faces(*self.box, self.angles)
        self.edge = -np.inf  # the most h on a face
        if len(faces[0]):
            self.edge = float(self._highest(cloud[:2000], *faces)[1].max())

        # Uniform samples miss small sets and high levels, so half of them move toward the peak.
        nearness = 10 ** self._random.uniform(-3, 0, (_CLOUD // 2, 1))
        cloud[::2] = self.peak + (cloud[::2] - self.peak) * nearness
        heights = self.heights(cloud)
        order = heights.argsort()
        self._cloud, self._cloud_heights = cloud[order], heights[order]

    def heights(self, states: Array) -> Array:
        h = self.barrier.batch(states)[0]
        return np.where(np.isnan(h), -np.inf, h)

    def minimise(
        self, objective: Objective, levels: Array, hints: Array | None = None
    ) -> tuple[Array, Array]:
        """The lowest state (K, n) and value (K,) on each level; +inf where none was found.

        Each hint is tried on every level, moved along each axis in turn. That follows a
        feature too thin for sampling, once a proof has run into it.
        """
        count = min(32 * 2**self._size, 1024)
        first = np.searchsorted(self._cloud_heights, levels) - count // 2
        states = self._cloud[np.clip(first, 0, _CLOUD - count)[:, None] + np.arange(count)]

        def assess(candidates: Array, freedom: Array | float = 1.0) -> tuple[Array, Array]:
            moved, arrived = self._project(candidates, levels[:, None], freedom)
            values = np.full(arrived.shape, np.inf)
            if arrived.any():
                chunks = np.array_split(moved[arrived], 1 + arrived.sum() // _CHUNK)
                values[arrived] = np.concatenate([objective(chunk) for chunk in chunks])
            return moved, values

        states, values = assess(states)
        if hints is not None and len(hints):
            starts = np.tile(hints.repeat(self._size, axis=0), (len(levels), 1, 1))
            slid, found = assess(starts, np.tile(np.eye(self._size), (len(hints), 1)))
            states, values = np.hstack([states, slid]), np.hstack([values, found])
        return self._evolve(states, values, assess)

    def _highest(self, cloud: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The highest state and h in each of K boxes."""

        def assess(candidates: Array) -> tuple[Array, Array]:
            inside = np.clip(candidates, lower[:, None], upper[:, None])
            return inside, -self.heights(inside.reshape(-1, self._size)).reshape(len(lower), -1)

        states, depths = self._evolve(*assess(cloud[None]), assess)
        return states, -depths

    def _evolve(
        self, states: Array, values: Array, assess: Callable[[Array], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """Differential evolution on K problems at once.

        It needs no gradient, and the minima sit on kinks (where L_g h = 0) as often as not.
        """
        members, rows = 6 * self._size + 2, np.arange(len(states))[:, None]
        fittest = values.argsort(axis=1)[:, :members]
        states, values = states[rows, fittest], values[rows, fittest]
        for coarsest in np.linspace(-1.0, -4.0, 16 * self._size):
            leaders = states[rows, values.argmin(axis=1)[:, None]]
            one, other = self._random.integers(members, size=(2, *values.shape))
            reach = self._random.uniform(0.2, 1.2, (*values.shape, 1))
            trials = leaders + reach * (states[rows, one] - states[rows, other])
            # Noise of many sizes keeps the population from collapsing short of the minimum.
            sizes = 10 ** self._random.uniform(coarsest - 5, coarsest, reach.shape)
            trials += sizes * (self.upper - self.lower) * self._random.normal(size=trials.shape)
            # Neighbouring levels have similar answers.
            trials[1:, 0], trials[:-1, 1] = leaders[:-1, 0], leaders[1:, 0]
            trials, results = assess(trials)
            better = results < values
            states[better], values[better] = trials[better], results[better]
        return states[rows[:, 0], values.argmin(axis=1)], values.min(axis=1)

    def _project(
        self, states: Array, levels: Array, freedom: Array | float
    ) -> tuple[Array, np.ndarray]:
        """Newton's method onto each level, ending just inside it. Also: which ones arrived."""
        tolerance = _ON_LEVEL * self.top
        metric = freedom * (self.upper - self.lower) ** 2
        for step in range(_NEWTON_STEPS + 1):
            h, gradient = self.barrier.batch(states.reshape(-1, self._size))
            shortfall = levels + tolerance - h.reshape(states.shape[:2])
            if step == _NEWTON_STEPS or not (np.abs(shortfall) > tolerance).any():
                break
            gradient = gradient.reshape(states.shape)
            direction = gradient * metric
            states = (
                states + direction * (shortfall / (direction * gradient).sum(axis=2))[..., None]
            )
        within = ((self.lower <= states) & (states <= self.upper)).all(axis=2)
        return states, within & (np.abs(shortfall) <= tolerance)
