"""Iterative refinement of y (I - P) = b.

The solution is kept in twice the precision and judged only by its true residual. Corrections come from Gauss-Seidel
until that stalls, and from then on from multilevel aggregation; neither has to be trusted.

Refinement with residuals in extended precision is due to Wilkinson (1963).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics import bicgstab, graph_kernels, multilevel, sparse
from reliadsl.numerics.rates import Rates

SHIFT = 1e-13
"""The share of each state's flow that corrections lose if the chain has no exits. They are blind to what is slower."""
_DEEPEST = 1e-9
"""The most that is asked of one correction."""
_PATIENCE = 4


class Solution:
    """A vector as the sum of two."""

    def __init__(self, high: Floats) -> None:
        self.high, self.low = high, np.zeros(len(high))


def _downstream(rates: Rates) -> tuple[Ints, int]:
    """Each state's place when those farthest from state 0 come first, and the distance of the farthest."""
    size = rates.size
    moves = graph_kernels.adjacency(size, rates.target, rates.source)
    nearest, depth = graph_kernels.breadth_first(*moves, np.arange(size) == 0, np.zeros(size, dtype=bool))
    position = np.full(size, -1, dtype=np.int32)
    position[nearest] = np.arange(size - 1, size - 1 - len(nearest), -1, dtype=np.int32)
    position[position < 0] = np.arange(size - len(nearest))
    return position, depth


class Equations:
    """Vectors are flows in the order of `jumps`: farthest from the first state first, which is how most flow runs."""

    def __init__(self, rates: Rates, exits: Floats) -> None:
        position, self._depth = _downstream(rates)
        self.jumps = sparse.Jumps(rates, exits, position, 0.0 if exits.all() else SHIFT)
        self._shortfall = sparse.shortfall(self.jumps.rows, self.jumps.exits)
        self.sweeping = True
        """Whether Gauss-Seidel is still tried first."""
        self._hierarchy: multilevel.Level | None = None
        self._built_for: Floats | None = None

    def residual(self, b: Floats, y: Solution) -> Floats:
        return sparse.residual(self.jumps.rows, self._shortfall, b, y.high, y.low)

    def improve(self, b: Floats, y: Solution, residual: Floats, weights: Floats, reduction: float) -> None:
        """Make one correction, using up `residual`. `weights` is positive, and has roughly the shape of the flows."""
        if self.sweeping:
            # Flow from afar takes a number of sweeps to arrive, and until then the residual does not fall.
            patience = min(14 + self._depth // 8, 150)
            if (change := bicgstab.solve(self.jumps, residual, weights, reduction, patience)) is not None:
                sparse.add(y.high, y.low, change)
                return
            self.sweeping, residual = False, self.residual(b, y)
        sparse.add(y.high, y.low, multilevel.solve(self._levels(weights), residual, reduction))

    def refine(
        self, b: Floats, y: Solution, weights: Floats, goal: float, reshape: Callable[[], Floats] | None = None
    ) -> float:
        """Improve `y` until each residual is within `goal` times its weight, or no longer falls. Return what it is.

        Where the weights may have another shape than the solution, `reshape` gives a better one when progress is slow.
        """
        best, waited, shape = np.inf, 0, weights
        while True:
            residual = self.residual(b, y)
            size = sparse.largest_ratio(residual, weights)
            best, waited = (size, 0) if size < best / 3 else (best, waited + 1)
            if size <= goal or waited > _PATIENCE or size == np.inf:
                return size
            if waited and reshape is not None:
                shape, self.sweeping = reshape(), True
            self.improve(b, y, residual, shape, max(goal / size / 4, _DEEPEST))

    def _levels(self, weights: Floats) -> multilevel.Level:
        if self._hierarchy is None or self._built_for is not weights:
            self._hierarchy, self._built_for = None, weights
            shape, least = weights.copy(), weights / 50
            for _ in range(2):
                sparse.smooth(self.jumps.rows, shape, least)
            self._hierarchy = multilevel.Level(self.jumps, shape)
        return self._hierarchy
