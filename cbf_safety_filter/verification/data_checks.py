"""Whether a model's data can carry a certificate at all, and if not, what to fly next."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.model import Model
from ..core.problem import Problem
from ..room import Room, room_of

MAX_DISTANCE = 0.35  # from the boundary to the data, in half-extents of the set
MIN_EXCITATION = 0.02  # RMS, as a share of the input range
SLOWEST = 0.2  # m/s; logs that support no more cannot carry a room
_FLY = "Fly `cbf fly --policy collect`, which sweeps the set with sinusoids added."


def data_objections(problem: Problem, model: Model | None) -> list[str]:
    """Reasons to refuse a certificate. Empty when the data will do."""
    if model is None:
        return []
    model.require_system(problem.system)
    if room := room_of(problem):
        return _axis_objections(problem, room, model)
    found = (check(problem, model) for check in (_calibration, _reach, _excitation))
    return [objection for objection in found if objection]


def supported_speeds(model: Model | None) -> Array:
    """How fast a quadrotor's logs let it be certified along each axis, (3,) m/s."""
    speeds = np.full(3, np.inf)
    for i, axis in enumerate(model.axes if model else ()):
        if axis:
            flown = min(axis.support[:, 1].max(), -axis.support[:, 1].min())
            speeds[i] = max(flown / (1 - MAX_DISTANCE), 1e-3)
    return speeds


def _axis_objections(problem: Problem, room: Room, model: Model) -> list[str]:
    """No axis's model depends on the position, so the furniture plays no part."""
    found = []
    for i in room.guarded:
        name, axis = "xyz"[i], model.axes[i]
        if axis is None:
            raise InputError(f"the model has not learned {name}; train it with this problem file")
        found.append(_calibration(problem, axis))
        if supported_speeds(model)[i] < min(SLOWEST, room.max_speed):
            found.append(f"The logs hardly move along {name}, one way or both. {_FLY}")
        span = problem.inputs.upper[i] - problem.inputs.lower[i]
        found.append(_weak_excitation(float(axis.excitation[0] / span), f"the input along {name}"))
    return list(dict.fromkeys(filter(None, found)))


def _calibration(problem: Problem, model: Model) -> str | None:
    if model.calibration is None:
        return (
            "The band is not calibrated: with one flight, none can be held out."
            " Fly at least one more and train on them together."
        )
    if model.calibration.s != problem.confidence.s:
        return (
            f"The band was calibrated for s = {model.calibration.s:g}, and the problem has"
            f" s = {problem.confidence.s:g}. Train again with this problem file."
        )
    if model.test and model.test.coverage < problem.confidence.coverage:
        return (
            f"The band failed its test: it held {model.test.coverage:.1%} of the errors in"
            f" {model.test.flights} test flight(s), and claims {problem.confidence.coverage:.1%}."
            " Those flights differ from the others: train on them too, and fly new ones to test."
        )
    return None


def _reach(problem: Problem, model: Model) -> str | None:
    boundary = _boundary_samples(problem)
    if not len(boundary):
        return None  # the verifier reports an empty or unbounded set
    from scipy.spatial import KDTree  # slow to import

    half_extent = np.maximum(np.ptp(boundary, axis=0) / 2, 1e-12)
    distance = KDTree(model.support / half_extent).query(boundary / half_extent)[0]
    missed = distance > MAX_DISTANCE
    if not missed.any():
        return None
    farthest = zip(problem.system.states, boundary[distance.argmax()], strict=True)
    place = ", ".join(f"{name} = {value:.2f}" for name, value in farthest)
    return (
        f"The data does not reach {missed.mean():.0%} of the boundary; it is farthest from"
        f" {place}. Fly through there, or choose a smaller set. {_FLY}"
    )


def _excitation(problem: Problem, model: Model) -> str | None:
    share = float(np.min(model.excitation / (problem.inputs.upper - problem.inputs.lower)))
    return _weak_excitation(share, "the input")


def _weak_excitation(share: float, what: str) -> str | None:
    if share >= MIN_EXCITATION:
        return None
    return (
        f"The data does not excite {what}: apart from feedback it varies by {share:.1%} of"
        f" its range, and {MIN_EXCITATION:.0%} is needed to learn its gain. {_FLY}"
    )


def _boundary_samples(problem: Problem) -> Array:
    """Bisect between random states inside and outside the set."""
    lower, upper = problem.barrier.bounding_box() or problem.bounds()
    states = np.random.default_rng(0).uniform(lower, upper, (8000, len(lower)))
    with np.errstate(all="ignore"):
        safe = problem.barrier.batch(states)[0] >= 0
        count = min(safe.sum(), (~safe).sum())
        inside, outside = states[safe][:count], states[~safe][:count]
        for _ in range(20):
            middle = (inside + outside) / 2
            holds = problem.barrier.batch(middle)[0][:, None] >= 0
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
    return inside
