"""Measures as formulas, each checked against the numerical engines."""

from __future__ import annotations

from collections.abc import Collection

from reliadsl.base.diagnostics import Diagnostic, ModelError, error, warning
from reliadsl.compiler.size import TooManyStates
from reliadsl.engines.symbolic.equations import equations as write_equations
from reliadsl.engines.symbolic.laws import Laws
from reliadsl.engines.symbolic.moves import SymbolicMoves
from reliadsl.engines.symbolic.rational import TooLarge
from reliadsl.engines.symbolic.terms import Terms
from reliadsl.ir.clocks import with_speeds
from reliadsl.ir.instance import Instance
from reliadsl.measures.formulas.deadline import Late, deadline
from reliadsl.measures.formulas.deriving import Deriver
from reliadsl.measures.formulas.symbols import symbolic_parameters
from reliadsl.measures.solver import Solver
from reliadsl.results.formulas import Derivation, Formula
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Declined

MOST_STATES = 100
SECONDS = 30.0
_MOST_WITH_IMMEDIATE = 1000
_ADVICE = "keep fewer parameters with --keep, pick a measure with --only, or make the model smaller with --set"


def derive(solver: Solver, keep: Collection[str] | None = None, *, equations: bool = False) -> Derivation:
    """`keep` names the parameters that stay symbols; None keeps all that can be. With `equations`, only those."""
    model, instance = solver.model, solver.instance()
    problem = _small_problem(solver, equations)
    measures = [] if equations else solver.reported(instance)
    symbolic = symbolic_parameters(problem.space, measures, keep)
    formulas: dict[str, Formula] = {}
    missing: list[Diagnostic] = []
    seconds = solver.options.max_time or SECONDS
    try:
        with deadline(seconds):
            laws = Laws(
                SymbolicMoves(problem.space, Terms(instance, symbolic)), explicit=keep is not None, general=keep or ()
            )
            if equations:
                found = write_equations(laws)
                return Derivation(model, {}, found.legend, (found.evolution, found.boundary, found.initial))
            deriver = Deriver(solver, laws)
            for measure in measures:
                try:
                    formulas[measure.name] = deriver.formula(measure)
                except Declined as reason:
                    hint = _ADVICE if isinstance(reason, TooLarge) else None
                    missing.append(warning(f"{measure.name} has no formula: {reason}", measure.place, hint))
    except Declined as reason:
        raise error(f"there are no formulas for this model: {reason}", model.place) from None
    except Late:
        named = ", ".join(m.name for m in measures[len(formulas) + len(missing) :]) or "the equations"
        missing.append(
            warning(f"gave up on {named} after {seconds:g} seconds", model.place, f"{_ADVICE}; or raise --max-time")
        )
    if not formulas:
        raise ModelError(*(note._replace(severity="error") for note in missing))
    return Derivation(model, formulas, deriver.legend(formulas.values()), None, tuple(missing))


def _small_problem(solver: Solver, equations: bool) -> Problem:
    model = solver.model
    instance = Instance(model, limits=solver.options.limits._replace(states=_MOST_WITH_IMMEDIATE))
    for variable in instance.unbounded.values():
        raise error(f"a formula needs finitely many states, but {variable.name} has no bound", variable.place)
    for _, clock in model.clocks():
        if clock.period is not None:
            hint = "a fixed delay has one: clock c ~ deterministic(T) while true"
            raise error(f"there are no formulas for a calendar such as {clock.name}", clock.place, hint)
    for _, line in model.lines():
        if "time" in line.weight.ops and not equations:
            raise error("a rate that mentions `time` has no transform", line.place, "--equations works for it")
    for clock in (clock for _, clock in model.clocks() if clock.is_read or clock in with_speeds(instance)):
        what = "whose age is read" if clock.is_read else "that has a speed"
        raise error(f"there are no formulas for a clock {what}", clock.place, "get numbers with `reliadsl solve`")
    problem = Problem(instance, solver.options, solver.builder)
    try:
        size = f"{problem.space.size:,}" if problem.space.size > MOST_STATES else None
    except TooManyStates:
        size = f"more than {_MOST_WITH_IMMEDIATE:,}"
    if size:
        hint = "make the model smaller with --set, or get numbers with `reliadsl solve` and --sweep"
        raise error(
            f"the model is too large for formulas: it has {size} states, and the limit is {MOST_STATES}",
            model.place,
            hint,
        )
    return problem
