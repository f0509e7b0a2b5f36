"""Systems and barriers from text. The only sympy, which is slow to import."""

from .text import EquationBarrier, EquationSystem

__all__ = ["EquationBarrier", "EquationSystem"]
