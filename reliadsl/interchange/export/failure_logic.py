"""A condition on the state as the gates of a fault tree."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from operator import itemgetter
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.interchange.export.basic_events import BasicEvents, Literal
from reliadsl.ir.expr import TRUE, Expr, apply
from reliadsl.ir.operators import CONDITIONS, is_comparison

_MOST_GATES = 200_000
_MOST_WEIGHTS = 100


class Gate(NamedTuple):
    """At least `threshold` of the inputs, or with None an odd number of the two."""

    threshold: int | None
    inputs: tuple[Node, ...]


class Reference(NamedTuple):
    gate: int


Node = bool | Literal | Reference


class Logic:
    """Negations are pushed down to the events, so that a coherent system gets a tree with none."""

    def __init__(self, events: BasicEvents) -> None:
        self.events = events
        self.gates: list[Gate] = []
        self._numbers: dict[object, int] = {}
        self._done: dict[tuple[Expr, bool], Node] = {}

    def below(self, top: Node) -> list[int]:
        """The gates that it needs, each before its inputs."""
        needed = {top.gate} if isinstance(top, Reference) else set()
        for number in reversed(range(len(self.gates))):
            if number in needed:
                needed.update(node.gate for node in self.gates[number].inputs if isinstance(node, Reference))
        return sorted(needed, reverse=True)

    def gate_of(self, condition: Expr) -> int | None:
        """The gate that says that it holds, if one has been made."""
        node = self._done.get((condition, True))
        return node.gate if isinstance(node, Reference) else None

    def of(self, node: Expr, holds: bool) -> Node:
        """That the condition has this truth value."""
        if (node, holds) not in self._done:
            self._done[node, holds] = self._made(node, holds)
        return self._done[node, holds]

    def _made(self, node: Expr, holds: bool) -> Node:
        op, args = node.op, node.args
        if len(self.events.parts_of(node)) < 2:
            return self.events.literal(node, holds)
        if op == "not":
            return self.of(args[0], not holds)
        if op in ("and", "or"):
            inputs = [self.of(arg, holds) for arg in self._by_part(node)]
            return self._vote(len(inputs) if (op == "and") == holds else 1, inputs)
        if op == "if":
            branches = ([self.of(args[0], taken), self.of(args[2 - taken], holds)] for taken in (True, False))
            return self._vote(1, [self._vote(2, branch) for branch in branches])
        if op in ("==", "!=") and all(arg.op in CONDITIONS for arg in args):
            return self._differ(node, holds)
        if is_comparison(op):
            return self._compared(node, holds)
        raise _no_gate(node)

    def _by_part(self, node: Expr) -> Iterator[Expr]:
        """The operands, with those that read one and the same part joined."""
        together: dict[object, list[Expr]] = defaultdict(list)
        for position, arg in enumerate(node.args):
            together[parts if len(parts := self.events.parts_of(arg)) == 1 else position].append(arg)
        return (node.with_args(args) if len(args) > 1 else args[0] for args in together.values())

    def _compared(self, node: Expr, holds: bool) -> Node:
        """A weighted sum of conditions against a constant."""
        weights: dict[Expr, Fraction] = defaultdict(Fraction)
        self._add(apply("-", *node.args), Fraction(1), weights)
        offset = weights.pop(TRUE, Fraction())

        def beyond(sign: int, *, strictly: bool) -> Node:
            """That the left side less the right, times the sign, is above 0; or not below."""
            terms: dict[Node, Fraction] = defaultdict(Fraction)
            for condition, weight in weights.items():
                terms[self.of(condition, sign * weight > 0)] += abs(weight)
            needed = -sign * offset - sum(sign * weight for weight in weights.values() if sign * weight < 0)
            return self._weighted_vote(terms, needed, strictly, node)

        if node.op in ("==", "!="):
            equal = (node.op == "==") == holds
            return self._vote(1 + equal, [beyond(sign, strictly=not equal) for sign in (1, -1)])
        return beyond(1 if (">" in node.op) == holds else -1, strictly=("=" in node.op) != holds)

    def _add(self, node: Expr, factor: Fraction, weights: dict[Expr, Fraction]) -> None:
        op, args = node.op, node.args
        varying = [arg for arg in args if arg.mentions_state]
        if not node.mentions_state:
            weights[TRUE] += factor * self._number(node)
        elif op in CONDITIONS or self.events.is_flag(node):
            weights[node] += factor
        elif op in ("+", "-", "neg"):
            for position, arg in enumerate(args):
                self._add(arg, -factor if op == "neg" or (op == "-" and position) else factor, weights)
        elif op == "*" and len(varying) == 1:
            self._add(varying[0], factor * math.prod(self._number(arg) for arg in args if arg not in varying), weights)
        elif op == "/" and varying == [args[0]] and self._number(args[1]):
            self._add(args[0], factor / self._number(args[1]), weights)
        elif op == "if" and not args[0].mentions_state:
            self._add(args[1 if self._number(args[0]) else 2], factor, weights)
        elif op == "if" and varying == [args[0]]:
            weights[TRUE] += factor * self._number(args[2])
            weights[args[0]] += factor * (self._number(args[1]) - self._number(args[2]))
        else:
            raise _no_gate(node)

    def _number(self, node: Expr) -> Fraction:
        if not math.isfinite(value := float(self.events.instance.value(node))):
            raise _no_gate(node)
        return Fraction(repr(value))

    def _weighted_vote(self, terms: dict[Node, Fraction], needed: Fraction, strictly: bool, node: Expr) -> Node:
        """By cases on how many hold of each weight."""
        alike: dict[Fraction, list[Node]] = defaultdict(list)
        for term, weight in terms.items():
            alike[weight] += [term]
        groups = sorted((each for each in alike.items() if each[0]), reverse=True, key=itemgetter(0))

        @cache
        def rest(first: int, needed: Fraction) -> Node:
            if needed < 0 or (needed == 0 and not strictly):
                return True
            if needed > sum(weight * len(members) for weight, members in groups[first:]) or first == len(groups):
                return False
            if len(self.gates) > _MOST_GATES or first > _MOST_WEIGHTS:
                raise error("this comparison would take too many gates", node.place)
            weight, members = groups[first]
            cases: dict[Node, int] = {}
            for number in range(len(members) + 1):
                cases.setdefault(rest(first + 1, needed - number * weight), number)
            cases.pop(False, None)
            return self._vote(1, [self._vote(2, [self._vote(k, members), others]) for others, k in cases.items()])

        return rest(0, needed)

    def _vote(self, threshold: int, inputs: list[Node]) -> Node:
        threshold -= sum(node is True for node in inputs)
        rest = [node for node in inputs if not isinstance(node, bool)]
        if not 0 < threshold <= len(rest):
            return threshold <= 0
        distinct = tuple(dict.fromkeys(rest))  # Only an AND or an OR is ever given an input twice.
        return self._gate(Gate(min(threshold, len(distinct)), distinct)) if len(distinct) > 1 else rest[0]

    def _differ(self, node: Expr, holds: bool) -> Node:
        """For `==` and `!=` between conditions."""
        left, right = node.args
        same = (node.op == "==") == holds
        first, second = self.of(left, True), self.of(right, not same)
        if isinstance(first, bool):
            return self.of(right, first == same)
        if isinstance(second, bool):
            return self.of(left, not second)
        return first != second and self._gate(Gate(None, (first, second)))

    def _gate(self, gate: Gate) -> Reference:
        if gate not in self._numbers:
            self._numbers[gate] = len(self.gates)
            self.gates.append(gate)
        return Reference(self._numbers[gate])


def _no_gate(node: Expr) -> ModelError:
    hint = "a tree takes `and`, `or`, `not`, `at_least`, `count` and sums of capacities"
    return error("no gate of a fault tree corresponds to this", node.place, hint)
