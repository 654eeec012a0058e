"""Interval arithmetic in long decimals, for a measure such as `1 - (1 - F)^n` whose digits cancel in doubles.

Each function here is monotone in each argument on either side of 0, so its extremes lie at the corners (Moore,
"Interval Analysis", 1966).
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, DecimalException, getcontext, localcontext
from functools import cache, partial, reduce
from typing import NamedTuple

from reliadsl.ir.expr import Expr
from reliadsl.ir.operators import Op

_DIGITS = (70, 700)
"""The second is enough for the smallest double, and is tried where the first leaves little but rounding."""
_SHOWN_BY_THE_FIRST = 1e-35
_WRITTEN_DIGITS = 12
"""A double that has so short a decimal form was written in it."""
_FUNCTIONS: dict[Op, Callable[..., Decimal]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "min": min,
    "max": max,
    "neg": operator.neg,
    "abs": abs,
    "exp": Decimal.exp,
    "expm1": lambda x: x.exp() - 1,
    "log": Decimal.ln,
    "log1p": lambda x: (1 + x).ln(),
    "log10": Decimal.log10,
    "sqrt": Decimal.sqrt,
}


_InDoubles = Callable[[Expr], tuple[float, float]]
_Definition = Callable[[str], Expr | None]


class _Interval(NamedTuple):
    low: Decimal
    middle: Decimal
    high: Decimal


def extended(expr: Expr, in_doubles: _InDoubles, definition: _Definition) -> tuple[float, float] | None:
    """The value and its error, or None where the arithmetic is not defined. `in_doubles` serves the other operators."""
    for digits in _DIGITS:
        with localcontext(Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX)):
            try:
                low, middle, high = _enclosed(expr, in_doubles, definition)
                value = float(middle)
                error = float(max(high - Decimal(value), Decimal(value) - low))
            except (DecimalException, RecursionError):
                return None
        if abs(value) > _SHOWN_BY_THE_FIRST:
            break
    return (value, math.nextafter(error, math.inf) if error else 0.0) if math.isfinite(value + error) else None


def _enclosed(expr: Expr, in_doubles: _InDoubles, definition: _Definition) -> _Interval:
    @cache
    def visit(node: Expr) -> _Interval:
        if node.op == "param" and (formula := definition(node.value)) is not None:
            return visit(formula)
        if node.op == "if" and not (condition := in_doubles(node.args[0]))[1]:
            return visit(node.args[1 if condition[0] else 2])
        if node.op in _FUNCTIONS:
            parts = list(map(visit, node.args))
            return _applied(node.op, *parts) if len(parts) == 1 else reduce(partial(_applied, node.op), parts)
        value, error = in_doubles(node)
        if node.op in ("const", "param", "point") and float(short := f"{value:.{_WRITTEN_DIGITS}g}") == value:
            return _Interval(*3 * [Decimal(short)])  # 0.9999999 is no double.
        middle = Decimal(value)
        return _Interval(middle - Decimal(error), middle, middle + Decimal(error))

    return visit(expr)


def _applied(op: Op, *parts: _Interval) -> _Interval:
    function = _FUNCTIONS[op]
    sides = [{low, high, *([Decimal(0)] if low < 0 < high else [])} for low, _, high in parts]
    middle = function(*(part.middle for part in parts))
    corners = [middle, *itertools.starmap(function, itertools.product(*sides))]
    size = max(map(abs, corners))
    if op in ("expm1", "log1p"):  # They round a number near 1 on the way.
        size += 1
    rounding = size.scaleb(2 - getcontext().prec)
    return _Interval(min(corners) - rounding, middle, max(corners) + rounding)
