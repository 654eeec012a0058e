"""Rates and odds that mention `time`: the forward equation is integrated between firings and changes of formula."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.compiler.assemble import assemble
from reliadsl.compiler.flat import IMMEDIATE, RATE, START, mentions_time
from reliadsl.compiler.space import StateSpace
from reliadsl.engines.scheduled.breaks import Breaks
from reliadsl.engines.scheduled.system import CalendarSystem, Readings
from reliadsl.numerics import graph
from reliadsl.numerics.bounded import Bounded
from reliadsl.numerics.collocation import Coefficients, Integrator, Solution, is_dense
from reliadsl.solving.queries import Declined, Moment, Rate, Total

T = TypeVar("T")

_FIRST_FLOOR, _LAST_FLOOR = 1e-12, 1e-250
_MOST_STEPS = 30_000
_FARTHEST = 1e40


class Varying:
    def __init__(self, system: CalendarSystem, tolerance: float) -> None:
        self.system, self.timetable = system, system.timetable
        self.tolerance = max(tolerance / 30, 1e-13)
        self.count = len(system.queries)
        self._breaks = Breaks(system.space.graph)
        self._orders = np.tile([query.order if isinstance(query, Moment) else 1 for query in system.queries], 2)
        self._counts_firings = any(reward.counts_firings for reward in system.rewards)
        self._fixed_flows = system.flows()
        self._instant = 0
        timed = {span.action.trigger for span in system.space.graph.spans if mentions_time(span.action)}
        self._odds_vary, self._jumps_vary = IMMEDIATE in timed, timed != {RATE}

    def at_times(self) -> Readings:
        wanted = np.array([isinstance(query, Rate) for query in self.system.queries])

        def attempt(integrator: Integrator) -> tuple[Readings, float]:
            solution, rows = self._start(), []
            for time in self.system.times:
                solution = self._advanced(integrator, solution, time, self.timetable.instant(time))
                flows = self._flows(self._space(time)) if self._counts_firings and wanted.any() else self._fixed_flows
                lost = integrator.floor * integrator.tolerance * (time > 0)
                rate = self._bounded(flows.T @ solution.mass, solution, lost * flows.max(axis=0)[self.count :])
                rows.append([*rate, *self._bounded(solution.totals, solution, 0.0)])
            readings = Readings(*map(np.array, zip(*rows, strict=True)))
            sizes = np.abs(np.where(wanted, readings.rate, readings.total / max(self.system.times[-1], 1e-300)))
            return readings, self._smallest_share(sizes[np.array(self.system.times) > 0])

        return self._refined(attempt)

    def for_ever(self) -> Bounded:
        """Up to a horizon that grows until what can still earn has died away."""
        live, endless = self._fates()
        is_rate = np.tile([isinstance(query, Rate) for query in self.system.queries], 2)[:, None]
        wanted = np.array([isinstance(q, Moment) or q.times is None for q in self.system.queries]) & (endless == 0)

        def attempt(integrator: Integrator) -> tuple[Bounded, float]:
            solution, horizon = self._start(), self._first_horizon()
            values, gain = np.zeros((2 * self.count, 2)), np.full(self.count, np.inf)
            while wanted.any():
                solution = self._advanced(integrator, solution, horizon, self.timetable.last_by(horizon))
                before, values = values, np.where(is_rate, self._fixed_flows.T @ solution.mass, solution.totals)
                sizes, left = values[self.count :, 0], float(np.abs(solution.mass[live, 0]).sum())
                earlier, gain = gain, np.abs(sizes - before[self.count :, 0])
                small = (gain <= self.tolerance * sizes) & (gain <= earlier)
                faded = left * math.exp(-self.system.discount * horizon) <= integrator.floor * self.tolerance
                if small[wanted].all() and (faded or horizon > _FARTHEST):
                    break
                if horizon > _FARTHEST:
                    raise error("this grows for as long as it is followed, so it may be infinite", None, "give a time")
                horizon *= 2.0 if left < 1e-3 or self.timetable.first or self._breaks else 8.0
            value, doubt = self._bounded(values, solution, 2 * gain)
            smallest = self._smallest_share(np.abs(value) * is_rate[: self.count, 0] * wanted)
            return Bounded(np.where(wanted, value, endless), np.where(wanted, doubt, 0.0)), smallest

        return self._refined(attempt)

    def _fates(self) -> tuple[Bools, Floats]:
        """The states from which an answer can still change, and by query the total if it has no end."""
        system = self.system
        moves = [system.space.rates, *(clock.expiry for clock in system.space.clocks)]
        source, target = (np.concatenate([getattr(m, end) for m in moves]) for end in ("source", "target"))
        source, target = source[~system.stop[source]], target[~system.stop[source]]
        reached = graph.reachable(system.size, source, target, system.space.initial > 0)
        transient, absorbing, closed = graph.classes(system.size, source, target, reached)
        live = np.zeros(system.size, np.bool_)
        live[transient] = True
        endless = np.zeros(self.count)
        for k, (query, reward) in enumerate(zip(system.queries, system.rewards, strict=True)):
            if isinstance(query, Rate | Total) and query.times is not None:
                continue
            lasting = self._fixed_flows[reached & ~live, k]
            if isinstance(query, Rate):
                if any(np.ptp(self._fixed_flows[states, k]) for states in closed):
                    raise Declined("a rate mentions `time`, so the model has no long run")
            elif system.discount or reward.counts_firings:
                live |= reached & ~system.stop
            elif lasting.any():
                # With rates that may fade, only a class that earns in every state is sure to earn without end.
                amounts = [self._fixed_flows[states, k] for states in (*closed, *absorbing[:, None])]
                if lasting.min() < 0 < lasting.max() or not any(part.all() for part in amounts):
                    live |= reached & ~system.stop
                else:
                    endless[k] = math.copysign(math.inf, lasting.sum())
        return live, endless

    def _first_horizon(self) -> float:
        return min((self.timetable.time(period) for period in self.timetable.period.values()), default=1.0)

    def _smallest_share(self, sizes: Floats) -> float:
        shares = sizes / np.maximum(self._fixed_flows[:, self.count :].max(axis=0), 1e-300)
        return float(shares[shares > 0].min(initial=1.0))

    def _refined(self, attempt: Callable[[Integrator], tuple[T, float]]) -> T:
        """Probabilities below the floor are not followed closely, so it is lowered until no answer rests on one."""
        floor = _FIRST_FLOOR
        while True:
            steps = int(min(_MOST_STEPS, 3e7 / (self.system.size + 500))) + 3 * len(self.system.times)
            integrator = Integrator(self._coefficients, self._breaks.plain_until, self.tolerance, floor, steps)
            result, smallest = attempt(integrator)
            if smallest >= 10 * floor or floor <= _LAST_FLOOR:
                return result
            floor = max(min(smallest, floor) * 1e-6, _LAST_FLOOR)

    def _start(self) -> Solution:
        graph = self.system.space.graph
        starts_with_odds = np.isin(graph.target[graph.edges_of(START)], graph.source[graph.edges_of(IMMEDIATE)]).any()
        system = self._system_at(0) if starts_with_odds or self.timetable.firing(0) else self.system
        distribution, earned = system.start()
        return Solution(0.0, np.column_stack([distribution] * 2), np.column_stack([earned] * 2), 8 * EPSILON)

    def _bounded(self, values: Floats, solution: Solution, more: Floats | float) -> Bounded:
        fine, coarse = values[: self.count].T
        sizes = np.abs(values[self.count :, 0])
        return Bounded(fine, 3 * np.abs(fine - coarse) + solution.rounding * sizes + more)

    def _advanced(self, integrator: Integrator, solution: Solution, end: float, instant: int) -> Solution:
        now = self._instant if solution.time else 0
        self._instant = instant
        if self.timetable.count(now, instant) > integrator.steps_left:
            raise Declined("the calendars fire too often for rates that mention `time`")
        for firing in self.timetable.firings(now, instant):
            time, mass, totals, rounding = self._quiet(integrator, solution, min(self.timetable.time(firing), end))
            matrix, impulses = self._system_at(firing).jump(self.timetable.firing(firing), is_dense(self.system.size))
            solution = Solution(time, matrix.T @ mass, totals + (impulses * self._weights(time)).T @ mass, rounding)
        return self._quiet(integrator, solution, end)

    def _quiet(self, integrator: Integrator, solution: Solution, end: float) -> Solution:
        for time in [*self._breaks.between(solution.time, end), end]:
            progress.report("time", time, self.system.times[-1] if self.system.times else None)
            solution = integrator.advance(solution, time)
        return solution

    def _space(self, time: float, firing: tuple[int, ...] = ()) -> StateSpace:
        if not self._odds_vary:
            return assemble(self.system.space.graph.at_time(time, firing))
        # Bad weights are a fault only if their state is entered just then, which a simulation can tell.
        try:
            graph = self.system.space.graph.at_time(time, firing)
        except ModelError as fault:
            raise Declined(fault.diagnostics[0].message) from None
        sources, weights = graph.source[graph.edges_of(IMMEDIATE)], graph.weight[graph.edges_of(IMMEDIATE)]
        if len(stuck := sources[np.bincount(sources, weights)[sources] == 0]):
            raise Declined(f"every weight is 0 in {graph.states.describe(int(stuck[0]))} at the time {time:g}")
        return assemble(graph)

    def _system_at(self, instant: int) -> CalendarSystem:
        """For the jumps at that instant."""
        system = self.system
        if not self._jumps_vary:
            return system
        space = self._space(self.timetable.time(instant), self.timetable.firing(instant))
        return CalendarSystem(space, system.queries, system.stop, system.discount)

    def _flows(self, space: StateSpace) -> Floats:
        return self.system.flows(space) if self._counts_firings else self._fixed_flows

    def _weights(self, time: float) -> Floats:
        """A moment of order k is the total of k t^(k - 1)."""
        weights: Floats = self._orders * time ** (self._orders - 1.0) * math.exp(-self.system.discount * time)
        return weights

    def _coefficients(self, time: float) -> Coefficients:
        space = self.system.space
        if space.folding.kept is None and not self._counts_firings:
            # With no state to fold away, the moves are the graph's own.
            weights = space.graph.at_time(time).weight[space.graph.edges_of(RATE)]
        else:
            space = self._space(time)
            weights = space.rates.weight
        size, source, target, rate = self.system.rates(weights)
        states = np.arange(size)
        entries = np.concatenate([rate, -np.bincount(source, rate, size)], dtype=np.float64)
        ends = np.concatenate([target, states]), np.concatenate([source, states])
        return Coefficients(
            self.system.matrix(*ends, entries, is_dense(size)), self._flows(space) * self._weights(time)
        )
