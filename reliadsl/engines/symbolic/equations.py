"""The forward Kolmogorov equations, with one supplementary variable for each clock that has an age.

A state with no such clock has a probability P(t). Any other has a density p(t, x, ...) in the ages, which obeys a
transport equation. What enters it while a clock starts is its boundary condition at that clock's age 0.
The level of an unbounded counter is one more argument, the first.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import sympy

from reliadsl.compiler.flat import RATE, START
from reliadsl.engines.symbolic.laws import Law, Laws
from reliadsl.engines.symbolic.moves import Arrival
from reliadsl.engines.symbolic.terms import LEVEL, Term
from reliadsl.solving.queries import Declined


class Equations(NamedTuple):
    evolution: tuple[Term, ...]
    boundary: tuple[Term, ...]
    initial: tuple[Term, ...]
    legend: dict[Term, str]


class _Inflow(NamedTuple):
    term: Term
    fresh: tuple[int, ...]
    """The clocks of the target that start from age 0."""


_Row = tuple[list[Term], ...]
"""A state's equation, its boundary conditions and its initial condition."""


def _loss(rate: Term, function: Term) -> Term:
    return sympy.Mul(-1, rate, function, evaluate=False) if rate.is_Add else -rate * function


def _with(equation: Term, symbol: Term, value: Term) -> Term:
    return sympy.Eq(*(side.xreplace({symbol: sympy.S(value)}) for side in equation.args), evaluate=False)


def equations(laws: Laws) -> Equations:
    return _Writer(laws).equations()


