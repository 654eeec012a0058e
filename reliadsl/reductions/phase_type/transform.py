"""From a model with general clocks to one with only exponential ones.

Each general clock gets a variable for its phase, beside its component's others. The variable returns to 1 wherever the
clock would lose its age, new lines move it on, and the clock itself expires at a rate that depends on it. The result
is an ordinary model, so the compiler counts identical copies by phase, and keeps pauses and immediate moves right.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import Place
from reliadsl.distributions import Distribution, Phases
from reliadsl.ir.clocks import running, wanted
from reliadsl.ir.expr import FALSE, ONE, Expr, apply, const, copy, joined, law, var
from reliadsl.ir.model import CheckedModel, ClockName, Component, Line, Update, Variable
from reliadsl.reductions.phase_type.selection import Selection

_NEXT = -1


class Chains(NamedTuple):
    """For each distribution that one clock can have, a chain that starts in its first phase."""

    by_law: Mapping[Distribution, Phases]
    selection: Selection

    @property
    def longest(self) -> int:
        return max((len(chain.exits) for chain in self.by_law.values()), default=1)


def with_phases(model: CheckedModel, chains: Mapping[ClockName, Chains]) -> CheckedModel:
    phases = {name: _phase_variable(model.components[name.component], name.name) for name in chains}
    components = {name: _expanded(model, component, chains, phases) for name, component in model.components.items()}
    return model._replace(components=components)


def _phase_variable(owner: Component, clock: str) -> Expr:
    position, declared = next((k, c) for k, c in enumerate(owner.clocks, 1) if c.name == clock)
    name = f"phase_{position}" if declared.private else f"{clock}_phase"
    while any(variable.name == name for variable in owner.variables):
        name += "_"
    return var(owner.name, name, None if owner.size is None else copy(owner.name))


def _expanded(
    model: CheckedModel, owner: Component, chains: Mapping[ClockName, Chains], phases: Mapping[ClockName, Expr]
) -> Component:
    variables, clocks = list(owner.variables), []
    lines = [_restarting(line, phases) for line in owner.lines]
    for clock in owner.clocks:
        name = ClockName(owner.name, clock.name)
        if name not in chains:
            clocks.append(clock)
            continue
        phase, own = phases[name], chains[name]
        kept = joined("or", [wanted(model, owner, clock), clock.paused_when])
        variables.append(Variable(phase.value[1], ONE, const(own.longest), ONE, clock.place, kept_while=kept))
        runs = (
            running(model, owner, clock)
            if (clock.paused_when, clock.speed) != (FALSE, ONE)
            else wanted(model, owner, clock)
        )
        for line in _advancing(runs, phase, own, clock.place):
            lines.append(line._replace(weight=joined("*", [line.weight, clock.speed])))
        expiry = _rate(phase, own, {of: chain.exits for of, chain in own.by_law.items()}, own.longest)
        restart = Update(phase, ONE, False, clock.place)
        memoryless = law("exponential", {"rate": expiry}, clock.place)
        clocks.append(clock._replace(law=memoryless, on_expiry=(restart,), is_read=False))
    return owner._replace(variables=tuple(variables), clocks=tuple(clocks), lines=tuple(lines))


def _restarting(line: Line, phases: Mapping[ClockName, Expr]) -> Line:
    resets = tuple(
        Update(phases[name], ONE, False, line.place) for name in dict.fromkeys(line.restarts) if name in phases
    )
    return line._replace(updates=line.updates + resets) if resets else line


def _advancing(runs: Expr, phase: Expr, chains: Chains, place: Place) -> Iterator[Line]:
    """One line for all moves to the next phase, and one for the other moves into each phase."""
    count = chains.longest
    rates: dict[int, dict[Distribution, Floats]] = defaultdict(lambda: {of: np.zeros(count) for of in chains.by_law})
    for of, chain in chains.by_law.items():
        for source, target, rate in chain.moves:
            rates[_NEXT if target == source + 1 else target][of][source] += rate
    for target, tables in rates.items():
        if target == _NEXT:
            guard = joined("and", [runs, apply("<", phase, const(count))])
            yield Line(
                "rate", guard, _rate(phase, chains, tables, count - 1), (Update(phase, ONE, True, place),), place
            )
        else:
            jump = Update(phase, const(target + 1), False, place)
            yield Line("rate", runs, _rate(phase, chains, tables, count), (jump,), place)


def _rate(phase: Expr, chains: Chains, tables: Mapping[Distribution, Floats], count: int) -> Expr:
    """The rate in the present one of `count` phases, from the table of the clock's present distribution."""
    padded = {of: [*table.tolist(), *[0.0] * count][:count] for of, table in tables.items()}
    return chains.selection.choose({of: _by_phase(phase, rates) for of, rates in padded.items()})


def _by_phase(phase: Expr, rates: Sequence[float]) -> Expr:
    """The rates of an Erlang chain need no table."""
    if min(rates) == max(rates):
        return const(rates[0])
    if not any(rates[:-1]):
        return apply("*", apply("==", phase, const(len(rates))), const(rates[-1]))
    return apply("index", const(tuple(rates)), phase)
