"""The function `@expand`, which records every firing from one state in the order of `compiler.firing.outcomes`.

A record's kind is the position of its action. An action that is enabled but has weight 0 leaves a record too, whose
kind is larger by the number of actions.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import accumulate, groupby
from typing import NamedTuple

from reliadsl.compiler.firing import rounding_of_sum
from reliadsl.compiler.flat import IMMEDIATE, Action, Change, FlatModel, Move, Party
from reliadsl.compiler.native.expressions import ALWAYS, Function, Unsupported, literal
from reliadsl.compiler.native.packing import Packing
from reliadsl.ir.evaluate import Value
from reliadsl.ir.expr import ONE, Expr, apply
from reliadsl.ir.folding import VARYING
from reliadsl.ir.operators import FRAGILE

_MOST_SORTED_COPIES = 32
_MOST_INSTRUCTIONS = 400_000
# LLVM's quick instruction selector: the code runs a little slower, and compiles many times sooner.
_QUICK = "noinline optnone"


class Code(NamedTuple):
    text: str
    omitted: list[int]
    """The positions of the actions that it leaves to NumPy."""
    widest: int
    """The most records that one state can leave."""


def generate(flat: FlatModel, packing: Packing, values: Mapping[str, Value]) -> Code:
    try:
        return _Generator(flat, packing, values).code()
    except Unsupported:
        return Code("define void @expand(ptr %state) {\nret void\n}", list(range(len(flat.actions))), 0)


class _Generator:
    def __init__(self, flat: FlatModel, packing: Packing, values: Mapping[str, Value]) -> None:
        self.flat = flat
        self.f = Function(packing, values)
        self.widest = 0
        self.positive: set[Expr] = set()

    def code(self) -> Code:
        f, actions = self.f, self.flat.actions
        with f.scope():
            self._settle()
        settle, f.lines = f.lines, []
        f.lines += ["%moved = alloca i1", "store i1 false, ptr %moved"]
        weights = [action.weight for action in actions if not self._is_plainly_positive(action.weight)]
        f.share([*(action.guard for action in actions), *weights])
        turns = [action.turn for action in actions if isinstance(action, Move) and action.trigger == IMMEDIATE]
        immediate = len(turns)
        for _, rivals in groupby(range(immediate), turns.__getitem__):
            with f.when(f.opposite(f.do("load i1, ptr %moved"))):
                for position in rivals:
                    self._action(position, actions[position])
        with f.when(f.opposite(f.do("load i1, ptr %moved"))):
            omitted = [k for k in range(immediate, len(actions)) if not self._tried(k, actions[k])]
        parts = [f"{name} = private constant {table}" for table, name in f.tables.items()]
        for name, lines in (("settle", settle), ("expand", f.lines)):
            parts += [f"define void @{name}(ptr %state) {_QUICK} {{", *lines, "ret void", "}"]
        return Code("\n".join(parts), omitted, self.widest)

    def _tried(self, position: int, action: Action) -> bool:
        """Add the action if it can be expressed."""
        if len(self.f.lines) > _MOST_INSTRUCTIONS:
            return False
        try:
            self._action(position, action)
        except Unsupported:
            return False
        return True

    def _action(self, position: int, action: Action) -> None:
        f = self.f
        parties = () if isinstance(action, Move) else action.parties
        if len(parties) > 1 or any(party.copies != ONE for party in parties):
            raise Unsupported
        with f.when(f.truth(action.guard)):
            positive = self._is_positive(action)
            if positive != ALWAYS:
                with f.when(f.opposite(positive)):
                    self._record(position + len(self.flat.actions))
            with f.when(positive):
                if action.trigger == IMMEDIATE:
                    f.lines.append("store i1 true, ptr %moved")
                if parties:
                    self._alternatives(position, parties[0])
                else:
                    self._fire(position, action.changes if isinstance(action, Move) else ())

    def _is_positive(self, action: Action) -> str:
        """An action's guard includes that it has a copy, so its weight alone decides."""
        f = self.f
        if not VARYING.isdisjoint(action.weight.ops) or self._is_plainly_positive(action.weight):
            return ALWAYS
        return f.compare("ogt", self._checked(action.weight, ALWAYS), 0.0)

    def _is_plainly_positive(self, weight: Expr) -> bool:
        """A positive number, or a choice among such that cannot fail. It need not be compiled."""
        if weight.op == "if" and FRAGILE.isdisjoint(weight.args[0].ops):
            for branch in weight.args[1:]:
                if branch not in self.positive and not self._is_plainly_positive(branch):
                    return False
                self.positive.add(branch)
            return True
        with suppress(Unsupported):
            return 0 < self.f.known_number(weight) < math.inf
        return False

    def _checked(self, weight: Expr, needed: str) -> str:
        f = self.f
        value = f.number(weight, needed)
        f.fail_if(f.do(f"or i1 {f.compare('ult', value, 0.0)}, {f.compare('oeq', value, math.inf)}"), needed)
        return value

    def _alternatives(self, position: int, party: Party) -> None:
        f, zero = self.f, literal(0.0)
        guards = [f.truth(move.guard) for move in party.moves]
        chances = [f.select(g, self._checked(m.weight, g), zero) for m, g in zip(party.moves, guards, strict=True)]
        possible = [f.compare("ogt", chance, 0.0) for chance in chances]
        total = reduce(lambda left, right: f.do(f"fadd double {left}, {right}"), chances, zero)
        number = reduce(lambda left, one: f.do(f"add i32 {left}, {f.do(f'zext i1 {one} to i32')}"), possible, "0")
        rounding = rounding_of_sum(len(chances))
        f.fail_if(f.compare("ogt", total, 1 + rounding))
        whole = f.select(f.do(f"icmp ule i32 {number}, 1"), literal(1.0), literal(1 - rounding))
        with f.when(f.compare("olt", total, whole)):
            self._fire(position, party.idle.changes if party.idle else ())
        for move, happens in zip(party.moves[::-1], possible[::-1], strict=True):
            with f.when(happens):
                self._fire(position, move.changes)

    def _record(self, kind: int) -> str:
        self.widest += 1
        return self.f.do(f"call ptr @record(ptr %state, i32 {kind})")

    def _fire(self, kind: int, changes: Sequence[Change]) -> None:
        successor = self._record(kind)
        self._change(successor, changes)
        if self.flat.settles or self.flat.sorted_groups:
            self.f.lines.append(f"call void @settle(ptr {successor})")

    def _change(self, key: str, changes: Sequence[Change]) -> None:
        f = self.f
        if any(change.slot.position < 0 for change in changes):
            f.fail_if(ALWAYS)
            return
        if len({change.slot.position for change in changes}) < len(changes):
            raise Unsupported
        values = [
            f.number(apply("+", Expr("slot", (), slot.position), value) if relative else value)
            for slot, value, relative, _ in changes
        ]
        for (slot, *_), value in zip(changes, values, strict=True):
            field, low, high = f.packing.fields[slot.position], literal(slot.low), literal(slot.high)
            kept = f.extreme("min", value, high) if slot.capped else value
            where = f"ptr {f.word(key, slot.position)}, i64 {field.shift}, i64 {~(field.mask << field.shift)}"
            f.lines.append(f"call void @assign({where}, double {kept}, double {low}, double {high})")

    def _settle(self) -> None:
        f = self.f
        for condition, changes in self.flat.settles:
            with f.scope(), f.when(f.truth(condition)):
                self._change("%state", changes)
        for group in self.flat.sorted_groups:
            self._sort(group)

    def _sort(self, group: Sequence[Sequence[int]]) -> None:
        """Each copy's fields as one number, the first the most significant; then an insertion network."""
        f = self.f
        widths = [f.packing.fields[position].bits for position in group[0]]
        if sum(widths) > 63 or len(group) > _MOST_SORTED_COPIES:
            raise Unsupported
        shifts = [sum(widths) - end for end in accumulate(widths)]
        codes = []
        for copy in group:
            parts = [
                f.do(f"shl i64 {f.field(position)}, {shift}") for position, shift in zip(copy, shifts, strict=True)
            ]
            codes.append(reduce(lambda left, right: f.do(f"or i64 {left}, {right}"), parts, "0"))
        for k in (k for last in range(1, len(codes)) for k in range(last, 0, -1)):
            left, right = codes[k - 1 : k + 1]
            ordered = f.do(f"icmp ule i64 {left}, {right}")
            codes[k - 1] = f.do(f"select i1 {ordered}, i64 {left}, i64 {right}")
            codes[k] = f.do(f"select i1 {ordered}, i64 {right}, i64 {left}")
        for copy, code in zip(group, codes, strict=True):
            for position, shift in zip(copy, shifts, strict=True):
                field, address = f.packing.fields[position], f.word("%state", position)
                value = f.do(f"and i64 {f.do(f'lshr i64 {code}, {shift}')}, {field.mask}")
                others = f.do(f"and i64 {f.do(f'load i64, ptr {address}')}, {~(field.mask << field.shift)}")
                word = f.do(f"or i64 {others}, {f.do(f'shl i64 {value}, {field.shift}')}")
                f.lines.append(f"store i64 {word}, ptr {address}")
