"""The diagram of a module with arithmetic, built from the top down.

A node is what must be remembered of the inputs above it: the running value of each unfinished gate. For a sum of
capacities this is the convolution of the universal generating function (Ushakov 1986), with equal sums merged.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics.diagrams.circuit import FOLDS, Gate, Region
from reliadsl.numerics.diagrams.diagram import Diagram, Level, TooLarge, distinct_rows

_BYTES_PER_CELL = 100
_UNDEFINED = -np.finfo(float).max
"""Stands for NaN while rows are compared."""


def build(region: Region, memory: int) -> tuple[Diagram, Floats]:
    """The diagram, and the value of each outcome in ascending order."""
    frontier = _Frontier(region)
    tables = defaultdict(list)
    for number, (source, values) in region.tables.items():
        tables[source].append((number, values))
    levels, rows = [], 1
    for source in region.inputs(frontier.widest_first):
        arity = len(tables[source][0][1])
        memory -= 16 * rows * arity
        if _BYTES_PER_CELL * rows * arity * (len(frontier.columns) + 1) > memory:
            raise TooLarge
        frontier.columns = {key: np.repeat(column, arity) for key, column in frontier.columns.items()}
        with np.errstate(all="ignore"):
            for number, values in tables[source]:
                frontier.settle(number, np.tile(values, rows))
        comparable = [np.where(np.isnan(column), _UNDEFINED, column) for column in frontier.columns.values()]
        kept, kinds = distinct_rows(comparable, rows * arity)
        frontier.columns = {key: column[kept] for key, column in frontier.columns.items()}
        levels.append((source, kinds.reshape(rows, arity)))
        rows = len(kept)
    return _reduced(levels, rows), frontier.columns[region.root, -1]


class _Frontier:
    def __init__(self, region: Region) -> None:
        self.region = region
        self.columns: dict[tuple[int, int], Floats] = {}
        """By gate and position, an argument that waits for the others. A fold keeps its running value at position 0."""
        self.users: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.missing: dict[int, int] = {}
        self.ranges = {number: (float(v.min()), float(v.max())) for number, (_, v) in region.tables.items()}
        self.rest: dict[int, tuple[float, float]] = {}
        """The range of what a sum has yet to add."""
        self.ranges |= {number: (value, value) for number, value in region.constants.items()}
        for number, gate in region.gates.items():
            varying = [(k, arg) for k, arg in enumerate(gate.args) if arg not in region.constants]
            self.missing[number] = len(varying)
            for position, arg in varying:
                self.users[arg].append((number, position))
            self.ranges[number] = (0.0, 1.0) if gate.op in ("and", "or", "not", "vote") else (-math.inf, math.inf)
            if gate.op in ("+", "vote"):
                low, high = zip(*(self.ranges[arg] for arg in gate.args), strict=True)
                self.rest[number] = sum(low), sum(high)

    def widest_first(self, gate: Gate) -> list[int]:
        """Large terms decide a comparison soonest."""
        if gate.op != "+":
            return list(gate.args)
        return sorted(gate.args, key=lambda arg: self.ranges[arg][0] - self.ranges[arg][1])

    def settle(self, first: int, column: Floats) -> None:
        """Hand a gate's value to those that use it, and so on for each that this finishes."""
        settled = [(first, column)]
        while settled:
            number, value = settled.pop()
            if number == self.region.root:
                self.columns[number, -1] = value
            for user, position in self.users[number]:
                gate = self.region.gates[user]
                self.missing[user] -= 1
                if gate.op in FOLDS:
                    self._fold(user, number, value)
                else:
                    self.columns[user, position] = value
                if not self.missing[user]:
                    settled.append((user, self._finished(user, len(value))))

    def _fold(self, user: int, arg: int, value: Floats) -> None:
        gate = self.region.gates[user]
        running = FOLDS[gate.op](self.columns[user, 0], value) if (user, 0) in self.columns else value
        window = (gate.detail - 0.5,) * 2 if gate.op == "vote" else self.region.windows.get(user)
        if window is not None and math.isfinite(sum(self.rest[user])):
            low, high = self.rest[user] = tuple(np.subtract(self.rest[user], self.ranges[arg]).tolist())
            slack = 1e-9 * (np.abs(running) + abs(low) + abs(high))
            running = np.where(running + low - slack > window[1], math.inf, running)
            running = np.where(running + high + slack < window[0], -math.inf, running)
        self.columns[user, 0] = running

    def _finished(self, number: int, rows: int) -> Floats:
        gate, constants = self.region.gates[number], self.region.constants
        if gate.op in FOLDS:
            fixed = [np.full(rows, constants[arg]) for arg in gate.args if arg in constants]
            return gate.value([self.columns.pop((number, 0)), *fixed])
        return gate.value(
            [
                np.full(rows, constants[arg]) if arg in constants else self.columns.pop((number, position))
                for position, arg in enumerate(gate.args)
            ]
        )


def _reduced(levels: list[tuple[int, Ints]], outcomes: int) -> Diagram:
    """Equal nodes become one, and a node whose children are all the same is skipped (Bryant 1986)."""
    numbers: Ints = np.arange(outcomes)
    count, reduced = 0, []
    for source, children in reversed(levels):
        children = numbers[children]
        numbers = children[:, 0].copy()
        tests = np.flatnonzero((children != children[:, :1]).any(axis=1))
        kept, kinds = distinct_rows(list(children[tests].T), len(tests))
        count += len(kept)
        numbers[tests] = kinds - count  # Counted back from the outcomes, until the number of nodes is known.
        reduced.append((source, -count, children[tests[kept]]))
    final = [Level(source, first + count, children + count) for source, first, children in reversed(reduced)]
    return Diagram(final, outcomes, int(numbers[0]) + count)