class _Writer:
    def __init__(self, laws: Laws) -> None:
        self.laws, self.moves, self.terms, self.space = laws, laws.moves, laws.terms, laws.moves.space
        self.legend: dict[Term, str] = {}
        clocks = self.space.clocks
        if crowded := [clock.name for clock in clocks if (clock.running + clock.paused).max() > 1]:
            raise Declined(f"several counted copies of {crowded[0]} have an age at once")
        self.held = [[k for k, c in enumerate(clocks) if c.running[i] or c.paused[i]] for i in range(self.space.size)]
        self.ages = self._ages()
        self.hazards = {law: sympy.Function(self.terms.fresh(f"h{law.suffix}")) for law in laws}
        self.order = self.moves.order
        self.everywhere = set.intersection(*(set(self.space.states.parts(state)) for state in self.order))
        self.phases: dict[tuple[int, ...], Term] = {}
        self.functions = {state: self._function(state) for state in self.order}

    def _ages(self) -> dict[int, Term]:
        """Clocks that never have an age together share a letter."""
        letters: list[Term] = []
        chosen: dict[int, Term] = {}
        for clock in range(len(self.space.clocks)):
            taken = {chosen.get(other) for held in self.held if clock in held for other in held}
            if all(letter in taken for letter in letters):
                letters.append(sympy.Symbol(self.terms.fresh("x", "y", "z", "w", f"x{len(letters)}")))
            chosen[clock] = next(letter for letter in letters if letter not in taken)
        return chosen

    def _level(self, state: int) -> tuple[Term, ...]:
        """The first argument of a state's function, if there is a counter."""
        typical = self.moves.typical
        return () if typical is None else (self.moves.level + self.moves.level_of(state) - typical,)

    def _function(self, state: int) -> Term:
        """States that differ only in the counter share one."""
        counter, words, column = self.moves.counter, self.space.describe(state), self.space.states.columns[:, state]
        phase = tuple(int(value) for k, value in enumerate(column) if not counter or k != counter.slot.position)
        parts = self.space.states.parts(state)
        if counter:
            parts = [part for part in parts if not part.startswith(f"{counter.slot.name}=")]
            words = f"({', '.join([*parts, f'{counter.slot.name}={self.moves.level}'])})"
        label = ", ".join([part for part in parts if part not in self.everywhere] or parts)
        ages = [self.ages[k] for k in self.held[state]]
        if (key := (*phase, *self.held[state])) not in self.phases:
            index = f"_{label if label.isidentifier() else len(self.phases)}" * bool(phase)
            self.phases[key] = sympy.Function(self.terms.fresh(f"{'p' if ages else 'P'}{index}"))
            named = " and ".join(f"{self.ages[k]} of {self.space.clocks[k].name}" for k in self.held[state])
            general = self.phases[key](*[self.moves.level] * bool(counter), self.terms.t, *ages)
            self.legend[general] = (
                f"the density of {words} in the age {named}" if ages else f"the probability of {words}"
            )
        return self.phases[key](*self._level(state), self.terms.t, *ages)

    def _hazard(self, clock: int, state: int) -> Term:
        law: Law = self.laws.at(clock, state)
        level = self._level(state) if LEVEL.op in law.expr.ops else ()
        general = self.hazards[law](*[self.moves.level] * len(level), self.ages[clock])
        self.legend[general] = f"the hazard rate of {self.laws.text(law)}"
        return self.hazards[law](*level, self.ages[clock])

    def equations(self) -> Equations:
        rows = self._rows()
        chosen = self._by_level(rows) if self.moves.counter else list(rows.values())
        evolution, boundary, initial = (tuple(e for row in chosen for e in row[k]) for k in range(3))
        return Equations(evolution, boundary, initial, self.legend)

    def _by_level(self, rows: dict[int, _Row]) -> list[_Row]:
        """The low levels one by one, and then the typical one, in its symbol, for all that are like it."""
        j, typical, counter = self.moves.level, self.moves.typical, self.moves.counter
        assert counter is not None and typical is not None

        def at(level: int, value: Term) -> list[_Row]:
            own = (rows[state] for state in self.order if self.moves.level_of(state) == level)
            return [tuple([_with(e, j, value) for e in group] for group in row) for row in own]

        def is_typical(level: int) -> bool:
            one, other = (
                {e.lhs: e.rhs for row in found for group in row for e in group}
                for found in (at(level, typical), at(typical, level))
            )
            return one.keys() == other.keys() and all(sympy.expand(one[lhs] - other[lhs]) == 0 for lhs in one)

        if not all(is_typical(typical + k) for k in range(-counter.step, counter.step + 1)):
            raise Declined(f"{counter.slot.name} has no bound, and its levels do not repeat")
        first = next((k + 1 for k in range(typical, counter.slot.low - 1, -1) if not is_typical(k)), counter.slot.low)
        self.legend = {j: f"any value of {counter.slot.name} from {first} on"} | self.legend
        return [row for level in range(counter.slot.low, first) for row in at(level, typical)] + at(typical, j)

    def _rows(self) -> dict[int, _Row]:
        inflows: dict[int, list[_Inflow]] = {state: [] for state in self.order}
        outflows = {state: self._spread(state, inflows) for state in self.order}
        starts = {to.state: self.terms.revealed(w) for to, w in self.moves.leaving(0, START).items()}
        rows: dict[int, _Row] = {}
        for state, function in self.functions.items():
            running = [k for k in self.held[state] if self.space.clocks[k].running[state]]
            inside, edges = list[Term](), {k: list[Term]() for k in running}
            for term, fresh in inflows[state]:
                first = next((k for k in fresh if k in running), None)
                (inside if first is None else edges[first]).append(term * self._new(k for k in fresh if k != first))
            change = sum(sympy.Derivative(function, x) for x in (self.terms.t, *(self.ages[k] for k in running)))
            evolution = sympy.Eq(change, sympy.Add(_loss(outflows[state], function), *inside), evaluate=False)
            boundary = [
                sympy.Eq(function.subs(self.ages[k], 0), sympy.Add(*terms), evaluate=False)
                for k, terms in edges.items()
            ]
            at_start = starts.get(state, 0) * self._new(self.held[state])
            rows[state] = [evolution], boundary, [sympy.Eq(function.subs(self.terms.t, 0), at_start, evaluate=False)]
        return rows

    def _new(self, clocks: Iterable[int]) -> Term:
        return sympy.Mul(*(sympy.DiracDelta(self.ages[k]) for k in clocks))

    def _spread(self, state: int, inflows: dict[int, list[_Inflow]]) -> Term:
        """Add what leaves the state to its targets' inflows, and return its total rate."""
        outflow = sympy.S.Zero
        for trigger in (RATE, *(k for k in self.held[state] if self.space.clocks[k].running[state])):
            hazard = 1 if trigger == RATE else self._hazard(trigger, state)
            leaving = sympy.S.Zero
            for arrival, weight in self.moves.leaving(state, trigger).items():
                assert isinstance(arrival, Arrival)
                kept = [k for k in self.held[state] if k in self.held[arrival.state] and not arrival.lost >> k & 1]
                if arrival.state == state and kept == self.held[state]:
                    continue
                limits = [(self.ages[k], 0, sympy.oo) for k in self.held[state] if k not in kept]
                flow = sympy.Integral(hazard * self.functions[state], *limits) if limits else self.functions[state]
                fresh = tuple(k for k in self.held[arrival.state] if k not in kept)
                inflows[arrival.state].append(_Inflow(self.terms.revealed(weight) * flow, fresh))
                leaving += self.terms.revealed(weight)
            outflow += leaving if trigger == RATE else hazard
        return outflow
