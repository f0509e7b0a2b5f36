"""Labels: what the nominal model misses of x', at smoothed states and inputs.

The paper's label, the residual of hdot, is grad h times this one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from ..core.actuator import Timing
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.systems import System
from ..logs import FlightLog

# A Gaussian's standard deviation: half power at 2.2 Hz. It acts on both sides of the
# equation and shifts no phase, so it takes out noise without biasing the fit.
SMOOTHING = 0.06  # s
LEAD_IN = 0.5  # s dropped at the start, where earlier inputs still act
LEAD_OUT = 4 * SMOOTHING


@dataclass(frozen=True)
class Labels:
    x: Array  # (N, n)
    u: Array  # (N, m) the input as it acted, after delay and lag
    residual: Array  # (N, rows)

    @classmethod
    def join(cls, parts: Sequence["Labels"]) -> "Labels":
        return cls(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.u for part in parts]),
            np.concatenate([part.residual for part in parts]),
        )

    @property
    def lifted(self) -> Array:
        """[1, u], shape (N, 1 + m)."""
        return np.column_stack([np.ones(len(self.u)), self.u])


class Trace:
    """A gap-free stretch of a log on an even time grid, with its derivatives."""

    def __init__(self, segment: FlightLog, system: System) -> None:
        t = segment.t - segment.t[0]
        steps = np.diff(t)
        # The mean of the ordinary steps: jitter and dropped rows must not detune the grid.
        self.dt = dt = float(np.mean(steps[steps <= 1.5 * np.quantile(steps, 0.75)]))
        self._grid = grid = np.arange(int(t[-1] / dt + 1e-6) + 1) * dt
        self._kept = (grid >= LEAD_IN) & (grid <= grid[-1] - LEAD_OUT)
        # Interpolating the integral keeps the impulse of a held input.
        impulse = np.cumsum(np.vstack([0 * segment.u[0], segment.u[:-1] * steps[:, None]]), axis=0)
        self._held = np.diff(_interpolate(grid, t, impulse), axis=0) / dt
        x, rates = _states_and_rates(_interpolate(grid, t, segment.y), segment.measured, system, dt)
        self._affine = system.affine(x)[:, system.uncertain_rows]
        self.x = self._smooth(x)
        self.forced = self._smooth(rates[:, system.uncertain_rows] - self._affine[:, :, 0])
        if not np.isfinite(self.forced).all():
            raise InputError(f"{segment.name}: the dynamics are not finite at the logged states")

    def acting_input(self, timing: Timing) -> Array:
        return self._smooth(self._delayed(timing))

    def labels(self, timing: Timing) -> Labels:
        u = self._delayed(timing)
        nominal = np.einsum("nrm,nm->nr", self._affine[:, :, 1:], u)
        return Labels(self.x, self._smooth(u), self.forced - self._smooth(nominal))

    def _delayed(self, timing: Timing) -> Array:
        u = self._held
        if timing.lag > 1e-6:
            decay = np.exp(-self.dt / timing.lag)
            output = lfilter([1 - decay], [1, -decay], u - u[0], axis=0)
            u = u - timing.lag * np.diff(output, axis=0, prepend=0.0) / self.dt
        return _interpolate(self._grid - timing.delay, self._grid[:-1] + self.dt / 2, u)

    def _smooth(self, signal: Array) -> Array:
        return gaussian_filter1d(signal, SMOOTHING / self.dt, axis=0, mode="nearest")[self._kept]


def _interpolate(at: Array, t: Array, columns: Array) -> Array:
    return np.column_stack([np.interp(at, t, column) for column in columns.T])


def _states_and_rates(
    y: Array, measured: Sequence[int], system: System, dt: float
) -> tuple[Array, Array]:
    """A velocity that was not logged is the derivative of its position."""
    x = np.full((len(y), system.n_states), np.nan)
    x[:, list(measured)] = y
    for position, velocity in system.kinematic_pairs:
        if velocity not in measured:
            x[:, velocity] = np.gradient(x[:, position], dt)
    return x, np.asarray(np.gradient(x, dt, axis=0))
