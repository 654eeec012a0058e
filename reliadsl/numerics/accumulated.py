"""The distribution of the reward that a Markov chain accumulates up to a time, by uniformisation.

B. Sericola, "Occupation times in Markov processes", Stochastic Models 16(5), 2000, in the form that runs forward. With
the distinct rewards r_0 < ... < r_m and n jumps, the tail between r_(h-1) t and r_h t is a Bernstein polynomial whose
coefficients c(h, n, k) are convex combinations of those for n - 1. Nothing is subtracted, and the atoms at r_h t are
exact. For a level low in the first interval only the first few k matter, and they need no others, so that the work
grows with the time and not with its square.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.numerics import poisson
from reliadsl.numerics.bounded import Bounded
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.rates import Rates

_NEGLIGIBLE = 1e-30
"""The most probability that is left out."""
_WORK_PER_CALL = 200_000_000


class Earning(NamedTuple):
    """A chain up to a time. Its rewards start at 0 and are not all equal. It ends in one of some `groups` of states."""

    rates: Rates
    initial: Floats
    reward: Floats
    groups: Ints
    time: float

    @property
    def outflow(self) -> Floats:
        return np.bincount(self.rates.source, self.rates.rate, self.rates.size).astype(np.float64)

    @property
    def jumps(self) -> float:
        return max(1.05 * float(self.outflow.max()) * self.time, 1e-3)


class Extent(NamedTuple):
    """What must be computed to serve totals up to `reach`."""

    reach: float
    first: int
    last: int
    """The numbers of jumps that matter."""
    width: int
    """How many k are kept."""
    intervals: int
    work: float
    numbers: float


def extent(earning: Earning, reach: float) -> Extent:
    levels, jumps = np.unique(earning.reward), earning.jumps
    (first, last), count = poisson.likely_counts(jumps, _NEGLIGIBLE / 4), len(levels) - 1
    share = min(reach / (levels[1] * earning.time), 1.0)
    width = poisson.likely_counts(jumps * share, _NEGLIGIBLE / 4)[1] + 1
    if width > last:
        reach = math.inf
    intervals = count if width > last else 1
    work = (count * width**2 / 2 + width * (last + 1 - width)) * (len(earning.rates.source) + 6 * earning.rates.size)
    kept = (int(earning.groups.max()) + 1) * intervals * (last + 1 - first)
    return Extent(reach, first, last, width, intervals, work, float(width) * (kept + 2 * earning.rates.size * count))


class Tail:
    """P(total > x and the chain ends in a group), or if `below` P(total < x and the same)."""

    def __init__(self, earning: Earning, span: Extent, *, below: bool) -> None:
        self.earning, self.span, self.below = earning, span, below
        self.levels, rank = np.unique(earning.reward, return_inverse=True)
        size, source, target, rate = earning.rates
        uniform_rate, states = earning.jumps / earning.time, np.arange(size)
        ends = np.append(source, states), np.append(target, states)
        chances = np.append(rate, uniform_rate - earning.outflow) / uniform_rate
        count = int(earning.groups.max()) + 1
        self._table = np.zeros((count, span.intervals, span.last + 1 - span.first, span.width))
        self._masses = np.zeros((count, span.last + 1 - span.first))
        now, mass = np.zeros((size, len(self.levels) - 1, span.width)), earning.initial.copy()
        chunk = max(int(_WORK_PER_CALL * span.last / span.work), 1)
        for begin in range(0, span.last + 1, chunk):
            progress.report("the distribution of a total", begin, span.last)
            steps = begin, min(begin + chunk, span.last + 1), span.first
            chain = *ends, chances, self.levels, rank, earning.groups
            _advance(*chain, *steps, below, mass, now, self._table, self._masses)
        degree = int(np.bincount(ends[1]).max())
        self._rounding = EPSILON * (degree + 8 * len(self.levels)) * span.last

    def at(self, totals: Floats) -> Bounded:
        """Summed over the groups, each with its own total."""
        value = sum(self._in_group(group, total) for group, total in enumerate(totals.tolist()))
        return Bounded(np.array(value), np.array(value * self._rounding + _NEGLIGIBLE))

    def _in_group(self, group: int, total: float) -> float:
        span, edges, jumps = self.span, self.levels * self.earning.time, self.earning.jumps
        interval = int(np.searchsorted(edges, total, "left" if self.below else "right")) - 1
        if not 0 <= interval < len(edges) - 1:
            is_sure = (interval < 0) != self.below
            return float(is_sure * self._masses[group] @ poisson.probabilities(jumps, span.last + 1)[span.first :])
        assert total <= span.reach * (1 + 1e-9)
        low, high = edges[interval : interval + 2]
        inside = poisson.probabilities(jumps * (total - low) / (high - low), span.last + 1)
        outside = poisson.probabilities(jumps * (high - total) / (high - low), span.last + 1)
        return float(_weighed(self._table[group, interval], span.first, inside, outside))


@kernel()
def _weighed(table: Floats, first: int, inside: Floats, outside: Floats) -> float:
    """Poisson(n) times binomial(n, k) is Poisson(k) times Poisson(n - k)."""
    total = 0.0
    for row in range(len(table)):
        part = 0.0
        for k in range(min(table.shape[1], first + row + 1)):
            if inside[k] > 1e-100 and outside[first + row - k] > 1e-100:
                part += table[row, k] * inside[k] * outside[first + row - k]
        total += part
    return total


@kernel()
def _advance(
    source: Ints,
    target: Ints,
    chances: Floats,
    levels: Floats,
    rank: Ints,
    groups: Ints,
    begin: int,
    end: int,
    first: int,
    below: bool,
    mass: Floats,
    now: Floats,
    table: Floats,
    masses: Floats,
) -> None:
    size, count, width = now.shape
    moved, following = np.zeros(now.shape), np.zeros(size)
    for n in range(begin, end):
        intervals, top = (count, n) if n < width else (1, width - 1)
        if n:
            moved[:, :intervals, : top + 1], following[:] = 0.0, 0.0
            for e in range(len(source)):
                following[target[e]] += chances[e] * mass[source[e]]
                for h in range(intervals):
                    into, out_of, chance = moved[target[e], h], now[source[e], h], chances[e]
                    for k in range(top + 1):
                        into[k] += chance * out_of[k]
            mass[:] = following
        for j in range(size):
            # Numbers that underflow are very slow.
            mass[j], own = mass[j] if mass[j] > 1e-100 else 0.0, levels[rank[j]]
            value = 0.0 if below else mass[j]
            for h in range(min(rank[j], intervals)):
                kept, new = (own - levels[h + 1]) / (own - levels[h]), (levels[h + 1] - levels[h]) / (own - levels[h])
                now[j, h, 0] = value
                for k in range(1, top + 1):
                    value = kept * value + new * moved[j, h, k - 1]
                    now[j, h, k] = value if value > 1e-100 else 0.0
                    value = value if k % 16 else now[j, h, k]
            value = mass[j] if below else 0.0
            for h in range(intervals - 1, rank[j] - 1, -1):
                rest = levels[h + 1] - own
                kept, new = (levels[h] - own) / rest, (levels[h + 1] - levels[h]) / rest
                now[j, h, top] = value if top == n else moved[j, h, top]
                for k in range(top - 1, -1, -1):
                    value = kept * value + new * moved[j, h, k]
                    now[j, h, k] = value if value > 1e-100 else 0.0
                    value = value if k % 16 else now[j, h, k]
            if n >= first:
                masses[groups[j], n - first] += mass[j]
                for h in range(min(intervals, table.shape[1])):
                    for k in range(top + 1):
                        table[groups[j], h, n - first, k] += now[j, h, k]
