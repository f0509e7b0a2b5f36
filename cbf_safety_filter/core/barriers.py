"""Barrier functions. The safe set is h(x) >= 0."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Scalar
from .errors import InputError
from .schema import to_array

_AT_ONCE = 50_000  # states times barriers, to bound memory


class Barrier(ABC):
    names: tuple[str, ...] = ("h",)  # of the barriers that it is made of

    @abstractmethod
    def evaluate(self, x: Sequence[Scalar], ops: Any = math) -> tuple[Scalar, list[Scalar]]:
        """h and its gradient. `ops` is as in `System.dynamics`."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The `barrier` section of a problem file."""

    def bounding_box(self) -> tuple[Array, Array] | None:
        """The corners of a box around the safe set, where a formula gives them."""
        return None

    def batch(self, states: Array) -> tuple[Array, Array]:
        """h (N,) and its gradient (N, n) at N states."""
        h, gradient = self.evaluate(list(states.T), np)
        zeros = np.zeros(len(states))
        return h + zeros, np.stack([entry + zeros for entry in gradient], axis=1)


class Rows(NamedTuple):
    """What a `BarrierSet` asks of the filter at N states: a row for each of K conditions."""

    least: Array  # (N,) the h that is reported
    h: Array  # (N, K)
    gradient: Array  # (N, K, n)


class BarrierSet(Barrier):
    """Several named barriers. The safe set is where all are at least 0."""

    @property
    def firm(self) -> int:
        """How many rows are the certified condition. Further ones only steer the choice."""
        return len(self.names)

    @abstractmethod
    def rows(self, states: Array) -> Rows:
        """The conditions at states (N, n)."""

    def acting(self, h: Array, binding: Array) -> tuple[str, ...]:
        """The names behind the rows marked in `binding` (K,), whose values are `h` (K,)."""
        return tuple(self.names[row] for row in np.flatnonzero(binding))

    def evaluate(self, x: Sequence[Scalar], ops: Any = math) -> tuple[Scalar, list[Scalar]]:
        """The least barrier, for floats only."""
        h, gradient = self.batch(np.array([x], dtype=float))
        return float(h[0]), gradient[0].tolist()

    def batch(self, states: Array) -> tuple[Array, Array]:
        h, gradient = np.empty(len(states)), np.empty(states.shape)
        step = 1 + _AT_ONCE // len(self.names)
        for start in range(0, len(states), step):
            part = slice(start, start + step)
            rows = self.rows(states[part])
            least = rows.h[:, : self.firm].argmin(axis=1)
            h[part], gradient[part] = rows.least, rows.gradient[np.arange(len(least)), least]
        return h, gradient


class Ellipsoid(Barrier):
    """h = 1 - (x - center)^T P (x - center)."""

    def __init__(self, center: ArrayLike, P: ArrayLike) -> None:
        self.center = to_array(center, "barrier.center", [None])
        size = len(self.center)
        matrix = to_array(P, "barrier.P", [size, size])
        if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0.0):
            raise InputError("barrier.P must be symmetric")
        self.P = matrix / 2 + matrix.T / 2
        if not np.linalg.eigvalsh(self.P)[0] > 0:
            raise InputError("barrier.P must be positive definite, or the set is unbounded")
        self._center: list[float] = self.center.tolist()
        self._gradient_terms = [
            [(column, -2.0 * entry) for column, entry in enumerate(row) if entry]
            for row in self.P.tolist()
        ]

    def evaluate(self, x: Sequence[Scalar], ops: Any = math) -> tuple[Scalar, list[Scalar]]:
        center = self._center
        h: Scalar = 1.0
        gradient = []
        for row, terms in enumerate(self._gradient_terms):
            slope: Scalar = 0.0
            for column, factor in terms:
                slope = (x[column] - center[column]) * factor + slope
            gradient.append(slope)
            h = (x[row] - center[row]) * slope * 0.5 + h
        return h, gradient

    def bounding_box(self) -> tuple[Array, Array]:
        reach = np.sqrt(np.diag(np.linalg.inv(self.P)))
        return self.center - reach, self.center + reach

    def to_dict(self) -> dict[str, Any]:
        return {"type": "ellipsoid", "center": self.center.tolist(), "P": self.P.tolist()}
