"""Type aliases for numbers and arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

# A float, an array of them or an interval: formulas are written once for all three.
Scalar: TypeAlias = Any
