"""Iterative refinement of y (I - P) = b.

The solution is kept in twice the precision and judged only by its true residual. Corrections come from Gauss-Seidel
until that stalls, and from then on from multilevel aggregation; neither has to be trusted.

Refinement with residuals in extended precision is due to Wilkinson (1963).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.numerics import bicgstab, graph, multilevel, ordering, sparse
from reliadsl.numerics.rates import Rates
from reliadsl.numerics.threads import in_blocks

SHIFT = 1e-13
"""The share of each state's flow that corrections lose if the chain has no exits. They are blind to what is slower."""
_DEEPEST = 1e-9
"""The most that is asked of one correction."""
_PATIENCE = 4


class Solution:
    """A vector as the sum of two."""

    def __init__(self, high: Floats) -> None:
        self.high, self.low = high, np.zeros(len(high))


class Equations:
    """Vectors are flows in the order of `jumps`."""

    def __init__(self, rates: Rates, exits: Floats, approach: graph.Approach | None = None) -> None:
        nearest, self.depth = approach or graph.approach(rates.size, rates.source, rates.target)
        self.jumps = sparse.Jumps(rates, exits, ordering.downstream(rates, nearest), 0.0 if exits.all() else SHIFT)
        self._shortfall = self.jumps.shortfall(rates, exits)
        self.sweeping = True
        """Whether Gauss-Seidel is still tried first."""
        self._hierarchy: multilevel.Level | None = None
        self._built_for: Floats | None = None

    def residual(self, b: Floats, y: Solution) -> Floats:
        result = np.empty(len(b))
        in_blocks(self.jumps.halves, sparse.residual, self.jumps.rows, self._shortfall, b, (y.high, y.low), result)
        return result

    def improve(self, b: Floats, y: Solution, residual: Floats, weights: Floats, reduction: float) -> None:
        """Make one correction, using up `residual`. `weights` is positive, and has roughly the shape of the flows."""
        if self.sweeping:
            # Flow from afar takes a number of sweeps to arrive, and until then the residual does not fall.
            patience = min(14 + self.depth // 8, 150)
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
        least, kept = np.inf, None
        while True:
            residual = self.residual(b, y)
            size = sparse.largest_ratio(residual, weights)
            best, waited = (size, 0) if size < best / 3 else (best, waited + 1)
            if size <= goal or waited > _PATIENCE or size == np.inf:
                if kept is not None and least < size:
                    size, (y.high, y.low) = least, kept
                return size
            if not self.sweeping and size < least:
                # At the limit of their precision, cycles may undo what they have gained.
                least, kept = size, (y.high.copy(), y.low.copy())
            if waited and reshape is not None:
                shape, self.sweeping = reshape(), True
            self.improve(b, y, residual, shape, max(goal / size / 4, _DEEPEST))

    def _levels(self, weights: Floats) -> multilevel.Level:
        if self._hierarchy is None or self._built_for is not weights:
            self._hierarchy, self._built_for = None, weights
            shape, least = weights.copy(), weights / 50
            for _ in range(2):
                sparse.smooth(self.jumps, shape, least)
            self._hierarchy = multilevel.Level(self.jumps, shape)
        return self._hierarchy
