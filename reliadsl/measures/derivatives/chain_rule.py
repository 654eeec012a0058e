"""Carry each `derivative` through the arithmetic of its measure, down to what must be differenced.

Differencing `1e12 + mttf()` or `1 - availability()` as a whole would lose the digits that the sum rounds away.
"""

from __future__ import annotations

import math

from reliadsl.base.diagnostics import Place, error
from reliadsl.ir.calls import CALL_OPS, derivative_call
from reliadsl.ir.expr import ONE, ZERO, Expr, apply, const, joined, parameters_in, rewrite
from reliadsl.ir.instance import Instance
from reliadsl.ir.printing import value_text
from reliadsl.measures.derivatives.roles import dynamics, following, structural


def expand(expr: Expr, instance: Instance) -> Expr:
    """An equal expression whose `derivative` nodes hold only a call, or an operator that is not smooth."""

    def replace(node: Expr) -> Expr | None:
        if node.op != "derivative":
            return None if "derivative" in node.ops else node
        _check(node, instance)
        return _Rule(instance, node.value, node.place).of(expand(node.args[0], instance))

    return rewrite(expr, replace)


def _check(node: Expr, instance: Instance) -> None:
    name, value = node.value, instance.values[node.value]
    if type(value) is not float or not math.isfinite(value):
        raise error(f"a derivative needs {name} to be a finite number, but it is {value_text(value)}", node.place)
    if name in (whole := structural(instance.model, node.args)):
        where = f" (see line {place.line})" if (place := whole[name]) else ""
        message = f"there is no derivative with respect to {name}: it must be a whole number{where}"
        raise error(message, node.place, f"compare its values with a sweep: sweep {name} in ...")


class _Rule:
    def __init__(self, instance: Instance, name: str, place: Place | None) -> None:
        self.model, self.name, self.place = instance.model, name, place
        self.moving = following(instance.model, name, instance.numbers)
        self.moves_model = not self.moving.isdisjoint(parameters_in(*dynamics(instance.model)))
        self.done: dict[Expr, Expr] = {}

    def of(self, node: Expr) -> Expr:
        if node not in self.done:
            self.done[node] = self._derive(node)
        return self.done[node]

    def _derive(self, node: Expr) -> Expr:
        through_model = self.moves_model and not CALL_OPS.isdisjoint(node.ops)
        if not through_model and self.moving.isdisjoint(parameters_in(node)):
            return ZERO
        args = node.args
        match node.op:
            case "param":
                return ONE if node.value == self.name else self.of(self.model.parameters[node.value].value)
            case "+":
                return joined("+", map(self.of, args))
            case "-":
                return self._minus(self.of(args[0]), self.of(args[1]))
            case "neg":
                return self._minus(ZERO, self.of(args[0]))
            case "*":
                return joined("+", (_times(self.of(a), *args[:k], *args[k + 1 :]) for k, a in enumerate(args)))
            case "/":
                return self._over(self._minus(self.of(args[0]), _times(self.of(args[1]), node)), args[1])
            case "^" if self.of(args[1]) == ZERO:
                lowered = apply("^", args[0], self._minus(args[1], ONE), place=self.place)
                return _times(self.of(args[0]), args[1], lowered)
            case "exp":
                return _times(self.of(args[0]), node)
            case "expm1":
                return _times(self.of(args[0]), apply("exp", args[0], place=self.place))
            case "log1p":
                return self._over(self.of(args[0]), apply("+", ONE, args[0]))
            case "log":
                return self._over(self.of(args[0]), args[0])
            case "log10":
                return self._over(self.of(args[0]), _times(args[0], const(math.log(10))))
            case "sqrt":
                return self._over(self.of(args[0]), _times(node, const(2.0)))
        return derivative_call(node, self.name, self.place)

    def _minus(self, a: Expr, b: Expr) -> Expr:
        return a if b == ZERO else apply("-", a, b, place=self.place)

    def _over(self, a: Expr, b: Expr) -> Expr:
        return a if a == ZERO else apply("/", a, b, place=self.place)


def _times(*factors: Expr) -> Expr:
    return ZERO if ZERO in factors else joined("*", factors)
