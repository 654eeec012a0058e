"""Subtraction-free elimination on a sparse chain.

Each round removes states that have few neighbours and are not each other's, as `gth` removes one. A line of states
halves in every round, and a chain without cycles never fills in. The last states are solved as a dense matrix.

This is the algorithm of Grassmann, Taksar and Heyman (1985), ordered by multiple minimum degree (Liu, 1985).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.numerics import gth
from reliadsl.numerics.bounded import TINY, Bounded
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.rates import Rates
from reliadsl.numerics.sparse import Rows, by_target, gather, total_rates

_DENSE_LIMIT = 6000
_MOST_MOVES = 200_000_000
_SMALLEST_PIVOT = 1e-100
_NEGLIGIBLE = 1e-300


class TooMuchFill(Exception):
    """Elimination would take more work than it was allowed."""


class _Round(NamedTuple):
    """States are numbered as before the round. `onward` has a row for each gone state, `into` for each kept one."""

    gone: Ints
    kept: Ints
    pivots: Floats
    onward: Rows
    into: Rows


@kernel()
def _costs(rows: Rows) -> Floats:
    """By state, a bound on the moves that its removal adds (Markowitz)."""
    cost = np.zeros(len(rows.first) - 1)
    for j in rows.column:
        cost[j] += 1
    for i in range(len(cost)):
        cost[i] *= rows.first[i + 1] - rows.first[i]
    return cost


@kernel()
def _choose(rows: Rows, exits: Floats, cost: Floats, limits: Floats) -> tuple[Bools, Floats]:
    """States that no move joins, the cheapest first, and their total rates. One that can hardly be left stays."""
    size = len(exits)
    gone, blocked, pivots = np.zeros(size, np.bool_), np.zeros(size, np.bool_), np.zeros(size)
    for limit in limits:
        for i in range(size):
            if blocked[i] or cost[i] > limit:
                continue
            free, pivot = True, exits[i]
            for e in range(rows.first[i], rows.first[i + 1]):
                free &= not gone[rows.column[e]]
                pivot += rows.value[e]
            blocked[i] = True
            if free and pivot > _SMALLEST_PIVOT:
                gone[i], pivots[i] = True, pivot
                for e in range(rows.first[i], rows.first[i + 1]):
                    blocked[rows.column[e]] = True
    return gone, pivots


@kernel()
def _onward(rows: Rows, gone: Ints, pivots: Floats, number: Ints) -> Rows:
    """Where each gone state leads, as probabilities."""
    first = np.zeros(len(gone) + 1, np.uint32)
    for k, i in enumerate(gone):
        first[k + 1] = first[k] + (rows.first[i + 1] - rows.first[i])
    column, value, used = np.empty(first[-1], np.uint32), np.empty(first[-1]), 0
    for k, i in enumerate(gone):
        for e in range(rows.first[i], rows.first[i + 1]):
            column[used], value[used] = number[rows.column[e]], rows.value[e] / pivots[k]
            used += 1
    return Rows(first, column, value)


@kernel()
def _censor(rows: Rows, kept: Ints, number: Ints, onward: Rows, room: int) -> tuple[Rows, Rows]:
    """The moves among the kept states, and theirs into gone ones. `number` is -1 - k for the k-th gone state."""
    new = Rows(np.zeros(len(kept) + 1, np.uint32), np.empty(room, np.uint32), np.empty(room))
    into = Rows(np.zeros(len(kept) + 1, np.uint32), np.empty(len(rows.value), np.uint32), np.empty(len(rows.value)))
    sums, used, entered = np.zeros(len(kept)), np.uint64(0), np.uint64(0)
    one = np.uint64(1)
    for k, i in enumerate(kept):
        end = used
        for e in range(rows.first[i], rows.first[i + 1]):
            j, rate = number[rows.column[e]], rows.value[e]
            if j >= 0:
                new.column[end] = j
                end += np.uint64(sums[np.uint32(j)] == 0)
                sums[np.uint32(j)] += rate
                continue
            into.column[entered], into.value[entered] = -1 - j, rate
            entered += one
            for f in range(onward.first[-1 - j], onward.first[-j]):
                new.column[end] = onward.column[f]
                end += np.uint64(sums[onward.column[f]] == 0)
                sums[onward.column[f]] += rate * onward.value[f]
        sums[k] = 0.0
        for e in range(used, end):
            target = new.column[e]
            new.column[used], new.value[used] = target, sums[target]
            used += np.uint64(sums[target] > _NEGLIGIBLE)
            sums[target] = 0.0
        new.first[k + 1], into.first[k + 1] = used, entered
    into = Rows(into.first, into.column[:entered].copy(), into.value[:entered].copy())
    return Rows(new.first, new.column[:used], new.value[:used]), into


@kernel()
def _spread(rows: Rows, x: Floats, total: Floats) -> Floats:
    """Add x times the matrix to `total`."""
    for i in range(len(x)):
        for e in range(rows.first[i], rows.first[i + 1]):
            total[rows.column[e]] += x[i] * rows.value[e]
    return total


@kernel()
def _collect(rows: Rows, x: Floats, total: Floats) -> Floats:
    """Add the matrix times x to `total`."""
    for i in range(len(total)):
        total[i] += gather(rows, i, x)
    return total


class Elimination:
    """Factors of A = diag(rates 1 + exits) - rates. Raises `TooMuchFill` past `budget` operations."""

    def __init__(self, rates: Rates, exits: Floats, budget: float) -> None:
        self._scale = 1 / total_rates(rates.source, rates.target, rates.rate, exits)
        same = np.arange(rates.size, dtype=np.int32)
        rows = by_target(
            rates.target, rates.source, rates.rate * self._scale[rates.source], np.ones(rates.size), same, 0
        )
        self._exits = exits * self._scale
        self._rounds: list[_Round] = []
        while (size := len(self._exits)) > 200:
            progress.report("eliminating", rates.size - size, rates.size)
            cost = _costs(rows)
            sample = np.sort(cost[:: size // 1000 + 1])
            gone, pivots = _choose(rows, self._exits, cost, sample[[len(sample) // 8, len(sample) // 2]])
            if not gone.any():
                gone, pivots = _choose(rows, self._exits, cost, np.array([np.inf]))
            count, room = int(gone.sum()), len(rows.value) + int(cost[gone].sum()) + 1
            # A dense step costs a multiplication for each pair of states, at a twentieth of the price.
            if size <= _DENSE_LIMIT and count * size * size < 40 * room:
                break
            budget -= room
            if budget < 0 or room > _MOST_MOVES or not count:
                raise TooMuchFill
            rows = self._remove(rows, gone, pivots, room)
        if size**3 > 60 * budget:
            raise TooMuchFill
        self._dense = Rates(size, np.repeat(np.arange(size), np.diff(rows.first)), rows.column, rows.value).dense()
        self._last = gth.Absorbing(self._dense, self._exits) if exits.any() else None

    def _remove(self, rows: Rows, going: Bools, pivots: Floats, room: int) -> Rows:
        gone, kept = np.flatnonzero(going), np.flatnonzero(~going)
        number = np.empty(len(going), np.int32)
        number[kept], number[gone] = np.arange(len(kept)), -1 - np.arange(len(gone))
        pivots = pivots[gone]
        onward = _onward(rows, gone, pivots, number)
        rows, into = _censor(rows, kept, number, onward, room)
        self._exits = _collect(into, self._exits[gone] / pivots, self._exits[kept])
        self._rounds.append(_Round(gone, kept, pivots, onward, into))
        return rows

    def solve(self, b: Floats) -> Floats:
        """b A^-1, for a chain with exits."""
        assert self._last is not None
        starts = []
        for step in self._rounds:
            starts.append(b[step.gone])
            b = _spread(step.onward, starts[-1], b[step.kept])
        x = self._last.sojourn(b)
        for step in reversed(self._rounds):
            x = _restored(step, x, starts.pop())
        return x * self._scale

    def stationary(self) -> Bounded:
        """A multiple of the stationary distribution of an irreducible chain without exits."""
        x, error = gth.stationary(self._dense)
        slack = error - gth.rounding(len(x)) * x * (1 - 1e-3)
        for step in reversed(self._rounds):
            x = _restored(step, x, np.zeros(len(step.gone)))
            slack = _restored(step, slack, np.full(len(step.gone), _NEGLIGIBLE))
            largest = x.max()
            x, slack = x / largest, slack / largest + TINY
        return Bounded(x * self._scale, slack * self._scale + TINY).widened(gth.rounding(len(x)) / 2)


def _restored(step: _Round, x: Floats, start: Floats) -> Floats:
    """From the solution on the kept states, that on all."""
    whole = np.empty(len(step.gone) + len(step.kept))
    whole[step.kept], whole[step.gone] = x, _spread(step.into, x, start) / step.pivots
    return whole
