"""Estimating the delay and lag between a logged input and its effect."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from ..core.actuator import Timing
from ..core.arrays import Array
from .labels import Trace

MAX_DELAY = 0.2  # s
MAX_LAG = 0.4  # s
_DIFFERENCE = 0.1  # s
_ENOUGH_LABELS = 40_000


def estimate_timing(traces: Sequence[Trace]) -> Timing:
    """The pair for which a linear model explains the most.

    It is fitted to changes over a short time. Feedback ties the input to slow disturbances,
    which would otherwise pass for the input's effect.
    """
    totals = np.cumsum([len(trace.x) for trace in traces])
    traces = traces[: int(np.searchsorted(totals, _ENOUGH_LABELS)) + 1]

    def changes(signals: Sequence[Array]) -> Array:
        shifts = [max(1, round(_DIFFERENCE / trace.dt)) for trace in traces]
        return np.concatenate([s[k:] - s[:-k] for s, k in zip(signals, shifts, strict=True)])

    states = changes([trace.x for trace in traces])
    effect = changes([trace.forced for trace in traces])
    effect /= effect.std(axis=0) + 1e-12

    def misfit(pair: Sequence[float]) -> float:
        inputs = changes([trace.acting_input(Timing(*pair)) for trace in traces])
        regressors = np.column_stack([states, inputs])
        fit = np.linalg.lstsq(regressors, effect, rcond=None)[0]
        return float(np.mean((effect - regressors @ fit) ** 2))

    start = min(itertools.product((0.01, 0.05, 0.12), (0.01, 0.06, 0.12, 0.25)), key=misfit)
    simplex = np.array(start) + np.array([[0.0, 0.0], [0.02, 0.0], [0.0, 0.03]])
    best = minimize(
        misfit,
        start,
        method="Nelder-Mead",
        bounds=[(0.0, MAX_DELAY), (0.0, MAX_LAG)],
        options={"initial_simplex": simplex, "xatol": 2e-4, "fatol": 1e-6, "maxfev": 150},
    )
    return Timing(round(float(best.x[0]), 4), round(float(best.x[1]), 4))
