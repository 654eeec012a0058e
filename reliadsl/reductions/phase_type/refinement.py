"""Solving the expansion at ever higher orders, until the answers are good enough or the budget is spent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from reliadsl.base import progress
from reliadsl.reductions.phase_type.convergence import Convergence
from reliadsl.reductions.phase_type.expansion import MOST_PHASES, Expansion, Orders
from reliadsl.reductions.phase_type.extrapolation import FEWEST_LEVELS, limit
from reliadsl.reductions.phase_type.jumps import Expanded
from reliadsl.solving.options import AUTO
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import USELESS, Answer, Declined
from reliadsl.solving.steps import Planner

LEVELS = tuple(sorted(base * 2**k for base in (2, 3) for k in range(12)))
"""2, 3, 4, 6, 8, 12, ...: each clock's order is a multiple of the level."""
STATE_BUDGET = 400_000
_WORK_BUDGET = 1e9
"""Moves times steps of uniformisation. After a level that needs more, no higher one is begun."""
_WORTH_WEIGHING = _WORK_BUDGET / 100
"""After the first level that needs more, a query that will be left to simulation anyway is given up."""
_MOST_STEPS = 20_000
"""Beyond this, the solvers for stiff chains take over."""
_SCHEDULED_COST = 10
"""Of a step among calendars, or with rates that mention the time."""
_REBALANCE_AT = 2_000
_NEARLY = 30
"""An error within so many tolerances needs only a few more levels."""
_RATIOS = (256, 64, 16, 4)


def orders_at(level: int, multiples: Orders) -> Orders:
    return {name: level * multiple for name, multiple in multiples.items()}


def affordable(expansion: Expansion, multiples: Orders, budget: int = STATE_BUDGET) -> list[int]:
    """The levels within the budget. The first few are needed at any price."""
    limits = expansion.problem.options.limits

    def fits(level: int) -> bool:
        orders, phases, states = orders_at(level, multiples), limits.phases, limits.states
        if level > LEVELS[FEWEST_LEVELS - 1]:
            phases, states = min(phases, MOST_PHASES), min(states, budget)
        return max(orders.values()) <= phases and expansion.size(orders) <= states

    return [level for level in LEVELS if fits(level)]


