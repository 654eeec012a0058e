"""The diagram of a module of pure logic, built from the bottom up as a binary decision diagram (Bryant 1986).

An input with more than two values is spelt in bits. The size depends greatly on the order of the inputs, and no rule
finds a good one for every tree, so several are raced.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats
from reliadsl.numerics.diagrams import kernels
from reliadsl.numerics.diagrams.circuit import Region
from reliadsl.numerics.diagrams.diagram import Diagram, Level, TooLarge
from reliadsl.numerics.diagrams.table import Table

_FALSE, _TRUE = 0, 1
_HEATS = (250_000, 2_000_000)
_HEAD_START = 1_000_000
_LEAD = 16


class _Program:
    """The region as a list of ANDs. An operand is twice the position of a result, plus 1 for a negation."""

    def __init__(self, region: Region, order: Sequence[int]) -> None:
        self.arities = {source: len(values) for source, values in region.tables.values()}
        self.bits: dict[int, range] = {}
        self.levels = 0
        for source in order:
            self.bits[source] = range(self.levels, self.levels + (self.arities[source] - 1).bit_length())
            self.levels = self.bits[source].stop
        self.operands = [0, 0] * (1 + self.levels)
        made = {number: int(value) for number, value in region.constants.items()}
        top = dict.fromkeys(made, self.levels)
        for number, (source, values) in region.tables.items():
            made[number], top[number] = self._table(values.tolist(), self.bits[source]), self.bits[source].start
        for number, gate in region.gates.items():
            # From the bottom up, so that each step adds to the top of what is there.
            args = sorted(gate.args, key=top.__getitem__, reverse=True)
            top[number] = top[args[-1]]
            needed = len(args) if gate.op == "and" else gate.detail if gate.op == "vote" else 1
            made[number] = self._vote(needed, [made[arg] for arg in args]) ^ (gate.op == "not")
        self.root = made[region.root]

    def _and(self, left: int, right: int) -> int:
        if min(left, right) <= _TRUE:
            return min(left, right) and max(left, right)
        self.operands += (left, right)
        return len(self.operands) - 2

    def _or(self, left: int, right: int) -> int:
        return self._and(left ^ 1, right ^ 1) ^ 1

    def _vote(self, needed: int, args: list[int]) -> int:
        at_least = [_TRUE] + [_FALSE] * needed
        for seen, arg in enumerate(args, 1):
            for k in range(min(seen, needed), max(needed - len(args) + seen, 1) - 1, -1):
                at_least[k] = self._or(at_least[k], self._and(arg, at_least[k - 1]))
        return at_least[needed]

    def _table(self, values: list[float], bits: range) -> int:
        if len(set(values)) == 1:
            return int(values[0])
        half, bit = 1 << (len(bits) - 1), 2 * (1 + bits.start)
        low, high = self._table(values[:half], bits[1:]), self._table(values[half:] or values[:half], bits[1:])
        return self._or(self._and(bit ^ 1, low), self._and(bit, high))


class _Attempt:
    """The building of a diagram in one order."""

    def __init__(self, region: Region, order: Sequence[int], memory: int, interprets: bool = False) -> None:
        self.program = program = _Program(region, order)
        self.operands = np.array(program.operands, np.int32)
        self.table = table = Table(len(self.operands) // 2, 1 + program.levels, program.levels, memory, interprets)
        if table.most_nodes <= program.levels:
            raise TooLarge
        arrays = table.nodes.data, table.buckets.data, table.registers.data
        table.results[1 : table.done] = [2 * kernels.node(*arrays, bit, _FALSE, _TRUE) for bit in range(program.levels)]

    @property
    def share(self) -> float:
        """Of the operations, how many are finished."""
        return self.table.done / len(self.table.results)

    def advance(self, steps: int) -> bool:
        """Work until so many steps have been taken in all. Whether it is finished."""
        table = self.table
        while self.share < 1 and table.steps < steps:
            if table.is_full:
                needed = np.append(self.operands[2 * table.done :], self.program.root) >> 1
                table.collect(needed[needed < table.done])
            table.run(kernels.conjoin, self.operands, steps - table.steps)
            progress.report("decision diagram", table.done, len(table.results))
        return self.share == 1

    def diagram(self) -> tuple[Diagram, Floats]:
        """With every negation worked into the nodes, and each input's bits as one level."""
        table, program = self.table, self.program
        root = int(table.results[program.root >> 1]) ^ (program.root & 1)
        edges = np.flatnonzero(table.reached(np.array([root]))[2:]).astype(np.int32) + 2
        nodes = table.nodes.reshape(-1, 4)
        depths = nodes[edges >> 1, 0].astype(np.min_scalar_type(program.levels))
        edges = edges[np.argsort(depths, kind="stable")]
        firsts = np.append(0, np.cumsum(np.bincount(depths, minlength=program.levels))).tolist()
        numbers = np.empty(2 * table.count, np.int32)
        numbers[edges], numbers[:2] = np.arange(len(edges)), (len(edges), len(edges) + 1)
        branches = nodes[edges >> 1, 1:3] ^ (edges & 1)[:, None]
        levels = []
        for source, bits in program.bits.items():
            own = slice(firsts[bits.start], firsts[bits.stop])
            children = branches[own]
            if len(bits) > 1:
                children = edges[own, None]
                for bit in bits:
                    below = nodes[children >> 1, 1:3] ^ (children & 1)[:, :, None]
                    tests = (nodes[children >> 1, 0] == bit)[:, :, None]
                    children = np.where(tests, below, children[:, :, None]).reshape(len(below), 2 * below.shape[1])
            levels.append(Level(source, own.start, numbers[children[:, : program.arities[source]]]))
        return Diagram(levels, 2, int(numbers[root])), np.array([0.0, 1.0])


