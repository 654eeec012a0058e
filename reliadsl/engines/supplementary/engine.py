"""From queries to the two kinds of solve: for ever, and at times."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base.cache import kept
from reliadsl.engines.markov import Batch
from reliadsl.engines.supplementary import instants, long_run, visits
from reliadsl.engines.supplementary.asking import (
    IMPULSE,
    dated,
    in_batches,
    stopping,
    timed_system,
    tolerance_of,
    watched,
)
from reliadsl.engines.supplementary.at_times import Rewards
from reliadsl.engines.supplementary.embedding import Embedding
from reliadsl.engines.supplementary.features import FEW_PIECES, Features
from reliadsl.engines.supplementary.periods import Period, Periods
from reliadsl.engines.supplementary.system import Earnings, Unsuited, earnings_of
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ONE, Expr
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.solving.ages import ages_read, crowded, speeds_given
from reliadsl.solving.cost import chain_seconds
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Moment, Query, Rate, ShortVisits, Total

_SECONDS_PER_PAIR = 4e-6
"""Of a state in which a clock starts, and one in which it may run."""
_FEW_PAIRS, _MOST_STEPPED, _MOST_CYCLES = 100, 1200, 200


def objections(problem: Problem, query: Query) -> list[str]:
    found = dated(problem) + ages_read(problem, query) + speeds_given(problem) * isinstance(query, ShortVisits)
    if not isinstance(query, Rate | Total | Moment | ShortVisits):
        found.append("it takes only rewards, moments and the lengths of visits")
    if found := found or crowded(problem):
        return found
    try:
        periods = _periods(problem, query.stop)
        instants.check(timed_system(problem), periods, stopping(problem, query.stop), watched(problem, query))
        if isinstance(query, ShortVisits):
            visits.check(periods.system, query)
        elif query.times and np.count_nonzero(Features(periods).delays <= max(query.times)) > FEW_PIECES:
            return ["the laws have too many pieces for a transform to be inverted"]
        elif query.times and _is_better_stepped(problem, periods, query.times[-1]):
            return ["a transform of so many states is slow to invert at the corners of a fixed delay"]
    except Unsuited as reason:
        return [str(reason)]
    return []


def _is_better_stepped(problem: Problem, periods: Periods, horizon: float) -> bool:
    """Whether inversion would be slow, and the renewal equation surely has few enough steps and states."""
    delays = Features(periods).delays
    largest = max((len(period.nodes) * len(period.entries) for period in _all_of(periods)), default=0)
    is_plain = not (any(level.pauses.any() for level in periods.levels) or speeds_given(problem))
    is_plain &= not any(0 in dict(law.atoms) for timer in periods.system.timers for law in timer.laws)
    is_within_reach = bool(len(delays)) and horizon <= _MOST_CYCLES * delays[0] and periods.size <= _MOST_STEPPED
    return is_plain and is_within_reach and largest > _FEW_PAIRS


def seconds(problem: Problem, query: Query) -> float:
    pairs = sum(len(each.nodes) * len(each.entries) for each in _all_of(_periods(problem, query.stop)))
    return (30 if query.times is None else 500) * chain_seconds(problem, query) + _SECONDS_PER_PAIR * pairs


def _all_of(periods: Periods) -> list[Period]:
    return [period for level in periods.levels for period in level.periods]


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    for query in queries:
        _periods(problem, query.stop).check_time_passes()
    return in_batches(problem, queries, _rewards, _other)


def _rewards(problem: Problem, batch: Batch, queries: list[Rate | Total]) -> list[Answer]:
    return (_curves if batch.kind == "curves" else _for_ever)(problem, batch, queries)


def _other(problem: Problem, query: Query) -> Answer:
    if isinstance(query, Moment):
        return Answer(*_moment(problem, query))
    assert isinstance(query, ShortVisits)
    return _believed(visits.probability(_periods(problem, query.stop).system, query, tolerance_of(problem, query)), 1.0)


@kept
def _periods(problem: Problem, stop: Expr) -> Periods:
    """Raises `Unsuited`."""
    return Periods(timed_system(problem).stopped(stopping(problem, stop)))


def _earnings(problem: Problem, stop: Expr, queries: Sequence[Rate | Total]) -> Earnings:
    go_on = np.array([isinstance(query, Rate) for query in queries])
    return earnings_of(problem.space, [query.reward for query in queries], stopping(problem, stop), go_on)


def _for_ever(problem: Problem, batch: Batch, queries: list[Rate | Total]) -> list[Answer]:
    periods, earnings = _periods(problem, batch.stop), _earnings(problem, batch.stop, queries)
    tolerance = tolerance_of(problem, queries[0])
    if batch.discount:
        periods = Periods(periods.system.drained(~stopping(problem, batch.stop)))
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
    system, stop = _periods(problem, query.target).system, stopping(problem, query.target)
    return long_run.moment(system, stop, query.order, float(mean.value[0]), tolerance_of(problem, query))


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
        value[rows], error[rows] = rewards.curves(times, wanted[rows], tolerance_of(problem, queries[0]))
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
    return Answer(found.value, error, (IMPULSE,) if np.isinf(found.value).any() else ())
