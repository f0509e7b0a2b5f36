"""Prove a certificate again, so that its sender need not be trusted."""

from dataclasses import replace
from itertools import zip_longest

from ..core.certificate import Certificate
from ..room import room_of
from .diagnosis import Reason
from .loop_design import LoopDesign, design_loop
from .proof import Budget
from .result import Verification
from .room import recheck_room
from .verifier import verify


def recheck(certificate: Certificate, budget: Budget | None = None) -> Verification:
    """Prove the stored gamma and level for the stored problem, weights and margin.

    The stored verdict, evidence and assumptions count for nothing. The margin, the timing and
    the slope cap are derived afresh, and the stored ones must be at least as careful.
    """
    problem, model = certificate.problem, certificate.model
    if room := room_of(problem):
        return recheck_room(certificate, room)
    required = design_loop(problem, model)
    faults = _faults(certificate, required)
    return verify(
        problem,
        model,
        gamma=certificate.gamma,
        level=certificate.level,
        design=replace(required, margin=certificate.margin),
        budget=budget,
        objections=[Reason("certificate", fault) for fault in faults],
    )


def _faults(certificate: Certificate, required: LoopDesign) -> list[str]:
    faults = []
    if not certificate.certified:
        faults.append(f"It certifies nothing: its own verdict is {certificate.verdict}.")
    stored, needed = ((m.constant, *m.per_state) for m in (certificate.margin, required.margin))
    if any(have < need for have, need in zip_longest(stored, needed, fillvalue=0.0)):
        faults.append(f"Its margin {stored} is below the {needed} that its loop needs.")
    if certificate.loop != required.loop:
        # The filter predicts with these figures, so slower ones are no safer than faster ones.
        faults.append(
            f"It flies with the timing {certificate.loop}, but its problem and model call for"
            f" {required.loop}."
        )
    return faults
