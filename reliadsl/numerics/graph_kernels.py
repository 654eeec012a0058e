"""The compiled walks behind `graph`."""

import numpy as np

from reliadsl.base.arrays import Bools, Ints
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.threads import halves, in_blocks


@kernel()
def _count(source: Ints, first: Ints, begin: int, end: int) -> None:
    for i in source:
        if begin <= i < end:
            first[np.uint32(i + 2)] += 1


@kernel()
def _place(source: Ints, target: Ints, first: Ints, successor: Ints, begin: int, end: int) -> None:
    for e in range(len(source)):
        if begin <= source[e] < end:
            slot = np.uint32(source[e] + 1)
            successor[first[slot]] = target[e]
            first[slot] += 1


def adjacency(size: int, source: Ints, target: Ints) -> tuple[Ints, Ints]:
    """The targets in the order of their sources, and before them where each source's begin."""
    first, successor = np.zeros(size + 2, np.uint32), np.empty(len(source), np.uint32)
    blocks = halves(size, len(source))
    in_blocks(blocks, _count, source, first)
    np.cumsum(first, out=first)
    in_blocks(blocks, _place, source, target, first, successor)
    return first[:-1], successor


@kernel()
def follow_in_order(source: Ints, target: Ints, start: Bools) -> bool:
    """Whether a move from an earlier state enters each state but the starts. Then the starts lead to all."""
    entered = start.copy()
    for e in range(len(source)):
        entered[np.uint32(target[e])] |= source[e] < target[e]
    count = 0
    for flag in entered:
        count += flag
    return count == len(start)


@kernel()
def breadth_first(first: Ints, successor: Ints, start: Bools, stop: Bools) -> tuple[Ints, int]:
    """The states that can be reached without leaving a `stop`, the nearest first, and the distance of the last."""
    seen = start.copy()
    queue = np.empty(len(start), np.uint32)
    head = tail = depth = 0
    for i in range(len(start)):
        if start[i]:
            queue[tail] = i
            tail += 1
    level_end = tail
    while head < tail:
        if head == level_end:
            depth, level_end = depth + 1, tail
        if not stop[queue[head]]:
            for e in range(first[queue[head]], first[queue[head] + 1]):
                if not seen[successor[e]]:
                    seen[successor[e]] = True
                    queue[tail] = successor[e]
                    tail += 1
        head += 1
    return queue[:tail], depth


@kernel()
def components(first: Ints, successor: Ints) -> Ints:
    """Tarjan's algorithm (1972), as in `graph.components`."""
    size = len(first) - 1
    rank, low, label = np.zeros(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    path, waiting = np.empty(size, np.int32), np.empty(size, np.int32)
    edge = first[:-1].copy()
    visited = count = depth = top = 0
    for root in range(size):
        if rank[root] == 0:
            path[0], depth = root, 1
        while depth:
            i = path[depth - 1]
            if rank[i] == 0:
                visited += 1
                rank[i] = low[i] = visited
                waiting[top] = i
                top += 1
            e, end, lowest = np.int64(edge[i]), np.int64(first[i + 1]), low[i]
            while e < end and rank[successor[e]] != 0:
                lowest = min(lowest, rank[successor[e]])
                e += 1
            edge[i], low[i] = e + 1, lowest
            if e < end:
                path[depth] = successor[e]
                depth += 1
                continue
            depth -= 1
            if lowest < rank[i]:
                low[path[depth - 1]] = min(low[path[depth - 1]], lowest)
                continue
            while rank[i] <= size:
                top -= 1
                rank[waiting[top]], label[waiting[top]] = size + 1, count
            count += 1
    return label
