"""Whether a query can tell which of two simultaneous expiries came first."""

from __future__ import annotations

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.ir.expr import FALSE
from reliadsl.reductions.skeleton import Skeleton
from reliadsl.solving.queries import Query, Rate, ShortVisits, Total


def watched(skeleton: Skeleton, query: Query) -> Bools | None:
    """The condition whose every change the query notices, however brief."""
    if isinstance(query, ShortVisits):
        return skeleton.space.holds(query.condition)
    if isinstance(query, Rate | Total) and query.reward.crossing != FALSE:
        return skeleton.space.holds(query.reward.crossing)
    return None


def order_matters(skeleton: Skeleton, query: Query, one: int, other: int) -> Bools:
    """By state, for two clocks, or for two counted copies of one."""
    both = (skeleton.clocks[one].running > (one == other)) & (skeleton.clocks[other].running > 0)
    forward, backward = _Sequence(skeleton, query, one, other), _Sequence(skeleton, query, other, one)
    differ = ~np.isclose(forward.outcomes(), backward.outcomes(), rtol=1e-9, atol=0.0).all(axis=0)
    return np.asarray(both & ~forward.stopped & (differ | forward.glimpsed() | backward.glimpsed()))


class _Sequence:
    """One clock expires, and then the other if it still runs."""

    def __init__(self, skeleton: Skeleton, query: Query, first: int, second: int) -> None:
        self.skeleton, self.query, self.first, self.second = skeleton, query, first, second
        self.stopped = skeleton.stopped(query)
        self.still_due = skeleton.keeps[second] & (skeleton.clocks[second].running > 0)[skeleton.target]

    def _expected(self, clock: int, by_move: Floats | Bools) -> Floats:
        """By state, the mean of a quantity over the clock's expiry."""
        s = self.skeleton
        own = s.trigger == clock
        return np.bincount(s.source[own], s.weight[own] * by_move[own], s.size).astype(float)

    def outcomes(self) -> Floats:
        """By state, fingerprints of where the two expiries lead, which ages they keep, and what they earn."""
        s, goes_on = self.skeleton, self.still_due & ~self.stopped[self.skeleton.target]
        mark = 1 + np.sqrt(np.arange(s.size) + 0.5) % 1
        others = [s.keeps[k] for k in range(len(s.clocks)) if k not in (self.first, self.second)]
        rows = []
        for keeps in [np.ones(len(s.source), bool), *others]:
            last = self._expected(self.second, keeps * mark[s.target])
            rows.append(self._expected(self.first, keeps * np.where(goes_on, last[s.target], mark[s.target])))
        if isinstance(self.query, Rate | Total):
            first, second = (s.space.per_move(self.query.reward, s.clocks[k].expiry) for k in (self.first, self.second))
            rows.append(first + self._expected(self.first, goes_on * second[s.target]))
        return np.array(rows)

    def glimpsed(self) -> Bools:
        """Where the state between the two, which takes no time, changes a condition there and back."""
        s = self.skeleton
        seen = np.zeros(s.size, bool)
        for holds in self.stopped, watched(s, self.query):
            if holds is not None:
                changes = holds[s.source] != holds[s.target]
                back = self._expected(self.second, changes)[s.target]
                seen |= self._expected(self.first, self.still_due * changes * back) > 0
        return seen
