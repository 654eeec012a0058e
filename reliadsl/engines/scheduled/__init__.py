"""The engine for Markov models that know the time: through `every` calendars, or rates that mention `time`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from reliadsl.base.diagnostics import error
from reliadsl.engines.markov import default_tolerance
from reliadsl.engines.scheduled.cycles import Cycles, product_seconds
from reliadsl.engines.scheduled.system import Asked, CalendarSystem, Readings
from reliadsl.engines.scheduled.timetable import Timetable
from reliadsl.ir.expr import Expr
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.solving.cost import chain_seconds
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Moment, Query, Rate, Total

__all__ = ["default_tolerance", "objections", "seconds", "solve"]

T = TypeVar("T")

_ALWAYS_DENSE = 300
_DENSE_FOR_EVER = 600
_MOST_DENSE = 3000
_MOST_SECONDS = 90.0
_MOST_FIRINGS_IN_A_CYCLE = 100_000


class _Method(Protocol):
    def at_times(self) -> Readings: ...
    def for_ever(self) -> Bounded: ...


def objections(problem: Problem, query: Query) -> list[str]:
    space = problem.space
    if not isinstance(query, Rate | Total | Moment):
        return [f"the length of a visit depends on {'the time' if space.mentions_time else 'the calendars'}"]
    if space.mentions_time or (not isinstance(query, Moment) and query.times is not None):
        return []
    timetable = Timetable(space.clocks, ())
    # The fastest calendar is taken in powers, so only the others' firings are work.
    firings = sorted(timetable.cycle // period for period in timetable.period.values())
    if sum(firings[:-1]) > _MOST_FIRINGS_IN_A_CYCLE:
        periods = ", ".join(f"{space.clocks[k].name} ({space.clocks[k].period:.15g})" for k in timetable.period)
        return [f"the periods of {periods} share no cycle of under {_MOST_FIRINGS_IN_A_CYCLE:,} firings"]
    return []


def seconds(problem: Problem, query: Query) -> float:
    return (100 if problem.space.mentions_time else 20) * chain_seconds(problem, query)


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    groups: dict[tuple[Expr, float, bool, Query | None], list[Asked]] = {}
    for query in queries:
        assert isinstance(query, Rate | Total | Moment)
        if isinstance(query, Moment):
            groups[query.target, 0.0, True, query] = [query]
        else:
            stop, discount = (query.absorbing, 0.0) if isinstance(query, Rate) else (query.until, query.discount)
            groups.setdefault((stop, discount, query.times is None, None), []).append(query)
    answers: dict[Query, Answer] = {}
    try:
        for (stop, discount, for_ever, _), group in groups.items():
            system = CalendarSystem(problem.space, group, problem.space.holds(stop), discount)
            tolerance = problem.options.tolerance or default_tolerance(group[0])
            found = (_for_ever if for_ever else _at_times)(system, tolerance)
            # A larger chain may be stepped until its cycles look alike, which proves nothing.
            is_proved = not problem.space.mentions_time and system.size <= (
                _DENSE_FOR_EVER if for_ever else _ALWAYS_DENSE
            )
            answers.update(zip(group, (a._replace(kind="bound") if is_proved else a for a in found), strict=True))
    except Unsolved as failure:
        raise (Declined if problem.space.mentions_time else error)(str(failure)) from None
    return [answers[query] for query in queries]


def _by_best_method(system: CalendarSystem, tolerance: float, always_dense: int, ask: Callable[[_Method], T]) -> T:
    if system.space.mentions_time:
        from reliadsl.engines.scheduled.varying import Varying

        with np.errstate(all="ignore"):
            return ask(Varying(system, tolerance))
    if system.size > always_dense:
        from reliadsl.engines.scheduled.stepping import Stepping

        dense_seconds = 100 * product_seconds(system.size) if system.size <= _MOST_DENSE else math.inf
        try:
            return ask(Stepping(system, min(dense_seconds, _MOST_SECONDS)))
        except Declined:
            if system.size > _MOST_DENSE:
                raise
    return ask(Cycles(system))


def _for_ever(system: CalendarSystem, tolerance: float) -> list[Answer]:
    with np.errstate(over="ignore", invalid="ignore"):
        value, doubt = _by_best_method(system, tolerance, _DENSE_FOR_EVER, lambda method: method.for_ever())
    if not np.isfinite(doubt).all() or np.isnan(value).any():
        raise Unsolved("the value is too large for floating-point numbers")
    return [Answer(value[k : k + 1], doubt[k : k + 1]) for k in range(len(system.queries))]


def _at_times(system: CalendarSystem, tolerance: float) -> list[Answer]:
    readings = _by_best_method(system, tolerance, _ALWAYS_DENSE, lambda method: method.at_times())
    answers = []
    for k, query in enumerate(system.queries):
        assert isinstance(query, Rate | Total) and query.times is not None
        rows = np.searchsorted(system.times, query.times)
        if isinstance(query, Total):
            answers.append(Answer(readings.total[rows, k], readings.total_error[rows, k]))
        else:
            answers.append(Answer(readings.rate[rows, k], readings.rate_error[rows, k], _left_out(system, k, query)))
    return answers


def _left_out(system: CalendarSystem, column: int, query: Rate) -> tuple[str, ...]:
    """A firing on the calendar has a probability and no rate."""
    if not query.reward.counts_firings:
        return ()
    for time in query.times or ():
        calendars = system.timetable.firing(system.timetable.instant(time))
        if calendars and system.jump(calendars, system.size <= _ALWAYS_DENSE).earned[:, column].any():
            name = system.space.clocks[calendars[0]].name
            return (f"{name} fires at exactly {time:g}, which no rate can show; total(...) counts such firings",)
    return ()
