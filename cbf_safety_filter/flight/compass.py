"""Finds a wrong heading in flight, from the angle between the pushes asked for and those seen."""

import cmath
import math

SMOOTHING, STEADY, MEMORY = 0.1, 2.0, 2.0  # s
ENOUGH = 0.05  # (m/s^2)^2 s of pushes to judge by
COHERENT = 0.8  # of the motion must be explained by them, so that a gust is no evidence
PLAUSIBLE_GAINS = (0.5, 1.6)
TOLERANCE = math.radians(25.0)


class Compass:
    """Sideways accelerations are complex numbers, x + iy, so that their ratio holds the angle."""

    def __init__(self, lag_doubt: float, deaf_for: float = 0.0) -> None:
        """Both in s. In a curve, an error in the tilt's lag looks like a wrong heading."""
        self._lag_doubt, self._deaf_for = lag_doubt, deaf_for
        self._smoothed, self._steady = [0j, 0j], [0j, 0j]
        self._asked = self._seen = self._swept = 0.0
        self._shared = self._last = 0j

    def error(self, dt: float, asked: complex, seen: complex) -> float | None:
        """The true heading less the believed one in rad, once that is known to be large."""
        self._deaf_for -= dt
        if self._deaf_for > 0.0:
            return None
        for i, value in enumerate((asked, seen)):
            self._smoothed[i] += (value - self._smoothed[i]) * dt / (dt + SMOOTHING)
            self._steady[i] += (self._smoothed[i] - self._steady[i]) * dt / STEADY
        asked, seen = (self._smoothed[i] - self._steady[i] for i in (0, 1))
        kept = 1.0 - dt / MEMORY
        self._asked = kept * self._asked + abs(asked) ** 2 * dt
        self._seen = kept * self._seen + abs(seen) ** 2 * dt
        self._shared = kept * self._shared + seen * asked.conjugate() * dt
        self._swept = kept * self._swept + (asked * self._last.conjugate()).imag
        self._last = asked
        if self._asked < ENOUGH or abs(self._shared) ** 2 < COHERENT * self._asked * self._seen:
            return None
        gain, angle = cmath.polar(self._shared / self._asked)
        plausible = PLAUSIBLE_GAINS[0] < gain < PLAUSIBLE_GAINS[1]
        tolerance = TOLERANCE + self._lag_doubt * abs(self._swept) / self._asked
        return angle if plausible and abs(angle) > tolerance else None