class Refinement:
    """For queries that share an expansion. Each ends up with its answer."""

    def __init__(
        self, expansion: Expansion, planner: Planner, series: Sequence[Convergence], tolerance: float, budget: int
    ) -> None:
        self.expansion, self.planner, self.tolerance, self.budget = expansion, planner, tolerance, budget
        self.open = list(series)

    def run(self) -> None:
        """All clocks rise together at first. Once that gets costly, it may start again with their orders weighted."""
        climb = self._climb(self.expansion.units)
        costly = next((orders for orders in climb if self.expansion.size(orders) > _REBALANCE_AT), None)
        far = any(one.lacking(_NEARLY * self.tolerance).any() for one in self.open)
        earlier: dict[Convergence, Answer | None] = {}
        if costly is not None and len(costly) > 1 and far and (multiples := self._rebalanced(costly)) is not None:
            climb, earlier = self._climb(multiples), {one: one.best for one in self.open}
        for _ in climb:
            pass
        for one, answer in earlier.items():
            one.reconsider(answer)

    def solve(self, orders: Orders) -> tuple[Problem, list[Answer]]:
        # Extrapolation magnifies the errors of the single solutions.
        expanded = self.expansion.at(orders, max(self.tolerance * 1e-5, 1e-13))
        try:
            return expanded, self.planner.answers(expanded, [one.query for one in self.open])
        except Declined as failure:
            if failure.excess is None:
                raise
            raise Declined(self.expansion.excess(orders, expanded.options.limits.states)) from None

    def _climb(self, multiples: Orders) -> Iterator[Orders]:
        """Pauses after each level at which queries remain open."""
        levels = affordable(self.expansion, multiples, self.budget)
        history: dict[Convergence, list[Answer]] = {one: [] for one in self.open}
        is_unweighed = self.expansion.problem.options.method == AUTO
        for count, level in enumerate(levels, 1):
            progress.report("phases", count - 1, len(levels))
            orders = orders_at(level, multiples)
            expanded, answers = self.solve(orders)
            for one, answer in zip(self.open, answers, strict=True):
                history[one].append(answer)
            if count < FEWEST_LEVELS:
                continue
            following = orders_at(levels[count], multiples) if count < len(levels) else None
            is_last = not following or self._too_costly(expanded, orders, following)
            is_weighed = is_unweighed and self._work(expanded) > _WORTH_WEIGHING
            for one in self.open:
                values, errors, *_ = zip(*history[one], strict=True)
                found = limit(levels[:count], np.array(values), np.array(errors), one.may_converge_as_root(orders))
                one.offer(
                    Answer(*found).from_parts(history[one][-1:]),
                    Expanded(expanded, self.planner),
                    orders,
                    is_last or is_weighed,
                    self.tolerance,
                )
            self.open = [one for one in self.open if not one.settled]
            if is_weighed:
                finest = orders_at(levels[-1], multiples)
                self.open = [one for one in self.open if one.may_get_within(USELESS, finest, level / levels[-1])]
                is_unweighed = False
            if is_last or not self.open:
                return
            yield orders

    def _too_costly(self, expanded: Problem, orders: Orders, following: Orders) -> bool:
        """Whether the next level is beyond the budget, to judge by this one."""
        space = expanded.space
        states = space.size * self.expansion.size(following) / self.expansion.size(orders)
        most_states = min(2 * STATE_BUDGET, 0.9 * expanded.options.limits.states)
        return states > most_states or self._work(expanded) > _WORK_BUDGET

    def _work(self, expanded: Problem) -> float:
        space = expanded.space
        # Without a last time, calendars are stepped through their cycle again and again.
        cycles = 10 * max((clock.period or 0.0 for clock in space.clocks), default=0.0)
        horizon = max((one.query.times or (cycles,))[-1] for one in self.open)
        steps = float(np.bincount(space.rates.source, space.rates.weight).max(initial=0.0)) * horizon
        cost = _SCHEDULED_COST if space.clocks or space.mentions_time else 1
        return cost * len(space.rates.source) * min(steps, _MOST_STEPS)

    def _rebalanced(self, reached: Orders) -> Orders | None:
        """Multiples that favour the clocks whose phases matter most, if those lead much further.

        With errors c_i / n_i and a size that is the product of the n_i, the best orders are proportional to the c_i.
        Extrapolation lessens the higher orders' errors more, so a root of the c_i serves better.
        """
        units = self.expansion.units
        base = {name: max(order // 2, units[name]) for name, order in reached.items()}
        before = self.solve(base)[1]
        changes = {name: self._change(before, self.solve({**base, name: 2 * base[name]})[1]) for name in units}
        weights = {name: (changes[name] * base[name]) ** (2 / 3) for name in units}
        strongest = max(weights, key=weights.__getitem__)
        to_beat = 2 * affordable(self.expansion, units, self.budget)[-1] * units[strongest]
        for ratio in _RATIOS if weights[strongest] > 0 else ():
            least = max(min(weights.values()), weights[strongest] / ratio)
            multiples = {name: unit * max(1, round(weights[name] / least / unit)) for name, unit in units.items()}
            levels = affordable(self.expansion, multiples, self.budget)
            if len(levels) > FEWEST_LEVELS + 2 and levels[-1] * multiples[strongest] >= to_beat:
                finest = orders_at(levels[-1], multiples)
                return None if any(one.lost_ties(finest) for one in self.open) else multiples
        return None

    def _change(self, before: list[Answer], after: list[Answer]) -> float:
        """The largest relative change of a value that is not yet good enough."""
        largest = 0.0
        for series, one, other in zip(self.open, before, after, strict=True):
            with np.errstate(all="ignore"):
                change = np.abs(one.value - other.value) / np.maximum(np.abs(one.value), np.abs(other.value))
            largest = max(largest, np.nan_to_num(change[series.lacking(self.tolerance)]).max(initial=0.0))
        return largest
