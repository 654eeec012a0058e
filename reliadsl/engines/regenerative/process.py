"""A problem as this engine sees it: copies told apart, rates that read an age, and time as the clocks count it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.cache import Cache, kept
from reliadsl.engines.regenerative.cohorts import Cohorts, Staggered
from reliadsl.engines.regenerative.copies import Symmetry, told_apart
from reliadsl.engines.regenerative.exits import Income, Weights
from reliadsl.engines.regenerative.layouts import layouts_of
from reliadsl.engines.regenerative.shapes import Shape, aged_rates, without_aged_rates
from reliadsl.engines.supplementary.asking import stopping
from reliadsl.engines.supplementary.system import (
    DRAIN,
    RATE,
    TimedMoves,
    TimedSystem,
    Unsuited,
    earnings_of,
    joined,
    system_of,
)
from reliadsl.ir.expr import ZERO, Expr, apply
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Rate, Total

_FIRST_AGED = -10
"""The triggers of the rates that read an age count down from here."""


@kept
def process_of(problem: Problem) -> Process:
    return Process(*told_apart(problem))


class Process:
    """Raises `Unsuited` or `Unsolved`."""

    def __init__(self, problem: Problem, symmetry: Symmetry | None) -> None:
        self._symmetry = symmetry
        self.problem, self.cache, space = problem, Cache(), problem.space
        self._aged = dict(zip(range(_FIRST_AGED, -(10**9), -1), aged_rates(space), strict=False))
        self._followed = [k for k, clock in enumerate(space.clocks) if clock.declaration.is_read]
        system = system_of(without_aged_rates(space), self._followed)
        parts = [system.moves]
        for trigger, (_, unit) in self._aged.items():
            own = unit.rates
            ages = np.sum([unit.keeps(k, own).astype(system.running.dtype) << k for k in range(len(space.clocks))], 0)
            parts.append(
                TimedMoves(own.source, own.target, own.weight, np.full(len(own.source), trigger), ages).chosen(
                    own.weight > 0
                )
            )
        self.whole = system._replace(moves=joined(parts))
        for clock in (space.clocks[k] for k in self._followed):
            if clock.paused.any():
                raise Unsuited(
                    f"the clock {clock.name} is paused with an age in {space.describe(int(clock.paused.argmax()))}"
                )

    @kept
    def cohorts(self, stop: Expr, discount: float, horizon: float | None) -> Cohorts:
        """With one older age if that is enough, since its chain can be solved by elimination."""
        try:
            found = self._cohorts(stop, discount, horizon is not None, False, True)
            # Copies that expire together do so in the order of their numbers.
            if self._symmetry and found.fixed_offsets:
                found = self._cohorts(stop, discount, horizon is not None, False, False)
            if horizon is not None:
                found.check_handovers(horizon)
        except Staggered as cause:
            try:
                found = self._cohorts(stop, discount, horizon is not None, True, not self._aged)
                if layouts_of(found, horizon).has_ties and self._symmetry:
                    layouts_of(found := self._cohorts(stop, discount, horizon is not None, True, False), horizon)
            except Unsuited as reason:
                raise Unsuited(f"{cause}, and {reason}") from None
        return found

    @kept
    def _cohorts(self, stop: Expr, discount: float, lingering: bool, staggered: bool, is_lumped: bool) -> Cohorts:
        """A discount drains every state into one more."""
        stopped = stopping(self.problem, stop)
        system = self.whole.stopped(stopped)
        system = system.drained(~stopped) if discount else system
        moves = system.moves
        weight = np.where(moves.trigger == DRAIN, discount, moves.weight)
        weight /= np.where(moves.trigger < 0, system.speeds()[moves.source], 1.0)
        reads = {trigger: rate.shape.timers for trigger, rate in self._aged.items()}
        system = system._replace(moves=moves._replace(weight=weight))
        return Cohorts(system, reads, self._symmetry if is_lumped else None, lingering=lingering, staggered=staggered)

    def weights(self, system: TimedSystem, stop: Expr, queries: Sequence[Rate | Total]) -> Weights:
        """The gains of each query, then its losses, and last the time."""
        speeds, incomes = system.speeds()[:, None], list[Income]()
        for trigger, amounts, shape in self._incomes(stop, queries):
            padded = np.zeros((system.size, 2 * len(queries) + 1))
            padded[: len(amounts), :-1], padded[:, -1] = amounts, not incomes
            incomes.append(Income(trigger, padded / speeds if trigger == RATE else padded, shape))
        return Weights(incomes, {trigger: rate.shape for trigger, rate in self._aged.items()})

    def _incomes(self, stop: Expr, queries: Sequence[Rate | Total]) -> Iterator[Income]:
        space, stopped = self.whole.space, stopping(self.problem, stop)
        go_on = np.array([isinstance(query, Rate) for query in queries])
        rewards = [query.reward for query in queries]
        plain = [each._replace(rate=ZERO) if "clock_age" in each.rate.ops else each for each in rewards]
        earnings = earnings_of(space, plain, stopped, go_on, self._followed)
        for trigger, amounts in ((RATE, earnings.during), *earnings.at_expiry.items()):
            yield Income(trigger, _sides(amounts[..., 0]))
        for shape, unit in self._aged.values():
            yield Income(
                RATE, _sides(np.column_stack([unit.per_move(each, unit.rates) * ~stopped for each in rewards])), shape
            )
        for k, reward in enumerate(rewards):
            if "clock_age" in reward.rate.ops:
                formula = space.graph.flat.lower(reward.rate)
                for column, signed in ((k, formula), (k + len(rewards), apply("neg", formula))):
                    amounts = np.outer(~stopped, np.arange(2 * len(rewards)) == column) * 1.0
                    part = apply("max", signed, ZERO, place=reward.rate.place)
                    yield Income(RATE, amounts, Shape(part, space, "reward"))


def _sides(amounts: Floats) -> Floats:
    return np.asarray(np.maximum(np.hstack([amounts, -amounts]), 0.0))
