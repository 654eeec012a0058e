"""When `auto` may replace clocks by calendars and hazards. A user who sets the method or the order gets phases."""

from __future__ import annotations

from reliadsl.engines import markovian
from reliadsl.engines.phase_type import hazards, punctual
from reliadsl.engines.phase_type.skeleton import skeleton_of
from reliadsl.ir.expr import FALSE
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Moment, Query, Rate, Total


def with_calendars(problem: Problem, query: Query) -> Problem:
    """The problem to expand. With no horizon a calendar costs more than the phases that it saves."""
    return _dated(problem, query) if _allowed(problem, query) and query.times else problem


def without_phases(problem: Problem, query: Query) -> Problem | None:
    """A problem with the same answer and no general clock, if there is one."""
    if not _allowed(problem, query):
        return None
    dated = _dated(problem, query)
    if hazards not in dated.cache:
        dated.cache[hazards] = hazards.as_rates(dated, skeleton_of(dated))
    exact: Problem | None = dated.cache[hazards]
    return None if exact is None or markovian.objections(exact, query) else exact


def _allowed(problem: Problem, query: Query) -> bool:
    """Not where firings are counted: a calendar ticks even where the clock would not have run."""
    if problem.options.method != "auto" or problem.options.order is not None:
        return False
    if isinstance(query, Rate | Total):
        is_long_run = isinstance(query, Rate) and query.times is None and query.absorbing == FALSE
        return not (is_long_run or query.reward.counts_firings)
    return isinstance(query, Moment)


def _dated(problem: Problem, query: Query) -> Problem:
    if (key := (punctual, horizon := max(query.times or [0.0]))) not in problem.cache:
        problem.cache[key] = punctual.on_calendars(problem, skeleton_of(problem), horizon)
    dated: Problem = problem.cache[key]
    return dated
