"""Who reads and writes what, and so which parts of a model are independent.

Two things are tied if a line, a clock or a range mentions both, or if they share a clock that is not a calendar. A part
is all that is tied together, however indirectly. Parts move independently, whatever the laws of their clocks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import Any, Literal, NamedTuple, TypeAlias

from reliadsl.base.diagnostics import ModelError, Place
from reliadsl.ir.calls import Event
from reliadsl.ir.evaluate import Frame, evaluate_over
from reliadsl.ir.expr import ONE, SELF, Expr, copy, parameters_in, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Clock, ClockName, Component, Stage

Item: TypeAlias = tuple[Literal["variable", "clock", "line"], str | int]
"""Of a component's body: a variable or a clock by its name, or a line by its position."""
_Gathered: TypeAlias = dict[Expr, dict[str, list[Expr]]]
"""The large formulas that have been met, with the variables that each reads, by component."""
_LARGE = 200


class Piece(NamedTuple):
    """Items of one copy that its own body ties together. Most bodies are a single group."""

    component: str
    number: int
    group: int


class Tie(NamedTuple):
    place: Place
    reader: Piece
    read: Piece


class _Mention(NamedTuple):
    component: str
    item: Item
    number: Expr | None
    """None for every copy."""


def fields_of(value: Any) -> Iterator[Expr | ClockName]:
    """In any field of a declaration, so that a field that is added later cannot be overlooked."""
    if isinstance(value, Expr | ClockName):
        yield value
    elif isinstance(value, tuple) and not isinstance(value, Place):
        for field in value:
            if field is not None and not isinstance(field, str):
                yield from fields_of(field)


def is_calendar(clock: Clock) -> bool:
    """Whether it fires at set times and does nothing itself, so that each part may have its own."""
    own = (field for field in fields_of(clock) if isinstance(field, Expr))
    return clock.period is not None and not any("var" in field.ops for field in own)


class Body:
    """A component's items in groups, and what each group mentions outside its own copy."""

    def __init__(self, component: Component, calendars: set[ClockName], gathered: _Gathered) -> None:
        self.component, self._calendars, self._gathered = component, calendars, gathered
        name = component.name
        observers = {u.target.value[1] for x in component.lines if x.turn.stage == Stage.WATCH for u in x.updates}
        declared: list[tuple[Item, Any, Place]] = [
            *(
                (("variable", each.name), each, each.place)
                for each in component.variables
                if each.name not in observers
            ),
            *((("variable", STATE), each, each.place) for each in component.starts),
            *((("clock", each.name), each, each.place) for each in component.clocks),
            *((("line", k), x, x.place) for k, x in enumerate(component.lines) if x.turn.stage != Stage.WATCH),
        ]
        sets = _Sets()
        outside: list[tuple[Item, _Mention, Place]] = []
        needs: list[tuple[Item, ClockName]] = []
        own, rivals = None if component.size is None else copy(name, SELF), dict[ClockName, Item]()
        for item, declaration, place in declared:
            sets.find(item)
            for mention in self._mentions(declaration):
                if isinstance(mention, ClockName):
                    needs.append((item, mention))
                    sets.join(rivals.setdefault(mention, item), item)  # Of the lines on a clock, only one fires.
                elif mention.component == name and mention.number == own:
                    sets.join(item, mention.item)
                else:
                    outside.append((item, mention, place))
        groups: dict[Item, int] = {}
        self.group_of = {item: groups.setdefault(sets.find(item), len(groups)) for item, _, _ in declared}
        self.groups = len(groups)
        self.outside: dict[tuple[int, _Mention], Place] = {}
        for item, mention, place in outside:
            self.outside.setdefault((self.group_of[item], mention), place)
        self.calendars = [{clock for item, clock in needs if self.group_of[item] == k} for k in range(self.groups)]
        self.has_state = {group for (kind, _), group in self.group_of.items() if kind == "variable"}

    def _roots(self, node: Expr, levels: int = 3) -> list[Expr]:
        """The node; but a large formula that an earlier line has tied together is stood for by a few variables."""
        if node.size < _LARGE or not node.ops.isdisjoint(("copy", "clock_age")):
            return [node]
        if (read := self._gathered.get(node)) is not None:
            return [variable for name in (*islice(read, 2), self.component.name) for variable in read.get(name, ())]
        if levels and node.op != "var" and max(arg.size for arg in node.args) >= _LARGE:
            return [root for arg in node.args for root in self._roots(arg, levels - 1)]
        variables = [each for each in walk(node) if each.op == "var"]
        if self.component.size is None and not any(variable.args for variable in variables):
            read = self._gathered[node] = {}
            for variable in dict.fromkeys(variables):
                read.setdefault(variable.value[0], []).append(variable)
        return [node]

    def _mentions(self, declaration: Any) -> Iterator[_Mention | ClockName]:
        """A calendar comes by its name."""
        fields = list(fields_of(declaration))
        nodes = list(walk(*(root for field in fields if isinstance(field, Expr) for root in self._roots(field))))
        own = None if self.component.size is None else copy(self.component.name, SELF)
        clocks = [(f, own if f.component == self.component.name else None) for f in fields if isinstance(f, ClockName)]
        clocks += [(node.value, node.args[0] if node.args else None) for node in nodes if node.op == "clock_age"]
        for clock, number in clocks:
            yield clock if clock in self._calendars else _Mention(clock.component, ("clock", clock.name), number)
        for node in nodes:
            if node.op == "var":
                yield _Mention(node.value[0], ("variable", node.value[1]), node.args[0] if node.args else None)


