"""Turns flat expressions into nodes, the code of cells, and the lists of who watches whom.

A formula that is used twice gets a cell of its own. A sum of variables, or of tests of them, is a count that each
change is added to. Any other long sum, `and` or `or` becomes a tree of cells: a change in one of n terms then costs
log n, and the rounding of earlier changes does not stay in the value.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, assert_never

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.flatten import Flattener, items_of
from reliadsl.engines.simulation.lookups import Function
from reliadsl.ir.evaluate import as_distribution
from reliadsl.ir.expr import ZERO, Expr, const, param, rewrite
from reliadsl.ir.operators import ARITHMETIC, CONDITIONS, Op, is_arithmetic, is_comparison

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

_FAN_IN = 5
_MOST_FLAGS = 4096
_OPPOSITES: dict[Op, Op] = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_ASSOCIATIVE = frozenset({"+", "*", "min", "max", "and", "or"})
_NUMERIC = CONDITIONS | {*ARITHMETIC, "phi", "slot", "cdf", "statistic", "normal_cdf"}
_SIGNS = {"+": r.ADD, "-": r.SUB, "*": r.MUL, "/": r.DIV, "^": r.POW, "%": r.MOD}
_SIGNS |= {"==": r.EQ, "!=": r.NE, "<": r.LT, "<=": r.LE, ">": r.LT, ">=": r.LE}


def _instruction(op: Op) -> int:
    """That of an operator which needs no jump."""
    if is_comparison(op):
        return _SIGNS[op]
    if not is_arithmetic(op):
        return {"not": r.NOT, "phi": r.PHI, "lookup": r.LOOKUP, "cdf": r.CDF}[op]
    match op:
        case "+" | "-" | "*" | "/" | "^" | "%":
            return _SIGNS[op]
        case "min" | "max" | "neg" | "abs" | "floor" | "ceil" | "sqrt" | "gamma_function":
            return int(getattr(r, op.upper()))
        case "exp" | "expm1" | "log" | "log1p" | "log10":
            return int(getattr(r, op.upper()))
        case "binomial":
            raise AssertionError("left to Python as a lookup")
    assert_never(op)


class Cells:
    """Ask for the node of every formula, add the watchers, and then call `tables`."""

    def __init__(self, flattener: Flattener) -> None:
        self._flattener = flattener
        self.values = [float(slot.start) for slot in flattener.slots]
        self.formulas: dict[int, Expr] = {}
        """By node, as they were asked for."""
        self.functions: dict[Function, int] = {}
        self.laws: dict[tuple[Distribution, bool], int] = {}
        """Each constant law, and whether it must be tabulated."""
        self.flags = [self._add_flags(number) for number in range(len(flattener.slots))]
        """The first and the count of each slot's flags."""
        self._assigned = len(self.values)
        """Variables and flags are the nodes below this."""
        self._native: dict[Expr, Expr] = {}
        self._constants: dict[str, int] = {}
        self._cells: dict[Expr, int] = {}
        self._lasting: list[tuple[int, int, int]] = []

    def new_node(self, value: float) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def node(self, formula: Expr) -> int:
        number = self._node_of(self._lowered(formula))
        self.formulas.setdefault(number, formula)
        return number

    def law_node(self, law: Expr, wanted: Expr) -> int:
        """A node that holds the number of the law while it is wanted."""
        lowered = self._law(law, tabulated=False)
        if law.op != "const":
            lowered = Expr("if", (self._lowered(wanted), lowered, self._lowered(ZERO)))
        self.formulas.setdefault(number := self._node_of(lowered), law)
        return number

    def law_number(self, law: Distribution, tabulated: bool = False) -> int:
        return self.laws.setdefault((law, tabulated), len(self.laws))

    def watch(self, node: int, queue: int, item: int) -> None:
        self._lasting.append((node, queue, item))

    def _add_flags(self, number: int) -> tuple[int, int]:
        slot = self._flattener.slots[number]
        size = slot.high - slot.low + 1
        if not slot.variable.labels and size > max(
            4, _MOST_FLAGS / len(self._flattener.copies[slot.owner.component.name])
        ):
            return 0, 0
        self.values += [float(slot.low + k == slot.start) for k in range(int(size))]
        return len(self.values) - int(size), int(size)

    def _node_of(self, lowered: Expr) -> int:
        if lowered.op == "node":
            return int(lowered.value[0])
        if lowered not in self._cells:
            self._cells[lowered] = self.new_node(math.nan)
        return self._cells[lowered]

    def _constant(self, value: float) -> Expr:
        if repr(value) not in self._constants:
            self._constants[repr(value)] = self.new_node(value)
        return node_expr(self._constants[repr(value)], changes=False)

    def _cell(self, lowered: Expr) -> Expr:
        return lowered if lowered.op == "node" else node_expr(self._node_of(lowered))

    def _lowered(self, formula: Expr) -> Expr:
        """The same in terms of nodes and of the operators that the loop has."""
        if formula not in self._native:
            self._native[formula] = self._lower(formula)
        return self._native[formula]

    def _lower(self, node: Expr) -> Expr:
        op, args = node.op, node.args
        if op == "node":
            return node
        if op == "const":
            return self._constant(float(node.value))
        if op == "slot":
            return node_expr(node.value)
        if op in ("==", "!=") and (flag := self._flag(*args) or self._flag(*args[::-1])):
            return flag if op == "==" else Expr("not", (flag,))
        if op == "not" and (opposite := self._opposite(args[0])):
            return self._lowered(opposite)
        if op == "index" and (items := items_of(args[0])) is not None:
            return Expr("select", (self._lowered(args[1]), *(self._cell(self._lowered(item)) for item in items)))
        if op == "cdf" and "node" in node.ops:
            return Expr("cdf", (self._law(args[0], tabulated=True), self._lowered(args[1])))
        if op == "normal_cdf" and "node" in node.ops:
            make = self._flattener.make
            spread = make("if", make(">", args[2], ZERO), args[2], const(math.nan))
            return Expr("phi", (self._lowered(make("/", make("-", *args[:2]), spread)),))
        if op in ("index", "cdf", "statistic", "normal_cdf", "binomial"):
            return self._lookup(node, "number")
        terms = [self._lowered(arg) for arg in args]
        if op == "+" and all(term.op == "node" and term.value[0] < self._assigned for term in terms):
            return self._count([term.value[0] for term in terms])
        while op in _ASSOCIATIVE and len(terms) > _FAN_IN:
            groups = (terms[start : start + _FAN_IN] for start in range(0, len(terms), _FAN_IN))
            terms = [self._cell(Expr(op, tuple(group))) if len(group) > 1 else group[0] for group in groups]
        return Expr(op, tuple(terms[::-1] if op in (">", ">=") else terms))

    def _count(self, terms: list[int]) -> Expr:
        count = self.new_node(sum(self.values[term] for term in terms))
        for term in terms:
            self.watch(term, r.COUNTS, count)
        return node_expr(count)

    def _opposite(self, condition: Expr) -> Expr | None:
        if condition.op == "slot":
            return Expr("==", (condition, ZERO))
        if condition.op == "not":
            return condition.args[0]
        return Expr(_OPPOSITES[condition.op], condition.args) if condition.op in _OPPOSITES else None

    def _flag(self, slot: Expr, value: Expr) -> Expr | None:
        if slot.op != "slot" or value.op != "const":
            return None
        (first, count), offset = self.flags[slot.value], value.value - self._flattener.slots[slot.value].low
        return node_expr(first + int(offset)) if offset in range(count) else None

    def _law(self, law: Expr, tabulated: bool) -> Expr:
        if law.op == "const" and (not isinstance(law.value, float) or law.value >= 0):
            return self._constant(float(self.law_number(as_distribution(law.value, law.place), tabulated)))
        return self._lookup(law, "table" if tabulated else "law")

    def _lookup(self, node: Expr, result: str) -> Expr:
        """Leave a formula to Python, as a function of the largest numeric parts of it that mention the state."""
        arguments: dict[Expr, Expr] = {}

        def replace(part: Expr) -> Expr | None:
            if "slot" not in part.ops:
                return part
            if part.op in _NUMERIC and "age" not in part.ops and (part is not node or result != "number"):
                return arguments.setdefault(part, param(str(len(arguments))))
            return None

        body = rewrite(node, replace)
        inputs = list(arguments) or [ZERO]
        key = self._constant(float(self.functions.setdefault(Function(body, len(inputs), result), len(self.functions))))
        for argument in inputs:
            key = Expr("lookup", (key, self._lowered(argument)))
        return key

    def tables(self) -> tuple[r.Table, r.Table, r.Table]:
        """The nodes, the watchers and the code."""
        self._share()
        writer = _Writer(self, self._cells)
        spans = {number: writer.write_cell(formula, number) for formula, number in self._cells.items()}
        lasting = np.array(self._lasting, np.int64).reshape(-1, 3)
        lasting = lasting[np.lexsort((lasting[:, 1], lasting[:, 0]))]
        counted = lasting[:, 1] == r.COUNTS
        code = np.zeros(len(writer.code), r.INSTRUCTION)
        code["op"], code["dst"], code["a"], code["b"] = np.array(writer.code).T
        nodes = np.zeros(len(self.values), r.NODE)
        nodes["value"] = self.values
        kept = np.bincount(lasting[:, 0], minlength=len(nodes))
        room = kept + np.bincount(code["a"][code["op"] == r.WATCH], minlength=len(nodes))
        nodes["first_count"] = first = np.cumsum(room) - room
        nodes["first_watcher"] = first + np.bincount(lasting[counted, 0], minlength=len(nodes))
        nodes["last_lasting"] = nodes["last_watcher"] = first + kept
        for number, span in spans.items():
            nodes["first_code"][number], nodes["last_code"][number] = span
        watchers = np.zeros(room.sum(), r.WATCHER)
        positions = (first - (np.cumsum(kept) - kept))[lasting[:, 0]] + np.arange(len(lasting))
        watchers["task"][positions] = np.where(counted, lasting[:, 2], r.task(lasting[:, 1], lasting[:, 2]))
        return nodes, watchers, code

    def _share(self) -> None:
        uses: Counter[Expr] = Counter(self._cells.keys())
        waiting = list(self._cells)
        while waiting:
            for arg in waiting.pop().args:
                uses[arg] += 1
                if uses[arg] == 1:
                    waiting.append(arg)
                else:
                    self._node_of(arg)


