"""Gives each copy's variables a slot of their own, and writes expressions in terms of slots and constants."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from reliadsl.base.diagnostics import ModelError, Place
from reliadsl.ir.expr import FALSE, SELF, TOP, TRUE, ZERO, Expr, const
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Component, Variable
from reliadsl.ir.operators import Op

Binder: TypeAlias = tuple[str, int]
_LEAVES = frozenset({"const", "slot", "time", "age", "clock_age", "node"})


class Copy(NamedTuple):
    component: Component
    number: int | None
    """From 1, in an array."""

    @property
    def title(self) -> str:
        return self.component.name if self.number is None else f"{self.component.name}[{self.number}]"

    def qualified(self, name: str) -> str:
        return name if self.component.name == TOP else f"{self.title}.{name}"


class Slot(NamedTuple):
    owner: Copy
    variable: Variable
    low: int
    high: float
    start: int


def items_of(node: Expr) -> Sequence[Expr] | None:
    """The items of a list that is written out or constant."""
    if node.op == "const" and type(node.value) is tuple:
        return [const(item) for item in node.value]
    return node.args if node.op == "list" else None


class Flattener:
    """Equal results are the same object. A constant that cannot be computed stays as it is: it may never be needed."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.slots: list[Slot] = []
        self.copies: dict[str, list[Copy]] = {}
        self._slot_numbers: dict[tuple[str, str, int | None], int] = {}
        self._free: dict[Expr, tuple[Binder, ...]] = {}
        self._flat: dict[tuple[Expr, tuple[int, ...]], Expr] = {}
        self._folded: dict[Expr, Expr] = {}
        for component in instance.model.components.values():
            numbers = [None] if component.size is None else range(1, instance.size(component) + 1)
            self.copies[component.name] = [Copy(component, number) for number in numbers]
        for copies in self.copies.values():
            for copy in copies:
                for variable in copy.component.variables:
                    self._add_slot(copy, variable)

    def _add_slot(self, copy: Copy, variable: Variable) -> None:
        low, high, start = (self.flat(part, copy) for part in (variable.low, variable.high, variable.start))
        own = variable._replace(low=low, high=high, start=start)
        self._slot_numbers[copy.component.name, variable.name, copy.number] = len(self.slots)
        self.slots.append(Slot(copy, variable, *self.instance.bounds(own), self.instance.start(own)))

    def slot_number(self, copy: Copy, name: str) -> int:
        return self._slot_numbers[copy.component.name, name, copy.number]

    def flat(self, expr: Expr, copy: Copy | None = None) -> Expr:
        """The expression as it reads in the body of that copy."""
        return self._visit(expr, {(copy.component.name, SELF): copy.number} if copy and copy.number else {})

    def make(self, op: Op, *args: Expr, place: Place | None = None) -> Expr:
        """An operator over flat arguments."""
        return self._fold(Expr(op, args, None, place))

    def joined(self, op: Op, terms: Sequence[Expr]) -> Expr:
        if len(terms) > 1:
            return self.make(op, *terms)
        return terms[0] if terms else {"+": ZERO, "and": TRUE, "or": FALSE}[op]

    def where(self, condition: Expr, value: Expr) -> Expr:
        """The value, or 0 without evaluating it."""
        return condition if value == TRUE else self.make("if", condition, value, ZERO)

    def _binders(self, node: Expr) -> tuple[Binder, ...]:
        if "copy" not in node.ops:
            return ()
        if node not in self._free:
            inner = {binder for arg in node.args for binder in self._binders(arg)}
            own = {node.value} if node.op in ("copy", "sum") else set()
            self._free[node] = tuple(sorted(inner - own if node.op == "sum" else inner | own))
        return self._free[node]

    def _visit(self, node: Expr, bound: Mapping[Binder, int]) -> Expr:
        key = node, tuple(bound[binder] for binder in self._binders(node))
        if key not in self._flat:
            self._flat[key] = self._fold(self._replace(node, bound))
        return self._flat[key]

    def _replace(self, node: Expr, bound: Mapping[Binder, int]) -> Expr:
        if node.op == "param":
            return const(self.instance.values[node.value], node.place)
        if node.op == "copy":
            return const(bound[node.value], node.place)
        if node.op == "sum":
            numbers = range(1, len(self.copies[node.value[0]]) + 1)
            return self.joined("+", [self._visit(node.args[0], {**bound, node.value: number}) for number in numbers])
        args = [self._visit(arg, bound) for arg in node.args]
        return self._variable(node, args) if node.op == "var" else node.with_args(args)

    def _variable(self, node: Expr, args: list[Expr]) -> Expr:
        component, name = node.value
        number = args[0].value if args else None
        if (not args or args[0].op == "const") and (component, name, number) in self._slot_numbers:
            return Expr("slot", (), self._slot_numbers[component, name, number])
        slots = (self._fold(Expr("slot", (), self.slot_number(copy, name))) for copy in self.copies[component])
        return Expr("index", (self.make("list", *slots), args[0]), None, node.place)

    def _fold(self, node: Expr) -> Expr:
        if node not in self._folded:
            simple = self._simplified(node)
            self._folded[node] = self._folded.setdefault(simple, simple)
        return self._folded[node]

    def _simplified(self, node: Expr) -> Expr:
        op, args = node.op, node.args
        if op in _LEAVES:
            return node
        if all(arg.op == "const" for arg in args) or (op == "law" and node.ops.isdisjoint(("slot", "time"))):
            with suppress(ModelError):
                return const(self.instance.value(node), node.place)
        elif op == "if" and args[0].op == "const":
            return args[1 if args[0].value else 2]
        elif op == "index" and args[0].op == "list" and args[1].op == "const":
            if args[1].value in range(1, len(args[0].args) + 1):
                return args[0].args[int(args[1].value) - 1]
        elif op in ("and", "or"):
            return _without_constants(node)
        return node


def _without_constants(node: Expr) -> Expr:
    needed: list[Expr] = []
    for arg in node.args:
        if arg.op != "const":
            needed.append(arg)
        elif bool(arg.value) == (node.op == "or"):
            return node.with_args([*needed, arg]) if needed else const(bool(arg.value))
    return needed[0] if len(needed) == 1 else node.with_args(needed)


def number_in(node: Expr) -> float:
    """The value of a flat constant, or NaN."""
    return float(node.value) if node.op == "const" else math.nan
