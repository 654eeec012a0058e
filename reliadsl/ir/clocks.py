"""When a clock runs, and whether it is exponential."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from reliadsl.ir.expr import ONE, SELF, TOP, ZERO, Expr, apply, copy, joined, parameters_in, substitute, sum_over, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import CheckedModel, Clock, ClockName, Component, Line

_OWN_BINDER = -1  # The checker's binders are not negative.
LinesOn = Mapping[str, Sequence[Line]]
"""The lines on one clock, by component. A caller that has them spares a search of the whole model."""


def wanted(model: CheckedModel, owner: Component, clock: Clock, lines: LinesOn | None = None) -> Expr:
    """Where the clock runs unless it is paused. For an array's clock it speaks of the copy SELF."""
    if clock.runs_while is not None:
        return clock.runs_while
    name = ClockName(owner.name, clock.name)
    terms = []
    for component in model.components.values() if lines is None else map(model.components.__getitem__, lines):
        guards = [line.guard for line in (lines[component.name] if lines else component.lines) if line.clock == name]
        if guards and component.size is not None and component.name != owner.name:
            each = substitute(joined("or", guards), copy(component.name, SELF), copy(component.name, _OWN_BINDER))
            guards = [apply(">", sum_over(component.name, _OWN_BINDER, each), ZERO)]
        terms += guards
    return joined("or", terms)


def running(model: CheckedModel, owner: Component, clock: Clock, lines: LinesOn | None = None) -> Expr:
    """Where a clock that is not a calendar runs. It keeps its age there, and where it is `paused`."""
    moving = [apply("!=", clock.speed, ZERO)] * (clock.speed != ONE)
    return joined("and", [wanted(model, owner, clock, lines), apply("not", clock.paused_when), *moving])


def paused(model: CheckedModel, owner: Component, clock: Clock) -> Expr:
    if clock.speed == ONE:
        return clock.paused_when
    return joined("or", [clock.paused_when, apply("and", wanted(model, owner, clock), apply("==", clock.speed, ZERO))])


def clock_rate(clock: Clock, instance: Instance, decisive: set[str] | None = None) -> Expr | None:
    """The rate at which the clock expires while it runs, if its age does not matter."""
    rate = None if clock.law is None or clock.is_read else exponential_rate(clock.law, instance, decisive)
    return rate if rate is None or clock.speed == ONE else apply("*", rate, clock.speed, place=clock.speed.place)


def exponential_rate(law: Expr, instance: Instance, decisive: set[str] | None = None) -> Expr | None:
    """The rate, as an expression, if the law is exponential in every state; else None.

    The parameters on whose values that verdict rests are added to `decisive`.
    """
    decisive = set() if decisive is None else decisive
    law = _chosen(law, instance, decisive)
    if law.op == "law" and law.value[0] == "exponential":
        return law.args[0] if law.value[1] == ("rate",) else apply("/", ONE, law.args[0], place=law.place)
    if law.op == "law" and law.value[0] in ("*", "/", "min"):
        return _rate_of_operation(law, instance, decisive)
    if law.op == "const" and _is_written_exponential(law.value):
        return Expr("const", (), 1 / law.value.mean if law.value.mean else float("inf"))
    if law.op == "if":
        then, otherwise = (exponential_rate(branch, instance, decisive) for branch in law.args[1:])
        return law.with_args((law.args[0], then, otherwise)) if then and otherwise else None
    if law.op == "index":
        items = _chosen(law.args[0], instance, decisive)
        rates = [exponential_rate(item, instance, decisive) for item in items.args] if items.op == "list" else [None]
        return law.with_args((items.with_args(filter(None, rates)), law.args[1])) if all(rates) else None
    return None


def _rate_of_operation(law: Expr, instance: Instance, decisive: set[str]) -> Expr | None:
    first = exponential_rate(law.args[0], instance, decisive)
    if first is None or law.value[0] == "min":
        second = first and exponential_rate(law.args[1], instance, decisive)
        return apply("+", first, second) if first and second else None
    return apply("/" if law.value[0] == "*" else "*", first, law.args[1], place=law.place)


def _is_written_exponential(value: Any) -> bool:
    return getattr(value, "kind", None) == "exponential" and value.family in ("exponential", "*", "/", "min")


def _chosen(node: Expr, instance: Instance, decisive: set[str]) -> Expr:
    """What a distribution or a list of them comes to, through parameters and choices that no state affects."""
    while True:
        if node.op == "param" and not isinstance(instance.values[node.value], float):
            if node.value in instance.numbers:
                decisive.add(node.value)
                return _literal(instance.values[node.value])
            node = instance.model.parameters[node.value].value
        elif node.op == "if" and not node.args[0].mentions_state:
            decisive |= parameters_in(node.args[0])
            node = node.args[1 if instance.value(node.args[0]) else 2]
        elif node.op == "index" and not node.args[1].mentions_state:
            items, position = _chosen(node.args[0], instance, decisive), instance.value(node.args[1])
            if items.op != "list" or position not in range(1, len(items.args) + 1):
                return node
            decisive |= parameters_in(node.args[1])
            node = items.args[int(position) - 1]
        else:
            return node


def _literal(value: object) -> Expr:
    return Expr("list", tuple(map(_literal, value))) if type(value) is tuple else Expr("const", (), value)


def is_general(clock: Clock, instance: Instance) -> bool:
    """Whether its age matters and it is no calendar."""
    return clock.law is not None and clock_rate(clock, instance) is None


def age_readers(*roots: Expr) -> list[Expr]:
    return [node for node in walk(*(root for root in roots if "clock_age" in root.ops)) if node.op == "clock_age"]


def with_speeds(instance: Instance) -> list[Clock]:
    """The general clocks that have one."""
    return [clock for _, clock in instance.model.clocks() if clock.speed != ONE and is_general(clock, instance)]


def clock_title(owner: str, clock: Clock, number: int | None = None) -> str:
    """How messages name a clock."""
    prefix = owner if number is None else f"{owner}[{number}]"
    if owner == TOP:
        return clock.name
    return f"{clock.name} of {prefix}" if clock.private else f"{prefix}.{clock.name}"
