"""Expressions of the checked model, rewritten over slots and simplified."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.flat import Member
from reliadsl.ir.evaluate import Frame, evaluate_over
from reliadsl.ir.expr import COMPARISONS, FALSE, ONE, SELF, TRUE, ZERO, Expr, apply, const, joined
from reliadsl.ir.instance import Instance
from reliadsl.ir.operators import ARITHMETIC

Scope = Mapping[tuple[str, int], Member]

UNKNOWN = Expr("slot", (), -1)
"""What lies outside one copy, while its local states are being found."""

_OPEN = frozenset({"slot", "param", "time", "age", "point", "law"})


def slot_node(position: int) -> Expr:
    return Expr("slot", (), position)


class Lowering:
    """`decisive` collects the parameters whose values were used, and on which the flat model therefore rests."""

    def __init__(self, instance: Instance, decisive: set[str]) -> None:
        self.instance = instance
        self.decisive = decisive
        self.members: Mapping[str, Sequence[Member]] = {}
        self._by_number: dict[str, dict[int, Member]] = {}
        self._known: dict[tuple[Expr, bool], Expr] = {}

    def use(self, members: Mapping[str, Sequence[Member]]) -> None:
        self.members = members
        self._by_number = {name: {m.number: m for m in group if m.counter is None} for name, group in members.items()}
        self._known.clear()

    def symbolic(self, expr: Expr, member: Member | None = None) -> Expr:
        if member is not None:
            return self._lower(expr, {(member.component, SELF): member}, False)
        if (known := self._known.get((expr, False))) is None:
            known = self._known[expr, False] = self._lower(expr, {}, False)
        return known

    def numeric(self, expr: Expr, member: Member | None = None) -> Expr:
        """With the parameters' values filled in."""
        return self._lower(expr, {} if member is None else {(member.component, SELF): member}, True)

    def _lower(self, node: Expr, scope: Scope, fill: bool) -> Expr:
        if node.op == "param" and fill:
            self.decisive.add(node.value)
            return const(self.instance.values[node.value], node.place)
        if node.op == "copy":
            return const(scope[node.value].number)
        if node.op == "var":
            return self._variable(node, scope)
        if not node.args:
            return node
        if node.op == "sum":
            return self._sum(node, scope, fill)
        if node.op in ("and", "or"):
            return _connected(node, (self._lower(arg, scope, fill) for arg in node.args))
        if node.op == "if" and (condition := self._lower(node.args[0], scope, fill)).op == "const":
            return self._lower(node.args[1 if condition.value else 2], scope, fill)
        fill = fill or (node.op in ("==", "!=") and any(arg.op == "copy" for arg in node.args))
        return _folded(node.with_args(self._lower(arg, scope, fill) for arg in node.args))

    def _variable(self, node: Expr, scope: Scope) -> Expr:
        component, name = node.value
        if node.args and node.args[0].op == "copy" and node.args[0].value[0] == component:
            return scope[node.args[0].value].values[name]
        if not self.members:
            return UNKNOWN
        if not node.args:
            return self.members[component][0].values[name]
        number, known = self._lower(node.args[0], scope, True), self._by_number[component]
        if _OPEN.isdisjoint(number.ops):
            number = const(self.instance.value(number))
        if number.op == "const" and number.value in known:
            return known[number.value].values[name]
        # A copy that does not exist is a fault only in a state that needs it.
        size = self.instance.size(self.instance.model.components[component])
        assert len(known) == size or (number.op == "const" and number.value not in range(1, size + 1))
        copies = (known[k].values[name] if k in known else ZERO for k in range(1, size + 1))
        return Expr("index", (apply("list", *copies), number), component, node.place)

    def _sum(self, node: Expr, scope: Scope, fill: bool) -> Expr:
        if not self.members:
            return UNKNOWN
        if (node, fill) in self._known:
            return self._known[node, fill]
        outer = _Watched(scope)
        terms = []
        for member in self.members[node.value[0]]:
            outer.own = {node.value: member}
            terms.append(times_copies(member.copies, self._lower(node.args[0], outer, fill)))
        total = _folded(apply("+", *kept) if len(kept := [t for t in terms if t != ZERO]) > 1 else joined("+", kept))
        if not outer.consulted:
            self._known[node, fill] = total
        return total


class _Watched(dict[tuple[str, int], Member]):
    """A scope that notes whether a sum looks beyond its own binder. One that does not is lowered only once."""

    def __init__(self, outer: Scope) -> None:
        self.outer = outer
        self.own: Scope = {}
        self.consulted = False

    def __getitem__(self, binder: tuple[str, int]) -> Member:
        if binder in self.own:
            return self.own[binder]
        self.consulted = True
        return self.outer[binder]


def times_copies(copies: Expr, term: Expr) -> Expr:
    """The product, where the term is not evaluated for no copies."""
    if copies == ONE or term == ZERO:
        return term
    if term.op == "const" and np.isfinite(term.value):
        return joined("*", [copies, term])
    return apply("if", apply(">", copies, ZERO), apply("*", copies, term), ZERO)


def all_of(*conditions: Expr) -> Expr:
    return _connected(apply("and"), conditions)


def _connected(node: Expr, lowered: Iterable[Expr]) -> Expr:
    neutral = node.op == "and"
    args: list[Expr] = []
    for arg in lowered:
        if arg.op != "const":
            args += arg.args if arg.op == node.op else [arg]
        elif bool(arg.value) != neutral:
            return FALSE if neutral else TRUE
    return node.with_args(args) if len(args) > 1 else joined(node.op, args)


def _folded(node: Expr) -> Expr:
    """The value of a node that depends on nothing. Fractions stay as they are written, for closed forms."""
    if node.op == "index" and node.args[1].op == "const":
        items, position = node.args[0], node.args[1].value
        options = items.args if items.op == "list" else items.value if items.op == "const" else ()
        if 1 <= position <= len(options) and position == int(position):
            item = options[int(position) - 1]
            return item if items.op == "list" else const(item)
    if not _OPEN.isdisjoint(node.ops) or not (node.op in ARITHMETIC or node.op in COMPARISONS or node.op == "not"):
        return node
    try:
        value = evaluate_over(node, Frame({}))
    except ModelError:
        return node
    if isinstance(value, bool | np.bool_):
        return const(bool(value), node.place)
    return const(float(value), node.place) if float(value).is_integer() else node
