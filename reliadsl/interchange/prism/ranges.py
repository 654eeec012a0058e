"""What follows from the ranges of a model's variables, at the present values of its constants."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from reliadsl.base.diagnostics import error
from reliadsl.interchange.intervals import ANY, Interval, enclosure, narrowed
from reliadsl.interchange.prism.composition import Move
from reliadsl.interchange.prism.logic import lowered
from reliadsl.interchange.prism.scope import Scope
from reliadsl.interchange.prism.syntax import Constant, Initial, Variable
from reliadsl.ir.expr import Expr, const, joined, param

_WIDEST = Interval(-(2.0**31), 2.0**31 - 1)
_MOST_WORK = 2_000_000
"""Boxes times the terms and variables in each."""


class Ranges:
    def __init__(self, scope: Scope, variables: Sequence[Variable]) -> None:
        self.scope, self.variables = scope, variables
        self.box: dict[Expr, Interval] = {}
        for key in scope.order:
            if isinstance(each := scope.definitions[key], Constant) and each.value is not None:
                self.box[param(each.name.text)] = self.of(each.value)
        for name, kind, bounds, _ in variables:
            ends = Interval(self.of(bounds[0]).low, self.of(bounds[1]).high) if bounds else ANY
            self.box[param(name.text)] = Interval(0, 1) if kind == "bool" else ends

    def _plain(self, node: Expr) -> Expr:
        return lowered(self.scope.expand(node), lambda leaf: leaf.value)

    def of(self, node: Expr) -> Interval:
        return enclosure(self._plain(node), self.box)

    def only_solution(self, initial: Initial) -> dict[str, Expr]:
        """The value of each variable in the one state that meets the condition."""
        solutions = self._solutions(initial)
        if (first := next(solutions, None)) is None:
            raise error("no state meets this condition", initial.place)
        if (second := next(solutions, None)) is not None:
            name = next(leaf for leaf in first if first[leaf] != second[leaf])
            values = f"`{name.value}` may be {first[name].low:g} or {second[name].low:g}"
            hint = "give each variable one value, as in `init x=0 & !b endinit`"
            raise error(f"only a single initial state can be imported, and here {values}", initial.place, hint)
        values_of = {each.name.text: (each.type, first[param(each.name.text)].low) for each in self.variables}
        return {
            name: const(bool(value) if kind == "bool" else float(value)) for name, (kind, value) in values_of.items()
        }

    def _solutions(self, initial: Initial) -> Iterator[dict[Expr, Interval]]:
        """By bisecting every box that interval arithmetic cannot rule out."""
        condition, leaves = self._plain(initial.condition), [param(each.name.text) for each in self.variables]
        waiting = [{**self.box, **{leaf: _WIDEST for leaf in leaves if math.inf in map(abs, self.box[leaf])}}]
        for _ in range(_MOST_WORK // (condition.size + len(self.box))):
            if not waiting:
                return
            box = narrowed(waiting.pop(), condition)
            if not (truth := enclosure(condition, box)).high:
                continue
            if leaf := next((leaf for leaf in leaves if box[leaf].low < box[leaf].high), None):
                low, high = box[leaf]
                middle = (low + high) // 2
                waiting += [{**box, leaf: Interval(middle + 1, high)}, {**box, leaf: Interval(low, middle)}]
            elif truth.low:
                yield box
        hint = "give each variable its value, as in `init x=0 & !b endinit`"
        raise error("the search for the initial state is past its limit", initial.place, hint)

    def signed(self, starts: Mapping[str, Expr], moves: Iterable[Move]) -> set[str]:
        """The integers without a range that are not plainly kept from going below 0."""
        counters = {each.name.text for each in self.variables if each.type == "int" and not each.bounds}
        updates = [
            (name.text, self._plain(joined("and", (each.command.guard for each in move))), self._plain(value))
            for move in moves
            for part in move
            for name, value in part.command.assignments
            if name.text in counters
        ]
        signed = {name for name in counters if self.of(starts[name]).low < 0}
        while True:
            box = {**self.box, **{param(name): Interval(0, math.inf) for name in counters - signed}}
            falling = {name for name, guard, value in updates if enclosure(value, narrowed(box, guard)).low < 0}
            if falling <= signed:
                return signed
            signed |= falling
