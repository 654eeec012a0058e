"""Which slots stand for each component's variables.

Identical copies are held in one of two ways that give the same states: as the number of copies in each local state,
or, if there are few copies with many local states, one by one and in ascending order.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from reliadsl.compiler.flat import Member, Slot
from reliadsl.compiler.lowering import Lowering, slot_node
from reliadsl.compiler.queues import queueing
from reliadsl.ir.clocks import is_general
from reliadsl.ir.expr import FALSE, ONE, SELF, TOP, Expr, apply, const, copy
from reliadsl.ir.model import STATE, ClockName, Component, Line, Update, Variable

Local = tuple[int, ...]

DEFAULT_CAP = 16
_MOST_LOCAL_STATES = 4096
_MOST_SORTED_COPIES = 8


class Pool(NamedTuple):
    """The counted copies of one array."""

    component: Component
    number: int
    size: int
    variables: tuple[Slot, ...]
    """Ranges only: they are at position -1."""
    members: dict[Local, Member]

    def probe(self, local: Local) -> Member:
        values = {v.name: const(value) for v, value in zip(self.component.variables, local, strict=True)}
        return Member(self.component.name, self.number, values, ONE)

    def owns(self, update: Update) -> bool:
        name = self.component.name
        return update.target.value[0] == name and update.target.args == (copy(name, SELF),)


class Layout:
    def __init__(self, lowering: Lowering, apart: dict[str, set[int]]) -> None:
        self.lowering = lowering
        self.instance = lowering.instance
        self.slots: list[Slot] = []
        self.members: dict[str, list[Member]] = {}
        self.pools: dict[str, Pool] = {}
        self.sorted_groups: list[tuple[tuple[int, ...], ...]] = []
        self.alike: dict[str, list[Member]] = {}
        """By array, the members that stand for the copies that nothing tells apart."""
        self.lines = {name: component.lines for name, component in self.instance.model.components.items()}
        """By component, its lines, without those that order copies which are all alike."""
        for component in self.instance.model.components.values():
            self._add_component(component, apart.get(component.name, {1}))
        lowering.use(self.members)

    def keep_sorted(self, twins: Sequence[Sequence[str]]) -> None:
        """Each twin is the names of its components. Their caps may differ, and then they stay in place."""
        slots = [[slot for name in names for slot in self.slots if slot.component == name] for names in twins]
        if slots[0] and len({tuple((slot.low, slot.high) for slot in own) for own in slots}) == 1:
            self.sorted_groups.append(tuple(tuple(slot.position for slot in own) for own in slots))

    def _add_component(self, component: Component, apart: set[int]) -> None:
        if component.size is not None:
            self.lowering.numeric(component.size)
        rest = [number for number in range(1, self.instance.size(component) + 1) if number not in apart]
        if rest and len(rest) + len(apart) > 1 and any(line.joins for line in component.lines):
            countable, needless = queueing(self, self._pool(component, rest), bool(apart))
            self.lines[component.name] = tuple(line for line in component.lines if line not in needless)
            apart, rest = (apart, rest) if countable else (apart | set(rest), [])
        members = [self._own_variables(component, number) for number in sorted(apart)]
        if len(rest) == 1:
            members.append(self._own_variables(component, rest[0]))
        elif rest:
            self.alike[component.name] = self._identical(component, rest)
            members += self.alike[component.name]
        self.members[component.name] = members

    def _range(self, component: Component, variable: Variable, number: int) -> Slot:
        member = Member(component.name, number, {}, ONE)
        low, high, start = (self.lowering.numeric(e, member) for e in (variable.low, variable.high, variable.start))
        filled = variable._replace(low=low, high=high, start=start)
        (least, most), first = self.instance.bounds(filled), self.instance.start(filled)
        capped = math.isinf(most)
        if capped:
            most = max(first + 1, self.instance.caps.get((component.name, variable.name), first + DEFAULT_CAP))
        prefix = component.name if component.size is None else f"{component.name}[{number}]"
        name = variable.name if component.name == TOP else f"{prefix}.{variable.name}"
        return Slot(-1, name, least, int(most), first, component.name, variable, capped)

    def _add_slot(self, slot: Slot) -> int:
        self.slots.append(slot._replace(position=len(self.slots)))
        return len(self.slots) - 1

    def _own_variables(self, component: Component, number: int) -> Member:
        values = {v.name: slot_node(self._add_slot(self._range(component, v, number))) for v in component.variables}
        return Member(component.name, number, values, ONE)

    def _pool(self, component: Component, numbers: list[int]) -> Pool:
        ranges = tuple(self._range(component, variable, numbers[0]) for variable in component.variables)
        return Pool(component, numbers[0], len(numbers), ranges, {})

    def _identical(self, component: Component, numbers: list[int]) -> list[Member]:
        pool = self._pool(component, numbers)
        # Sorting would lose track of the copy that an age belongs to.
        has_ages = any(is_general(clock, self.instance) for clock in component.clocks)
        few = pool.size <= _MOST_SORTED_COPIES and not has_ages
        local_states = self.local_states(pool, self.lines[component.name], 4 * pool.size if few else _MOST_LOCAL_STATES)
        if local_states is None:
            members = [self._own_variables(component, number) for number in numbers]
            if not has_ages:
                self.sorted_groups.append(tuple(tuple(v.value for v in m.values.values()) for m in members))
            return members
        for local in local_states:
            name = f"{component.name}.{local_name(component, local)}"
            counter = self._add_slot(Slot(-1, name, 0, pool.size, 0, component.name, None))
            pool.members[local] = pool.probe(local)._replace(copies=slot_node(counter), counter=counter)
        self.pools[component.name] = pool
        return list(pool.members.values())

    def local_states(self, pool: Pool, lines: Sequence[Line], most: int = _MOST_LOCAL_STATES) -> list[Local] | None:
        """Those that one copy can reach if the rest of the model allows anything, or None if there are more."""
        component = pool.component
        found = dict.fromkeys(self.starts(pool))
        pending = list(found)
        while pending:
            local = pending.pop()
            expiries = (clock.on_expiry for clock in component.clocks if clock.on_expiry)
            restarted = (to for updates in expiries for to, _ in self.destinations(pool, local, updates))
            reset = (to for _, _, to in self.resets(pool, local))
            for to in itertools.chain(self.steps(pool, local, lines), restarted, reset):
                if to not in found:
                    found[to] = None
                    pending.append(to)
                if len(found) > most:
                    return None
        return sorted(found)

    def steps(self, pool: Pool, local: Local, lines: Sequence[Line]) -> Iterator[Local]:
        """Where these lines may take a copy."""
        member = pool.probe(local)
        for line in lines:
            if self.lowering.numeric(line.guard, member) != FALSE:
                updates = with_expiry(pool.component, line.clock, line.updates)
                yield from (to for to, _ in self.destinations(pool, local, updates))

    def starts(self, pool: Pool) -> list[Local]:
        """One local state for each `initial` line, or the only one."""
        plain = tuple(slot.start for slot in pool.variables)
        return [(start.state, *plain[1:]) for start in pool.component.starts] or [plain]

    def new_values(self, pool: Pool, local: Local, updates: Sequence[Update]) -> dict[int, tuple[Expr, Update]]:
        """By position, the new value of each of a copy's own variables that is updated."""
        names = [variable.name for variable in pool.component.variables]
        values = {}
        for update in filter(pool.owns, updates):
            position = names.index(update.target.value[1])
            value = apply("+", update.target, update.value) if update.relative else update.value
            if pool.variables[position].capped:
                value = apply("min", value, const(pool.variables[position].high))
            values[position] = (self.lowering.numeric(value, pool.probe(local)), update)
        return values

    def destinations(self, pool: Pool, local: Local, updates: Sequence[Update]) -> Iterator[tuple[Local, list[Expr]]]:
        """The local states in range that the updates may lead to, each with the conditions under which they do."""
        values = self.new_values(pool, local, updates)
        options: list[Sequence[int]] = [[value] for value in local]
        for position, (value, _) in values.items():
            span = range(pool.variables[position].low, pool.variables[position].high + 1)
            known = value.op == "const"
            fits = known and float(value.value).is_integer() and int(value.value) in span
            options[position] = [int(value.value)] if fits else [] if known else span[: _MOST_LOCAL_STATES + 1]
        for to in itertools.product(*options):
            conditions = [apply("==", v, const(to[k])) for k, (v, _) in values.items() if v.op != "const"]
            yield self._settled(pool, to), conditions

    def resets(self, pool: Pool, local: Local) -> Iterator[tuple[int, Expr, Local]]:
        """For each variable that may return to its start: its position, when it does, and the local state after."""
        for position, variable in enumerate(pool.component.variables):
            start = pool.variables[position].start
            if local[position] != start and variable.kept_while.op != "const":
                condition = self.lowering.numeric(apply("not", variable.kept_while), pool.probe(local))
                if condition != FALSE:
                    yield position, condition, (*local[:position], start, *local[position + 1 :])

    def _settled(self, pool: Pool, local: Local) -> Local:
        sure = (to for _, condition, to in self.resets(pool, local) if condition.op == "const")
        after = next(sure, None)
        return local if after is None else self._settled(pool, after)


def with_expiry(component: Component, clock: ClockName | None, updates: tuple[Update, ...]) -> tuple[Update, ...]:
    """A line's updates, and those of its clock's expiry if the clock is the component's own."""
    if clock is None or clock.component != component.name:
        return updates
    targets = {update.target for update in updates}
    own = next(candidate for candidate in component.clocks if candidate.name == clock.name)
    return updates + tuple(update for update in own.on_expiry if update.target not in targets)


def variable_value(variable: Variable, value: int) -> str | bool | int:
    return variable.labels[value] if variable.labels else bool(value) if variable.kind == "bool" else value


def assignment_text(name: str, variable: Variable, value: int) -> str:
    """`Up`, `pump.Up`, `busy=true` or `failed=2`."""
    shown = variable_value(variable, value)
    if variable.name == STATE and variable.labels:
        return name.removesuffix(STATE) + str(shown)
    return f"{name}={str(shown).lower() if isinstance(shown, bool) else shown}"


def local_name(component: Component, local: Local) -> str:
    parts = [
        assignment_text(v.name, v, value)
        for v, value in zip(component.variables, local, strict=True)
        if v.is_shown(value)
    ]
    return parts[0] if len(parts) == 1 and "=" not in parts[0] else f"({', '.join(parts)})"
