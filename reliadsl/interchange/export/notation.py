"""Expressions over slots in PRISM's notation, which keeps conditions, integers and other numbers apart."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, assert_never

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.flat import Slot
from reliadsl.compiler.lowering import slot_node
from reliadsl.interchange.intervals import Interval, enclosure, narrowed
from reliadsl.interchange.naming import choose
from reliadsl.interchange.prism.syntax import RESERVED
from reliadsl.ir.evaluate import Frame, Value, evaluate_over
from reliadsl.ir.expr import TRUE, Expr, apply, const, param
from reliadsl.ir.operators import Arithmetic, is_arithmetic, is_comparison

NUMBER = "number"
"""The variable that numbers the states of an explicit chain."""
STAY = "1 : true"
"""The move of an absorbing state. Storm gives no rewards in a state that has none."""

_CHOICE, _OR, _AND, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(7)
LARGEST_INTEGER = 2**31 - 1
_LONGEST_LIST = 500
_LONGEST_TEXT = 20_000
_WIDEST_BRACKET = 32


class Inexpressible(Exception):
    """PRISM has no way to say this, short of listing the states."""


class _Text(NamedTuple):
    text: str
    type: Literal["bool", "int", "double"]
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def is_truth(slot: Slot) -> bool:
    return slot.variable is not None and slot.variable.kind == "bool"


def value_of(slot: Slot, value: int) -> str:
    return ("true" if value else "false") if is_truth(slot) else str(value)


def fits(slot: Slot) -> bool:
    """Whether PRISM can declare it."""
    return max(-slot.low, slot.high, slot.high - slot.low) <= LARGEST_INTEGER


def time_text(time: float) -> str:
    return str(int(time)) if time.is_integer() and time <= LARGEST_INTEGER else repr(time)


def any_of(terms: Sequence[str]) -> str:
    """In brackets, since PRISM and Storm recurse once for each `|` of a run."""
    while len(terms) > _WIDEST_BRACKET:
        terms = [f"({' | '.join(terms[k : k + _WIDEST_BRACKET])})" for k in range(0, len(terms), _WIDEST_BRACKET)]
    return " | ".join(terms) or "false"


class Notation:
    def __init__(self, slots: Sequence[Slot], values: Mapping[str, Value]) -> None:
        self.slots, self.values = slots, values
        wishes: list[tuple[str, int | str, str]] = [("var", slot.position, slot.name) for slot in slots]
        self.names = choose([*wishes, *(("constant", name, name) for name in values)], RESERVED | {NUMBER, "model"})
        """Of each slot by its position, and of each parameter."""
        self.constants: dict[str, float] = {}
        """Those that have been mentioned."""
        self._box = {slot_node(slot.position): Interval(slot.low, slot.high) for slot in slots}
        self._box |= {
            param(name): Interval(value, value) for name, value in values.items() if isinstance(value, float | bool)
        }

    def range_of(self, node: Expr, guard: Expr = TRUE) -> Interval:
        """Over all the values that the variables' ranges allow, as PRISM's default engine takes them."""
        return enclosure(node, self._box if guard == TRUE else narrowed(self._box, guard))

    def declaration(self, slot: Slot, start: int) -> str:
        labels = slot.variable.labels if slot.variable else ()
        values = "bool" if is_truth(slot) else f"[{slot.low}..{slot.high}]"
        legend = f" // {', '.join(f'{number} {label}' for number, label in enumerate(labels))}" if labels else ""
        return f"{self.names[slot.position]} : {values} init {value_of(slot, start)};{legend}"

    def condition(self, node: Expr) -> str:
        return self._truth(node).within(_OR)

    def number(self, node: Expr) -> str:
        return self._number(node).within(_OR)

    def assignment(self, slot: Slot, node: Expr) -> str:
        value = self._truth(node) if is_truth(slot) else self._number(node)
        text = f"floor({value.text})" if value.type == "double" else value.text
        return f"({self.names[slot.position]}'={text})"

    def _truth(self, node: Expr) -> _Text:
        found = self._any(node)
        return found if found.type == "bool" else _Text(f"{found.within(_SUM)}!=0", "bool", _COMPARISON)

    def _number(self, node: Expr) -> _Text:
        found = self._any(node)
        return _Text(f"{found.within(_OR)} ? 1 : 0", "int", _CHOICE) if found.type == "bool" else found

    def _any(self, node: Expr) -> _Text:
        if node.op == "slot":
            return _Text(self.names[node.value], "bool" if is_truth(self.slots[node.value]) else "int")
        if node.op == "param" and isinstance(value := self.values[node.value], float) and math.isfinite(value):
            self.constants[self.names[node.value]] = value
            return _Text(self.names[node.value], "double")
        if "slot" not in node.ops and node.op not in ("+", "-", "*", "/"):
            return self._constant(node)
        found = self._operation(node)
        if len(found.text) > _LONGEST_TEXT:
            raise Inexpressible
        return found

    def _value(self, node: Expr) -> object:
        try:
            return evaluate_over(node, Frame(self.values))
        except ModelError:
            raise Inexpressible from None

    def _constant(self, node: Expr) -> _Text:
        value = self._value(node)
        if isinstance(value, bool | np.bool_):
            return _Text("true" if value else "false", "bool")
        if not isinstance(value, float) or not math.isfinite(value):
            raise Inexpressible
        binding = _CHOICE if value < 0 else _ATOM
        if value.is_integer() and abs(value) <= LARGEST_INTEGER:
            return _Text(str(int(value)), "int", binding)
        return _Text(repr(float(value)), "double", binding)

    def _operation(self, node: Expr) -> _Text:
        op, args = node.op, node.args
        if op in ("and", "or"):
            symbol, binding = (" & ", _AND) if op == "and" else (" | ", _OR)
            return _Text(symbol.join(self._truth(arg).within(_COMPARISON) for arg in args), "bool", binding)
        if op == "not":
            return _Text(f"!{self._truth(args[0]).within(_ATOM)}", "bool", _COMPARISON)
        if op == "if":
            yes, no = self._number(args[1]), self._number(args[2])
            text = f"{self._truth(args[0]).within(_OR)} ? {yes.within(_OR)} : {no.within(_OR)}"
            return _Text(text, _widest([yes, no]), _CHOICE)
        if is_comparison(op):
            symbol = "=" if op == "==" else op
            return _Text(symbol.join(self._number(arg).within(_SUM) for arg in args), "bool", _COMPARISON)
        if op == "index":
            return self._any(self._item(*args))
        if not is_arithmetic(op):
            raise Inexpressible
        return self._function(op, args)

    def _function(self, op: Arithmetic, args: Sequence[Expr]) -> _Text:
        first, last = args[0], args[-1]
        match op:
            case "+" | "-" | "*" | "/":
                return self._arithmetic(op, args)
            case "min" | "max" | "floor" | "ceil":
                parts = [self._number(arg) for arg in args]
                if op in ("floor", "ceil") and LARGEST_INTEGER < self._size(first) < math.inf:
                    raise Inexpressible
                kind = _widest(parts) if op in ("min", "max") else "int"
                return _Text(f"{op}({', '.join(part.text for part in parts)})", kind)
            case "log" | "log10":
                return _Text(f"log({self._number(first).text}, {math.e if op == 'log' else 10})", "double")
            case "^":
                # PRISM takes a power of two integers for an integer.
                base, exponent = self._number(first), self._number(last)
                real = base.text if base.type == "double" else f"1.0*{base.within(_ATOM)}"
                return _Text(f"pow({real}, {exponent.text})", "double")
            case "neg":
                return self._any(apply("*", const(-1), first))
            case "abs":
                return self._any(apply("max", first, apply("neg", first)))
            case "sqrt":
                return self._any(apply("^", first, const(0.5)))
            case "exp":
                return self._any(apply("^", const(math.e), first))
            case "%":
                return self._any(apply("-", first, apply("*", last, apply("floor", apply("/", first, last)))))
            case "binomial" | "gamma_function" | "expm1" | "log1p":  # Spelt out, the last two would lose their digits.
                raise Inexpressible
        assert_never(op)

    def _size(self, node: Expr) -> float:
        return max(map(abs, self.range_of(node)))

    def _arithmetic(self, op: str, args: Sequence[Expr]) -> _Text:
        binding = _SUM if op in "+-" else _PRODUCT
        signed = [("-", arg.args[0]) if op == "+" and arg.op == "neg" else (op, arg) for arg in args[1:]]
        parts = [self._number(arg) for arg in (args[0], *(operand for _, operand in signed))]
        if op != "/" and all(part.type == "int" for part in parts[:2]):
            sizes = [max(self._size(arg), 1) for arg in args]
            if (math.prod(sizes) if op == "*" else sum(sizes)) > LARGEST_INTEGER:  # PRISM's integers have 32 bits.
                parts[0] = _Text(f"1.0*{parts[0].within(_ATOM)}", "double", _PRODUCT)
        rest = (symbol + part.within(binding + 1) for (symbol, _), part in zip(signed, parts[1:], strict=True))
        return _Text(parts[0].within(binding) + "".join(rest), "double" if op == "/" else _widest(parts), binding)

    def _item(self, items: Expr, position: Expr) -> Expr:
        values = None if "slot" in items.ops else self._value(items)
        options = tuple(map(const, values)) if isinstance(values, tuple) else items.args * (items.op == "list")
        if not 0 < len(options) <= _LONGEST_LIST:
            raise Inexpressible
        return _bisected(options, 1, position)


def _bisected(options: Sequence[Expr], first: int, position: Expr) -> Expr:
    if len(options) == 1:
        return options[0]
    half = len(options) // 2
    lower, upper = _bisected(options[:half], first, position), _bisected(options[half:], first + half, position)
    return apply("if", apply("<", position, const(first + half)), lower, upper)


def _widest(parts: Sequence[_Text]) -> Literal["int", "double"]:
    return "double" if any(part.type == "double" for part in parts) else "int"
