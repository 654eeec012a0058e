"""A function of independent discrete variables, as a graph of gates in which equal gates are one."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints

Op: TypeAlias = Literal[
    "variable", "table", "constant", "not", "and", "or", "vote", "+", "*", "min", "max", "threshold", "function"
]
Comparison: TypeAlias = Callable[[Any, Any], Any]

LOGIC = frozenset({"not", "and", "or", "vote"})


def _sum(left: Floats, right: Floats) -> Floats:
    """With 0.7 + 0.1 as 0.8, so that the order of the terms decides no tie and splits no value in two."""
    total: Floats = left + right
    if (total == np.floor(total)).all():
        return total
    size = np.abs(left) + np.abs(right)
    scale = 10.0 ** np.clip(12 - np.ceil(np.log10(size)), 0, 22)
    short = np.round(total * scale) / scale
    return np.where(np.abs(short - total) <= 2 * EPSILON * size, short, total)


FOLDS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "and": np.minimum,
    "or": np.maximum,
    "vote": np.add,
    "+": _sum,
    "*": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
}
"""The gates that take their arguments one by one, in any order."""


class Gate(NamedTuple):
    """A truth value is 0 or 1. `detail` is a variable's number; a table's values, by the value of its variable; a
    constant; how many arguments a vote needs; a threshold's comparison and number; or a function of arrays."""

    op: Op
    args: tuple[int, ...] = ()
    detail: Any = None

    def value(self, arguments: Sequence[Floats]) -> Floats:
        if self.op in FOLDS:
            return self.finished(reduce(FOLDS[self.op], arguments))
        if self.op == "table":
            return np.array(self.detail)[arguments[0].astype(np.intp)]
        if self.op == "not":
            return 1.0 - arguments[0]
        if self.op == "threshold":
            return np.where(np.isnan(arguments[0]), np.nan, self.detail[0](arguments[0], self.detail[1]))
        return np.asarray(self.detail(*arguments), np.float64)

    def finished(self, folded: Floats) -> Floats:
        return np.where(np.isnan(folded), np.nan, folded >= self.detail) if self.op == "vote" else folded


