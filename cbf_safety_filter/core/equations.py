"""The released path of two names that live in `cbf_safety_filter.equations`."""

from ..equations import EquationBarrier, EquationSystem

__all__ = ["EquationBarrier", "EquationSystem"]
