"""The values that an expression can take while its variables stay in a box: interval arithmetic (Moore 1966).

A condition is 0 or 1. Rounding is not directed, which whole numbers of the usual sizes do not need.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple, TypeAlias

from reliadsl.base.diagnostics import ModelError
from reliadsl.interchange.prism.logic import conjuncts
from reliadsl.ir.evaluate import Frame, evaluate_over
from reliadsl.ir.expr import Expr, const


class Interval(NamedTuple):
    low: float
    high: float


Box: TypeAlias = Mapping[Expr, Interval]
"""For each leaf that is no constant."""

ANY = Interval(-math.inf, math.inf)
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_NEVER_NEGATIVE = ("abs", "exp", "sqrt", "binomial", "cdf", "normal_cdf")


def enclosure(root: Expr, box: Box) -> Interval:
    done: dict[int, Interval] = {}

    def visit(node: Expr) -> Interval:
        if not node.args:
            is_number = node.op == "const" and isinstance(node.value, float | bool)
            return Interval(float(node.value), float(node.value)) if is_number else box.get(node, ANY)
        if id(node) not in done:
            found = _operation(node, [visit(arg) for arg in node.args])
            done[id(node)] = found if found.low <= found.high else ANY
        return done[id(node)]

    return visit(root)


def _operation(node: Expr, args: list[Interval]) -> Interval:
    a, b = args[0], args[-1]
    lows, highs = zip(*args, strict=True)
    match node.op:
        case "+":
            return Interval(sum(lows), sum(highs))
        case "-":
            return Interval(a.low - b.high, a.high - b.low)
        case "neg":
            return Interval(-a.high, -a.low)
        case "*":
            return reduce(_product, args)
        case "min" | "and":
            return Interval(min(lows), min(highs))
        case "max" | "or":
            return Interval(max(lows), max(highs))
        case "not":
            return Interval(1 - a.high, 1 - a.low)
        case "if":
            taken = [args[1]] * (a.high > 0) + [b] * (a.low < 1)
            return Interval(min(each.low for each in taken), max(each.high for each in taken))
        case "<" | ">":
            a, b = (a, b) if node.op == "<" else (b, a)
            return Interval(a.high < b.low, a.low < b.high)
        case "<=" | ">=":
            a, b = (a, b) if node.op == "<=" else (b, a)
            return Interval(a.high <= b.low, a.low <= b.high)
        case "==" | "!=":
            equal = Interval(a.low == a.high == b.low == b.high, a.low <= b.high and b.low <= a.high)
            return equal if node.op == "==" else Interval(1 - equal.high, 1 - equal.low)
    if lows == highs:
        return _exactly(node.with_args(map(const, lows)))
    if node.op == "/" and (b.low > 0 or b.high < 0) and all(map(math.isfinite, b)):
        corners = [x / y for x in a for y in b]
        return Interval(min(corners), max(corners))
    if node.op in ("floor", "ceil"):
        return Interval(*(_exactly(node.with_args([const(end)])).low for end in a))
    if node.op == "%" and b.low > 0:
        return Interval(0, b.high)
    return Interval(0, math.inf) if node.op in _NEVER_NEGATIVE or (node.op == "^" and a.low >= 0) else ANY


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return Interval(min(corners), max(corners))


def _exactly(node: Expr) -> Interval:
    try:
        value = float(evaluate_over(node, Frame({})))
    except (ModelError, TypeError):
        return ANY
    return Interval(value, value)


def narrowed(box: Box, condition: Expr) -> dict[Expr, Interval]:
    """Less what the condition plainly rules out. A leaf that can take several values takes only whole ones."""
    smaller = dict(box)
    for term in conjuncts(condition):
        if term.op not in _MIRRORED:
            continue
        for leaf, sign, other in (
            (term.args[0], term.op, term.args[1]),
            (term.args[1], _MIRRORED[term.op], term.args[0]),
        ):
            low, high = smaller.get(leaf, (0, 0))
            if low == high:
                continue
            least, most = enclosure(other, smaller)
            if sign in (">", ">=", "==") and math.isfinite(least):
                low = max(low, math.floor(least) + 1 if sign == ">" else math.ceil(least))
            if sign in ("<", "<=", "==") and math.isfinite(most):
                high = min(high, math.ceil(most) - 1 if sign == "<" else math.floor(most))
            if sign == "!=" and least == most:
                low, high = low + (low == least), high - (high == least)
            if low <= high:
                smaller[leaf] = Interval(low, high)
    return smaller