class Circuit:
    """Each method gives the number of a gate, which is above those of its arguments."""

    def __init__(self) -> None:
        self.gates: list[Gate] = []
        self.is_truth: list[bool] = []
        self.arities: dict[int, int] = {}
        """By variable, how many values it has."""
        self._numbers: dict[Gate, int] = {}

    def _gate(self, gate: Gate, is_truth: bool) -> int:
        if (number := self._numbers.setdefault(gate, len(self.gates))) == len(self.gates):
            self.gates.append(gate)
            self.is_truth.append(is_truth)
        return number

    def constant(self, value: float) -> int:
        return self._gate(Gate("constant", (), float(value)), value in (0, 1))

    def table(self, variable: int, values: Sequence[float]) -> int:
        if len(different := set(values)) == 1:
            return self.constant(values[0])
        self.arities[variable] = len(values)
        source = self._gate(Gate("variable", (), variable), False)
        return self._gate(Gate("table", (source,), tuple(values)), different <= {0, 1})

    def negation(self, arg: int) -> int:
        gate = self.gates[arg]
        if gate.op == "constant":
            return self.constant(not gate.detail)
        if gate.op == "table":
            return self._gate(gate._replace(detail=tuple(1.0 - value for value in gate.detail)), True)
        return gate.args[0] if gate.op == "not" else self._gate(Gate("not", (arg,)), True)

    def fold(self, op: Op, args: Iterable[int]) -> int:
        if op in ("and", "or"):
            kept = dict.fromkeys(args)
            kept.pop(neutral := self.constant(op == "and"), None)
            if (decisive := self.constant(op == "or")) in kept:
                return decisive
            return self._gate(Gate(op, tuple(kept)), True) if len(kept) > 1 else next(iter(kept), neutral)
        terms = tuple(args)
        if op != "+" and all(self.is_truth[term] for term in terms):
            return self.fold("or" if op == "max" else "and", terms)
        return self._applied(Gate(op, terms), False) if len(terms) > 1 else terms[0]

    def vote(self, needed: int, args: Sequence[int]) -> int:
        fixed = [self.gates[arg].detail for arg in args if self.gates[arg].op == "constant"]
        needed, args = needed - int(sum(fixed)), [arg for arg in args if self.gates[arg].op != "constant"]
        if not 0 < needed <= len(args):
            return self.constant(needed <= 0)
        if needed in (1, len(args)):
            return self.fold("or" if needed == 1 else "and", args)
        return self._gate(Gate("vote", tuple(args), needed), True)

    def choice(self, condition: int, then: int, otherwise: int) -> int:
        if self.gates[condition].op == "constant":
            return then if self.gates[condition].detail else otherwise
        if not (self.is_truth[then] and self.is_truth[otherwise]):
            return self.function(_chosen, (condition, then, otherwise))
        branches = (condition, then), (self.negation(condition), otherwise)
        return self.fold("or", [self.fold("and", branch) for branch in branches])

    def compare(self, compare: Comparison, left: int, right: int) -> int:
        """`compare` is one of the six in `operator`."""
        if self.gates[right].op == "constant":
            return self._threshold(compare, left, self.gates[right].detail)
        if self.gates[left].op == "constant":
            return self._threshold(_MIRRORED.get(compare, compare), right, self.gates[left].detail)
        if self.is_truth[left]:
            return self.choice(left, *(self.compare(compare, self.constant(value), right) for value in (1, 0)))
        return self._applied(Gate("function", (left, right), _Compared(compare)), True)

    def function(self, function: Callable[..., Floats], args: Sequence[int]) -> int:
        return self._applied(Gate("function", tuple(args), function), False)

    def trend(self, root: int, moves: Sequence[Ints]) -> tuple[bool, bool]:
        """Whether a gate may rise, and whether it may fall. `moves` holds each variable's values before and after."""
        trends: list[tuple[bool, bool]] = []
        for op, args, detail in self.gates[: root + 1]:
            rises, falls = (any(trends[arg][side] for arg in args) for side in (0, 1))
            fixed = [self.gates[arg].detail for arg in args if self.gates[arg].op == "constant"]
            is_scaled = op == "*" and len(fixed) == len(args) - 1
            compare = detail[0] if op == "threshold" else None
            if op == "table":
                steps = np.diff(np.array(detail)[moves[self.gates[args[0]].detail]], axis=1)
                rises, falls = bool((steps > 0).any()), bool((steps < 0).any())
            elif op == "not" or compare in (operator.lt, operator.le) or (is_scaled and math.prod(fixed) < 0):
                rises, falls = falls, rises
            elif op == "function" or compare in (operator.eq, operator.ne) or (op == "*" and not is_scaled):
                rises = falls = rises or falls
            trends.append((rises, falls))
        return trends[root]

    def _applied(self, gate: Gate, is_truth: bool) -> int:
        if all(self.gates[arg].op == "constant" for arg in gate.args):
            with np.errstate(all="ignore"):
                return self.constant(gate.value([np.array([self.gates[arg].detail]) for arg in gate.args])[0])
        return self._gate(gate, is_truth)

    def _threshold(self, compare: Comparison, arg: int, level: float) -> int:
        gate = self.gates[arg]
        if gate.op in ("min", "max") and compare in _MIRRORED:
            every = (gate.op == "min") == (compare in (operator.ge, operator.gt))
            return self.fold("and" if every else "or", [self._threshold(compare, each, level) for each in gate.args])
        if not math.isfinite(level) or (votes := self._votes(arg)) is None:
            return self._applied(Gate("threshold", (arg,), (compare, level)), True)
        reached, passed = self.vote(math.ceil(level), votes), self.vote(math.floor(level) + 1, votes)
        if compare in _MIRRORED:
            enough = reached if compare in (operator.ge, operator.lt) else passed
            return enough if compare in (operator.ge, operator.gt) else self.negation(enough)
        equal = self.fold("and", [reached, self.negation(passed)])
        return equal if compare is operator.eq else self.negation(equal)

    def _votes(self, arg: int) -> list[int] | None:
        """The truth values that a number counts, if it is a count."""
        votes, stack = [], [arg]
        while stack:
            if self.is_truth[term := stack.pop()]:
                votes.append(term)
            elif self.gates[term].op == "+":
                stack += reversed(self.gates[term].args)
            else:
                return None
        return votes


_MIRRORED: dict[Comparison, Comparison] = {
    operator.lt: operator.gt,
    operator.le: operator.ge,
    operator.gt: operator.lt,
    operator.ge: operator.le,
}


class _Compared(NamedTuple):
    compare: Comparison

    def __call__(self, left: Floats, right: Floats) -> Floats:
        return np.where(np.isnan(left) | np.isnan(right), np.nan, self.compare(left, right))


def _chosen(condition: Floats, then: Floats, otherwise: Floats) -> Floats:
    return np.where(condition == 1, then, np.where(condition == 0, otherwise, np.nan))


class Region(NamedTuple):
    """The gates of one module. What depends on a single input has been worked out as a table."""

    root: int
    gates: dict[int, Gate]
    """Each comes after its arguments, which are gates here, tables or constants."""
    tables: dict[int, tuple[int, Floats]]
    """An input, and a value for each of its values."""
    constants: dict[int, float]
    windows: dict[int, tuple[float, float]]
    """For a sum that is only compared with numbers, the least and the greatest of them."""

    def inputs(self, arranged: Callable[[Gate], Iterable[int]]) -> list[int]:
        """In the order in which a depth-first search meets them, if it takes each gate's arguments as `arranged`."""
        seen, inputs = set(), []
        stack = [self.root]
        while stack:
            if (number := stack.pop()) not in seen:
                seen.add(number)
                if number in self.tables:
                    inputs.append(self.tables[number][0])
                elif number in self.gates:
                    stack += reversed(list(arranged(self.gates[number])))
        return list(dict.fromkeys(inputs))
