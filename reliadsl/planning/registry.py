"""Every reduction and engine, in the order in which they are tried. No other file knows their names."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cache
from typing import TYPE_CHECKING, Literal, NamedTuple

from reliadsl.compiler.flat import RATE
from reliadsl.ir.horizon import within_horizon
from reliadsl.solving.options import AUTO
from reliadsl.solving.queries import Exceeds, Peak, Quantile, Rate, ShortVisits, TotalQuantile, Window

if TYPE_CHECKING:
    from reliadsl.solving.problem import Problem
    from reliadsl.solving.queries import Query


class Method(NamedTuple):
    """What a result is labelled with, and what `--method` takes."""

    name: str
    reason: str
    """Why it serves, if it is the first that can."""
    verified_by: tuple[str, ...]
    borrows: tuple[str, ...] = ()
    """The methods whose steps it may take when it is asked for by name: they are its special cases."""
    compound_tolerance: float = 1e-6
    """What a derivative, or a call on another call, aims for."""
    is_rough: bool = False
    """Its answers are slow to get, and have few digits."""


MARKOV = Method("markov", "every delay is exponential", ("simulation",))
CALENDAR = Method("calendar", "every delay is exponential, but for the calendars", ("simulation",), ("markov",))
SUPPLEMENTARY = Method("supplementary", "one general clock runs at a time", ("phase-type", "simulation"), ("markov",))
PHASE_TYPE = Method("phase-type", "", ("simulation",), ("markov", "calendar"), 1e-4, is_rough=True)
SIMULATION = Method("simulation", "", (AUTO,), (), 1e-2, is_rough=True)
METHODS = {method.name: method for method in (MARKOV, CALENDAR, SUPPLEMENTARY, PHASE_TYPE, SIMULATION)}
"""The most exact comes first."""


class Step(NamedTuple):
    name: str
    """As a route shows it."""
    home: str
    """An engine's module, or `module:Class` for a reduction. It is imported when first needed."""
    concerns: Callable[[Problem, Query], bool]
    """Where this is false the step is passed over in silence. It explores no states."""
    method: Method | None = None
    """None for a reduction that serves every numerical method."""
    hands_on_to: Literal["engines", "numerical methods", "numerical steps", "all steps"] = "numerical steps"
    """Who may answer a reduction's smaller queries. A method is an engine, or phases."""
    may_fall_short: bool = False
    """Whether it can end with an error too wide to use, and the steps after it should then be tried."""
    takes_over: bool = False
    """Whether the numerical steps after it would fail on the query as it stands, or be wrong."""
    reason: str = ""
    """Why a reduction serves, where the method's own reason would mislead."""
    allows_ages: bool = False
    """Whether it may meet `age(c)` and clocks with a speed: it serves them, hands them on, or objects itself."""

    @property
    def is_reduction(self) -> bool:
        return ":" in self.home


_QUICK_CHAIN, _QUICK_WITH_CALENDARS = 1000, 300
_SEARCHED, _SPREAD = (Quantile, Peak, Window), (Exceeds, TotalQuantile)


def _always(problem: Problem, query: Query) -> bool:
    return True


def _is_window(problem: Problem, query: Query) -> bool:
    return isinstance(query, Window)


def _is_peak(problem: Problem, query: Query) -> bool:
    return isinstance(query, Peak)


def _is_peak_in_a_chain(problem: Problem, query: Query) -> bool:
    return isinstance(query, Peak) and not problem.flat.clocks


def _is_peak_beside_calendars(problem: Problem, query: Query) -> bool:
    return isinstance(query, Peak) and _only_calendars(problem, query)


def _is_spread_of_firings(problem: Problem, query: Query) -> bool:
    return isinstance(query, _SPREAD) and query.reward.counts_firings


def _is_spread_in_a_chain(problem: Problem, query: Query) -> bool:
    return isinstance(query, _SPREAD) and not problem.flat.clocks


