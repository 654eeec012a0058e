"""Where a formula changes from one piece to the next, and where it has narrow features.

Both are found by bisection under interval arithmetic (Moore, 1966), so a window is found however narrow it is.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.numerics.intervals import Enclosure

FINEST = 1e-12
"""Relatively, the shortest stretch that is searched for a feature."""
_CROWD = 256


class Piecewise(Protocol):
    def branches(self, ages: Floats) -> list[Floats]:
        """The outcome of each comparison, `min`, `floor` and the like. The function is smooth where none changes."""

    def enclose(self, low: Floats, high: Floats) -> Enclosure: ...


def branch_points(function: Piecewise, grid: Floats, most: int) -> Floats:
    """The first `most` points from which any branch has a new outcome."""
    cell: Ints
    low, high = grid[:-1], grid[1:]
    if not function.branches(grid[:1]):
        return np.zeros(0)
    # A gap stays open while its ends differ, or while it may hold two changes that undo each other.
    found, cell = [], np.arange(len(low))
    while len(low):
        differs = np.zeros(len(low), bool)
        for outcomes in function.branches(np.concatenate([low, high])):
            left, right = outcomes.reshape(2, -1)
            differs |= (left != right) & ~(np.isnan(left) & np.isnan(right))
        wanted = np.cumsum(differs) <= most
        hides = wanted & ~differs & (high - low > FINEST * high)
        if hides.any():
            hides[hides] = function.enclose(low[hides], high[hides]).switches
            hides &= ~_is_crowded(hides, cell, 2 * differs)
        is_point = np.nextafter(low, np.inf) >= high
        found.append(high[differs & wanted & is_point])
        kept = (differs & wanted & ~is_point) | hides
        low, high, cell = _split(low[kept], high[kept], cell[kept])
    return np.sort(np.concatenate(found))[:most]


def smooth_edges(function: Piecewise, edges: Floats, negligible: float) -> Floats:
    """More edges, until between two the function is smooth, or varies so little that its integral is `negligible`."""
    cell: Ints
    low, high, cell, found = edges[:-1], edges[1:], np.arange(len(edges) - 1), [edges]
    while len(low):
        values = function.enclose(low, high)
        with np.errstate(all="ignore"):
            rough = ~values.is_smooth & ~(values.spread * (high - low) <= negligible) & (high - low > FINEST * high)
        rough &= ~_is_crowded(rough, cell, 0 * cell)
        low, high, cell = _split(low[rough], high[rough], cell[rough], ways=2)
        found.append(low)
    return np.unique(np.concatenate(found))


def _is_crowded(doubtful: Bools, cell: Ints, excused: Ints) -> Bools:
    """Where terms cancel, intervals stay too wide everywhere. The search then ends, and the edges serve as samples."""
    return np.asarray(np.bincount(cell, doubtful - 1.0 * excused)[cell] > _CROWD)


def _split(low: Floats, high: Floats, cell: Ints, ways: int = 0) -> tuple[Floats, Floats, Ints]:
    """By default a few gaps are split many ways, since a round then costs no more."""
    ways = ways or (16 if len(low) <= 32 else 2)
    edges = low[:, None] + (high - low)[:, None] * (np.arange(ways + 1) / ways)
    edges[:, -1] = high
    is_gap = edges[:, :-1] < edges[:, 1:]
    return edges[:, :-1][is_gap], edges[:, 1:][is_gap], np.repeat(cell, ways)[is_gap.ravel()]
