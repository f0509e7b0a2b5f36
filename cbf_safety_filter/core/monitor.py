"""Watches whether the plant still behaves as the certificate assumes."""

import math
from collections import deque
from collections.abc import Sequence

SMOOTHING = 12.0  # rad/s, two poles; about the bandwidth of the training labels
TRIM_WINDOW = 2.0  # s
COVERAGE_WINDOW = 5.0  # s
# Errors are correlated over seconds, so a window often dips below the claimed share by chance.
FAILING_COVERAGE = 0.5


class _MovingMean:
    """A mean weighted by time, over the last `span` seconds."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._samples: deque[tuple[float, float]] = deque()
        self._time = self._area = 0.0

    def add(self, dt: float, value: float) -> None:
        self._samples.append((dt, dt * value))
        self._time += dt
        self._area += dt * value
        while self._time - self._samples[0][0] >= self._span:
            old_time, old_area = self._samples.popleft()
            self._time -= old_time
            self._area -= old_area

    @property
    def full(self) -> bool:
        return self._time >= self._span - 1e-6

    @property
    def mean(self) -> float:
        return self._area / self._time if self._samples else math.nan


class AssumptionMonitor:
    """Tracks the residual: the observed x' less the model's, for each uncertain state."""

    def __init__(self, size: int, tolerances: Sequence[float]) -> None:
        """`tolerances` are the steady errors covered; an infinite one is not watched."""
        self._size, self._tolerances = size, tolerances
        self._watched = [row for row in range(size) if tolerances[row] < math.inf]
        self.reset()

    def reset(self) -> None:
        self.residual = [0.0] * self._size  # smoothed, m/s^2
        self._half_smoothed = [0.0] * self._size
        self._trims = [_MovingMean(TRIM_WINDOW) for _ in range(self._size)]
        self._inside = {row: _MovingMean(COVERAGE_WINDOW) for row in self._watched}

    def update(self, dt: float, residual: list[float], band: list[float]) -> None:
        """`band` is the half-width claimed for each residual; a nominal model claims none."""
        share = 1 - math.exp(-SMOOTHING * dt)
        for row, raw in enumerate(residual):
            self._half_smoothed[row] += share * (raw - self._half_smoothed[row])
            self.residual[row] += share * (self._half_smoothed[row] - self.residual[row])
            self._trims[row].add(dt, self.residual[row])
        for row, inside in self._inside.items() if band else ():
            inside.add(dt, float(abs(self.residual[row]) <= band[row]))

    @property
    def coverage(self) -> float:
        """The recent share of residuals inside the band, on the worst state: Assumption 1."""
        return min([inside.mean for inside in self._inside.values()], default=math.nan)

    @property
    def failed(self) -> bool:
        return any(share.full and share.mean < FAILING_COVERAGE for share in self._inside.values())

    @property
    def trim(self) -> float:
        """The recent mean residual in m/s^2; of several, the one nearest its tolerance."""
        return self._trims[self._worst].mean if self._watched else 0.0

    @property
    def trim_tolerance(self) -> float:
        return self._tolerances[self._worst] if self._watched else 0.0

    @property
    def _worst(self) -> int:
        return max(
            self._watched, key=lambda row: abs(self._trims[row].mean) - self._tolerances[row]
        )

    @property
    def trim_ready(self) -> bool:
        return all(trim.full for trim in self._trims)

    @property
    def trim_covered(self) -> bool:
        return self.trim_ready and abs(self.trim) <= self.trim_tolerance
