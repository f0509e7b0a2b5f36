"""Training from end to end: flights in, a calibrated model out."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core.actuator import Timing
from ..core.arrays import Array
from ..core.ensemble import Ensemble
from ..core.errors import InputError
from ..core.model import Calibration, Model
from ..core.problem import Confidence, Problem
from ..core.systems import Axis, Quadrotor, System, VerticalQuadrotor
from ..logs import FlightLog, usable_segments
from ..room import Room, room_of
from .calibration import band_check, conformal_floor, member_residuals, rms
from .labels import LEAD_IN, LEAD_OUT, Labels, Trace
from .networks import fit_networks
from .screening import fit_axis, unfit_flights
from .timing import estimate_timing

MEMBERS = 5
HIDDEN = (32, 32)
AXIS_HIDDEN = (8, 8)  # an axis's networks see one number, its velocity
MIN_SEGMENT = LEAD_IN + LEAD_OUT + 0.5  # s
MIN_GAIN = 0.03  # share of the held-out error that the networks must remove to be kept
CALMEST = 2e-5  # m/s^2; a drone's band is hundreds of times wider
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
    axes: "dict[str, Training]" = field(default_factory=dict)  # a quadrotor's, by name
    set_aside: dict[str, str] = field(default_factory=dict)  # why, by the log's name


class _Recipe(NamedTuple):
    hidden: Sequence[int]
    seed: int
    progress: bool


_Segments = Sequence[Sequence[FlightLog]]  # by flight
_Traces = Sequence[Sequence[Trace]]


def train(
    problem: Problem,
    logs: Sequence[FlightLog],
    test_logs: Sequence[FlightLog] = (),
    seed: int = 0,
    hidden: Sequence[int] | None = None,
    progress: bool = False,
) -> Training:
    """Each member leaves out a fifth of the flights, so every flight also calibrates."""
    if not problem.system.uncertain_rows:
        raise InputError("the system has nothing to learn: every derivative is another state")
    seen: dict[str, str] = {}
    tests = [_segments(log, problem) for log in distinct(test_logs, seen)]
    flights = [_segments(log, problem) for log in distinct(logs, seen)]
    if not flights:
        raise InputError("no flight is left to train on: every log is also a test log")
    if room := room_of(problem):
        return _train_axes(
            problem, room, flights, tests, _Recipe(hidden or AXIS_HIDDEN, seed, progress)
        )
    system, recipe = problem.system, _Recipe(hidden or HIDDEN, seed, progress)
    traces, test_traces = _traces(flights, system), _traces(tests, system)
    timing = estimate_timing([trace for flight in traces for trace in flight])
    return _learn(system, problem.confidence, traces, test_traces, timing, recipe)


def _train_axes(
    problem: Problem, room: Room, flights: _Segments, tests: _Segments, recipe: _Recipe
) -> Training:
    """Each guarded axis is a problem of its own. The totals are those of the worst axis."""
    assert isinstance(problem.system, Quadrotor)
    for log, *_ in flights:
        if log.measured_tilt and 0 in room.guarded and not (problem.loop and problem.loop.lag):
            raise InputError(
                f"{log.name} has the attitude that the drone reached and not the one it was asked"
                " for, so it cannot show how late the drone tilts. Log the commanded roll and"
                " pitch, or state the whole delay and lag, such as loop: {delay: 0.1, lag: 0.12}"
            )
    plain = {"xyz"[i]: _traces(flights, Axis(), i) for i in room.guarded}
    unfit = unfit_flights([{name: plain[name][k] for name in plain} for k in range(len(flights))])
    set_aside = {flights[k][0].name: reason for k, reason in sorted(unfit.items())}
    for name, reason in set_aside.items():
        _log.warning("%s: set aside, as %s", name, reason)
    kept = [k for k in range(len(flights)) if k not in unfit]
    if not kept:
        raise InputError(
            f"every flight was set aside, the first as {next(iter(set_aside.values()))};"
            " check the signs, units and axes of the logged commands"
        )
    axes = {}
    for i, name in zip(room.guarded, plain, strict=True):
        pooled = [trace for k in kept for trace in plain[name][k]]
        timing = estimate_timing(pooled)
        system = fit_axis(pooled, timing).axis
        if not system.gain > 0:
            raise InputError(f"the logs do not show how the input acts along {name}; excite it")
        traces = _traces([flights[k] for k in kept], system, i)
        test_traces = _traces(tests, system, i)
        axes[name] = _learn(system, problem.confidence, traces, test_traces, timing, recipe)

    def worst(scores: list[Score | None]) -> Score | None:
        return min(filter(None, scores), key=lambda score: score.coverage, default=None)

    parts = list(axes.values())
    return Training(
        Model.of_axes(problem.system, [axes[n].model if n in axes else None for n in "xyz"]),
        len(kept),
        parts[0].labels,
        max(part.network_share for part in parts),
        worst([part.held_out for part in parts]),
        worst([part.test for part in parts]),
        axes,
        set_aside,
    )


def _learn(
    system: System,
    confidence: Confidence,
    traces: _Traces,
    test_traces: _Traces,
    timing: Timing,
    recipe: _Recipe,
) -> Training:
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
    rows = system.uncertain_rows
    # An axis is blind to its position, so that its model holds wherever the furniture stands.
    seen = np.array([0.0, 1.0]) if isinstance(system, Axis) else np.ones(system.n_states)
    weights, biases = fit_networks([replace(part, x=part.x * seen) for part in leftovers], *recipe)
    networks = Ensemble(rows, [weights[0] * seen[:, None], *weights[1:]], biases, [0.0] * len(rows))

    plain = [_baseline_errors(f, baselines[i % folds]) for i, f in enumerate(flights)]
    extra = [member_residuals(networks, f)[i % folds] for i, f in enumerate(flights)]
    share = _supported_share(np.concatenate(plain), np.concatenate(extra))
    errors = [left - share * found for left, found in zip(plain, extra, strict=True)]
    ensemble = Ensemble(
        rows,
        [*networks.weights[:-1], share * networks.weights[-1]],
        [*networks.biases[:-1], share * networks.biases[-1] + baselines.reshape(MEMBERS, -1)],
        conformal_floor(errors, confidence),
    )

    s = confidence.s
    if isinstance(system, Axis | VerticalQuadrotor) and s * ensemble.floor.min() < CALMEST:
        raise InputError(
            f"the model misses these logs by {s * ensemble.floor.min():.1g} m/s^2, and no drone"
            " flies so exactly; check the units of time and position, and that the drone moves"
        )
    held_out = test = None
    if folds > 1:
        held_out = _held_out_score(errors, plain, ensemble.floor * s)
    if test_traces:
        unseen = Labels.join([_labels(flight, timing) for flight in test_traces])
        missed, coverage, band = band_check(ensemble, unseen, s)
        baseline = float(rms(_baseline_errors(unseen, _fit_baseline(pooled))))
        test = Score(coverage, float(rms(missed)), baseline, band, len(test_traces))
    calibration, tested = (
        Calibration(s, it.flights, it.coverage, it.rmse, it.baseline_rmse) if it else None
        for it in (held_out, test)
    )
    support, excitation = _thin(pooled.x), _dither(pooled)
    model = Model(system, ensemble, timing, calibration, support, excitation, test=tested)
    return Training(model, len(flights), len(pooled.x), share, held_out, test)


def distinct(logs: Sequence[FlightLog], seen: dict[str, str]) -> list[FlightLog]:
    """A copy on both sides of a split would make the band look better than it is."""
    kept = []
    for log in logs:
        if log.fingerprint in seen:
            _log.warning("%s: dropped, as a duplicate of %s", log.name, seen[log.fingerprint])
        else:
            seen[log.fingerprint] = log.name
            kept.append(log)
    return kept


def _segments(log: FlightLog, problem: Problem) -> list[FlightLog]:
    segments = usable_segments(log, problem).segments
    long = [s for s in segments if s.t[-1] - s.t[0] >= MIN_SEGMENT and len(s.t) >= 20]
    if not long:
        raise InputError(f"{log.name}: no stretch of flight lasts {MIN_SEGMENT:.2f} s and 20 rows")
    if short := len(segments) - len(long):
        _log.warning("%s: left out %d stretches under %.2f s", log.name, short, MIN_SEGMENT)
    return long


def _traces(flights: _Segments, system: System, axis: int | None = None) -> _Traces:
    """Of the whole state, or of one axis of a quadrotor."""

    def chosen(log: FlightLog) -> FlightLog:
        if axis is None:
            return log
        return replace(log, y=log.y[:, [axis]], measured=(0,), u=log.u[:, [axis]])

    return [[Trace(chosen(segment), system) for segment in flight] for flight in flights]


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