def node_expr(number: int, changes: bool = True) -> Expr:
    """A leaf that reads a node."""
    return Expr("node", (), (number, changes))


class _Writer:
    """Writes the code of cells. Instruction 0 is never run; lasting watchers point to it."""

    def __init__(self, owner: Cells, cells: dict[Expr, int]) -> None:
        self.code: list[list[Any]] = [[r.MOVE, 0, 0, 0]]
        self._owner = owner
        self._cells = cells
        self._scratch: list[int] = []
        self._cell = 0
        self._read: set[int] = set()

    def write_cell(self, formula: Expr, number: int) -> tuple[int, int]:
        first, self._cell, self._read = len(self.code), number, set()
        self._compute(formula, number, 0, lazy=False)
        return first, len(self.code)

    def _emit(self, op: int, dst: int, a: int, b: int = 0) -> list[Any]:
        self.code.append([op, dst, a, b])
        return self.code[-1]

    def _operand(self, formula: Expr, depth: int, lazy: bool) -> int:
        """The node that will hold the value. What is read only on some conditions is watched only once it was read."""
        if formula.op != "node" and formula not in self._cells:
            while len(self._scratch) <= depth:
                self._scratch.append(self._owner.new_node(0.0))
            self._compute(formula, self._scratch[depth], depth + 1, lazy)
            return self._scratch[depth]
        number, changes = formula.value if formula.op == "node" else (self._cells[formula], True)
        if changes and number not in self._read:
            if lazy:
                self._emit(r.WATCH, 0, number)
            else:
                self._read.add(number)
                self._owner.watch(number, r.CELLS, self._cell)
        return int(number)

    def _compute(self, formula: Expr, dst: int, depth: int, lazy: bool) -> None:
        op, args = formula.op, formula.args
        left = self._operand(args[0], depth, lazy)
        if op in ("and", "or"):
            self._connective(r.AND if op == "and" else r.OR, left, args[1:], dst, depth)
        elif op == "if":
            branch = self._emit(r.BRANCH, dst, left)
            self._emit(r.MOVE, dst, self._operand(args[1], depth, lazy=True))
            jump = self._emit(r.JUMP, 0, 0)
            branch[3] = len(self.code)
            self._emit(r.MOVE, dst, self._operand(args[2], depth, lazy=True))
            jump[3] = len(self.code)
        elif op == "select":
            items = [self._operand(arg, depth + 1, lazy) for arg in args[1:]]
            self._emit(r.SELECT, dst, left, len(items))
            for item in items:
                self._emit(r.MOVE, 0, item)
        elif (code := _instruction(op)) >= r.NOT:
            self._emit(code, dst, left)
        else:
            for arg in args[1:]:
                self._emit(code, dst, left, self._operand(arg, depth + 1, lazy))
                left = dst

    def _connective(self, op: int, first: int, rest: Sequence[Expr], dst: int, depth: int) -> None:
        exits = [self._emit(op, dst, first)]
        exits += [self._emit(op, dst, self._operand(arg, depth, lazy=True)) for arg in rest]
        for instruction in exits:
            instruction[3] = len(self.code)
