"""Flat formulas in many states at once, and which states are usual."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.base.diagnostics import ModelError
from reliadsl.engines.simulation.flatten import Slot
from reliadsl.ir.evaluate import Frame, evaluate_over
from reliadsl.ir.expr import Expr
from reliadsl.ir.operators import ARITHMETIC, COMPARE, UNARY, as_number, is_arithmetic, is_comparison

_COMMON, _EDGE = 0.25, 0.1
"""A usual label is at least this part as frequent as the most frequent, and a usual number is not this far out."""
_PERSISTENT = 0.9


class Values(Frame):
    """Each shared node is evaluated once, and what is undefined is NaN. `column` gives a slot's values."""

    def __init__(self, size: int, column: Callable[[int], Any]) -> None:
        super().__init__({})
        self.size, self._column = size, column
        self.known: dict[Expr, Any] = {}

    def read(self, node: Expr) -> Any:
        return np.broadcast_to(self._column(node.value) if node.op == "slot" else math.nan, self.size)

    def of(self, node: Expr) -> Any:
        if node not in self.known:
            self.known[node] = self._new(node)
        return self.known[node]

    def _new(self, node: Expr) -> Any:
        op = node.op
        if op in ("const", "slot"):
            return node.value if op == "const" else self._column(node.value)
        if is_arithmetic(op):
            args, compute = [as_number(self.of(arg)) for arg in node.args], ARITHMETIC[op].compute
            return compute(args[0]) if op in UNARY else reduce(compute, args)
        if is_comparison(op):
            return COMPARE[op](*map(self.of, node.args))
        if op in ("and", "or"):
            return reduce(np.logical_and if op == "and" else np.logical_or, map(self.of, node.args))
        if op in ("not", "if"):
            return (np.logical_not if op == "not" else np.where)(*map(self.of, node.args))
        try:
            return math.nan if "node" in node.ops else evaluate_over(node, self)
        except ModelError:
            return math.nan


class Usual:
    """The values that variables mostly have in some states of an ordinary path. One that still drifts may have any."""

    def __init__(self, slots: Sequence[Slot], watched: Bools, states: Floats) -> None:
        """`states` has a row for each."""
        self._is_number = np.array([slot.variable.kind == "integer" for slot in slots])
        self._watched = watched
        self._learn(states[: (len(states) + 1) // 2])
        self._watched = watched & ~self.unusual(states[len(states) // 2 :]).all(axis=0)
        self._learn(states)
        self.most_unusual = int(self.unusual(states).sum(axis=1).max())
        """In one of those states."""
        steps, spread = np.diff(states[:, watched], axis=0), states[:, watched].var(axis=0)
        self.is_slow = bool(((steps**2).sum(axis=0) < _PERSISTENT * len(steps) * spread).any())
        """Whether some variable mostly keeps its value from one of them to the next (von Neumann's ratio)."""

    def _learn(self, states: Floats) -> None:
        self._low, self._high = np.quantile(states, (_EDGE, 1 - _EDGE), axis=0, method="nearest")
        labels = self._labels(states)
        counts = np.zeros((states.shape[1], labels.max(initial=0) + 2))
        np.add.at(counts, (np.arange(states.shape[1]), labels), 1)
        self._is_common = counts >= _COMMON * counts.max(axis=1, keepdims=True)

    def _labels(self, states: Floats) -> Any:
        return np.where(self._is_number, 0, states).astype(np.int64)

    def unusual(self, states: Floats) -> Bools:
        return self.distance(np.arange(len(self._low)), states) > 0

    def distance(self, slots: Any, values: Floats) -> Floats:
        """From the usual values of these slots."""
        labels = np.minimum(np.where(self._is_number[slots], 0, values).astype(np.int64), self._is_common.shape[1] - 1)
        outside = np.maximum(np.maximum(self._low[slots] - values, values - self._high[slots]), 0.0)
        return np.asarray(
            np.where(self._is_number[slots], outside, ~self._is_common[slots, labels]) * self._watched[slots]
        )
