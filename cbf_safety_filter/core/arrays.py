"""Type aliases for numbers and arrays."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A float, an array of them or an interval: formulas are written once for all three.
Scalar: TypeAlias = Any
