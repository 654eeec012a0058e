"""What `check` reports: the model's size, the route and cost of each measure, and what looks like a mistake."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from reliadsl.base.diagnostics import Diagnostic, ModelError, warning
from reliadsl.compiler.lint import unused_warnings
from reliadsl.compiler.size import TooManyStates
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import Expr
from reliadsl.ir.model import Measure
from reliadsl.measures.answering import refusal
from reliadsl.measures.questions import inner_calls, outer_calls
from reliadsl.measures.slips import find_slips, slips_in
from reliadsl.measures.solver import Solver, located
from reliadsl.planning import registry
from reliadsl.planning.planner import Planner, joined
from reliadsl.reductions.caps import first_capped
from reliadsl.reductions.decomposition.listing import describe
from reliadsl.reductions.decomposition.parts import parts_of
from reliadsl.solving.options import AUTO
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Declined, Query
from reliadsl.solving.steps import Route

_MOST_COUNTED = 1_000_000
"""Where no measure needs all the states, they are listed up to here for their number and their warnings."""


class Choice(NamedTuple):
    measure: str
    method: str
    reason: str
    route: tuple[str, ...]
    seconds: float
    """To a factor of ten."""


class Plan(NamedTuple):
    states: int | None
    """None if they were not enumerated. With unbounded counters, at their first caps."""
    moves: int | None
    clocks: tuple[str, ...]
    """Those that are not exponential."""
    caps: Mapping[str, int]
    choices: tuple[Choice, ...]
    warnings: tuple[Diagnostic, ...]
    notes: tuple[str, ...]
    """What the reductions say of the model."""
    slips: tuple[Diagnostic, ...]
    """Those of the warnings that are about what is asked."""


def plan(solver: Solver, numbers: Mapping[str, Value] | None = None) -> Plan:
    """Raises the faults of the model, and of its measures, that can be found without solving."""
    instance, method = solver.instance(numbers), solver.options.method
    faults: list[Diagnostic] = []
    asked: dict[Measure, list[Query]] = {}
    for measure in solver.reported(instance):
        try:
            parts = [solver.questions(measure._replace(value=call), instance) for call in _plain_calls(measure.value)]
            asked[measure] = [query for part in parts for query in part.queries]
        except ModelError as fault:
            faults += located(measure, fault)
    problem = solver.problem(instance, solver.options)
    queries = [query for own in asked.values() for query in own]
    routes = dict(zip(queries, Planner.of(solver.options).routes(problem, queries), strict=True))
    choices, whole = [], joined(*(route for route in routes.values() if isinstance(route, Route)))
    for measure, own in asked.items():
        if declined := next((found for query in own if isinstance(found := routes[query], Declined)), None):
            faults += located(measure, refusal(method, declined))
        else:
            choices.append(_choice(measure.name, method, [r for q in own if isinstance(r := routes[q], Route)]))
    if faults:
        raise ModelError(*dict.fromkeys(faults))
    notes, said = [*instance.model.warnings], (*describe(parts_of(problem).partition), *whole.notes)
    if excess := whole.passed_over.excess:
        notes.append(warning(excess.message, excess.place, excess.hint))
    if excess or not registry.enumerates(method) or (listed := _listed(first_capped(problem, queries))) is None:
        slips = tuple(find_slips(instance, solver.builder))
        return Plan(None, None, (), {}, tuple(choices), (*notes, *slips), said, slips)
    space = listed.space
    slips = tuple(slips_in(instance, None if listed.instance.caps else space))
    notes += [*unused_warnings(space), *slips]
    moves = len(space.rates.source) + sum(len(clock.expiry.source) for clock in space.clocks)
    caps = {".".join(filter(None, key)): cap for key, cap in listed.instance.caps.items()}
    clocks = tuple(clock.name for clock in space.clocks)
    return Plan(space.size, moves, clocks, caps, tuple(choices), tuple(notes), said, slips)


def _listed(problem: Problem) -> Problem | None:
    if problem.states is None:
        problem = problem.within(_MOST_COUNTED)
    try:
        return problem if problem.space else None
    except TooManyStates:
        return None


def _plain_calls(expr: Expr) -> Iterator[Expr]:
    """The calls that need no other to be answered first."""
    for call in outer_calls(expr):
        if inner := inner_calls(call):
            yield from (plain for each in inner for plain in _plain_calls(each))
        elif call.op not in ("derivative", "starting"):
            yield call


def _choice(name: str, asked: str, routes: Sequence[Route]) -> Choice:
    route = joined(*routes)
    method = registry.method_of(route.steps, asked)
    if not routes:
        reason = "it needs only the parameters"
    elif asked != AUTO:
        reason = "asked for"
    else:
        reason = registry.reason_for(route.steps) or "; ".join(
            f"not {objection}" for objection in route.passed_over.reasons
        )
    return Choice(name, method.name, reason, route.steps, route.seconds)
