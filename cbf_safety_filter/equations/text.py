"""Systems and barriers that the user writes as equations."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import sympy

from ..core.arrays import Scalar
from ..core.barriers import Barrier
from ..core.errors import InputError
from ..core.inputs import MAX_INPUTS
from ..core.schema import to_number
from ..core.systems import System
from .parser import FUNCTIONS, Expression, Parser

MAX_STATES = 12
MAX_PARAMETERS = 100
MAX_STEPS = 2000

Equation = str | float


class EquationSystem(System):
    """x' = f(x) + g(x) u, from one equation per entry of f and g."""

    def __init__(
        self,
        states: Sequence[str],
        f: Sequence[Equation],
        g: Sequence[Sequence[Equation]],
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self.states = tuple(_entries(states, "system.states", 1, MAX_STATES))
        size = len(self.states)
        self._f = _entries(f, "system.f", size, size)
        rows = _entries(g, "system.g", size, size)
        self.n_inputs = len(_entries(rows[0], "a row of system.g", 1, MAX_INPUTS))
        self._g = [_entries(row, "a row of system.g", self.n_inputs, self.n_inputs) for row in rows]
        self._parameters = _parameters(parameters, "system.parameters")

        parser = Parser(self.states, self._parameters)
        drift = [parser.parse(text, f"system.f[{i}]") for i, text in enumerate(self._f)]
        gains = [
            [parser.parse(text, f"system.g[{i}][{j}]") for j, text in enumerate(row)]
            for i, row in enumerate(self._g)
        ]
        self._program = _Program(parser, [*drift, *(gain for row in gains for gain in row)])
        self.kinematic_pairs = _kinematic_pairs(parser.states, drift, gains)

    def dynamics(
        self, x: Sequence[Scalar], ops: Any = math
    ) -> tuple[list[Scalar], list[list[Scalar]]]:
        values, size, width = self._program(x, ops), self.n_states, self.n_inputs
        return values[:size], [values[i : i + width] for i in range(size, len(values), width)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "type": "equations",
            "states": list(self.states),
            "f": [str(text) for text in self._f],
            "g": [[str(text) for text in row] for row in self._g],
            "parameters": dict(self._parameters),
        }


class EquationBarrier(Barrier):
    """h from one equation, and its gradient by symbolic differentiation."""

    def __init__(
        self, states: Sequence[str], h: Equation, parameters: Mapping[str, float] | None = None
    ) -> None:
        self._h, self._parameters = h, _parameters(parameters, "barrier.parameters")
        parser = Parser(_entries(states, "states", 1, MAX_STATES), self._parameters)
        value = parser.parse(h, "barrier.h")
        if value.has(FUNCTIONS["abs"][1]):
            raise InputError("barrier.h must be differentiable, so it cannot use abs")
        if value.free_symbols.isdisjoint(parser.states):
            raise InputError("barrier.h does not depend on the state")
        # Lazily, so that an oversized gradient is refused before all of it is derived.
        self._program = _Program(parser, chain([value], map(value.diff, parser.states)))

    def evaluate(self, x: Sequence[Scalar], ops: Any = math) -> tuple[Scalar, list[Scalar]]:
        h, *gradient = self._program(x, ops)
        return h, gradient

    def to_dict(self) -> dict[str, Any]:
        return {"type": "equations", "h": str(self._h), "parameters": dict(self._parameters)}


class _Program:
    """Expressions as a list of steps that run on any arithmetic, each shared part once.

    `sympy.lambdify` would do the same by generating source code and executing it.
    """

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
                values[slot] = _function(ops, operation)(values[first])
            else:
                values[slot] = operation(values[first], values[second])
        return [values[slot] for slot in self._outputs]

    def _compile(self, node: Expression) -> int:
        if node not in self._slots:
            self._slots[node] = self._translate(node)
        return self._slots[node]

    def _translate(self, node: Expression) -> int:
        if node in self._known or node.is_number:
            return self._constant(self._known[node] if node in self._known else float(node))
        if node.is_Add or node.is_Mul:
            first, *others = map(self._compile, node.args)
            for other in others:
                first = self._step(operator.add if node.is_Add else operator.mul, first, other)
            return first
        if node.is_Pow and node.exp.is_Rational and node.exp.q.bit_count() == 1:
            base = self._compile(node.base)
            for _ in range(node.exp.q.bit_length() - 1):
                base = self._step("sqrt", base, base)
            return self._step(operator.pow, base, self._constant(int(node.exp.p)))
        name = type(node).__name__
        if name not in (*FUNCTIONS, "fabs"):
            raise InputError(f"the equations simplify to {str(node)[:60]}, which is not supported")
        argument = self._compile(node.args[0])
        return self._step(name, argument, argument)

    def _constant(self, value: float) -> int:
        if not math.isfinite(value):
            raise OverflowError
        self._initial.append(value)
        return len(self._initial) - 1

    def _step(self, operation: Callable[..., Scalar] | str, first: int, second: int) -> int:
        left, right = self._initial[first], self._initial[second]
        if left is not None and right is not None:
            if isinstance(operation, str):
                return self._constant(_function(math, operation)(left))
            return self._constant(operation(left, right))
        if len(self._steps) == MAX_STEPS:
            raise InputError(f"the equations take more than {MAX_STEPS} steps to evaluate")
        self._steps.append((len(self._initial), operation, first, second))
        self._initial.append(None)
        return len(self._initial) - 1


def _function(ops: Any, name: str) -> Callable[[Scalar], Scalar]:
    return np.arctan if ops is np and name == "atan" else getattr(ops, name)  # numpy 1 has no atan


def _entries(value: Any, where: str, fewest: int, most: int) -> list[Any]:
    if not isinstance(value, list | tuple) or not fewest <= len(value) <= most:
        count = f"{fewest} to {most}" if fewest < most else str(most)
        raise InputError(f"{where} must be a list of {count} entries")
    return list(value)


def _parameters(given: Any, where: str) -> dict[str, float]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or len(given) > MAX_PARAMETERS:
        raise InputError(f"{where} must hold at most {MAX_PARAMETERS} 'name: number' pairs")
    return {name: to_number(value, f"{where}.{name}") for name, value in given.items()}


def _kinematic_pairs(
    states: list[sympy.Symbol], drift: list[Expression], gains: list[list[Expression]]
) -> tuple[tuple[int, int], ...]:
    """Rows that read position' = velocity. A state joins one pair at most."""
    pairs: list[tuple[int, int]] = []
    for position, rate in enumerate(drift):
        if rate in states and all(gain == 0 for gain in gains[position]):
            pair = position, states.index(rate)
            if len({*pair}.difference(*pairs)) == 2:
                pairs.append(pair)
    return tuple(pairs)
