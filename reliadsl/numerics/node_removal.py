"""Remove nodes from a batch of weighted graphs that share one sparse pattern, and keep what passes through them.

Removing k adds w_ik w_kj / d_k to w_ij, and w_ik / d_k times k's earnings to i's. As in `gth`, d_k is the sum of the
weights out of k to other nodes, so that a loop which is nearly certain costs no digits. Weights may be complex.

This is node elimination in a signal-flow graph (Mason, 1953), with the pivots of Grassmann, Taksar and Heyman (1985).
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Ints
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.lifetime import Numbers

_MOST_UPDATES = 5_000_000


class Edges(NamedTuple):
    """A pair may repeat."""

    source: Ints
    target: Ints
    weight: Numbers
    """By edge and member of the batch."""

    def chosen(self, which: Bools | Ints) -> Edges:
        return Edges(self.source[which], self.target[which], self.weight[which])


def joined(parts: list[Edges]) -> Edges:
    return Edges(*map(np.concatenate, zip(*parts, strict=True)))


def sum_by(labels: Ints, values: Numbers) -> tuple[Ints, Numbers]:
    """Each label that occurs, and the sum of its rows."""
    if len(labels) < 2:
        return labels, values
    order = labels.argsort(kind="stable")
    labels, first = labels[order], np.ones(len(labels), bool)
    first[1:] = labels[1:] != labels[:-1]
    if first.all():
        return labels, values[order]
    return labels[first], np.add.reduceat(values[order], first.nonzero()[0])


class _Step(NamedTuple):
    """Apart from `node` and `sources`, places in the table of weights."""

    node: int
    loop: int | None
    sources: Ints
    inward: Ints
    outward: Ints
    through: Ints


class Removal:
    """The order of removal, least fill first, for one pattern and one set of nodes."""

    def __init__(self, source: Ints, target: Ints, removed: Bools) -> None:
        self._touched = removed[source] | removed[target]
        self._outward: dict[int, dict[int, int]] = defaultdict(dict)
        self._inward: dict[int, set[int]] = defaultdict(set)
        self.slots = self.updates = 0
        pairs = zip(source[self._touched].tolist(), target[self._touched].tolist(), strict=True)
        self._places = np.array([self._slot(i, j) for i, j in pairs], int)
        self._steps: list[_Step] = []
        queue = sorted((self._fill(k), k) for k in np.flatnonzero(removed).tolist())
        while queue:
            fill, k = heapq.heappop(queue)
            if self._fill(k) > fill:
                heapq.heappush(queue, (self._fill(k), k))
            else:
                self._steps.append(self._remove(k))
        kept = [(i, j, slot) for i, row in self._outward.items() for j, slot in row.items()]
        self._kept = np.array(kept, int).reshape(-1, 3).T

    def _slot(self, i: int, j: int) -> int:
        row = self._outward[i]
        if j not in row:
            row[j] = self.slots
            self.slots += 1
            self._inward[j].add(i)
        return row[j]

    def _fill(self, k: int) -> int:
        return len(self._inward[k]) * len(self._outward[k])

    def _remove(self, k: int) -> _Step:
        self.updates += self._fill(k)
        if self.updates > _MOST_UPDATES:
            raise Unsolved("the model has too many states that are too closely linked")
        row, sources = self._outward.pop(k), sorted(self._inward.pop(k) - {k})
        loop = row.pop(k, None)
        for j in row:
            self._inward[j].remove(k)
        inward = [self._outward[i].pop(k) for i in sources]
        through = np.array([self._slot(i, j) for i in sources for j in row], int).reshape(len(sources), len(row))
        return _Step(k, loop, np.array(sources, int), np.array(inward, int), np.array([*row.values()], int), through)

    def apply(self, edges: Edges, earned: Numbers, outflow: Numbers) -> tuple[Edges, Bools]:
        """The edges that remain, and by member whether every d_k had a positive real part. Adds to `earned`.

        `outflow` is, by node and member, the sum of its weights, loop included. Where the loop is slight it gives d_k,
        which the sum cannot if the weights have mixed signs.
        """
        table = np.zeros((self.slots, edges.weight.shape[1]), edges.weight.dtype)
        places, sums = sum_by(self._places, edges.weight[self._touched])
        table[places] = sums
        positive = np.ones(table.shape[1], bool)
        for node, loop, sources, inward, outward, through in self._steps:
            onward, pivot = table[outward], outflow[node]
            if loop is not None:
                pivot = np.where(2 * np.abs(table[loop]) < np.abs(pivot), pivot - table[loop], onward.sum(axis=0))
            positive &= pivot.real > 0
            shares = (table[inward] / pivot)[:, None]
            table[through] += shares * onward
            earned[sources] += shares * earned[node]
        source, target, slots = self._kept
        return joined([edges.chosen(~self._touched), Edges(source, target, table[slots])]), positive
