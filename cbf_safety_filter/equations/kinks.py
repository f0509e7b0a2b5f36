"""Where a barrier has no gradient, and what a filter must do about it.

A filter that follows one side of a corner of the set slides out through the other. So a barrier
that is the least of several is split into those. A kink that points into the set, or across
which the gradient is continuous, does no harm. The verifier keeps any other off the boundary.
"""

import math
from collections.abc import Iterator
from itertools import islice, product

import sympy

from ..core.barriers import MAX_BARRIERS
from ..core.errors import InputError
from .functions import Expression, fabs, least, length, sign
from .parser import Parser

_FEW = 6


def branches(parser: Parser, h: Expression, lowest: bool = True) -> list[Expression]:
    """Expressions of which h is the lowest, or else the highest."""
    found = [h]
    if h.is_Add:
        choices = product(*(branches(parser, term, lowest) for term in h.args))
        found = [sympy.Add(*terms) for terms in islice(choices, MAX_BARRIERS + 1)]
    elif h.is_Mul:
        factor, rest = h.as_independent(*parser.states, as_Add=False)
        if not rest.is_Mul and (value := parser.value(factor)):
            found = [factor * part for part in branches(parser, rest, lowest == (value > 0))]
    elif isinstance(h, least if lowest else fabs):
        sides = h.args if lowest else (h.args[0], -h.args[0])
        found = [part for side in sides for part in branches(parser, side, lowest)]
    if len(found) > MAX_BARRIERS:
        raise InputError(f"its corners make more than {MAX_BARRIERS} barriers")
    return found


def with_lengths(parser: Parser, h: Expression) -> Expression:
    """h with each square root of a sum of squares as a `length`."""

    def root(term: Expression) -> Expression | None:
        factor, square = term.as_independent(*parser.states, as_Add=False)
        weight, powers = (
            parser.value(factor),
            [p.as_base_exp() for p in sympy.Mul.make_args(square)],
        )
        if weight is None or weight <= 0 or not all(n.is_even for _, n in powers):
            return None
        return parser.symbolic(math.sqrt(weight)) * sympy.Mul(*(b ** (n / 2) for b, n in powers))

    def rewrite(power: Expression) -> Expression:
        parts = [root(term) for term in sympy.Add.make_args(power.base)]
        return power if None in parts else length(*parts) ** (2 * power.exp)

    return h.replace(lambda e: e.is_Pow and e.exp.is_Rational and e.exp.q == 2, rewrite)


def _never_negative(parser: Parser, weight: Expression) -> bool:
    """True of a constant that is at least 0 on either side of the few kinks that it depends on."""
    signs = list(weight.atoms(sign))
    if len(signs) > _FEW:
        return False
    sides = product((sympy.S.NegativeOne, sympy.S.One), repeat=len(signs))
    values = (parser.value(weight.xreplace(dict(zip(signs, side, strict=True)))) for side in sides)
    return all(value is not None and value >= 0 for value in values)


def doubtful_kinks(parser: Parser, h: Expression) -> Iterator[tuple[Expression, Expression]]:
    """Pairs (e, w): h has a kink where e = 0, which is harmless where w >= 0."""
    stand_in = sympy.Dummy()
    for kink in sorted(h.atoms(fabs, least, length), key=sympy.default_sort_key):
        weight, there = h.xreplace({kink: stand_in}).diff(stand_in), sympy.S.Zero
        switch = kink if isinstance(kink, length) else kink.args[0]
        if isinstance(kink, least):
            weight, switch = -weight, kink.args[0] - kink.args[1]
            there = min(kink.args, key=lambda side: side.has(*parser.states))
        on_it = weight.xreplace({stand_in: there}).subs(switch, 0)
        if switch.has(*parser.states) and not _never_negative(parser, on_it):
            yield switch, weight.xreplace({stand_in: kink})
