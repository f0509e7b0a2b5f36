"""Expressions as a list of steps that run on any arithmetic, each shared part once.

`sympy.lambdify` would do the same by generating source code and executing it.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core.arrays import Scalar
from ..core.errors import InputError
from . import functions
from .functions import Expression
from .parser import FUNCTIONS, Parser

MAX_STEPS = 2000

# The `ops` with which a system's dynamics come out as expressions.
SYMBOLIC = type(
    "Symbolic",
    (SimpleNamespace,),
    {name: symbolic for name, (_, symbolic) in FUNCTIONS.items()}
    | {"fabs": functions.fabs, "least": functions.least},
)
_BINARY = ("least", "share")
_MISSING: dict[Any, dict[str, Callable[..., Scalar]]] = {
    math: {
        "sign": lambda x: math.copysign(1.0, x) if x else 0.0,
        "least": lambda a, b: a if a < b or math.isnan(a) else b,
        "share": lambda part, whole: part / whole if whole else 0.0,
    },
    np: {
        "atan": np.arctan,  # numpy 1 has no atan
        "least": np.minimum,
        "share": lambda part, whole: part / np.where(whole == 0, np.inf, whole),
    },
}


class Program:
    def __init__(self, parser: Parser, expressions: Iterable[Expression]) -> None:
        self._n_states = len(parser.states)
        self._known = parser.constants
        self._slots = {state: slot for slot, state in enumerate(parser.states)}
        self._initial: list[Any] = [None] * self._n_states  # None: depends on the state
        self._steps: list[tuple[int, Callable[..., Scalar] | str, int, int]] = []
        try:
            self._outputs = [self._compile(expression) for expression in expressions]
        except InputError:
            raise
        except (ArithmeticError, ValueError, TypeError):
            raise InputError("a constant in the equations is undefined or too large") from None

    def __call__(self, x: Sequence[Scalar], ops: Any) -> list[Scalar]:
        values = [*x, *self._initial[self._n_states :]]
        for slot, operation, first, second in self._steps:
            if isinstance(operation, str):
                operation = _function(ops, operation)
            values[slot] = operation(values[first], values[second])
        return [values[slot] for slot in self._outputs]

    def _compile(self, node: Expression) -> int:
        if node not in self._slots:
            self._slots[node] = self._translate(node)
        return self._slots[node]

    def _translate(self, node: Expression) -> int:
        if node in self._known:
            return self._constant(self._known[node])
        if node.is_Atom:
            return self._constant(float(node))
        if node.is_Add or node.is_Mul:
            return self._chain(operator.add if node.is_Add else operator.mul, node.args)
        if node.is_Pow and node.exp.is_Rational and node.exp.q.bit_count() == 1:
            base = self._compile(node.base)
            for _ in range(node.exp.q.bit_length() - 1):
                base = self._step("sqrt", base, base)
            return self._step(operator.pow, base, self._constant(int(node.exp.p)))
        name = type(node).__name__
        if name == "length":
            squares = self._chain(operator.add, [part**2 for part in node.args])
            return self._step("sqrt", squares, squares)
        if name == "defined":
            return self._step(operator.mul, self._compile(node.args[0]), self._constant(0.0))
        if name not in (*FUNCTIONS, *_BINARY, "fabs", "sign"):
            if node.is_number:
                return self._constant(float(node))
            raise InputError(f"the equations simplify to {str(node)[:60]}, which is not supported")
        return self._step(name, self._compile(node.args[0]), self._compile(node.args[-1]))

    def _chain(self, operation: Callable[..., Scalar], nodes: Sequence[Expression]) -> int:
        slots = [self._compile(node) for node in nodes]
        return reduce(lambda first, second: self._step(operation, first, second), slots)

    def _constant(self, value: float) -> int:
        if not math.isfinite(value):
            raise OverflowError
        self._initial.append(value)
        return len(self._initial) - 1

    def _step(self, operation: Callable[..., Scalar] | str, first: int, second: int) -> int:
        left, right = self._initial[first], self._initial[second]
        if left is not None and right is not None:
            fold = _function(math, operation) if isinstance(operation, str) else operation
            return self._constant(fold(left, right))
        if len(self._steps) == MAX_STEPS:
            raise InputError(f"the equations take more than {MAX_STEPS} steps to evaluate")
        self._steps.append((len(self._initial), operation, first, second))
        self._initial.append(None)
        return len(self._initial) - 1


@lru_cache(maxsize=256)
def _function(ops: Any, name: str) -> Callable[[Scalar, Scalar], Scalar]:
    """With two operands, like every step."""
    function = _MISSING.get(ops, {}).get(name) or getattr(ops, name)
    return function if name in _BINARY else lambda operand, _: function(operand)
