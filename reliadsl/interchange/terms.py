"""Expressions as .rel text, each with its value, so that a bad number is reported at its line in the source."""

from __future__ import annotations

import math
import operator
import re
import sys
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")

_INFIX: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "or": (OR, lambda a, b: a or b),
    "and": (AND, lambda a, b: a and b),
    "==": (COMPARISON, operator.eq),
    "!=": (COMPARISON, operator.ne),
    "<": (COMPARISON, operator.lt),
    "<=": (COMPARISON, operator.le),
    ">": (COMPARISON, operator.gt),
    ">=": (COMPARISON, operator.ge),
    "+": (SUM, operator.add),
    "-": (SUM, operator.sub),
    "*": (PRODUCT, operator.mul),
    "/": (PRODUCT, operator.truediv),
    "%": (PRODUCT, operator.mod),
    "^": (POWER, math.pow),
}
_CALLS: dict[str, Callable[..., float]] = {"abs": abs, "min": min, "max": max}


class Term(NamedTuple):
    text: str
    value: float
    """With every deviate at its mean. It is a bool for a condition, and NaN if it cannot be computed."""
    binding: int = ATOM
    timed: bool = False
    """It depends on the mission time."""
    uncertain: bool = False
    """It depends on a deviate."""

    def within(self, binding: int) -> str:
        return f"({self.text})" if self.binding < binding else self.text


def number(value: float) -> Term:
    text = repr(float(value)).removesuffix(".0")
    return Term(text, float(value), SIGN if text.startswith("-") else ATOM)


def is_number(text: str) -> bool:
    """Whether it is one that a .rel file can hold."""
    if not _NUMBER.fullmatch(text):
        return False
    return sys.float_info.min <= abs(float(text)) < math.inf or float(text.lower().partition("e")[0]) == 0


ZERO, ONE = number(0), number(1)


def combined(text: str, binding: int, function: Callable[..., float], *args: Term) -> Term:
    try:
        value = function(*(arg.value for arg in args))
    except (ArithmeticError, ValueError):
        value = math.nan  # No fault yet: it may stand in a branch that is not taken.
    return Term(text, value, binding, any(arg.timed for arg in args), any(arg.uncertain for arg in args))


def infix(sign: str, *args: Term) -> Term:
    """From left to right."""
    if sign == "*":
        args = tuple(arg for arg in args if arg != ONE) or (ONE,)
    if len(args) == 1:
        return args[0]
    binding, function = _INFIX[sign]
    first = args[0].within(binding + (binding in (COMPARISON, POWER)))
    text = f" {sign} ".join([first, *(arg.within(binding + 1) for arg in args[1:])])
    return combined(text, binding, lambda *values: reduce(function, values), *args)


def call(name: str, *args: Term) -> Term:
    function = _CALLS.get(name) or getattr(math, name)
    text = f"{name}({', '.join(arg.text for arg in args)})"
    return combined(text, ATOM, lambda *values: float(function(*values)), *args)


def negative(arg: Term) -> Term:
    return combined(f"-{arg.within(POWER)}", SIGN, lambda value: -float(value), arg)


def condition(arg: Term) -> Term:
    """Any number but 0 is true."""
    return arg if isinstance(arg.value, bool) else infix("!=", arg, ZERO)


def negation(arg: Term) -> Term:
    return combined(f"not {condition(arg).within(COMPARISON)}", NOT, operator.not_, arg)


def choice(test: Term, then: Term, otherwise: Term) -> Term:
    text = f"if {condition(test).within(OR)} then {then.within(OR)} else {otherwise.text}"
    kind = bool if isinstance(then.value, bool) and isinstance(otherwise.value, bool) else float
    return combined(text, CHOICE, lambda c, a, b: kind(a if c else b), test, then, otherwise)
