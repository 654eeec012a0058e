"""Ripples that phases smooth away too soon.

A cycle of length C and variance V makes a curve oscillate, with an amplitude that falls by exp(-2 pi^2 V / C^2) in each
turn. The blur of the phases damps it much faster, so at low orders a late value looks settled. Until the order is high
enough to show a fair share of the ripple, its likely size joins the error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.distributions import Distribution
from reliadsl.ir.model import ClockName
from reliadsl.reductions.phase_type.expansion import Expansion, Orders
from reliadsl.reductions.phase_type.instants import RESOLVED, ripple

_LEAST_SPREAD = 0.2
"""Of a cycle with a sharp timer and a random delay that is not brief, relative to its length."""
_WIDEST_SPREAD = 0.5
_MOST_TRIED = 4
"""Of the expiries of one clock, those through which a cycle is looked for."""


class _Cycle(NamedTuple):
    length: float
    variance: float
    blur: dict[ClockName, float]
    """By clock, the variance that its phases add in one turn, times the order."""
    interruptions: float = 0.0
    """The expected number, in one turn, of the exponential moves that cut a clock of it short."""


class Ripples:
    def __init__(self, expansion: Expansion, live: Bools, times: Floats, accumulated: bool) -> None:
        self.times, self.accumulated = times, accumulated
        found = [*_of_one_law(expansion), *_Steps(expansion, live).cycles()] if times[-1] else []
        self.cycles = [each for each in found if 0 < each.length < times[-1]]

    def unseen(self, orders: Orders) -> Floats:
        """By time, the size of a ripple that the expansion may not show, relative to the value."""
        sizes = np.zeros(len(self.times))
        for length, variance, blur, interruptions in self.cycles:
            turns = self.times / length
            hidden = turns * sum(each / orders[name] for name, each in blur.items()) > (length / RESOLVED) ** 2
            size = 4 * (ripple(variance, length) * math.exp(-interruptions)) ** turns
            if self.accumulated:
                size = size * length / (2 * math.pi * np.maximum(self.times, length))
            sizes = np.maximum(sizes, hidden * size)
        return sizes


def _variance(law: Distribution) -> float:
    """That which damps a ripple. A tail adds variance and damps little; a flat top has less than its width says."""
    low, high = np.minimum(law.quantile([0.16, 0.84]), 1e150).tolist()
    whole = law.moment(2) - law.mean**2 if law.mean < 1e150 else math.inf
    # The sharp end of a law rings on, however wide the law: the ripple of uniform(0, b) falls by only 1/e in a turn.
    ringing = law.mean**2 / (2 * math.pi**2) if law.support[1] < 1e150 else math.inf
    return float(min(((high - low) / 2) ** 2, max(whole, (high - low) ** 2 / 8), ringing))


def _of_one_law(expansion: Expansion) -> Iterator[_Cycle]:
    """Each narrow law may renew itself while others run, in turn with up to two of about its length."""
    narrow = []
    for name in expansion.units:
        for law, family in expansion.families[name].items():
            low, median, high = law.quantile([0.16, 0.5, 0.84]).tolist()
            if family.exact is None and 0 < median < math.inf and high - low < 2 * _WIDEST_SPREAD * median:
                sd = math.sqrt(_variance(law))
                narrow.append((name, median, _LEAST_SPREAD * median if sd < 0.1 * median else sd, family.blur(median)))
    for name, median, sd, blur in narrow:
        alike = min(sum(median / 3 < other < 3 * median for _, other, _, _ in narrow), 3)
        yield from (_Cycle(count * median, count * sd**2, {name: count * blur}) for count in {1, alike})


class _Steps:
    """Each move of the unexpanded model, with the length and variance of the delay that it ends."""

    def __init__(self, expansion: Expansion, live: Bools) -> None:
        s = self._skeleton = expansion.skeleton
        self._units, self._live = expansion.units, live.copy()
        is_rate = s.trigger < 0
        self._length = 1 / np.where(is_rate, np.maximum(s.weight, 1e-150), 1.0)
        self._variance, self._blur, self._interruptions = self._length**2, 0 * s.weight, 0 * s.weight
        for k, clock in enumerate(s.clocks):
            own, rows = s.trigger == k, []
            if s.is_calendar(k):
                self._live &= ~own  # It keeps its time exactly, and what follows it is the matter of `jumps`.
                continue
            for law in clock.laws:
                median = min(float(law.quantile(0.5)), 1e150)
                length = law.mean if law.mean < 2 * median else median
                rows.append((length, _variance(law), expansion.families[s.names[k]][law].blur(length)))
            self._length[own], self._variance[own], self._blur[own] = np.reshape(rows, (-1, 3))[
                clock.law[s.source[own]]
            ].T
            ending = np.bincount(s.source, s.weight * (is_rate & ~s.keeps[k]), s.size)
            self._interruptions[own] = ending[s.source[own]] * self._length[own]

    def cycles(self) -> Iterator[_Cycle]:
        """The shortest and the steadiest ways back from some expiries of each clock. Both skip what is independent."""
        s = self._skeleton
        for cost in (self._length, self._variance + 1e-6 * self._length**2):
            ways = _Ways(s.size, s.source, s.target, np.where(self._live, cost, np.inf))
            for k in (k for k, name in enumerate(s.names) if name in self._units):
                own = np.flatnonzero(self._live & (s.trigger == k))
                for move in own[:: 1 + len(own) // _MOST_TRIED].tolist():
                    if (back := ways.between(int(s.target[move]), int(s.source[move]))) is not None:
                        yield self._cycle(np.array([move, *back]))

    def _cycle(self, moves: Ints) -> _Cycle:
        s, blur = self._skeleton, dict[ClockName, float]()
        for k, each in zip(s.trigger[moves].tolist(), self._blur[moves].tolist(), strict=True):
            if k >= 0 and s.names[k] in self._units:
                blur[s.names[k]] = blur.get(s.names[k], 0.0) + each
        length, variance, interruptions = (
            each[moves].sum() for each in (self._length, self._variance, self._interruptions)
        )
        return _Cycle(float(length), float(variance), blur, float(interruptions))


class _Ways:
    """Cheapest paths, by Dijkstra's algorithm."""

    def __init__(self, size: int, source: Ints, target: Ints, cost: Floats) -> None:
        from scipy.sparse import csr_array

        moves = np.flatnonzero(np.isfinite(cost))
        moves = moves[np.argsort(cost[moves], kind="stable")]
        self._size = size
        self._pairs, firsts = np.unique(source[moves].astype(np.int64) * size + target[moves], return_index=True)
        self._moves = moves = moves[firsts]
        ends = source[moves].astype(np.int32), target[moves].astype(np.int32)
        self._graph = csr_array((cost[moves] + 1e-300, ends), shape=(size, size))

    def between(self, first: int, last: int) -> list[int] | None:
        from scipy.sparse.csgraph import dijkstra

        before, moves = dijkstra(self._graph, True, [first], True)[1][0], []
        while last != first:
            if before[last] < 0:
                return None
            moves.append(int(self._moves[np.searchsorted(self._pairs, int(before[last]) * self._size + last)]))
            last = int(before[last])
        return moves
