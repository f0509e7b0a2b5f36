"""From a problem to a verdict and a certificate."""

import time
from collections.abc import Sequence

import numpy as np

from ..core.certificate import Certificate
from ..core.class_k import ClassK
from ..core.condition import Condition, Margin
from ..core.errors import InputError
from ..core.model import Model
from ..core.problem import Problem
from ..room import room_of
from .data_checks import data_objections
from .diagnosis import Reason, diagnose
from .interval import ROUNDING
from .level_search import LevelSearch
from .level_sets import LevelSets
from .loop_design import LoopDesign, design_loop
from .proof import Budget
from .result import Verification
from .room import verify_room
from .survey import Survey

METHODS = {"proof": "proved", "sample": "sampled"}
_IN_DOMAIN = "The system starts inside `domain`; h may be positive elsewhere, unexamined."


def condition_of(problem: Problem, model: Model | None, margin: Margin) -> Condition:
    """The very condition that a filter builds from a certificate."""
    return Certificate(problem, model, None, None, "undecided", margin).condition


@np.errstate(all="ignore")  # a user's equations may be undefined in places; NaN then fails
def verify(
    problem: Problem,
    model: Model | None = None,
    method: str = "proof",
    *,
    gamma: ClassK | None = None,
    level: float | None = None,
    design: LoopDesign | None = None,
    budget: Budget | None = None,
    objections: Sequence[Reason] = (),
) -> Verification:
    """Find the lowest level c, and a gamma, such that wherever h(x) >= c

        max over U of bound(x, u) >= -gamma(h(x) - c).

    `gamma` and `level` are searched for unless given, and `design` is derived from the problem's
    `loop` unless given. Any of `objections`, like an objection to the data, withholds the
    certificate.
    """
    start = time.monotonic()
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if room := room_of(problem):
        return verify_room(problem, room, model, gamma, level, objections)
    sets = LevelSets(problem)
    if level is not None and not 0 <= level < sets.top:
        raise InputError(f"the level must be from 0 to below {sets.top:g}, the largest h")
    design = design or design_loop(problem, model)
    reasons = [*objections, *(Reason("data", text) for text in data_objections(problem, model))]
    if gamma is not None:
        reasons += _slope_objections(gamma, design.slope_cap)
    refused = bool(reasons)

    survey = Survey(condition_of(problem, model, design.margin), sets)
    if level is not None:
        survey.sample(np.array([float(level)]))
    budget = (budget or Budget()) if method == "proof" else None
    search = LevelSearch(survey, problem.class_k, design.slope_cap, gamma, budget)
    found = None
    if not refused:
        found = search.lowest() if level is None else search.attempt(float(level))

    wanted = level or 0.0
    counterexample = survey.counterexample(wanted, search.steepest)
    if found:
        verdict = METHODS[method]
    elif level is None:
        verdict = "undecided" if refused or survey.unrefuted(search.steepest) else "refuted"
    else:
        verdict = "undecided" if refused or counterexample is None else "refuted"
    if verdict != "proved" or (found and found.level > wanted):
        reasons += diagnose(search, wanted)

    evidence = {"method": method, "boxes": search.boxes, "slope_cap": design.slope_cap}
    if method == "proof":
        evidence["rounding_allowance"] = ROUNDING
    if model is not None and model.calibration is not None:
        evidence["measured_coverage"] = model.calibration.coverage
    certificate = Certificate(
        problem,
        model,
        found.gamma if found else None,
        found.level if found else None,
        verdict,
        design.margin,
        design.loop,
        design.assumptions + (() if problem.barrier.bounding_box() else (_IN_DOMAIN,)),
        evidence,
    )
    return Verification(
        certificate,
        survey.levels,
        survey.gamma_lower,
        survey.gamma_target,
        counterexample,
        search.unfinished.state if search.unfinished else None,
        tuple(reasons),
        design.warnings,
        time.monotonic() - start,
        search.seconds,
    )


def _slope_objections(gamma: ClassK, cap: float | None) -> list[Reason]:
    steepest = float(gamma.slopes.max())
    if cap is None or steepest <= cap * (1 + 1e-9):
        return []
    return [Reason("slope", f"gamma has a slope of {steepest:.4g}, above the cap of {cap:.4g}.")]
