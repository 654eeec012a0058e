"""Quick tests of whether a step has anything to do with a query. They import no step, and explore no states."""

from __future__ import annotations

from typing import TYPE_CHECKING

from reliadsl.compiler.flat import RATE
from reliadsl.ir.horizon import within_horizon
from reliadsl.solving.options import AUTO
from reliadsl.solving.queries import Exceeds, Peak, Quantile, Rate, ShortVisits, TotalQuantile, Window

if TYPE_CHECKING:
    from reliadsl.solving.problem import Problem
    from reliadsl.solving.queries import Query


_QUICK_CHAIN, _QUICK_WITH_CALENDARS = 1000, 300
_SEARCHED, _SPREAD = (Quantile, Peak, Window), (Exceeds, TotalQuantile)


def always(problem: Problem, query: Query) -> bool:
    return True


def is_window(problem: Problem, query: Query) -> bool:
    return isinstance(query, Window)


def is_peak(problem: Problem, query: Query) -> bool:
    return isinstance(query, Peak)


def is_peak_in_a_chain(problem: Problem, query: Query) -> bool:
    return isinstance(query, Peak) and not problem.flat.clocks


def is_peak_beside_calendars(problem: Problem, query: Query) -> bool:
    return isinstance(query, Peak) and only_calendars(problem, query)


def is_spread_of_firings(problem: Problem, query: Query) -> bool:
    return isinstance(query, _SPREAD) and query.reward.counts_firings


def is_spread_in_a_chain(problem: Problem, query: Query) -> bool:
    return isinstance(query, _SPREAD) and not problem.flat.clocks


def is_spread_beside_ages(problem: Problem, query: Query) -> bool:
    return isinstance(query, _SPREAD) and has_general_clocks(problem, query)


def is_quantile(problem: Problem, query: Query) -> bool:
    return isinstance(query, Quantile)


def may_gain_from_parts(problem: Problem, query: Query) -> bool:
    """A small model is left whole, unless it has clocks that would meet there and no method was asked for."""
    if isinstance(query, _SEARCHED) or problem.instance.model.explicit is not None:
        return False
    if len(slots := problem.flat.slots) == 1 and slots[0].variable is not None and not problem.flat.clocks:
        return False
    if not problem.builder.is_small(problem.instance):
        return True
    clocks = problem.flat.clocks
    if problem.options.method != AUTO or problem.options.order is not None:
        return False
    if not has_general_clocks(problem, query):
        is_chain = not (clocks or problem.flat.mentions_time)
        return (problem.states or 0) > (_QUICK_CHAIN if is_chain else _QUICK_WITH_CALENDARS)
    is_counted = any(holder.member.counter is not None for clock in clocks for holder in clock.holders)
    return len(clocks) > 1 or is_counted or problem.flat.mentions_time


def has_laws_past_the_horizon(problem: Problem, query: Query) -> bool:
    """How long a visit lasts is known only after its time."""
    instance = problem.instance
    if query.times is None or isinstance(query, ShortVisits) or next(instance.model.clocks(), None) is None:
        return False
    return within_horizon(instance, [query.times]) is not instance.model


def stops_in_a_large_model(problem: Problem, query: Query) -> bool:
    return query.stops and problem.states is None and not problem.builder.is_small(problem.instance)


def may_be_too_large(problem: Problem, query: Query) -> bool:
    clocks = problem.flat.clocks
    has_many_ages = bool(clocks) and sum(len(clock.holders) for clock in clocks) > 4
    return has_many_ages or (problem.states is None and not problem.builder.is_small(problem.instance))


def has_uncapped_counters(problem: Problem, query: Query) -> bool:
    return not problem.instance.caps and bool(problem.instance.unbounded)


def is_visit_in_a_chain(problem: Problem, query: Query) -> bool:
    return isinstance(query, ShortVisits) and not (problem.flat.clocks or problem.flat.mentions_time)


def only_rates_vary(problem: Problem, query: Query) -> bool:
    return problem.flat.mentions_time and not problem.flat.clocks


def only_calendars(problem: Problem, query: Query) -> bool:
    return has_clocks(problem, query) and not has_general_clocks(problem, query)


def may_be_one_life(problem: Problem, query: Query) -> bool:
    if not isinstance(query, Rate) or not query.times:
        return False
    flat = problem.flat
    only_expires = len(flat.clocks) == 1 and all(action.trigger != RATE for action in flat.actions)
    return only_expires and not flat.mentions_time and may_avoid_phases(problem, query)


def has_clocks(problem: Problem, query: Query) -> bool:
    return bool(problem.flat.clocks)


def has_general_clocks(problem: Problem, query: Query) -> bool:
    return any(clock.period is None for clock in problem.flat.clocks)


def may_avoid_phases(problem: Problem, query: Query) -> bool:
    """A user who sets the method or the order gets phases."""
    return problem.options.method == AUTO and problem.options.order is None and has_general_clocks(problem, query)
