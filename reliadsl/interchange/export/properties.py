"""Measures as PRISM properties, with the labels and reward structures that they need.

Each property is one query, since Storm reads no arithmetic on queries. Gains and losses are asked for apart, since
PRISM refuses negative rewards and Storm takes them for 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, warning
from reliadsl.compiler.space import StateSpace
from reliadsl.interchange.export.compact import Compact
from reliadsl.interchange.export.explicit import Explicit
from reliadsl.interchange.export.notation import time_text
from reliadsl.interchange.naming import choose, one_line
from reliadsl.interchange.prism.logic import negated
from reliadsl.interchange.prism.syntax import RESERVED
from reliadsl.ir.calls import ABSENT, CALL_OPS, Reward
from reliadsl.ir.expr import (
    FALSE,
    ONE,
    TOP,
    Expr,
    apply,
    const,
    joined,
    param,
    rewrite,
    substitute,
    var,
    walk,
)
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Measure
from reliadsl.ir.operators import CONDITIONS
from reliadsl.ir.printing import number_text, to_text
from reliadsl.numerics.graph import reachable

T = TypeVar("T")
_MOST_POINTS = 1000


class _Omitted(Exception):
    """No query gives this measure."""


class _Structure(NamedTuple):
    reward: Reward
    factor: float = 1.0
    """What is negative after it counts as 0."""


class Properties:
    def __init__(self, chain: Compact | Explicit, instance: Instance, space: StateSpace | None) -> None:
        """`space` is None if the states are too many to list."""
        self.chain, self.instance, self.space = chain, instance, space
        model = instance.model
        self.warnings: list[Diagnostic] = []
        conditions = {} if model.up is None else {"up": model.up, "down": negated(model.up)}
        for code, state in enumerate(model.components[TOP].states):
            conditions.setdefault(state.name, apply("==", var(TOP, STATE), const(code)))
        self.labels = _named("label", conditions)
        self.rewards = _named("reward", dict(self._own_rewards()))
        self.names = choose([("measure", m.name, m.name) for m in model.measures], {*RESERVED, *self.labels})
        self._taken = {*RESERVED, *self.labels, *self.rewards, *self.names.values()}
        self.lines = [line for measure in model.measures for line in self._measure(measure)]

    def _own_rewards(self) -> Iterator[tuple[str, _Structure]]:
        for name, reward in self.instance.model.rewards.items():
            sides = {"_gains": 1.0, "_losses": -1.0} if self._can_lose(reward) else {"": 1.0}
            yield from ((name + suffix, _Structure(reward, factor)) for suffix, factor in sides.items())

    def definitions(self) -> Iterator[str]:
        """For the model's file."""
        yield from (f'label "{name}" = {self.chain.label(condition)};' for name, condition in self.labels.items())
        for name, structure in self.rewards.items():
            items = self.chain.reward(*structure) or ["true : 0;"]
            yield from ("", f'rewards "{name}"', *(f"  {item}" for item in items), "endrewards")

    def _new_name(self, wish: str) -> str:
        name = choose([("2", wish, wish)], self._taken)[wish]
        self._taken.add(name)
        return name

    def _measure(self, measure: Measure) -> list[str]:
        name, heading = self.names[measure.name], f"// {one_line(measure.name)} = {one_line(measure.text)}"
        try:
            if measure.axis is None:
                return ["", heading, *self._combination(measure, name, measure.value)]
            points = self.instance.axis_values(measure.axis.values)
            if len(points) > _MOST_POINTS:
                raise _Omitted(f"its curve has more than {_MOST_POINTS:,} points")
            lines = ["", heading]
            for number, point in enumerate(np.array(points, np.float64).tolist(), 1):
                value = substitute(measure.value, Expr("point"), const(point))
                lines.append(f"// {measure.axis.name} = {number_text(point)}")
                lines += self._combination(measure, self._new_name(f"{name}_{number}"), value)
        except _Omitted as reason:
            self.warnings.append(warning(f"the measure {measure.name} is left out: {reason}", measure.place))
            return ["", heading, f"// is left out: {reason}"]
        return lines

    def _combination(self, measure: Measure, name: str, value: Expr) -> list[str]:
        if CALL_OPS.isdisjoint(value.ops):
            raise _Omitted("it asks nothing of the chain")
        call, factor = self._scaled(value)
        if call.op in CALL_OPS and not self._head_start(call) and not self._is_signed(call):
            return [f'"{name}": {self._query(call, name, factor)};']
        lines: list[str] = []

        def part(call: Expr, factor: float = 1.0) -> Expr:
            own = self._new_name(f"{name}_part_{len(lines) + 1}")
            lines.append(f'"{own}": {self._query(call, own, factor)};')
            return param(f'"{own}"')

        @cache
        def replace(node: Expr) -> Expr | None:
            if node.op not in CALL_OPS:
                return const(self.instance.value(node)) if node.op == "param" else None
            asked = apply("-", part(node), part(node, -1)) if self._is_signed(node) else part(node)
            return joined("+", [const(self._head_start(node)), asked])

        formula = one_line(to_text(rewrite(value, replace)))
        message = f"the measure {measure.name} is written in parts, with a comment on how they combine"
        self.warnings.append(warning(message, measure.place))
        return [*lines, f'// "{name}": {formula};']

    def _is_signed(self, call: Expr) -> bool:
        if call.op not in ("rate", "total") or not CALL_OPS.isdisjoint(call.args[1].ops):
            return False
        return self._can_lose(Reward.unpacked(call.args[1]))

    def _can_lose(self, reward: Reward) -> bool:
        if self.space is not None:
            return bool(self.space.reward_rate(reward).min() < 0)
        assert isinstance(self.chain, Compact)
        return self.chain.can_lose(reward)

    def _scaled(self, value: Expr) -> tuple[Expr, float]:
        """A positive constant factor can go into the reward structure, as for an average."""
        for call, other in (value.args, value.args[::-1]) if value.op in ("*", "/") and len(value.args) == 2 else ():
            plain = call.op in ("rate", "total") and CALL_OPS.isdisjoint(other.ops)
            if plain and (value.op == "*" or call is value.args[0]) and (call.op == "total" or call.args[2] == FALSE):
                number = float(self.instance.value(other))
                if 0 < number < math.inf:
                    return call, number if value.op == "*" else 1 / number
        return value, 1.0

    def _head_start(self, call: Expr) -> float:
        return self.space.at_start(Reward.unpacked(call.args[1])) if call.op == "total" and self.space else 0.0

    def _label(self, condition: Expr, wish: str, *, at_start: bool = True) -> str:
        if at_start and not self.chain.is_certain(condition):
            raise _Omitted("it stops on a condition that holds in only some of the initial states")
        name = next(
            (name for name, known in self.labels.items() if known in (condition, negated(negated(condition)))), None
        )
        if name is None:
            self.labels[name := self._new_name(wish)] = condition
        return f'"{name}"'

    def _operator(self, structure: _Structure, wish: str) -> str:
        name = next((name for name, known in self.rewards.items() if known == structure), None)
        if name is None:
            self.rewards[name := self._new_name(f"{wish}_reward")] = structure
        return f'R{{"{name}"}}=?'

    def _query(self, call: Expr, name: str, factor: float) -> str:
        if call.op not in ("rate", "total"):
            raise _Omitted("PRISM has no query for moments, quantiles, derivatives and the like")
        if any(node.op in CALL_OPS for node in walk(*call.args)):
            raise _Omitted("one of its calls holds another")
        moment = math.inf if call.args[0] == ABSENT else float(self.instance.value(call.args[0]))
        time = None if moment == math.inf else time_text(moment)
        reward, stop = Reward.unpacked(call.args[1]), call.args[2]
        structure = _Structure(reward, factor)
        if call.op == "total":
            return self._total(structure, time, stop, name, float(self.instance.value(call.args[3])))
        if stop != FALSE:
            return self._stopped(reward.rate, time, stop, name)
        is_condition = structure == _Structure(Reward(reward.rate)) and reward.rate.op in CONDITIONS
        if is_condition and (time is None or self.chain.is_certain(reward.rate)):
            label = self._label(reward.rate, f"{name}_states", at_start=False)
            return f"P=? [ F[{time},{time}] {label} ]" if time else f"S=? [ {label} ]"
        return f"{self._operator(structure, name)} [ {f'I={time}' if time else 'S'} ]"

    def _stopped(self, condition: Expr, time: str | None, stop: Expr, name: str) -> str:
        label, bound = self._label(condition, f"{name}_states"), f"<={time}" if time else ""
        if stop == condition:
            return f"P=? [ F{bound} {label} ]"
        if stop in (apply("not", condition), negated(condition)) or condition == negated(stop):
            return f"P=? [ {label} U[{time},{time}] {label} ]" if time else f"P=? [ G {label} ]"
        if stop.op == "or" and condition in stop.args:
            return f"P=? [ !{self._label(stop, f'{name}_ends')} U{bound} {label} ]"
        raise _Omitted("PRISM has no query for it")

    def _total(self, structure: _Structure, time: str | None, stop: Expr, name: str, discount: float) -> str:
        if discount or (time and stop != FALSE):
            raise _Omitted("PRISM has no total with a discount, or with both a time and a condition")
        if time == "0":  # Storm refuses C<=0.
            return f"{self._operator(_Structure(Reward()), name)} [ I=0 ]"
        if stop == FALSE:
            return f"{self._operator(structure, name)} [ C{f'<={time}' if time else ''} ]"
        if structure.reward != Reward(ONE) and not self._is_sure_to_reach(stop):
            raise _Omitted("its condition may never hold, and PRISM's total is then infinite")
        label = self._label(stop, f"{name}_ends")
        return f"{self._operator(structure, name)} [ F {label} ]"

    def _is_sure_to_reach(self, condition: Expr) -> bool:
        if self.space is None:
            return False
        size, inside, (_, source, target, _, _) = self.space.size, self.space.holds(condition), self.space.rates
        going = ~inside[source]
        visited = reachable(size, source[going], target[going], self.space.initial > 0)
        return bool(np.all(reachable(size, target, source, inside)[visited]))


def _named(kind: str, things: dict[str, T]) -> dict[str, T]:
    names = choose([(kind, name, name) for name in things], RESERVED)
    return {names[name]: thing for name, thing in things.items()}
