"""State elimination in the manner of Grassmann, Taksar and Heyman (1985), on dense blocks whose weights may be signed.

A Galerkin method turns a Markov chain on a continuum into such a chain: its rows add up to 1, but some entries are
negative. A pivot is still the sum of the other entries of its row, so that rare ways out keep their digits. A state
that is left with no way out stands for a closed class, and what it has earned by then is that of one cycle.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats

_FEW_ROWS = 32
_CLOSED = "closed classes of"


class Fate(NamedTuple):
    earned: Floats
    """By reward, what is earned until one of the closed classes has been reached, and a little longer."""
    chances: Floats
    """By closed class that can be reached."""
    cycles: Floats
    """By class and reward, what a cycle earns."""
    members: list[tuple[Hashable, int]]
    """By class, the block and position of one of its states."""


def reduce_rows(rows: Floats, flows: int) -> dict[int, Floats]:
    """Rewrite each row, in place, in terms of the states that have no row and of those with no way out.

    Row i is the state of column i. The columns from `flows` on hold rewards. Returns the cycles of the closed classes.
    """
    cycles: dict[int, Floats] = {}

    def substitute(part: Floats, first: int, last: int) -> None:
        weights = part[:, first:last].copy()
        if weights.any():
            part[:, first:last] = 0.0
            part += weights @ rows[first:last]

    def reduce(first: int, last: int) -> None:
        if last - first > 1 and (last - first > _FEW_ROWS or not _reduce_few(rows[first:last], first, flows)):
            middle = (first + last) // 2
            reduce(middle, last)
            substitute(rows[first:middle], middle, last)
            reduce(first, middle)
            substitute(rows[middle:last], first, middle)
        elif last - first == 1:
            row = rows[first]
            row[first] = 0.0
            if out := row[:flows].sum():
                row /= out
            else:
                cycles[first] = row[flows:].copy()
                row[:], row[first] = 0.0, 1.0

    reduce(0, len(rows))
    return cycles


def _reduce_few(rows: Floats, first: int, flows: int) -> bool:
    """The same steps on a narrow matrix, in which all ways out are one. Does nothing if it meets a closed class."""
    size = len(rows)
    own = slice(first, first + size)
    out = rows[:, :first].sum(axis=1) + rows[:, first + size : flows].sum(axis=1)
    narrow = np.hstack([rows[:, own], out[:, None], np.eye(size)])
    for k in reversed(range(size)):
        row = narrow[k]
        row[k] = 0.0
        if not (pivot := row[: size + 1].sum()):
            return False
        row /= pivot
        weights, narrow[:, k] = narrow[:, k, None].copy(), 0.0
        narrow += weights * row
    rows[:, own] = 0.0
    rows[:] = narrow[:, size + 1 :] @ rows
    return True


class BlockChain:
    """The block `hub` goes last, and within a block the first state does: these should be the likeliest."""

    def __init__(self, hub: Hashable) -> None:
        self._hub = hub
        self._moves: dict[Hashable, dict[Hashable, Floats]] = defaultdict(dict)
        self._sources: dict[Hashable, set[Hashable]] = defaultdict(set)
        self.earned: dict[Hashable, Floats] = {}
        """By block, state and reward, what one step earns. Every block needs its entry."""

    def add(self, source: Hashable, target: Hashable, weights: Floats) -> None:
        if target in self._moves[source]:
            self._moves[source][target] = self._moves[source][target] + weights
        elif weights.any():
            self._moves[source][target] = weights
            self._sources[target].add(source)

    def fate(self, initial: Floats) -> Fate:
        """From that distribution on the hub. The chain is used up."""
        origin, pending = object(), [block for block in self.earned if block != self._hub]
        self.add(origin, self._hub, initial[None])
        self.earned[origin] = np.zeros((1, self.earned[self._hub].shape[1]))
        cycles: dict[Hashable, dict[int, Floats]] = {}
        while pending:
            block = min(pending, key=lambda each: len(self._sources[each]) * len(self._moves[each]))
            pending.remove(block)
            cycles[block] = self._remove(block)
        cycles[self._hub] = self._remove(self._hub)
        ends = [
            (chance, cycle, (block, position))
            for block, own in cycles.items()
            if (weights := self._moves[origin].get((_CLOSED, block))) is not None
            for chance, (position, cycle) in zip(weights[0].tolist(), own.items(), strict=True)
            if chance
        ]
        earned = self.earned[origin][0]
        table = np.array([end[1] for end in ends]).reshape(len(ends), len(earned))
        return Fate(earned, np.array([end[0] for end in ends]), table, [end[2] for end in ends])

    def _remove(self, block: Hashable) -> dict[int, Floats]:
        earned, moves = self.earned.pop(block), self._moves.pop(block, {})
        size = len(earned)
        rows = np.hstack([moves.pop(block, np.zeros((size, size))), *moves.values(), earned])
        ends = np.cumsum([size, *(weights.shape[1] for weights in moves.values())])
        cycles = reduce_rows(rows, int(ends[-1]))
        for target in moves:
            self._sources[target].discard(block)
        closed, rest = rows[:, list(cycles)], rows[:, size:]
        for source in self._sources.pop(block, set()) - {block}:
            weights = self._moves[source].pop(block)
            *parts, more = np.split(weights @ rest, ends[1:] - size, axis=1)
            for target, part in zip(moves, parts, strict=True):
                self.add(source, target, part)
            self.add(source, (_CLOSED, block), weights @ closed)
            self.earned[source] = self.earned[source] + more
        return cycles
