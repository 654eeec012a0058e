"""`age(c)` and a clock's `speed`, as the objections of the steps that cannot follow them."""

from __future__ import annotations

from reliadsl.base.cache import kept
from reliadsl.base.diagnostics import error
from reliadsl.ir.clocks import age_readers, is_general, with_speeds
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Query


def ages_read(problem: Problem, query: Query) -> list[str]:
    """Raises if a measure that is not in the model's file reads an age that the model does not keep."""
    model, found = problem.instance.model, _in_rates(problem)
    for node in age_readers(*query.expressions):
        if not any(
            c.name == node.value.name and is_general(c, problem.instance)
            for c in model.components[node.value.component].clocks
        ):
            message = f"the model keeps no age for {node.value.name}, which is exponential or a calendar"
            raise error(message, node.place, "put this measure in the model's file")
        found = [*found, f"a reward reads the age of the clock '{node.value.name}'"]
    return list(dict.fromkeys(found))


@kept
def _in_rates(problem: Problem) -> list[str]:
    readers = age_readers(*(line.weight for _, line in problem.instance.model.lines()))
    return [f"a rate reads the age of the clock '{node.value.name}'" for node in readers]


@kept
def speeds_given(problem: Problem) -> list[str]:
    return [f"the clock '{clock.name}' has a speed" for clock in with_speeds(problem.instance)]
