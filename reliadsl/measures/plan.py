"""What `check` reports: the model's size, the method of each measure and why, and what looks like a mistake."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from reliadsl.base.diagnostics import Diagnostic, ModelError, warning
from reliadsl.compiler.lint import absorbing_warnings, unused_warnings
from reliadsl.engines import markovian
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import FALSE, Expr
from reliadsl.ir.model import Measure
from reliadsl.measures.choice import BY_EXACTNESS, SIMULATION, choose, refusal
from reliadsl.measures.questions import Questions, inner_calls, outer_calls
from reliadsl.measures.solver import Solver, located, too_many
from reliadsl.measures.thresholds import with_first_caps
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Rate

_WHY = {
    "markov": "every delay is exponential",
    "calendar": "every delay is exponential, but for the calendars",
    "supplementary": "one general clock runs at a time",
}


class Choice(NamedTuple):
    measure: str
    method: str
    reason: str


class Plan(NamedTuple):
    states: int | None
    """None if they were not enumerated. With unbounded counters, at their first caps."""
    moves: int | None
    clocks: tuple[str, ...]
    """Those that are not exponential."""
    caps: Mapping[str, int]
    choices: tuple[Choice, ...]
    warnings: tuple[Diagnostic, ...]


def plan(solver: Solver, numbers: Mapping[str, Value] | None = None) -> Plan:
    """Raises the faults of the model, and of its measures, that can be found without solving."""
    instance = solver.instance(numbers)
    faults: list[Diagnostic] = []
    asked: dict[str, tuple[Measure, list[Questions]]] = {}
    for measure in solver.reported(instance):
        try:
            parts = [solver.questions(measure._replace(value=call), instance) for call in _plain_calls(measure.value)]
            asked[measure.name] = measure, parts
        except ModelError as fault:
            faults += located(measure, fault)
    everything = [questions for _, parts in asked.values() for questions in parts]
    problem = Problem(with_first_caps(instance, everything), solver.options, solver.builder)
    forced = solver.options.method == SIMULATION
    excess = None if forced else too_many(problem)
    choices = []
    for name, (measure, parts) in asked.items():
        try:
            simulated = Choice(name, SIMULATION, "asked for" if forced else "the states are too many")
            choices.append(simulated if forced or excess else _choice(name, problem, parts))
        except ModelError as fault:
            faults += located(measure, fault)
    if faults:
        raise ModelError(*dict.fromkeys(faults))
    notes = list(solver.model.warnings)
    if forced or excess:
        notes += [warning(excess.message, excess.place, excess.hint)] if excess else []
        return Plan(None, None, (), {}, tuple(choices), tuple(notes))
    space = problem.space
    averaged = [name for name, (_, parts) in asked.items() if _is_long_run(parts)]
    notes += [*unused_warnings(space), *absorbing_warnings(space, averaged)]
    moves = len(space.rates.source) + sum(len(clock.expiry.source) for clock in space.clocks)
    caps = {".".join(filter(None, key)): cap for key, cap in problem.instance.caps.items()}
    return Plan(space.size, moves, tuple(clock.name for clock in space.clocks), caps, tuple(choices), tuple(notes))


def _plain_calls(expr: Expr) -> Iterator[Expr]:
    """The calls that need no other to be answered first."""
    for call in outer_calls(expr):
        if inner := inner_calls(call):
            yield from (plain for each in inner for plain in _plain_calls(each))
        elif call.op != "derivative":
            yield call


def _is_long_run(parts: Sequence[Questions]) -> bool:
    return any(isinstance(q, Rate) and q.times is None and q.absorbing == FALSE for part in parts for q in part.queries)


def _choice(name: str, problem: Problem, parts: Sequence[Questions]) -> Choice:
    asked = problem.options.method
    chosen = [choose(problem, query) for questions in parts for query in questions.queries]
    if not chosen:
        return Choice(name, markovian.method(problem) if asked == "auto" else asked, "it needs only the parameters")
    method, objections = max(chosen, key=lambda entry: BY_EXACTNESS.index(entry[0] or SIMULATION))
    if asked != "auto":
        if method is None:
            raise refusal(asked, objections)
        return Choice(name, method, "asked for")
    if method == "markov" and problem.space.mentions_time:
        return Choice(name, method, "rates vary with time, and no clock has an age")
    return Choice(name, method or SIMULATION, _WHY.get(method or "") or "; ".join(f"not {o}" for o in objections))
