"""What a Galileo file says."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from reliadsl.base.diagnostics import Place
from reliadsl.interchange.terms import ONE, ZERO, Term

T = TypeVar("T", bound=Hashable)
Key: TypeAlias = tuple[str, ...]
"""An element's name; after it, the words that tell apart the things made for that element."""
Law: TypeAlias = Literal["prob", "lambda", "weibull", "lognormal"]


class Event(NamedTuple):
    place: Place
    law: Law
    arguments: tuple[Term, ...]
    phases: int = 1
    dorm: Term | None = None
    repair: Term = ZERO

    @property
    def dormancy(self) -> Term:
        return ONE if self.dorm is None or self.law == "prob" else self.dorm

    @property
    def can_age(self) -> bool:
        return self.law != "prob" and (self.law != "lambda" or self.arguments[0] != ZERO)

    @property
    def may_start_failed(self) -> bool:
        return self.law == "prob" and self.arguments[0] != ZERO


class Gate(NamedTuple):
    place: Place
    word: str
    """As in the file, but `vot` for any voting gate and `spare` where no temperature is meant."""
    inputs: tuple[Key, ...]
    threshold: int
    """The failed inputs that it needs."""

    @property
    def is_spare(self) -> bool:
        return self.word in ("csp", "wsp", "hsp", "spare")

    @property
    def is_priority(self) -> bool:
        return self.word in ("pand", "por")


class Dependency(NamedTuple):
    place: Place
    trigger: Key
    dependents: tuple[Key, ...]
    probability: Term


class Restriction(NamedTuple):
    place: Place
    word: Literal["seq", "mutex"]
    inputs: tuple[Key, ...]


@dataclass
class Tree:
    top: Key = ()
    events: dict[Key, Event] = field(default_factory=dict)
    gates: dict[Key, Gate] = field(default_factory=dict)
    dependencies: dict[Key, Dependency] = field(default_factory=dict)
    restrictions: dict[Key, Restriction] = field(default_factory=dict)
    parameters: dict[str, Term] = field(default_factory=dict)

    def place(self, key: Key) -> Place:
        return (self.events.get(key) or self.gates[key]).place

    def inputs(self) -> dict[Key, tuple[Key, ...]]:
        return {key: gate.inputs for key, gate in self.gates.items()}


def reachable(starts: Iterable[T], edges: Mapping[T, Iterable[T]]) -> dict[T, None]:
    """With the starts, as an ordered set."""
    found = dict.fromkeys(starts)
    waiting = list(found)
    while waiting:
        for following in edges.get(waiting.pop(), ()):
            if following not in found:
                found[following] = None
                waiting.append(following)
    return found


def inverted(edges: Mapping[T, Iterable[T]]) -> defaultdict[T, list[T]]:
    sources: defaultdict[T, list[T]] = defaultdict(list)
    for source, targets in edges.items():
        for target in dict.fromkeys(targets):
            sources[target].append(source)
    return sources


def connected(nodes: Iterable[T], edges: Mapping[T, Iterable[T]]) -> dict[T, T]:
    """For each node, the first of those that edges join it to, whatever their direction."""
    both = inverted(edges)
    for source, targets in edges.items():
        both[source] += targets
    first: dict[T, T] = {}
    for node in nodes:
        if node not in first:
            first.update(dict.fromkeys(reachable([node], both), node))
    return first
