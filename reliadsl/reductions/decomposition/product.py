"""The mean of a function of independent parts, or the rate at which it falls: at a time, in the long run, in total.

Either is a sum of products of the parts' probabilities, with no negative term. So it grows with each of them, and
faster upwards than downwards, and weighing it once more with every probability at its upper end bounds the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.ir.expr import FALSE
from reliadsl.numerics import quadrature
from reliadsl.numerics.bounded import Bounded
from reliadsl.numerics.diagrams.network import Network
from reliadsl.reductions.decomposition import timing
from reliadsl.reductions.decomposition.behaviour import Behaviour, Inquiry
from reliadsl.reductions.decomposition.logic import Logic
from reliadsl.solving.queries import Answer, Declined

_QUADRATURE = Answer(np.zeros(0), np.zeros(0), kind="estimate")
_MOST_PANELS = 60_000
_TOO_OFTEN = "the parts change too often within the time that must be integrated"
_FIRST_CYCLES, _FEW_CYCLES, _MOST_CYCLES = 64, 200, 1e12
_FINEST_START = 4.0**-12
"""Of the first panel, where a law or a rate may not be smooth at time 0."""


def both_ends(laws: Sequence[Bounded], columns: int) -> list[Floats]:
    """Each as its values and then its upper ends. One with a single column holds for all."""
    made: dict[int, Floats] = {}
    for law in laws:
        if id(law) not in made:
            sides = np.stack([law.value, law.value + law.error], axis=1)
            made[id(law)] = np.broadcast_to(sides, (len(sides), 2, columns)).reshape(len(sides), 2 * columns)
    return [made[id(law)] for law in laws]


def between_ends(means: Floats, rounding: float) -> Bounded:
    value, upper = np.split(means, 2, axis=-1)
    return Bounded(value, np.maximum(upper - value, 0.0) + 2 * rounding * upper)


def weighed(network: Network, laws: Sequence[Bounded], worth: Floats, columns: int) -> Bounded:
    """Gains and losses are weighed apart. A probability near 1 comes from its complement, if that is better known."""
    is_truth = len(worth) == 2 and worth.tolist() == [0, 1]
    rows = np.array([worth, 1 - worth] if is_truth else [np.maximum(worth, 0.0), np.maximum(-worth, 0.0)])
    value, error = between_ends(network.means(both_ends(laws, columns), rows, 2 * columns), network.rounding)
    if not is_truth:
        return Bounded(value[:1] - value[1:], error[:1] + error[1:])
    is_better = error[1:] + EPSILON < error[:1]
    return Bounded(np.where(is_better, 1 - value[1:], value[:1]), np.minimum(error[:1], error[1:] + EPSILON))


class Product:
    """With `falls_to`, the rate at which the logic goes from 1 to that value; else its mean. Results have a row for
    each of its curves, which is one unless a subclass has more."""

    def __init__(self, logic: Logic, inquiry: Inquiry, falls_to: float | None = None) -> None:
        self.logic, self.inquiry, self._falls_to = logic, inquiry, falls_to
        self._flows = falls_to is not None

    def combined(self, laws: Sequence[Bounded], columns: int) -> Bounded:
        if not self._flows:
            return weighed(self.logic.network, laws, self.logic.network.values, columns)
        return self._falls([behaviour.moves for behaviour in self.logic.behaviours], laws, columns, together=False)

    def _falls(self, moves: Sequence[Ints], laws: Sequence[Bounded], columns: int, together: bool) -> Bounded:
        network, changes = self.logic.paired(moves, together)
        counted = (network.values[changes] == [1, self._falls_to]).all(axis=1)
        return weighed(network, laws, np.concatenate([0 * network.values, counted, [0]]), columns)

    def _of_parts(self, law: Callable[[Behaviour], Bounded], columns: int) -> Bounded:
        laws = {behaviour: law(behaviour) for behaviour in self.logic.distinct}
        return self.combined([laws[behaviour] for behaviour in self.logic.behaviours], columns)

    def at(self, times: Floats) -> Bounded:
        return self._of_parts(lambda part: part.at(self.inquiry, times, self._flows), len(times))

    def limit(self) -> Bounded:
        """From the parts' long-run averages. That is the long-run average if all parts but one settle."""
        return self._of_parts(lambda part: part.at(self.inquiry, None, self._flows), 1)

    def cyclic(self) -> list[Behaviour]:
        """The parts that must be followed through their common cycle to find the long run."""
        cyclic = [part for part in self.logic.behaviours if not part.settles]
        # Calendars that fire together may move a part twice in an instant, which counts as one move.
        moves_twice = any(self._flows and part.has_calendars and len(part.values) > 2 for part in cyclic)
        return cyclic if len(cyclic) > 1 or moves_twice else []

    def long_run(self) -> Bounded:
        if not (cyclic := self.cyclic()):
            return self.limit()
        timelines = {part: part.timeline(True) for part in cyclic}
        repeats = [timeline.cycles for timeline in timelines.values() if timeline is not None]
        if len(repeats) < len(timelines):
            raise Declined("several parts may keep in step for ever, and not all are small chains with calendars")
        table = timing.timetable([clock for part in timelines if part.space for clock in part.space.clocks])
        first, last = table.settled, table.settled + table.cycle * math.lcm(*repeats)
        firings, start, end = timing.firings(table, first, last), table.time(first), table.time(last)

        def curves(times: Floats) -> Bounded:
            return self._of_parts(
                lambda part: part.at(self.inquiry, times if part in timelines else None, self._flows, True), len(times)
            )

        edges = _graded(np.append(start, firings), end, list(timelines))
        value, error = self._integrals(curves, edges, np.array([end]))
        jumps = self._jumps(firings, in_the_limit=True)
        length = table.time(last - first)
        return Bounded((value + jumps.value.sum()) / length, (error + jumps.error.sum()) / length)

    def totals(self, ends: Floats, discount: float = 0.0, power: int = 0, checked: bool = True) -> Bounded:
        """Up to each of `ends`, weighted by exp(-discount t) t^power."""
        parts, horizon = self.logic.distinct, float(ends[-1])
        if not horizon:
            return Bounded(*np.zeros((2, len(self.at(ends).value), 1)))
        spaces = [part.space for part in parts if part.space is not None]
        if any(part.has_calendars and part.space is None for part in parts):
            raise Declined("a part with calendars has too many states to be followed through time")
        firings = np.zeros(0)
        if any(part.has_calendars for part in parts):
            table = timing.timetable([clock for space in spaces for clock in space.clocks])
            firings = timing.firings(table, 0, table.last_by(horizon * (1 + 4e-15)))
        corners = [timing.corners(space, horizon) for space in spaces if space.clocks or space.mentions_time]
        edges = _graded(np.unique(np.concatenate([[0.0], firings, *corners])), horizon, parts, discount)
        if rough := [part for part in parts if not part.is_smooth or part.space is None]:
            edges = np.union1d(edges, edges[1] * np.geomspace(_FINEST_START, 1, 13)[:-1])
        for part in rough if self._flows else ():
            if part.changes_at_a_set_time or (part.stop != FALSE and not part.has_only_smooth_laws):
                raise Declined("a part may change at a set time, which no rate can show")
        watched = [part for part in rough if part.stop == FALSE and checked]

        def curves(times: Floats) -> Bounded:
            rows = [self.at(times), *(part.at(self.inquiry, times, self._flows) for part in watched)]
            value, error = (np.vstack(side) * _weight(times, discount, power) for side in zip(*rows, strict=True))
            return Bounded(value, error)

        value, error = self._integrals(curves, np.union1d(edges, ends), ends)
        own = len(value)
        for part in reversed(watched):
            exact = part.totals(self.inquiry, tuple(ends.tolist()), discount, self._flows)
            rows = slice(own - len(exact.value), own)
            if (np.abs(value[rows] - exact.value) > 2 * (error[rows] + exact.error) + 1e-280).any():
                raise Declined("the curve of a part has jumps or peaks that quadrature cannot follow")
            own = rows.start
        jumps = self._jumps(firings, in_the_limit=False)
        counts = firings.searchsorted(ends * (1 + 4e-15), side="right")
        earned, doubt = (np.append(0.0, np.cumsum(side * _weight(firings, discount, power)))[counts] for side in jumps)
        return Bounded(value[:own] + earned, error[:own] + doubt + EPSILON * counts * earned)

    def far_total(self, end: float, discount: float = 0.0, power: int = 0) -> Bounded:
        """Up to `end` or somewhat beyond. What one cycle of the calendars earns changes smoothly from each to the
        next, so of very many cycles a few suffice."""
        parts, whole = self.logic.distinct, np.array([end])
        clocks = [clock for part in parts if part.space is not None for clock in part.space.clocks]
        repeats = [timeline.cycles for part in parts if clocks and (timeline := part.timeline(False))]
        if len(repeats) < len(parts) or self._may_jump():
            return self.totals(whole, discount, power, checked=bool(discount))
        table = timing.timetable(clocks)
        cycle = table.cycle * math.lcm(*repeats)
        begin, length = table.time(table.settled), table.time(cycle)
        if not table.period or not _FEW_CYCLES < (cycles := (end - begin) / length) < _MOST_CYCLES:
            return self.totals(whole, discount, power)
        firsts = [_FIRST_CYCLES * 3**k for k in range(math.ceil(math.log(cycles / _FIRST_CYCLES, 3)))]
        rules = [quadrature.summation(first, 3 * first) for first in firsts]
        firings = timing.firings(table, table.settled, table.settled + cycle)
        edges = _graded(np.append(begin, firings), begin + length, parts)
        if len(edges) * sum(len(nodes) for nodes, _, _ in rules) > _MOST_PANELS:
            raise Declined(_TOO_OFTEN)

        def curves(phases: Floats) -> Bounded:
            value, error = np.zeros((2, 1, len(phases)))
            for nodes, weights, tail in rules:
                times = length * nodes[:, None] + phases
                own, doubt = (
                    side.reshape(times.shape) * _weight(times, discount, power) for side in self.at(times.ravel())
                )
                value += weights @ own
                error += np.abs(weights) @ (doubt + 64 * EPSILON * np.abs(own)) + np.abs(tail @ own).sum(axis=0)
            return Bounded(value, error)

        head = self.totals(np.array([table.time(table.settled + _FIRST_CYCLES * cycle)]), discount, power)
        rest = self._integrals(curves, edges, edges[-1:])
        return Bounded(head.value + rest.value, head.error + rest.error)

    def _may_jump(self) -> bool:
        return self._flows and self.logic.may_fall(lambda part: part.calendar_moves)

    def _integrals(self, curves: quadrature.Curves, edges: Floats, ends: Floats) -> Bounded:
        if len(edges) > _MOST_PANELS:
            raise Declined(_TOO_OFTEN)
        self.inquiry.note(_QUADRATURE)
        judged = len(self.at(ends[-1] * np.array([0.5, 1.0])).value)  # This also shows what the parts' engines aim for.
        return quadrature.integrals(curves, edges, ends, self.inquiry.aim, judged)

    def _jumps(self, firings: Floats, in_the_limit: bool) -> Bounded:
        """At each firing of the calendars, the chance of the change that is counted."""
        if not (len(firings) and self._may_jump()):
            return Bounded(*np.zeros((2, len(firings))))
        jumps = {part: part.jumps(self.inquiry, firings, in_the_limit) for part in self.logic.distinct}
        moves, laws = zip(*(jumps[part] for part in self.logic.behaviours), strict=True)
        value, error = self._falls(moves, laws, len(firings), together=True)
        return Bounded(value[0], error[0])


def _weight(times: Floats, discount: float, power: int) -> Floats:
    weights: Floats = np.exp(-discount * times) * times**power
    return weights


def shortest_time(parts: Sequence[Behaviour]) -> float:
    return min((timing.shortest_time(part.space) for part in parts if part.space is not None), default=math.inf)


def _graded(starts: Floats, end: float, parts: Sequence[Behaviour], discount: float = 0.0) -> Floats:
    """After a firing the fastest rates set the pace, and then ever slower ones."""
    first = min(4 * shortest_time(parts), 1 / discount if discount else end, end)
    return quadrature.graded(starts[starts < end * (1 - 1e-14)], end, max(first, 1e-30 * end))
