"""A circuit that reads `output == 0` as `output <= 0` where it is never less, and so can tell that it is monotone."""

from __future__ import annotations

import math
import operator
from functools import reduce

import numpy as np

from reliadsl.numerics.diagrams.circuit import FOLDS, Circuit, Comparison

_AT_AN_END: dict[Comparison, tuple[Comparison, Comparison]] = {
    operator.eq: (operator.le, operator.ge),
    operator.ne: (operator.gt, operator.lt),
}


class RangedCircuit(Circuit):
    def __init__(self) -> None:
        super().__init__()
        self._ranges: list[tuple[float, float]] = []

    def compare(self, compare: Comparison, left: int, right: int) -> int:
        if compare in _AT_AN_END:
            if self.gates[left].op == "constant":
                left, right = right, left
            if self.gates[right].op == "constant" and self.gates[right].detail in (ends := self._range(left)):
                compare = _AT_AN_END[compare][ends.index(self.gates[right].detail)]
        return super().compare(compare, left, right)

    def _range(self, number: int) -> tuple[float, float]:
        """NaN, which equals nothing, where it is not known."""
        while (own := len(self._ranges)) <= number:
            op, args, detail = self.gates[own]
            ends = [np.array(self._ranges[arg]) for arg in args]
            if op in ("constant", "table"):
                low, high = np.min(detail), np.max(detail)
            elif self.is_truth[own]:
                low, high = 0.0, 1.0
            elif op in ("+", "min", "max") or (op == "*" and all(least >= 0 for least, _ in ends)):
                with np.errstate(all="ignore"):
                    low, high = reduce(FOLDS[op], ends)
            else:
                low = high = math.nan
            self._ranges.append((float(low), float(high)))
        return self._ranges[number]
