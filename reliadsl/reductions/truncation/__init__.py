"""A model too large to list is solved on its likely states, and what leaks from them bounds the error.

The truncated model and the true one agree until the first leak, so up to a horizon the expected number of leaks bounds
the error of a probability (Munsky and Khammash, 2006). In the long run each leak stands for an excursion that comes
back (Muntz, de Souza e Silva and Goyal, 1989).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from reliadsl.base.cache import kept
from reliadsl.compiler.explore import Explorer
from reliadsl.compiler.size import TooManyStates, state_bound
from reliadsl.engines import simulation
from reliadsl.ir.expr import Expr
from reliadsl.reductions.truncation.rounds import Round, Truncating, is_bounded_by_leaks, is_open, likely_states
from reliadsl.solving.ages import ages_at_start
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Moment, Outcome, Query, Rate, ShortVisits, Total, reward_of
from reliadsl.solving.steps import Planner, Reduction, Task

_QUICK_TO_LIST = 4_000_000
"""Up to here the whole model takes no longer than its likely states, and its errors are proved."""
_VAST, _TRIED_IF_VAST = 1e20, 50_000
"""Where the variables allow so many states, only a short search looks whether the model is small after all."""
_FIRST_THRESHOLD, _FIRST_STATES, _FIRST_LEAK = 1e-5, 30_000, 0.1
_QUICK_TO_TRUNCATE = 500_000
"""With more likely states than this, the whole model is the quicker way if it is within the limit."""
_MOST_ROUNDS, _SLOTS = 16, 50
_MOST_AGES = 3


class Truncation(Reduction):
    def objections(self, problem: Problem, query: Query) -> list[str]:
        if not isinstance(query, Rate | Total | Moment | ShortVisits) or problem.flat.mentions_time:
            return ["it takes only rewards and moments, with rates that do not mention the time"]
        if ages_at_start(problem) > _MOST_AGES:
            return [f"more than {_MOST_AGES} general clocks run even in the likeliest state"]
        if _is_quick_whole(problem):
            return ["all the states can be listed"]
        try:
            leak = likely_states(_truncated(problem, _FIRST_THRESHOLD)).leaks.by_state.sum()
        except TooManyStates:
            leak = math.inf
        return ["the probability is spread over too many states"] if leak > _FIRST_LEAK else []

    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        return [Task(_truncated(problem, _FIRST_THRESHOLD), query)]

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        return max(300 * smaller, 0.02 * len(problem.flat.actions))

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Outcome]:
        best: dict[Query, Outcome] = {}
        this = Round(_truncated(problem, _FIRST_THRESHOLD), queries, planner)
        for _ in range(_MOST_ROUNDS):
            best |= (found := this.outcomes(is_last=False))
            unsettled = [query for query, outcome in found.items() if isinstance(outcome, Answer) and is_open(outcome)]
            if not unsettled or (threshold := this.next_threshold(found, _most_states(problem))) is None:
                break
            if this.states_at(threshold) > _QUICK_TO_TRUNCATE and _can_be_listed(problem):
                break
            if not (following := Round(_truncated(problem, threshold), unsettled, planner)).is_solved():
                break
            this = following
        best |= this.outcomes(is_last=True)
        best = {query: _unless_listed(problem, outcome) for query, outcome in best.items()}
        return list(map((best | _trapped(problem, best)).__getitem__, queries))


def _trapped(problem: Problem, outcomes: dict[Query, Outcome]) -> dict[Query, Outcome]:
    """Without a horizon, a leak is harmless only if the model comes back from wherever it leads."""
    by_stop: dict[Expr, list[Query]] = defaultdict(list)
    for query, outcome in outcomes.items():
        if isinstance(outcome, Answer) and not is_bounded_by_leaks(query):
            by_stop[query.stop].append(query)
    declined: dict[Query, Outcome] = {}
    for stop, own in by_stop.items():
        if trap := simulation.trap(problem.instance, [reward_of(query) for query in own], stop):
            declined |= dict.fromkeys(own, Declined(trap))
    return declined


def _unless_listed(problem: Problem, outcome: Outcome) -> Outcome:
    """An answer that falls short gives way to the whole model, if that is within the limit after all."""
    if not isinstance(outcome, Answer) or not is_open(outcome):
        return outcome
    if np.isinf(outcome.error).any():
        return Declined("what the measure looks for lies beyond the likely states")
    return Declined("it falls short, and all the states can be listed") if _can_be_listed(problem) else outcome


def _can_be_listed(problem: Problem) -> bool:
    try:
        return state_bound(problem.flat) <= _VAST and bool(problem.space)
    except TooManyStates:
        return False


@kept
def _is_quick_whole(problem: Problem) -> bool:
    """Many ages at once make even a few states too many."""
    try:
        if state_bound(problem.flat) > _VAST:
            Explorer(problem.flat, problem.instance.values, _TRIED_IF_VAST).run()
        space = problem.within(_QUICK_TO_LIST).space
    except TooManyStates:
        return False
    ages = sum(clock.running + clock.paused for clock in space.clocks if clock.period is None)
    return bool(np.max(ages) <= _MOST_AGES + 1)


def _most_states(problem: Problem) -> int:
    """NumPy does the search, so it is held to a fifth of the limit, and to less where a state has many variables."""
    share = _SLOTS / max(len(problem.flat.slots), _SLOTS)
    return max(int(share * problem.instance.limits.states / 5), _FIRST_STATES)


def _truncated(problem: Problem, threshold: float) -> Problem:
    def make() -> Problem:
        most = _FIRST_STATES if threshold == _FIRST_THRESHOLD else _most_states(problem)
        tolerance = problem.options.tolerance and problem.options.tolerance / 10
        options = problem.options._replace(tolerance=tolerance)
        return Problem(problem.within(most).instance, options, Truncating(problem.builder, threshold))

    return problem.cache.get(Truncating, make) if threshold == _FIRST_THRESHOLD else make()
