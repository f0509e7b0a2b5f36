"""gamma_lower and gamma_target over the levels, and the levels that no known state rules out.

gamma_lower(c)  = -min over h(x) = c of max over U of bound(x, u)
gamma_target(c) = -min over h(x) = c and U of bound(x, u)

Both come from a search, so they can only err low: the states found are real.
"""

from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.class_k import SAMPLED_SLOPE, ClassK
from ..core.condition import Condition
from .best_input import best_bound, worst_bound
from .level_sets import LevelSets

LEVEL_COUNT = 100
_SUBLEVELS = 20
_MAX_HINTS = 8
_PRECISION = 1e-6


class Survey:
    def __init__(self, condition: Condition, sets: LevelSets, slope: float | None = None) -> None:
        """`slope` is the steepest of gamma, which only several barriers need: see `best_bound`."""
        self.condition, self.sets, self.slope = condition, sets, slope or SAMPLED_SLOPE
        self.joint = condition.parts != [condition]
        self._best = partial(best_bound, condition, slope=self.slope)
        self.levels = np.arange(LEVEL_COUNT) / LEVEL_COUNT * sets.top
        self.hints = np.empty((0, len(sets.peak)))  # the latest counterexamples of proofs
        self.gamma_target = self._sample_target()
        finite = np.abs(self.gamma_target[np.isfinite(self.gamma_target)])
        self.scale = float(finite.max(initial=0.0)) or 1.0  # of hdot
        # Several barriers' best input is found by iteration, and so less exactly.
        self.tolerance = (1e-6 if len(condition.parts) > 1 else 1e-11) * self.scale
        # Only a set above this level is inside the domain; touching its edge is not inside.
        self.edge = sets.edge + _PRECISION * sets.top

        # Every state met so far, its h, and the gamma that it needs.
        self.states = np.empty((0, len(sets.peak)))
        self.heights, self.needs = np.empty(0), np.empty(0)
        self._sampled = np.empty(0)
        self._add_state(sets.peak)
        self.sample(self.levels)

    @property
    def gamma_lower(self) -> Array:
        """At `levels`; NaN where a level has no state in the domain."""
        return np.array([np.fmax.reduce(self.needs[self.heights == c]) for c in self.levels])

    def sample(self, levels: Array) -> None:
        states, bounds = self.sets.minimise(self._best, levels, self.hints)
        self._record(states, levels, _negated(bounds))
        self._sampled = np.union1d(self._sampled, levels)

    def add_counterexample(self, state: Array) -> None:
        """Take in a state that a proof found, and look for its like on every level."""
        self._add_state(state)
        self.hints = np.vstack([self.hints, state])[-_MAX_HINTS:]
        self.sample(self._sampled)
        self.gamma_target = np.fmax(self.gamma_target, self._sample_target())

    def refine_below(self, level: float) -> None:
        """Sample finely between this level of the grid and the one before."""
        index = int(np.searchsorted(self.levels, level))
        if 0 < index < LEVEL_COUNT and self.levels[index] == level:
            steps = (index - 1) * _SUBLEVELS + np.arange(1, _SUBLEVELS)
            fine = np.setdiff1d(steps / (LEVEL_COUNT * _SUBLEVELS) * self.sets.top, self._sampled)
            if len(fine):
                self.sample(fine)

    def counterexample(self, level: float, steepest: ClassK) -> Array | None:
        """A state with h >= level that no input and no gamma up to `steepest` can hold."""
        shortfall = self.needs - steepest(self.heights - level - self.condition.margin.reserve)
        failing = (self.heights >= level) & (shortfall > self.tolerance)
        if not failing.any():
            return None
        on_boundary = failing & (self.heights == level)
        eligible = on_boundary if on_boundary.any() else failing
        return self.states[np.where(eligible, shortfall, -np.inf).argmax()]

    def unrefuted(self, steepest: ClassK) -> list[float]:
        return [c for c in self._sampled.tolist() if self.counterexample(c, steepest) is None]

    def has_room(self, level: float) -> bool:
        """Whether gamma_lower(level) is below zero by more than the search can resolve."""
        return not (self.needs[self.heights == level] > -_PRECISION * self.scale).any()

    def _sample_target(self) -> Array:
        worst = partial(worst_bound, self.condition, slope=self.slope)
        return _negated(self.sets.minimise(worst, self.levels, self.hints)[1])

    def _add_state(self, state: Array) -> None:
        states = state[None]
        self._record(states, self.sets.heights(states), -self._best(states))

    def _record(self, states: Array, heights: Array, needs: Array) -> None:
        self.states = np.vstack([self.states, states])
        self.heights = np.concatenate([self.heights, heights])
        self.needs = np.concatenate([self.needs, needs])


def _negated(minima: Array) -> Array:
    return np.where(minima == np.inf, np.nan, -minima)
