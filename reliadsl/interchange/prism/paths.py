"""The probability of a path formula as measure calls, and whether it is 0 or 1, which no rounded number could tell."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from reliadsl.interchange.prism.logic import negated
from reliadsl.ir.calls import ABSENT
from reliadsl.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, apply, const, joined

INFINITY = const(math.inf)


class Until(NamedTuple):
    """`allowed U[start, end] target`, or with `opposite` its negation. Every path formula but X is one."""

    allowed: Expr
    target: Expr
    start: Expr
    end: Expr
    opposite: bool = False

    @staticmethod
    def of(letter: str, start: Expr, end: Expr, operands: list[Expr]) -> Until:
        first, last = operands[0], operands[-1]
        start = ABSENT if start.value == 0 else start
        match letter:
            case "F" | "U":
                return Until(TRUE if letter == "F" else first, last, start, end)
            case "G" | "R":
                return Until(TRUE if letter == "G" else negated(first), negated(last), start, end, opposite=True)
        return Until(negated(last), joined("and", [negated(first), negated(last)]), start, end, opposite=True)


class Paths:
    def __init__(self, call: Callable[..., Expr]) -> None:
        """`call` writes a measure call from its name, its arguments and its named arguments."""
        self.call = call

    def now(self, condition: Expr) -> Expr:
        return condition if condition.op == "const" else apply(">", self.call("prob", condition, ZERO), const(0.5))

    def _reach(self, allowed: Expr, target: Expr, end: Expr = ABSENT, start: Expr = ABSENT) -> Expr:
        avoided = FALSE if negated(allowed) == target and start == ABSENT else negated(allowed)
        return self.call("reach", target, end, **{"from": start, "avoiding": avoided})

    def probability(self, path: Until) -> Expr:
        allowed, target, start, end, opposite = path
        if allowed == TRUE and start == end != ABSENT:
            return self.call("prob", negated(target) if opposite else target, end)
        chance = self._reach(allowed, target, end, start)
        return apply("-", ONE, chance) if opposite else chance

    def is_possible(self, path: Until) -> Expr:
        """Whether its probability is above 0. Any path that can be taken at all can be taken in any time."""
        if path.opposite:
            return apply("not", self.is_sure(path._replace(opposite=False)))
        allowed, target, start, end, _ = path
        ever = self._can_reach(allowed, target)
        from_the_start = ever if end == ABSENT else _if_positive(end, ever, self.now(target))
        if start == ABSENT:
            return from_the_start
        later = joined("and", [self.now(allowed), ever])
        if end != ABSENT:
            at_one_time = self._can_reach(allowed, joined("and", [allowed, target]))
            later = at_one_time if start == end else _if_positive(apply("-", end, start), later, at_one_time)
        return _if_positive(start, later, from_the_start)

    def is_sure(self, path: Until) -> Expr:
        """Whether its probability is 1. The chain may stay in any state for any finite time."""
        if path.opposite:
            return apply("not", self.is_possible(path._replace(opposite=False)))
        allowed, target, start, end, _ = path
        broken = joined("and", [negated(allowed), negated(target)])
        ends = apply("<", self.call("time_to", target if allowed == TRUE else joined("or", [target, broken])), INFINITY)
        eventually = (
            ends if allowed == TRUE else joined("and", [ends, negated(self._can_reach(negated(target), broken))])
        )
        from_the_start = eventually if end == ABSENT else self.now(target)
        if start == ABSENT:
            return from_the_start
        if end == ABSENT:
            return apply(">=", self.probability(path), ONE)
        later = negated(self._can_reach(TRUE, negated(joined("and", [allowed, target]))))
        return _if_positive(start, later, from_the_start)

    def _can_reach(self, allowed: Expr, target: Expr) -> Expr:
        return FALSE if target == FALSE else apply(">", self._reach(allowed, target), ZERO)

    def lasts(self, condition: Expr) -> Expr:
        """Whether its long-run probability is above 0: then the time spent in it has no end."""
        return apply("==", self.call("total", condition, until=FALSE), INFINITY)


def _if_positive(number: Expr, then: Expr, otherwise: Expr) -> Expr:
    if number.op in ("const", "real"):
        return then if number.value > 0 else otherwise
    return apply("if", apply(">", number, ZERO), then, otherwise)
