"""Constant folding: what an expression comes to when only some of what it mentions is known. Nothing here raises."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.evaluate import Frame, evaluate_over
from reliadsl.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, apply, const, joined
from reliadsl.ir.operators import INPUTS, Op

VARYING: frozenset[Op] = frozenset({"time", "clock_age"})
"""What changes while the state does not."""
OPEN: frozenset[Op] = INPUTS | {"param", "time", "law"}
"""An expression with none of these has a value."""
_MOST_MERGED = 64
"""A longer `and` or `or` stays one node, which the guards that mention it share."""


def folded(node: Expr, keep_fractions: bool = False) -> Expr:
    """A node whose arguments are folded already. Closed forms need their fractions as they were written."""
    op, args = node.op, node.args
    if op in ("and", "or"):
        return connected(node, args)
    if op == "if" and args[0].op == "const":
        return args[1 if args[0].value else 2]
    if op == "index" and args[1].op == "const":
        items = args[0].args if args[0].op == "list" else args[0].value if args[0].op == "const" else ()
        if 1 <= args[1].value <= len(items) and args[1].value % 1 == 0:
            item = items[int(args[1].value) - 1]
            return item if args[0].op == "list" else const(item)
    if not args or op == "list" or not OPEN.isdisjoint(node.ops):
        return node
    try:
        value = evaluate_over(node, Frame({}))
    except ModelError:
        return node
    if isinstance(value, bool | np.bool_):
        return const(bool(value), node.place)
    if isinstance(value, float) and (value.is_integer() or not (keep_fractions or np.isnan(value))):
        return const(float(value), node.place)
    return node


def connected(node: Expr, terms: Iterable[Expr]) -> Expr:
    """An `and` or an `or` over other terms, of which none is drawn once the answer is known."""
    neutral = node.op == "and"
    args: dict[Expr, None] = {}
    for term in terms:
        if term.op != "const":
            args.update(dict.fromkeys(term.args if term.op == node.op and len(term.args) <= _MOST_MERGED else [term]))
        elif bool(term.value) != neutral:
            return FALSE if neutral else TRUE
    return node.with_args(args) if len(args) > 1 else joined(node.op, args)


def simplified(root: Expr, known: Mapping[Expr, Expr]) -> Expr:
    """`root` with the `known` nodes replaced and folded, for a reader: `0 * x` is 0 here, though x may be infinite."""
    done: dict[int, Expr] = {}

    def visit(node: Expr) -> Expr:
        if id(node) not in done:
            done[id(node)] = known.get(node) or _tidied(folded(node.with_args([visit(arg) for arg in node.args])))
        return done[id(node)]

    return visit(root)


def _tidied(node: Expr) -> Expr:
    args = node.args
    match node.op:
        case "*" if ZERO in args:
            return ZERO
        case "*" | "+":
            return joined(node.op, args)
        case "-" if args[1] == ZERO:
            return args[0]
        case "/" | "^" if args[1] == ONE:
            return args[0]
        case "^" if args[1] == ZERO:
            return ONE
    return node


def not_always_zero(weight: Expr) -> Expr:
    """The states in which a weight that varies is not plainly 0 at all times, which would disable its line."""
    if not weight.mentions_state:
        return FALSE if weight == ZERO else TRUE
    if weight.op in ("*", "/"):
        return joined("and", map(not_always_zero, weight.args if weight.op == "*" else weight.args[:1]))
    if VARYING.isdisjoint(weight.ops):
        return apply("!=", weight, ZERO)
    if weight.op == "if" and VARYING.isdisjoint(weight.args[0].ops):
        return apply("if", weight.args[0], *map(not_always_zero, weight.args[1:]))
    if weight.op in ("+", "if"):
        return apply("or", *map(not_always_zero, weight.args[weight.op == "if" :]))
    return TRUE


def is_true(node: Expr) -> bool:
    return node.op == "const" and bool(node.value)


def is_false(node: Expr) -> bool:
    return node.op == "const" and not node.value
