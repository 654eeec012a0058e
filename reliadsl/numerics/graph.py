"""Which states lead to which."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Ints

_INTERPRETED_EDGES = 50_000
"""Below this, walking the graph in Python takes no time worth importing Numba for."""


class Classes(NamedTuple):
    """The states by their fate. Each array is sorted."""

    transient: Ints
    """Left for good sooner or later."""
    absorbing: Ints
    """Never left."""
    closed: tuple[Ints, ...]
    """The closed classes of two states or more."""


class Approach(NamedTuple):
    """The states that lead to state 0."""

    nearest: Ints
    """In the order of their distance from it."""
    depth: int
    """The distance of the last."""


def is_large(source: Ints) -> bool:
    """Whether so many moves are walked by compiled code."""
    return len(source) > _INTERPRETED_EDGES


def approach(size: int, source: Ints, target: Ints) -> Approach:
    from reliadsl.numerics import graph_kernels

    moves = graph_kernels.adjacency(size, *compact(target, source))
    return Approach(*graph_kernels.breadth_first(*moves, np.arange(size) == 0, np.zeros(size, dtype=bool)))


def _successors(size: int, source: Ints, target: Ints) -> list[list[int]]:
    successors: list[list[int]] = [[] for _ in range(size)]
    for i, j in zip(source.tolist(), target.tolist(), strict=True):
        successors[i].append(j)
    return successors


def compact(*ends: Ints) -> list[Ints]:
    """Arrays of states, in the one type for which kernels are compiled."""
    return [np.require(end, np.int32, ("C", "W")) for end in ends]


def reachable(size: int, source: Ints, target: Ints, start: Bools, stop: Bools | None = None) -> Bools:
    """The states that some path from `start` visits, up to its first `stop`.

    Swap `source` and `target` for those that lead to `start`.
    """
    if is_large(source):
        from reliadsl.numerics import graph_kernels

        source, target = compact(source, target)
        if stop is None and graph_kernels.follow_in_order(source, target, start.copy()):
            return np.ones(size, dtype=bool)
        found = np.zeros(size, dtype=bool)
        moves = graph_kernels.adjacency(size, source, target)
        found[graph_kernels.breadth_first(*moves, start.copy(), found if stop is None else stop.copy())[0]] = True
        return found
    if stop is not None:
        source, target = source[~stop[source]], target[~stop[source]]
    successors, seen, stack = _successors(size, source, target), start.tolist(), np.flatnonzero(start).tolist()
    while stack:
        for j in successors[stack.pop()]:
            if not seen[j]:
                seen[j] = True
                stack.append(j)
    return np.array(seen, dtype=bool)


def components(size: int, source: Ints, target: Ints) -> Ints:
    """Number the strongly connected components from 0, so that no move leads to a higher number."""
    if is_large(source):
        from reliadsl.numerics import graph_kernels

        # Two walks in order of distance take far less time than one in depth, and most large chains are irreducible.
        first = np.arange(size) == 0
        if reachable(size, source, target, first).all() and reachable(size, target, source, first).all():
            return np.zeros(size, dtype=np.int32)
        return graph_kernels.components(*graph_kernels.adjacency(size, *compact(source, target)))
    # Tarjan's algorithm. A finished state gets a rank above all others, so that it no longer lowers any.
    successors = [iter(row) for row in _successors(size, source, target)]
    rank, low, label = [0] * size, [0] * size, [0] * size
    visited = count = 0
    waiting: list[int] = []
    for root in range(size):
        path = [] if rank[root] else [root]
        while path:
            i = path[-1]
            if not rank[i]:
                rank[i] = low[i] = visited = visited + 1
                waiting.append(i)
            for j in successors[i]:
                if not rank[j]:
                    path.append(j)
                    break
                low[i] = min(low[i], rank[j])
            else:
                path.pop()
                if low[i] < rank[i]:
                    low[path[-1]] = min(low[path[-1]], low[i])
                    continue
                while rank[i] <= size:
                    j = waiting.pop()
                    rank[j], label[j] = size + 1, count
                count += 1
    return np.array(label, dtype=np.int32)


def classes(size: int, source: Ints, target: Ints, among: Bools | None = None) -> Classes:
    """Sort the states, or only those `among`, which no move may leave, by their fate."""
    label = components(size, source, target)
    count = int(label.max()) + 1
    if count == 1 and size > 1:
        return Classes(np.arange(0), np.arange(0), (np.arange(size, dtype=np.int32),))
    left = np.zeros(count, dtype=bool)
    origin = label[source]
    left[origin[origin != label[target]]] = True
    states = np.arange(size) if among is None else np.flatnonzero(among)
    transient, alone = left[label[states]], np.bincount(label)[label[states]] == 1
    grouped = states[~transient & ~alone]
    grouped = grouped[np.argsort(label[grouped], kind="stable")]
    closed = np.split(grouped, np.flatnonzero(np.diff(label[grouped])) + 1) if len(grouped) else []
    return Classes(states[transient], states[~transient & alone], tuple(closed))
