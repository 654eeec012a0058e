"""An array of states, over which expressions are evaluated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.diagnostics import error
from reliadsl.compiler.flat import Slot
from reliadsl.compiler.layout import assignment_text, variable_value
from reliadsl.ir.evaluate import Frame, Value
from reliadsl.ir.expr import Expr, walk
from reliadsl.ir.printing import number_text

_MOST_DESCRIBED = 24


def column_type(slots: Sequence[Slot]) -> np.dtype[Any]:
    """The narrowest integers that hold every slot."""
    return np.min_scalar_type(-1 - max((max(slot.high, -slot.low) for slot in slots), default=0))


class States(Frame):
    """`columns[k]` holds slot k of every state."""

    def __init__(
        self,
        slots: Sequence[Slot],
        columns: Ints,
        values: Mapping[str, Value],
        time: float = math.nan,
        rows: Ints | None = None,
    ) -> None:
        """With `rows`, only those states. They are picked out when needed, since an expression reads few slots."""
        super().__init__(values, time)
        self.slots = slots
        self._columns = columns
        self._rows = rows
        self.size = columns.shape[1] if rows is None else len(rows)

    @property
    def columns(self) -> Ints:
        if self._rows is not None:
            self._columns, self._rows = self._columns.take(self._rows, axis=1), None
        return self._columns

    def read(self, node: Expr) -> Any:
        if node.op == "clock_age":
            raise error("a clock's age is no part of the state, so it cannot be read here", node.place)
        column = self._columns[node.value]
        return column if self._rows is None else column.take(self._rows)

    def where(self, row: int) -> str:
        moment = "" if math.isnan(self.time) else f" at time {self.time:g}"
        return f" in the state {self.describe(row)}{moment}" if self.slots else moment

    def take(self, rows: Ints) -> States:
        """`rows` are positions, not a mask."""
        return States(
            self.slots, self._columns, self.values, self.time, rows if self._rows is None else self._rows[rows]
        )

    def with_values(self, values: Mapping[str, Value], time: float = math.nan) -> States:
        return States(self.slots, self.columns, values, time)

    def parts(self, row: int) -> list[str]:
        """`Both`, `failed=2`, `pump.Up`; and `3 disk.Ok` for counted copies."""
        return [
            f"{value} {slot.name}" if slot.variable is None else assignment_text(slot.name, slot.variable, value)
            for slot, value in zip(self.slots, self.columns[:, row].tolist(), strict=True)
            if (value if slot.variable is None else slot.variable.is_shown(value))
        ]

    def describe(self, row: int) -> str:
        parts = self.parts(row)
        shown = parts[:_MOST_DESCRIBED] + ["..."] * (len(parts) > _MOST_DESCRIBED)
        return parts[0] if len(parts) == 1 else f"({', '.join(shown)})"

    def variables(self, row: int) -> dict[str, str | bool | int]:
        """Each variable's value by name. For counted copies, the number in each local state."""
        return {
            slot.name: value if slot.variable is None else variable_value(slot.variable, value)
            for slot, value in zip(self.slots, self.columns[:, row].tolist(), strict=True)
            if slot.variable is None or slot.variable.shown != "never"
        }

    def finite(self, amounts: Floats, reward: Expr) -> Floats:
        if not np.isfinite(amounts).all():
            wrong = ~np.isfinite(amounts)
            place = next((node.place for node in walk(reward) if node.place), None)
            hint = "add a `when` that leaves this state out"
            raise self.fault(wrong, lambda row: f"this reward is {number_text(amounts[row])}", place, hint)
        return amounts
