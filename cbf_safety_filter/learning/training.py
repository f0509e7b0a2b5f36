"""Training from end to end: flights in, a calibrated model out."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.ensemble import Ensemble
from ..core.errors import InputError
from ..core.model import Calibration, Model, Timing
from ..core.problem import Problem
from ..logs import FlightLog, usable_segments
from .calibration import band_check, conformal_floor, member_residuals, rms
from .labels import LEAD_IN, LEAD_OUT, Labels, Trace
from .networks import fit_networks
from .timing import estimate_timing

MEMBERS = 5
HIDDEN = (32, 32)
MIN_SEGMENT = LEAD_IN + LEAD_OUT + 0.5  # s
MIN_GAIN = 0.03  # share of the held-out error that the networks must remove to be kept
MAX_SUPPORT = 3000  # states stored

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Score:
    """On flights that the predictor had not seen. Errors are in units of x': m/s^2."""

    coverage: float
    rmse: float
    baseline_rmse: float  # of a fitted gain and offset
    band: float  # mean half-width
    flights: int


@dataclass(frozen=True)
class Training:
    model: Model
    flights: int
    labels: int
    network_share: float  # how much of the networks' output held-out flights supported
    held_out: Score | None  # each flight predicted by a member that left it out
    test: Score | None  # on the test flights, which played no part in training


def train(
    problem: Problem,
    logs: Sequence[FlightLog],
    test_logs: Sequence[FlightLog] = (),
    seed: int = 0,
    hidden: Sequence[int] = HIDDEN,
    progress: bool = False,
) -> Training:
    """Each member leaves out a fifth of the flights, so every flight also calibrates."""
    if not problem.system.uncertain_rows:
        raise InputError("the system has nothing to learn: every derivative is another state")
    seen: dict[str, str] = {}
    test_traces = [_traces(log, problem) for log in _distinct(test_logs, seen)]
    traces = [_traces(log, problem) for log in _distinct(logs, seen)]
    if not traces:
        raise InputError("no flight is left to train on: every log is also a test log")
    timing = estimate_timing([trace for flight in traces for trace in flight])
    flights = [_labels(flight, timing) for flight in traces]
    pooled = Labels.join(flights)
    folds = min(len(flights), MEMBERS)
    known = [
        [flight for i, flight in enumerate(flights) if i % folds != member % folds] or flights
        for member in range(MEMBERS)
    ]

    # The networks learn only what a gain and an offset leave over.
    baselines = np.array([_fit_baseline(Labels.join(part)) for part in known])
    leftovers = [
        Labels.join([_leftover(flight, baseline) for flight in part])
        for part, baseline in zip(known, baselines, strict=True)
    ]
    rows = problem.system.uncertain_rows
    networks = Ensemble(rows, *fit_networks(leftovers, hidden, seed, progress), np.zeros(len(rows)))

    plain = [_baseline_errors(f, baselines[i % folds]) for i, f in enumerate(flights)]
    extra = [member_residuals(networks, f)[i % folds] for i, f in enumerate(flights)]
    share = _supported_share(np.concatenate(plain), np.concatenate(extra))
    errors = [left - share * found for left, found in zip(plain, extra, strict=True)]
    ensemble = Ensemble(
        rows,
        [*networks.weights[:-1], share * networks.weights[-1]],
        [*networks.biases[:-1], share * networks.biases[-1] + baselines.reshape(MEMBERS, -1)],
        conformal_floor(errors, problem.confidence),
    )

    s = problem.confidence.s
    held_out = calibration = test = None
    if folds > 1:
        held_out = _held_out_score(errors, plain, ensemble.floor * s)
        calibration = Calibration(
            s, len(flights), held_out.coverage, held_out.rmse, held_out.baseline_rmse
        )
    if test_traces:
        unseen = Labels.join([_labels(flight, timing) for flight in test_traces])
        missed, coverage, band = band_check(ensemble, unseen, s)
        baseline = float(rms(_baseline_errors(unseen, _fit_baseline(pooled))))
        test = Score(coverage, float(rms(missed)), baseline, band, len(test_traces))
    model = Model(problem.system, ensemble, timing, calibration, _thin(pooled.x), _dither(pooled))
    return Training(model, len(flights), len(pooled.x), share, held_out, test)


