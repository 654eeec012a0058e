"""The memory in which the kernels build a diagram."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reliadsl.base.arrays import Ints
from reliadsl.numerics.diagrams import kernels
from reliadsl.numerics.diagrams.diagram import TooLarge
from reliadsl.numerics.diagrams.kernels import BOTTOM, COUNT, DONE, FRAME, STEPS

INTERPRETED_STEPS = 40_000
"""About what can be interpreted in a third of the time that it takes to load the compiled loops."""
_BYTES_PER_NODE = 44
"""With its share of the buckets and the cache, and of the table that it replaces."""
_MOST_CACHED = 2**22
_MOST_NODES = 2**29


class Table:
    """Nodes, and the results of a program that is run in stages. Node 0 and the first `fixed` results are given."""

    def __init__(self, results: int, fixed: int, levels: int, memory: int) -> None:
        self.results = np.zeros(results, np.int32)
        self.registers = np.array([fixed, 1, 0])
        self.steps = 0
        self.most_nodes = min(memory // _BYTES_PER_NODE, _MOST_NODES)
        self._stack = np.empty(FRAME * (2 * levels + 4), np.int32)
        self.renew(2 * results + 64)

    @property
    def count(self) -> int:
        return int(self.registers[COUNT])

    @property
    def done(self) -> int:
        return int(self.registers[DONE])

    @property
    def is_large(self) -> bool:
        return max(self.steps, self.count) >= INTERPRETED_STEPS

    @property
    def is_full(self) -> bool:
        return 4 * self.count == len(self.nodes)

    def renew(self, room: int) -> None:
        """Empty, with room for so many nodes if the memory allows."""
        room = min(room, self.most_nodes)
        if room < 2:
            raise TooLarge
        slots = 1 << (room - 1).bit_length()
        self.nodes, self.buckets = np.empty(4 * room, np.int32), np.zeros(slots, np.int32)
        self._known = np.zeros(4 * min(slots, _MOST_CACHED), np.int32)
        self.nodes[:4] = BOTTOM, 0, 0, 0
        self.registers[COUNT] = 1

    def run(self, kernel: Callable[..., None], program: Ints, steps: int) -> None:
        if not self.is_large:
            steps = min(steps, INTERPRETED_STEPS - self.steps)
        self.registers[STEPS] = steps
        arrays = program, self.results, self.nodes, self.buckets, self._known, self._stack, self.registers
        kernels.run(kernel, self.is_large, *arrays)
        self.steps += steps - int(self.registers[STEPS])
