"""`starting(c, m)`: a measure from the reachable states in which a condition holds, in place of the initial one."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats, Ints
from reliadsl.base.diagnostics import error
from reliadsl.base.error_kinds import weakest
from reliadsl.ir.expr import Expr, const, substitute
from reliadsl.ir.model import Measure
from reliadsl.measures.propagation import propagate
from reliadsl.measures.questions import POINT, Questions, curve_points, inner_calls, outer_calls
from reliadsl.numerics.backward import Backward
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.rates import Rates
from reliadsl.planning import registry
from reliadsl.planning.registry import MARKOV
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Query, Rate, Total, Window
from reliadsl.solving.windows import reaching

_TOLERANCE = 1e-9


def from_other_starts(measure: Measure, problem: Problem) -> Answer:
    """Its value is a `starting` node."""
    call = measure.value
    if problem.flat.clocks or problem.flat.mentions_time or problem.instance.unbounded:
        hint = "write the start in the model: `initial Worn`, or `var n: 0..9 = 3`"
        raise error("`starting` needs a finite Markov chain with constant rates", call.place, hint)
    if not registry.enumerates(problem.options.method):
        raise error("`starting` needs the list of states", call.place, "leave out --method")
    points = curve_points(measure, problem.instance)
    calls = [call] if points is None else [substitute(call, POINT, const(point)) for point in points.tolist()]
    try:
        found = [_taken(measure._replace(value=each, axis=None), problem) for each in calls]
    except Unsolved as failure:
        raise error(str(failure)) from None
    value, width = (np.concatenate([each[k] for each in found]) for k in range(2))
    return Answer(value, width, kind=weakest(each.kind for each in found), route=(MARKOV.name,))


def _taken(measure: Measure, problem: Problem) -> Answer:
    call, take = measure.value, measure.value.value
    _, condition, inner = call.args
    if inner_calls(call.with_args([condition])):
        raise error("the condition of `starting` may hold no measure", condition.place or call.place)
    starts = np.flatnonzero(problem.space.holds(condition))
    if (not len(starts) and take != "sum") or (take == "only" and len(starts) > 1):
        hint = "ask for `min=`, `max=` or `sum=` of the measure" if len(starts) else None
        raise error(f"the condition holds in {len(starts):,} of the reachable states", call.place, hint)
    columns = {each: _column(measure._replace(value=each), problem, starts) for each in outer_calls(inner)}
    if inner in columns:
        value, width = columns[inner][:2]
    else:
        value, width = _row_by_row(inner, columns, problem, len(starts))
    if np.isnan(value).any() or (take == "sum" and math.inf in value and -math.inf in value):
        raise error("this is not a number from some of the states", call.place)
    if take == "sum":
        result, slack = math.fsum(value), float(width.sum())
        slack += (
            0.0 if math.isinf(result) or (result.is_integer() and not slack) else EPSILON * abs(result) + 1e-9 * slack
        )
    else:
        pick = np.max if take == "max" else np.min
        result = float(pick(value))
        # Only a state whose interval reaches the result can be the true one.
        with np.errstate(invalid="ignore"):
            apart = np.where(value == result, 0.0, np.abs(value - result))
            slack = float(np.max(np.where(width >= apart, width, 0.0)))
    return Answer(np.array([result]), np.array([slack]), kind=weakest(["bound", *(c.kind for c in columns.values())]))


def _row_by_row(inner: Expr, columns: dict[Expr, Answer], problem: Problem, size: int) -> Floats:
    """Values and errors. Many states share theirs."""
    table = np.column_stack([np.zeros(size), *(part for column in columns.values() for part in column[:2])])
    rows, which = np.unique(table, axis=0, return_inverse=True)
    found = [
        propagate(
            inner,
            problem.instance.values,
            dict(zip(columns, zip(row[1::2], row[2::2], strict=True), strict=True)).__getitem__,
        )
        for row in rows.tolist()
    ]
    return np.array(found).reshape(-1, 2)[which.ravel()].T


def _column(measure: Measure, problem: Problem, starts: Ints) -> Answer:
    """One call, from each of the starts."""
    call = measure.value
    if call.op == "starting":
        whole = _taken(measure, problem)
        return whole._replace(value=whole.value.repeat(len(starts)), error=whole.error.repeat(len(starts)))
    queries = [] if call.op == "derivative" or inner_calls(call) else Questions(measure, problem.instance).queries
    if len(queries) != 1 or (found := _answered(queries[0], problem, starts)) is None:
        hint = "it takes probabilities, means, times and totals with no discount, and arithmetic on them"
        raise error("`starting` cannot take this call", call.place, hint)
    return Answer(*found, kind=found.kind)


def _answered(query: Query, problem: Problem, starts: Ints) -> Bounded | None:
    space = problem.space
    if isinstance(query, Window):
        return _in_window(query, problem, starts)
    stop = space.holds(query.stop)
    chain = _backward(problem, stop, starts)
    if isinstance(query, Rate):
        reward = np.where(stop, space.per_time(query.reward), space.reward_rate(query.reward))
        return chain.long_run(reward) if query.times is None else chain.at(query.times[0], reward)
    if isinstance(query, Total) and not query.discount:
        reward = space.reward_rate(query.reward)
        return chain.total(reward) if query.times is None else chain.up_to(query.times[0], reward)
    return None


def _in_window(window: Window, problem: Problem, starts: Ints) -> Bounded | None:
    """What is earned from every state once the window opens, weighted by the chance of being there then."""
    query, space = window.query, problem.space
    if not isinstance(query, Rate | Total):
        return None
    if query.times is not None and query.times[0] < window.start:
        return Bounded(np.zeros(len(starts)), np.zeros(len(starts)))
    rest = replace(query, times=query.times and (query.times[0] - window.start,))
    later = _answered(reaching(rest) if isinstance(rest, Rate) else rest, problem, np.arange(space.size))
    if later is None or not np.isfinite(later.value).all():
        return None
    ended = space.holds(query.stop) & (window.start > 0)
    value, doubt = (_backward(problem, ended, starts).at(window.start, part * ~ended) for part in later)
    return type(later if value.kind == "bound" else value)(value.value, value.error + doubt.value + doubt.error)


def _backward(problem: Problem, stop: Bools, starts: Ints) -> Backward:
    size, (_, source, target, rate, _) = problem.space.size, problem.space.rates
    return Backward(Rates(size, source, target, rate), stop, starts, problem.options.tolerance or _TOLERANCE)
