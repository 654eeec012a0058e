"""What the loop leaves to Python and then remembers: laws that mention the state, and a few rare functions.

A function of several arguments is looked up one argument at a time. Each step gives the key for the next.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.laws import law_record
from reliadsl.engines.simulation.rare.hazards import with_hazards
from reliadsl.ir.evaluate import Frame, as_distribution, evaluate_over
from reliadsl.ir.expr import Expr

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution


class Function(NamedTuple):
    body: Expr
    """Its arguments are the parameters "0", "1", and so on."""
    arity: int
    result: str
    """A "number", or the number of a "law", or of a law as a "table"."""


class Lookups:
    """Serves one running machine at a time."""

    def __init__(self, functions: Iterable[Function], laws: Iterable[tuple[Distribution, bool]], splits: bool) -> None:
        self._splits = splits
        self.laws = np.zeros(1, r.LAW)
        self.knots = np.zeros(1, r.KNOT)
        self.memo = np.zeros(64, r.MEMO)
        self._remembered = self._knots_used = 0
        self._calls: list[tuple[Function, tuple[float, ...]]] = [(function, ()) for function in functions]
        self._results: dict[tuple[float, float], float] = {}
        self._numbers: dict[tuple[Distribution, bool], int] = {}
        for law, tabulated in laws:
            self._law_number(law, tabulated)

    def answer(self, position: int) -> None:
        """Fill in that entry of the memo. Any of the tables may be replaced by a larger one."""
        entry = self.memo[position]
        pair = float(entry["key"]), float(entry["argument"])
        if pair not in self._results:
            self._results[pair] = self._result(*pair)
        entry["result"], entry["used"] = self._results[pair], True
        self._remembered += 1
        if 2 * self._remembered > len(self.memo):
            self.memo, self._remembered = np.zeros(8 * len(self.memo), r.MEMO), 0

    def _result(self, key: float, argument: float) -> float:
        function, earlier = self._calls[int(key)]
        arguments = (*earlier, argument)
        if len(arguments) < function.arity:
            self._calls.append((function, arguments))
            return len(self._calls) - 1
        try:
            value = evaluate_over(function.body, Frame({str(k): value for k, value in enumerate(arguments)}))
            if function.result == "number":
                return float(value)
            return self._law_number(as_distribution(value, None), function.result == "table")
        except ModelError:  # It may not be needed. If it is, `faults` finds the cause again.
            return math.nan

    def _law_number(self, law: Distribution, tabulated: bool) -> int:
        if (law, tabulated) not in self._numbers:
            record, knots = law_record(law, tabulated, self._knots_used)
            if self._splits and not tabulated:
                knots = with_hazards(law, record, knots, self._knots_used)
            self.laws = _extended(self.laws, len(self._numbers), record)
            self.knots = _extended(self.knots, self._knots_used, knots)
            self._knots_used += len(knots)
            self._numbers[law, tabulated] = len(self._numbers)
        return self._numbers[law, tabulated]


def _extended(table: r.Table, used: int, more: r.Table) -> r.Table:
    if used + len(more) > len(table):
        table = np.resize(table, 2 * (used + len(more)))
    table[used : used + len(more)] = more
    return table
