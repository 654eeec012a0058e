"""Calendars over a large chain: the distribution is carried from firing to firing by uniformisation.

Once a cycle leaves the shape of the distribution as it was, every later cycle is the last one times the share that
survives it, and the rest is a geometric series. That is tested from two different starts, since a part of the chain
that mixes very slowly looks settled from one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.engines.scheduled.system import CalendarSystem, Readings
from reliadsl.numerics.bounded import Bounded
from reliadsl.numerics.carrying import NEGLIGIBLE, carry, steps_needed
from reliadsl.solving.queries import Declined, Moment, Rate

_STEPS_OF_OVERHEAD = 100
_SETTLED = 1e-12
_MOST_CYCLES = 2000


class _Point(NamedTuple):
    """In the columns of `mass`: the distribution, and one that started everywhere."""

    instant: int
    mass: Floats
    earned: Floats
    relative_error: float
    """The relative error of every entry."""


class _Pattern(NamedTuple):
    """One cycle of the settled shape: what it earns, and what it adds to the stopped states."""

    start: _Point
    earned: Floats
    stopped: Floats
    loss: float
    relative_error: float


class Stepping:
    def __init__(self, system: CalendarSystem, seconds: float) -> None:
        self.system, self.timetable = system, system.timetable
        _, source, target, rate = system.rates()
        outflow = np.bincount(source, rate, system.size)
        self._uniform_rate = 1.05 * float(outflow.max()) or 1.0
        states = np.arange(system.size)
        ends = np.concatenate([target, states]), np.concatenate([source, states])
        self._step = system.matrix(
            *ends, np.concatenate([rate, self._uniform_rate - outflow]) / self._uniform_rate, dense=False
        )
        self._steps_left = seconds / (1e-9 * (len(rate) + 3 * system.size))
        self._flows = system.flows()
        distribution, earned = system.start()
        self._now = _Point(0, np.column_stack([distribution, np.full(system.size, 1 / system.size)]), earned, 0.0)
        self._pattern: _Pattern | None = None
        self._last: _Point | None = None
        self._change = math.inf

    def at_times(self) -> Readings:
        count, rows = len(self.system.queries), []
        largest = self._flows[:, count:].max(axis=0)
        for time in self.system.times:
            _, mass, earned, relative_error = self._reach(self.timetable.instant(time))
            rate, lost = mass[:, 0] @ self._flows, NEGLIGIBLE * largest * (time > 0)
            rows.append(
                [
                    rate[:count],
                    relative_error * rate[count:] + lost,
                    earned[:count],
                    relative_error * earned[count:] + lost * time,
                ]
            )
        return Readings(*map(np.array, zip(*rows, strict=True)))

    def for_ever(self) -> Bounded:
        queries, count = self.system.queries, len(self.system.queries)
        if any(isinstance(query, Moment) for query in queries):
            raise Declined(f"{self.system.size:,} states are too many for a higher moment beside calendars")
        for _ in range(_MOST_CYCLES):
            if self._pattern is None:
                self._reach(self._next_boundary())
        if self._pattern is None:
            raise Declined(f"{self.system.size:,} states are too many for a chain that settles so slowly")
        start, earned, stopped, loss, relative_error = self._pattern
        length = self.timetable.time(self.timetable.cycle)
        fading = -math.expm1(_log_survival(loss) - self.system.discount * length)
        with np.errstate(all="ignore"):
            total = start.earned + np.where(earned == 0, 0.0, earned / fading)
        ended = (start.mass[:, 0] * self.system.stop + (stopped / loss if loss else 0.0)) @ self._flows
        average = ended if loss else earned / length
        value = np.where(np.tile([isinstance(query, Rate) for query in queries], 2), average, total)
        return Bounded(value[:count], np.where(np.isfinite(value[count:]), 2 * relative_error * value[count:], 0.0))

    def _next_boundary(self) -> int:
        settled, cycle, now = self.timetable.settled, self.timetable.cycle, self._now.instant
        return settled if now < settled else now + cycle - (now - settled) % cycle

    def _reach(self, instant: int) -> _Point:
        while self._pattern is None and (boundary := self._next_boundary()) <= instant:
            progress.report("calendar", self.timetable.time(boundary), self.timetable.time(instant))
            self._now = self._advanced(self._now, boundary)
            self._pattern = self._settled(self._now)
        if self._pattern is not None and (skipped := self._skipped(self._pattern, instant)).instant > self._now.instant:
            self._now = skipped
        self._now = self._advanced(self._now, instant)
        return self._now

    def _settled(self, point: _Point) -> _Pattern | None:
        last, self._last = self._last, point
        going = ~self.system.stop
        if last is None or not (totals := point.mass[going].sum(axis=0)).all():
            return None
        shapes = np.column_stack([point.mass[going] / totals, last.mass[going, 0] / last.mass[going, 0].sum()])
        change = float((np.ptp(shapes, axis=1) / (shapes.max(axis=1) + NEGLIGIBLE / _SETTLED)).max())
        before, self._change = self._change, change
        if change > _SETTLED or (change > 0.9 * before and change > 100 * EPSILON):
            return None
        moving = point._replace(mass=point.mass * going[:, None], earned=0 * point.earned)
        after = self._advanced(moving, point.instant + self.timetable.cycle)
        stopped = after.mass[:, 0] * self.system.stop
        return _Pattern(
            point, after.earned, stopped, min(1.0, stopped.sum() / totals[0]), after.relative_error + 10 * change
        )

    def _skipped(self, pattern: _Pattern, instant: int) -> _Point:
        """The last start of a cycle by that instant."""
        start, earned, stopped, loss, relative_error = pattern
        cycles = (instant - start.instant) // self.timetable.cycle
        survival = _log_survival(loss)
        fading = survival - self.system.discount * self.timetable.time(self.timetable.cycle)
        mass = start.mass * np.where(self.system.stop, 1.0, math.exp(cycles * survival))[:, None]
        mass[:, 0] += stopped * _geometric(survival, cycles)
        total = start.earned + earned * _geometric(fading, cycles)
        return _Point(
            start.instant + cycles * self.timetable.cycle, mass, total, relative_error * min(2 - cycles * survival, 800)
        )

    def _advanced(self, point: _Point, end: int) -> _Point:
        for instant in self.timetable.firings(point.instant, end):
            _, mass, earned, relative_error = self._quiet(point, instant)
            matrix, impulses = self.system.jump(self.timetable.firing(instant), dense=False)
            weight = math.exp(-self.system.discount * self.timetable.time(instant))
            point = _Point(
                instant, matrix.T @ mass, earned + weight * mass[:, 0] @ impulses, relative_error + 8 * EPSILON
            )
        return self._quiet(point, end) if end > point.instant else point

    def _quiet(self, point: _Point, end: int) -> _Point:
        length, discount = self.timetable.time(end - point.instant), self.system.discount
        count = steps_needed(self._uniform_rate * length)
        self._steps_left -= count + _STEPS_OF_OVERHEAD
        if self._steps_left < 0:
            raise Declined(f"{self.system.size:,} states are too many for so long a time with rates so fast")
        mass, spent = carry(self._step, self._uniform_rate, point.mass, length, discount)
        earned = point.earned + math.exp(-discount * self.timetable.time(point.instant)) * spent @ self._flows
        return _Point(end, mass, earned, point.relative_error + 2 * EPSILON * count)


def _log_survival(loss: float) -> float:
    return math.log1p(-loss) if loss < 1 else -800.0


def _geometric(log_ratio: float, terms: int) -> float:
    return math.expm1(terms * log_ratio) / math.expm1(log_ratio) if log_ratio else float(terms)
