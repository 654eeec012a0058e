"""An unbounded counter, and the level above which every condition on it stays as it is."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from reliadsl.compiler.flat import Broadcast, Change, FlatModel, Slot
from reliadsl.engines.symbolic.terms import has_form
from reliadsl.ir.evaluate import Frame, evaluate_over
from reliadsl.ir.expr import Expr
from reliadsl.ir.operators import COMPARISONS
from reliadsl.solving.queries import Declined


class Counter(NamedTuple):
    slot: Slot
    settled: int
    """No condition tells this level from a higher one."""
    step: int
    """The most that one line changes it by."""
    falls: bool
    jumps: bool
    """Whether it is set to a value, and not only changed by a step."""


def counter_of(flat: FlatModel, conditions: Sequence[Expr] = ()) -> Counter:
    """`conditions` are expressions of the checked model that must settle too."""
    slot, *others = (slot for slot in flat.slots if slot.capped)
    if others or slot.variable is None or flat.sorted_groups:
        raise Declined(f"{slot.name} has no bound, and there can be only one such counter, in no array")
    reader = _Reader(flat, slot)
    steps, jumps = [0], False
    for item, may_vary in (*_parts(flat), *((flat.lower(condition), False) for condition in conditions)):
        if not isinstance(item, Change):
            reader.read(item, may_vary)
        elif item.slot.position != slot.position:
            reader.read(item.value, False)
        else:
            change = _step(item, slot)
            jumps |= change is None
            steps += [] if change is None else [change]
            reader.read(item.value, True)
    return Counter(slot, reader.settled, max(map(abs, steps)), jumps or min(steps) < 0, jumps)


def _step(change: Change, slot: Slot) -> int | None:
    value = change.value
    if change.relative:
        return int(value.value) if value.op == "const" else None
    if value.op in ("+", "-") and [arg.op for arg in value.args] == ["slot", "const"]:
        own, amount = (arg.value for arg in value.args)
        return int(amount if value.op == "+" else -amount) if own == slot.position else None
    return None


def _parts(flat: FlatModel) -> Iterator[tuple[Expr | Change, bool]]:
    """Each with whether it may go on changing with the level."""
    for action in (flat.start, *flat.actions):
        moves = (
            [move for party in action.parties for move in party.moves] if isinstance(action, Broadcast) else [action]
        )
        for part in (action, *moves):
            yield from ((part.guard, False), (part.weight, True))
        yield from ((change, False) for move in moves for change in move.changes)
    for holder in (holder for clock in flat.clocks for holder in clock.holders):
        yield from ((holder.running, False), (holder.paused, False), (holder.law, True))
    for settle in flat.settles:
        yield settle.condition, False
        yield from ((change, False) for change in settle.changes)


class _Reader:
    def __init__(self, flat: FlatModel, slot: Slot) -> None:
        self.flat, self.slot, self.settled = flat, slot, slot.start + 1

    def read(self, node: Expr, may_vary: bool) -> None:
        if "slot" not in node.ops or (node.op == "slot" and (may_vary or node.value != self.slot.position)):
            return
        if node.op == "slot":
            raise self._refusal()
        if node.op in (*COMPARISONS, "min", "max", "abs") and self._mentions(node):
            bound = sum(map(self._bound, node.args))
            if sum(map(self._mentions, node.args)) > 1 or math.isnan(bound):
                raise self._refusal()
            self.settled = max(self.settled, math.floor(bound) + 1)
            if not may_vary and node.op in ("max", "abs"):
                raise self._refusal()
            return
        for arg in node.args:
            self.read(arg, may_vary and (has_form(node) or node.op in ("if", "law")))

    def _mentions(self, node: Expr) -> bool:
        return node.value == self.slot.position if node.op == "slot" else any(map(self._mentions, node.args))

    def _bound(self, node: Expr) -> float:
        """Of a sum, apart from the counter itself; NaN for anything else that reads the state."""
        if node.op == "slot":
            slot = self.flat.slots[node.value]
            return 0 if slot.capped else max(abs(slot.low), abs(slot.high))
        if node.ops.isdisjoint(("slot", "time")):
            value = abs(float(evaluate_over(node, Frame(self.flat.lowering.instance.values))))
            return value if value < math.inf else 0
        is_sum = node.op == "+" or (node.op == "-" and not any(map(self._mentions, node.args[1:])))
        return sum(map(self._bound, node.args)) if is_sum else math.nan

    def _refusal(self) -> Declined:
        return Declined(f"{self.slot.name} has no bound, and its high levels are not all treated alike")
