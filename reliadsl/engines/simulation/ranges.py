"""Interval arithmetic on flat expressions. The ends of an interval are expressions too."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

from reliadsl.engines.simulation.flatten import Flattener, items_of
from reliadsl.ir.expr import ONE, ZERO, Expr, const
from reliadsl.ir.operators import Op

Range: TypeAlias = tuple[Expr, Expr]

_RISING = frozenset({"+", "min", "max", "and", "or", "floor", "ceil", "exp", "expm1"})
_RISING_FROM_ZERO = frozenset({"sqrt", "log", "log10"})
_LOWEST_GAMMA = const(1.4616321449683623)  # Where the gamma function has its minimum.
_EVERYTHING = const(-math.inf), const(math.inf)


class NoRange(Exception):
    """The argument is a node whose range cannot be worked out."""


class Ranges:
    """Encloses an expression's values while the leaves of one kind move within their own ranges."""

    def __init__(self, flattener: Flattener, moving: str, leaf_range: Callable[[Expr], Range]) -> None:
        self._make = flattener.make
        self._moving = moving
        self._leaf_range = leaf_range
        self._known: dict[Expr, Range] = {}

    def of(self, node: Expr) -> Range:
        if self._moving not in node.ops:
            return node, node
        if node not in self._known:
            self._known[node] = self._leaf_range(node) if node.op == self._moving else self._of_operator(node)
        return self._known[node]

    def _of_operator(self, node: Expr) -> Range:
        op, make = node.op, self._make
        if op == "index":
            return self._item(node)
        if op in ("law", "list", "binomial") or (op == "cdf" and self._moving in node.args[0].ops):
            raise NoRange(node)
        ranges = [self.of(arg) for arg in node.args]
        lows, highs = zip(*ranges, strict=True)
        if op in _RISING or op == "cdf":
            return make(op, *lows), make(op, *highs)
        if op in _RISING_FROM_ZERO:
            return make(op, make("max", lows[0], ZERO)), make(op, make("max", highs[0], ZERO))
        match op:
            case "neg" | "not":
                return make(op, highs[0]), make(op, lows[0])
            case "-" | ">" | ">=":
                return make(op, lows[0], highs[1]), make(op, highs[0], lows[1])
            case "<" | "<=":
                return make(op, highs[0], lows[1]), make(op, lows[0], highs[1])
            case "==" | "!=":
                at_most, at_least = make("<=", *node.args), make(">=", *node.args)
                equal = make("and", at_most, at_least)
                return self.of(equal if op == "==" else make("not", equal))
            case "log1p":
                return make(op, make("max", lows[0], const(-1))), make(op, make("max", highs[0], const(-1)))
            case "gamma_function":
                ends = make(op, make("max", lows[0], const(1e-300))), make(op, make("max", highs[0], const(1e-300)))
                return make(op, make("max", lows[0], make("min", highs[0], _LOWEST_GAMMA))), make("max", *ends)
            case "abs":
                return make("max", ZERO, lows[0], make("neg", highs[0])), make("max", highs[0], make("neg", lows[0]))
            case "*":
                return reduce(lambda left, right: self._corners("*", left, right), ranges)
            case "/":
                apart = make("or", make(">", lows[1], ZERO), make("<", highs[1], ZERO))
                return self._either(apart, self._corners("/", *ranges), _EVERYTHING)
            case "^":
                return self._power(*ranges)
            case "%":
                return self._remainder(*ranges)
            case "if":
                hull = make("min", lows[1], lows[2]), make("max", highs[1], highs[2])
                return self._either(lows[0], ranges[1], self._either(highs[0], hull, ranges[2]))
            case "normal_cdf":
                low, high = self.of(make("/", make("-", *node.args[:2]), node.args[2]))
                return make(op, low, ZERO, ONE), make(op, high, ZERO, ONE)
        raise NoRange(node)

    def _either(self, condition: Expr, then: Range, otherwise: Range) -> Range:
        return self._make("if", condition, then[0], otherwise[0]), self._make("if", condition, then[1], otherwise[1])

    def _corners(self, op: Op, left: tuple[Expr, ...], right: Range) -> Range:
        values = list(dict.fromkeys(self._make(op, a, b) for a in left for b in right))
        return (self._make("min", *values), self._make("max", *values)) if len(values) > 1 else (values[0], values[0])

    def _power(self, base: Range, exponent: Range) -> Range:
        """The extremes lie at corners, or at a base of 0. Only a fixed whole exponent allows a negative base."""
        make = self._make
        whole = make("and", make("==", *exponent), make("==", make("floor", exponent[0]), exponent[0]))
        low, high = self._either(whole, base, (make("max", base[0], ZERO), make("max", base[1], ZERO)))
        return self._corners("^", (low, high, make("min", make("max", low, ZERO), high)), exponent)

    def _remainder(self, number: Range, divisor: Range) -> Range:
        make = self._make
        turns = (make("floor", make("/", end, divisor[0])) for end in number)
        within_a_turn = make("and", make("==", *divisor), make("==", *turns))
        anywhere = make("min", divisor[0], ZERO), make("max", divisor[1], ZERO)
        return self._either(within_a_turn, self._corners("%", number, divisor), anywhere)

    def _item(self, node: Expr) -> Range:
        make, items = self._make, items_of(node.args[0])
        if not items or any(items_of(item) is not None for item in items):
            raise NoRange(node)
        first, last = self.of(node.args[1])
        lows, highs = zip(*map(self.of, items), strict=True)
        one = make("index", make("list", *lows), first), make("index", make("list", *highs), first)
        return self._either(make("==", first, last), one, (make("min", *lows, lows[0]), make("max", *highs, highs[0])))
