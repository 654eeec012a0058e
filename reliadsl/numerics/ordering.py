"""The order in which a large chain's states are swept.

Most flow runs towards the first state, so the states farthest from it come first, and one sweep carries flow all the
way. A large chain is cut in two by a separator, whose states come last. No move joins the two blocks, so two threads
sweep them from the ends of the chain to its middle and back, with just the result of one thread.

This is the twisted factorisation of van der Vorst (1987), with a separator found from the levels of a breadth-first
search (George and Liu, 1978).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from reliadsl.base.arrays import Bools, Ints
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.rates import Rates
from reliadsl.numerics.threads import Blocks, halves, in_blocks

T = TypeVar("T")
_LONGEST = 0.85
"""The share of the states that one thread may be left with, if two are to be worth while."""
_UNEVEN = 0.05
"""A wider separator is moved, so that it takes from both blocks alike."""


class Order(NamedTuple):
    position: Ints
    """By state, its place."""
    blocks: Blocks
    """The places that follow them are the separator's."""

    def forward(self, loop: Callable[..., T], *arguments: Any) -> list[T]:
        """The results of a kernel that sweeps forward over the places between its last two arguments."""
        results = in_blocks(self.blocks, loop, *arguments)
        if (end := self.blocks[-1][1]) < len(self.position):
            results.append(loop(*arguments, end, len(self.position)))
        return results

    def back(self, loop: Callable[..., None], *arguments: Any) -> None:
        if (end := self.blocks[-1][1]) < len(self.position):
            loop(*arguments, end, len(self.position))
        in_blocks(self.blocks, loop, *arguments)

    def back_and_forward(self, back: Callable[[int, int], None], forward: Callable[[int, int], T]) -> list[T]:
        """Each thread makes both sweeps of its block without waiting: where one sweep is long, the other is short."""

        def both(begin: int, end: int) -> T:
            back(begin, end)
            return forward(begin, end)

        if (end := self.blocks[-1][1]) == len(self.position):
            return in_blocks(self.blocks, both)
        back(end, len(self.position))
        return [*in_blocks(self.blocks, both), forward(end, len(self.position))]


def unchanged(size: int) -> Order:
    return Order(np.arange(size, dtype=np.int32), [(0, size)])


@kernel()
def _mark_crossings(source: Ints, target: Ints, is_far: Bools, crosses: Bools, begin: int, end: int) -> None:
    for e in range(max(begin, 0), end):
        i, j = np.uint32(source[e]), np.uint32(target[e])
        if is_far[i] != is_far[j]:
            crosses[i] = crosses[j] = True


class _Cut(NamedTuple):
    longest: int
    """The states that the busier thread sweeps, those of the separator included."""
    middle: int
    is_far: bool
    """Whether the separator is taken from the states before the middle."""
    separator: Bools


def _cuts(rates: Rates, sequence: Ints, middle: int) -> Iterator[_Cut]:
    """Either end of each move that crosses the middle will do as a separator."""
    is_far, crosses = np.zeros((2, rates.size), dtype=bool)
    is_far[sequence[:middle]] = True
    moves = len(rates.source)
    in_blocks(halves(moves, moves), _mark_crossings, rates.source, rates.target, is_far, crosses)
    for side in (True, False):
        width = int(np.count_nonzero(separator := crosses & (is_far == side)))
        yield _Cut(max(middle + width * (not side), rates.size - middle + width * side), middle, side, separator)


def _best_cut(rates: Rates, sequence: Ints) -> _Cut:
    half = rates.size // 2
    best = min(_cuts(rates, sequence, half), key=lambda cut: cut.longest)
    if _UNEVEN * rates.size < (width := best.longest - half) < half:
        moved = _cuts(rates, sequence, half + (width // 2 if best.is_far else -width // 2))
        best = min(best, *moved, key=lambda cut: cut.longest)
    return best


def downstream(rates: Rates, nearest: Ints) -> Order:
    """`nearest` lists the states that lead to state 0, in the order of their distance."""
    size = rates.size
    if len(nearest) < size:
        nearest = np.concatenate([nearest, np.setdiff1d(np.arange(size), nearest)[::-1]])
    sequence, blocks = nearest[::-1], [(0, size)]
    if len(halves(size, len(rates.source))) > 1:
        longest, middle, _, separator = _best_cut(rates, sequence)
        if longest < _LONGEST * size:
            last = separator[sequence]
            far, near = sequence[:middle][~last[:middle]], sequence[middle:][~last[middle:]]
            sequence = np.concatenate([far, near[::-1], sequence[last]])
            blocks = [(0, len(far)), (len(far), len(far) + len(near))]
    position = np.empty(size, dtype=np.int32)
    position[sequence] = np.arange(size, dtype=np.int32)
    return Order(position, blocks)
