"""Timers that are locked to each other, which phases would unlock.

Two timers that start in the same instant keep a sharp offset, and so do those that their expiries start. If they can
expire together or nearly so and the order matters, phases turn a certainty into the toss of a coin, until the order is
high enough to resolve the gap. If nothing ever breaks the lock, phases let the two drift apart at every order.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools
from reliadsl.numerics.graph import classes
from reliadsl.reductions.phase_type.commuting import order_matters
from reliadsl.reductions.phase_type.expansion import Orders
from reliadsl.reductions.phase_type.instants import Instant, peaks_of
from reliadsl.reductions.phase_type.timers import Timers
from reliadsl.solving.queries import Query, Rate, ShortVisits, Total

_MOST_PAIRS = 1000
_UNLIKELY = 1e-8


class Tie(NamedTuple):
    """A gap that the expansion must tell from 0, and what to say if it cannot."""

    gap: Instant
    complaint: str


class _Pair(NamedTuple):
    timers: tuple[int, int]
    due: tuple[Instant, Instant]
    states: Bools

    @property
    def gap(self) -> Instant:
        return self.due[1].minus(self.due[0])

    @property
    def offset(self) -> float:
        """Without the rounding of sums such as 0.1 + 0.2."""
        offset = self.due[1].time - self.due[0].time
        return 0.0 if abs(offset) <= 1e-12 * self.due[0].time else float(f"{offset:.9g}")


class Locks(NamedTuple):
    ties: list[Tie]
    gaps: list[Instant]
    """Between all locked timers, whether or not their order matters."""

    def only_coincide(self, orders: Orders) -> bool:
        """Whether some timers expire in exactly the same instant, and no others just miss each other."""
        lost = [gap for gap in self.gaps if gap.is_lost(0.0, orders)]
        return bool(lost) and not any(gap.time or gap.variance for gap in lost)


def locks(timers: Timers, query: Query) -> Locks:
    if not timers.all:
        return Locks([], [])
    search = _Search(timers, query)
    return Locks([*search.ties(), *(_visits(timers, query) if isinstance(query, ShortVisits) else ())], search.gaps)


class _Search:
    def __init__(self, timers: Timers, query: Query) -> None:
        self.timers, self.skeleton, self.query = timers, timers.skeleton, query
        s, times = self.skeleton, query.times
        self.horizon = math.inf if times is None or isinstance(query, ShortVisits) else times[-1]
        # A long-run average forgets the start and the states on the way, unless they decide between several fates.
        self.forgets, self.relevant = False, np.ones(s.size, bool)
        if isinstance(query, Rate | ShortVisits) and times is None and not timers.stopped.any():
            fates = classes(s.size, s.source[timers.live], s.target[timers.live])
            if len(fates.closed) + len(fates.absorbing) == 1:
                self.forgets, self.relevant = True, ~s.marked(fates.transient)
        self.gaps: list[Instant] = []
        self._conflicts: dict[tuple[int, int], Bools] = {}

    def ties(self) -> Iterator[Tie]:
        t, s = self.timers, self.skeleton
        for a, timer in enumerate(t.all):
            starting = t.started(a, t.live & self.relevant[s.source])
            for b in range(a, len(t.all)):
                if a in t.delays or b in t.delays:
                    copies = 2 if timer.clock == t.all[b].clock else 1
                    together = s.marked(s.target[t.started(a, t.started(b, starting, copies), copies)])
                    yield from self._explore(self._pairs((a, b), timer.peaks, t.all[b].peaks, together))
                    states = t.initially(a, copies) & t.initially(b, copies)
                    first = self._pairs((a, b), timer.first_peaks, t.all[b].first_peaks, states)
                    yield from self._explore(first, self.forgets)
            yield from self._explore(self._soon_after(a, timer.peaks, s.marked(s.target[starting])))
            yield from self._explore(self._soon_after(a, timer.first_peaks, t.initially(a)), self.forgets)

    def _soon_after(self, timer: int, due: tuple[Instant, ...], states: Bools) -> list[_Pair]:
        starts = self.timers.starts_soon(states, (timer,))
        return [pair for start in starts for pair in self._joining(start, self.timers.now, timer, due)]

    def _joining(
        self, start: tuple[int, Bools, Instant], moment: Instant, kept: int, due: Iterable[Instant]
    ) -> list[_Pair]:
        timer, states, delay = start
        own = [moment.plus(delay).plus(peak) for peak in self.timers.all[timer].peaks]
        return self._pairs((timer, kept), own, due, states)

    def _pairs(
        self, timers: tuple[int, int], one: Iterable[Instant], other: Iterable[Instant], start: Bools
    ) -> list[_Pair]:
        if not start.any():
            return []
        states = self.timers.while_kept(timers, start)
        return [_Pair(timers, due, states) for due in itertools.islice(itertools.product(one, other), _MOST_PAIRS)]

    def _explore(self, first: list[_Pair], forgotten: bool = False) -> Iterator[Tie]:
        """Follow pairs that are locked at first. If `forgotten`, they matter only if the lock never breaks."""
        queue = deque(first)
        seen: set[tuple[tuple[int, int], float, bytes]] = set()
        endless = breakable = False
        found: list[Tie] = []
        while queue and len(seen) < _MOST_PAIRS and not (forgotten and breakable):
            pair = queue.popleft()
            gap = pair.gap
            if min(due.time for due in pair.due) > self.horizon or gap.mass * gap.contrast < _UNLIKELY:
                continue
            if (key := (pair.timers, pair.offset, pair.states.tobytes())) in seen:
                endless = True
                continue
            seen.add(key)
            self.gaps.append(gap if pair.offset else gap._replace(time=0.0))
            found += self._conflicts_of(pair)
            following = list(self._following(pair))
            breakable = breakable or not following or self._can_break(pair)
            queue += following
        if not (forgotten and breakable):
            yield from found
        if (endless or queue) and not breakable:
            yield self._drift(first[0])

    def _following(self, pair: _Pair) -> Iterator[_Pair]:
        """One of the two expires and starts a timer, while the other runs on."""
        t = self.timers
        margin = 4 * math.sqrt(pair.gap.variance) + pair.gap.slack + 1e-12 * pair.due[0].time
        for first, second in (0, 1), (1, 0):
            if pair.due[first].time <= pair.due[second].time + margin:
                kept = pair.timers[second]
                moves = t.expiries(pair.timers[first], pair.states) & t.keeping((kept,))
                for start in t.starts_after(moves, (kept,)):
                    yield from self._joining(start, pair.due[first], kept, [pair.due[second]])

    def _can_break(self, pair: _Pair) -> bool:
        """Whether chance can shift one of the two against the other."""
        t, s = self.timers, self.skeleton
        own = [t.all[timer] for timer in pair.timers]
        if pair.gap.variance > 0 or not all(timer.rigid for timer in own):
            return True
        moves = t.live & pair.states[s.source] & ~t.stopped[s.target] & ~np.isin(s.trigger, [o.clock for o in own])
        pausing = [s.clocks[o.clock].paused[s.source] != s.clocks[o.clock].paused[s.target] for o in own]
        return bool((moves & (~t.keeping(pair.timers) | pausing[0] | pausing[1])).any())

    def _conflicts_of(self, pair: _Pair) -> Iterator[Tie]:
        t, s, gap = self.timers, self.skeleton, pair.gap
        clocks = t.all[pair.timers[0]].clock, t.all[pair.timers[1]].clock
        if clocks not in self._conflicts:
            self._conflicts[clocks] = order_matters(s, self.query, *clocks)
        states = pair.states & self.relevant
        if (conflicts := states & self._conflicts[clocks]).any():
            yield Tie(gap, self._complaint(pair, conflicts))
        # A brief stay that one expiry begins is over before the other, or not, by the blur.
        for first, second in pair.timers, pair.timers[::-1]:
            moves = t.expiries(first, states) & t.keeping((second,))
            begun = s.marked(s.target[moves & (s.source != s.target)])
            if (brief := t.brief.moves & begun[s.source] & self._newly_possible(moves)).any():
                spread = gap._replace(variance=gap.variance + t.brief.sd[brief].min() ** 2)
                yield Tie(spread, self._complaint(pair, s.marked(s.source[moves])))

    def _newly_possible(self, expiries: Bools) -> Bools:
        """The brief moves that are markedly quicker than any before these expiries."""
        s, brief = self.skeleton, self.timers.brief
        before = brief.length[brief.moves & s.marked(s.source[expiries])[s.source]].max(initial=0.0)
        calm = expiries & ~s.marked(s.source[brief.moves])[s.source]
        return brief.moves if calm.any() else brief.length < 0.8 * before

    def _names(self, pair: _Pair) -> str:
        clocks = sorted(self.timers.all[timer].clock for timer in pair.timers)
        one, other = (self.skeleton.clocks[clock].name for clock in clocks)
        return f"two copies of {one}" if clocks[0] == clocks[1] else f"{one} and {other}"

    def _complaint(self, pair: _Pair, states: Bools) -> str:
        when = "at nearly the same time" if pair.offset or pair.gap.variance else "at the same instant"
        state = self.skeleton.space.describe(int(np.argmax(states)))
        return f"{self._names(pair)} can expire {when} in the state {state}, and phases would blur their order"

    def _drift(self, pair: _Pair) -> Tie:
        """The blur that builds up by the horizon must stay below a cycle."""
        discount = self.query.discount if isinstance(self.query, Total) else 0.0
        cycle = pair.gap.cycle
        cycles = min(self.horizon / cycle, 1 / (discount * cycle) if discount else 1e100) if cycle else 1.0
        drift = pair.gap._replace(time=cycle, blur=pair.gap.blur * cycles)
        return Tie(drift, f"{self._names(pair)} stay in step for ever, and phases would let them drift apart")


def _visits(timers: Timers, query: ShortVisits) -> list[Tie]:
    """A visit that timers end has a sharp length, which may lie at the threshold."""
    s = timers.skeleton
    inside = s.space.holds(query.condition)
    first = timers.after(timers.live & ~inside[s.source] & inside[s.target])
    if query.times is not None and inside[s.initial].any():
        first += timers.from_start()
    limits = [timers.now._replace(time=age, variance=sd**2) for age, sd, _ in peaks_of(query.threshold)]
    expiries, _ = timers.chain(first, 2 * max((limit.time for limit in limits), default=0.0), inside)
    return [
        Tie(
            expiry.at.minus(limit),
            f"{s.clocks[timers.all[expiry.timer].clock].name} can end a visit at or near the length "
            f"{limit.time:g}, and phases would blur on which side",
        )
        for expiry in expiries
        for limit in limits
    ]
