"""What can be done with expressions from their form alone, whatever the values of the constants."""

from __future__ import annotations

from collections.abc import Callable

from reliadsl.ir.expr import FALSE, TRUE, Expr, apply, const, joined, param, rewrite
from reliadsl.ir.operators import Op

_OPPOSITE: dict[Op, Op] = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_ORDERS = {"<": "<", "<=": "<=", "==": "=", "!=": "<>", ">=": "=>", ">": ">"}
"""The orders of its two sides under which each comparison holds."""


def negated(condition: Expr) -> Expr:
    if condition.op == "const":
        return FALSE if condition == TRUE else TRUE
    if condition.op in _OPPOSITE:
        return Expr(_OPPOSITE[condition.op], condition.args, None, condition.place)
    return condition.args[0] if condition.op == "not" else apply("not", condition, place=condition.place)


def conjuncts(condition: Expr) -> list[Expr]:
    if condition.op == "not" and condition.args[0].op == "or":
        condition = joined("and", map(negated, condition.args[0].args))
    if condition.op == "and":
        return [term for arg in condition.args for term in conjuncts(arg)]
    if condition.op == "not" and condition.args[0].op in ("not", *_OPPOSITE):
        return conjuncts(negated(condition.args[0]))
    return [] if condition == TRUE else [condition]


def exclusive(first: Expr, second: Expr) -> bool:
    """Whether the two surely never hold together."""
    if FALSE in (first, second) or first == negated(second) or second == negated(first):
        return True
    ours, theirs = conjuncts(first)[:100], conjuncts(second)[:100]
    return any(_contradict(one, other) for one in ours for other in theirs)


def _contradict(one: Expr, other: Expr) -> bool:
    if one.op in _ORDERS and other.op in _ORDERS and one.args[0] == other.args[0]:
        left, right = one.args[1], other.args[1]
        if left == right:
            return set(_ORDERS[one.op]).isdisjoint(_ORDERS[other.op])
        if left.op == right.op == "const":
            lower, higher = (one, other) if left.value < right.value else (other, one)
            return ">" not in _ORDERS[lower.op] and "<" not in _ORDERS[higher.op]
    return one == negated(other)


def single_state(condition: Expr, variables: set[str]) -> dict[str, Expr] | None:
    """The value of each variable, if the condition gives each one value and says no more."""
    pins = [_pin(term, variables) for term in conjuncts(condition)]
    values = dict(pin for pin in pins if pin)
    return values if len(values) == len(pins) == len(variables) else None


def _pin(term: Expr, variables: set[str]) -> tuple[str, Expr] | None:
    """The variable that a condition fixes, and its value."""
    if term.op == "not" and term.args[0].op == "name":
        term = apply("==", term.args[0], FALSE)
    elif term.op == "name":
        term = apply("==", term, TRUE)
    for name, value in (term.args, term.args[::-1]) if term.op == "==" else ():
        if name.op == "name" and name.value in variables:
            return name.value, value
    return None


def lowered(root: Expr, name_of: Callable[[Expr], str]) -> Expr:
    """In the operators of a .rel file, with a parameter for each name."""

    def replace(node: Expr) -> Expr | None:
        if node.op in ("name", "label"):
            return param(name_of(node))
        if node.op == "real":
            return const(node.value)
        if node.op not in ("=>", "<=>", "mod", "round", "logarithm"):
            return None
        args = [lowered(arg, name_of) for arg in node.args]
        match node.op:
            case "=>":
                return apply("or", apply("not", args[0]), args[1])
            case "round":
                return apply("floor", apply("+", args[0], const(0.5)))
            case "logarithm":
                return apply("/", apply("log", args[0]), apply("log", args[1]))
        return apply("%" if node.op == "mod" else "==", *args)

    return rewrite(root, replace)
