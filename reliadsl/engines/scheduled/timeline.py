"""The distribution of a small chain with calendars at thousands of times, from the start or in its limit cycle.

It is stepped from firing to firing, or by powers of a cycle, and from there one run of squarings carries it to
all the times at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, reduce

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
_FEW_FIRINGS = 300
_CELLS_AT_ONCE = 2_000_000


def suits(space: StateSpace) -> bool:
    calendars_only = all(clock.period is not None for clock in space.clocks)
    return calendars_only and space.size <= _MOST_STATES and not space.mentions_time


class Timeline:
    """A stopped state has no moves. With `in_the_limit`, the chain starts as if it had run for ever, at the time
    after which its calendars repeat."""

    def __init__(self, space: StateSpace, stop: Bools, in_the_limit: bool = False) -> None:
        self._system = CalendarSystem(space, [Rate(Reward())], stop, 0.0)
        self._table = self._system.timetable
        self.rates = self._system.rates().dense()
        self._fastest = float(self.rates.sum(axis=1).max())
        self._quiet: dict[int, Floats] = {}
        self._instants, self._before, self._after = [0], [space.initial], [self._system.start()[0]]
        self._start_error = 0.0
        if in_the_limit:
            self._settle()

    def reaches(self, time: float) -> bool:
        table = self._table
        return table.count(0, min(table.last_by(time), table.settled + table.cycle)) <= _MOST_FIRINGS

    def read(self, times: Floats, rewards: Floats) -> Bounded:
        """A row for each non-negative column of `rewards`. At the time of a firing, the state is the one after it."""
        table, step = self._table, max(_CELLS_AT_ONCE // len(self.rates), 1)
        stepped = table.settled + table.cycle * (1 + _FEW_FIRINGS // max(self._firings_in_a_cycle, 1))
        near = int(times.searchsorted(table.time(stepped))) if table.period else len(times)
        pieces = []
        for some, find in (times[:near], self._stepped), (times[near:], self._by_powers):
            for own in (some[k : k + step] for k in range(0, len(some), step)):
                starts, spans, products = find(own)
                value = (carried(self.rates, starts, np.maximum(spans, 0.0)) @ rewards).T
                pieces.append(self._bounded(value, rewards.max(axis=0, initial=0.0), own, products))
        return reduce(Bounded.beside, pieces)

    def _stepped(self, times: Floats) -> tuple[Floats, Floats, Ints]:
        """For each time: the distribution after the last firing, the time since, and the products that it took."""
        firings, last = self._last_firings(times)
        return np.array(self._after)[last], times - firings[last], last

    def _by_powers(self, times: Floats) -> tuple[Floats, Floats, Ints]:
        table = self._table
        begin, length = table.time(table.settled), table.time(table.cycle)
        counts, position = np.unique((times * (1 + 4 * SLACK) - begin) // length, return_inverse=True)
        start, power = self._round_trip
        rows, bits = np.tile(start, (len(counts), 1)), math.frexp(counts[-1])[1]
        for bit in range(bits):
            chosen = np.fmod(np.ldexp(counts, -bit), 2.0) >= 1.0
            rows[chosen], power = rows[chosen] @ power, power @ power
            power /= power.sum(axis=1, keepdims=True)
        phases = times - begin - counts[position] * length
        late = phases + 4 * SLACK * times
        starts, spans = rows[position], phases.copy()
        for instant, _, after in self._steps(rows, table.settled, table.settled + table.cycle - 1):
            past = late >= (offset := table.time(instant - table.settled))
            starts[past], spans[past] = after[position[past]], phases[past] - offset
        return starts, spans, np.full(len(times), table.count(0, table.settled) + 2 * self._firings_in_a_cycle + bits)

    @cached_property
    def cycles(self) -> int:
        """After how many cycles of the calendars the chain is in step with itself again."""
        start, round_trip = self._round_trip
        return _period(round_trip, start > 0)

    @cached_property
    def _firings_in_a_cycle(self) -> int:
        return self._table.count(self._table.settled, self._table.settled + self._table.cycle)

    @cached_property
    def _round_trip(self) -> tuple[Floats, Floats]:
        """The distribution when the calendars begin to repeat, and the matrix of one cycle from then."""
        table = self._table
        start = self._through(self._after[0], self._instants[0], table.settled)
        return start, self._through(np.eye(len(self.rates)), table.settled, table.settled + table.cycle)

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

    def _bounded(self, value: Floats, largest: Floats, times: Floats, products: Ints) -> Bounded:
        table = self._table
        jumps = times * (self._fastest + self._firings_in_a_cycle / table.time(table.cycle)) + products
        share = value / np.maximum(largest, TINY)[:, None]
        relative = 2 * rounding(len(self.rates), jumps, share) + 4 * EPSILON * products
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
        start, round_trip = self._round_trip
        round_trip = np.linalg.matrix_power(round_trip, self.cycles)
        source, target = np.nonzero(round_trip)
        limit = Chain(Rates(size, source, target, round_trip[source, target]), start).long_run(np.eye(size))
        firings = self.cycles * table.count(0, table.settled + table.cycle)
        jumps = self._fastest * table.time(table.settled + self.cycles * table.cycle) + firings
        self._start_error = limit.worst() + 2 * float(rounding(size, jumps)) + 4 * EPSILON * firings
        self._instants, self._before, self._after = [table.settled], [limit.value], [limit.value]
        del self._round_trip


def _period(matrix: Floats, starts: Bools) -> int:
    """The least common multiple of the periods of the classes that a discrete chain can reach."""
    size, (source, target) = len(matrix), np.nonzero(matrix)
    period = 1
    labels = graph.components(size, source, target)
    for label in set(labels[graph.reachable(size, source, target, starts)].tolist()):
        if len(states := np.flatnonzero(labels == label)) == 1:
            continue
        moves = matrix[np.ix_(states, states)] > 0
        depth, front = np.full(len(states), -1), np.arange(len(states)) == 0
        while front.any():
            depth[front] = depth.max() + 1
            front = moves[front].any(axis=0) & (depth < 0)
        period = math.lcm(period, int(np.gcd.reduce((depth[:, None] + 1 - depth)[moves])))
    return period
