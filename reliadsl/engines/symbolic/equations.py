"""The forward Kolmogorov equations, with one supplementary variable for each clock that has an age.

A state with no such clock has a probability P(t). Any other has a density p(t, x, ...) in the ages, which obeys a
transport equation. What enters it while a clock starts is its boundary condition at that clock's age 0.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import sympy

from reliadsl.compiler.flat import RATE, START
from reliadsl.engines.symbolic.laws import Law, Laws
from reliadsl.engines.symbolic.moves import Arrival
from reliadsl.engines.symbolic.terms import Term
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
        self.order = sorted(range(self.space.size), key=lambda state: self.space.states.columns[:, state].tolist())
        self.functions = {state: self._function(state, k) for k, state in enumerate(self.order)}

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

    def _function(self, state: int, position: int) -> Term:
        words = self.space.describe(state)
        name = f"{'p' if self.held[state] else 'P'}_{words if words.isidentifier() else position}"
        function = sympy.Function(self.terms.fresh(name))(self.terms.t, *(self.ages[k] for k in self.held[state]))
        ages = " and ".join(f"{self.ages[k]} of {self.space.clocks[k].name}" for k in self.held[state])
        self.legend[function] = f"the density of {words} in the age {ages}" if ages else f"the probability of {words}"
        return function

    def _hazard(self, clock: int, state: int) -> Term:
        law: Law = self.laws.at(clock, state)
        hazard = self.hazards[law](self.ages[clock])
        self.legend[hazard] = f"the hazard rate of {law.clock} ~ {law.distribution}"
        return hazard

    def equations(self) -> Equations:
        inflows: dict[int, list[_Inflow]] = {state: [] for state in self.order}
        outflows = {state: self._spread(state, inflows) for state in self.order}
        starts = {to.state: self.terms.revealed(w) for to, w in self.moves.leaving(0, START).items()}
        evolution, boundary, initial = [], [], []
        for state, function in self.functions.items():
            running = [k for k in self.held[state] if self.space.clocks[k].running[state]]
            inside, edges = list[Term](), {k: list[Term]() for k in running}
            for term, fresh in inflows[state]:
                first = next((k for k in fresh if k in running), None)
                (inside if first is None else edges[first]).append(term * self._new(k for k in fresh if k != first))
            change = sum(sympy.Derivative(function, x) for x in (self.terms.t, *(self.ages[k] for k in running)))
            loss = (
                sympy.Mul(-1, outflows[state], function, evaluate=False)
                if outflows[state].is_Add
                else -outflows[state] * function
            )
            evolution.append(sympy.Eq(change, sympy.Add(loss, *inside), evaluate=False))
            boundary += [
                sympy.Eq(function.subs(self.ages[k], 0), sympy.Add(*terms), evaluate=False)
                for k, terms in edges.items()
            ]
            at_start = starts.get(state, 0) * self._new(self.held[state])
            initial.append(sympy.Eq(function.subs(self.terms.t, 0), at_start, evaluate=False))
        return Equations(tuple(evolution), tuple(boundary), tuple(initial), self.legend)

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
