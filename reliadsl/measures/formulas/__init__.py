"""Measures as formulas, each checked against the numerical engines."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from reliadsl.base.diagnostics import Diagnostic, ModelError, error, warning
from reliadsl.compiler.size import TooManyStates
from reliadsl.compiler.space import StateSpace
from reliadsl.engines.symbolic.equations import equations as write_equations
from reliadsl.engines.symbolic.laws import Laws
from reliadsl.engines.symbolic.levels import Counter, counter_of
from reliadsl.engines.symbolic.moves import SymbolicMoves
from reliadsl.engines.symbolic.rational import TooLarge
from reliadsl.engines.symbolic.renewal import Endless
from reliadsl.engines.symbolic.terms import Terms
from reliadsl.ir.clocks import with_speeds
from reliadsl.ir.expr import Expr, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Measure
from reliadsl.measures.formulas.deadline import Late, deadline
from reliadsl.measures.formulas.deriving import Deriver
from reliadsl.measures.formulas.naming import explained
from reliadsl.measures.formulas.symbols import symbolic_parameters
from reliadsl.measures.formulas.transitions import table
from reliadsl.measures.solver import Solver
from reliadsl.results.formulas import Derivation, Formula, Subject
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Declined

MOST_STATES = 100
SECONDS = 30.0
_MOST_WITH_IMMEDIATE = 1000
_ADVICE = "keep fewer parameters with --keep, pick a measure with --only, or make the model smaller with --set"
_BY_LEVEL = "--equations works for it, and so does a measure of its first few levels"
_MARGIN = 4
"""Steps of a counter. Immediate moves can make several of them at once."""


def derive(solver: Solver, keep: Collection[str] | None = None, subject: Subject = "measures") -> Derivation:
    """`keep` names the parameters that stay symbols; None keeps all that can be."""
    model, instance = solver.model, solver.instance()
    _refuse_what_has_none(solver, subject)
    measures = [] if subject == "equations" else solver.reported(instance)
    formulas: dict[str, Formula] = {}
    missing: list[Diagnostic] = []
    seconds = solver.options.max_time or SECONDS
    try:
        with deadline(seconds):
            space, counter, typical = _small_space(solver, measures, subject)
            terms = Terms(instance, symbolic_parameters(space, measures, keep))
            laws = Laws(SymbolicMoves(space, terms, counter, typical), explicit=keep is not None, general=keep or ())
            if subject == "equations":
                found = write_equations(laws)
                return Derivation(model, {}, found.legend, (found.evolution, found.boundary, found.initial))
            deriver = Deriver(solver, laws)
            if subject == "transitions":
                return explained(Derivation(model, *table(deriver, measures), is_table=True), laws, {})
            for measure in measures:
                try:
                    formulas[measure.name] = deriver.formula(measure)
                except Declined as reason:
                    hint = {TooLarge: _ADVICE, Endless: _BY_LEVEL}.get(type(reason))
                    missing.append(warning(f"{measure.name} has no formula: {reason}", measure.place, hint))
    except Declined as reason:
        raise error(f"there are no formulas for this model: {reason}", model.place) from None
    except Late:
        late = measures[len(formulas) + len(missing) :] if subject == "measures" else ()
        named = ", ".join(measure.name for measure in late) or f"the {subject}"
        missing.append(
            warning(f"gave up on {named} after {seconds:g} seconds", model.place, f"{_ADVICE}; or raise --max-time")
        )
    if not formulas:
        raise ModelError(*(note._replace(severity="error") for note in missing))
    return explained(Derivation(model, formulas, {}, None, tuple(missing)), laws, deriver.outlines)


def _refuse_what_has_none(solver: Solver, subject: Subject) -> None:
    model, instance = solver.model, solver.instance()
    for variable in instance.unbounded.values() if subject == "transitions" else ():
        raise error(f"the table needs finitely many states, but {variable.name} has no bound", variable.place)
    for _, clock in model.clocks():
        if clock.period is not None:
            hint = "a fixed delay has one: clock c ~ deterministic(T) while true"
            raise error(f"there are no formulas for a calendar such as {clock.name}", clock.place, hint)
    for _, line in model.lines():
        if "time" in line.weight.ops and subject != "equations":
            raise error("a rate that mentions `time` has no transform", line.place, "--equations works for it")
    for clock in (clock for _, clock in model.clocks() if clock.is_read or clock in with_speeds(instance)):
        what = "whose age is read" if clock.is_read else "that has a speed"
        raise error(f"there are no formulas for a clock {what}", clock.place, "get numbers with `reliadsl solve`")


def _small_space(
    solver: Solver, measures: Sequence[Measure], subject: Subject
) -> tuple[StateSpace, Counter | None, int | None]:
    """With the unbounded counter, if there is one; and for equations, a level that is far from both its ends."""
    instance = Instance(solver.model, limits=solver.options.limits._replace(states=_MOST_WITH_IMMEDIATE))
    problem, counter, typical, most = Problem(instance, solver.options, solver.builder), None, None, MOST_STATES
    if instance.unbounded:
        counter = counter_of(problem.flat, [part for measure in measures for part in _on_the_state(measure)])
        cap = counter.settled
        if subject == "equations":
            if counter.jumps:
                raise Declined(f"{counter.slot.name} has no bound, and changes by more than fixed steps")
            typical = counter.settled + _MARGIN * max(counter.step, 1)
            cap, most = typical + _MARGIN * max(counter.step, 1), _MOST_WITH_IMMEDIATE
        capped = Instance(solver.model, caps=dict.fromkeys(instance.unbounded, cap), limits=instance.limits)
        problem = Problem(capped, solver.options, solver.builder)
        counter = counter._replace(slot=problem.flat.slots[counter.slot.position])
    try:
        size = f"{problem.space.size:,}" if problem.space.size > most else None
    except TooManyStates:
        size = f"more than {_MOST_WITH_IMMEDIATE:,}"
    if size:
        hint = "make the model smaller with --set, or get numbers with `reliadsl solve` and --sweep"
        message = f"the model is too large for formulas: it has {size} states, and the limit is {most:,}"
        raise error(message, solver.model.place, hint)
    return problem.space, counter, typical


def _on_the_state(measure: Measure) -> Iterator[Expr]:
    """The rewards per unit time and the conditions in its calls."""
    for call in (node for node in walk(measure.value) if node.op in ("rate", "total", "moment")):
        yield from (call.args[1],) if call.op == "moment" else (call.args[1].args[0], call.args[2])
