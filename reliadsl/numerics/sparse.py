"""A large chain laid out for iteration: its jump probabilities, grouped by the state that they lead to.

The unknowns are flows, y = x * exit_rate, so that the equations x A = b read y (I - P) = b. `exit_rate` is each state's
total rate times 1 + `shift`. The approximate solvers take the diagonal to be 1, which keeps their systems regular;
`residual` knows the true one.

The kernels that take a block of states run side by side, one thread to a block. Large arrays come from NumPy, which
asks the system for huge pages, as Numba does not.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.ordering import Order
from reliadsl.numerics.rates import Rates
from reliadsl.numerics.threads import halves, in_blocks

Twofold = tuple[Floats, Floats]
"""A vector in twice the precision, as the sum of two."""


class Rows(NamedTuple):
    """A compressed sparse matrix. Unsigned indices spare Numba a test for negative ones."""

    first: Ints
    column: Ints
    value: Floats


@kernel()
def _add_up(source: Ints, target: Ints, rate: Floats, scale: Floats, sums: Twofold, begin: int, end: int) -> None:
    high, low = sums
    for e in range(len(source)):
        if begin <= source[e] < end and source[e] != target[e]:
            i = np.uint32(source[e])
            high[i], lost = _two_sum(high[i], rate[e] * scale[i])
            low[i] += lost


def _totals(source: Ints, target: Ints, rate: Floats, scale: Floats, exits: Floats) -> Twofold:
    """By state, its exit plus its rates to other states, each of those times its `scale` and rounded."""
    sums = exits.copy(), np.zeros(len(exits))
    in_blocks(halves(len(exits), len(source)), _add_up, source, target, rate, scale, sums)
    return sums


def total_rates(source: Ints, target: Ints, rate: Floats, exits: Floats) -> Floats:
    """By state, its exit plus its rates to other states, rounded once."""
    high, low = _totals(source, target, rate, np.ones(len(exits)), exits)
    high += low
    return high


@kernel()
def _count(source: Ints, target: Ints, position: Ints, upper: int, first: Ints, begin: int, end: int) -> None:
    for e in range(len(source)):
        if begin <= target[e] < end:
            i, j = position[np.uint32(source[e])], position[np.uint32(target[e])]
            first[np.uint32(j + 2 + upper * (i > j))] += i != j


@kernel()
def _place(moves: Rates, scale: Floats, position: Ints, upper: int, rows: Rows, begin: int, end: int) -> None:
    (_, source, target, rate), (first, column, value) = moves, rows
    for e in range(len(source)):
        if begin <= target[e] < end and source[e] != target[e]:
            i, j = position[np.uint32(source[e])], position[np.uint32(target[e])]
            slot = np.uint32(j + 1 + upper * (i > j))
            column[first[slot]], value[first[slot]] = i, rate[e] * scale[np.uint32(source[e])]
            first[slot] += 1


def by_target(source: Ints, target: Ints, rate: Floats, scale: Floats, position: Ints, upper: int) -> Rows:
    """The rates times their source's `scale`, with states renumbered by `position` and self-loops left out.

    Row j holds the moves into j, but for those from later states, which are in row `upper` + j.
    """
    size = len(scale)
    first, blocks = np.zeros(size + upper + 2, np.uint32), halves(size, len(source))
    in_blocks(blocks, _count, source, target, position, upper, first)
    np.cumsum(first, out=first)
    rows = Rows(first, np.empty(first[-1], np.uint32), np.empty(first[-1]))
    in_blocks(blocks, _place, Rates(size, source, target, rate), scale, position, upper, rows)
    return rows._replace(first=first[:-1])


class Jumps:
    """P, with the states renumbered in that `order`. Every vector but `scale` is in the new numbering."""

    def __init__(self, rates: Rates, exits: Floats, order: Order, shift: float) -> None:
        self.size, self.order, self.position = rates.size, order, order.position
        self.scale = 1 / (total_rates(rates.source, rates.target, rates.rate, exits) * (1 + shift))
        """From flows to times, in the old numbering."""
        self.rows = by_target(rates.source, rates.target, rates.rate, self.scale, self.position, self.size)
        self.exits = self.renumbered(exits * self.scale) if exits.any() else exits
        self.shift = shift
        self.halves = halves(self.size, len(self.rows.value))

    def shortfall(self, rates: Rates, exits: Floats) -> Floats:
        """By how much the true diagonal of I - P is below 1."""
        high, low = _totals(rates.source, rates.target, rates.rate, self.scale, exits * self.scale)
        np.subtract(1, high, out=high)
        high -= low
        return self.renumbered(high)

    def renumbered(self, vector: Floats) -> Floats:
        result = np.empty(self.size)
        result[self.position] = vector
        return result


@kernel(inline="always")
def gather(rows: Rows, row: int | np.uint32, x: Floats) -> float:
    total = 0.0
    for e in range(rows.first[row], rows.first[row + 1]):
        total += rows.value[e] * x[rows.column[e]]
    return total


@kernel(fastmath={"contract"})
def _product(rows: Rows, x: Floats, result: Floats, begin: int, end: int) -> None:
    for j in range(max(begin, 0), end):
        result[j] = x[j] - gather(rows, j, x) - gather(rows, len(x) + j, x)


def product(jumps: Jumps, x: Floats) -> Floats:
    """x (I - P)."""
    result = np.empty(len(x))
    in_blocks(jumps.halves, _product, jumps.rows, x, result)
    return result


@kernel(fastmath={"contract"})
def _smooth(rows: Rows, x: Floats, least: Floats, is_forward: bool, begin: int, end: int) -> None:
    for k in range(begin, end):
        j = np.uint32(k if is_forward else begin + end - 1 - k)
        x[j] = max(gather(rows, j, x) + gather(rows, len(x) + j, x), least[j])


def smooth(jumps: Jumps, x: Floats, least: Floats) -> None:
    """A forward and a backward sweep towards x = x P, which leave x no lower than `least`."""
    jumps.order.forward(_smooth, jumps.rows, x, least, True)
    jumps.order.back(_smooth, jumps.rows, x, least, False)


@intrinsic  # type: ignore[untyped-decorator]
def _fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, arguments: builder.fma(*arguments)


@kernel(inline="always")
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and exactly what rounding lost (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel()
def residual(rows: Rows, short: Floats, b: Floats, y: Twofold, result: Floats, begin: int, end: int) -> None:
    """b - y (I - P), worked out in twice the precision and then rounded."""
    size, (high, low) = len(b), y
    for j in range(max(begin, 0), end):
        total, rest = _two_sum(b[j], -high[j])
        rest += short[j] * high[j] - low[j]
        for row in (j, size + j):
            for e in range(rows.first[row], rows.first[row + 1]):
                p, i = rows.value[e], rows.column[e]
                term = p * high[i]
                total, lost = _two_sum(total, term)
                rest += lost + (_fused(p, high[i], -term) + p * low[i])
        result[j] = total + rest


@kernel()
def add(high: Floats, low: Floats, change: Floats) -> None:
    """Add to a vector that is held as a sum of two."""
    for j in range(len(high)):
        total, lost = _two_sum(high[j], change[j])
        high[j], low[j] = _two_sum(total, lost + low[j])


@kernel()
def largest_ratio(vector: Floats, weights: Floats) -> float:
    """The largest |vector| / weights; infinity if any is not a number."""
    largest = 0.0
    for j in range(len(vector)):
        if not abs(vector[j]) <= largest * weights[j]:
            largest = abs(vector[j]) / weights[j]
            if not largest < np.inf:
                return np.inf
    return largest
