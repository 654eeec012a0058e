"""Names for the array types that the stages exchange."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

EPSILON = 2.0**-52
SAME_TIME = 1e-13
"""Relatively. Sums of delays are only known to rounding."""
