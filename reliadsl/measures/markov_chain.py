"""A model as a plain Markov chain, for `compile` and for export."""

from __future__ import annotations

from reliadsl.base.diagnostics import error
from reliadsl.ir.calls import Reward
from reliadsl.ir.clocks import is_general
from reliadsl.ir.expr import ONE
from reliadsl.ir.instance import Instance
from reliadsl.measures.questions import is_compound
from reliadsl.measures.solver import Solver
from reliadsl.planning.planner import Planner
from reliadsl.reductions.caps import settled
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Quantile, Total


def as_markov_chain(solver: Solver) -> Problem:
    """General clocks become phases, and unbounded counters stop at the caps at which the measures settle."""
    instance = solver.instance()
    for _, clock in instance.model.clocks():
        if clock.period is not None:
            hint = "a clock with a fixed delay can be expanded: clock c ~ deterministic(T) while true"
            raise error(f"the model is no Markov chain, because {clock.name} follows a calendar", clock.place, hint)
    for _, line in instance.model.lines():
        if "time" in line.weight.ops:
            raise error("the model has no constant generator, because this rate mentions `time`", line.place)
        if "clock_age" in line.weight.ops:
            raise error("the model has no constant generator, because this rate reads a clock's age", line.place)
    problem = _capped(solver, instance)
    if not any(is_general(clock, instance) for _, clock in instance.model.clocks()):
        return problem
    from reliadsl.reductions.phase_type import expand

    return expand(problem, solver.options.order)


def _capped(solver: Solver, instance: Instance) -> Problem:
    problem = Problem(instance, solver.options, solver.builder)
    if not instance.unbounded:
        return problem
    asked = [solver.questions(m, instance) for m in solver.reported(instance) if not is_compound(m.value)]
    # A quantile needs about the states that the mean does.
    queries = [
        Total(Reward(ONE), None, q.stop) if isinstance(q, Quantile) else q for each in asked for q in each.queries
    ]
    return settled(problem, queries, Planner.of(solver.options).numerical())[1]
