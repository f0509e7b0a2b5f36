"""Type aliases for numbers and arrays, and the check of a caller's vector."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Array: TypeAlias = NDArray[Any]

# A float, an array of them or an interval: formulas are written once for all three.
Scalar: TypeAlias = Any

# Past this a state is as useless as infinity, and its square would overflow.
LARGEST_STATE = 1e100


def to_floats(values: ArrayLike, size: int, name: str) -> list[float]:
    """A number or an array as a list of `size` floats."""
    if size == 1 and isinstance(values, float):
        return [float(values)]
    if type(values) is list and len(values) == size and set(map(type, values)) == {float}:
        return values.copy()
    try:
        floats = np.asarray(values, dtype=float).ravel().tolist()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {size} number(s), not {values!r}") from None
    if len(floats) != size:
        raise InputError(f"{name} must have {size} entries, not {len(floats)}")
    return floats
