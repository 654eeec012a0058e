"""One variable of a model, and the Open-PSA formula for its chance of having one value, if there is any."""

from __future__ import annotations

import math
from collections import defaultdict
from xml.etree.ElementTree import Element, SubElement

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.evaluate import as_distribution
from reliadsl.ir.expr import SELF, Expr, const, rewrite
from reliadsl.ir.model import STATE, Line
from reliadsl.ir.operators import INPUTS
from reliadsl.ir.submodel import Copies

_MOST_VALUES = 100


class Leaf:
    """A `var` node of an expression that is written out over the copies."""

    def __init__(self, node: Expr, copies: Copies) -> None:
        self.node, self.copies, self.instance = node, copies, copies.partition.instance
        self.component = self.instance.model.components[node.value[0]]
        self.variable = variable = next(each for each in self.component.variables if each.name == node.value[1])
        numbers = [int(arg.value) for arg in node.args if arg.op == "const"]
        self.name = node.value[0] + "".join(f"[{each}]" for each in numbers) or variable.name
        self._scope = {(node.value[0], SELF): numbers[0]} if numbers else {}
        self.values = range(0)
        """Empty if they are many."""
        if len(numbers) == len(node.args) and not (variable.low.mentions_state or variable.high.mentions_state):
            low, high = self.instance.bounds(variable)
            self.values = range(low, int(high) + 1) if high - low < _MOST_VALUES else range(0)

    def own(self, expr: Expr) -> Expr:
        """An expression of the body, in this copy."""
        return self.copies.written_out(expr, self._scope)

    def _at(self, expr: Expr, value: int) -> float:
        """NaN if it depends on more than this variable."""
        filled = rewrite(expr, lambda node: const(value) if node == self.node else None)
        try:
            return float(self.instance.value(filled)) if filled.ops.isdisjoint(("time", *INPUTS)) else math.nan
        except ModelError:
            return math.nan

    def where(self, condition: Expr) -> frozenset[int] | None:
        """The values at which it holds. None if it depends on more."""
        outcomes = {value: self._at(condition, value) for value in self.values}
        if not outcomes or any(map(math.isnan, outcomes.values())):
            return None
        return frozenset(value for value, outcome in outcomes.items() if outcome)

    def formula(self, failed: int) -> Element | None:
        """For a component that moves between one working and one failed state, and may start in a third for good."""
        if len(self.component.variables) != 1 or self.variable.name != STATE:
            return None
        component = self.component
        starts: dict[int, float] = defaultdict(float)
        for start in component.starts:
            starts[start.state] += self._at(self.own(start.probability), start.state)
        starts = starts or {int(self._at(self.own(component.variables[0].start), 0)): 1.0}
        moves = self._moves()
        if moves is None:
            return None
        if not moves:
            return number(starts.get(failed, 0.0))
        others = {state for source, target, _ in moves for state in (source, target)} - {failed}
        if len(others) != 1:
            return None
        (working,) = others
        share = starts.get(working, 0.0) + starts.get(failed, 0.0)
        kinds = {(source == working, kind): numbers for (source, _, kind), numbers in moves.items()}
        if not share or (whole := _built_in(kinds, starts.get(failed, 0.0) / share)) is None:
            return None
        if starts.keys() <= {working, failed}:
            return whole
        product = Element("mul")
        product.extend([number(share), whole])
        return product

    def _moves(self) -> dict[tuple[int, int, str], tuple[float, ...]] | None:
        """By source, target and kind, their numbers. None if one is of no kind that a formula covers."""
        moves: dict[tuple[int, int, str], tuple[float, ...]] = {}
        for line in self.component.lines:
            if line.trigger == "immediate" or line.restarts or len(line.updates) != 1 or line.updates[0].relative:
                return None
            for state in range(len(self.component.states)):
                if not (enabled := self._at(self.own(line.guard), state)):
                    continue
                weight, target = (self._at(self.own(each), state) for each in (line.weight, line.updates[0].value))
                if math.isnan(enabled + weight + target) or weight < 0:
                    return None
                if target == state or not weight:
                    continue
                kind, numbers = self._timing(line) if line.clock else ("rate", (weight,))
                if not kind or (line.clock and weight != 1) or ((state, target, kind) in moves and kind != "rate"):
                    return None
                earlier = moves.get((state, int(target), kind), (0.0,))
                moves[state, int(target), kind] = (earlier[0] + numbers[0], *numbers[1:])
        return moves

    def _timing(self, line: Line) -> tuple[str, tuple[float, ...]]:
        assert line.clock is not None
        clock = next(
            each for each in self.instance.model.components[line.clock.component].clocks if each.name == line.clock.name
        )
        if clock.period is not None:
            period, first = (self._at(self.own(each), 0) for each in (clock.period, clock.first or clock.period))
            return ("calendar", (period, first)) if math.isfinite(period + first) else ("", ())
        assert clock.law is not None
        if not clock.private or (written := self.own(clock.law)).mentions_state:
            return "", ()
        law, shift = as_distribution(self.instance.value(written), line.place), 0.0
        if law.kind == "affine" and law.parameters[1] == 1:
            law, _, shift = law.parameters
        if law.kind == "weibull":
            return "weibull", (law.parameters[1], law.parameters[0], shift)
        return ("rate", law.parameters) if law.kind == "exponential" and not shift else ("", ())


def number(value: float) -> Element:
    return Element("float", value=repr(float(value)))


def _built_in(moves: dict[tuple[bool, str], tuple[float, ...]], failed_at_first: float) -> Element | None:
    """`moves` are by whether they are failures, and their kind."""
    rate, kinds = moves.get((True, "rate"), ()), set(moves)
    if kinds == {(True, "rate")} and not failed_at_first:
        tag, numbers = "exponential", rate
    elif rate and kinds <= {(True, "rate"), (False, "rate")}:
        tag, numbers = "GLM", (failed_at_first, *rate, *moves.get((False, "rate"), (0.0,)))
    elif kinds == {(True, "rate"), (False, "calendar")} and not failed_at_first:
        tag, numbers = "periodic-test", (*rate, *moves[False, "calendar"])
    elif kinds == {(True, "weibull")} and not failed_at_first:
        tag, numbers = "Weibull", moves[True, "weibull"]
    else:
        return None
    formula = Element(tag)
    formula.extend(map(number, numbers))
    SubElement(formula, "system-mission-time")
    return formula
