"""From the model's condition of being down to gates.

A comparison of a count or a capacity with a level is logic too: a `min` of stages is below the level if any stage is,
and a sum of conditions is a vote.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from reliadsl.base.diagnostics import error
from reliadsl.ir.expr import ONE, Expr, apply, const, copy, joined, substitute, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.operators import COMPARISONS, CONDITIONS, Op
from reliadsl.language.suggest import closest
from reliadsl.output.diagram.events import Events
from reliadsl.output.diagram.gates import ALWAYS, NEVER, Gate, Input, Words, connected, index_of, negated, vote
from reliadsl.output.diagram.wording import listed, shown_name
from reliadsl.output.digits import given

_MIRRORED: dict[Op, Op] = {"<": ">", ">": "<", "<=": ">=", ">=": "<=", "==": "==", "!=": "!="}
_DEPTH_AT_ONCE, _SHORT_TEXT = 30, 30


class _NotLogicError(Exception):
    """A number that is no weighted count of conditions."""


def failure_logic(instance: Instance, gate: str | None = None, *, houses: bool = True) -> Gate:
    """Of the system, or of the `let` or the component `gate`. Without `houses`, parameters decide what they can."""
    model, reader = instance.model, _Reader(instance, houses)
    if gate is not None:
        named = {one.name: one.value for one in model.formulas if reader.is_condition(one.value)}
        named |= {name: component.down for name, component in model.components.items() if component.down}
        named |= {shown_name(name): value for name, value in named.items()}
        if gate not in named:
            near = closest(gate, named)
            hint = f"did you mean `{near}`?" if near else f"there are: {listed(list(named), 8) or 'none'}"
            raise error(f"`{gate}` is neither a `let` with a condition nor a component with a `down`", None, hint)
        return reader.whole(named[gate])
    if model.up is None:
        raise error("the model does not say when it is down", model.place, "add a line `down when ...`")
    said = model.up_text * (len(model.up_text) <= _SHORT_TEXT)
    top = negated(reader.whole(model.up)).called(Words("", "System down", "System up", said))
    if top.words.name and not top.words.description:
        return replace(top, words=top.words._replace(description="System down"))
    return top


class _Reader:
    def __init__(self, instance: Instance, houses: bool) -> None:
        self.instance, self.houses, self.events = instance, houses, Events(instance)
        self.gate = cache(self._gate)

    def whole(self, root: Expr) -> Gate:
        # From the leaves up, so that a deep tree needs no deep stack.
        deep = [node for node in walk(root) if node.depth > _DEPTH_AT_ONCE and node in self.events.names]
        for node in sorted(filter(self.is_condition, deep), key=lambda node: node.depth):
            negated(self.gate(node))
        return self.gate(root)

    def is_condition(self, node: Expr) -> bool:
        if node.op == "var":
            variables = self.instance.model.components[node.value[0]].variables
            return any(v.name == node.value[1] and v.kind == "bool" for v in variables)
        if node.op in ("param", "const"):
            return isinstance(self.instance.values[node.value] if node.op == "param" else node.value, bool)
        return self.is_condition(node.args[1]) if node.op == "if" else node.op in CONDITIONS

    def _gate(self, node: Expr) -> Gate:
        if node.op == "param" and self.houses:
            value, description = self.instance.value(node), self.instance.model.parameters[node.value].description
            title = f"{node.value} = {'true' if value else 'false'}"
            return Gate("house", words=Words(node.value, title, "", description), level=float(value))
        if not node.mentions_state and not (self.houses and node.op in ("and", "or", "not")):
            return ALWAYS if self.instance.value(node) else NEVER
        if event := self.events.of_one_item(node):
            return event
        try:
            gate = self._taken_apart(node)
        except _NotLogicError:
            return self.events.as_it_stands(node)
        return gate.called(self.events.names[node]) if node in self.events.names else gate

    def _taken_apart(self, node: Expr) -> Gate:
        op, args = node.op, node.args
        if op == "and" or op == "or":
            return connected(op, [self.gate(arg) for arg in args])
        if op == "not":
            return negated(self.gate(args[0]))
        if op == "if":
            condition, first, second = map(self.gate, args)
            cases = connected("and", [condition, first]), connected("and", [negated(condition), second])
            return connected("or", cases)
        if op in ("==", "!=") and all(map(self.is_condition, args)):
            differ = Gate("xor", [Input(self.gate(arg)) for arg in args], lean=1)
            return differ if op == "!=" else negated(differ)
        if op not in COMPARISONS:
            raise _NotLogicError
        if not args[0].mentions_state:
            return self._compared(args[1], _MIRRORED[op], self._number(args[0]))
        if args[1].mentions_state:
            return self._compared(apply("-", *args), op, 0)
        return self._compared(args[0], op, self._number(args[1]))

    def _compared(self, amount: Expr, op: Op, level: float) -> Gate:
        if op in ("==", "!="):
            equal = connected("and", [self._reaches(amount, level, False), negated(self._reaches(amount, level, True))])
            return equal if op == "==" else negated(equal)
        reaches = self._reaches(amount, level, op in (">", "<="))
        return reaches if op in (">", ">=") else negated(reaches)

    def _reaches(self, amount: Expr, level: float, strict: bool) -> Gate:
        """Where the amount is at least the level, or if `strict` above it."""
        varying = [arg for arg in amount.args if arg.mentions_state]
        factor = math.prod(self._number(a) for a in amount.args if not a.mentions_state) if amount.op == "*" else 0
        if amount.op in ("min", "max"):
            gate = connected(
                "and" if amount.op == "min" else "or", [self._reaches(a, level, strict) for a in amount.args]
            )
        elif factor > 0 and len(varying) == 1 and varying[0].op in ("min", "max"):
            gate = self._reaches(varying[0], level / factor, strict)
        else:
            terms = list(self._terms(amount, 1.0))
            # w * c is w + |w| * (not c) for a negative w.
            shift = sum(one.copies * one.weight for one in terms if one.weight < 0)
            inputs = [
                t if t.weight > 0 else t._replace(gate=negated(t.gate), weight=-t.weight) for t in terms if t.weight
            ]
            gate = vote(inputs, level - shift, strict)
        if known := self.events.names.get(amount):
            above, below = (">", "≤") if strict else ("≥", "<")
            return gate.called(Words("", *(f"{known.name} {op} {given(level, 6)}" for op in (above, below))))
        return gate

    def _terms(self, amount: Expr, weight: float) -> Iterator[Input]:
        """The amount, times a weight, as a sum of weighted conditions."""
        op, args = amount.op, amount.args
        if not amount.mentions_state and not self.is_condition(amount):
            yield Input(ALWAYS, weight=weight * self._number(amount))
        elif self.is_condition(amount):
            yield Input(self.gate(amount), weight=weight)
        elif op in ("+", "-", "neg"):
            for position, arg in enumerate(args):
                yield from self._terms(arg, -weight if op == "neg" or (op == "-" and position) else weight)
        elif op == "/" and (divisor := self._number(args[1])):
            yield from self._terms(args[0], weight / divisor)
        elif op == "*":
            weight *= math.prod(self._number(arg) for arg in args if not arg.mentions_state)
            varying = [arg for arg in args if arg.mentions_state]
            conditions = [arg for arg in varying if self.is_condition(arg)]
            if len(varying) - len(conditions) > 1:
                raise _NotLogicError
            rest = next((arg for arg in varying if arg not in conditions), ONE)
            yield from self._only_if(self.gate(joined("and", conditions)), rest, weight)
        elif op == "if":
            yield from self._only_if(self.gate(args[0]), args[1], weight)
            yield from self._only_if(negated(self.gate(args[0])), args[2], weight)
        elif op == "sum":
            yield from self._in_copies(amount, weight)
        else:
            raise _NotLogicError

    def _only_if(self, condition: Gate, amount: Expr, weight: float) -> Iterator[Input]:
        return (one._replace(gate=connected("and", [condition, one.gate])) for one in self._terms(amount, weight))

    def _in_copies(self, amount: Expr, weight: float) -> Iterator[Input]:
        (term,), each = amount.args, copy(*amount.value)
        size = self.instance.size(self.instance.model.components[amount.value[0]])
        reads_its_number = any(each in node.args and node.op != "var" for node in walk(term))
        if reads_its_number or size < 2 or "sum" in term.ops:
            for number in range(1, size + 1):
                yield from self._terms(substitute(term, each, const(number)), weight)
        else:
            index = index_of(shown_name(amount.value[0]))
            yield from (one._replace(copies=size, each=index) for one in self._terms(term, weight))

    def _number(self, node: Expr) -> float:
        if node.mentions_state or not math.isfinite(value := float(self.instance.value(node))):
            raise _NotLogicError
        return value
