"""A chain as one PRISM command for each line of the flat model. Anything that prevents it raises `Inexpressible`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from reliadsl.compiler.firing import outcomes, successors
from reliadsl.compiler.flat import RATE, Action, Change, FlatModel, Member, Move
from reliadsl.compiler.graph import origin
from reliadsl.compiler.lowering import all_of, slot_node
from reliadsl.interchange.export.notation import STAY, Inexpressible, Notation, any_of, fits
from reliadsl.interchange.naming import choose
from reliadsl.interchange.prism.syntax import RESERVED
from reliadsl.ir.calls import Event, Reward
from reliadsl.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, apply, const, joined, rewrite, walk
from reliadsl.ir.instance import Instance


class _Command(NamedTuple):
    name: str | None
    guard: Expr
    rate: Expr
    values: dict[int, Expr]
    """Of the slots that change."""
    events: tuple[tuple[Event, Member], ...]


class Compact:
    def __init__(self, flat: FlatModel, instance: Instance, *, may_absorb: bool) -> None:
        if flat.sorted_groups or instance.model.explicit is not None or not all(map(fits, flat.slots)):
            raise Inexpressible
        self.flat, self.may_absorb = flat, may_absorb
        self.notation = Notation(flat.slots, instance.values)
        before = origin(flat, instance.values)
        start = outcomes(flat.start, before)
        if len(start.rows) > 1:
            raise Inexpressible
        self.start = successors(flat, before, start.fired)[:, 0].tolist()
        self._settled_slots = [
            {node.value for node in walk(condition) if node.op == "slot"} | {change.slot.position for change in changes}
            for condition, changes in flat.settles
        ]
        self.guards_ranges = False
        self.commands = [self._guarded(command) for action in flat.actions for command in self._commands(action)]

    def _guarded(self, command: _Command) -> _Command:
        """PRISM refuses a rate of 0, and an update out of range, even in a state that cannot be reached."""
        range_of, terms = partial(self.notation.range_of, guard=command.guard), []
        for position, value in command.values.items():
            slot, (low, high) = self.flat.slots[position], range_of(value)
            terms += [apply(">=", value, const(slot.low))] * (low < slot.low)
            terms += [apply("<=", value, const(slot.high))] * (high > slot.high)
        self.guards_ranges |= bool(terms)
        terms += [self.flat.lower(apply(">", command.rate, ZERO))] * (range_of(command.rate).low <= 0)
        return command._replace(guard=all_of(command.guard, *terms))

    def module(self) -> list[str]:
        notation, slots = self.notation, self.flat.slots
        names = list(dict.fromkeys(command.name for command in self.commands if command.name))
        actions = choose([("action", name, name) for name in names], RESERVED)
        lines = [notation.declaration(slot, start) for slot, start in zip(slots, self.start, strict=True)]
        for name, guard, rate, values, _ in self.commands:
            updates = " & ".join(notation.assignment(slots[k], value) for k, value in values.items()) or "true"
            action = actions[name] if name else ""
            lines.append(f"[{action}] {notation.condition(guard)} -> {notation.number(rate)} : {updates};")
        if self.may_absorb:
            lines += ["// Absorbing states stay.", f"[] {self._absorbed()} -> {STAY};"]
        return lines

    def _absorbed(self) -> str:
        terms = [self.notation.condition(guard) for guard in dict.fromkeys(each.guard for each in self.commands)]
        return f"!({any_of(terms)})"

    def label(self, condition: Expr) -> str:
        return self.notation.condition(self.flat.lower(condition))

    def is_certain(self, condition: Expr) -> bool:
        """Whether the condition is either true or false at the start."""
        return True

    def reward(self, reward: Reward, factor: float) -> list[str]:
        """A loss counts as 0."""
        items = [(guard, joined("*", [const(factor), value])) for guard, value in self._items(reward)]
        if self._is_ever_negative(items):
            # PRISM refuses any negative item, even one that others outweigh.
            terms = (value if guard == TRUE else apply("if", guard, value, ZERO) for guard, value in items)
            items = [(TRUE, apply("max", ZERO, joined("+", terms)))]
        return [f"{self.notation.condition(guard)} : {self.notation.number(value)};" for guard, value in items]

    def can_lose(self, reward: Reward) -> bool:
        """As far as the ranges tell."""
        return self._is_ever_negative(self._items(reward))

    def _is_ever_negative(self, items: list[tuple[Expr, Expr]]) -> bool:
        return any(self.notation.range_of(value, guard).low < 0 for guard, value in items)

    def _items(self, reward: Reward) -> list[tuple[Expr, Expr]]:
        """Firings earn through the states that they leave: their rate times their amount."""
        items = [(TRUE, self.flat.lower(reward.rate))] if reward.rate != ZERO else []
        inside = self.flat.lower(reward.crossing)
        for _, guard, rate, values, events in self.commands:
            for event, member in events:
                amounts = (self.flat.lower(amount, member) for wanted, amount in reward.impulses if wanted == event)
                items += [(guard, joined("*", [rate, amount])) for amount in amounts]
            if reward.crossing != FALSE and (after := _updated(inside, values)) is not inside:
                items.append((all_of(guard, inside, apply("not", after)), rate))
        return items

    def _commands(self, action: Action) -> Iterator[_Command]:
        if action.trigger != RATE:
            raise Inexpressible
        if isinstance(action, Move):
            yield self._command(action, action.guard, joined("*", [action.member.copies, action.weight]), ())
            return
        if len(action.parties) != 1 or action.parties[0].copies != ONE or action.clock is None:
            raise Inexpressible
        party, rate = action.parties[0], joined("*", [action.copies, action.weight])
        expiry = tuple((Event(owner.component, "clock", action.clock.name), owner) for owner in action.owners)
        for move in party.moves:
            yield self._command(move, all_of(action.guard, move.guard), joined("*", [rate, move.weight]), expiry)
        if any(move.weight == ONE and move.guard == action.guard for move in party.moves):
            return
        taken = joined("+", (apply("if", move.guard, move.weight, ZERO) for move in party.moves))
        rest = joined("*", [rate, apply("max", ZERO, apply("-", ONE, taken))])
        yield _Command(None, action.guard, rest, self._values(party.idle.changes if party.idle else ()), expiry)

    def _command(self, move: Move, guard: Expr, rate: Expr, events: tuple[tuple[Event, Member], ...]) -> _Command:
        name = move.line.name if move.line else None
        own = ((Event(move.member.component, "line", name), move.member),) if name else ()
        return _Command(name, guard, rate, self._values(move.changes), events + own)

    def _values(self, changes: Sequence[Change]) -> dict[int, Expr]:
        values = _new_values(changes)
        for (condition, resets), involved in zip(self.flat.settles, self._settled_slots, strict=True):
            if involved.isdisjoint(values) or (applies := self.flat.lower(_updated(condition, values))) == FALSE:
                continue
            for k, value in [(k, _updated(value, values)) for k, value in _new_values(resets).items()]:
                if value != (old := values.get(k, slot_node(k))):
                    values[k] = self.flat.lower(apply("if", applies, value, old))
        return values


def _new_values(changes: Sequence[Change]) -> dict[int, Expr]:
    values = {}
    for slot, value, relative, _ in changes:
        if slot.position < 0 or slot.position in values:
            raise Inexpressible
        if relative:
            old, amount = slot_node(slot.position), value.value if value.op == "const" else 0
            value = apply("-", old, const(-amount)) if amount < 0 else apply("+", old, value)
        values[slot.position] = apply("min", value, const(slot.high)) if slot.capped else value
    return values


def _updated(node: Expr, values: dict[int, Expr]) -> Expr:
    return rewrite(node, lambda leaf: values.get(leaf.value) if leaf.op == "slot" else None)
