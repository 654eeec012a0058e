"""A large chain laid out for iteration: its jump probabilities, grouped by the state that they lead to.

The unknowns are flows, y = x * exit_rate, so that the equations x A = b read y (I - P) = b. `exit_rate` is each state's
total rate times 1 + `shift`. The approximate solvers take the diagonal to be 1, which keeps their systems regular;
`residual` knows the true one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.rates import Rates


class Rows(NamedTuple):
    """A compressed sparse matrix. Unsigned indices spare Numba a test for negative ones."""

    first: Ints
    column: Ints
    value: Floats


@kernel()
def total_rates(source: Ints, target: Ints, rate: Floats, exits: Floats) -> Floats:
    """By state, its exit plus its rates to other states, rounded once."""
    high, low = exits.copy(), np.zeros(len(exits))
    for e in range(len(source)):
        if source[e] != target[e]:
            i = np.uint32(source[e])
            high[i], lost = _two_sum(high[i], rate[e])
            low[i] += lost
    for state in range(len(high)):
        high[state] += low[state]
    return high


@kernel()
def by_target(source: Ints, target: Ints, rate: Floats, scale: Floats, position: Ints, upper: int) -> Rows:
    """The rates times their source's `scale`, with states renumbered by `position` and self-loops left out.

    Row j holds the moves into j, but for those from later states, which are in row `upper` + j.
    """
    first = np.zeros(len(scale) + upper + 2, np.uint32)
    for e in range(len(source)):
        i, j = position[np.uint32(source[e])], position[np.uint32(target[e])]
        first[np.uint32(j + 2 + upper * (i > j))] += i != j
    for row in range(2, len(first)):
        first[row] += first[row - 1]
    column, value = np.empty(first[-1], np.uint32), np.empty(first[-1])
    for e in range(len(source)):
        i, j = position[np.uint32(source[e])], position[np.uint32(target[e])]
        if i != j:
            slot = np.uint32(j + 1 + upper * (i > j))
            column[first[slot]], value[first[slot]] = i, rate[e] * scale[np.uint32(source[e])]
            first[slot] += 1
    return Rows(first[:-1], column, value)


class Jumps:
    """P, with the states renumbered by `position`. Every vector but `scale` is in the new numbering."""

    def __init__(self, rates: Rates, exits: Floats, position: Ints, shift: float) -> None:
        self.size, self.position = rates.size, position
        self.scale = 1 / (total_rates(rates.source, rates.target, rates.rate, exits) * (1 + shift))
        """From flows to times, in the old numbering."""
        self.rows = by_target(rates.source, rates.target, rates.rate, self.scale, position, self.size)
        self.exits = self.renumbered(exits * self.scale) if exits.any() else exits
        self.shift = shift

    def renumbered(self, vector: Floats) -> Floats:
        result = np.empty(self.size)
        result[self.position] = vector
        return result


@kernel(inline="always")
def gather(rows: Rows, row: int, x: Floats) -> float:
    total = 0.0
    for e in range(rows.first[row], rows.first[row + 1]):
        total += rows.value[e] * x[rows.column[e]]
    return total


@kernel(fastmath={"contract"})
def sweep_forward(rows: Rows, b: Floats, x: Floats) -> None:
    """x (I - L) = b, where L holds the moves to later states. `x` may be `b`."""
    for j in range(len(b)):
        x[j] = b[j] + gather(rows, j, x)


@kernel(fastmath={"contract"})
def sweep_back(rows: Rows, b: Floats, x: Floats) -> None:
    """x (I - U) = b, where U holds the moves to earlier states. `x` may be `b`."""
    for j in range(len(b) - 1, -1, -1):
        x[j] = b[j] + gather(rows, len(b) + j, x)


@kernel(fastmath={"contract"})
def product(rows: Rows, x: Floats) -> Floats:
    """x (I - P)."""
    result = np.empty(len(x))
    for j in range(len(x)):
        result[j] = x[j] - gather(rows, j, x) - gather(rows, len(x) + j, x)
    return result


@kernel(fastmath={"contract"})
def smooth(rows: Rows, x: Floats, least: Floats) -> None:
    """A forward and a backward sweep towards x = x P, which leave x no lower than `least`."""
    size = len(x)
    for k in range(2 * size):
        j = k if k < size else 2 * size - 1 - k
        x[j] = max(gather(rows, j, x) + gather(rows, size + j, x), least[j])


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
def shortfall(rows: Rows, exits: Floats) -> Floats:
    """By how much the true diagonal of I - P is below 1."""
    high, low = exits.copy(), np.zeros(len(exits))
    for e in range(len(rows.column)):
        i = rows.column[e]
        high[i], lost = _two_sum(high[i], rows.value[e])
        low[i] += lost
    for state in range(len(high)):
        high[state] = (1 - high[state]) - low[state]
    return high


@kernel()
def residual(rows: Rows, short: Floats, b: Floats, high: Floats, low: Floats) -> Floats:
    """b - y (I - P) for y = high + low, worked out in twice the precision and then rounded."""
    size = len(b)
    result = np.empty(size)
    for j in range(size):
        total, rest = _two_sum(b[j], -high[j])
        rest += short[j] * high[j] - low[j]
        for row in (j, size + j):
            for e in range(rows.first[row], rows.first[row + 1]):
                p, i = rows.value[e], rows.column[e]
                term = p * high[i]
                total, lost = _two_sum(total, term)
                rest += lost + (_fused(p, high[i], -term) + p * low[i])
        result[j] = total + rest
    return result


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
