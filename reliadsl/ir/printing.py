"""Values and expressions as `.rel` text."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from reliadsl.ir.expr import Expr
from reliadsl.ir.operators import COMPARISONS, Op

_BINDING: dict[Op, int] = {"if": 0, "or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4)}
_BINDING |= {"+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "neg": 7, "^": 8}
_ATOM = 9


def number_text(value: Any) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def value_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | int | np.number):
        return number_text(value)
    if type(value) in (tuple, list, np.ndarray):
        return f"[{', '.join(map(value_text, value))}]"
    return str(value)


def written_call(function: str, *args: Expr) -> Expr:
    """A call of any name, fit only for `to_text`."""
    return Expr(cast(Op, function), args)


def to_text(node: Expr, binding: int = 0) -> str:
    """The text of a node, in brackets if it binds less tightly than `binding`."""
    text = _bare(node)
    op = node.value[0] if node.op == "law" else getattr(node.value, "family", node.op)
    own = _BINDING["neg"] if node.op == "const" and text.startswith("-") else _BINDING.get(op, _ATOM)
    return f"({text})" if own < binding else text


def _bare(node: Expr) -> str:
    op, args = node.op, node.args
    match op:
        case "const":
            return value_text(node.value)
        case "param":
            return str(node.value)
        case "age":
            return "x"
        case "copy":
            return "index"
        case "clock_age":
            return f"age({'.'.join(filter(None, node.value))})"
        case "var":
            component, name = node.value
            number = f"[{to_text(args[0])}]" if args and args[0].op != "copy" else ""
            return f"{component}{number}.{name}" if component else str(name)
        case "if":
            return f"if {to_text(args[0], 1)} then {to_text(args[1], 1)} else {to_text(args[2])}"
        case "neg" | "not":
            return ("-" if op == "neg" else "not ") + to_text(args[0], _BINDING[op] + 1)
        case "^":
            return f"{to_text(args[0], _ATOM)}^{to_text(args[1], _BINDING[op])}"
        case "list":
            return f"[{', '.join(map(to_text, args))}]"
        case "index":
            return f"{to_text(args[0], _ATOM)}[{to_text(args[1])}]"
        case "law":
            return _law(node)
        case "statistic":
            return _bare(written_call(node.value, *args))
        case "normal_cdf":
            spread = "cov" if args[0].op == "list" else "sd"
            return f"normal_cdf({to_text(args[0])}, mean={to_text(args[1])}, {spread}={to_text(args[2])})"
    if op in _BINDING:
        first = to_text(args[0], _BINDING[op] + (op in COMPARISONS))
        return f" {op} ".join([first, *(to_text(arg, _BINDING[op] + 1) for arg in args[1:])])
    return f"{op}({', '.join(map(to_text, args))})" if args else op


def _law(node: Expr) -> str:
    family, names = node.value
    if names == ("function",):
        return f"{family}(x => {to_text(node.args[0])})"
    if family in ("+", "*", "/", "min", "max"):
        return _bare(written_call(family, *node.args))
    by_position = family in ("deterministic", "uniform", "triangular", "empirical")
    arguments = (("" if by_position else f"{name}=") + to_text(arg) for name, arg in zip(names, node.args, strict=True))
    return f"{family}({', '.join(arguments)})"
