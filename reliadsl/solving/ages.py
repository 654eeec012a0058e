"""`age(c)` and a clock's `speed`, as the objections of the steps that cannot follow them."""

from __future__ import annotations

from reliadsl.base.cache import kept
from reliadsl.ir.clocks import age_readers, with_speeds
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Query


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
