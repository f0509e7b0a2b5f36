"""Finds the flights that would spoil a quadrotor's model, and fits an axis's gain and drag."""

import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.actuator import Timing
from ..core.systems import Axis
from .calibration import rms
from .labels import Trace

CRASH = 6.0  # m/s^2 that no command explains, after smoothing
COMMANDED = 0.2  # m/s^2 RMS; with less, a flight says nothing about its gain
UNEXPLAINED = 0.5  # m/s^2 RMS; with more, most of the motion must be explained
GAINS = (0.35, 2.0)  # plausible for any drone
ODD_GAIN = 1.5  # times the other flights', either way
_TIMINGS = [Timing(delay, lag) for delay in (0.01, 0.05, 0.1, 0.16) for lag in (0.04, 0.12)]


class Fit(NamedTuple):
    axis: Axis
    commanded: float  # m/s^2 RMS
    moved: float  # m/s^2 RMS
    missed: float  # m/s^2 RMS
    worst: float  # m/s^2


def fit_axis(traces: Sequence[Trace], timing: Timing) -> Fit:
    """By least squares, less each stretch's own trim. A drag below zero counts as none."""
    tables = [np.column_stack([t.acting_input(timing), -t.x[:, 1], t.forced]) for t in traces]
    table = np.concatenate([part - part.mean(axis=0) for part in tables])
    gain, drag = np.linalg.lstsq(table[:, :2], table[:, 2], rcond=1e-9)[0]
    if drag < 0:
        (gain,), drag = np.linalg.lstsq(table[:, :1], table[:, 2], rcond=1e-9)[0], 0.0
    missed = table @ [-gain, -drag, 1.0]
    sizes = rms(table[:, 0]), rms(table[:, 2]), rms(missed), np.abs(missed).max()
    return Fit(Axis(float(gain), float(drag)), *map(float, sizes))


def unfit_flights(flights: Sequence[Mapping[str, Sequence[Trace]]]) -> dict[int, str]:
    """Why each flight that must be set aside is, by its index. A flight has traces by axis."""
    fits = [
        {
            name: min((fit_axis(traces, timing) for timing in _TIMINGS), key=lambda fit: fit.missed)
            for name, traces in flight.items()
        }
        for flight in flights
    ]
    unfit = {i: reason for i, flight in enumerate(fits) if (reason := _objection(flight))}
    for name in flights[0]:
        gains = {
            i: flight[name].axis.gain
            for i, flight in enumerate(fits)
            if i not in unfit and flight[name].commanded > COMMANDED
        }
        usual = statistics.median(gains.values()) if len(gains) > 2 else None
        for i, gain in gains.items():
            if usual and not usual / ODD_GAIN < gain < usual * ODD_GAIN:
                unfit[i] = f"its gain along {name} is {gain:.2f}, and the others' {usual:.2f}"
    return unfit


def _objection(flight: Mapping[str, Fit]) -> str | None:
    for name, fit in flight.items():
        if fit.worst > CRASH and fit.worst > 5 * fit.missed:
            return f"it crashed or was hit: {fit.worst:.0f} m/s^2 along {name} had no command"
    for name, fit in flight.items():
        astray = f"it does not follow its commands along {name}"
        if fit.commanded > COMMANDED and not GAINS[0] < fit.axis.gain < GAINS[1]:
            return f"{astray}: it delivers {fit.axis.gain:.0%} of them"
        if fit.missed > max(UNEXPLAINED, 0.7 * fit.moved):
            return f"{astray}: {fit.missed:.1f} of its {fit.moved:.1f} m/s^2 are unexplained"
    return None