def _distinct(logs: Sequence[FlightLog], seen: dict[str, str]) -> list[FlightLog]:
    """A copy on both sides of a split would make the band look better than it is."""
    kept = []
    for log in logs:
        if log.fingerprint in seen:
            _log.warning("%s: dropped, as a duplicate of %s", log.name, seen[log.fingerprint])
        else:
            seen[log.fingerprint] = log.name
            kept.append(log)
    return kept


def _traces(log: FlightLog, problem: Problem) -> list[Trace]:
    segments = usable_segments(log, problem).segments
    long = [s for s in segments if s.t[-1] - s.t[0] >= MIN_SEGMENT and len(s.t) >= 20]
    if not long:
        raise InputError(f"{log.name}: no stretch of flight lasts {MIN_SEGMENT:.2f} s and 20 rows")
    if short := len(segments) - len(long):
        _log.warning("%s: left out %d stretches under %.2f s", log.name, short, MIN_SEGMENT)
    return [Trace(segment, problem.system) for segment in long]


def _labels(traces: Sequence[Trace], timing: Timing) -> Labels:
    return Labels.join([trace.labels(timing) for trace in traces])


def _fit_baseline(labels: Labels) -> Array:
    """Offset and gain, shape (rows, 1 + m)."""
    return np.linalg.lstsq(labels.lifted, labels.residual, rcond=1e-9)[0].T


def _baseline_errors(labels: Labels, baseline: Array) -> Array:
    return labels.residual - labels.lifted @ baseline.T


def _leftover(flight: Labels, baseline: Array) -> Labels:
    """What the networks may learn: not the flight's own trim.

    Feedback cancels that trim with the input, so they would learn that the input does nothing.
    """
    errors = _baseline_errors(flight, baseline)
    return replace(flight, residual=errors - errors.mean(axis=0))


def _supported_share(errors: Array, predicted: Array) -> float:
    """The least-squares weight of the networks' output, or 0 if it barely helps."""
    share = float(np.clip(np.sum(errors * predicted) / (np.sum(predicted**2) or 1.0), 0.0, 1.0))
    return share if rms(errors - share * predicted) < (1 - MIN_GAIN) * rms(errors) else 0.0


def _held_out_score(errors: Sequence[Array], plain: Sequence[Array], band: Array) -> Score:
    pooled = np.concatenate(errors)
    coverage = float(np.mean(np.linalg.norm(pooled / band, axis=1) <= 1 + 1e-9))
    baseline = float(rms(np.concatenate(plain)))
    return Score(coverage, float(rms(pooled)), baseline, float(band.mean()), len(errors))


def _thin(states: Array) -> Array:
    """One state per cell, on the finest grid that keeps the model file small."""
    span = np.maximum(np.ptp(states, axis=0), 1e-12)
    for cells in (48, 32, 20, 12, 8, 5, 3, 1):
        grid = ((states - states.min(axis=0)) / span * cells).astype(int)
        first = np.unique(grid, axis=0, return_index=True)[1]
        if len(first) <= MAX_SUPPORT:
            break
    return states[first]


def _dither(labels: Labels) -> Array:
    """The RMS of what a cubic feedback law leaves unexplained of each input."""
    stride = max(1, len(labels.x) // 20_000)
    x, u = labels.x[::stride], labels.u[::stride]
    terms = [np.ones(len(x)), *((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12)).T]
    products = itertools.combinations_with_replacement(terms, 3)
    features = np.column_stack([a * b * c for a, b, c in products])
    return rms(u - features @ np.linalg.lstsq(features, u, rcond=None)[0], axis=0)
