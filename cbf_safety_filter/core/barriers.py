"""Barrier functions. The safe set is h(x) >= 0."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Scalar
from .errors import InputError
from .schema import to_array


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
