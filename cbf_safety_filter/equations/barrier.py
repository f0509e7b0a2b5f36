"""A barrier that the user writes as an equation."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import sympy

from ..core.arrays import Scalar
from ..core.barriers import Barrier, Intersection
from ..core.errors import InputError
from ..core.schema import to_array
from ..core.systems import System
from .functions import Expression, fabs, least
from .kinks import branches, doubtful_kinks, with_lengths
from .parser import Parser
from .program import SYMBOLIC, Program
from .text import MAX_STATES, Equation, entries, read_parameters

MAX_DEGREE = 6


class Formula(Barrier):
    """An expression, and its gradient by symbolic differentiation."""

    def __init__(self, parser: Parser, h: Expression) -> None:
        self._parser, self._expression = parser, h
        # Lazily, so that an oversized gradient is refused before all of it is derived.
        self._program = Program(parser, chain([h], map(h.diff, parser.states)))
        self._kinks = Program(parser, chain.from_iterable(doubtful_kinks(parser, h)))

    def evaluate(self, x: Sequence[Scalar], ops: Any = math) -> tuple[Scalar, list[Scalar]]:
        h, *gradient = self._program(x, ops)
        return h, gradient

    def kinks(self, x: Sequence[Scalar], ops: Any) -> list[tuple[Scalar, Scalar]]:
        values = self._kinks(x, ops)
        return list(zip(values[::2], values[1::2], strict=True))

    def repeats_in(self, index: int) -> bool:
        return self._parser.repeats(self._expression, index)

    def to_dict(self) -> dict[str, Any]:
        raise InputError("a part of a barrier cannot be saved by itself")


class EquationBarrier(Formula):
    """h from one equation, in the states and parameters of a system, or in a list of names.

    With a `relative_degree` r above 1 the input first acts on the r-th derivative of h. Then
    psi_0 = h and psi_i = psi_(i-1) + psi_(i-1)' / gain_i; the set is where all are at least 0,
    and the filter acts on the last. `gain` is in 1/s: one number, or r - 1 of them.
    """

    def __init__(
        self,
        states: Sequence[str] | System,
        h: Equation,
        parameters: Mapping[str, float] | None = None,
        relative_degree: int = 1,
        gain: float | Sequence[float] = 1.0,
    ) -> None:
        self._h, self._parameters = h, read_parameters(parameters, "barrier.parameters")
        self._system = system = states if isinstance(states, System) else None
        self._states = system.states if system else tuple(entries(states, "states", 1, MAX_STATES))
        self._gains = _gains(relative_degree, gain)
        shared = system.parameters if system else {}
        parser = Parser(self._states, {**shared, **self._parameters})
        value = parser.parse(h, "barrier.h")
        if not value.has(*parser.states):
            raise InputError("barrier.h does not depend on the state")
        if self._gains or parser.used & {*shared} - {*self._parameters} or value.has(fabs, least):
            self.version = 2
        super().__init__(parser, with_lengths(parser, value))

        sides = branches(parser, value)
        if system or not self._gains:
            for rate in self._gains:
                self.implied = [*self.implied, *(Formula(parser, side) for side in sides)]
                sides = [side + self._rate(side) * parser.symbolic(1 / rate) for side in sides]
            if len(sides) > 1 or self._gains:
                self._parts = [Formula(parser, with_lengths(parser, side)) for side in sides]

    def bound_to(self, system: System) -> Barrier:
        """Read again in the system's own states, so that their order here does not matter."""
        bound = self
        if system is not self._system:
            degree = 1 + len(self._gains)
            try:
                bound = EquationBarrier(system, self._h, self._parameters, degree, self._gains)
            except InputError as error:
                raise InputError(
                    f"the system's states are {', '.join(system.states)}, but {error}"
                ) from None
        return bound if bound.parts == [bound] else Intersection({"h": bound})

    def relative_degree(self) -> int | None:
        side = self._expression
        for degree in range(1, min(MAX_DEGREE, len(self._states)) + 1):
            drift, acts = self._derivative(side)
            if acts:
                return degree
            side = drift
        return None

    def to_dict(self) -> dict[str, Any]:
        data = {"type": "equations", "h": str(self._h), "parameters": dict(self._parameters)}
        if not self._gains:
            return data
        return {**data, "relative_degree": 1 + len(self._gains), "gain": self._gains}

    def _rate(self, side: Expression) -> Expression:
        if side.has(fabs, least):
            raise InputError(
                "a barrier with a relative_degree must be differentiable, apart from a min or an"
                " abs that joins several limits; so must the dynamics that it is carried through"
            )
        drift, acts = self._derivative(side)
        if acts:
            raise InputError(
                f"the input acts on derivative {self.relative_degree()} of barrier.h, at least on"
                f" one of its sides, so its relative_degree is not {1 + len(self._gains)}"
            )
        return drift

    def _derivative(self, side: Expression) -> tuple[Expression, bool]:
        """L_f of it, and whether L_g of it is anything but zero."""
        if self._system is None:
            raise InputError("the barrier belongs to no system yet; put it in a Problem")
        f, g = self._system.dynamics(self._parser.states, SYMBOLIC)
        gradient = sympy.Matrix([[side.diff(state) for state in self._parser.states]])
        drift, *gains = gradient @ sympy.Matrix([[f[i], *row] for i, row in enumerate(g)])
        return drift, not all(map(self._parser.vanishes, gains))


def _gains(degree: Any, gain: Any) -> list[float]:
    if degree not in range(1, MAX_DEGREE + 1):
        raise InputError(f"barrier.relative_degree must be from 1 to {MAX_DEGREE}")
    count = int(degree) - 1
    if not count:
        return []
    gains = to_array(gain, "barrier.gain", [None]).tolist()
    if len(gains) not in (1, count) or not 1e-6 <= min(gains) <= max(gains) <= 1e6:
        raise InputError(
            "barrier.gain must be from 1e-6 to 1e6 per second: one number, or a list with one"
            " fewer than the relative_degree"
        )
    return gains * (count // len(gains))
