"""For any model with general clocks: each is replaced by a chain of exponential phases (Cox, 1955; Neuts, 1981).

halting                           what needs no phases
fitting, transform, expansion     the Markov model at each order
refinement, extrapolation         the orders to solve, and the limit of their answers
ties, jumps, ripples, races       what phases get wrong alike at every order, found in the unexpanded model
convergence                       all of that, applied to one query
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from reliadsl.base.cache import kept
from reliadsl.base.diagnostics import error
from reliadsl.distributions.spread import narrowness
from reliadsl.ir.expr import FALSE, Expr
from reliadsl.reductions.phase_type.convergence import Convergence
from reliadsl.reductions.phase_type.expansion import Expansion, Orders
from reliadsl.reductions.phase_type.extrapolation import FEWEST_LEVELS
from reliadsl.reductions.phase_type.fitting import Focus
from reliadsl.reductions.phase_type.refinement import LEVELS, STATE_BUDGET, Refinement, affordable, orders_at
from reliadsl.reductions.phase_type.zero_delays import refuse_endless_cycles
from reliadsl.reductions.skeleton import skeleton_of
from reliadsl.solving.ages import ages_read, crowded, speeds_given
from reliadsl.solving.options import AUTO
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Moment, Query, Rate, ShortVisits, Total
from reliadsl.solving.steps import Planner, Reduction, Task

_TOLERANCE = 1e-4
_USEFUL_LEVEL = 12
"""If this level is beyond the budget, a simulation gives the better answer."""
_TRIAL_STATES, _TRIAL_TOLERANCE = 100_000, 2e-3
_DEFAULT_ORDERS = (32, 16, 8, 4, 2)
_DEFAULT_STATES = 100_000
_SECONDS_PER_STATE = (1e-5, 1e-4)
"""Of the finest expansion, for all its orders together: with no horizon, and with one."""


class Phases(Reduction):
    def objections(self, problem: Problem, query: Query) -> list[str]:
        if not isinstance(query, Rate | Total | Moment | ShortVisits):
            return ["it takes only rewards, moments and the lengths of visits"]
        if found := ages_read(problem, query) or _with_speeds(problem, query) or crowded(problem):
            return found
        expansion = _expansion_for(problem, query)
        if too_large := _too_large(expansion, query):
            return [too_large]
        return _convergence(problem, expansion, query).objections(_finest(expansion)) if expansion.units else []

    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        expansion = _expansion_for(problem, query)
        return [Task(expansion.at(expansion.units, None), query)]

    def seconds(self, problem: Problem, query: Query, smaller: float) -> float:
        expansion = _expansion_for(problem, query)
        if not expansion.units:
            return smaller
        return max(smaller, _SECONDS_PER_STATE[bool(query.times)] * expansion.size(_finest(expansion)))

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Answer]:
        groups: dict[Expansion, list[Query]] = defaultdict(list)
        for query in queries:
            groups[_expansion_for(problem, query)].append(query)
        answers: dict[Query, Answer] = {}
        for expansion, group in groups.items():
            answers.update(zip(group, _solve_together(expansion, group, planner), strict=True))
        return [answers[query]._replace(aim=problem.options.tolerance or _TOLERANCE) for query in queries]


def _with_speeds(problem: Problem, query: Query) -> list[str]:
    """The search for what phases cannot show takes a clock's age for the time since it began."""
    if not (found := speeds_given(problem)):
        return []
    laws = (law for clock in problem.space.clocks for law in clock.laws)
    is_plain = query.times is None and not any(law.breakpoints or narrowness(law) for law in laws)
    return [] if is_plain else found


def _finest(expansion: Expansion) -> Orders:
    return orders_at(affordable(expansion, expansion.units)[-1], expansion.units)


def expand(problem: Problem, order: int | None = None) -> Problem:
    """The model with `order` phases for each clock that is not of phase type as it is.

    By default the order is 32, halved while there would be more than 100,000 states.
    """
    if all(clock.period is not None for clock in problem.flat.clocks):
        return problem
    expansion, limits = _expansion(problem, Focus(), FALSE), problem.options.limits
    modest = (n for n in _DEFAULT_ORDERS if expansion.size(_fixed(expansion, n)) <= _DEFAULT_STATES)
    order = order or problem.options.order or min(next(modest, _DEFAULT_ORDERS[-1]), limits.phases)
    if refusal := _beyond_limits(expansion, _fixed(expansion, order), limits.states):
        raise error(refusal, problem.instance.model.place, "take a lower --order")
    return expansion.at(_fixed(expansion, order), problem.options.tolerance)


