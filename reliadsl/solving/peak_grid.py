"""Where a curve is first read in the search for its peak, and how far it may rise between the readings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.solving.queries import Declined

_MOST_FIRINGS = 2000
_JUST_BEFORE = 1 - 1e-11
INSTANT = 1e-9
"""What the curve does within this part of the time is taken for a jump."""


class Grid(NamedTuple):
    points: Floats
    firings: Floats
    """The curve may jump at these. Each is a point, and so is the moment just before it."""

    def rises(self, points: Floats, values: Floats) -> Floats:
        """By pair of neighbours, an estimate of how far the curve rises above both.

        A concave curve stays below the chords on either side, continued. They are continued twice as steeply.
        """
        widths = np.diff(points)
        is_smooth = (np.diff(np.searchsorted(self.firings, points, "right")) == 0) & (widths > INSTANT * points[1:])
        slopes = np.where(is_smooth, np.diff(values) / widths, np.nan)
        into, out_of = np.append(np.nan, slopes[:-1]), np.append(slopes[1:], np.nan)
        bend = np.nan_to_num(np.fmax(np.abs(into - slopes), np.abs(slopes - out_of)))
        excess = np.maximum(2 * bend - np.abs(np.nan_to_num(slopes)), 0) * widths / 2
        # The last moment before a jump is not quite the limit.
        latest = slopes[np.maximum.accumulate(np.arange(len(slopes)) * is_smooth)]
        return np.asarray(np.where(is_smooth, excess, np.maximum(np.nan_to_num(latest), 0) * widths))


def first_grid(times: Sequence[float], calendars: Iterable[tuple[float, float]], density: int, fastest: float) -> Grid:
    """`calendars` has the first firing and the period of each, and `fastest` is the shortest time scale.

    Points are even over the whole and within each piece, and in even ratios from each piece's start.
    """
    end, firings = times[-1], set[float]()
    for first, period in set(calendars):
        count = 0 if first > end else 1 if period > end else math.floor((end - first) / period * (1 + 1e-14)) + 1
        if len(firings) + count > _MOST_FIRINGS:
            raise Declined(f"the calendars fire over {_MOST_FIRINGS:,} times, and a peak may lie before each")
        firings |= {min(first + k * period, end) if k else first for k in range(count)}
    jumps = np.array(sorted(firings - {0.0}))
    jumps = jumps[np.append(jumps[:-1] < jumps[1:] * _JUST_BEFORE**4, True)[: len(jumps)]]
    edges = np.unique([0.0, *jumps, end])
    inside = [np.zeros(0)]
    for start, stop in pairwise(edges):
        length = stop - start
        even = np.linspace(0, length, 4 + math.ceil(16 * density * length / end), endpoint=False)
        least = max(min(fastest, length) / 8, 1e-9 * stop)
        count = math.ceil(math.log2(max(length / least, 1)) * max(density / 4 / len(edges), 1))
        inside.append(start + np.append(even, np.geomspace(least, length, count + 1)[:-1]))
    points = np.concatenate([*inside, times, edges, jumps * _JUST_BEFORE])
    return Grid(np.unique(points), jumps)