class _Sets:
    """Union-find."""

    def __init__(self) -> None:
        self._parents: dict[Any, Any] = {}

    def find(self, member: Any) -> Any:
        parents = self._parents
        while (parent := parents.setdefault(member, member)) != member:
            parents[member] = parents[parent]
            member = parents[parent]
        return member

    def join(self, one: Any, other: Any) -> bool:
        """Whether they were apart."""
        one, other = self.find(one), self.find(other)
        self._parents[one] = other
        return bool(one != other)


def clusters(supports: Iterable[Iterable[int]]) -> list[list[int]]:
    """The positions of the sets, grouped so that no two groups have a member in common."""
    sets, count = _Sets(), 0
    for count, support in enumerate(supports, 1):
        for member in support:
            sets.join(-count, member)
    groups = defaultdict(list)
    for position in range(count):
        groups[sets.find(-1 - position)].append(position)
    return list(groups.values())


class _OneCopy(Frame):
    def __init__(self, instance: Instance, number: int) -> None:
        super().__init__(instance.values)
        self.number = number

    def read(self, node: Expr) -> Any:
        return float(self.number) if node.op == "copy" and node.value[1] == SELF else super().read(node)


class Partition:
    """The parts of a model. It holds for all values of the parameters but those that size or index its arrays."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.model = instance, instance.model
        components = self.model.components
        calendars = {ClockName(owner.name, clock.name) for owner, clock in self.model.clocks() if is_calendar(clock)}
        gathered: _Gathered = {}
        self.bodies = {name: Body(component, calendars, gathered) for name, component in components.items()}
        self.sizes = {name: instance.size(component) for name, component in components.items()}
        self.decisive = parameters_in(*(each.size for each in components.values() if each.size is not None))
        self.has_arrays = any(component.size is not None for component in components.values())
        self.positions = {name: k for k, name in enumerate(components)}
        self.ranks = {name: k for k, name in enumerate(self.model.parameters)}
        self._holding: dict[tuple[str, int], set[int]] = {}
        self.watches = {watch.event: watch for watch in self.model.watches}
        """They only look on, so they tie nothing and belong to no part."""
        self.ties: list[Tie] = []
        """Each joined two pieces that were apart until then."""
        self._sets = _Sets()
        self._gathered: set[tuple[str, int]] = set()
        for name, body in self.bodies.items():
            for (group, mention), place in body.outside.items():
                for number in range(1, self.sizes[name] + 1):
                    self._tie(Piece(name, number, group), mention, place)
        members = defaultdict(list)
        for name, body in self.bodies.items():
            for number in range(1, self.sizes[name] + 1):
                for piece in (Piece(name, number, group) for group in range(body.groups)):
                    members[self._sets.find(piece)].append(piece)
        self.parts: list[tuple[Piece, ...]] = list(map(tuple, members.values()))
        self.part_of = {piece: k for k, part in enumerate(self.parts) for piece in part}
        self.stateful = [
            k for k, part in enumerate(self.parts) if any(p.group in self.bodies[p.component].has_state for p in part)
        ]
        """The others are only a calendar, say, or a line that changes nothing."""

    def serves(self, instance: Instance) -> bool:
        first = self.instance.values
        return instance.model is self.model and all(instance.values[name] == first[name] for name in self.decisive)

    def _tie(self, reader: Piece, mention: _Mention, place: Place) -> None:
        group = self.bodies[mention.component].group_of[mention.item]
        numbers: Iterable[int] = range(1, self.sizes[mention.component] + 1)
        if (number := self._number(mention.number, reader.number)) is not None:
            numbers = [int(number)] if 1 <= number <= self.sizes[mention.component] else []
        elif (mention.component, group) in self._gathered:
            numbers = range(1, min(self.sizes[mention.component], 1) + 1)
        else:
            self._gathered.add((mention.component, group))
        for read in (Piece(mention.component, number, group) for number in numbers):
            if self._sets.join(reader, read):
                self.ties.append(Tie(place, reader, read))

    def _number(self, number: Expr | None, own: int) -> float | None:
        """Of the copy that is meant, if that is known without the state."""
        if number is None:
            return None
        self.decisive |= parameters_in(number)
        try:
            return float(evaluate_over(number, _OneCopy(self.instance, own)))
        except ModelError:
            return None

    def groups_of(self, event: Event) -> set[int]:
        body = self.bodies[event.component]
        items: list[Item] = [("line", k) for k, line in enumerate(body.component.lines) if line.name == event.name]
        return {body.group_of["clock", event.name]} if event.kind == "clock" else {body.group_of[i] for i in items}

    def read_by(self, node: Expr) -> Collection[int]:
        """The parts that a node may read, leaving its arguments aside."""
        if node.op != "var" and not isinstance(node.value, ClockName):
            return ()
        name, number = node.value[0], node.args[0] if node.args else ONE if node.op == "var" else node
        item: Item = ("variable", node.value[1]) if node.op == "var" else ("clock", node.value[1])
        group = self.bodies[name].group_of[item]
        if number.op == "const" and (part := self.part_of.get(Piece(name, number.value, group))) is not None:
            return (part,)
        return self.holding(name, group)

    def holding(self, name: str, group: int) -> Collection[int]:
        """The parts that have this group of some copy."""
        if (name, group) not in self._holding:
            self._holding[name, group] = {self.part_of[Piece(name, k + 1, group)] for k in range(self.sizes[name])}
        return self._holding[name, group]
