"""Extended class-K functions."""

from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .errors import InputError
from .schema import to_array

SAMPLED_SLOPE = 50.0  # 1/s, the steepest that a 100 Hz loop follows with room to spare


class ClassK:
    """Piecewise linear and strictly increasing through (0, 0); the end segments run on."""

    def __init__(self, knots: ArrayLike, values: ArrayLike) -> None:
        self.knots = to_array(knots, "gamma.knots", [None])
        self.values = to_array(values, "gamma.values", [len(self.knots)])
        if len(self.knots) < 2 or min(np.diff(self.knots).min(), np.diff(self.values).min()) <= 0:
            raise InputError("gamma must be strictly increasing, with at least two knots")
        if not np.any((self.knots == 0) & (self.values == 0)):
            raise InputError("gamma must have a knot at (0, 0)")
        self.slopes: Array = np.diff(self.values) / np.diff(self.knots)
        self._inner_knots = self.knots[1:-1].tolist()
        self._segments = np.column_stack([self.knots[:-1], self.values[:-1], self.slopes]).tolist()

    @classmethod
    def linear(cls, slope: float) -> "ClassK":
        return cls([0.0, 1.0], [0.0, slope])

    def __call__(self, h: Any) -> Any:
        """gamma(h), for a float or an array."""
        if isinstance(h, float):
            knot, value, slope = self._segments[bisect_right(self._inner_knots, h)]
            return value + slope * (h - knot)
        segment = np.searchsorted(self._inner_knots, h, side="right")
        return self.values[segment] + self.slopes[segment] * (h - self.knots[segment])

    def to_dict(self) -> dict[str, Any]:
        return {"knots": self.knots.tolist(), "values": self.values.tolist()}