def _focus(query: Query) -> Focus:
    times = [time for time in query.times or () if time > 0]
    if isinstance(query, ShortVisits):
        return Focus(long=0.0)
    if times:
        return Focus(3 * times[0], times[-1], times[-1])
    if isinstance(query, Total) and query.discount > 0:
        return Focus(1 / query.discount, 1 / query.discount)
    return Focus(long=math.inf if isinstance(query, Moment) else 0.0)


def _expansion_for(problem: Problem, query: Query) -> Expansion:
    """Queries share the whole expansion, unless it is much larger than the part that one of them needs."""
    whole, part = (_expansion(problem, _focus(query), stop) for stop in (FALSE, query.stop))
    orders = orders_at(_USEFUL_LEVEL, whole.units)
    return whole if _is_useful(whole) and whole.size(orders) < 2 * part.size(orders) else part


@kept
def _expansion(problem: Problem, focus: Focus, stop: Expr) -> Expansion:
    """Long Erlang chains are exact, but are approximated like any other law where only that fits the budget."""
    skeleton = skeleton_of(problem)
    exact = Expansion(problem, skeleton, focus, problem.options.limits.phases, stop)
    if _is_useful(exact):
        return exact
    shortened = Expansion(problem, skeleton, focus, _USEFUL_LEVEL, stop)
    return shortened if _is_useful(shortened) else exact


def _is_useful(expansion: Expansion) -> bool:
    return expansion.size(orders_at(_USEFUL_LEVEL, expansion.units)) <= STATE_BUDGET


@kept
def _convergence(problem: Problem, expansion: Expansion, query: Query) -> Convergence:
    return Convergence(expansion, query)


def _fixed(expansion: Expansion, order: int) -> Orders:
    return dict.fromkeys(expansion.units, order)


def _beyond_limits(expansion: Expansion, orders: Orders, most_states: int) -> str | None:
    most_phases = expansion.problem.options.limits.phases
    for name, order in orders.items():
        if order > most_phases:
            return f"{expansion.title(name)} would have {order:,} phases, more than the limit of {most_phases:,}"
    return expansion.excess(orders, most_states) if expansion.size(orders) > most_states else None


def _too_large(expansion: Expansion, query: Query) -> str | None:
    options = expansion.problem.options
    least = orders_at(LEVELS[FEWEST_LEVELS - 1], expansion.units)
    refusal = _beyond_limits(expansion, least, options.limits.states)
    if options.order is not None:
        return refusal or _beyond_limits(expansion, _fixed(expansion, options.order), options.limits.states)
    if _is_on_trial(expansion) and (query.times is not None or expansion.size(least) > _TRIAL_STATES):
        return refusal or _excess(expansion)
    return refusal


def _is_on_trial(expansion: Expansion) -> bool:
    """Only low orders fit. They may still do for a measure with no horizon, which often depends on the means alone."""
    options = expansion.problem.options
    return options.method == AUTO and options.order is None and bool(expansion.units) and not _is_useful(expansion)


def _excess(expansion: Expansion) -> str:
    return expansion.excess(orders_at(_USEFUL_LEVEL, expansion.units), STATE_BUDGET)


def _solve_together(expansion: Expansion, queries: list[Query], planner: Planner) -> list[Answer]:
    options = expansion.problem.options
    if not expansion.units:
        return planner.answers(expansion.at({}, options.tolerance), queries)
    if too_large := _too_large(expansion, queries[0]):
        raise Declined(too_large)
    refuse_endless_cycles(expansion.skeleton)
    series = [_convergence(expansion.problem, expansion, query) for query in queries]
    if unasked := [one for one in series if one.best is None]:
        budget = _TRIAL_STATES if _is_on_trial(expansion) else STATE_BUDGET
        Refinement(expansion, planner, unasked, options.tolerance or _TOLERANCE, budget).run()
    limits = [one.answer() for one in series]
    if _is_on_trial(expansion) and any(one.lacking(_TRIAL_TOLERANCE).any() for one in series):
        raise Declined(_excess(expansion))
    if options.order is None:
        return limits
    # One order says nothing about its own error: that comes from its distance to the limit.
    answers = planner.answers(expansion.at(_fixed(expansion, options.order), None), queries)
    with np.errstate(invalid="ignore"):
        return [
            answer._replace(
                error=np.where(answer.value == best.value, 0.0, np.abs(answer.value - best.value)) + best.error,
                kind="estimate",
            )
            for answer, best in zip(answers, limits, strict=True)
        ]
