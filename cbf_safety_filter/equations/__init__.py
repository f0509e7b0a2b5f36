"""Systems and barriers from text. The only sympy, which is slow to import."""

from .barrier import EquationBarrier
from .text import EquationSystem

__all__ = ["EquationBarrier", "EquationSystem"]
