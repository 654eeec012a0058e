"""Expressions over slots as LLVM instructions that compute what `ir.evaluate` does.

Nothing here branches. Both sides of `and`, `or` and `if` are computed, and a fault in one counts only where its value
is `needed`.
"""

from __future__ import annotations

import math
import struct
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import reduce
from itertools import count
from typing import Any, NamedTuple, assert_never

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.native.packing import Packing
from reliadsl.ir.evaluate import Frame, Value, evaluate_over
from reliadsl.ir.expr import Expr
from reliadsl.ir.operators import FRAGILE, Arithmetic, is_arithmetic, is_comparison, is_input

ALWAYS = "true"
_WORTH_SHARING = 24
_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_PREDICATES = {"==": "oeq", "!=": "une", "<": "olt", "<=": "ole", ">": "ogt", ">=": "oge"}


class Unsupported(Exception):
    """NumPy must do this."""


class Operand(NamedTuple):
    text: str
    is_truth: bool = False
    """An i1, and otherwise a double."""


def literal(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex().upper()}"


class Function:
    """The body of one function, which reads the key at `%state`."""

    def __init__(self, packing: Packing, values: Mapping[str, Value]) -> None:
        self.packing, self.values = packing, values
        self.lines: list[str] = []
        self.tables: dict[str, str] = {}
        """The name of each constant array, by its definition."""
        self._numbers = count()
        self._known: ChainMap[tuple[Expr, str], Operand] = ChainMap()

    def do(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        name = f"%v{next(self._numbers)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    @contextmanager
    def scope(self) -> Iterator[None]:
        """What is computed inside is not used again outside."""
        self._known = self._known.new_child()
        try:
            yield
        finally:
            self._known = self._known.parents

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        """What is added inside runs only if the condition holds. If some of it is `Unsupported`, none is kept."""
        label, length = f"b{next(self._numbers)}", len(self.lines)
        self.lines += [f"br i1 {condition}, label %{label}, label %{label}.end", f"{label}:"]
        try:
            with self.scope():
                yield
        except Unsupported:
            del self.lines[length:]
            raise
        self.lines += [f"br label %{label}.end", f"{label}.end:"]

    def fail_if(self, wrong: str, needed: str = ALWAYS) -> None:
        self.lines.append(f"call void @fail_if(i1 zeroext {self.both(wrong, needed)})")

    def both(self, one: str, other: str) -> str:
        return one if other == ALWAYS else other if one == ALWAYS else self.do(f"and i1 {one}, {other}")

    def opposite(self, truth: str) -> str:
        return self.do(f"xor i1 {truth}, true")

    def compare(self, predicate: str, left: str, right: str | float) -> str:
        return self.do(f"fcmp {predicate} double {left}, {right if isinstance(right, str) else literal(right)}")

    def select(self, condition: str, yes: str, no: str) -> str:
        return self.do(f"select i1 {condition}, double {yes}, double {no}")

    def word(self, key: str, position: int) -> str:
        """The address of the word that holds a slot."""
        word = self.packing.fields[position].word
        return self.do(f"getelementptr i64, ptr {key}, i64 {word}") if word else key

    def field(self, position: int) -> str:
        field = self.packing.fields[position]
        word = self.do(f"load i64, ptr {self.word('%state', position)}")
        return self.do(f"and i64 {self.do(f'lshr i64 {word}, {field.shift}')}, {field.mask}")

    def number(self, node: Expr, needed: str = ALWAYS) -> str:
        text, is_truth = self._operand(node, needed)
        return self.do(f"sitofp i32 {self.do(f'zext i1 {text} to i32')} to double") if is_truth else text

    def truth(self, node: Expr, needed: str = ALWAYS) -> str:
        text, is_truth = self._operand(node, needed)
        return text if is_truth else self.compare("une", text, 0.0)

    def share(self, roots: Iterable[Expr]) -> None:
        """Compute here, once, the large nodes that have several parents and cannot fail."""
        seen: set[Expr] = set()
        shared: dict[Expr, None] = {}
        waiting = list(roots)
        while waiting:
            node = waiting.pop()
            if node.size < _WORTH_SHARING or "slot" not in node.ops:
                continue
            if node not in seen:
                seen.add(node)
                waiting += node.args
            elif FRAGILE.isdisjoint(node.ops):
                shared[node] = None
            else:
                waiting += [arg for arg in node.args if arg not in shared and FRAGILE.isdisjoint(arg.ops)]
        for node in shared:
            with suppress(Unsupported):
                self._operand(node, ALWAYS)

    def known_number(self, node: Expr) -> float:
        """NaN if it depends on the state."""
        return math.nan if "slot" in node.ops else float(self._value(node))

    def _operand(self, node: Expr, needed: str) -> Operand:
        key = (node, ALWAYS if FRAGILE.isdisjoint(node.ops) else needed)
        if key not in self._known:
            self._known[key] = self._computed(*key) if "slot" in node.ops else self._constant(node)
        return self._known[key]

    def _value(self, node: Expr) -> Any:
        try:
            return evaluate_over(node, Frame(self.values))
        except ModelError:
            raise Unsupported from None

    def _constant(self, node: Expr) -> Operand:
        value = self._value(node)
        if isinstance(value, bool | np.bool_):
            return Operand("true" if value else "false", True)
        if not isinstance(value, float):
            raise Unsupported
        return Operand(literal(value))

    def _computed(self, node: Expr, needed: str) -> Operand:
        op, args = node.op, node.args
        if op == "slot":
            low, field = self.packing.slots[node.value].low, self.field(node.value)
            return Operand(self.do(f"sitofp i64 {self.do(f'add i64 {field}, {low}') if low else field} to double"))
        if op == "and" or op == "or":
            return Operand(self._connective(node, needed), True)
        if op == "not":
            return Operand(self.opposite(self.truth(args[0], needed)), True)
        if op == "if":
            condition = self.truth(args[0], needed)
            yes = self.number(args[1], self.both(needed, condition))
            return Operand(
                self.select(condition, yes, self.number(args[2], self.both(needed, self.opposite(condition))))
            )
        if op == "index":
            return Operand(self._item(args[0], self.number(args[1], needed), needed))
        if is_comparison(op):
            sides = [self.number(arg, needed) for arg in args]
            if not FRAGILE.isdisjoint(node.ops):
                self.fail_if(self.compare("uno", *sides), needed)
            return Operand(self.compare(_PREDICATES[op], *sides), True)
        if is_arithmetic(op):
            return Operand(self._arithmetic(op, [self.number(arg, needed) for arg in args]))
        if is_input(op) or op in ("const", "param", "time", "list", "law", "cdf", "statistic", "normal_cdf"):
            raise Unsupported
        assert_never(op)

    def _connective(self, node: Expr, needed: str) -> str:
        result = self.truth(node.args[0], needed)
        for arg in node.args[1:]:
            if not FRAGILE.isdisjoint(arg.ops):
                needed = self.both(needed, result if node.op == "and" else self.opposite(result))
            result = self.do(f"{node.op} i1 {result}, {self.truth(arg, needed)}")
        return result

    def _arithmetic(self, op: Arithmetic, numbers: list[str]) -> str:
        match op:
            case "+" | "-" | "*" | "/":
                return reduce(lambda left, right: self.do(f"{_INSTRUCTIONS[op]} double {left}, {right}"), numbers)
            case "abs" | "^" | "floor" | "ceil" | "sqrt" | "exp" | "log" | "log10":
                name = {"abs": "fabs", "^": "pow"}.get(op, op)
                return self.do(f"call double @llvm.{name}.f64(double {', double '.join(numbers)})")
            case "min" | "max":
                return reduce(lambda left, right: self.extreme(op, left, right), numbers)
            case "neg":
                return self.do(f"fneg double {numbers[0]}")
            case "%":
                return self._remainder(numbers)
            case "binomial" | "expm1" | "log1p" | "gamma_function":
                raise Unsupported
        assert_never(op)

    def _remainder(self, numbers: list[str]) -> str:
        rest, divisor = self.do(f"frem double {numbers[0]}, {numbers[1]}"), numbers[1]
        signs_differ = self.do(f"xor i1 {self.compare('olt', rest, 0.0)}, {self.compare('olt', divisor, 0.0)}")
        shifted = self.do(f"fadd double {rest}, {divisor}")
        return self.select(self.both(signs_differ, self.compare("one", rest, 0.0)), shifted, rest)

    def extreme(self, op: str, left: str, right: str) -> str:
        """The min or the max; NaN if either is."""
        beats = self.compare("olt" if op == "min" else "ogt", left, right)
        return self.select(self.do(f"or i1 {beats}, {self.compare('uno', left, left)}"), left, right)

    def _item(self, items: Expr, position: str, needed: str) -> str:
        if "slot" in items.ops:
            if items.op != "list":
                raise Unsupported
            self.fail_if(self.opposite(self._within(position, len(items.args))), needed)
            result = literal(0.0)
            for number, item in enumerate(items.args, 1):
                chosen = self.compare("oeq", position, number)
                result = self.select(chosen, self.number(item, self.both(needed, chosen)), result)
            return result
        values = self._value(items)
        if not isinstance(values, tuple) or not all(isinstance(value, float | bool) for value in values):
            raise Unsupported
        cells = ", ".join(f"double {literal(value)}" for value in (0.0, *values))
        table = self.tables.setdefault(f"[{len(values) + 1} x double] [{cells}]", f"@list{len(self.tables)}")
        within = self._within(position, len(values))
        self.fail_if(self.opposite(within), needed)
        safe = self.do(f"fptosi double {self.select(within, position, literal(0.0))} to i64")
        return self.do(f"load double, ptr {self.do(f'getelementptr double, ptr {table}, i64 {safe}')}")

    def _within(self, position: str, length: int) -> str:
        whole = self.compare("oeq", position, self._arithmetic("floor", [position]))
        return self.both(whole, self.both(self.compare("oge", position, 1.0), self.compare("ole", position, length)))
