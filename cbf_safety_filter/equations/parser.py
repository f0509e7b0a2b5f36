"""Turn the text of an equation into a sympy expression without running any of it.

`sympy.sympify` calls `eval`, so Python's own parser supplies the syntax tree and only numbers,
known names, arithmetic and the functions in `FUNCTIONS` are taken from it. Each number becomes an
opaque symbol. That keeps sympy from rearranging constants, which would cost precision, and from
computing huge ones exactly, which would cost hours.
"""

import ast
import keyword
import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy

from ..core.errors import InputError
from ..core.schema import suggest
from .functions import Expression, defined, fabs, least

MAX_CHARACTERS = 2000
MAX_OPERATIONS = 200
MAX_NESTING = 16
MAX_EXPONENT = 32

FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[Expression], Expression]]] = {
    "sin": (math.sin, sympy.sin),
    "cos": (math.cos, sympy.cos),
    "tan": (math.tan, sympy.tan),
    "atan": (math.atan, sympy.atan),
    "tanh": (math.tanh, sympy.tanh),
    "exp": (math.exp, sympy.exp),
    "log": (math.log, sympy.log),
    "sqrt": (math.sqrt, sympy.sqrt),
    "abs": (math.fabs, fabs),
}
_EXTREMES = {"min": 1, "max": -1}  # max(a, b) is -min(-a, -b)
_SMALL = 200  # operations of an expression that is worth multiplying out
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class Parser:
    """Reads equations in the given states and named parameters."""

    def __init__(self, states: Sequence[str], parameters: Mapping[str, float]) -> None:
        _check_names([*states, *parameters])
        self.states = [sympy.Symbol(name) for name in states]
        self.constants: dict[Expression, float] = {}
        self.used: set[str] = set()  # the names met so far
        self._partial: list[tuple[Expression, Expression]] = []  # (operation, its operand)
        self._names: dict[str, Expression] = {"pi": math.pi}
        self._names.update({name: float(value) for name, value in parameters.items()})
        self._names.update(zip(states, self.states, strict=True))

    def parse(self, text: str | float, where: str) -> Expression:
        """Read one equation; `where` names it in error messages."""
        try:
            self._partial = []
            value = self.symbolic(self._read(_syntax_tree(text), depth=0))
            lost = (whole for whole, operand in self._partial if not _keeps(value, whole, operand))
            return sum(map(defined, dict.fromkeys(lost)), value)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        except (ArithmeticError, ValueError):
            raise InputError(f"{where}: a constant in it is undefined or too large") from None

    def value(self, expression: Expression) -> float | None:
        """Of an expression that holds no state."""
        number = expression.xreplace({k: sympy.Float(v) for k, v in self.constants.items()})
        return float(number) if number.is_Number and number.is_finite else None

    def vanishes(self, expression: Expression) -> bool:
        """Whether it is zero at every state, as far as multiplying out shows."""
        if expression.count_ops() > _SMALL or any(
            p.exp**2 > 9 for p in expression.atoms(sympy.Pow)
        ):
            return False
        exact = {number: sympy.Rational(number) for number in expression.atoms(sympy.Float)}
        exact |= {symbol: sympy.Rational(value) for symbol, value in self.constants.items()}
        return expression.xreplace(exact).expand() == 0

    def repeats(self, expression: Expression, index: int) -> bool:
        """Whether that state enters only through sin, cos or tan of its whole multiples."""
        angle = self.states[index]

        def is_wave(part: Expression) -> bool:
            if not isinstance(part, sympy.sin | sympy.cos | sympy.tan):
                return False
            turns = self.value(part.args[0].diff(angle))
            return turns is not None and turns.is_integer()

        return not expression.replace(is_wave, lambda _: sympy.Dummy()).has(angle)

    def _read(self, node: ast.expr, depth: int) -> Expression:
        """A float where the node holds no state, else a sympy expression."""
        if depth > MAX_NESTING:
            raise InputError(f"nested more than {MAX_NESTING} deep")
        value = self._translate(node, depth)
        if not isinstance(value, float):
            _check_size(value)
            if not value.is_number or value.has(fabs, least):
                return value
            value = float(value) if value.is_real else math.nan
        if not math.isfinite(value):
            raise ArithmeticError
        return value

    def _translate(self, node: ast.expr, depth: int) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(id=name):
                self.used.add(name)
                return _look_up(name, self._names, "name")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value = self._read(operand, depth + 1)
                return -value if isinstance(sign, ast.USub) else value
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _EXTREMES:
                if len(arguments) < 2:
                    raise InputError(f"{name} needs two arguments or more")
                values = [_EXTREMES[name] * self._read(item, depth + 1) for item in arguments]
                if all(isinstance(value, float) for value in values):
                    return _EXTREMES[name] * min(values)
                return _EXTREMES[name] * _least([self.symbolic(value) for value in values])
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                numeric, symbolic = _look_up(name, FUNCTIONS, "function")
                value = self._read(argument, depth + 1)
                if isinstance(value, float):
                    return numeric(value)
                if name in ("sqrt", "log", "tan"):
                    self._partial.append((symbolic(value), value))
                return symbolic(value)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._power(self._read(left, depth + 1), self._read(right, depth + 1))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                # a + b + c leans left in the tree, but nobody would call it nested.
                chained = isinstance(left, ast.BinOp) and _is_sum(left) == _is_sum(node)
                operands = self._read(left, depth + (not chained)), self._read(right, depth + 1)
                if isinstance(op, ast.Div) and operands[1] == 0.0:
                    raise ZeroDivisionError
                if not all(isinstance(operand, float) for operand in operands):
                    operands = self.symbolic(operands[0]), self.symbolic(operands[1])
                    if isinstance(op, ast.Div):
                        self._divide_by(operands[1])
                return _ARITHMETIC[type(op)](*operands)
        raise InputError(
            f"{ast.unparse(node)[:40]!r} is not mathematics that can be read here; use numbers, "
            f"names, + - * / **, min, max and the one-argument functions {', '.join(FUNCTIONS)}"
        )

    def _power(self, base: Expression, exponent: Expression) -> Expression:
        if isinstance(exponent, float):
            if isinstance(base, float):
                return math.pow(base, exponent)
            if abs(exponent) > MAX_EXPONENT:
                raise InputError(f"an exponent is larger than {MAX_EXPONENT}")
            if (2 * exponent).is_integer():
                if exponent < 0:
                    self._divide_by(base)
                if not exponent.is_integer():
                    self._partial.append((sympy.sqrt(base), base))
                return base ** sympy.Rational(int(2 * exponent), 2)
        logarithm = math.log(base) if isinstance(base, float) else sympy.log(base)
        if not isinstance(base, float):
            self._partial.append((logarithm, base))
        return sympy.exp(self.symbolic(exponent) * self.symbolic(logarithm))

    def _divide_by(self, divisor: Expression) -> None:
        for factor in sympy.Mul.make_args(divisor):
            base, exponent = factor.as_base_exp()
            if base.has(*self.states) and exponent.is_positive:
                self._partial.append((1 / base, base))

    def symbolic(self, value: Expression) -> Expression:
        if not isinstance(value, float):
            return value
        if value in (0.0, 1.0):
            return sympy.Integer(int(value))
        symbol = sympy.Symbol(repr(value))  # no state can have such a name
        self.constants[symbol] = value
        return symbol


