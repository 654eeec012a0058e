"""The engine for any model with general clocks: each is replaced by a chain of exponential phases.

shortcuts, halting                what needs no phases
fitting, transform, expansion     the Markov model at each order
refinement, extrapolation         the orders to solve, and the limit of their answers
ties, jumps, ripples, races       what phases get wrong alike at every order, found in the unexpanded model
question                          all of that, applied to one query
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.engines import markovian
from reliadsl.engines.phase_type.expansion import Expansion, Orders
from reliadsl.engines.phase_type.extrapolation import FEWEST_LEVELS
from reliadsl.engines.phase_type.fitting import Focus
from reliadsl.engines.phase_type.question import Question
from reliadsl.engines.phase_type.refinement import LEVELS, STATE_BUDGET, Refinement, affordable, orders_at
from reliadsl.engines.phase_type.shortcuts import with_calendars, without_phases
from reliadsl.engines.phase_type.skeleton import Skeleton, skeleton_of
from reliadsl.engines.phase_type.zero_delays import refuse_endless_cycles
from reliadsl.ir.expr import FALSE, Expr
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Moment, Query, ShortVisits, Total

_TOLERANCE = 1e-4
_USEFUL_LEVEL = 12
"""If this level is beyond the budget, a simulation gives the better answer."""
_TRIAL_STATES, _TRIAL_TOLERANCE = 100_000, 2e-3
_DEFAULT_ORDERS = (32, 16, 8, 4, 2)
_DEFAULT_STATES = 100_000


def default_tolerance(query: Query) -> float:
    return _TOLERANCE


def objections(problem: Problem, query: Query) -> list[str]:
    if _has_general_clocks(problem) and without_phases(problem, query) is not None:
        return []
    return _objections_to_phases(problem, query)


def _objections_to_phases(problem: Problem, query: Query) -> list[str]:
    if not _has_general_clocks(problem) or not _has_general_clocks(problem := with_calendars(problem, query)):
        return markovian.objections(problem, query)
    expansion = _expansion_for(problem, query)
    if too_large := _too_large(expansion, query):
        return [too_large]
    found = []
    if expansion.units:
        finest = orders_at(affordable(expansion, expansion.units)[-1], expansion.units)
        found += _question(expansion, query).objections(finest)
    space = problem.space
    if not found and (isinstance(query, ShortVisits) or space.mentions_time or any(c.period for c in space.clocks)):
        found += markovian.objections(expansion.at(expansion.units, None), query)
    return found


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    if not _has_general_clocks(problem):
        return markovian.solve(problem, queries)
    groups: dict[Expansion, list[Query]] = defaultdict(list)
    answers: dict[Query, Answer] = {}
    for query in dict.fromkeys(queries):
        if (exact := without_phases(problem, query)) is not None:
            # A hazard may overflow, or a total have no end. Phases deal with both.
            with suppress(Declined, ModelError):
                answers[query] = markovian.solve(exact, [query])[0]
                continue
            if reasons := _objections_to_phases(problem, query):
                raise Declined(reasons[0])
        if _has_general_clocks(own := with_calendars(problem, query)):
            groups[_expansion_for(own, query)].append(query)
        else:
            answers[query] = markovian.solve(own, [query])[0]
    for expansion, group in groups.items():
        answers.update(zip(group, _solve_together(expansion, group), strict=True))
    return [answers[query] for query in queries]


def expand(problem: Problem, order: int | None = None) -> Problem:
    """The model with `order` phases for each clock that is not of phase type as it is.

    By default the order is 32, halved while there would be more than 100,000 states.
    """
    if not _has_general_clocks(problem):
        return problem
    expansion, limits = _expansion(problem, Focus()), problem.options.limits
    modest = (n for n in _DEFAULT_ORDERS if expansion.size(_fixed(expansion, n)) <= _DEFAULT_STATES)
    order = order or problem.options.order or min(next(modest, _DEFAULT_ORDERS[-1]), limits.phases)
    if refusal := _beyond_limits(expansion, _fixed(expansion, order), limits.states):
        raise error(refusal, problem.instance.model.place, "take a lower --order")
    return expansion.at(_fixed(expansion, order), problem.options.tolerance)


def _has_general_clocks(problem: Problem) -> bool:
    return any(clock.period is None for clock in problem.space.clocks)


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


def _expansion(problem: Problem, focus: Focus, stop: Expr = FALSE) -> Expansion:
    if (focus, stop) not in problem.cache:
        problem.cache[focus, stop] = _planned(problem, skeleton_of(problem), focus, stop)
    expansion: Expansion = problem.cache[focus, stop]
    return expansion


def _planned(problem: Problem, skeleton: Skeleton, focus: Focus, stop: Expr) -> Expansion:
    """Long Erlang chains are exact, but are approximated like any other law where only that fits the budget."""
    exact = Expansion(problem, skeleton, focus, problem.options.limits.phases, stop)
    if _is_useful(exact):
        return exact
    shortened = Expansion(problem, skeleton, focus, _USEFUL_LEVEL, stop)
    return shortened if _is_useful(shortened) else exact


def _is_useful(expansion: Expansion) -> bool:
    return expansion.size(orders_at(_USEFUL_LEVEL, expansion.units)) <= STATE_BUDGET


def _question(expansion: Expansion, query: Query) -> Question:
    if (key := (expansion, query)) not in expansion.problem.cache:
        expansion.problem.cache[key] = Question(expansion, query)
    question: Question = expansion.problem.cache[key]
    return question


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
    return options.method == "auto" and options.order is None and bool(expansion.units) and not _is_useful(expansion)


def _excess(expansion: Expansion) -> str:
    return expansion.excess(orders_at(_USEFUL_LEVEL, expansion.units), STATE_BUDGET)


def _solve_together(expansion: Expansion, queries: list[Query]) -> list[Answer]:
    options = expansion.problem.options
    if not expansion.units:
        return markovian.solve(expansion.at({}, options.tolerance), queries)
    if too_large := _too_large(expansion, queries[0]):
        raise Declined(too_large)
    refuse_endless_cycles(expansion.skeleton)
    questions = [_question(expansion, query) for query in queries]
    if unasked := [question for question in questions if question.best is None]:
        budget = _TRIAL_STATES if _is_on_trial(expansion) else STATE_BUDGET
        Refinement(expansion, unasked, options.tolerance or _TOLERANCE, budget).run()
    limits = [question.answer() for question in questions]
    if _is_on_trial(expansion) and any(question.lacking(_TRIAL_TOLERANCE).any() for question in questions):
        raise Declined(_excess(expansion))
    if options.order is None:
        return limits
    # One order says nothing about its own error: that comes from its distance to the limit.
    answers = markovian.solve(expansion.at(_fixed(expansion, options.order), None), queries)
    with np.errstate(invalid="ignore"):
        return [
            answer._replace(
                error=np.where(answer.value == best.value, 0.0, np.abs(answer.value - best.value)) + best.error
            )
            for answer, best in zip(answers, limits, strict=True)
        ]
