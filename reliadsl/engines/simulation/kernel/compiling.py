"""How the parts of the loop are compiled."""

from typing import cast

import numpy as np

from reliadsl.numerics.jit import part

__all__ = ["NO", "YES", "part"]

YES, NO = cast(bool, np.True_), cast(bool, np.False_)
"""As arguments. Numba would compile a function once for each literal."""
