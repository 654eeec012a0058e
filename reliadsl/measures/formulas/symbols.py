"""Which parameters can stay symbols: those that shape neither the states nor which moves are possible."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.compiler.flat import Broadcast
from reliadsl.compiler.space import StateSpace
from reliadsl.engines.symbolic.terms import has_form
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import ZERO, Expr, parameters_in, rewrite, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import CheckedModel, Measure
from reliadsl.language.suggest import closest

_TRANSPARENT = CALL_OPS | {"reward", "list", "law"}


def symbolic_parameters(space: StateSpace, measures: Sequence[Measure], keep: Collection[str] | None) -> set[str]:
    instance = space.graph.flat.lowering.instance
    model = instance.model
    numeric = {name for name, value in instance.values.items() if _is_numeric(value)}
    fixed = _underlying(model, space.graph.flat.lowering.decisive | _in_steps(space, measures))
    if keep is None:
        free = {name for name in numeric - fixed if _is_given(model.parameters[name].value, instance.values[name])}
        return {name for name in free if not _on_an_edge(space, instance, name)}
    for name in (name for name in keep if name not in {clock.name for clock in space.clocks}):
        if name not in model.parameters:
            guess = closest(name, model.parameters)
            raise error(f"there is no parameter '{name}' to keep", model.place, guess and f"did you mean '{guess}'?")
        place = model.parameters[name].place
        if name not in numeric:
            raise error(f"{name} cannot stay a symbol, since it is not a number", place)
        if name in fixed:
            raise error(f"{name} cannot stay a symbol, since states or conditions depend on it", place, "use --set")
        if instance.values[name] == 0 or _on_an_edge(space, instance, name):
            hint = "give it a typical value with --set; the formula will hold at this one too"
            raise error(f"{name} cannot stay a symbol at this value, which rules out some moves", place, hint)
    return set(keep) & numeric


def without_time_zero(measure: Expr) -> Expr:
    """`average` has a case of its own for a time of 0, which is only the limit of its formula."""

    def general(node: Expr) -> Expr | None:
        if node.op == "if" and node.args[1].op == "rate" and node.args[2].op == "/":
            time = node.args[2].args[1]
            return node.args[2] if node.args[0] == Expr("==", (time, ZERO)) else None
        return None

    return rewrite(measure, general)


def _is_numeric(value: object) -> bool:
    return all(map(_is_numeric, value)) if type(value) is tuple else isinstance(value, float)


def _is_given(definition: Expr, value: object) -> bool:
    """Others are written in terms of what they depend on, unless that takes more than arithmetic."""
    plain = all(node.op in ("+", "-", "*", "/", "^", "neg", "const", "param") for node in walk(definition))
    return type(value) is tuple or not parameters_in(definition) or not plain


def _underlying(model: CheckedModel, names: set[str]) -> set[str]:
    found = set(names)
    for name, parameter in reversed(list(model.parameters.items())):
        if name in found:
            found |= parameters_in(parameter.value)
    return found


def _weights(space: StateSpace) -> Iterator[Expr]:
    flat = space.graph.flat
    for action in (flat.start, *flat.actions):
        yield action.weight
        if isinstance(action, Broadcast):
            yield from (move.weight for party in action.parties for move in party.moves)
    yield from (holder.law for clock in flat.clocks for holder in clock.holders)


def _in_steps(space: StateSpace, measures: Sequence[Measure]) -> set[str]:
    """Those under a comparison, a position, or another operator that has no formula."""
    parameters = space.graph.flat.lowering.instance.model.parameters.values()
    found: set[str] = set()
    for node in walk(*_weights(space), *(without_time_zero(m.value) for m in measures), *(p.value for p in parameters)):
        if node.op in ("if", "index"):
            found |= parameters_in(node.args[node.op == "index"])
        elif not has_form(node) and node.op not in _TRANSPARENT and CALL_OPS.isdisjoint(node.ops):
            found |= parameters_in(*node.args) if "age" not in node.ops else set()
    return found


def _on_an_edge(space: StateSpace, instance: Instance, name: str) -> bool:
    """Whether a slightly smaller value makes other moves possible, as it does for a coverage of 1."""
    try:
        return space.graph.with_values(Instance(instance.model, {name: _scaled(instance.values[name])}).values) is None
    except ModelError:
        return True


def _scaled(value: Any) -> Any:
    return tuple(map(_scaled, value)) if type(value) is tuple else value * (1 - 1e-6)
