"""The lines of a state diagram, fired all together. NumPy would take far longer over each of thousands of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.flat import IMMEDIATE, RATE, Action, FlatModel, Move
from reliadsl.compiler.graph import uniform_weight
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import Expr


class ArrowFirings(NamedTuple):
    positions: Ints
    """Of the actions."""
    sources: Ints
    """Rows of the frontier."""
    weights: Floats
    successors: Ints


class Arrows:
    """The actions that take one slot from one value to another, at a rate that is the same in every state."""

    def __init__(self, flat: FlatModel, values: Mapping[str, Value]) -> None:
        self._leaving: dict[int, dict[float, list[int]]] = defaultdict(lambda: defaultdict(list))
        self.others = list(range(len(flat.actions)))
        """The positions of the remaining actions."""
        if flat.settles or flat.sorted_groups:
            return
        if any(action.trigger == IMMEDIATE for action in flat.actions):
            return
        self.others = []
        rates: dict[Expr, float | None] = {}
        table = [(0, 0.0, 0.0)] * len(flat.actions)
        for position, action in enumerate(flat.actions):
            if isinstance(action, Move) and _is_arrow(action):
                if (rate := rates.get(action.weight)) is None:
                    rate = rates[action.weight] = _rate(action, values)
                if rate is not None:
                    slot, source = action.guard.args
                    self._leaving[slot.value][source.value].append(position)
                    table[position] = slot.value, action.changes[0].value.value, rate
                    continue
            self.others.append(position)
        slots, self._targets, self._rates = np.array(table).T
        self._slots = slots.astype(np.intp)

    def firings(self, columns: Ints) -> ArrowFirings | None:
        """From the states with these columns. Those of one action are in the order of their sources."""
        fired: list[int] = []
        rows: list[int] = []
        for slot, leaving in self._leaving.items():
            for row, value in enumerate(columns[slot].tolist()):
                if own := leaving.get(value):
                    fired += own
                    rows += [row] * len(own)
        if not fired:
            return None
        order = np.argsort(fired, kind="stable")
        positions, sources = np.array(fired)[order], np.array(rows)[order]
        successors = columns[:, sources]
        successors[self._slots[positions], np.arange(len(order))] = self._targets[positions]
        return ArrowFirings(positions, sources, self._rates[positions], successors)


def _is_arrow(move: Move) -> bool:
    if move.trigger != RATE or move.guard.op != "==" or len(move.changes) != 1 or move.member.counter is not None:
        return False
    (read, source), (slot, target, relative, _) = move.guard.args, move.changes[0]
    if relative or (read.op, source.op, target.op) != ("slot", "const", "const") or read.value != slot.position:
        return False
    return bool(slot.low <= target.value <= slot.high and target.value % 1 == 0)


def _rate(action: Action, values: Mapping[str, Value]) -> float | None:
    try:
        return uniform_weight(action, values)
    except ModelError:  # It is a fault only if the line can fire.
        return None
