"""Every reduction and engine, in the order in which they are tried. No other file knows their names."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cache
from typing import TYPE_CHECKING, Literal, NamedTuple

from reliadsl.planning import concerns
from reliadsl.solving.options import AUTO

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
    applies: Callable[[Problem, Query], bool]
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


_FEW_AGES = "the clocks have only a few different ages at a time"
STEPS = (
    Step("window", "reductions.windows:Windows", concerns.is_window, takes_over=True, allows_ages=True),
    Step("markov", "engines.peaks", concerns.is_peak_in_a_chain, MARKOV),
    Step("calendar", "engines.peaks", concerns.is_peak_beside_calendars, CALENDAR),
    Step("peak", "reductions.peaks:PeakSearch", concerns.is_peak, takes_over=True, allows_ages=True),
    Step("counting", "reductions.counting:Counting", concerns.is_spread_of_firings, takes_over=True, allows_ages=True),
    Step("quantile", "reductions.quantile:QuantileSearch", concerns.is_quantile, takes_over=True, allows_ages=True),
    Step(
        "decomposition",
        "reductions.decomposition:Decomposition",
        concerns.may_gain_from_parts,
        hands_on_to="all steps",
        allows_ages=True,
        reason="its parts are independent",
    ),
    Step(
        "horizon", "reductions.horizon:Horizon", concerns.has_laws_past_the_horizon, takes_over=True, allows_ages=True
    ),
    Step(
        "absorption",
        "reductions.absorption:Absorption",
        concerns.stops_in_a_large_model,
        takes_over=True,
        allows_ages=True,
    ),
    Step("caps", "reductions.caps:Caps", concerns.has_uncapped_counters, takes_over=True, allows_ages=True),
    Step(
        "truncation",
        "reductions.truncation:Truncation",
        concerns.may_be_too_large,
        hands_on_to="numerical methods",
        may_fall_short=True,
        reason="few of its states are likely",
    ),
    Step("markov", "engines.totals", concerns.is_spread_in_a_chain, MARKOV),
    Step("supplementary", "engines.supplementary.totals", concerns.is_spread_beside_ages, SUPPLEMENTARY),
    Step("markov", "engines.short_visits", concerns.is_visit_in_a_chain, MARKOV),
    Step("markov", "engines.scheduled", concerns.only_rates_vary, MARKOV),
    Step("markov", "engines.markov", concerns.always, MARKOV),
    Step("calendar", "engines.scheduled", concerns.only_calendars, CALENDAR),
    Step("supplementary", "engines.lifetime", concerns.may_be_one_life, SUPPLEMENTARY),
    Step("supplementary", "engines.supplementary", concerns.has_clocks, SUPPLEMENTARY, allows_ages=True),
    Step(
        "regenerative",
        "engines.regenerative",
        concerns.has_general_clocks,
        SUPPLEMENTARY,
        reason=_FEW_AGES,
        allows_ages=True,
    ),
    Step(
        "delays", "reductions.delays:DelaysAsCalendars", concerns.may_avoid_phases, reason="delays end at known times"
    ),
    Step(
        "hazards",
        "reductions.hazards:HazardsAsRates",
        concerns.may_avoid_phases,
        hands_on_to="engines",
        reason="each clock is as old as the time",
    ),
    Step(
        "phase-type",
        "reductions.phase_type:Phases",
        concerns.has_general_clocks,
        PHASE_TYPE,
        "engines",
        may_fall_short=True,
        allows_ages=True,
    ),
    Step("simulation", "engines.simulation", concerns.always, SIMULATION, allows_ages=True),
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
