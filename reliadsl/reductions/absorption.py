"""A query that stops in some states needs none of those beyond: the states where it stops are made absorbing."""

from __future__ import annotations

from reliadsl.base.cache import kept
from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.build import Halt
from reliadsl.compiler.flat import FlatClock
from reliadsl.ir.evaluate import as_distribution, evaluate
from reliadsl.ir.expr import Expr
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Query
from reliadsl.solving.steps import Reduction, Task


class Absorption(Reduction):
    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        return [Task(absorbed(problem, query.stop), query)]


@kept
def absorbed(problem: Problem, stop: Expr) -> Problem:
    """Clocks that expire at one instant may lead through such a state unseen. Then only the rates stop there."""
    halt = Halt(stop, clocks_too=not has_ties(problem))
    return Problem(problem.instance, problem.options, problem.builder.halting(halt))


def has_ties(problem: Problem) -> bool:
    """Whether clocks may expire one after another at one instant."""
    return sum(_instants(problem, clock) for clock in problem.flat.clocks) > 1


def _instants(problem: Problem, clock: FlatClock) -> int:
    """How many of its expiries may fall on one instant that is known beforehand: 0, 1, or 2 for more."""
    if clock.period is not None:
        return 1
    if any(holder.law.mentions_state for holder in clock.holders):
        return 2
    try:
        laws = [as_distribution(evaluate(holder.law, problem.instance.values), None) for holder in clock.holders]
    except ModelError:  # The compiler reports it, if the clock ever runs.
        return 2
    ages = [age for law in laws for age, _ in law.atoms]
    is_shared = len(clock.holders) > 1 or any(holder.member.counter is not None for holder in clock.holders)
    return 0 if not ages else 2 if is_shared or min(ages) == 0 else 1
