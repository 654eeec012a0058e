"""Which copies of an array the model, or a measure, tells apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.ir.expr import SELF, Expr, copy, parameters_in, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import ClockName, Component, Line
from reliadsl.ir.printing import number_text


def distinguished(instance: Instance, observed: Sequence[Expr], decisive: set[str]) -> dict[str, set[int]]:
    """For each array, the numbers of the copies that need variables of their own."""
    components = instance.model.components.values()
    arrays = [component for component in components if component.size is not None]
    if not arrays:
        return {}
    every = {array.name: set(range(1, instance.size(array) + 1)) for array in arrays}
    named: dict[str, set[float]] = {name: set() for name in every}
    whole = {array.name for array in arrays if _calendar_order_matters(array, instance, observed)}
    roots = [*observed, *(expr for component in components for expr in expressions_of(component))]
    whole.update(root.value[0] for root in roots if root.op == "copy")
    for node in walk(*roots):
        for array, number in _references(node):
            decisive |= set() if number is None else parameters_in(number)
            if number is None or number.mentions_state or "point" in number.ops:
                whole.add(array)
                continue
            try:
                named[array].add(instance.value(number))
            except ModelError:
                whole.add(array)
    for node in (node for node in walk(*observed) if node.op == "reward"):
        _check_named_copies(node, instance)
    return {
        name: numbers if name in whole else {k for k in numbers if k in named[name]} for name, numbers in every.items()
    }


def _check_named_copies(reward: Expr, instance: Instance) -> None:
    """`unit[4].fix` earns where the copy's number is 4, which without such a copy would be a silent 0."""
    for amount in reward.args[2:]:
        test = amount.args[0] if amount.op == "if" else amount
        # An `index` that the model itself writes has a place.
        if test.op == "==" and test.args[0].op == "copy" and test.args[0].place is None:
            array, number = instance.model.components[test.args[0].value[0]], test.args[1]
            if not number.mentions_state and "point" not in number.ops:
                size, value = instance.size(array), instance.value(number)
                if value not in range(1, size + 1):
                    raise error(
                        f"{array.name} has {size} copies, and none is number {number_text(value)}", number.place
                    )


def _references(node: Expr) -> Iterator[tuple[str, Expr | None]]:
    """The arrays whose copies this node singles out, each with the copy's number, or None if it may be any."""
    if node.op == "var" and node.args:
        number = node.args[0]
        if number.op == "copy" and number.value[0] == node.value[0]:
            return
        yield node.value[0], number
    for position, arg in enumerate(node.args):
        if arg.op == "copy":
            yield arg.value[0], node.args[1 - position] if node.op in ("==", "!=") else None


def line_expressions(line: Line) -> Iterator[Expr]:
    yield from (line.guard, line.weight)
    for update in line.updates:
        yield from (update.target, update.value)


def expressions_of(component: Component) -> Iterator[Expr]:
    for variable in component.variables:
        yield from (variable.low, variable.high, variable.start, variable.kept_while)
    yield from (start.probability for start in component.starts)
    for clock in component.clocks:
        yield from filter(
            None, (clock.law, clock.period, clock.first, clock.runs_while, clock.paused_when, clock.speed)
        )
        yield from (update.value for update in clock.on_expiry)
    for line in component.lines:
        yield from line_expressions(line)


def is_local(component: Component, *exprs: Expr) -> bool:
    own = () if component.size is None else (copy(component.name, SELF),)
    reads = (node for node in walk(*exprs) if node.op in ("var", "sum"))
    return all(node.op == "var" and node.value[0] == component.name and node.args == own for node in reads)


def _calendar_order_matters(array: Component, instance: Instance, observed: Sequence[Expr]) -> bool:
    """The copies' own calendars fire one after another. They can be counted only if that is as if all fired at once."""
    calendars = {ClockName(array.name, clock.name) for clock in array.clocks if clock.period is not None}
    if not calendars:
        return False
    for component, line in instance.model.lines():
        involved = line.clock in calendars or line.trigger == "immediate"
        if involved and not is_local(component, *line_expressions(line)):
            return True
    return not all(
        is_local(array, amount)
        for node in walk(*observed)
        if node.op == "reward"
        for event, amount in zip(node.value, node.args[2:], strict=True)
        if event.component == array.name
    )
