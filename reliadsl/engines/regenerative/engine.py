"""From queries to the two kinds of solve: for ever, and at times."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.base.cache import kept
from reliadsl.compiler.size import TooManyStates
from reliadsl.engines.markov import Batch
from reliadsl.engines.regenerative import at_times, long_run
from reliadsl.engines.regenerative.cohorts import Cohorts
from reliadsl.engines.regenerative.corners import Corners
from reliadsl.engines.regenerative.exits import Income, Weights
from reliadsl.engines.regenerative.meshing import Needs
from reliadsl.engines.supplementary.asking import (
    IMPULSE,
    dated,
    in_batches,
    stopping,
    timed_system,
    tolerance_of,
    watched,
)
from reliadsl.engines.supplementary.periods import Unsuited
from reliadsl.engines.supplementary.system import DRAIN, RATE, earnings_of
from reliadsl.ir.calls import Reward
from reliadsl.ir.clocks import is_general
from reliadsl.ir.expr import ONE, Expr, copy
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Moment, Query, Rate, Total

_MOST_TOLD_APART, _MOST_STATES_APART = 12, 5000
_SLOW = 1e-15
"""Beside the mean, the rate of the Poisson process whose events count a moment."""
_HIGHEST_MOMENT = 12


def objections(problem: Problem, query: Query) -> list[str]:
    if found := dated(problem) + ["it takes only rewards and moments"] * (not isinstance(query, Rate | Total | Moment)):
        return found
    problem = _told_apart(problem)
    for timer in timed_system(problem).timers:
        if any(law.atoms and law.atoms[0][0] == 0 for law in timer.laws):
            return [f"the clock {timer.name} may expire at once, so that no time passes"]
    try:
        _check_ties(problem, query, _cohorts(problem, query.stop, 0.0, query.times is not None))
    except (Unsuited, Unsolved) as reason:
        return [str(reason)]
    return []


def seconds(problem: Problem, query: Query) -> float:
    cohorts = _cohorts(_told_apart(problem), query.stop, 0.0, query.times is not None)
    return (0.05 + 0.005 * len(cohorts.initial)) * (1 + 5 * cohorts.is_layered) * (3 if query.times else 1)


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    return in_batches(_told_apart(problem), queries, _rewards, _moment)


@kept
def _told_apart(problem: Problem) -> Problem:
    """Counted copies cannot say which of them has which age."""
    instance = problem.instance
    if not any(timer.crowded.any() for timer in timed_system(problem).timers):
        return problem
    arrays = {
        owner.name: owner for owner, clock in instance.model.clocks() if owner.size and is_general(clock, instance)
    }
    if sum(map(instance.size, arrays.values())) > _MOST_TOLD_APART:
        return problem
    apart = problem.restated(instance.model).within(_MOST_STATES_APART)
    apart.builder.observe([copy(name) for name in arrays], instance)
    try:
        timed_system(apart)
    except TooManyStates:
        return problem
    return apart


@kept
def _cohorts(problem: Problem, stop: Expr, discount: float, lingering: bool) -> Cohorts:
    """Raises `Unsuited`. A discount drains every state into one more."""
    system = timed_system(problem).stopped(stopping(problem, stop))
    if discount:
        system = system.drained(~stopping(problem, stop))
        moves = system.moves
        system = system._replace(moves=moves._replace(weight=np.where(moves.trigger == DRAIN, discount, moves.weight)))
    return Cohorts(system, lingering=lingering)


def _check_ties(problem: Problem, query: Query, cohorts: Cohorts) -> None:
    """Measures do not see a state that a tie leaves at once, but this engine would."""
    whole, stop, changing = timed_system(problem), stopping(problem, query.stop), watched(problem, query)
    moves, sharp = whole.moves, [any(law.atoms for law in timer.laws) for timer in whole.timers]
    is_sharp = np.array([*sharp, False])[moves.trigger]
    entering = is_sharp & (moves.kept & sum(1 << k for k in np.flatnonzero(sharp).tolist()) != 0)
    for seen in (stop,) if changing is None else (stop, changing):
        changes = is_sharp & (seen[moves.source] != seen[moves.target])
        passed = np.intersect1d(moves.target[changes & entering], moves.source[changes])
        if len(passed := passed[seen[passed]] if seen is stop else passed):
            longest = max((law.atoms[-1][0] for law in cohorts.laws if law.atoms), default=0.0)
            ages = [age for age, _ in Corners(cohorts, longest, 0.0).points]
            if len(set(ages)) < len(ages):
                raise Unsuited(f"clocks that expire at the same instant may pass through {whole.describe(passed[0])}")


def _weights(problem: Problem, batch: Batch, queries: Sequence[Rate | Total]) -> Weights:
    """The gains of each query, and then its losses."""
    go_on = np.array([isinstance(query, Rate) for query in queries])
    earnings = earnings_of(problem.space, [query.reward for query in queries], stopping(problem, batch.stop), go_on)
    earnings = earnings.with_sinks(1 if batch.discount else 0)
    parts = [(RATE, earnings.during), *earnings.at_expiry.items()]
    return Weights([Income(k, np.maximum(np.hstack([each, -each])[..., 0], 0.0)) for k, each in parts], {})


def _with_time(weights: Weights) -> Weights:
    incomes = [each._replace(amounts=np.pad(each.amounts, ((0, 0), (0, 1)))) for each in weights.incomes]
    incomes[0].amounts[:, -1] = 1.0
    return weights._replace(incomes=incomes)


def _rewards(problem: Problem, batch: Batch, queries: list[Rate | Total]) -> list[Answer]:
    cohorts = _cohorts(problem, batch.stop, batch.discount, batch.kind == "curves")
    weights, tolerance = _weights(problem, batch, queries), tolerance_of(problem, queries[0])
    times = np.array(sorted({time for query in queries for time in query.times or [math.inf]}))
    if batch.kind == "curves":
        accumulate = np.array([isinstance(query, Total) for query in queries] * 2)
        value, error = at_times.curves(cohorts, weights, Needs(), times, accumulate, tolerance)
    elif batch.kind == "long run":
        value, error = long_run.averages(cohorts, _with_time(weights), Needs(), tolerance)
    else:
        value, error = long_run.totals(cohorts, _with_time(weights), Needs(), tolerance, long_run.Layers())
    (gains, losses), errors = (each.reshape(2, len(queries), -1) for each in (value, error))
    if (np.isinf(gains) & np.isinf(losses)).any():
        raise Unsolved("gains and losses are both infinite")
    answers = []
    for i, query in enumerate(queries):
        own = np.isin(times, query.times or math.inf)
        found = Bounded(*(each[i, own] for each in (gains - losses, errors[0] + errors[1])))
        is_nothing = np.abs(found.value) <= found.error
        found = Bounded(np.where(is_nothing, 0.0, found.value), found.error + np.where(is_nothing, abs(found.value), 0))
        answers.append(Answer(*found, (IMPULSE,) if query.times and np.isinf(found.value).any() else ()))
    return answers


def _moment(problem: Problem, query: Query) -> Answer:
    """A Poisson process of tiny rate r has n events before the time T with probability r^n E[T^n] / n!."""
    assert isinstance(query, Moment)
    batch, order = Batch("total", query.target, 0.0), query.order
    queries: list[Rate | Total] = [Total(Reward(ONE), until=query.target)]
    mean = float(_rewards(problem, batch, queries)[0].value[0])
    if not 0 < mean < math.inf:
        return Answer(np.array([mean]), np.zeros(1))
    if order > _HIGHEST_MOMENT:
        raise Unsolved("the moment's order is too high")
    cohorts, weights = _cohorts(problem, query.target, 0.0, False), _with_time(_weights(problem, batch, queries))
    layers = long_run.Layers(order, _SLOW / mean)
    found = long_run.totals(cohorts, weights, Needs(power=order), tolerance_of(problem, query), layers)
    with np.errstate(over="ignore"):
        value, error = (each[:1] * math.factorial(order) / np.float64(layers.rate) ** (order - 1) for each in found)
    # The process is only slow enough if the moment does not come from times far beyond the mean.
    if not (longest := (value[0] / mean) ** (1 / (order - 1))) < 1e5 * mean:
        raise Unsolved("the moment depends on times too far beyond the mean")
    return Answer(value, error + (100 * layers.rate * longest + 8 * order * EPSILON) * value)
