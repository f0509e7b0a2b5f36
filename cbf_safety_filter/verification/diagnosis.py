"""Why a level does not hold: ask what would have to change for it to hold."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.barriers import Ellipsoid, Intersection
from ..core.condition import Condition, Margin
from ..core.inputs import InputSet
from .best_input import best_bound, bounds, joint_input, relative_cones
from .condition_bounds import can_stand_still
from .level_search import LevelSearch
from .survey import Survey

_AMPLE = 32.0  # input limits this many times wider are the first guess at enough authority
_UNLIMITED = 1e6  # an input that would have to be this many times stronger has no effect
_NO_ROOM = 1e-5  # of the scale of hdot: a margin below this is none
_UNFINISHED = {
    "exhausted": (
        "budget",
        "The proof ran out of budget near {place}. Raise --max-boxes or --time-limit.",
    ),
    "stuck": (
        "precision",
        "The proof cannot settle {place}: the margin there is zero to within rounding, or an"
        " equation is undefined there.",
    ),
    "corner": (
        "kink",
        "The set has a corner at {place}, through which a filter that follows one side would slide"
        " out. Write its sides as separate `barriers`, or as one min(...) of them.",
    ),
}


@dataclass(frozen=True)
class Reason:
    cause: str  # one word; docs/verification.md lists them
    message: str


def describe(names: tuple[str, ...], state: Array) -> str:
    rounded = state.round(9) + 0.0  # a search ends at -2e-16 where a reader expects 0
    return ", ".join(f"{name} = {value:.7g}" for name, value in zip(names, rounded, strict=True))


def diagnose(search: LevelSearch, level: float, enforced: Margin) -> list[Reason]:
    """What stands in the way of `level`. Empty if nothing does, and there is room to spare.

    `enforced` is the filter's margin: the survey's, less the share for a measured trim.
    """
    survey, reasons = search.survey, []
    names = survey.condition.system.states
    state = survey.counterexample(level, search.steepest)
    if state is not None:
        reasons += _forgotten_degrees(survey, state) or [
            *_culprits(survey, state),
            _trim(search, level, state, enforced) or _blame(survey, level, state, enforced),
        ]
    elif not can_stand_still(survey.condition) and (shape := _shape(survey, level)):
        reasons.append(shape)
    ended = search.unfinished
    if ended is not None and ended.state is not None:
        cause, message = _UNFINISHED[ended.result]
        reasons.append(Reason(cause, message.format(place=describe(names, ended.state))))
    return reasons


def cut_by_domain(survey: Survey) -> Reason:
    return Reason(
        "domain",
        f"h reaches {survey.edge:.4g} on the domain's edge, so only a higher level is enclosed."
        " Widen `domain`, or pass --level 0 for a proof that ends at the domain.",
    )


def failing_barriers(survey: Survey, state: Array) -> tuple[str, ...]:
    """The names of the barriers that limit the best input at a state."""
    condition = survey.condition
    each = relative_cones(condition, state[None], survey.slope)
    values = bounds(each, joint_input(each, condition.inputs))[:, 0]
    binding = ~(values > np.fmin.reduce(values) + _NO_ROOM * survey.scale)
    return tuple(dict.fromkeys(np.array(condition.barrier.names)[binding].tolist()))


def _culprits(survey: Survey, state: Array) -> list[Reason]:
    barrier, names = survey.condition.barrier, failing_barriers(survey, state)
    if not isinstance(barrier, Intersection) or len(barrier.members) == 1:
        return []
    place = describe(survey.condition.system.states, state)
    if len(names) == 1:
        return [Reason("barrier", f"The barrier {names[0]} fails at {place}.")]
    listed = f"{', '.join(names[:-1])} and {names[-1]}"
    return [Reason("conflict", f"The barriers {listed} conflict at {place}: no input serves all.")]


def _forgotten_degrees(survey: Survey, state: Array) -> list[Reason]:
    barrier, reasons = survey.condition.barrier, []
    members = barrier.members if isinstance(barrier, Intersection) else {"h": barrier}
    for name in failing_barriers(survey, state):
        degree = None if members[name].implied else members[name].relative_degree()
        if degree and degree > 1:
            message = (
                f"The barrier {name} has relative degree {degree}: the input has no effect on its"
                f" rate (L_g h = 0 everywhere), so no filter can stop it in time. Add"
                f" `relative_degree: {degree}, gain: 1` to the barrier; a lower gain brakes sooner."
            )
            reasons.append(Reason("relative_degree", message))
    return reasons


def _trim(search: LevelSearch, level: float, state: Array, enforced: Margin) -> Reason | None:
    """For a state that fails only by the share of the margin that is kept for a trim."""
    survey, condition = search.survey, search.survey.condition
    if enforced == condition.margin:
        return None
    above = survey.sets.heights(state[None])[0] - level - enforced.reserve
    plain = _scaled(condition, 1.0, condition.s, enforced)
    if best_bound(plain, state[None], survey.slope)[0] + search.steepest(above) < 0:
        return None
    return Reason(
        "trim",
        f"The trim is to blame: at {describe(condition.system.states, state)} an input does meet"
        " the filter's condition, but none has authority left for the steady error that the"
        " handover accepts, which is as large as the band. Widen the input range, fly the logs in"
        " stiller air, or let `cbf design` find a smaller set.",
    )


def _blame(survey: Survey, level: float, state: Array, enforced: Margin) -> Reason:
    """Add the handicaps one at a time; the first that breaks the level is to blame."""
    condition = survey.condition
    place = describe(condition.system.states, state)
    if not np.isfinite(best_bound(condition, state[None], survey.slope)[0]):
        return Reason("undefined", f"An equation has no finite value at {place}, inside the set.")
    if shape := _shape(survey, level):
        return shape
    if _room(survey, level)[0] < 0:
        return _authority(survey, level)
    room, weakest = _room(survey, level, s=condition.s)
    if room < 0:
        return _uncertainty(survey, level, weakest, room)
    total, weakest = _room(survey, level, s=condition.s, margin=enforced)
    if total < 0:
        return Reason(
            "loop",
            f"The loop is to blame: the set holds in continuous time with {room:.3g} of hdot to"
            f" spare, but the margin for sampling, delay, noise and drift leaves it {-total:.3g}"
            f" short at {describe(condition.system.states, weakest)}. Use a faster loop, or let"
            " `cbf design` find a set with more room.",
        )
    reserve = condition.margin.reserve
    if survey.sets.heights(state[None])[0] < level + reserve:
        return Reason(
            "loop",
            f"The gap is to blame: an input held through it lowers h by up to {reserve:.3g}, and at"
            f" {place} no input wins that reserve back. Shorten `loop.gap`, or let `cbf design`"
            " find a set with more room.",
        )
    return Reason(
        "slope",
        f"The boundary holds, but inside the set, at {place}, h must fall faster than gamma"
        " allows. That needs a steeper gamma: raise class_k.max_slope, or shorten the loop's delay"
        " and lag, which cap the slope.",
    )


def _ample(survey: Survey, level: float) -> tuple[float, float, Array]:
    """A factor on the input range that is enough if any is, with its room and weakest state."""
    authority = _AMPLE
    while True:
        room, state = _room(survey, level, authority)
        if room > _NO_ROOM * survey.scale:
            return authority, room, state
        wider = _scaled(survey.condition, 2 * authority)
        gained = best_bound(wider, state[None], survey.slope)[0] - room
        needed = authority * (1 + (_NO_ROOM * survey.scale - room) / gained)
        if room >= 0 or not 0 < 4 * needed < _UNLIMITED:
            return authority, room, state
        authority = 4 * needed


def _shape(survey: Survey, level: float) -> Reason | None:
    _, room, state = _ample(survey, level)
    if room > _NO_ROOM * survey.scale:
        return None
    place = describe(survey.condition.system.states, state)
    if room < -_NO_ROOM * survey.scale:
        fault = f"h falls at {-room:.3g} per second whatever the input range"
    else:
        fault = (
            "the margin is zero. That leaves no room for a proof, for uncertainty or for a"
            " sampled loop, whose held input chatters there"
        )
    advice = "Reshape the set so that the drift points inward there."
    if isinstance(survey.condition.barrier, Ellipsoid) and survey.condition.system.kinematic_pairs:
        advice = (
            "Tilt the ellipse so that its ends lean toward braking (a positive entry of P between"
            " each position and its velocity), or use `cbf design`."
        )
    effect = "the input has next to no effect on h (L_g h = 0)"
    if len(failing_barriers(survey, state)) > 1:
        effect = "what the input adds to one barrier it takes from another"
    return Reason(
        "shape", f"The set's shape is to blame: at {place} {effect}, and {fault}. {advice}"
    )


def _authority(survey: Survey, level: float) -> Reason:
    room, state = _room(survey, level)
    weak, strong = 1.0, _ample(survey, level)[0]
    while strong > 1.02 * weak:
        middle = (weak * strong) ** 0.5
        weak, strong = (weak, middle) if _room(survey, level, middle)[0] >= 0 else (middle, strong)
    return Reason(
        "authority",
        f"Authority is to blame: at {describe(survey.condition.system.states, state)} the best"
        f" input still lets h fall at {-room:.3g} per second. The input range would have to be"
        f" about {strong:.2f} times as wide. Widen it, or choose a smaller or slower set.",
    )


def _uncertainty(survey: Survey, level: float, state: Array, room: float) -> Reason:
    condition = survey.condition
    place = describe(condition.system.states, state)
    lifted = np.append(1.0, condition.inputs.center)
    each = relative_cones(condition, state[None], survey.slope)
    *spread, floor = (
        min(each, key=lambda cones: cones.bound(condition.inputs.center)[0]).A[0] @ lifted
    )
    advice = f"The networks disagree there: collect more data around {place}."
    if floor > np.linalg.norm(spread):
        advice = (
            f"Most of the band is the measured error floor, which more data around {place} may"
            " not lower: fly in stiller air with a steady battery, or use `cbf design`."
        )
    return Reason(
        "uncertainty",
        f"Model uncertainty is to blame: the mean model holds level {level:g}, but its"
        f" {condition.s:g}-sigma bound is {-room:.3g} short of it at {place}. {advice}",
    )


def _room(
    survey: Survey,
    level: float,
    authority: float = 1.0,
    s: float = 0.0,
    margin: Margin | None = None,
) -> tuple[float, Array]:
    """-gamma_lower(level) and its state, with scaled limits and the given band and margin."""
    changed = partial(
        best_bound, _scaled(survey.condition, authority, s, margin), slope=survey.slope
    )
    hints = np.vstack([survey.hints, survey.states[survey.heights == level]])
    # The same level several times over: the searches are independent, and share their best.
    states, rooms = survey.sets.minimise(changed, np.full(3, level), hints)
    return float(rooms.min()), states[rooms.argmin()]


def _scaled(
    real: Condition, authority: float, s: float = 0.0, margin: Margin | None = None
) -> Condition:
    limits, middle = real.inputs, real.inputs.center
    scaled = InputSet(
        limits.A,
        limits.A @ middle + authority * (limits.b - limits.A @ middle),
        middle + authority * (limits.vertices - middle),
        limits.is_box,
    )
    return Condition(real.system, real.barrier, scaled, real.ensemble, s, margin)
