"""The functions that sympy must differentiate, but never simplify or split into cases."""

from typing import Any

import sympy

Expression = Any  # sympy has no annotations


class sign(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expression:
        return sympy.S.Zero


class fabs(sympy.Function):
    """sympy's own Abs would split its argument into real and imaginary parts."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return sign(self.args[0])


class least(sympy.Function):
    """The lesser of two."""

    def fdiff(self, argindex: int = 1) -> Expression:
        side = sign(self.args[0] - self.args[1])
        return (1 - side if argindex == 1 else 1 + side) / 2


class share(sympy.Function):
    """A component over its vector's length: from -1 to 1, and 0 where there is no length."""


class length(sympy.Function):
    """Of the vector of its arguments. Unlike the square root, it has a gradient at zero."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return share(self.args[argindex - 1], self)


class defined(sympy.Function):
    """Zero, wherever its argument has a value. It keeps x/x from passing for 1."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return sympy.S.Zero
