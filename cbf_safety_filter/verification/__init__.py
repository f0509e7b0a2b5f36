"""Offline analysis: from a problem, and perhaps a model, to a certificate."""

from .proof import Budget
from .recheck import recheck
from .result import Verification
from .verifier import verify

__all__ = ["Budget", "Verification", "recheck", "verify"]
