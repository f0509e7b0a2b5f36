"""Affine arithmetic: enclosures of functions over boxes that keep their dependence on the state.

With the box written as x = middle + radius * e for e in [-1, 1]^n, an `Affine` states

    |function(x) - center - slopes . e| <= error    and    function(x) in range.

The error shrinks with the square of the box's size, where a plain interval's shrinks linearly.
The interval is carried too, as it is the better of the two on wide boxes and steep functions.
The class itself serves as the `ops` namespace of `System.dynamics` and `Barrier.evaluate`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .interval import Elementwise, Interval, allowance

Exact = float | np.ndarray


@dataclass(frozen=True)
class Affine:
    center: np.ndarray  # any shape S
    slopes: np.ndarray  # (n, *S)
    error: np.ndarray  # S
    range: Interval  # S
    size: np.ndarray  # S, |center| + sum |slopes| + error: what rounding errors scale with

    __array_ufunc__ = None  # makes `array * affine` call __rmul__

    @classmethod
    def of_boxes(cls, lower: np.ndarray, upper: np.ndarray) -> Affine:
        """The state itself, shape (N, n), over N boxes with these corners."""
        box = Interval(lower, upper)
        slopes = np.eye(lower.shape[1])[:, None, :] * box.radius
        return cls(box.middle, slopes, np.zeros_like(lower), box, np.abs(box.middle) + box.radius)

    @classmethod
    def _rounded(
        cls,
        center: np.ndarray,
        slopes: np.ndarray,
        error: np.ndarray,
        range_: Interval,
        operand_size: Exact = 0.0,
    ) -> Affine:
        """Allow for an operation's rounding, and let form and interval tighten each other."""
        reach = np.abs(slopes).sum(axis=0)
        error = error + allowance(np.abs(center) + reach + error + operand_size)
        radius = range_.radius
        useful = error <= radius
        if not useful.all():
            center = np.where(useful, center, range_.middle)
            slopes = np.where(useful, slopes, 0.0)
            reach = np.where(useful, reach, 0.0)
            error = np.where(useful, error, radius)
        reach = reach + error
        size = np.abs(center) + reach
        reach = reach + allowance(size)
        tightened = Interval(
            np.maximum(range_.lower, center - reach), np.minimum(range_.upper, center + reach)
        )
        return cls(center, slopes, error, tightened, size)

    def __getitem__(self, index: tuple) -> Affine:
        """Index the last axes: the index must begin with `...`."""
        return self._rearranged(lambda array: array[index])

    def transpose(self) -> Affine:
        """Swap the last two axes."""
        return self._rearranged(lambda array: array.swapaxes(-1, -2))

    def _rearranged(self, move: Callable[[np.ndarray], np.ndarray]) -> Affine:
        range_ = Interval(move(self.range.lower), move(self.range.upper))
        return Affine(
            move(self.center), move(self.slopes), move(self.error), range_, move(self.size)
        )

    def __neg__(self) -> Affine:
        return Affine(-self.center, -self.slopes, self.error, -self.range, self.size)

    def __add__(self, other: Affine | Exact) -> Affine:
        if isinstance(other, Affine):
            return self._rounded(
                self.center + other.center,
                self.slopes + other.slopes,
                self.error + other.error,
                self.range + other.range,
            )
        return self._rounded(self.center + other, self.slopes, self.error, self.range + other)

    def __mul__(self, other: Affine | Exact) -> Affine:
        if not isinstance(other, Affine):
            error = self.error * np.abs(other)
            return self._rounded(
                self.center * other, self.slopes * other, error, self.range * other
            )
        mine, theirs = np.abs(self.center), np.abs(other.center)
        return self._rounded(
            self.center * other.center,
            self.slopes * other.center + other.slopes * self.center,
            mine * other.error + theirs * self.error + (self.size - mine) * (other.size - theirs),
            self.range * other.range,
            self.size * other.size,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Affine | Exact) -> Affine:
        return self + -other

    def __rsub__(self, other: Exact) -> Affine:
        return -self + other

    def __truediv__(self, other: Affine | float) -> Affine:
        return self * other**-1

    def __rtruediv__(self, other: float) -> Affine:
        return self**-1 * other

    def __matmul__(self, weights: np.ndarray) -> Affine:
        """Apply exact matrices to the last axis, as a network's layer does."""
        magnitudes = np.abs(weights)
        # A dot product's rounding error grows with its length.
        size = (self.size @ magnitudes) * (1 + weights.shape[-2] / 32)
        middle = self.range.middle @ weights
        radius = self.range.radius @ magnitudes + allowance(size)
        range_ = Interval(middle - radius, middle + radius)
        error = self.error @ magnitudes
        return self._rounded(self.center @ weights, self.slopes @ weights, error, range_, size)

    def __pow__(self, exponent: int) -> Affine:
        if exponent == 1:
            return self
        curvature = self.range ** (exponent - 2) * float(exponent * (exponent - 1))
        return self._curve(lambda x: x**exponent, self.range**exponent, curvature)

    def exp(self) -> Affine:
        image = self.range.exp()
        return self._curve(np.exp, image, image)

    def log(self) -> Affine:
        return self._curve(np.log, self.range.log(), -(self.range**-2))

    def sqrt(self) -> Affine:
        image = self.range.sqrt()
        return self._curve(np.sqrt, image, image**-3 * -0.25)

    def sin(self) -> Affine:
        image = self.range.sin()
        return self._curve(np.sin, image, -image)

    def cos(self) -> Affine:
        image = self.range.cos()
        return self._curve(np.cos, image, -image)

    def tan(self) -> Affine:
        return self.sin() / self.cos()

    def tanh(self) -> Affine:
        image = self.range.tanh()
        return self._curve(np.tanh, image, image * (image**2 + -1.0) * 2.0)

    def atan(self) -> Affine:
        curvature = self.range * (self.range**2 + 1.0) ** -2 * -2.0
        return self._curve(np.arctan, self.range.atan(), curvature)

    def __abs__(self) -> Affine:
        slope, offset = self._chord(np.abs)
        # |x| - slope * x is piecewise linear: its extremes are at the ends, or zero at the kink.
        has_kink = (self.range.lower < 0) & (self.range.upper > 0)
        lower = np.where(has_kink, np.minimum(offset.lower, 0.0), offset.lower)
        return self._line(slope, Interval(lower, np.maximum(offset.upper, lower)), abs(self.range))

    fabs = __abs__

    def sign(self, low: float = -1.0, high: float = 1.0) -> Affine:
        """Where the value may be 0, anything from `low` to `high`: by default, both sides."""
        lower, upper = self.range.lower, self.range.upper
        undefined = 0.0 * (lower + upper)
        ends = (np.where(lower > 0, 1.0, np.where(upper < 0, -1.0, end)) for end in (low, high))
        return self._only(Interval(*(end + undefined for end in ends)))

    @staticmethod
    def least(first: Affine | float, second: Affine | float) -> Affine:
        one, other = (first, second) if isinstance(first, Affine) else (second, first)
        assert isinstance(one, Affine)
        other = other if isinstance(other, Affine) else one * 0.0 + other
        form, mine, theirs = (one + other - abs(one - other)) * 0.5, one.range, other.range
        ends = Interval(np.minimum(mine.lower, theirs.lower), np.minimum(mine.upper, theirs.upper))
        return Affine._rounded(form.center, form.slopes, form.error, ends)

    @staticmethod
    def share(part: Affine, length: Affine) -> Affine:
        """A component over its vector's length: from -1 to 1, even where the length may be 0."""
        ratio, undefined = part / length, 0.0 * (length.range.lower + length.range.upper)
        ends = Interval(
            np.fmax(ratio.range.lower, -1.0) + undefined,
            np.fmin(ratio.range.upper, 1.0) + undefined,
        )
        return Affine._rounded(ratio.center, ratio.slopes, ratio.error, ends)

    def _only(self, range_: Interval) -> Affine:
        return self._rounded(range_.middle, np.zeros_like(self.slopes), range_.radius, range_)

    def _chord(self, function: Elementwise) -> tuple[np.ndarray, Interval]:
        """The chord's slope, and bounds on function(x) - slope * x at the range's two ends."""
        lower, upper = self.range.lower, self.range.upper
        first, last = function(lower), function(upper)
        slope = (last - first) / np.maximum(upper - lower, allowance(self.size))
        slack = allowance(np.abs(first) + np.abs(last) + np.abs(slope) * self.size)
        first, last = first - slope * lower, last - slope * upper
        return slope, Interval(np.minimum(first, last) - slack, np.maximum(first, last) + slack)

    def _curve(self, function: Elementwise, image: Interval, curvature: Interval) -> Affine:
        """Enclose a smooth function: it is off its chord by -f''(t) (x - a) (b - x) / 2."""
        slope, offset = self._chord(function)
        radius = self.range.radius
        sag = Interval.hull(
            -0.5 * np.maximum(curvature.upper, 0.0) * radius * radius,
            -0.5 * np.minimum(curvature.lower, 0.0) * radius * radius,
        )
        return self._line(slope, offset + sag, image)

    def _line(self, slope: np.ndarray, offset: Interval, image: Interval) -> Affine:
        steepness = np.abs(slope)
        return self._rounded(
            slope * self.center + offset.middle,
            slope * self.slopes,
            steepness * self.error + offset.radius,
            image,
            steepness * self.size,
        )
