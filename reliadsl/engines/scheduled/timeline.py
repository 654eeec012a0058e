"""The distribution of a small chain with calendars at thousands of times, from the start or in its limit cycle.

It is stepped from firing to firing, and from there one run of squarings carries it to all the times at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats, Ints
from reliadsl.compiler.space import StateSpace
from reliadsl.engines.scheduled.system import CalendarSystem
from reliadsl.ir.calls import Reward
from reliadsl.numerics import graph
from reliadsl.numerics.bounded import TINY, Bounded
from reliadsl.numerics.chain import Chain
from reliadsl.numerics.exponential import carried, exponential, rounding
from reliadsl.numerics.fractions import SLACK
from reliadsl.numerics.rates import Rates
from reliadsl.solving.queries import Declined, Rate

_MOST_STATES = 600
_MOST_FIRINGS = 20_000
_CELLS_AT_ONCE = 2_000_000


def suits(space: StateSpace) -> bool:
    calendars_only = all(clock.period is not None for clock in space.clocks)
    return calendars_only and space.size <= _MOST_STATES and not space.mentions_time


class Timeline:
    """A stopped state has no moves. With `in_the_limit`, the chain starts as if it had run for ever, at the time
    after which its calendars repeat; it then repeats itself after `cycles` of their cycles."""

    def __init__(self, space: StateSpace, stop: Bools, in_the_limit: bool = False) -> None:
        self._system = CalendarSystem(space, [Rate(Reward())], stop, 0.0)
        self._table = self._system.timetable
        self.rates = self._system.rates().dense()
        self._fastest = float(self.rates.sum(axis=1).max())
        self._quiet: dict[int, Floats] = {}
        self._instants, self._before, self._after = [0], [space.initial], [self._system.start()[0]]
        self._start_error = 0.0
        self.cycles = 1
        if in_the_limit:
            self._settle()

    def reaches(self, time: float) -> bool:
        return self._table.count(0, self._table.last_by(time)) <= _MOST_FIRINGS

    def read(self, times: Floats, rewards: Floats) -> Bounded:
        """A row for each non-negative column of `rewards`. At the time of a firing, the state is the one after it."""
        firings, last = self._last_firings(times)
        after, step = np.array(self._after), max(_CELLS_AT_ONCE // len(self.rates), 1)
        spans = np.maximum(times - firings[last], 0.0)
        rows = [
            carried(self.rates, after[last[k : k + step]], spans[k : k + step]) @ rewards
            for k in range(0, len(times), step)
        ]
        return self._bounded(np.concatenate(rows).T, rewards.max(axis=0, initial=0.0), times, last)

    def jumps(self, times: Floats, labels: Ints, count: int) -> Bounded:
        """The joint law of a state's label just before and just after each time, with one row for each pair."""
        firings, last = self._last_firings(times)
        members = np.eye(count)[labels]
        staying = self.read(times, members).value
        joint = staying[:, None] * np.eye(count)[:, :, None]
        for column in np.flatnonzero((last > 0) & (times <= firings[last] * (1 + 4 * SLACK))).tolist():
            k = last[column]
            joint[:, :, column] = (members.T * self._before[k]) @ (self._jump(self._instants[k]) @ members)
        return self._bounded(joint.reshape(count * count, -1), np.zeros(count * count), times, last)

    def _bounded(self, value: Floats, largest: Floats, times: Floats, last: Ints) -> Bounded:
        share = value / np.maximum(largest, TINY)[:, None]
        relative = 2 * rounding(len(self.rates), self._fastest * times + last, share) + 4 * EPSILON * last
        return Bounded(value, value * (relative + self._start_error) + TINY * largest[:, None] * (times > 0))

    def _last_firings(self, times: Floats) -> tuple[Floats, Ints]:
        late = times * (1 + 4 * SLACK)
        for instant, before, after in self._steps(self._after[-1], self._instants[-1], self._table.last_by(late[-1])):
            self._instants.append(instant)
            self._before.append(before)
            self._after.append(after)
        firings = np.array([self._table.time(instant) for instant in self._instants])
        return firings, np.maximum(firings.searchsorted(late, side="right") - 1, 0)

    def _jump(self, instant: int) -> Floats:
        matrix: Floats = self._system.jump(self._table.firing(instant), dense=True).matrix
        return matrix

    def _steps(self, rows: Floats, start: int, end: int) -> Iterator[tuple[int, Floats, Floats]]:
        """Each firing in (start, end], with the distributions before and after it."""
        if self._table.count(start, end) > 2 * _MOST_FIRINGS:
            raise Declined(f"the calendars fire more than {2 * _MOST_FIRINGS:,} times")
        for instant in self._table.firings(start, end):
            if (gap := instant - start) not in self._quiet:
                self._quiet[gap] = exponential(self.rates, self._table.time(gap))[0]
            before = rows @ self._quiet[gap]
            before /= before.sum(axis=-1, keepdims=True)
            start, rows = instant, before @ self._jump(instant)
            yield instant, before, rows

    def _through(self, rows: Floats, start: int, end: int) -> Floats:
        """From just after `start` to just after `end`."""
        for step in self._steps(rows, start, end):
            start, _, rows = step
        return rows @ exponential(self.rates, self._table.time(end - start))[0] if end > start else rows

    def _settle(self) -> None:
        table, size = self._table, len(self.rates)
        start = self._through(self._after[0], 0, table.settled)
        round_trip = self._through(np.eye(size), table.settled, table.settled + table.cycle)
        self.cycles = _period(round_trip, start > 0)
        round_trip = np.linalg.matrix_power(round_trip, self.cycles)
        source, target = np.nonzero(round_trip)
        limit = Chain(Rates(size, source, target, round_trip[source, target]), start).long_run(np.eye(size))
        firings = self.cycles * table.count(0, table.settled + table.cycle)
        jumps = self._fastest * table.time(table.settled + self.cycles * table.cycle) + firings
        self._start_error = limit.worst() + 2 * float(rounding(size, jumps)) + 4 * EPSILON * firings
        self._instants, self._before, self._after = [table.settled], [limit.value], [limit.value]


def _period(matrix: Floats, starts: Bools) -> int:
    """The least common multiple of the periods of the closed classes that a discrete chain can reach."""
    size, (source, target) = len(matrix), np.nonzero(matrix)
    period = 1
    for states in graph.classes(size, source, target, graph.reachable(size, source, target, starts)).closed:
        moves = matrix[np.ix_(states, states)] > 0
        depth, front = np.full(len(states), -1), np.arange(len(states)) == 0
        while front.any():
            depth[front] = depth.max() + 1
            front = moves[front].any(axis=0) & (depth < 0)
        period = math.lcm(period, int(np.gcd.reduce((depth[:, None] + 1 - depth)[moves])))
    return period
