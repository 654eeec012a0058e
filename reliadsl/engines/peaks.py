"""The supremum of a mean over time, with a proved bound, in a small Markov model with or without calendars."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import error
from reliadsl.compiler.size import TooManyStates
from reliadsl.engines.markov import default_tolerance
from reliadsl.engines.scheduled.system import CalendarSystem
from reliadsl.numerics.bounded import TINY, Unsolved
from reliadsl.numerics.exponential import exponential, rounding
from reliadsl.numerics.peak import highest
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Peak, Query, Rate

__all__ = ["default_tolerance", "objections", "seconds", "solve"]

_MOST_STATES = 300
_VANISHING_PER_STATE = 20
_MOST_FIRINGS, _MOST_NUMBERS = 100_000, 4_000_000


def objections(problem: Problem, query: Query) -> list[str]:
    assert isinstance(query, Peak)
    if problem.flat.mentions_time or problem.instance.unbounded:
        return ["a peak is bounded only where the rates are constant and the states finite"]
    try:
        is_small = problem.within(_VANISHING_PER_STATE * _MOST_STATES).space.size <= _MOST_STATES
    except TooManyStates:
        is_small = False
    if not is_small:
        return [f"a peak is bounded only in up to {_MOST_STATES} states"]
    space, system = problem.space, _system(problem, query)
    firings = system.timetable.count(0, system.timetable.instant(query.times[-1]))
    if firings > min(_MOST_FIRINGS, _MOST_NUMBERS / space.size):
        return [f"the calendars fire {firings:,} times"]
    if any(space.per_move(query.reward, clock.expiry).any() for clock in space.clocks):
        return ["a firing on the calendar has no rate"]
    return []


def seconds(problem: Problem, query: Query) -> float:
    return 0.01 + 1e-8 * problem.space.size**3


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    try:
        return [_peak(problem, query) for query in queries if isinstance(query, Peak)]
    except Unsolved as failure:
        raise error(str(failure)) from None


def _system(problem: Problem, query: Peak) -> CalendarSystem:
    return CalendarSystem(problem.space, [Rate(query.reward, query.times)], np.zeros(problem.space.size, bool), 0.0)


def _peak(problem: Problem, query: Peak) -> Answer:
    system, tolerance = _system(problem, query), (problem.options.tolerance or default_tolerance(query)) / 10
    timetable, rates, flows = system.timetable, system.rates().dense(), system.flows()[:, 0]
    lowest, fastest = min(float(flows.min()), 0.0), float(rates.sum(axis=1).max())
    reward = flows - lowest

    @cache
    def over(instants: int) -> Floats:
        return exponential(rates, timetable.time(instants))[0]

    mass, now, stretches, rows = system.start()[0], 0, 1, []
    reached = bound = 0.0
    for time in query.times:
        end, starts = timetable.instant(time), defaultdict(list)
        for instant in dict.fromkeys([*timetable.firings(now, end), end] if end > now else []):
            starts[instant - now].append(mass)
            mass, now, stretches = mass @ over(instant - now), instant, stretches + 1
            if calendars := timetable.firing(instant):
                mass = mass @ system.jump(calendars, dense=True).matrix
        reached = max(reached, float(mass @ reward))
        for length, own in starts.items():
            reached, higher = highest(rates, reward, np.array(own), timetable.time(length), reached, tolerance)
            bound = max(bound, higher)
        bound = max(bound, reached)
        noise = float(stretches * rounding(system.size, 2 * fastest * time)) * bound + TINY * reward.max() * (time > 0)
        rows.append((reached + lowest, bound - reached + noise))
    value, slack = np.array(rows).T
    return Answer(value, slack, kind="bound")
