"""From queries to the two kinds of solve: for ever, and at times."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import Bools
from reliadsl.base.cache import kept
from reliadsl.engines.markov import Batch, batch_of, with_start
from reliadsl.engines.supplementary import instants, long_run, visits
from reliadsl.engines.supplementary.at_times import Rewards
from reliadsl.engines.supplementary.embedding import Embedding
from reliadsl.engines.supplementary.periods import Periods, Unsuited
from reliadsl.engines.supplementary.system import Earnings, TimedSystem, earnings_of, system_of
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, ONE, Expr
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.solving.cost import chain_seconds
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Moment, Query, Rate, ShortVisits, Total

_FOR_EVER, _AT_TIMES = 1e-9, 1e-6
_IMPULSE = (
    "the rate is infinite where a firing has a probability of coming at exactly that time; `total` counts firings"
)


def objections(problem: Problem, query: Query) -> list[str]:
    flat = problem.flat
    found = [f"the clock '{clock.name}' follows the calendar" for clock in flat.clocks if clock.period is not None]
    if flat.mentions_time:
        found.append("a rate mentions the time")
    if not isinstance(query, Rate | Total | Moment | ShortVisits):
        found.append("it takes only rewards, moments and the lengths of visits")
    if found:
        return found
    try:
        periods = _periods(problem, query.stop)
        instants.check(_system(problem), periods, _stopping(problem, query.stop), _watched(problem, query))
        if isinstance(query, ShortVisits):
            visits.check(periods.system, query)
    except Unsuited as reason:
        return [str(reason)]
    return []


def default_tolerance(query: Query) -> float:
    return _FOR_EVER if query.times is None else _AT_TIMES


def seconds(problem: Problem, query: Query) -> float:
    return (30 if query.times is None else 500) * chain_seconds(problem, query)


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    answers: dict[int, Answer] = {}
    batches: dict[Batch, dict[int, Rate | Total]] = {}
    try:
        for i, query in enumerate(queries):
            periods = _periods(problem, query.stop)
            periods.check_time_passes()
            if isinstance(query, Rate | Total):
                batches.setdefault(batch_of(query), {})[i] = query
            elif isinstance(query, Moment):
                answers[i] = Answer(*_moment(problem, query))
            else:
                assert isinstance(query, ShortVisits)
                answers[i] = _believed(visits.probability(periods.system, query, _tolerance(problem, query)), 1.0)
        for batch, members in batches.items():
            own = list(members.values())
            found = _curves(problem, batch, own) if batch.kind == "curves" else _for_ever(problem, batch, own)
            answers.update(
                (i, with_start(problem.space, query, a)) for (i, query), a in zip(members.items(), found, strict=True)
            )
    except (Unsolved, Unsuited) as reason:
        raise Declined(str(reason)) from None
    return [answers[i] for i in range(len(queries))]


def _tolerance(problem: Problem, query: Query) -> float:
    return problem.options.tolerance or default_tolerance(query)


def _stopping(problem: Problem, stop: Expr) -> Bools:
    if stop == FALSE:
        return np.zeros(problem.space.size, bool)
    return problem.space.holds(stop) & ~instants.fleeting(problem.space)


def _watched(problem: Problem, query: Query) -> Bools | None:
    """The condition whose changes the query counts."""
    if isinstance(query, ShortVisits):
        return problem.space.holds(query.condition)
    crossing = query.reward.crossing if isinstance(query, Rate | Total) else FALSE
    return None if crossing == FALSE else problem.space.holds(crossing)


@kept
def _system(problem: Problem) -> TimedSystem:
    return system_of(problem.space)


@kept
def _periods(problem: Problem, stop: Expr) -> Periods:
    """Raises `Unsuited`."""
    return Periods(_system(problem).stopped(_stopping(problem, stop)))


def _earnings(problem: Problem, stop: Expr, queries: Sequence[Rate | Total]) -> Earnings:
    go_on = np.array([isinstance(query, Rate) for query in queries])
    return earnings_of(problem.space, [query.reward for query in queries], _stopping(problem, stop), go_on)


def _for_ever(problem: Problem, batch: Batch, queries: list[Rate | Total]) -> list[Answer]:
    periods, earnings = _periods(problem, batch.stop), _earnings(problem, batch.stop, queries)
    tolerance = _tolerance(problem, queries[0])
    if batch.discount:
        periods = Periods(periods.system.drained(~_stopping(problem, batch.stop)))
        earnings = earnings.with_sinks()
    if batch.kind == "long run":
        value, error = long_run.averages(Embedding(periods), earnings, tolerance)
    else:
        value, error = long_run.totals(Embedding(periods), earnings, batch.discount, tolerance)
    return [Answer(value[i : i + 1], error[i : i + 1]) for i in range(len(queries))]


def _moment(problem: Problem, query: Moment) -> Bounded:
    mean = _for_ever(problem, Batch("total", query.target, 0.0), [Total(Reward(ONE), until=query.target)])[0]
    if not 0 < mean.value[0] < math.inf:
        return Bounded(mean.value, np.zeros(1))
    system, stop = _periods(problem, query.target).system, _stopping(problem, query.target)
    return long_run.moment(system, stop, query.order, float(mean.value[0]), _tolerance(problem, query))


def _curves(problem: Problem, batch: Batch, queries: list[Rate | Total]) -> list[Answer]:
    """A signed reward is the difference of two rows."""
    periods, earnings = _periods(problem, batch.stop), _earnings(problem, batch.stop, queries)
    parts = earnings.mapped(lambda each: np.hstack([np.maximum(each, 0.0), np.maximum(-each, 0.0)]))
    rows = np.flatnonzero(parts.rewards_used())
    times = np.array(sorted({time for query in queries for time in query.times or ()}))
    wanted = np.array([np.isin(times, query.times or ()) for query in queries] * 2)
    value, error = np.zeros((2, 2 * len(queries), len(times)))
    if len(rows):
        key = (Rewards, batch, *((type(query), query.reward) for query in queries))
        accumulate = np.array([isinstance(query, Total) for query in queries] * 2)[rows]
        rewards = problem.cache.get(
            key, lambda: Rewards(periods.system, parts.mapped(lambda each: each[:, rows]), accumulate, batch.discount)
        )
        value[rows], error[rows] = rewards.curves(times, wanted[rows], _tolerance(problem, queries[0]))
    answers = []
    for i, query in enumerate(queries):
        gains, losses = value[i :: len(queries), wanted[i]]
        if (np.isinf(gains) & np.isinf(losses)).any():
            raise Unsolved("gains and losses both come at an infinite rate at that time")
        is_bounded = isinstance(query, Rate) and not any(each[:, i].any() for each in earnings.at_expiry.values())
        found = Bounded(gains - losses, error[i :: len(queries), wanted[i]].sum(axis=0))
        answers.append(_believed(found, float(np.abs(earnings.during[:, i]).max()) if is_bounded else math.inf))
    return answers


def _believed(found: Bounded, bound: float) -> Answer:
    """`bound` is one on the size of the true values."""
    error = np.minimum(found.error, bound + np.abs(found.value))
    if not np.isfinite(error).all() or (len(error) and not np.isfinite(found.error).any()):
        raise Unsolved("fixed delays make the curve too jagged to follow that far")
    return Answer(found.value, error, (_IMPULSE,) if np.isinf(found.value).any() else ())
