"""What an expression comes to when only some of what it mentions is known."""

from __future__ import annotations

from collections.abc import Mapping

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.evaluate import evaluate
from reliadsl.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, const, joined

_NEVER_FOLDED = frozenset({"law", "sum", "var", "slot"})


def simplified(root: Expr, known: Mapping[Expr, Expr]) -> Expr:
    """`root` with the `known` nodes replaced, and what then follows worked out. It never raises."""
    done: dict[int, Expr] = {}

    def visit(node: Expr) -> Expr:
        if id(node) not in done:
            done[id(node)] = known.get(node) or _folded(node.with_args([visit(arg) for arg in node.args]))
        return done[id(node)]

    return visit(root)


def is_true(node: Expr) -> bool:
    return node.op == "const" and bool(node.value)


def is_false(node: Expr) -> bool:
    return node.op == "const" and not node.value


def _folded(node: Expr) -> Expr:
    args = node.args
    if args and node.op not in _NEVER_FOLDED and all(arg.op == "const" for arg in args):
        try:
            return const(evaluate(node, {}))
        except ModelError:
            return node
    match node.op:
        case "and":
            return FALSE if any(map(is_false, args)) else joined("and", (arg for arg in args if not is_true(arg)))
        case "or":
            return TRUE if any(map(is_true, args)) else joined("or", (arg for arg in args if not is_false(arg)))
        case "*":
            return ZERO if ZERO in args else joined("*", args)
        case "+":
            return joined("+", args)
        case "if" if args[0].op == "const":
            return args[1 if args[0].value else 2]
        case "index" if args[0].op == "list" and args[1].value in range(1, len(args[0].args) + 1):
            return args[0].args[int(args[1].value) - 1] if args[1].op == "const" else node
        case "-" if args[1] == ZERO:
            return args[0]
        case "/" | "^" if args[1] == ONE:
            return args[0]
        case "^" if args[1] == ZERO:
            return ONE
    return node
