"""Some independent parts of a model as a model of their own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

from reliadsl.base.diagnostics import ModelError, Place
from reliadsl.ir.calls import Impulse, Reward
from reliadsl.ir.dependence import Partition, Piece, fields_of
from reliadsl.ir.evaluate import Value, evaluate
from reliadsl.ir.expr import SELF, TOP, ZERO, Expr, apply, const, joined, parameters_in
from reliadsl.ir.folding import folded
from reliadsl.ir.model import STATE, CheckedModel, ClockName, Component, LineText

Scope = Mapping[tuple[str, int], int]
"""By array and binder, the copy that it stands for."""


class Copies:
    """Writes expressions out over the copies of arrays, so that each variable names its copy by a constant."""

    def __init__(self, partition: Partition, stays: Callable[[Expr], bool]) -> None:
        """`stays` tells which sums are to be left as they are."""
        self.partition, self._stays = partition, stays
        self._done: dict[Hashable, dict[Expr, Expr]] = defaultdict(dict)

    def written_out(self, node: Expr, scope: Scope) -> Expr:
        done = self._done[tuple(scope.items())]

        def visit(node: Expr) -> Expr:
            if not node.mentions_state:
                return node
            if node not in done:
                done[node] = self._rewritten(node, scope, visit)
            return done[node]

        return visit(node)

    def _rewritten(self, node: Expr, scope: Scope, visit: Callable[[Expr], Expr]) -> Expr:
        if node.op == "copy":
            return const(scope[node.value]) if node.value in scope else node
        if node.op == "sum" and not self._stays(node):
            numbers = range(1, self.partition.sizes[node.value[0]] + 1)
            return joined("+", (self.written_out(node.args[0], {**scope, node.value: k}) for k in numbers))
        if node.op == "sum" and node.value in scope:
            return self.written_out(node, {binder: k for binder, k in scope.items() if binder != node.value})
        if node.op == "if" and (condition := visit(node.args[0])).op == "const":
            return visit(node.args[1 if condition.value else 2])
        new = node.with_args([visit(arg) for arg in node.args])
        if node.op == "var":
            return self._variable(new)
        if node.op in ("and", "or") and not any(arg.op == "const" for arg in new.args):
            return new  # Folding would merge the gates of a tree.
        return new if new is node else folded(new)

    def _variable(self, node: Expr) -> Expr:
        if node.args and node.args[0].op != "const" and not node.args[0].mentions_state:
            self.partition.decisive |= parameters_in(node.args[0])
            try:
                return node.with_args([const(self.partition.instance.value(node.args[0]))])
            except ModelError:
                return node
        return node


class Submodel(Copies):
    """An array that lies wholly within the parts stays an array, so its copies can be counted. Other copies become
    single components. Each part gets the calendars that it needs.
    """

    def __init__(self, partition: Partition, pieces: Collection[Piece]) -> None:
        self._groups: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        self._owned = set(pieces)
        for name, number, group in pieces:
            self._groups[name][number].add(group)
            for owner, calendar in partition.bodies[name].calendars[group]:
                holder = partition.bodies[owner].group_of["clock", calendar]
                self._groups[owner][number if owner == name else 1].add(holder)
        self._arrays = {
            name
            for name, copies in self._groups.items()
            if partition.model.components[name].size is not None
            and len(copies) == partition.sizes[name]
            and all(groups == copies[1] for groups in copies.values())
        }
        super().__init__(partition, lambda node: node.value[0] in self._arrays)
        self.model = self._model()

    def _model(self) -> CheckedModel:
        whole = self.partition.model
        components = {TOP: self._component(TOP, 1, set())}
        for name in sorted(self._groups, key=self.partition.positions.__getitem__):
            for number in [1] if name in self._arrays else sorted(self._groups[name]):
                components[self._name(name, number)] = self._component(name, number, self._groups[name][number])
        return CheckedModel(
            whole.title, whole.time_unit, whole.parameters, components, None, {}, (), (), (), None, (), whole.place
        )

    def _is_split(self, name: str) -> bool:
        return self.partition.model.components[name].size is not None and name not in self._arrays

    def _name(self, name: str, number: int) -> str:
        return f"{name}[{number}]" if self._is_split(name) else name

    def _component(self, name: str, number: int, groups: set[int]) -> Component:
        body = self.partition.bodies[name]
        whole, items = body.component, {item for item, group in body.group_of.items() if group in groups}
        scope = {(name, SELF): number} if name not in self._arrays else {}
        has_states = ("variable", STATE) in items
        fields: dict[str, Any] = {
            "variables": tuple(each for each in whole.variables if ("variable", each.name) in items),
            "starts": whole.starts * has_states,
            "clocks": tuple(each for each in whole.clocks if ("clock", each.name) in items),
            "lines": tuple(line for k, line in enumerate(whole.lines) if ("line", k) in items),
        }
        if self.partition.has_arrays:
            fields = {key: self._mapped(value, scope) for key, value in fields.items()}
        return whole._replace(
            name=self._name(name, number),
            size=whole.size if name in self._arrays else None,
            states=whole.states * has_states,
            down=None,
            **fields,
        )

    def _mapped(self, value: Any, scope: Scope) -> Any:
        if isinstance(value, Expr):
            return self.written_out(value, scope)
        if isinstance(value, ClockName):
            return ClockName(self._name(value.component, scope.get((value.component, SELF), 1)), value.name)
        if not isinstance(value, tuple) or isinstance(value, Place | LineText):
            return value
        fields = [self._mapped(field, scope) for field in value]
        return tuple(fields) if type(value) is tuple else type(value)(*fields)

    def _rewritten(self, node: Expr, scope: Scope, visit: Callable[[Expr], Expr]) -> Expr:
        if isinstance(node.value, ClockName):
            if not self._is_split(node.value.component):
                return node
            number = int(visit(node.args[0]).value)
            return Expr(
                node.op, (), node.value._replace(component=self._name(node.value.component, number)), node.place
            )
        return super()._rewritten(node, scope, visit)

    def _variable(self, node: Expr) -> Expr:
        node, (name, variable) = super()._variable(node), node.value
        if name in self._arrays or not node.args:
            return node
        group, number = self.partition.bodies[name].group_of["variable", variable], node.args[0]

        def of_copy(k: int) -> Expr:
            is_here = group in self._groups.get(name, {}).get(k, ())
            return Expr("var", (), (self._name(name, k), variable), node.place) if is_here else ZERO

        if number.op == "const" and number.value in range(1, self.partition.sizes[name] + 1):
            return of_copy(int(number.value))
        # A copy that does not exist is a fault only in a state that needs it.
        copies = apply("list", *map(of_copy, range(1, self.partition.sizes[name] + 1)))
        return Expr("index", (copies, number), name, node.place)

    def expression(self, expr: Expr) -> Expr:
        """One of the whole model that reads only these parts."""
        return self.written_out(expr, {})

    def reward(self, reward: Reward) -> Reward:
        """Firings count only where they happen in these parts."""
        impulses = tuple(own for impulse in reward.impulses for own in self._impulses(impulse))
        return Reward(self.expression(reward.rate), impulses, self.expression(reward.crossing))

    def _impulses(self, impulse: Impulse) -> Iterator[Impulse]:
        (name, _, _), groups = impulse.event, self.partition.groups_of(impulse.event)
        for number in [1] if name in self._arrays else sorted(self._groups.get(name, ())):
            if any(Piece(name, number, group) in self._owned for group in groups):
                amount = self.written_out(impulse.amount, {} if name in self._arrays else {(name, SELF): number})
                yield Impulse(impulse.event._replace(component=self._name(name, number)), amount)

    @cached_property
    def parameters(self) -> frozenset[str]:
        """Those that its components mention."""
        fields = (field for component in self.model.components.values() for field in fields_of(component))
        return frozenset(parameters_in(*(field for field in fields if isinstance(field, Expr))))

    def with_only(self, names: Collection[str]) -> CheckedModel:
        """With these parameters and those that they are made from, so that a part's cost is its own."""
        every, needed = self.model.parameters, set[str]()
        while names := set(names) - needed:
            needed |= names
            names = parameters_in(*(every[name].value for name in names))
        return self.model._replace(
            parameters={n: every[n] for n in sorted(needed, key=self.partition.ranks.__getitem__)}
        )

    def likeness(self, value: Any, values: Mapping[str, Value]) -> Hashable:
        """Equal for the components, or the expressions, of two submodels that differ only in names and wording."""
        positions = {name: k for k, name in enumerate(self.model.components)}
        seen: dict[Expr, int] = {}

        def of_expression(node: Expr) -> Hashable:
            if node in seen:
                return "again", seen[node]
            if not node.mentions_state and node.ops.isdisjoint(("time", "age")):
                try:
                    return "value", evaluate(node, values)
                except ModelError:
                    pass
            own = (positions.get(node.value[0]), node.value[1]) if node.op in ("var", "copy", "sum") else of(node.value)
            found = node.op, own, *map(of_expression, node.args)
            seen[node] = len(seen)
            return found

        def of(field: Any) -> Hashable:
            if isinstance(field, Expr):
                return of_expression(field)
            if not isinstance(field, tuple):
                return field  # type: ignore[no-any-return]
            if (names := getattr(field, "_fields", None)) is None:
                return tuple(map(of, field))
            if isinstance(field, Component):
                orders = [ranks[clock.order] for clock in field.clocks]
                return *orders, of((field.size, field.variables, field.starts, field.clocks, field.lines))
            pairs = zip(names, field, strict=True)
            return tuple(positions.get(x) if n == "component" else of(x) for n, x in pairs if n not in _WORDING)

        ranks = {order: k for k, order in enumerate(sorted({clock.order for _, clock in self.model.clocks()}))}
        return of(value)


_WORDING = frozenset({"place", "text", "order", "needs"})