def _orders(region: Region) -> Iterator[list[int]]:
    """Depth first: the deepest argument first, the last first, and the most used first."""
    depths: dict[int, int] = {}
    for number, gate in region.gates.items():
        depths[number] = 1 + max(depths.get(arg, 0) for arg in gate.args)
    yield region.inputs(lambda gate: sorted(gate.args, key=lambda arg: -depths.get(arg, 0)))
    yield region.inputs(lambda gate: gate.args[::-1])
    uses = Counter(arg for gate in region.gates.values() for arg in gate.args)
    yield region.inputs(lambda gate: sorted(gate.args, key=lambda arg: -uses[arg]))


def build(region: Region, memory: int) -> tuple[Diagram, Floats]:
    """In each heat every order gets some steps, and the one that is furthest on gets many more."""
    attempts: list[_Attempt] = []
    for order in _orders(region):
        attempts.append(_Attempt(region, order, memory, interprets=not attempts))
        if attempts[-1].advance(_HEATS[0] if attempts[1:] else _HEAD_START):
            return attempts[-1].diagram()
    for steps in _HEATS:
        for attempt in list(attempts):
            with _dropping(attempt, attempts):
                if attempt.advance(steps):
                    return attempt.diagram()
        attempts.sort(key=lambda attempt: -attempt.share)
        with _dropping(attempt := attempts[0], attempts):
            if attempt.advance(_LEAD * steps):
                return attempt.diagram()
    orders = [list(attempt.program.bits) for attempt in attempts[1:2]]
    del attempts[1:]
    while True:
        with suppress(TooLarge):
            if attempts[0].advance(attempts[0].table.most_steps):
                return attempts[0].diagram()
        if not orders:
            raise TooLarge
        attempts[0] = attempt = _Attempt(region, orders.pop(), memory)


@contextmanager
def _dropping(attempt: _Attempt, attempts: list[_Attempt]) -> Iterator[None]:
    try:
        yield
    except TooLarge:
        attempts.remove(attempt)
        if not attempts:
            raise
