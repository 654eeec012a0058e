"""Values that the checker itself needs: the range of a `for`, the size of an array that is written out.

The parameters behind them are noted, so that the model is checked again when one of them changes.
"""

from __future__ import annotations

from typing import Any

from reliadsl.ir.evaluate import evaluate
from reliadsl.ir.expr import Expr, parameters_in
from reliadsl.ir.instance import whole_number
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.context import Context, Env
from reliadsl.language.syntax import Node


def is_constant(expr: Expr) -> bool:
    return expr.ops.isdisjoint(v.PARAMETER.forbidden | {"copy", "point", "age"})


def constant(expr: Expr, context: Context) -> Any:
    context.shaping |= _evaluate_parameters(expr, context)
    return evaluate(expr, context.known)


def length(items: Expr, context: Context) -> int:
    """Of a list. The values of its items shape nothing."""
    if items.op == "param":
        _evaluate_parameters(items, context)
        context.shaping.add(items.value)
        return length(context.checked_parameters[items.value], context)
    return len(items.args if items.op == "list" else constant(items, context))


def array_size(size: Node, name: str, env: Env) -> int:
    expr, limit = env.checked(size, v.SIZE).expr, env.context.limits.array_size
    count = whole_number(constant(expr, env.context), f"the size of {name}", expr)
    if not 0 <= count <= limit:
        raise m.ARRAY_SIZE.at(size.span, name=name, size=count, limit=limit)
    return count


def _evaluate_parameters(expr: Expr, context: Context) -> set[str]:
    """Those on which the expression depends, now in `context.known`."""
    found: set[str] = set()
    waiting = parameters_in(expr)
    while waiting:
        found |= waiting
        waiting = parameters_in(*(context.checked_parameters[name] for name in waiting)) - found
    if not found <= context.known.keys():
        for name, definition in context.checked_parameters.items():
            if name in found and name not in context.known:
                context.known[name] = evaluate(definition, context.known)
    return found
