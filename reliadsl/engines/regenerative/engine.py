"""From queries to the two kinds of solve: for ever, and at times."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.engines.markov import Batch
from reliadsl.engines.regenerative import at_times, long_run
from reliadsl.engines.regenerative.cohorts import Cohorts
from reliadsl.engines.regenerative.corners import Corners
from reliadsl.engines.regenerative.layouts import layouts_of
from reliadsl.engines.regenerative.process import Process, process_of
from reliadsl.engines.regenerative.steps import Layers
from reliadsl.engines.supplementary.asking import (
    IMPULSE,
    dated,
    in_batches,
    stopping,
    tolerance_of,
    watched,
)
from reliadsl.engines.supplementary.system import TimedSystem, Unsuited
from reliadsl.ir.calls import Reward
from reliadsl.ir.clocks import age_readers
from reliadsl.ir.expr import ONE
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.solving.ages import ages_read, crowded, speeds_given
from reliadsl.solving.options import AUTO
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Moment, Query, Rate, Total

_SLOW = 1e-15
"""Beside the mean, the rate of the Poisson process whose events count a moment."""
_HIGHEST_MOMENT, _MOST_STRETCHES = 12, 500
_FEW_PHASES, _FEW_STATES = 30, 50_000
_MOST_AGED_STARTS = 100, 16
"""With no horizon, and with one."""


def objections(problem: Problem, query: Query) -> list[str]:
    found = dated(problem) + ["it takes only rewards and moments"] * (not isinstance(query, Rate | Total | Moment))
    if query.times is not None or isinstance(query, Moment):
        found += speeds_given(problem)
    if isinstance(query, Rate) and query.stops and age_readers(query.reward.rate):
        found.append("a reward reads an age after the model has stopped")
    if found := found or crowded(problem):
        return found
    try:
        process = process_of(problem)
        for timer in process.whole.timers:
            if any(law.atoms and law.atoms[0][0] == 0 for law in timer.laws):
                return [f"the clock {timer.name} may expire at once, so that no time passes"]
        cohorts = process.cohorts(query.stop, 0.0, _horizon(query))
        if cohorts.is_staggered and _has_exact_phases(problem, query, cohorts.system):
            return ["the clocks' own phases are exact, and cost less than a mesh of several ages"]
        _check_size(cohorts, query)
        _check_ties(process, query, cohorts)
    except (Unsuited, Unsolved) as reason:
        return [str(reason)]
    return []


def seconds(problem: Problem, query: Query) -> float:
    cohorts = process_of(problem).cohorts(query.stop, 0.0, _horizon(query))
    aged = len(cohorts.initial) - len(cohorts.regenerations)
    return (
        (0.03 + 0.003 * len(cohorts.regenerations) + 0.1 * aged)
        * (3 if query.times else 1)
        * (4 if cohorts.is_staggered else 1)
    )


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    return in_batches(problem, queries, _rewards, _moment)


def _horizon(query: Query) -> float | None:
    return None if query.times is None else query.times[-1]


def _has_exact_phases(problem: Problem, query: Query, system: TimedSystem) -> bool:
    """Whether `auto` has a small Markov chain for it. At a time, delays that only follow each other make a calendar."""
    if problem.options.method != AUTO or ages_read(problem, query):
        return False
    moves, size, fixed, dated = system.moves, system.size, set[int](), set[int]()
    for k, timer in enumerate(system.timers):
        chains = [law.exact_phases(_FEW_PHASES) for law in timer.laws]
        if all(chains):
            size *= max((len(chain.initial) for chain in chains if chain), default=1)
        elif query.times and len(timer.laws) == 1 and timer.laws[0].support[0] == timer.laws[0].support[1]:
            fixed.add(k)
        else:
            return False
    starting = system.running[moves.target] & ~(system.running[moves.source] & moves.kept)
    causes = {k: set(moves.trigger[starting >> k & 1 == 1].tolist()) for k in fixed}
    while ready := {k for k in fixed - dated if causes[k] <= dated}:
        dated |= ready
    return dated == fixed and size <= _FEW_STATES


def _check_size(cohorts: Cohorts, query: Query) -> None:
    aged = len(cohorts.initial) - len(cohorts.regenerations)
    if aged > _MOST_AGED_STARTS[query.times is not None] and not cohorts.is_staggered:
        raise Unsuited(f"a clock starts beside an older one in {aged:,} ways, too many for a mesh of ages")
    if sum(not stretch.is_markov for stretch in cohorts.stretches) > _MOST_STRETCHES:
        raise Unsuited("the clocks start in too many states for a mesh of ages")


def _check_ties(process: Process, query: Query, cohorts: Cohorts) -> None:
    """Measures do not see a state that a tie leaves at once, but this engine would."""
    whole, stop, changing = process.whole, stopping(process.problem, query.stop), watched(process.problem, query)
    moves, sharp = whole.moves, [any(law.atoms for law in timer.laws) for timer in whole.timers]
    is_sharp = np.array([*sharp, False])[np.maximum(moves.trigger, -1)]
    entering = is_sharp & (moves.kept & sum(1 << k for k in np.flatnonzero(sharp).tolist()) != 0)
    for seen in (stop,) if changing is None else (stop, changing):
        changes = is_sharp & (seen[moves.source] != seen[moves.target])
        passed = np.intersect1d(moves.target[changes & entering], moves.source[changes])
        if len(passed := passed[seen[passed]] if seen is stop else passed) and _has_ties(cohorts, query):
            raise Unsuited(f"clocks that expire at the same instant may pass through {whole.describe(passed[0])}")


def _has_ties(cohorts: Cohorts, query: Query) -> bool:
    if cohorts.is_staggered:
        return layouts_of(cohorts, _horizon(query)).has_ties
    longest = max((law.atoms[-1][0] for law in cohorts.laws if law.atoms), default=0.0)
    ages = [age for age, _ in Corners(cohorts, longest, 0.0).points]
    return len(set(ages)) < len(ages)


def _rewards(problem: Problem, batch: Batch, queries: list[Rate | Total]) -> list[Answer]:
    process, tolerance = process_of(problem), tolerance_of(problem, queries[0])
    times = np.array(sorted({time for query in queries for time in query.times or [math.inf]}))
    cohorts = process.cohorts(batch.stop, batch.discount, float(times[-1]) if batch.kind == "curves" else None)
    weights = process.weights(cohorts.system, batch.stop, queries)
    if batch.kind == "curves":
        accumulate = np.array([isinstance(query, Total) for query in queries] * 2)
        value, error = at_times.curves(cohorts, weights.without_time(), times, accumulate, tolerance)
    elif batch.kind == "long run":
        value, error = long_run.averages(cohorts, weights, tolerance)
    else:
        value, error = long_run.totals(cohorts, weights, tolerance, Layers())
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
    process = process_of(problem)
    cohorts = process.cohorts(query.target, 0.0, None)
    weights = process.weights(cohorts.system, query.target, queries)
    layers = Layers(order, _SLOW / mean)
    found = long_run.totals(cohorts, weights, tolerance_of(problem, query), layers)
    with np.errstate(over="ignore"):
        value, error = (each[:1] * math.factorial(order) / np.float64(layers.rate) ** (order - 1) for each in found)
    # The process is only slow enough if the moment does not come from times far beyond the mean.
    if not (longest := (value[0] / mean) ** (1 / (order - 1))) < 1e5 * mean:
        raise Unsolved("the moment depends on times too far beyond the mean")
    return Answer(value, error + (100 * layers.rate * longest + 8 * order * EPSILON) * value)
