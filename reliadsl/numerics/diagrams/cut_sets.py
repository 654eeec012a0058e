"""The minimal cut sets of a diagram, kept as a zero-suppressed diagram (Minato 1993), so that they need no listing.

A cut set is a set of variables that makes the function true while all others are false.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats
from reliadsl.numerics.diagrams import kernels
from reliadsl.numerics.diagrams.diagram import Diagram, TooLarge
from reliadsl.numerics.diagrams.table import Table

_STEPS_BETWEEN_REPORTS = 5_000_000
_LEAST_LOGARITHM = -1e4
_PER_MEMBER = 1e-10
"""Of two sets that are as likely, the smaller comes first."""


class CutSets:
    """Nodes 0 and 1 are no set and the empty set. The others are numbered from the bottom up."""

    def __init__(self, diagram: Diagram, truths: Floats, is_monotone: bool, memory: int) -> None:
        """Each variable has two values, and `truths` holds those of the outcomes."""
        self._memory = memory
        table, root = _minimised(diagram, truths, is_monotone, memory)
        nodes = table.nodes.reshape(-1, 4)
        kept = np.flatnonzero(table.reached(np.array([root]))[2::2]) + 1
        kept = kept[np.argsort(-nodes[kept, 0], kind="stable")]
        numbers = np.zeros(2 * table.count, np.int32)
        numbers[1], numbers[2 * kept] = 1, np.arange(2, len(kept) + 2)
        self._root = int(numbers[root])
        self._low, self._high = (np.append([0, 1], numbers[nodes[kept, side]]) for side in (1, 2))
        depths = nodes[kept, 0]
        self._variable = np.append([0, 0], np.array([level.variable for level in diagram.levels], int)[depths])
        firsts = [*(2 + np.flatnonzero(np.diff(depths, prepend=-1))).tolist(), len(kept) + 2]
        self._levels = [slice(first, end) for first, end in itertools.pairwise(firsts)]

    def by_order(self) -> list[int]:
        """How many sets there are of each size, from 0 up to the largest."""
        largest = self._best(np.ones(len(self._low)))[self._root]
        if largest < 0:
            return []
        if 16 * len(self._low) * (largest + 1) > self._memory:
            raise TooLarge
        for kind in (float, object):
            counts = np.zeros((len(self._low), int(largest) + 1), kind)
            counts[1, 0] = 1
            with np.errstate(over="ignore"):
                for level in self._levels:
                    counts[level] = counts[self._low[level]]
                    counts[level, 1:] += counts[self._high[level], :-1]
            if counts[self._root].max() < 2**53:
                break
        return [int(count) for count in counts[self._root]]

    def _best(self, gains: Floats) -> Floats:
        """By node, the most that the members of one of its sets gain."""
        best = np.zeros(len(self._low))
        best[0] = -np.inf
        for level in self._levels:
            best[level] = np.maximum(best[self._low[level]], gains[level] + best[self._high[level]])
        return best

    def likeliest(self, probabilities: Floats) -> Iterator[tuple[int, ...]]:
        """In the order of the product of their members' probabilities."""
        with np.errstate(divide="ignore"):
            gains = np.maximum(np.log(probabilities), _LEAST_LOGARITHM)[self._variable] - _PER_MEMBER
        best, arrivals = self._best(gains), itertools.count(1)
        waiting: list[tuple[float, int, int, float, tuple[int, ...]]] = [(0.0, 0, self._root, 0.0, ())]
        while waiting and self._root:
            _, _, node, gained, members = heapq.heappop(waiting)
            while node > 1:
                ways = [
                    (int(self._high[node]), gained + gains[node], (*members, int(self._variable[node]))),
                    (int(self._low[node]), gained, members),
                ]
                (node, gained, members), other = sorted(ways, key=lambda way: -way[1] - best[way[0]])
                if other[0]:
                    heapq.heappush(waiting, (-other[1] - best[other[0]], next(arrivals), *other))
            yield members


def _minimised(diagram: Diagram, truths: Floats, is_monotone: bool, memory: int) -> tuple[Table, int]:
    rows = np.append(np.arange(diagram.inner + 1, 1, -1), truths).astype(np.int32)
    """By node of the diagram, its place in the program."""
    program = np.zeros((diagram.inner + 2, 3), np.int32)
    for depth, level in enumerate(diagram.levels):
        program[rows[level.nodes], 0], program[rows[level.nodes], 1:] = depth, rows[level.children]
    table = Table(len(program), 2, len(diagram.levels), memory)
    table.results[1], program[0, 0] = 1, is_monotone
    while table.done < len(program):
        if table.steps > table.most_steps:
            raise TooLarge
        if table.is_full:
            table.collect(np.arange(table.done))
        table.run(kernels.minimise, program.ravel(), _STEPS_BETWEEN_REPORTS)
        progress.report("minimal cut sets", table.done, len(program))
    return table, int(table.results[rows[diagram.root]])
