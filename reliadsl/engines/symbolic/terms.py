"""Expressions of the model as SymPy terms, with some parameters left as symbols and the rest as exact fractions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any, TypeAlias, assert_never, cast

import sympy

from reliadsl.compiler.states import States
from reliadsl.ir.evaluate import Frame, evaluate_over
from reliadsl.ir.expr import Expr, const, parameters_in, rewrite
from reliadsl.ir.instance import Instance
from reliadsl.ir.operators import ARITHMETIC, Arithmetic, is_arithmetic
from reliadsl.numerics.fractions import meant
from reliadsl.solving.queries import Declined

Term: TypeAlias = Any

_RELATIONS = {"==": sympy.Eq, "!=": sympy.Ne, "<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge}
_LOGIC = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not, **_RELATIONS}


def _form(op: Arithmetic) -> Callable[..., Term] | None:
    match op:
        case "+" | "-" | "*" | "/" | "^":
            step = {"/": operator.truediv, "^": operator.pow}.get(op, ARITHMETIC[op].compute)
            return lambda *terms: reduce(step, terms)
        case "neg":
            return operator.neg
        case "min" | "max" | "abs" | "exp" | "log" | "sqrt" | "gamma_function":
            name = {"min": "Min", "max": "Max", "abs": "Abs", "gamma_function": "gamma"}.get(op, op)
            return cast(Callable[..., Term], getattr(sympy, name))
        case "expm1":
            return lambda x: sympy.exp(x) - 1
        case "log1p":
            return lambda x: sympy.log(1 + x)
        case "log10":
            return lambda x: sympy.log(x) / sympy.log(10)
        case "%" | "floor" | "ceil" | "binomial":
            return None
    assert_never(op)


def _normal_cdf(x: Term, mean: Term, sd: Term) -> Term:
    return (1 + sympy.erf((x - mean) / (sd * sympy.sqrt(2)))) / 2


def has_form(node: Expr) -> bool:
    """Whether a parameter can stay a symbol under this operator."""
    if node.op == "normal_cdf":
        return node.args[0].op != "list"
    return is_arithmetic(node.op) and _form(node.op) is not None


def number(value: float) -> Term:
    if math.isinf(value):
        return sympy.oo if value > 0 else -sympy.oo
    return sympy.Rational(*meant(float(value)).as_integer_ratio())


LEVEL = Expr("point")
"""Stands for the value of a counter."""


def in_state(expr: Expr, states: States, row: int, counter: int | None = None) -> Expr:
    """A flat expression with the slots filled in, and the slot `counter` as `LEVEL`."""
    column = states.columns[:, row]

    def filled(node: Expr) -> Expr | None:
        if node.op == "slot":
            return LEVEL if node.value == counter else const(int(column[node.value]))
        return None if "slot" in node.ops else node

    return rewrite(expr, filled)


class Terms:
    """`symbolic` names the parameters that stay symbols; a list gives one for each item.

    Elimination works on rational functions, so anything else is hidden behind a stand-in until `revealed`.
    """

    def __init__(self, instance: Instance, symbolic: Collection[str]) -> None:
        self.instance = instance
        self.symbolic = set(symbolic)
        self.values: dict[Term, Term] = {}
        """Of each symbol that has been used."""
        self._names = set(symbolic)
        self._items: dict[tuple[str, tuple[int, ...]], Term] = {}
        self._hidden: dict[Term, Term] = {}
        self.s = sympy.Symbol(self.fresh("s", "z"))
        self.t = sympy.Symbol(self.fresh("t", "u"))

    def fresh(self, *wishes: str) -> str:
        """A name that no symbol has yet."""
        name = next((wish for wish in wishes if wish not in self._names), wishes[0])
        while name in self._names:
            name += "_"
        self._names.add(name)
        return name

    def hidden(self, term: Term) -> Term:
        if term.is_Rational or term.is_Symbol:
            return term
        if term.is_Add or term.is_Mul or (term.is_Pow and term.exp.is_Integer):
            return term.func(*map(self.hidden, term.args))
        if term.has(sympy.oo, sympy.zoo, sympy.nan):
            raise Declined("a rate or a reward has an infinite part")
        return self._hidden.setdefault(term, sympy.Dummy())

    def revealed(self, term: Term) -> Term:
        meanings = {stand_in: meaning for meaning, stand_in in self._hidden.items()}
        while not meanings.keys().isdisjoint(term.free_symbols):
            term = term.xreplace(meanings)
        return term

    def chosen(self, node: Expr) -> Expr:
        """What a distribution or a list comes to, through parameters and choices."""
        while node.op in ("param", "if", "index"):
            if node.op == "if" and not _VARYING.isdisjoint(node.args[0].ops):
                break
            if node.op == "if":
                node = node.args[1 if self.numeric(node.args[0]) else 2]
            elif node.op == "param":
                if isinstance(self.instance.values[node.value], float | bool) or node.value in self.symbolic:
                    break
                node = self.instance.model.parameters[node.value].value
            elif (items := self.chosen(node.args[0])).op == "list":
                node = items.args[int(self.numeric(node.args[1])) - 1]
            else:
                return node.with_args((items, const(self.numeric(node.args[1]))))
        return node

    def of(self, node: Expr, leaves: Mapping[Expr, Term] | None = None) -> Term:
        """The term of an expression without slots. `leaves` gives those of calls and of a curve's variable."""
        if leaves and node in leaves:
            return leaves[node]
        if node.op == "time":
            return self.t
        if node.op == "if" and not _VARYING.isdisjoint(node.args[0].ops):
            condition, then, otherwise = (self.of(arg, leaves) for arg in node.args)
            return sympy.Piecewise((then, condition), (otherwise, True))
        if node.op in _LOGIC and not _VARYING.isdisjoint(node.ops):
            return _LOGIC[node.op](*(self.of(arg, leaves) for arg in node.args))
        if (simpler := self.chosen(node)) != node:
            return self.of(simpler, leaves)
        if node.op in ("param", "index"):
            return self._parameter(node)
        if has_form(node):
            form = (_form(node.op) if is_arithmetic(node.op) else None) or _normal_cdf
            return form(*(_as_number(self.of(arg, leaves)) for arg in node.args))
        if not _VARYING.isdisjoint(node.ops):
            raise Declined(f"`{node.op}` of something that varies has no formula")
        return number(float(self.numeric(node)))

    def spelt(self, node: Expr) -> Expr:
        """With every parameter that is no symbol replaced by its definition, or by its value if that has no symbol."""

        def replaced(part: Expr) -> Expr | None:
            if part.op != "param" or part.value in self.symbolic:
                return None
            definition = self.spelt(self.instance.model.parameters[part.value].value)
            return definition if parameters_in(definition) else Expr("const", (), self.instance.values[part.value])

        return rewrite(node, replaced)

    def numeric(self, node: Expr) -> Any:
        return evaluate_over(node, Frame(self.instance.values))

    def _parameter(self, node: Expr) -> Term:
        path, base = list[int](), node
        while base.op == "index":
            path.insert(0, int(base.args[1].value))
            base = base.args[0]
        value = self.numeric(node)
        if base.op != "param" or isinstance(value, bool):
            return number(float(value))
        definition = self.instance.model.parameters[base.value].value
        for position in path:
            definition = Expr("index", (definition, const(position)))
        definition = self.chosen(definition) if path else definition
        # A rate of 0 removes its line, so no formula that has it as a symbol could be right for other values.
        if base.value not in self.symbolic or (path and parameters_in(definition)) or value == 0 or math.isinf(value):
            return self.of(definition)
        if (key := (base.value, tuple(path))) not in self._items:
            name = self.fresh("_".join(map(str, [base.value, *path]))) if path else base.value
            self._items[key] = sympy.Symbol(name)
            self.values[self._items[key]] = number(value)
        return self._items[key]


_VARYING = frozenset({"time", "point", "rate", "total", "moment", "derivative", "short_visits"})


def _as_number(term: Term) -> Term:
    return term if isinstance(term, sympy.Expr) else sympy.Piecewise((1, term), (0, True))
