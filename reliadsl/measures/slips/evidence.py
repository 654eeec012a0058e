"""What the searches look at: the measures' calls, each component's own graph, and the states if they are few."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import Ints
from reliadsl.base.diagnostics import Place
from reliadsl.compiler.space import StateSpace
from reliadsl.ir.calls import CALL_OPS, Reward, rate_call
from reliadsl.ir.expr import SELF, TOP, TRUE, ZERO, Expr, apply, const, copy, param, parameters_in, rewrite, var, walk
from reliadsl.ir.folding import is_false, is_true, simplified
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Component, Line

_MOST_NAMED = 3
_LARGE = 300
"""A formula with more terms is left undecided, since every component may mention it."""


class Evidence:
    def __init__(self, instance: Instance, space: StateSpace | None) -> None:
        self.instance, self.model, self.space = instance, instance.model, space

    @cached_property
    def calls(self) -> list[tuple[str, Expr]]:
        """Every call at any depth, with the name of its measure."""
        model = self.model
        asked = [(measure.name, measure.value) for measure in model.measures]
        if model.optimisation is not None:
            asked.append(("the objective", model.optimisation.objective))
        elif not asked and not any("time" in line.weight.ops for _, line in model.lines()):
            asked.append(("the default measures", rate_call(Reward(model.up or TRUE))))
        return [(name, call) for name, value in asked for call in calls_in(value)]

    @cached_property
    def moves(self) -> tuple[Ints, Ints]:
        """The sources and targets of the moves between different states."""
        assert self.space is not None
        every = [self.space.rates, *(clock.expiry for clock in self.space.clocks)]
        source, target = (np.concatenate([getattr(moves, end) for moves in every]) for end in ("source", "target"))
        return source[source != target], target[source != target]

    def given(self, expr: Expr, known: dict[Expr, Expr]) -> Expr:
        """What is left of it at the parameters' values, and where those nodes are known."""
        values = {name: self.instance.values[name] for name in parameters_in(expr)}
        numbers = {
            param(name): const(value) for name, value in values.items() if isinstance(value, float | tuple | bool)
        }
        return simplified(expr, numbers | known)

    def exits(self, component: Component, code: int) -> Iterator[tuple[Line, bool]]:
        """The lines that may fire in that named state, and whether each surely can, whatever the rest does."""
        known = {state_of(component): const(code)}
        for line in component.lines:
            if not line.sources or component.states[code].name in line.sources:
                guard, weight = (e if e.size > _LARGE else self.given(e, known) for e in (line.guard, line.weight))
                if not is_false(guard) and not is_false(weight):
                    yield line, is_true(guard) and is_true(weight)

    def at_start(self, condition: Expr) -> bool | None:
        """None if that is not plain from the declarations."""

        def started(node: Expr) -> Expr | None:
            if node.op not in ("var", "sum"):
                return None if node.mentions_state else node
            component = self.model.components[node.value[0]]
            if node.op == "sum":
                return apply("*", rewrite(node.args[0], started), component.size or ZERO)
            start = next(variable.start for variable in component.variables if variable.name == node.value[1])
            return node if component.starts or start.mentions_state else start

        if self._has_immediate_lines and self.space is None:
            return None
        if self.space is not None:
            holds = self.space.holds(condition)[self.space.initial > 0] if _is_global(condition) else None
            if holds is not None:
                return bool(holds[0]) if holds.min() == holds.max() else None
        value = self.given(rewrite(condition, started), {})
        return bool(value.value) if value.op == "const" else None

    @cached_property
    def _has_immediate_lines(self) -> bool:
        return any(line.trigger == "immediate" and not line.is_bookkeeping for _, line in self.model.lines())


def _is_global(condition: Expr) -> bool:
    """Whether it speaks of no copy SELF."""
    return "copy" not in condition.ops or all(node.value[1] != SELF for node in walk(condition) if node.op == "copy")


def calls_in(expr: Expr) -> list[Expr]:
    found: dict[int, Expr] = {}
    stack = [expr]
    while stack:
        if not CALL_OPS.isdisjoint((node := stack.pop()).ops) and id(node) not in found:
            found[id(node)] = node
            stack += reversed(node.args) if node.op != "starting" else ()
    return [node for node in found.values() if node.op in CALL_OPS]


def about_the_state(call: Expr) -> list[Expr]:
    """The arguments of a call that should speak of the state."""
    if len(call.args) > 1 and call.args[1].op == "reward":
        return [*call.args[1].args, *call.args[2:3]]
    return [call.args[1]] if call.op in ("moment", "quantile", "short_visits") else []


def is_plain(expr: Expr) -> bool:
    """Whether the state and the parameters give its value."""
    return CALL_OPS.isdisjoint(expr.ops) and "point" not in expr.ops


def state_of(component: Component) -> Expr:
    return var(component.name, STATE, None if component.size is None else copy(component.name, SELF))


def state_name(component: Component, code: int) -> str:
    name = component.states[code].name
    return name if component.name == TOP else f"{component.name}.{name}"


def written(place: Place | None) -> str:
    """The source text there."""
    return "" if place is None else place.source_line[place.column - 1 : place.column - 1 + place.length]


def some(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MOST_NAMED
    return ", ".join(distinct[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
