"""GMRES, preconditioned on the left by a W-cycle of multilevel aggregation.

Each state is merged with one that feeds it strongly, and the merged states form a smaller chain, and so on. Sweeps
settle what is local at each level; what is slow, because it is far or because its rates are small, becomes local at
some level. Within a merged state the flow is shared out in proportion to `weights`, an estimate of the solution.

On the left, because a nearly decomposable chain has large errors with tiny residuals, and a cycle shows the errors.

Sources: Saad and Schultz (1986) for GMRES, and Horton and Leutenegger (1994) for multilevel aggregation.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics import gth, ordering
from reliadsl.numerics.arnoldi import Arnoldi
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.rates import Rates, sums
from reliadsl.numerics.sparse import Jumps, Rows, gather, product
from reliadsl.numerics.threads import in_blocks

_COARSEST = 200
_STRONG = 0.5
_DIRECTIONS = 20


@kernel()
def _pair(rows: Rows, weights: Floats) -> tuple[Ints, int]:
    """Merge each state with a strong feeder that is still single, or else with its strongest."""
    size = len(weights)
    leader, unfed = np.full(size, -1, np.int32), -1
    for j in range(size - 1, -1, -1):
        if leader[j] >= 0:
            continue
        strongest = single = j
        most = most_single = 0.0
        for row in (j, size + j):
            for e in range(rows.first[row], rows.first[row + 1]):
                i = rows.column[e]
                flow = weights[i] * rows.value[e]
                if flow > most:
                    strongest, most = i, flow
                if flow > most_single and leader[i] < 0:
                    single, most_single = i, flow
        if most == 0:
            # States that nothing feeds pair off, so that even a chain in separate pieces gets smaller.
            leader[j], unfed = (j, j) if unfed < 0 else (unfed, -1)
        elif most_single >= _STRONG * most:
            leader[j] = leader[single] = j
        else:
            leader[j] = leader[strongest]
    number, count = np.full(size, -1, np.int32), 0
    for j in range(size):
        if number[leader[j]] < 0:
            number[leader[j]] = count
            count += 1
        leader[j] = number[leader[j]]
    return leader, count


@kernel()
def _merged_flows(rows: Rows, weights: Floats, group: Ints, count: int) -> tuple[Ints, Ints, Floats]:
    size = len(weights)
    member, next_member = np.full(count, -1, np.int64), np.empty(size, np.int64)
    for j in range(size):
        next_member[j], member[group[j]] = member[group[j]], j
    source, target = np.empty(len(rows.value), np.int32), np.empty(len(rows.value), np.int32)
    flow, slot, used = np.empty(len(rows.value)), np.full(count, -1, np.int64), 0
    for g in range(count):
        begin, j = used, member[g]
        while j >= 0:
            for row in (j, size + j):
                for e in range(rows.first[row], rows.first[row + 1]):
                    h = group[rows.column[e]]
                    if h == g:
                        continue
                    if slot[h] < begin:
                        slot[h], source[used], target[used], flow[used] = used, h, g, 0.0
                        used += 1
                    flow[slot[h]] += weights[rows.column[e]] * rows.value[e]
            j = next_member[j]
    return source[:used], target[:used], flow[:used]


@kernel(fastmath={"contract"})
def _sweep(rows: Rows, b: Floats, x: Floats, change: Floats, is_zero: bool, begin: int, end: int) -> None:
    """Sweep forward from `x`. If that `is_zero`, half the moves carry nothing."""
    for j in range(max(begin, 0), end):
        new = b[j] + gather(rows, j, x) + (0.0 if is_zero else gather(rows, len(x) + j, x))
        change[j], x[j] = new - x[j], new


@kernel(fastmath={"contract"})
def _restrict(rows: Rows, change: Floats, group: Ints, count: int, begin: int, end: int) -> Floats:
    """By group, the residual that a forward sweep leaves."""
    coarse = np.zeros(count)
    for j in range(max(begin, 0), end):
        coarse[np.uint32(group[j])] += gather(rows, len(change) + j, change)
    return coarse


@kernel(fastmath={"contract"})
def _prolong(x: Floats, coarse: Floats, group: Ints, share: Floats) -> None:
    for j in range(len(x)):
        x[j] += share[j] * coarse[np.uint32(group[j])]


@kernel(fastmath={"contract"})
def _sweep_back(rows: Rows, b: Floats, x: Floats, begin: int, end: int) -> None:
    for k in range(end - 1, begin - 1, -1):
        j = np.uint32(k)
        x[j] = b[j] + gather(rows, j, x) + gather(rows, len(x) + j, x)


def _merge(jumps: Jumps, weights: Floats) -> tuple[Jumps, Ints]:
    group, count = _pair(jumps.rows, weights)
    flows = Rates(count, *_merged_flows(jumps.rows, weights, group, count))
    exits = sums(group, weights * (jumps.exits + jumps.shift), count)
    return Jumps(flows, exits, ordering.unchanged(count), shift=0.0), group


class Level:
    """One chain of the hierarchy, and through it the smaller ones."""

    def __init__(self, jumps: Jumps, weights: Floats) -> None:
        self.jumps, self.weights = jumps, weights
        self._coarse: Level | None = None
        size = jumps.size
        if size <= _COARSEST:
            target = np.repeat(np.arange(2 * size) % size, np.diff(jumps.rows.first))
            dense = Rates(size, jumps.rows.column, target, jumps.rows.value).dense()
            self._solution = gth.Absorbing(dense, jumps.exits + jumps.shift).sojourn(np.eye(size))
            return
        coarse, self._group = _merge(jumps, weights)
        while coarse.size > max(size / 3.5, _COARSEST):
            coarse, group = _merge(coarse, 1 / coarse.scale)
            self._group = group[self._group]
        self._share = weights * coarse.scale[self._group]
        self._coarse = Level(coarse, 1 / coarse.scale)

    def cycle(self, b: Floats, repeats: int = 1) -> Floats:
        """An approximate solution of y (I - P) = b."""
        if self._coarse is None:
            solution: Floats = b @ self._solution
            return solution
        jumps, rows, x, change = self.jumps, self.jumps.rows, np.zeros(len(b)), np.empty(len(b))
        for repeat in range(repeats):
            jumps.order.forward(_sweep, rows, b, x, change, repeat == 0)
            rests = in_blocks(jumps.halves, _restrict, rows, change, self._group, self._coarse.jumps.size)
            _prolong(x, self._coarse.cycle(reduce(np.add, rests), 2), self._group, self._share)
            jumps.order.back(_sweep_back, rows, b, x)
        return x


def solve(top: Level, b: Floats, reduction: float) -> Floats:
    """Up to `_DIRECTIONS` steps towards a y with y (I - P) = b, fewer if the error falls by `reduction`."""
    space = Arnoldi(lambda y: top.cycle(product(top.jumps, y)), top.cycle(b), top.weights, _DIRECTIONS)
    while True:
        progress.report("solving", 0)
        going = space.extend(passes=1)
        small = space.hessenberg[: space.count + 1, : space.count]
        if not np.isfinite(small).all():
            return np.zeros(len(b))
        mix = np.linalg.lstsq(small, np.eye(len(small))[0])[0]
        if not going or space.count == _DIRECTIONS or np.linalg.norm(small @ mix - np.eye(len(small))[0]) < reduction:
            solution: Floats = (space.length * mix) @ space.basis[: space.count] * top.weights
            return solution
