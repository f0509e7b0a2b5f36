"""Offline analysis: from a problem, and perhaps a model, to a certificate."""

from .ellipsoid_design import design_ellipsoid
from .proof import Budget
from .recheck import recheck
from .result import Verification
from .set_design import Envelope, SetDesign, design_ellipse
from .verifier import verify

__all__ = [
    "Budget",
    "Envelope",
    "SetDesign",
    "Verification",
    "design_ellipse",
    "design_ellipsoid",
    "recheck",
    "verify",
]
