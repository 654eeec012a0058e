"""Expressions of the checked model, rewritten over slots and simplified."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from reliadsl.compiler.flat import Member
from reliadsl.ir.expr import ONE, SELF, ZERO, Expr, apply, const, joined
from reliadsl.ir.folding import OPEN, connected, folded
from reliadsl.ir.instance import Instance

_LARGE = 50

UNKNOWN = Expr("slot", (), -1)
"""What lies outside one copy, while its local states are being found."""


def slot_node(position: int) -> Expr:
    return Expr("slot", (), position)


class Scope:
    """The member that each binder stands for. A sum that does not look beyond its own binder is lowered only once."""

    def __init__(
        self, binder: tuple[str, int] | None = None, member: Member | None = None, outer: Scope | None = None
    ) -> None:
        self.binder, self.member, self.outer = binder, member, outer
        self.looked_outside = False
        self.lowered: dict[tuple[Expr, bool], Expr] = {}

    def __getitem__(self, binder: tuple[str, int]) -> Member:
        if binder == self.binder and self.member is not None:
            return self.member
        if self.outer is None:
            raise KeyError(binder)
        self.looked_outside = True
        return self.outer[binder]


_UNREAD = Scope()
"""For an expression that mentions no copy."""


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
            return self._lower(expr, self._scope(expr, member), False)
        if (known := self._known.get((expr, False))) is None:
            known = self._known[expr, False] = self._lower(expr, Scope(), False)
        return known

    def numeric(self, expr: Expr, member: Member | None = None) -> Expr:
        """With the parameters' values filled in."""
        return self._lower(expr, self._scope(expr, member), True)

    def _scope(self, expr: Expr, member: Member | None) -> Scope:
        if "copy" not in expr.ops:
            return _UNREAD
        return Scope() if member is None else Scope((member.component, SELF), member)

    def _lower(self, node: Expr, scope: Scope, fill: bool) -> Expr:
        """A large node may be a gate that many share, and is lowered once, or once in each scope."""
        if node.op == "const":
            return node
        if node.size < _LARGE:
            return self._lower_anew(node, scope, fill)
        lowered = scope.lowered if "copy" in node.ops else self._known
        if (node, fill) not in lowered:
            lowered[node, fill] = self._lower_anew(node, scope, fill)
        return lowered[node, fill]

    def _lower_anew(self, node: Expr, scope: Scope, fill: bool) -> Expr:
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
            return connected(node, (self._lower(arg, scope, fill) for arg in node.args))
        if node.op == "if" and (condition := self._lower(node.args[0], scope, fill)).op == "const":
            return self._lower(node.args[1 if condition.value else 2], scope, fill)
        fill = fill or ("copy" in node.ops and node.op in ("==", "!=") and any(arg.op == "copy" for arg in node.args))
        return folded(node.with_args([self._lower(arg, scope, fill) for arg in node.args]), keep_fractions=True)

    def _variable(self, node: Expr, scope: Scope) -> Expr:
        component, name = node.value
        if node.args and node.args[0].op == "copy" and node.args[0].value[0] == component:
            return scope[node.args[0].value].values[name]
        if not self.members:
            return UNKNOWN
        if not node.args:
            return self.members[component][0].values[name]
        number, known = self._lower(node.args[0], scope, True), self._by_number[component]
        if OPEN.isdisjoint(number.ops):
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
        terms, looks_outside = [], False
        for member in self.members[node.value[0]]:
            inner = Scope(node.value, member, scope)
            terms.append(times_copies(member.copies, self._lower(node.args[0], inner, fill)))
            looks_outside |= inner.looked_outside
        kept = [term for term in terms if term != ZERO]
        total = folded(apply("+", *kept) if len(kept) > 1 else joined("+", kept), keep_fractions=True)
        if not looks_outside:
            self._known[node, fill] = total
        return total


def times_copies(copies: Expr, term: Expr) -> Expr:
    """The product, where the term is not evaluated for no copies."""
    if copies == ONE or term == ZERO:
        return term
    if term.op == "const" and np.isfinite(term.value):
        return joined("*", [copies, term])
    return apply("if", apply(">", copies, ZERO), apply("*", copies, term), ZERO)


def all_of(*conditions: Expr) -> Expr:
    return connected(apply("and"), conditions)
