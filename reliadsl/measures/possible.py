"""The range that a measure cannot leave, whatever happens: interval arithmetic on its formula and on its rewards."""

from __future__ import annotations

import math
from functools import reduce
from typing import TypeAlias

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.calls import ABSENT, CALL_OPS, Reward
from reliadsl.ir.expr import FALSE, STATE_OPS, ZERO, Expr
from reliadsl.ir.operators import ARITHMETIC, CONDITIONS, is_arithmetic
from reliadsl.measures.questions import Questions

Range: TypeAlias = tuple[Floats | float, Floats | float]

_ANY: Range = -math.inf, math.inf
_POSITIVE: Range = 0.0, math.inf
_SHARE: Range = 0.0, 1.0
_RISING = frozenset({"+", "min", "max", "exp", "expm1", "floor", "ceil"})
_MOVING = CALL_OPS | STATE_OPS | {"clock_age"}


def possible_range(questions: Questions) -> tuple[Floats, Floats]:
    """By point. An end that is not known is infinite."""
    with np.errstate(all="ignore"):
        low, high = _Ranges(questions).of(questions.measure.value)
    return np.full(questions.size, low), np.full(questions.size, high)


def _hull(*ranges: Range) -> Range:
    lows, highs = zip(*ranges, strict=True)
    return reduce(np.minimum, lows), reduce(np.maximum, highs)


def _product(x: Range, y: Range) -> Range:
    corners = (np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b)) for a in x for b in y)
    return _hull(*((corner, corner) for corner in corners))


class _Ranges:
    def __init__(self, questions: Questions) -> None:
        self._questions, self._instance = questions, questions.instance
        self._known: dict[Expr, Range] = {}

    def of(self, node: Expr) -> Range:
        if node not in self._known:
            try:
                low, high = self._moving(node) if node.ops & _MOVING else (self._questions.at_points(node),) * 2
            except ModelError:  # In a branch that is not taken.
                low, high = _ANY
            self._known[node] = np.where(np.isnan(low), -math.inf, low), np.where(np.isnan(high), math.inf, high)
        return self._known[node]

    def _moving(self, node: Expr) -> Range:
        op, args, components = node.op, node.args, self._instance.model.components
        if op in CONDITIONS or op in ("short_visits", "exceeds", "cdf", "normal_cdf"):
            return _SHARE
        if op in _RISING and is_arithmetic(op):
            function = ARITHMETIC[op].compute
            low, high = (
                reduce(function, ends) if args[1:] else function(*ends)
                for ends in zip(*map(self.of, args), strict=True)
            )
            return low, high
        match op:
            case "var":
                variable = next(v for v in components[node.value[0]].variables if v.name == node.value[1])
                return self.of(variable.low)[0], self.of(variable.high)[1]
            case "sum":
                return _product((self._instance.size(components[node.value[0]]),) * 2, self.of(args[0]))
            case "neg" | "-":
                (low, high), taken = self.of(args[0] if op == "-" else ZERO), self.of(args[-1])
                return low - taken[1], high - taken[0]
            case "*":
                return reduce(_product, map(self.of, args))
            case "/":
                low, high = self.of(args[1])
                inverse = (
                    np.where(low >= 0, np.divide(1, high), -math.inf),
                    np.where(low >= 0, np.divide(1, np.abs(low)), math.inf),
                )
                return _product(self.of(args[0]), inverse)
            case "^":
                (low, high), powers = self.of(args[0]), self.of(args[1])
                least, most = _hull(*((corner := np.power(a, b), corner) for a in (low, high) for b in powers))
                return np.where(low >= 0, least, -math.inf), np.where(low >= 0, most, math.inf)
            case "if" if not args[0].ops & _MOVING:
                holds = self._questions.at_points(args[0]) != 0
                low, high = (np.where(holds, *ends) for ends in zip(*map(self.of, args[1:]), strict=True))
                return low, high
            case "if":
                return _hull(*map(self.of, args[1:]))
            case "copy" | "clock_age" | "abs" | "sqrt" | "moment" | "quantile":
                return _POSITIVE
            case "rate" | "peak":
                return self._reward(Reward.unpacked(args[1]))
            case "total" | "total_quantile":
                return self._total(*args[:4])
            case "window":  # It lies between nothing and the whole.
                return _hull(self.of(ZERO), self.of(Expr(node.value, args[:-1])))
        return _ANY

    def _reward(self, reward: Reward) -> Range:
        """What is earned in a unit of time. Firings may come at any rate."""
        amounts = [self.of(impulse.amount) for impulse in reward.impulses] + [_SHARE] * (reward.crossing != FALSE)
        (low, high), (less, more) = self.of(reward.rate), _product(_POSITIVE, _hull((0.0, 0.0), *amounts))
        return low + less, high + more

    def _total(self, time: Expr, reward: Expr, until: Expr, discount: Expr) -> Range:
        shortest, longest = (math.inf, math.inf) if time == ABSENT else self.of(time)
        return _product(
            self._reward(Reward.unpacked(reward)), (shortest if (until, discount) == (FALSE, ZERO) else 0.0, longest)
        )
