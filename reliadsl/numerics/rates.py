"""The rates of a chain as a list of moves, and the parts that can be cut out of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.numerics.graph import compact


class Rates(NamedTuple):
    """Moves in any order. A pair may repeat, and self-loops change nothing."""

    size: int
    source: Ints
    target: Ints
    rate: Floats

    def dense(self) -> Floats:
        """The square matrix of rates. Its diagonal holds the self-loops."""
        return sums(self.source * self.size + self.target, self.rate, self.size**2).reshape(self.size, self.size)

    def plain(self) -> Rates:
        """With the one set of array types for which the kernels are compiled."""
        source, target = compact(self.source, self.target)
        return Rates(self.size, source, target, np.require(self.rate, float, ("C", "W")))


def sums(index: Ints, weights: Floats, size: int) -> Floats:
    """For each number below `size`, the sum of the weights that have that index."""
    return np.bincount(index, weights, size).astype(float, copy=False)


class Part:
    """Some of a chain's states, numbered from 0, with the moves among them and out of them. It holds no rates."""

    def __init__(self, whole: Rates, states: Ints, moves: Ints | None = None) -> None:
        """`moves`, if known, are the positions of the moves from these sorted `states`, none of which leaves them."""
        self.states = states
        self.size = len(states)
        self._inner: Ints | Bools | slice = slice(None)
        self._source, self._target = whole.source, whole.target
        self.leaving: Ints = np.arange(0)
        self.leaving_from: Ints = self.leaving
        if moves is not None:
            self._inner = moves
            self._source, self._target = (np.searchsorted(states, end[moves]) for end in (whole.source, whole.target))
        elif self.size < whole.size:
            number = np.full(whole.size, -1, dtype=np.int32)
            number[states] = np.arange(self.size)
            begins, ends = (number >= 0)[whole.source], (number >= 0)[whole.target]
            self._inner, self.leaving = begins & ends, np.flatnonzero(begins & ~ends)
            self._source, self._target = number[whole.source[self._inner]], number[whole.target[self._inner]]
            self.leaving_from = number[whole.source[self.leaving]]
        self.leaving_to = whole.target[self.leaving]

    def rates(self, whole: Rates) -> Rates:
        return Rates(self.size, self._source, self._target, whole.rate[self._inner])

    def exits(self, whole: Rates, worth: Floats | None = None) -> Floats:
        """By state, the rate of leaving the part, each move weighted by the `worth` of the state that it enters."""
        rate = whole.rate[self.leaving]
        return sums(self.leaving_from, rate if worth is None else rate * worth[self.leaving_to], self.size)