def _least(values: list[Expression]) -> Expression:
    """As a balanced tree, whose gradient stays short."""
    half = len(values) // 2
    return least(_least(values[:half]), _least(values[half:])) if half else values[0]


def _keeps(expression: Expression, operation: Expression, operand: Expression) -> bool:
    """Whether sympy has left enough of an operation for the expression to fail where it does."""
    if not (operation.is_Pow and operation.base == operand):
        return expression.has(operation)
    exponents = (power.exp for power in expression.atoms(sympy.Pow) if power.base == operand)
    return any(n.is_negative if operation.exp == -1 else not n.is_integer for n in exponents)


def _syntax_tree(text: str | float) -> ast.expr:
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError('expected an equation such as "v - 2*z"')
    source = " ".join(str(text).split())
    if len(source) > MAX_CHARACTERS:
        raise InputError(f"longer than {MAX_CHARACTERS} characters")
    if "#" in source:
        raise InputError("'#' is not mathematics")  # Python would drop the rest as a comment
    source = source.replace("^", "**").replace("\N{MINUS SIGN}", "-")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read {source[:60]!r}; check its brackets, and write a product as 2*z"
        ) from None
    leaves = (ast.Name, ast.Constant)
    operations = sum(isinstance(n, ast.expr) and not isinstance(n, leaves) for n in ast.walk(tree))
    if operations > MAX_OPERATIONS:
        raise InputError(f"has more than {MAX_OPERATIONS} operations")
    return tree


def _is_sum(node: ast.BinOp) -> bool:
    return isinstance(node.op, ast.Add | ast.Sub)


def _check_size(expression: Expression) -> None:
    """Catch what sympy's merging builds from small parts, such as (z**32)**32."""
    for factor in sympy.Mul.make_args(expression):
        if factor.is_Rational and max(abs(factor.p), factor.q) > 2**200:
            raise OverflowError
        if factor.is_Pow and factor.exp.is_Rational and abs(factor.exp) > MAX_EXPONENT:
            raise InputError(f"its exponents multiply to more than {MAX_EXPONENT}")


def _check_names(names: Sequence[str]) -> None:
    for name in names:
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(f"{name!r} cannot be a name: use ASCII letters, digits and _")
        if keyword.iskeyword(name) or name in FUNCTIONS or name in ("pi", "inf", "nan"):
            raise InputError(f"the name {name!r} is reserved; choose another")
        if names.count(name) > 1:
            raise InputError(f"the name {name!r} is given twice among the states and parameters")


def _look_up(name: str, known: Mapping[str, Any], kind: str) -> Any:
    if name in known:
        return known[name]
    raise InputError(f"unknown {kind} {name[:40]!r}; {suggest(name[:40], known)}")