def _is_spread_beside_ages(problem: Problem, query: Query) -> bool:
    return isinstance(query, _SPREAD) and _has_general_clocks(problem, query)


def _is_quantile(problem: Problem, query: Query) -> bool:
    return isinstance(query, Quantile)


def _may_gain_from_parts(problem: Problem, query: Query) -> bool:
    """A small model is left whole, unless it has clocks that would meet there and no method was asked for."""
    if isinstance(query, _SEARCHED) or problem.instance.model.explicit is not None:
        return False
    if not problem.builder.is_small(problem.instance):
        return True
    clocks = problem.flat.clocks
    if problem.options.method != AUTO or problem.options.order is not None:
        return False
    if not _has_general_clocks(problem, query):
        is_chain = not (clocks or problem.flat.mentions_time)
        return (problem.states or 0) > (_QUICK_CHAIN if is_chain else _QUICK_WITH_CALENDARS)
    is_counted = any(holder.member.counter is not None for clock in clocks for holder in clock.holders)
    return len(clocks) > 1 or is_counted or problem.flat.mentions_time


def _has_laws_past_the_horizon(problem: Problem, query: Query) -> bool:
    """How long a visit lasts is known only after its time."""
    instance = problem.instance
    if query.times is None or isinstance(query, ShortVisits) or next(instance.model.clocks(), None) is None:
        return False
    return within_horizon(instance, [query.times]) is not instance.model


def _stops_in_a_large_model(problem: Problem, query: Query) -> bool:
    return query.stops and problem.states is None and not problem.builder.is_small(problem.instance)


def _may_be_too_large(problem: Problem, query: Query) -> bool:
    clocks = problem.flat.clocks
    has_many_ages = bool(clocks) and sum(len(clock.holders) for clock in clocks) > 4
    return has_many_ages or (problem.states is None and not problem.builder.is_small(problem.instance))


def _has_uncapped_counters(problem: Problem, query: Query) -> bool:
    return not problem.instance.caps and bool(problem.instance.unbounded)


def _is_visit_in_a_chain(problem: Problem, query: Query) -> bool:
    return isinstance(query, ShortVisits) and not (problem.flat.clocks or problem.flat.mentions_time)


def _only_rates_vary(problem: Problem, query: Query) -> bool:
    return problem.flat.mentions_time and not problem.flat.clocks


def _only_calendars(problem: Problem, query: Query) -> bool:
    return _has_clocks(problem, query) and not _has_general_clocks(problem, query)


def _may_be_one_life(problem: Problem, query: Query) -> bool:
    if not isinstance(query, Rate) or not query.times:
        return False
    flat = problem.flat
    only_expires = len(flat.clocks) == 1 and all(action.trigger != RATE for action in flat.actions)
    return only_expires and not flat.mentions_time and _may_avoid_phases(problem, query)


def _has_clocks(problem: Problem, query: Query) -> bool:
    return bool(problem.flat.clocks)


def _has_general_clocks(problem: Problem, query: Query) -> bool:
    return any(clock.period is None for clock in problem.flat.clocks)


def _may_avoid_phases(problem: Problem, query: Query) -> bool:
    """A user who sets the method or the order gets phases."""
    return problem.options.method == AUTO and problem.options.order is None and _has_general_clocks(problem, query)


