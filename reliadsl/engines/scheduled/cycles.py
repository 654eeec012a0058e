"""Calendars over a small chain, exactly: products of matrix exponentials and jumps, with powers for what repeats.

A stretch of time is a stochastic matrix together with what is earned from each starting state. Nothing is subtracted,
and rows are scaled back to 1 after each product, so rounding acts like a few ulps in the rates, however long the time.
An extra last state takes what a discount removes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.engines.scheduled.system import CalendarSystem, Readings
from reliadsl.numerics import gth
from reliadsl.numerics.bounded import TINY, Bounded
from reliadsl.numerics.chain import Chain
from reliadsl.numerics.exponential import exponential, rounding
from reliadsl.numerics.graph import classes, reachable
from reliadsl.numerics.rates import Rates
from reliadsl.solving.queries import Declined, Moment, Rate

_MOST_CACHED_CELLS = 50_000_000
_MOST_SECONDS_OF_WORK = 60.0
_HALVINGS = 64


class Stretch(NamedTuple):
    matrix: Floats
    earned: Floats
    length: float


def product_seconds(size: int) -> float:
    """Roughly what one product costs. Budgets go by this and not by the clock, so that results repeat."""
    return 1e-5 + size**3 / 2e10


class Cycles:
    """For a moment of order k, `earned` holds the integrals of t^j / j! over the time not yet stopped, for j < k."""

    def __init__(self, system: CalendarSystem) -> None:
        self.system, self.timetable = system, system.timetable
        self.order = max((query.order for query in system.queries if isinstance(query, Moment)), default=0)
        self._rates = np.zeros((system.size + 1, system.size + 1))
        self._rates[:-1, :-1], self._rates[:-1, -1] = system.rates().dense(), system.discount
        self._flows = np.pad(system.flows(), ((0, 1), (0, 0)))
        self._fastest_rate = float(self._rates.sum(axis=1).max())
        self._known: dict[object, Stretch] = {}
        self._jumps: dict[tuple[int, ...], Stretch] = {}
        self._products = 0
        self._depth = 0

    def at_times(self) -> Readings:
        system, count = self.system, len(self.system.queries)
        reached, now = self._start(), 0
        rows = []
        for k, time in enumerate(system.times):
            progress.report("times", k, len(system.times))
            if (instant := self.timetable.instant(time)) > now:
                reached = self._then(reached, self._up_to(now, instant))
            now = instant
            both = reached.matrix[0] @ self._flows, reached.earned[0]
            share = both[0][count:] / np.maximum(self._flows[:, count:].max(axis=0), TINY)
            relative_error = self._rounding(now, share) + 2 * EPSILON * k, self._rounding(now) + 2 * EPSILON * k
            lost = TINY * self._flows[:, count:].max(axis=0) * (time > 0)
            rows.append(
                [
                    both[0][:count],
                    relative_error[0] * both[0][count:] + lost,
                    both[1][:count],
                    relative_error[1] * both[1][count:],
                ]
            )
        return Readings(*map(np.array, zip(*rows, strict=True)))

    def for_ever(self) -> Bounded:
        """Each query's long-run average or whole total, from the chain that is seen once in each cycle."""
        settled, cycle = self.timetable.settled, self.timetable.cycle
        before = self._then(self._start(), self._up_to(0, settled)) if settled else self._start()
        round_trip = self._up_to(settled, settled + cycle)
        relative_error = float(self._rounding(settled + cycle)) + gth.rounding(self.system.size)
        source, target = np.nonzero(round_trip.matrix)
        seen = Rates(len(self._rates), source, target, round_trip.matrix[source, target])
        if self.order:
            return self._moment(before, round_trip, seen, relative_error)
        chain, count = Chain(seen, before.matrix[0]), len(self.system.queries)
        value, error = np.zeros((2, count))
        for k, query in enumerate(self.system.queries):
            if not isinstance(query, Moment) and query.times is None:
                rewards = round_trip.earned.T[[k, k + count]]
                averaged = isinstance(query, Rate)
                found = chain.long_run(rewards / round_trip.length) if averaged else chain.total(rewards)
                value[k], size = found.value + (0.0 if averaged else before.earned[0, [k, k + count]])
                error[k] = found.error[0] + relative_error * size if math.isfinite(value[k]) else 0.0
        return Bounded(value, error)

    def _moment(self, before: Stretch, cycle: Stretch, seen: Rates, relative_error: float) -> Bounded:
        going = reachable(seen.size, seen.source, seen.target, before.matrix[0] > 0) & ~np.append(
            self.system.stop, True
        )
        if going.sum() > going[classes(seen.size, seen.source, seen.target).transient].sum():
            return Bounded(np.array([math.inf]), np.zeros(1))
        inner = cycle.matrix[np.ix_(going, going)]
        solver = gth.Absorbing(inner, cycle.matrix[np.ix_(going, ~going)].sum(axis=1))
        ahead, shift = np.zeros_like(cycle.earned), self._shift(cycle.length)
        for j in range(self.order):
            ahead[going, j] = solver.earned(cycle.earned[going, j] + inner @ (ahead[going] @ shift[:, j]))
        total = before.earned + before.matrix @ ahead @ self._shift(before.length)
        value = math.factorial(self.order) * total[:, -1]
        return Bounded(value, self.order * relative_error * value)

    def _rounding(self, instant: int, value: Floats | float = 1.0) -> Floats:
        jumps = self._fastest_rate * self.timetable.time(instant) + min(self.timetable.count(0, instant), 10**300)
        return 2 * rounding(self.system.size, jumps, value) + 4 * EPSILON * self._depth

    def _start(self) -> Stretch:
        distribution, earned = self.system.start()
        return Stretch(
            np.append(distribution, 0.0)[None], np.zeros((1, self.order)) if self.order else earned[None], 0.0
        )

    def _up_to(self, start: int, end: int) -> Stretch:
        """From just after the firings at `start` to just after those at `end`."""
        stretch = self._between(start, end)
        if not (calendars := self.timetable.firing(end)):
            return stretch
        if calendars not in self._jumps:
            matrix, earned = self.system.jump(calendars, dense=True)
            padded = np.eye(len(self._rates))
            padded[:-1, :-1] = matrix
            earned = np.zeros((len(padded), self.order)) if self.order else np.pad(earned, ((0, 1), (0, 0)))
            self._jumps[calendars] = Stretch(padded, earned, 0.0)
        return self._then(stretch, self._jumps[calendars])

    def _between(self, start: int, end: int) -> Stretch:
        """Without the firings at either end. Stretches with the same firings at the same offsets are computed once."""
        offsets = {k: at - start for k, at in self.timetable.upcoming(start).items() if at < end}
        key = (end - start, *offsets.items())
        if key not in self._known:
            stretch = self._split(start, end, offsets) if offsets else self._quiet(self.timetable.time(end - start))
            self._depth += 1
            if len(self._known) * stretch.matrix.size > _MOST_CACHED_CELLS:
                self._known.clear()
            self._known[key] = stretch
        return self._known[key]

    def _split(self, start: int, end: int, offsets: dict[int, int]) -> Stretch:
        periods = self.timetable.period
        if late := [offset for k, offset in offsets.items() if offset > periods.get(k, 0)]:
            middle = start + max(late)
        else:
            cycle = math.lcm(*(periods[k] for k in offsets))
            if (repeats := (end - start - 1) // cycle) > 1:
                repeated = self._power(self._up_to(start, start + cycle), repeats)
                return self._then(repeated, self._between(start + repeats * cycle, end))
            slowest = max(offsets, key=periods.__getitem__)
            first, period = start + offsets[slowest], periods[slowest]
            middle = first + (end - 1 - first) // period // 2 * period
        return self._then(self._up_to(start, middle), self._between(middle, end))

    def _quiet(self, length: float) -> Stretch:
        self._spend(30)
        if not self.order:
            matrix, integral = exponential(self._rates, length)
            return Stretch(matrix, integral @ self._flows, length)
        # Over so short a step the state stays as it is, to within rounding.
        halvings = _HALVINGS + max(0, math.frexp(self._fastest_rate * length)[1])
        step = math.ldexp(length, -halvings)
        powers = np.cumprod(step / np.arange(1, self.order + 1))
        shortest = Stretch(exponential(self._rates, step)[0], np.outer(self._flows[:, 0], powers), step)
        return self._power(shortest, 2**halvings)

    def _power(self, stretch: Stretch, count: int) -> Stretch:
        result = stretch
        for bit in bin(count)[3:]:
            result = self._then(result, result)
            if bit == "1":
                result = self._then(result, stretch)
        return result

    def _then(self, first: Stretch, second: Stretch) -> Stretch:
        self._spend(len(first.matrix) / len(second.matrix))
        matrix = first.matrix @ second.matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
        later = second.earned @ self._shift(first.length) if self.order else second.earned
        return Stretch(matrix, first.earned + first.matrix @ later, first.length + second.length)

    def _shift(self, delay: float) -> Floats:
        """(t + delay)^j / j! in terms of the t^i / i!."""
        powers = np.cumprod([1.0, *(delay / np.arange(1, self.order))])
        gap = np.subtract.outer(np.arange(self.order), np.arange(self.order)).T
        return np.where(gap >= 0, powers[np.abs(gap)], 0.0)

    def _spend(self, products: float) -> None:
        self._products += math.ceil(products)
        if self._products * product_seconds(self.system.size) > _MOST_SECONDS_OF_WORK:
            raise Declined("the calendars fire too often, in too long a cycle, for a chain of this size")
