"""From a checked model at fixed values to the flat model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from reliadsl.base import collector
from reliadsl.base.diagnostics import Place, error
from reliadsl.compiler.flat import (
    IMMEDIATE,
    RATE,
    START,
    Action,
    Broadcast,
    Change,
    FlatClock,
    FlatModel,
    Holder,
    Member,
    Move,
    Party,
    Settle,
    mentions_time,
)
from reliadsl.compiler.layout import Layout, Local, Pool, with_expiry
from reliadsl.compiler.lowering import Lowering, all_of, times_copies
from reliadsl.compiler.symmetry import distinguished
from reliadsl.compiler.twins import twins
from reliadsl.ir.clocks import clock_rate, clock_title, paused, running
from reliadsl.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, apply, const, joined
from reliadsl.ir.folding import VARYING, not_always_zero
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Clock, ClockName, Component, Line, Update

_MINUS_ONE = const(-1)


@collector.paused()
def flatten(instance: Instance, observed: Sequence[Expr]) -> FlatModel:
    """`observed` holds the measures to be answered: a copy that they name is told apart."""
    lowering = Lowering(instance, set())
    layout = Layout(lowering, distinguished(instance, observed, lowering.decisive))
    for group in (groups := twins(instance, observed)):
        layout.keep_sorted(group)
    return _Flattener(layout).flat_model()._replace(twins=groups)


class _Flattener:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.lowering = layout.lowering
        self.model = layout.instance.model
        self.locals = {m.counter: local for pool in layout.pools.values() for local, m in pool.members.items()}
        self.positions: dict[tuple[ClockName, int], int] = {}
        """Of the clocks that are not exponential, by name and by the number of their member."""
        self.updating = {ClockName(owner.name, clock.name) for owner, clock in self.model.clocks() if clock.on_expiry}
        self.lines_on: dict[ClockName, dict[str, list[Line]]] = defaultdict(lambda: defaultdict(list))
        for component, line in self.model.lines():
            if line.clock is not None:
                self.lines_on[line.clock][component.name].append(line)

    def flat_model(self) -> FlatModel:
        declared = sorted(self.model.clocks(), key=lambda pair: pair[1].order)
        rates = [clock_rate(clock, self.layout.instance, self.lowering.decisive) for _, clock in declared]
        aged = [
            (owner, clock, group)
            for (owner, clock), rate in zip(declared, rates, strict=True)
            if rate is None
            for group in self._sharing(owner, clock)
        ]
        for position, (owner, clock, group) in enumerate(aged):
            self.positions |= {(ClockName(owner.name, clock.name), member.number): position for member in group}
        actions: list[Action] = [*self._in_turns(), *self._line_moves("rate", RATE)]
        for (owner, clock), rate in zip(declared, rates, strict=True):
            if rate is not None:
                actions += self._expiries(RATE, owner, clock, self.layout.members[owner.name], rate)
        for position, (owner, clock, group) in enumerate(aged):
            actions += self._expiries(position, owner, clock, group, ONE)
        return FlatModel(
            slots=tuple(self.layout.slots),
            start=self._start(),
            actions=tuple(actions),
            clocks=tuple(self._flat_clock(*entry) for entry in aged),
            settles=tuple(self._settles()),
            sorted_groups=tuple(self.layout.sorted_groups),
            mentions_time=any(map(mentions_time, actions)),
            lowering=self.lowering,
        )

    def _sharing(self, owner: Component, clock: Clock) -> list[list[Member]]:
        """The members, grouped by the entry of `FlatModel.clocks` that serves them."""
        shared = self.layout.alike.get(owner.name, []) if clock.law is None or owner.name in self.layout.pools else []
        members = self.layout.members[owner.name]
        return [[member] for member in members[: len(members) - len(shared)]] + [shared] * bool(shared)

    def _line_moves(self, kind: str, trigger: int) -> Iterator[Move]:
        for name, lines in self.layout.lines.items():
            for line in lines:
                for member in self.layout.members[name] if line.trigger == kind else ():
                    yield from self._moves(trigger, line, member)

    def _in_turns(self) -> Iterator[Move]:
        """The immediate moves, in the order of `ir.model.Turn`."""
        positions = {name: k for k, name in enumerate(self.model.components)}

        def turn(move: Move) -> tuple[int, ...]:
            assert move.line is not None
            (stage, position), member = move.line.turn, move.member
            copy = positions[member.component], member.number, member.counter or 0
            return (stage, *copy, position) if move.line.is_bookkeeping else (stage,)

        moves = sorted(self._line_moves("immediate", IMMEDIATE), key=turn)
        for number, (_, rivals) in enumerate(groupby(moves, turn)):
            yield from (move._replace(turn=number) for move in rivals)

    def _moves(self, trigger: int, line: Line, member: Member) -> Iterator[Move]:
        guard = self.lowering.numeric(line.guard, member)
        if member.counter is not None or guard.op in ("and", "const"):
            guard = all_of(_occupied(member), guard)
        if guard == FALSE:
            return
        weight = self.lowering.symbolic(line.weight, member)
        if not VARYING.isdisjoint(weight.ops):
            guard = all_of(guard, self.lowering.numeric(not_always_zero(weight)))
        restarts: tuple[int, ...] = ()
        if line.restarts:
            keys = ((name, member.number if name.component == member.component else 1) for name in line.restarts)
            restarts = tuple(self.positions[key] for key in keys if key in self.positions)
        updates = line.updates
        if line.clock in self.updating:
            updates = with_expiry(self.model.components[member.component], line.clock, updates)
        if member.counter is None:
            changes = tuple([self._change(update, member) for update in updates])
            yield Move(trigger, line, member, guard, weight, changes, line.place, restarts)
        else:
            yield from self._applying(Move(trigger, line, member, guard, weight, (), line.place, restarts), updates)

    def _applying(self, move: Move, updates: Sequence[Update]) -> Iterator[Move]:
        """The move with its updates as changes. For counted copies there is one move for each destination."""
        member = move.member
        if member.counter is None:
            yield move._replace(changes=tuple([self._change(update, member) for update in updates]))
            return
        pool, local = self.layout.pools[member.component], self.locals[member.counter]
        shared = tuple(self._change(update, member) for update in updates if not pool.owns(update))
        covered = []
        for to, conditions in self.layout.destinations(pool, local, updates):
            covered.append(all_of(*conditions))
            if to in pool.members:
                step = self._count(pool, local, _MINUS_ONE, move.place), self._count(pool, to, ONE, move.place)
                changes = shared + (step if to != local else ())
                destination = pool.members[to].counter
                yield move._replace(guard=all_of(move.guard, *conditions), changes=changes, destination=destination)
        if TRUE not in covered:
            values = self.layout.new_values(pool, local, updates).items()
            stray = tuple(Change(pool.variables[k], value, False, update.place) for k, (value, update) in values)
            yield move._replace(guard=all_of(move.guard, apply("not", joined("or", covered))), changes=stray)

    def _count(self, pool: Pool, local: Local, amount: Expr, place: Place) -> Change:
        return Change(self.layout.slots[pool.members[local].copies.value], amount, True, place)

    def _change(self, update: Update, member: Member) -> Change:
        target = self.lowering.numeric(update.target, member)
        if target.op != "slot":
            raise error(f"{update.target.value[0]} has no such copy", update.place, "copies are numbered from 1")
        value = self.lowering.numeric(update.value, member)
        return Change(self.layout.slots[target.value], value, update.relative, update.place)

    def _runs(self, owner: Component, clock: Clock, member: Member) -> Expr:
        lines = self.lines_on[ClockName(owner.name, clock.name)]
        return self.lowering.numeric(running(self.model, owner, clock, lines), member)

    def _expiries(
        self, trigger: int, owner: Component, clock: Clock, members: Sequence[Member], rate: Expr
    ) -> Iterator[Broadcast]:
        name = clock_title(owner.name, clock)
        if clock.law is None:
            parties = self._parties(trigger, owner, clock, members, together=True)
            yield Broadcast(trigger, name, clock, tuple(members), TRUE, ONE, ONE, parties, clock.place)
            return
        for member in members:
            guard = all_of(_occupied(member), self._runs(owner, clock, member))
            if guard != FALSE:
                parties = self._parties(trigger, owner, clock, [member], together=False)
                weight = self.lowering.symbolic(rate, member)
                yield Broadcast(trigger, name, clock, (member,), guard, weight, member.copies, parties, clock.place)

    def _parties(
        self, trigger: int, owner: Component, clock: Clock, owners: Sequence[Member], together: bool
    ) -> tuple[Party, ...]:
        lines = self.lines_on[ClockName(owner.name, clock.name)]
        others = [member for name in lines if name != owner.name for member in self.layout.members[name]]
        parties = []
        for member in [*owners, *others]:
            own = member.component == owner.name
            moves = tuple(
                move for line in lines.get(member.component, ()) for move in self._moves(trigger, line, member)
            )
            idle = None
            if own and clock.on_expiry:
                idle = next(self._applying(Move(trigger, None, member, TRUE, ONE, (), clock.place), clock.on_expiry))
            if moves or idle:
                parties.append(Party(ONE if own and not together else member.copies, moves, idle))
        return tuple(parties)

    def _flat_clock(self, owner: Component, clock: Clock, group: Sequence[Member]) -> FlatClock:
        single = owner.size is not None and len(group) == 1 and group[0].counter is None
        name = clock_title(owner.name, clock, group[0].number if single else None)
        if clock.law is None:
            assert clock.period is not None
            period, first = (self.lowering.symbolic(e, group[0]) for e in (clock.period, clock.first or clock.period))
            return FlatClock(name, clock, (), period, first)
        holders = []
        for member in group:
            conditions = (
                self._runs(owner, clock, member),
                self.lowering.numeric(paused(self.model, owner, clock), member),
            )
            runs, waits = (times_copies(member.copies, condition) for condition in conditions)
            if (runs, waits) != (ZERO, ZERO):
                law, speed = (self.lowering.symbolic(each, member) for each in (clock.law, clock.speed))
                holders.append(Holder(member, runs, waits, law, speed))
        return FlatClock(name, clock, tuple(holders))

    def _start(self) -> Broadcast:
        parties = []
        for component in self.model.components.values():
            chances = [(start.probability, start.place) for start in component.starts]
            pool = self.layout.pools.get(component.name)
            if pool is not None:
                steps = [self._count(pool, local, ONE, component.place) for local in self.layout.starts(pool)]
                member = next(iter(pool.members.values()))
                parties.append(self._starting(member, const(pool.size), chances or [(ONE, component.place)], steps))
            for member in self.layout.members[component.name]:
                if member.counter is None and chances:
                    slot = self.layout.slots[member.values[STATE].value]
                    steps = [Change(slot, const(start.state), False, start.place) for start in component.starts]
                    parties.append(self._starting(member, ONE, chances, steps))
        return Broadcast(START, "initial", None, (), TRUE, ONE, ONE, tuple(parties), self.model.place)

    def _starting(self, member: Member, copies: Expr, chances: list[tuple[Expr, Place]], steps: list[Change]) -> Party:
        moves = (
            Move(START, None, member, TRUE, self.lowering.symbolic(chance, member), (step,), place)
            for (chance, place), step in zip(chances, steps, strict=True)
        )
        return Party(copies, tuple(moves))

    def _settles(self) -> Iterator[Settle]:
        for component in self.model.components.values():
            for position, variable in enumerate(component.variables):
                if variable.kept_while == TRUE:
                    continue
                for member in self.layout.members[component.name]:
                    if member.counter is None:
                        slot = self.layout.slots[member.values[variable.name].value]
                        condition = self.lowering.numeric(apply("not", variable.kept_while), member)
                        yield Settle(condition, (Change(slot, const(slot.start), False, variable.place),))
                    else:
                        yield from self._counted_settles(member, position, variable.place)

    def _counted_settles(self, member: Member, position: int, place: Place) -> Iterator[Settle]:
        pool, local = self.layout.pools[member.component], self.locals[member.counter]
        for reset, condition, to in self.layout.resets(pool, local):
            if reset == position and to in pool.members:
                emptied = self._count(pool, local, ZERO, place)._replace(relative=False)
                changes = self._count(pool, to, member.copies, place), emptied
                yield Settle(all_of(_occupied(member), condition), changes)


def _occupied(member: Member) -> Expr:
    return TRUE if member.counter is None else apply(">", member.copies, ZERO)
