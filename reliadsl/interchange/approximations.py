"""Where an exported chain is not the model itself."""

from __future__ import annotations

from collections.abc import Iterator

from reliadsl.base.diagnostics import Diagnostic, warning
from reliadsl.ir.instance import Instance
from reliadsl.measures.solver import Solver
from reliadsl.solving.problem import Problem


def approximations(solver: Solver, chain: Instance) -> Iterator[Diagnostic]:
    original = Problem(Instance(solver.model, None, chain.caps, chain.limits), solver.options, solver.builder)
    for (component, name), cap in chain.caps.items():
        variable = next(v for v in chain.model.components[component].variables if v.name == name)
        hint = "give it a range to choose another bound"
        yield warning(f"the unbounded counter {name} stops at {cap:,} in the export", variable.place, hint)
    for clock in original.space.clocks if chain.model is not original.instance.model else ():
        if any(law.exact_phases(chain.limits.phases) is None for law in clock.laws):
            message = f"{clock.name} is approximated by phases, so the export's values differ from the model's"
            yield warning(message, clock.declaration.place, "a higher --order brings them closer")
