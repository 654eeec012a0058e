"""An orthonormal basis of the vectors b, f(b), f(f(b)), ... for a linear map f.

Arnoldi's iteration (Arnoldi, 1951).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reliadsl.base.arrays import Floats


class Arnoldi:
    """Lengths are measured after dividing by `unit`, and the rows of `basis` are stored so divided.

    After `count` steps, f(basis[j]) is the sum over i of hessenberg[i, j] * basis[i], for each j below `count`.
    """

    def __init__(self, apply: Callable[[Floats], Floats], start: Floats, unit: Floats, most: int) -> None:
        self._apply, self._unit = apply, unit
        self.basis = np.empty((most + 1, len(start)))
        self.hessenberg = np.zeros((most + 1, most))
        self.count = 0
        self.length = float(np.linalg.norm(start / unit))
        self.basis[0] = start / unit / self.length

    def extend(self, passes: int) -> bool:
        """Take one step, orthogonalising `passes` times. False if the map leads to nothing new."""
        k = self.count
        new, known, column = self._apply(self.basis[k] * self._unit), self.basis[: k + 1], self.hessenberg[:, k]
        new /= self._unit
        for _ in range(passes):
            overlap = known @ new
            new -= overlap @ known
            column[: k + 1] += overlap
        column[k + 1] = np.linalg.norm(new)
        self.count += 1
        if not column[k + 1] > 1e-100:
            return False
        np.divide(new, column[k + 1], out=self.basis[k + 1])
        return True
