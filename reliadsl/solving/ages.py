"""`age(c)`, a clock's `speed` and crowds of clocks, as the objections of the steps that cannot follow them."""

from __future__ import annotations

from reliadsl.base.cache import kept
from reliadsl.compiler.graph import origin
from reliadsl.compiler.size import TooManyStates
from reliadsl.ir.clocks import age_readers, with_speeds
from reliadsl.ir.evaluate import numbers_over
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Query

_CROWD, _FEW_STATES = 7, 100_000


def ages_read(problem: Problem, query: Query) -> list[str]:
    in_rewards = (
        f"a reward reads the age of the clock '{node.value.name}'" for node in age_readers(*query.expressions)
    )
    return list(dict.fromkeys([*_in_rates(problem), *in_rewards]))


@kept
def _in_rates(problem: Problem) -> list[str]:
    readers = age_readers(*(line.weight for _, line in problem.instance.model.lines()))
    return [f"a rate reads the age of the clock '{node.value.name}'" for node in readers]


@kept
def speeds_given(problem: Problem) -> list[str]:
    return [f"the clock '{clock.name}' has a speed" for clock in with_speeds(problem.instance)]


def ages_at_start(problem: Problem) -> int:
    """How many general clocks run before anything has moved."""
    start = origin(problem.flat, problem.instance.values)
    return int(sum(numbers_over(holder.running, start)[0] for clock in problem.flat.clocks for holder in clock.holders))


@kept
def crowded(problem: Problem) -> list[str]:
    """Found without listing millions of states, which would only show the same."""
    if problem.states is None and (count := ages_at_start(problem)) >= _CROWD:
        try:
            problem.within(_FEW_STATES).space  # noqa: B018
        except TooManyStates:
            return [f"{count} general clocks run at once, in over {_FEW_STATES:,} states"]
    return []
