"""How a model uses its parameters: which follow which, and which must be whole numbers."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

from reliadsl.base.diagnostics import Place
from reliadsl.ir.expr import Expr, param, parameters_in, walk
from reliadsl.ir.model import CheckedModel
from reliadsl.ir.operators import COMPARISONS

_STEPS = COMPARISONS | {"floor", "ceil"}
_IN_TIME = frozenset({"time", "age", "clock_age"})


def following(model: CheckedModel, name: str, overridden: Collection[str] = ()) -> set[str]:
    """That parameter, and those whose values depend on it."""
    found = {name}
    for parameter in model.parameters.values():
        if parameter.name not in overridden and not found.isdisjoint(parameters_in(parameter.value)):
            found.add(parameter.name)
    return found


def dynamics(model: CheckedModel) -> Iterator[Expr]:
    """Every expression on which the model's behaviour depends."""
    yield from _counts(model)
    for component in model.components.values():
        yield from (start.probability for start in component.starts)
        for line in component.lines:
            yield from (line.guard, line.weight, *(update.target for update in line.updates))
        for clock in component.clocks:
            parts = (clock.law, clock.period, clock.first, clock.runs_while, clock.paused_when, clock.speed)
            yield from (part for part in parts if part is not None)


def structural(model: CheckedModel, measures: Iterable[Expr] = ()) -> dict[str, Place | None]:
    """The parameters that make a size, a range, a variable's value or a position, each with a place where it does."""
    everything = [*dynamics(model), *measures, *(parameter.value for parameter in model.parameters.values())]
    roots = [*_counts(model), *(arg for node in walk(*everything) for arg in _whole_arguments(node))]
    return _reached(model, roots)


def continuous(model: CheckedModel, measures: Collection[Expr]) -> set[str]:
    """The parameters that are not structural, and reach the measures other than by a comparison or by rounding."""
    return _reached(model, [*dynamics(model), *measures]).keys() - structural(model, measures).keys()


def beside_counters(model: CheckedModel) -> set[str]:
    """The parameters that are added to a variable or set against one, as in `min(failed, crews)`."""
    sums = (node.args for node in walk(*dynamics(model)) if node.op in ("+", "-", "min", "max"))
    counted = (args for args in sums if any(arg.op in ("var", "sum") for arg in args))
    return {arg.value for args in counted for arg in args if arg.op == "param"}


def _counts(model: CheckedModel) -> Iterator[Expr]:
    yield from (param(name) for name, x in (model.shape.values if model.shape else {}).items() if type(x) is float)
    for component in model.components.values():
        if component.size is not None:
            yield component.size
        for variable in component.variables:
            yield from (variable.low, variable.high, variable.start)
        yield from (update.value for line in component.lines for update in line.updates)


def _whole_arguments(node: Expr) -> tuple[Expr, ...]:
    match node.op:
        case "binomial" | "var":
            return node.args
        case "index" | "moment":
            return node.args[-1:]
        case "law" if node.value[0] == "erlang":
            return (node.args[node.value[1].index("k")],)
    return ()


def _reached(model: CheckedModel, roots: list[Expr]) -> dict[str, Place | None]:
    """The parameters that the roots depend on, other than through a step. A step in time or age is smoothed out."""
    found: dict[str, Place | None] = {}
    seen: set[int] = set()
    stack = roots[::-1]
    while stack:
        node = stack.pop()
        if id(node) in seen or "param" not in node.ops or (node.op in _STEPS and _IN_TIME.isdisjoint(node.ops)):
            continue
        seen.add(id(node))
        stack.extend(node.args)
        if node.op == "param" and node.value not in found:
            found[node.value] = node.place
            stack.append(model.parameters[node.value].value)
    return found
