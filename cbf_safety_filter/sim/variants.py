"""A certificate's filter, and the simpler ones that it is compared with."""

from ..core.certificate import Certificate
from ..core.condition import Condition
from ..core.filter import SafetyFilter
from ..core.pipeline import Pipeline
from .closed_loop import Controller, Direct

VARIANTS = {
    "certified": "the certificate, through Pipeline",
    "paper": "the ensemble's spread alone: no error floor, margin or prediction",
    "nominal": "the nominal model alone",
    "unfiltered": "only the input limits",
}


def make_controller(certificate: Certificate, variant: str) -> Controller:
    """All variants share the observer, and the filters share gamma and the level."""
    problem, ensemble = certificate.problem, certificate.condition.ensemble
    if variant == "certified":
        return Pipeline(certificate)
    if variant == "unfiltered":
        return Direct(problem)
    learned = ensemble.with_floor(0 * ensemble.floor) if ensemble and variant == "paper" else None
    condition = Condition(
        problem.system, problem.barrier, problem.inputs, learned, problem.confidence.s
    )
    return Direct(problem, SafetyFilter(condition, *certificate.require_certified()))
