"""Interval arithmetic on numpy arrays, rounded outward.

numpy cannot set the rounding mode, so every result is widened by `ROUNDING` times its size. That
is 64 units in the last place; IEEE arithmetic errs by half a unit and numpy's elementary
functions by at most four. An end is NaN where the operation is undefined somewhere in the
interval. NaN spreads to every later result and fails every comparison, so it proves nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

ROUNDING = 2.0**-46
UNDERFLOW = 1e-300

Elementwise = Callable[[np.ndarray], np.ndarray]


def allowance(size: np.ndarray) -> np.ndarray:
    """Bound the rounding error of a few operations on numbers no larger than `size`."""
    return ROUNDING * np.abs(size) + UNDERFLOW


@dataclass(frozen=True)
class Interval:
    """The reals from `lower` to `upper`, for each element of two arrays of one shape."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def hull(cls, *values: np.ndarray) -> Interval:
        """The interval that holds the exact counterparts of these rounded values."""
        lower, upper = reduce(np.minimum, values), reduce(np.maximum, values)
        return cls(lower - allowance(lower), upper + allowance(upper))

    @property
    def middle(self) -> np.ndarray:
        return 0.5 * self.lower + 0.5 * self.upper

    @property
    def magnitude(self) -> np.ndarray:
        return np.maximum(-self.lower, self.upper)

    @property
    def radius(self) -> np.ndarray:
        """A distance from `middle` that reaches both ends."""
        return 0.5 * self.upper - 0.5 * self.lower + allowance(self.magnitude)

    def at_least(self, floor: float) -> Interval:
        """Cut off what lies below `floor`, for a quantity known not to go there."""
        return Interval(np.maximum(self.lower, floor), np.maximum(self.upper, floor))

    def __neg__(self) -> Interval:
        return Interval(-self.upper, -self.lower)

    def __add__(self, other: Interval | np.ndarray | float) -> Interval:
        low, high = (other.lower, other.upper) if isinstance(other, Interval) else (other, other)
        lower, upper = self.lower + low, self.upper + high
        # Addition cannot underflow, so a sum of squares stays at or above zero.
        return Interval(lower - ROUNDING * np.abs(lower), upper + ROUNDING * np.abs(upper))

    def __mul__(self, other: Interval | np.ndarray | float) -> Interval:
        ends = (other.lower, other.upper) if isinstance(other, Interval) else (other,)
        product = Interval.hull(*(mine * end for mine in (self.lower, self.upper) for end in ends))
        if isinstance(other, float) and other > 0:  # so that sqrt(2*x^2) has a value at 0
            lower = np.where(self.lower >= 0, np.maximum(product.lower, 0.0), product.lower)
            return Interval(lower, product.upper)
        return product

    def __abs__(self) -> Interval:
        return Interval(np.maximum(np.maximum(self.lower, -self.upper), 0.0), self.magnitude)

    def __pow__(self, exponent: int) -> Interval:
        if exponent < 0:
            return self.reciprocal() ** -exponent
        if exponent % 2:
            return self._monotone(lambda x: np.copysign(np.abs(x) ** exponent, x))
        return abs(self)._monotone(lambda x: x**exponent).at_least(0.0)

    def reciprocal(self) -> Interval:
        defined = (self.lower > 0) | (self.upper < 0)
        return self._monotone(lambda x: 1.0 / np.where(defined, x, np.nan))

    def exp(self) -> Interval:
        return self._monotone(np.exp).at_least(0.0)

    def log(self) -> Interval:
        return self._monotone(lambda x: np.log(np.where(x > 0, x, np.nan)))

    def sqrt(self) -> Interval:
        return self._monotone(np.sqrt).at_least(0.0)

    def tanh(self) -> Interval:
        return self._monotone(np.tanh)

    def atan(self) -> Interval:
        return self._monotone(np.arctan)

    def sin(self) -> Interval:
        return self._wave(np.sin, crest=0.25)

    def cos(self) -> Interval:
        return self._wave(np.cos, crest=0.0)

    def _monotone(self, function: Elementwise) -> Interval:
        return Interval.hull(function(self.lower), function(self.upper))

    def _wave(self, function: Elementwise, crest: float) -> Interval:
        """Enclose a sinusoid whose crest lies `crest` turns after zero."""
        slack = allowance(self.magnitude + 1.0)
        first, last = self.lower / (2 * np.pi) - slack, self.upper / (2 * np.pi) + slack
        has_crest = np.ceil(first - crest) <= last - crest
        has_trough = np.ceil(first - crest - 0.5) <= last - crest - 0.5
        ends = self._monotone(function)
        return Interval(
            np.where(has_trough, -1.0, ends.lower), np.where(has_crest, 1.0, ends.upper)
        )
