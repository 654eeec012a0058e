"""PRISM's expressions, by precedence climbing (Pratt 1973). A table-driven parser takes four times as long."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from reliadsl.base.diagnostics import Diagnostic, ModelError, Place, error, warning
from reliadsl.base.limits import Limits
from reliadsl.interchange.prism.tokens import Tokens, is_name
from reliadsl.ir.expr import Expr, const
from reliadsl.ir.operators import Op

CHOICE, IMPLICATION, EQUIVALENCE, OR, AND, NOT, EQUALITY, RELATION, SUM, PRODUCT, POWER, SIGN = range(12)
FUNCTIONS: dict[str, tuple[Op, int | None]] = {
    "min": ("min", None),
    "max": ("max", None),
    "floor": ("floor", 1),
    "ceil": ("ceil", 1),
    "round": ("round", 1),
    "pow": ("^", 2),
    "mod": ("mod", 2),
    "log": ("logarithm", 2),
}
"""With the number of their arguments."""
BINARY: dict[str, tuple[int, Op]] = {
    "?": (CHOICE, "if"),
    "=>": (IMPLICATION, "=>"),
    "<=>": (EQUIVALENCE, "<=>"),
    "|": (OR, "or"),
    "&": (AND, "and"),
    "=": (EQUALITY, "=="),
    "!=": (EQUALITY, "!="),
    "<": (RELATION, "<"),
    "<=": (RELATION, "<="),
    ">": (RELATION, ">"),
    ">=": (RELATION, ">="),
    "+": (SUM, "+"),
    "-": (SUM, "-"),
    "*": (PRODUCT, "*"),
    "/": (PRODUCT, "/"),
    "^": (POWER, "^"),
}


def function_call(name: str, args: Sequence[Expr], place: Place | None) -> Expr:
    """Its value is the function's name, which a renaming may replace."""
    if name not in FUNCTIONS:
        raise error(f"PRISM has no function `{name}`", place, f"it has {', '.join(FUNCTIONS)}")
    op, count = FUNCTIONS[name]
    if count not in (None, len(args)):
        raise error(f"`{name}` takes {'one argument' if count == 1 else 'two arguments'}", place)
    return args[0] if count is None and len(args) == 1 else Expr(op, tuple(args), name, place)


class ExpressionParser:
    """`warnings` gathers what tools may read differently."""

    def __init__(self, tokens: Tokens, limits: Limits, warnings: list[Diagnostic]) -> None:
        self.tokens, self.limits, self.warnings = tokens, limits, warnings
        self.level = 0

    def node(self, op: Op, args: Sequence[Expr], place: Place | None, value: Any = None) -> Expr:
        node = Expr(op, tuple(args), value, place)
        if node.depth > self.limits.nesting + 1:
            raise self._too_deep(place)
        return node

    def _too_deep(self, place: Place | None) -> ModelError:
        return error(f"this expression is nested deeper than the limit of {self.limits.nesting}", place)

    def descend(self) -> None:
        """Bounds the recursion. An operator and its brackets are a level each."""
        self.level += 1
        if self.level > 2 * self.limits.nesting:
            raise self._too_deep(self.tokens.place())

    def expression(self, loosest: int = CHOICE) -> Expr:
        tokens = self.tokens
        self.descend()
        left = self.operand()
        while (found := BINARY.get(sign := tokens.texts[tokens.position])) and found[0] >= loosest:
            level, op = found
            tokens.position += 1
            args = [left, self.expression(level + (op != "if"))]
            if op == "if":
                tokens.expect(":")
                args.append(self.expression())
            elif op in ("=>", "^") and tokens.skip(sign):
                message = f"`a {sign} b {sign} c` is read as `a {sign} (b {sign} c)`, as PRISM's parser does"
                self.warnings.append(warning(message, left.place, "add brackets, since other tools differ"))
                args[1] = self.node(op, [args[1], self.expression(level)], args[1].place)
            elif op in ("+", "*", "and", "or"):
                while tokens.skip(sign):
                    args.append(self.expression(level + 1))
            left = self.node(op, args, left.place)
        self.level -= 1
        return left

    def operand(self) -> Expr:
        tokens = self.tokens
        text, place = tokens.texts[tokens.position], tokens.place()
        if is_name(text):
            tokens.position += 1
            if text in ("true", "false"):
                return const(text == "true", place)
            if tokens.peek() == "(" and self.is_function(text):
                return self._call(text, place)
            return Expr("name", (), text, place)
        if text[:1].isdigit() or (text[:1] == "." and text[1:2].isdigit()):
            return self._number(text, place)
        if tokens.skip("("):
            inner = self.bracketed()
            tokens.expect(")")
            return inner
        if tokens.skip("!") or tokens.skip("-"):
            return self.node("not" if text == "!" else "neg", [self.expression(NOT if text == "!" else SIGN)], place)
        if tokens.at_string():
            return Expr("label", (), *tokens.take())
        raise tokens.unexpected()

    def bracketed(self) -> Expr:
        return self.expression()

    def is_function(self, name: str) -> bool:
        """For a name before a bracket."""
        return True

    def _number(self, text: str, place: Place) -> Expr:
        try:
            value = float(text if text.isascii() and "_" not in text else "")
        except ValueError:
            raise self.tokens.unexpected() from None
        if math.isinf(value):
            raise error("this number is too large", place, "numbers go up to 1.8e308")
        self.tokens.position += 1
        return Expr("const" if text.isdigit() else "real", (), value, place)

    def _call(self, name: str, place: Place) -> Expr:
        self.tokens.expect("(")
        if name == "func":
            name = self.tokens.name().text
            self.tokens.expect(",")
        self.descend()
        args = self.tokens.commas(self.expression, ")")
        self.level -= 1
        return function_call(name, args, place)
