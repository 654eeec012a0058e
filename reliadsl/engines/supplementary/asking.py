"""What the engines for general clocks share: how they read a problem, and how they sort its queries."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from reliadsl.base.arrays import Bools
from reliadsl.base.cache import kept
from reliadsl.engines.markov import Batch, batch_of, with_start
from reliadsl.engines.supplementary import instants
from reliadsl.engines.supplementary.system import TimedSystem, Unsuited, system_of
from reliadsl.ir.expr import FALSE, Expr
from reliadsl.numerics.bounded import Unsolved
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Query, Rate, ShortVisits, Total

IMPULSE = "the rate is infinite where a firing has a probability of coming at exactly that time; `total` counts firings"
_FOR_EVER, _AT_TIMES = 1e-9, 1e-6


def default_tolerance(query: Query) -> float:
    return _FOR_EVER if query.times is None else _AT_TIMES


def tolerance_of(problem: Problem, query: Query) -> float:
    return problem.options.tolerance or default_tolerance(query)


def dated(problem: Problem) -> list[str]:
    """Whatever depends on the time since the start, as objections."""
    flat = problem.flat
    found = [f"the clock '{clock.name}' follows the calendar" for clock in flat.clocks if clock.period is not None]
    return found + ["a rate mentions the time"] * flat.mentions_time


@kept
def timed_system(problem: Problem) -> TimedSystem:
    return system_of(problem.space)


def stopping(problem: Problem, stop: Expr) -> Bools:
    if stop == FALSE:
        return np.zeros(problem.space.size, bool)
    return problem.space.holds(stop) & ~instants.fleeting(problem.space)


def watched(problem: Problem, query: Query) -> Bools | None:
    """The condition whose changes the query counts."""
    if isinstance(query, ShortVisits):
        return problem.space.holds(query.condition)
    crossing = query.reward.crossing if isinstance(query, Rate | Total) else FALSE
    return None if crossing == FALSE else problem.space.holds(crossing)


def in_batches(
    problem: Problem,
    queries: Sequence[Query],
    together: Callable[[Problem, Batch, list[Rate | Total]], list[Answer]],
    alone: Callable[[Problem, Query], Answer],
) -> list[Answer]:
    """Rewards are solved together where they can be, and other queries alone."""
    answers: dict[int, Answer] = {}
    batches: dict[Batch, dict[int, Rate | Total]] = {}
    try:
        for i, query in enumerate(queries):
            if isinstance(query, Rate | Total):
                batches.setdefault(batch_of(query), {})[i] = query
            else:
                answers[i] = alone(problem, query)
        for batch, members in batches.items():
            found = zip(members.items(), together(problem, batch, list(members.values())), strict=True)
            answers.update((i, with_start(problem.space, query, answer)) for (i, query), answer in found)
    except (Unsolved, Unsuited) as reason:
        raise Declined(str(reason)) from None
    return [answers[i] for i in range(len(queries))]
