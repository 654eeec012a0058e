"""Rates and rewards that read a clock's age, as functions of that age in each state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import error
from reliadsl.compiler.assemble import assemble
from reliadsl.compiler.flat import RATE, Move
from reliadsl.compiler.lowering import times_copies
from reliadsl.compiler.space import StateSpace
from reliadsl.ir.expr import ZERO, Expr, const, rewrite, walk
from reliadsl.ir.law_values import AgeFunction
from reliadsl.ir.printing import number_text
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.branches import branch_points, smooth_edges

_MOST_KINKS = 2000
_NEGLIGIBLE = 1e-14


class Shape:
    """A flat formula. The clocks that it reads must have one age where they run; elsewhere their age is 0."""

    def __init__(self, formula: Expr, space: StateSpace, noun: str) -> None:
        self._formula, self._space, self._noun = formula, space, noun
        self._leaves = list(dict.fromkeys(n for n in walk(formula) if n.op in ("slot", "param", "clock_age")))
        self._positions = {leaf: position_of(leaf, space) for leaf in self._leaves if leaf.op == "clock_age"}
        self.timers = sum(1 << position for position in set(self._positions.values()))
        self._functions: dict[int, AgeFunction] = {}

    def __call__(self, state: int, ages: Floats) -> Floats:
        values = self._function(state)(ages)
        if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
            value, age = values[wrong][0], ages[wrong][0]
            where = f"in the state {self._space.describe(state)} at the age {age:.6g}"
            if value == np.inf:
                raise Unsolved(f"a {self._noun} is too large for floating-point numbers {where}")
            raise error(f"this {self._noun} is {number_text(value)} {where}", self._formula.place)
        return values

    def kinks(self, states: Iterable[int], top: float) -> tuple[set[float], set[float]]:
        """The ages at which it changes its formula, and more between which it has no narrow feature."""
        grid = np.union1d(np.linspace(0, top, 65)[1:], np.geomspace(top * 1e-12, top, 65))
        kinks, marks = set[float](), set[float]()
        for function in {self._function(state) for state in states}:
            own = [float(f"{age:.15g}") for age in branch_points(function, grid, _MOST_KINKS + 1).tolist()]
            if len(own) > _MOST_KINKS:
                raise Unsolved(f"a {self._noun} changes its formula too often")
            coarse = np.union1d(np.geomspace(top * 4.0**-8, top, 9), own)
            inside = np.union1d(coarse, np.outer(own, [1 - 1e-11, 1 + 1e-11]))
            more = np.setdiff1d(smooth_edges(function, inside, _NEGLIGIBLE), inside)
            kinks.update(own)
            marks.update(more.tolist())
        return kinks, marks

    def _function(self, state: int) -> AgeFunction:
        if state not in self._functions:
            known = {leaf: self._value(leaf, state) for leaf in self._leaves}
            self._functions[state] = AgeFunction(rewrite(self._formula, known.get))
        return self._functions[state]

    def _value(self, leaf: Expr, state: int) -> Expr:
        states = self._space.states
        if leaf.op == "clock_age":
            return Expr("age") if self._space.clocks[self._positions[leaf]].running[state] else ZERO
        return const(states.values[leaf.value] if leaf.op == "param" else float(states.columns[leaf.value, state]))


def position_of(age: Expr, space: StateSpace) -> int:
    """Of the clock whose age a flat node reads."""
    number = space.graph.flat.lowering.instance.value(age.args[0]) if age.args else None
    for position, clock in enumerate(space.graph.flat.clocks):
        for member in (holder.member for holder in clock.holders):
            if (member.component, clock.declaration.name) == age.value and number in (None, member.number):
                return position
    raise Unsolved(f"the clock {age.value.name} never runs")


class AgedRate(NamedTuple):
    shape: Shape
    space: StateSpace
    """In which that rate is 1, and all others are 0."""


def aged_rates(space: StateSpace) -> Iterator[AgedRate]:
    graph = space.graph
    for span in graph.spans:
        if "clock_age" in span.action.weight.ops and isinstance(span.action, Move) and len(span.enabled):
            weight = graph.weight.copy()
            weight[graph.edges_of(RATE)], weight[span.edges] = 0.0, 1.0
            formula = times_copies(span.action.member.copies, span.action.weight)
            yield AgedRate(Shape(formula, space, "rate"), assemble(graph._replace(weight=weight)))


def without_aged_rates(space: StateSpace) -> StateSpace:
    graph, weight = space.graph, space.graph.weight.copy()
    aged = [span for span in graph.spans if "clock_age" in span.action.weight.ops]
    for span in aged:
        weight[span.edges] = 0.0
    return assemble(graph._replace(weight=weight)) if aged else space
