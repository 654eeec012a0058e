"""Where a piecewise formula changes from one piece to the next."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reliadsl.base.arrays import Bools, Floats


def branch_points(branches: Callable[[Floats], list[Floats]], grid: Floats, most: int) -> Floats:
    """The first `most` points from which any of `branches` has a new outcome, by halving each gap whose ends differ."""

    def differ(low: Floats, high: Floats) -> Bools:
        changed = np.zeros(len(low), bool)
        for left, right in zip(branches(low), branches(high), strict=True):
            changed |= (left != right) & ~(np.isnan(left) & np.isnan(right))
        return changed

    low, high = grid[:-1], grid[1:]
    while True:
        kept = np.flatnonzero(differ(low, high) & (low < high))[:most]
        low, high = low[kept], high[kept]
        if (np.nextafter(low, np.inf) >= high).all():
            return high
        middle = low + (high - low) / 2
        low, high = np.column_stack([low, middle]).ravel(), np.column_stack([middle, high]).ravel()
