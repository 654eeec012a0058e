"""What an expression can do while `time`, or the age of a hazard function, moves over a stretch."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.evaluate import Frame, Subset, as_distribution, evaluate_over, numbers_over
from reliadsl.ir.expr import Expr, const, rewrite, substitute
from reliadsl.ir.operators import COMPARE, Comparison
from reliadsl.numerics import intervals as iv
from reliadsl.numerics.intervals import Enclosure

_AGE = Expr("age")
_MOST_LANDMARKS = 2
_SLIGHT = 0.1


def in_age(expr: Expr) -> Expr:
    """A function of `time` as one of an age, which is what is enclosed here."""
    return substitute(expr, Expr("time"), _AGE)


def enclose(expr: Expr, frame: Frame, low: Floats, high: Floats) -> Enclosure:
    """For each row of the frame, while the age goes from its `low` to its `high`."""
    with np.errstate(all="ignore"):
        return _Stretches(frame, low, high).of(expr)


class _AtAges(Frame):
    def __init__(self, whole: Frame, ages: Floats, others: dict[Expr, Floats] | None = None) -> None:
        super().__init__(whole.values)
        self.whole, self.size, self._leaves = whole, len(ages), {_AGE: ages, **(others or {})}

    def read(self, node: Expr) -> Any:
        return self._leaves[node] if node in self._leaves else self.whole.read(node)

    def where(self, row: int) -> str:
        return self.whole.where(row)


class _Stretches:
    def __init__(self, frame: Frame, low: Floats, high: Floats) -> None:
        self.frame, self.age = frame, iv.variable(low, high)
        self._middle = _AtAges(frame, self.age.centre)
        self._known = {_AGE: self.age}

    def of(self, node: Expr) -> Enclosure:
        if node not in self._known:
            is_still = "age" not in node.ops
            self._known[node] = iv.constant(numbers_over(node, self._middle)) if is_still else self._moving(node)
        return self._known[node]

    def _number(self, value: float) -> Enclosure:
        return self.of(const(value))

    def _moving(self, node: Expr) -> Enclosure:
        op, args = node.op, node.args
        match op:
            case "+":
                return iv.total([self.of(arg) for arg in args])
            case "-":
                return _difference(self.of(args[0]), self.of(args[1]))
            case "neg":
                return iv.negated(self.of(args[0]))
            case "*":
                return reduce(iv.product, map(self.of, args))
            case "/":
                return self._quotient(*args)
            case "^":
                return self._power(self.of(args[0]), self.of(args[1]))
            case "sqrt":
                return self._power(self.of(args[0]), self._number(0.5))
            case "exp" | "expm1":
                return iv.exponential(self.of(args[0]), np.exp if op == "exp" else np.expm1)
            case "log" | "log1p":
                return iv.logarithm(self.of(args[0]), plus_one=op == "log1p")
            case "log10":
                return iv.product(iv.logarithm(self.of(args[0])), self._number(1 / math.log(10)))
            case "floor" | "ceil":
                return iv.stepped(self.of(args[0]), np.floor if op == "floor" else np.ceil)
            case "%":
                return self._remainder(*args)
            case "abs":
                size = _larger(self.of(args[0]), iv.negated(self.of(args[0])))
                return size._replace(low=np.maximum(size.low, 0.0))
            case "max":
                return reduce(_larger, map(self.of, args))
            case "min":
                return iv.negated(reduce(_larger, (iv.negated(self.of(arg)) for arg in args)))
            case "==" | "!=" | "<" | "<=" | ">" | ">=":
                return _compared(op, self.of(args[0]), self.of(args[1]))
            case "not":
                return _difference(self._number(1.0), self.of(args[0]))
            case "and" | "or":
                later = args[1] if len(args) == 2 else node.with_args(args[1:])
                return self._chosen(self.of(args[0]), (const(0.0), later) if op == "and" else (later, const(1.0)), 0)
            case "if":
                return self._chosen(self.of(args[0]), (args[2], args[1]), 0)
            case "index" if args[0].op == "list":
                return self._chosen(self.of(args[1]), args[0].args, 1)
            case "normal_cdf" if args[0].op != "list" and "age" in args[0].ops | args[1].ops | args[2].ops:
                return self._normal_cdf(node)
            case "cdf":
                return self._cdf(node)
        return self._sampled(node)

    def _quotient(self, numerator: Expr, divisor: Expr) -> Enclosure:
        top, bottom = self.of(numerator), self.of(divisor)
        quotient = iv.product(top, iv.power(bottom, self._number(-1.0).centre))
        return quotient._replace(centre=top.centre / bottom.centre)

    def _power(self, base: Enclosure, exponent: Enclosure) -> Enclosure:
        fixed = iv.power(base, exponent.centre)
        if not exponent.spread.any():
            return fixed
        return iv.where(exponent.spread == 0, fixed, iv.exponential(iv.product(exponent, iv.logarithm(base))))

    def _remainder(self, number: Expr, divisor: Expr) -> Enclosure:
        turns, period = iv.stepped(self._quotient(number, divisor), np.floor), self.of(divisor)
        whole = self.of(number)
        left = _difference(whole, iv.product(turns, period))
        # At a whole multiple, the quotient may round the other way than the remainder does.
        left = iv.where(whole.spread + period.spread == 0, iv.constant(whole.centre % period.centre), left)
        return iv.broken(
            left, turns.switches | left.switches, np.minimum(period.low, 0.0), np.maximum(period.high, 0.0)
        )

    def _chosen(self, position: Enclosure, options: Sequence[Expr], first: int) -> Enclosure:
        """Each option is looked at only where it may be chosen."""
        size = len(position.low)
        result = Enclosure._make(part.copy() for part in iv.constant(np.full(size, np.nan)))
        low, high = np.full(size, np.inf), np.full(size, -np.inf)
        for k, option in enumerate(options, first):
            rows = np.flatnonzero((position.low <= k + 0.25) & (k - 0.25 <= position.high))
            if len(rows):
                found = self._within(rows, option)
                low[rows], high[rows] = np.minimum(low[rows], found.low), np.maximum(high[rows], found.high)
                central = position.centre[rows] == k
                for whole, part in zip(result, found, strict=True):
                    whole[rows[central]] = part[central]
        return iv.broken(result, position.switches, low, high)

    def _within(self, rows: Ints, node: Expr) -> Enclosure:
        if len(rows) == len(self.age.low):
            return self.of(node)
        return _Stretches(Subset(self._middle, rows), self.age.low[rows], self.age.high[rows]).of(node)

    def _normal_cdf(self, node: Expr) -> Enclosure:
        from reliadsl.distributions import normal_cdf

        x, mean, sd = node.args
        if (self.of(sd).centre <= 0).any():
            return self._sampled(node)
        return iv.standard_normal(self._quotient(Expr("-", (x, mean)), sd), lambda z: normal_cdf(z, 0.0, 1.0))

    def _cdf(self, node: Expr) -> Enclosure:
        """A distribution knows its own corners and narrow features."""
        x, drifts = self.of(node.args[1]), self._drifts(node.args[0])
        if drifts.all() or (laws := self._value(node.args[0], self._middle)) is None:
            return self._sampled(node)
        values, is_resolved, corner = np.empty((3, len(x.low))), np.empty(len(x.low), bool), np.empty(len(x.low), bool)
        low, high = x.low + 4 * x.noise, x.high - 4 * x.noise
        for each in dict.fromkeys(laws.tolist()) if isinstance(laws, np.ndarray) else [laws]:
            law, rows = as_distribution(each, node.place), laws == each if isinstance(laws, np.ndarray) else slice(None)
            values[:, rows] = law.cdf([x.low[rows], x.high[rows], x.centre[rows]])
            is_resolved[rows] = _count(law.landmarks, low[rows], high[rows]) <= _MOST_LANDMARKS
            corner[rows] = _count(np.array([0.0, *law.breakpoints]), low[rows], high[rows]) > 0
        found = iv.broken(iv.monotone([*values[:2]], values[2], is_resolved, [x]), corner, values[0], values[1])
        return iv.where(drifts, self._sampled(node), found) if drifts.any() else found

    def _drifts(self, node: Expr) -> Bools:
        spreads = [self.of(part).spread for part in _moving_numbers(node)]
        return np.asarray(np.any([0 * self.age.low, *spreads], axis=0))

    def _value(self, node: Expr, frame: Frame) -> Any:
        """None if it fails, as it may at an age that is not needed."""
        try:
            return evaluate_over(node, frame)
        except ModelError:
            return None

    def _sampled(self, node: Expr) -> Enclosure:
        """What has no rule is taken to be monotone in its numbers, and to be resolved where it is nearly straight."""
        parts = list(dict.fromkeys(part for arg in node.args for part in _moving_numbers(arg)))
        inner = [self.of(part) for part in parts]
        values = (
            self._value(node, _AtAges(self.frame, ages)) for ages in (self.age.low, self.age.centre, self.age.high)
        )
        first, centre, last = (np.broadcast_to(np.nan if v is None else v, self.age.low.shape) * 1.0 for v in values)
        is_straight = np.abs(first + last - 2 * centre) <= np.abs(last - first) / 2 + 1e-14 * np.abs(centre)
        # Numbers that move against each other, or turn back, can open a window between the samples.
        low, high = self._at_corners(node, parts)
        is_plain = high - low <= 4 * np.abs(last - first) + _SLIGHT * np.abs(centre)
        found = iv.monotone([first, last, low, high], centre, is_straight & is_plain, inner)
        switches = np.any([part.switches for part in inner], axis=0)
        found = iv.broken(found, switches, self._number(-np.inf).low, self._number(np.inf).low)
        return iv.where(np.any([part.spread for part in inner], axis=0), found, iv.constant(centre))

    def _at_corners(self, node: Expr, parts: list[Expr]) -> tuple[Floats, Floats]:
        """The least and the greatest value with each part at either end of its range. NaN where one is undefined."""
        leaves = {part: Expr("point", (), k) for k, part in enumerate(parts)}
        boxed, values = rewrite(node, leaves.get), []
        for ends in product(*((self.of(part).low, self.of(part).high) for part in parts)):
            frame = _AtAges(self.frame, self.age.centre, dict(zip(leaves.values(), ends, strict=True)))
            if (value := self._value(boxed, frame)) is None:
                each = (self._value(boxed, Subset(frame, np.array([row]))) for row in range(frame.size))
                value = np.hstack([np.nan if one is None else one for one in each])
            values.append(np.broadcast_to(value, frame.size) * 1.0)
        return np.min(values, axis=0), np.max(values, axis=0)


def _moving_numbers(node: Expr) -> Iterator[Expr]:
    """The outermost parts that mention the age and are sure to be numbers or conditions."""
    is_of_own_age = node.op == "law" and node.value[1] == ("function",)
    if "age" in node.ops and not is_of_own_age:
        if node.op in ("law", "list", "index", "if"):
            for arg in node.args:
                yield from _moving_numbers(arg)
        else:
            yield node


def _count(ages: Floats, low: Floats, high: Floats) -> Ints:
    return np.searchsorted(ages, high) - np.searchsorted(ages, low, "right")


def _difference(x: Enclosure, y: Enclosure) -> Enclosure:
    return iv.total([x, iv.negated(y)])


def _larger(x: Enclosure, y: Enclosure) -> Enclosure:
    lead = _difference(x, y)
    switches = iv.changes_sign(lead)
    # The centres may be equal where one of the two has a peak elsewhere.
    larger = iv.where(np.where(switches, x.centre >= y.centre, lead.high >= -lead.low), x, y)
    return iv.broken(larger, switches, np.maximum(x.low, y.low), np.maximum(x.high, y.high))


def _compared(op: Comparison, x: Enclosure, y: Enclosure) -> Enclosure:
    outcome = iv.constant(COMPARE[op](x.centre, y.centre) * 1.0)
    return iv.broken(outcome, iv.meets_zero(_difference(x, y)), 0 * outcome.low, 0 * outcome.low + 1)
