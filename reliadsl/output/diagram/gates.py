"""Failure logic as a graph of gates. A gate that is used twice is one object."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

_INDEX_LETTERS = "ijklmnpq"
_MOST_IN_A_COPY = 200


class Words(NamedTuple):
    name: str = ""
    """Of the item or the `let`."""
    title: str = ""
    opposite: str = ""
    """The title of its negation."""
    description: str = ""

    def negated(self) -> Words:
        return self._replace(title=self.opposite, opposite=self.title)


class Input(NamedTuple):
    gate: Gate
    copies: int = 1
    weight: float = 1.0
    each: str = ""
    """What stands for each copy in the names below, as `pump[i]`."""


@dataclass(eq=False)
class Gate:
    """A `vote` holds where the weights of the inputs that hold reach `level`, or if `strict` pass it.

    An `undeveloped` event is a condition on several items that gates cannot express. A `house` holds if its level is 1.
    """

    kind: Literal["and", "or", "vote", "not", "xor", "basic", "undeveloped", "house"]
    inputs: Sequence[Input] = ()
    words: Words = field(default_factory=Words)
    level: float = 0
    strict: bool = False
    lean: float = 0
    """Above 0 if it speaks mostly of items being down, below 0 if of their being up."""
    negation: Gate | None = field(default=None, repr=False)

    @property
    def total(self) -> float:
        return sum(one.copies * one.weight for one in self.inputs)

    @property
    def is_weighted(self) -> bool:
        return any(one.weight != 1 for one in self.inputs)

    def below(self) -> Iterator[Gate]:
        """It and all that lead to it, each once, the nearest first."""
        order, seen = [self], {self}
        for gate in order:
            yield gate
            for one in gate.inputs:
                if one.gate not in seen:
                    seen.add(one.gate)
                    order.append(one.gate)

    def called(self, words: Words) -> Gate:
        """An event or a gate that has a name keeps it."""
        return self if self.words.name or not self.inputs else replace(self, words=words, negation=None)


ALWAYS = Gate("house", words=Words("", "always"), level=1)
NEVER = Gate("house", words=Words("", "never"), negation=ALWAYS)
ALWAYS.negation = NEVER


def index_of(array: str) -> str:
    return f"{array}[{_INDEX_LETTERS[array.count('[') % len(_INDEX_LETTERS)]}]"


def connected(kind: Literal["and", "or"], inputs: Iterable[Input | Gate]) -> Gate:
    neutral, decisive = (ALWAYS, NEVER) if kind == "and" else (NEVER, ALWAYS)
    found: dict[Hashable, Input] = {}
    for given in inputs:
        one = Input(given) if isinstance(given, Gate) else given._replace(weight=1.0)
        if one.gate is decisive:
            return decisive
        if one.gate.kind == kind and not one.gate.words.title and not one.each:
            found |= {_identity(inner): inner for inner in one.gate.inputs}
        elif one.gate is not neutral:
            found[_identity(one)] = one
    if len(found) == 1 and not (only := next(iter(found.values()))).each:
        return only.gate
    return _over(Gate(kind), list(found.values())) if found else neutral


def _identity(one: Input) -> Hashable:
    """Gates with no name are the same if their inputs are."""
    gate = one.gate
    return one if gate.words.title else (gate.kind, gate.level, gate.strict, *gate.inputs, *one[1:])


def vote(inputs: Sequence[Input], level: float, strict: bool = False) -> Gate:
    """The plainest gate for it. The weights are positive."""
    level -= sum(one.copies * one.weight for one in inputs if one.gate is ALWAYS)
    inputs = [one for one in inputs if one.gate not in (ALWAYS, NEVER)]
    weights = sorted(one.weight for one in inputs for _ in range(one.copies))
    needed = _needed(weights, level, strict)
    if needed != _needed(weights[::-1], level, strict):
        return _over(Gate("vote", level=level, strict=strict), inputs)
    if not 0 < needed <= len(weights):
        return NEVER if needed else ALWAYS
    if needed in (1, len(weights)):
        return connected("or" if needed == 1 else "and", inputs)
    return _over(Gate("vote", level=needed), [one._replace(weight=1.0) for one in inputs])


def _needed(weights: Sequence[float], level: float, strict: bool) -> int:
    """How many of them, taken in order. Sums that differ by rounding alone are equal."""
    bar, total = level + 1e-12 * sum(weights) * (1 if strict else -1), 0.0
    for taken, weight in enumerate([0, *weights]):
        total += weight
        if total > bar or (total == bar and not strict):
            return taken
    return len(weights) + 1


def negated(gate: Gate) -> Gate:
    """A NOT gate over what speaks of failure; De Morgan's dual of what speaks of working."""
    if gate.negation is None:
        gate.negation = _negation(gate)
        gate.negation.negation = gate.negation.negation or gate
    return gate.negation