_TWO_AGES = "the running clocks have at most two different ages"
STEPS = (
    Step("window", "reductions.windows:Windows", _is_window, takes_over=True, allows_ages=True),
    Step("markov", "engines.peaks", _is_peak_in_a_chain, MARKOV),
    Step("calendar", "engines.peaks", _is_peak_beside_calendars, CALENDAR),
    Step("peak", "reductions.peaks:PeakSearch", _is_peak, takes_over=True, allows_ages=True),
    Step("counting", "reductions.counting:Counting", _is_spread_of_firings, takes_over=True, allows_ages=True),
    Step("quantile", "reductions.quantile:QuantileSearch", _is_quantile, takes_over=True, allows_ages=True),
    Step(
        "decomposition",
        "reductions.decomposition:Decomposition",
        _may_gain_from_parts,
        hands_on_to="all steps",
        allows_ages=True,
        reason="its parts are independent",
    ),
    Step("horizon", "reductions.horizon:Horizon", _has_laws_past_the_horizon, takes_over=True, allows_ages=True),
    Step("absorption", "reductions.absorption:Absorption", _stops_in_a_large_model, takes_over=True, allows_ages=True),
    Step("caps", "reductions.caps:Caps", _has_uncapped_counters, takes_over=True, allows_ages=True),
    Step(
        "truncation",
        "reductions.truncation:Truncation",
        _may_be_too_large,
        hands_on_to="numerical methods",
        may_fall_short=True,
        reason="few of its states are likely",
    ),
    Step("markov", "engines.totals", _is_spread_in_a_chain, MARKOV),
    Step("supplementary", "engines.supplementary.totals", _is_spread_beside_ages, SUPPLEMENTARY),
    Step("markov", "engines.short_visits", _is_visit_in_a_chain, MARKOV),
    Step("markov", "engines.scheduled", _only_rates_vary, MARKOV),
    Step("markov", "engines.markov", _always, MARKOV),
    Step("calendar", "engines.scheduled", _only_calendars, CALENDAR),
    Step("supplementary", "engines.lifetime", _may_be_one_life, SUPPLEMENTARY),
    Step("supplementary", "engines.supplementary", _has_clocks, SUPPLEMENTARY, allows_ages=True),
    Step(
        "regenerative", "engines.regenerative", _has_general_clocks, SUPPLEMENTARY, reason=_TWO_AGES, allows_ages=True
    ),
    Step("delays", "reductions.delays:DelaysAsCalendars", _may_avoid_phases, reason="delays end at known times"),
    Step(
        "hazards",
        "reductions.hazards:HazardsAsRates",
        _may_avoid_phases,
        hands_on_to="engines",
        reason="each clock is as old as the time",
    ),
    Step(
        "phase-type",
        "reductions.phase_type:Phases",
        _has_general_clocks,
        PHASE_TYPE,
        "engines",
        may_fall_short=True,
        allows_ages=True,
    ),
    Step("simulation", "engines.simulation", _always, SIMULATION, allows_ages=True),
)
_FALLING_SHORT = frozenset(step.name for step in STEPS if step.may_fall_short)


def steps_for(method: str) -> tuple[Step, ...]:
    if method == AUTO:
        return STEPS
    own = {method, *METHODS[method].borrows}
    return tuple(s for s in STEPS if (s.method.name in own if s.method else enumerates(method)))


def method_of(route: Collection[str], asked: str = AUTO) -> Method:
    """The method that was asked for, or else the least exact on the route."""
    if asked != AUTO:
        return METHODS[asked]
    return _least_exact(tuple(route))


@cache
def _least_exact(route: tuple[str, ...]) -> Method:
    used = {step.method for step in STEPS if step.name in route}
    return next((method for method in reversed(METHODS.values()) if method in used), MARKOV)


def reason_for(route: Collection[str]) -> str:
    """Empty if the route is only what the objections to the others leave."""
    own = [step.reason for step in STEPS if step.name in route and step.reason]
    return ("; ".join(own) or method_of(route).reason) if method_of(route).reason else ""


def belongs_to(step: str, method: str) -> bool:
    return any(each.name == step and each.method is METHODS[method] for each in STEPS)


def enumerates(method: str) -> bool:
    return METHODS.get(method) is not SIMULATION


def may_fall_short(route: Collection[str]) -> bool:
    return not _FALLING_SHORT.isdisjoint(route)


def is_rough(method: str) -> bool:
    return METHODS[method].is_rough


def is_plain_chain(method: str) -> bool:
    """Whether its results come from one generator matrix, cheaply and with nearly every digit."""
    return METHODS[method] is MARKOV
