"""One flight as arrays, whatever file it came from."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import Array

# What a recording knows about each pose besides t, z and u. NaN where the filter did not run.
RECORDED_SIGNALS = (
    "u_desired",  # N, what the policy asked for
    "u_filtered",  # N, what the filter returned
    "filter_applied",  # N, the applied thrust that the filter was told of
    "observer_applied",  # N, the same for the observer
    "filter_step",  # 1 where the filter ran on this pose
    "filter_reset",  # 1 where the filter was reset first
    "observer_reset",  # 1 where the observer was reset first
    "active",  # 1 while the filter's output flew the drone
    "solve_time",  # s
    "latency",  # s, from the pose's stamp to the command
)

# A step this many times the usual one is a dropout rather than jitter.
GAP_FACTOR = 4.5


@dataclass(frozen=True, eq=False)
class FlightLog:
    """Measurements and inputs in SI units, one row per pose, in the order of the file."""

    name: str
    t: Array  # (N,) s
    y: Array  # (N, k) measured states, NaN where missing
    measured: tuple[int, ...]  # (k,) the index of each column of y in the state
    u: Array  # (N, m) input issued at t and held until the next row, NaN where unknown
    recorded: Mapping[str, Array] = field(default_factory=dict)  # RECORDED_SIGNALS, each (N,)
    faults: tuple[str, ...] = ()  # what ended a recorded flight early

    @classmethod
    def plain(cls, name: str, t: ArrayLike, z: ArrayLike, u: ArrayLike) -> FlightLog:
        """A quadrotor's log from time (s), height (m) and delta thrust (N)."""
        time, height, thrust = (np.asarray(a, dtype=float).ravel() for a in (t, z, u))
        return cls(name, time, height[:, None], (0,), thrust[:, None])

    def __len__(self) -> int:
        return len(self.t)

    def rows(self, index: slice | NDArray[np.bool_]) -> FlightLog:
        """The same log, cut down to some of its rows."""
        recorded = {name: values[index] for name, values in self.recorded.items()}
        return replace(self, t=self.t[index], y=self.y[index], u=self.u[index], recorded=recorded)

    @property
    def held(self) -> Array:
        """(N, m) the input held up to each pose. Only a recording knows it for the first."""
        if "observer_applied" in self.recorded:
            return self.recorded["observer_applied"][:, None]
        return np.vstack([np.full_like(self.u[:1], np.nan), self.u[:-1]])

    @property
    def period(self) -> float:
        """The usual time between rows, in s."""
        return usual_step(self.t)

    @property
    def elapsed(self) -> Array:
        """Seconds since the first row. A clock that jumps back takes nothing away."""
        if np.all(np.diff(self.t) >= 0):
            return self.t - self.t[0]
        return np.concatenate([[0.0], np.cumsum(np.clip(np.diff(self.t), 0.0, None))])

    @property
    def fingerprint(self) -> str:
        """Equal for copies of one flight, whatever their file names, formats and clocks."""
        numbers = np.nan_to_num(np.round(np.hstack([self.y, self.u]), 7)) + 0.0  # no -0.0
        return hashlib.sha256(numbers.tobytes()).hexdigest()


def usual_step(t: Array) -> float:
    """The median forward step of a clock, or NaN if it never advances."""
    steps = np.diff(t)
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else float("nan")