def _negation(gate: Gate) -> Gate:
    words = gate.words.negated()
    if gate.kind == "not":
        return gate.inputs[0].gate.called(words) if words.title else gate.inputs[0].gate
    if gate.lean > 0 or gate.kind in ("xor", "house"):
        return Gate("not", [Input(gate)], lean=-gate.lean)
    inputs = [one._replace(gate=negated(one.gate)) for one in gate.inputs]
    if gate.kind in ("and", "or"):
        return connected("or" if gate.kind == "and" else "and", inputs).called(words)
    if gate.kind == "vote":
        return vote(inputs, gate.total - gate.level, not gate.strict).called(words)
    return Gate(gate.kind, words=words)


def _over(gate: Gate, inputs: Sequence[Input]) -> Gate:
    gate.inputs, gate.lean = _with_copies_merged(inputs), sum(one.gate.lean for one in inputs) / len(inputs)
    return gate


def _with_copies_merged(inputs: Sequence[Input]) -> Sequence[Input]:
    """`train[1]` to `train[n]` become n copies of `train[i]`, if they differ in nothing else."""
    arrays: dict[str, list[Input]] = {}
    for one in inputs:
        if not one.each and one.gate.inputs and (match := re.fullmatch(r"(.*)\[\d+\]", one.gate.words.name)):
            arrays.setdefault(match[1], []).append(one)
    for array, copies in arrays.items():
        if len(copies) > 1 and _size(copies[0].gate) <= _MOST_IN_A_COPY:
            index = index_of(array)
            alike = [one._replace(gate=renamed(one.gate, f"{array}[{k}]", index)) for k, one in enumerate(copies, 1)]
            if alike[0].gate.words.name == index and len(set(map(_form, alike))) == 1:
                merged = alike[0]._replace(copies=len(copies), each=index)
                inputs = [merged if one is copies[0] else one for one in inputs if one not in copies[1:]]
    return inputs


def renamed(gate: Gate, old: str, new: str, done: dict[Gate, Gate] | None = None) -> Gate:
    """In another copy of an array. What does not mention the array stays shared."""
    done = {} if done is None else done
    if gate not in done:
        pattern = re.compile(rf"(?<![\w.]){re.escape(old)}")
        name, title, opposite = (pattern.sub(lambda _: new, text) for text in gate.words[:3])
        inputs = [
            Input(renamed(one.gate, old, new, done), one.copies, one.weight, pattern.sub(lambda _: new, one.each))
            for one in gate.inputs
        ]
        words = Words(name, title, opposite, gate.words.description)
        same = words == gate.words and inputs == list(gate.inputs)
        done[gate] = gate if same else replace(gate, inputs=inputs, words=words, negation=None)
    return done[gate]


def _size(gate: Gate) -> int:
    """Written out as a tree."""
    sizes: dict[Gate, int] = {}

    def size(one: Gate) -> int:
        return sizes.get(one) or sizes.setdefault(one, 1 + sum(size(inner.gate) for inner in one.inputs))

    return size(gate)


def _form(one: Input) -> tuple[object, ...]:
    gate = one.gate
    return gate.kind, gate.words, gate.level, gate.strict, *one[1:], *map(_form, gate.inputs)
