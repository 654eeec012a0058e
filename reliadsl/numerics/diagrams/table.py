"""The memory in which the kernels build a diagram."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reliadsl.base.arrays import Bools, Ints
from reliadsl.numerics.diagrams import kernels
from reliadsl.numerics.diagrams.diagram import TooLarge
from reliadsl.numerics.diagrams.kernels import BOTTOM, COUNT, DONE, FRAME, STEPS

_INTERPRETED_STEPS = 25_000
"""About what can be interpreted in a fifth of the time that it takes to load the compiled loops."""
_BYTES_PER_NODE = 44
"""With its share of the buckets and the cache, and of the table that it replaces."""
_BYTES_PER_STEP = 10
"""The steps that one diagram may take grow with the memory allowed."""
_MOST_CACHED = 2**22
_MOST_NODES = 2**29
_LEAST_ROOM = 2**19
"""For the compiled loops, to which a collection costs more than the memory."""


class Table:
    """Nodes, and the results of a program that is run in stages. Node 0 and the first `fixed` results are given."""

    def __init__(self, results: int, fixed: int, levels: int, memory: int, interprets: bool = True) -> None:
        self.results = np.zeros(results, np.int32)
        self.registers = np.array([fixed, 1, 0])
        self.steps = 0
        self._interpreted = _INTERPRETED_STEPS + 4 * results if interprets else 0
        self.most_nodes = min(memory // _BYTES_PER_NODE, _MOST_NODES)
        self.most_steps = memory // _BYTES_PER_STEP
        self._stack = np.empty(FRAME * (2 * levels + 4), np.int32)
        self._collected_at = -1
        self._renew(2 * results + min(results**2, _INTERPRETED_STEPS) + 64)

    @property
    def count(self) -> int:
        return int(self.registers[COUNT])

    @property
    def done(self) -> int:
        return int(self.registers[DONE])

    @property
    def is_large(self) -> bool:
        return self.steps >= self._interpreted or len(self.results) > 2 * _INTERPRETED_STEPS

    @property
    def is_full(self) -> bool:
        return 4 * self.count == len(self.nodes)

    def _renew(self, room: int) -> None:
        """Empty, with room for so many nodes if the memory allows."""
        room = min(room, self.most_nodes)
        if room < 2:
            raise TooLarge
        slots = 1 << (room - 1).bit_length()
        self.nodes, self.buckets = np.empty(4 * room, np.int32), np.zeros(slots, np.int32)
        self._known = np.zeros(4 * min(slots, _MOST_CACHED), np.int32)
        self.nodes[:4] = BOTTOM, 0, 0, 0
        self.registers[COUNT] = 1

    def reached(self, edges: Ints) -> Bools:
        """By edge, whether it lies at or below one of these."""
        reached = np.zeros(2 * self.count, bool)
        reached[edges] = True
        kernels.run(kernels.mark, self.is_large, self.nodes, reached)
        return reached

    def collect(self, needed: Ints) -> None:
        """Move the results that are still needed to a new table. The operation in hand must begin again."""
        stuck, self._collected_at = self._collected_at == self.done, self.done
        if stuck and self.count == self.most_nodes:
            raise TooLarge
        reached, large = self.reached(self.results[needed]), self.is_large
        old, edges = self.nodes, np.zeros(self.count, np.int32)
        live = int(np.count_nonzero(reached[::2] | reached[1::2]))
        self._renew(max(4 * live, self.count * (4 if stuck else 1), _LEAST_ROOM * large))
        kernels.run(kernels.move, large, old, reached, self.nodes, self.buckets, self.registers, edges)
        self.results[needed] = edges[self.results[needed] >> 1] | (self.results[needed] & 1)

    def run(self, kernel: Callable[..., None], program: Ints, steps: int) -> None:
        if not self.is_large:
            steps = min(steps, self._interpreted - self.steps)
        self.registers[STEPS] = steps
        arrays = program, self.results, self.nodes, self.buckets, self._known, self._stack, self.registers
        kernels.run(kernel, self.is_large, *arrays)
        self.steps += steps - int(self.registers[STEPS])
