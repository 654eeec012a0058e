"""Refuse a tree whose answer depends on the order of things that happen at the same instant.

The format does not say which of several dependent events fails first, nor which gate gets a spare that two want at
once. A look at the structure clears most trees. For the rest, the states are explored under every order, and the
Laplace transforms of what can be seen from outside are compared. They are rational functions of the rates, so they are
compared exactly, at one random point modulo a large prime (Schwartz 1980; Zippel 1979). The method is our own.
"""

from __future__ import annotations

from collections.abc import Iterator
from graphlib import TopologicalSorter
from hashlib import blake2b
from itertools import combinations, product
from typing import NamedTuple, TypeAlias

from reliadsl.base.diagnostics import error
from reliadsl.interchange.galileo.conditions import holds
from reliadsl.interchange.galileo.dynamics import Dynamics
from reliadsl.interchange.galileo.relevance import homes
from reliadsl.interchange.galileo.tree import Key, inverted, reachable
from reliadsl.interchange.terms import ONE, ZERO

State: TypeAlias = tuple[int, ...]
_PRIME = 2**61 - 1
_MOST_WORK = 3_000_000
"""States times the elements in each."""


class _Race(NamedTuple):
    first: Key
    second: Key
    proved: bool = False


def require_one_answer(dynamics: Dynamics) -> None:
    tree, home = dynamics.tree, homes(dynamics)
    races = {dynamics.part[race.first]: race for race in _possible_races(dynamics)}
    relevant = reachable([tree.top], dynamics.reads())
    for part, race in races.items():
        inside = [key for key in relevant if home.get(key) == part]
        seen = [
            key for key in inside if key == tree.top or any(home.get(each) != part for each in dynamics.parents[key])
        ]
        if not (found := _Explorer(dynamics, seen).race(race)):
            continue
        # Symmetry further up can still hide the difference.
        if seen != [tree.top] and not (found := _Explorer(dynamics, [tree.top]).race(found._replace(proved=False))):
            return
        first, second = (f"`{key[0]}`" for key in found[:2])
        depends = "depends" if found.proved else "may depend"
        hint = "fix the order with a `seq`, or by letting one trigger the other" + (
            "" if found.proved else "; the tree has too many states to try every order"
        )
        message = f"the answer {depends} on whether {first} or {second} acts first, when both do so at the same instant"
        raise error(message, tree.place(found.first[:1]), hint)


def _possible_races(dynamics: Dynamics) -> Iterator[_Race]:
    """Pairs of events that may fail in one instant, under different inputs of something that minds their order."""
    tree, spares = dynamics.tree, dynamics.spares
    priority = [gate.inputs for gate in tree.gates.values() if gate.is_priority]
    exclusive = [each.inputs for each in tree.restrictions.values()]
    claims = [
        dynamics.inputs[key]
        for key in dynamics.claiming
        if any(each in dynamics.remembered for each in dynamics.inputs[key])
    ]
    rivals = [(key, rival) for key in dynamics.claiming for rival in spares.rivals(key)]
    leads_to = inverted({**dynamics.inputs, **dynamics.triggers})
    for restriction in tree.restrictions.values():
        # A failure may release the dependent events that a restriction held back.
        held = [key for key in reachable(restriction.inputs, dynamics.inputs) if key in dynamics.triggers]
        for key in restriction.inputs:
            leads_to[key] += held
    if not (rivals or (dynamics.triggers and (priority or exclusive or claims))):
        return
    starts = [[key] for key, event in tree.events.items() if event.can_age]
    starts.append([key for key, event in tree.events.items() if event.may_start_failed])
    for start in starts:
        affected = reachable(start, leads_to)
        forced = [key for key in affected if key in dynamics.triggers and (key not in start or len(start) > 1)]
        above = {key: reachable([key], dynamics.parents) for key in forced}
        for pair in combinations(forced, 2):
            for inputs in (*priority, *exclusive, *claims, *rivals):
                ones, others = ({each for each in inputs if each in above[key]} for key in pair)
                if ones and others and len(ones | others) > 1:
                    yield _Race(*pair)
                    break
        for cause in (start, *([key] for key in forced)):
            hit = reachable(cause, dynamics.parents)
            for gates in rivals:
                ones, others = ({each for each in dynamics.inputs[key] if each in hit} for key in gates)
                if ones and others and len(ones | others) > 1:
                    yield _Race((*gates[0], "uses"), gates[1])


def _random(*what: object) -> int:
    return int.from_bytes(blake2b(repr(what).encode(), digest_size=8).digest()) % _PRIME


class _Explorer:
    """Over the events and variables that the `seen` elements depend on. Nothing there is ever undone."""

    def __init__(self, dynamics: Dynamics, seen: list[Key]) -> None:
        self.dynamics, self.seen = dynamics, seen
        reads = dynamics.reads()
        self.needed = reachable(seen, reads)
        needs = {key: reads[key] for key in self.needed if key in dynamics.formulas}
        self.formulas = [key for key in TopologicalSorter(needs).static_order() if key in needs]
        self.keys = [key for key in self.needed if key not in dynamics.formulas]
        self.transforms: dict[State, int] = {}

    def race(self, suspected: _Race) -> _Race | None:
        """The suspected race if the states are too many."""
        for start in product(*map(self._first_values, self.keys)):
            stack = [(start, *self._moves(start))]
            while stack:
                state, outputs, immediate, timed = stack[-1]
                if following := next((to for to, _ in (*immediate, *timed) if to not in self.transforms), None):
                    stack.append((following, *self._moves(following)))
                    continue
                stack.pop()
                if len(self.transforms) * len(self.needed) > _MOST_WORK:
                    return suspected
                if immediate:
                    outcomes = {self.transforms[to]: key for to, key in immediate}
                    if len(outcomes) > 1:
                        first, second, *_ = outcomes.values()
                        return _Race(first, second, proved=True)
                    (self.transforms[state],) = outcomes
                else:
                    earned = _random(outputs) + sum(rate * self.transforms[to] for to, rate in timed)
                    leaving = _random("s") + sum(rate for _, rate in timed)
                    self.transforms[state] = earned * pow(leaving, -1, _PRIME) % _PRIME
        return None

    def _first_values(self, key: Key) -> tuple[int, ...]:
        if event := self.dynamics.tree.events.get(key):
            return ((1,) if event.arguments[0] == ONE else (0, 1)) if event.may_start_failed else (0,)
        return (int(key[-1] == "uses"),)

    def _moves(self, state: State) -> tuple[list[int], list[tuple[State, Key]], list[tuple[State, int]]]:
        """What is seen, the immediate moves, and if there are none the failures with their rates."""
        dynamics, values = self.dynamics, dict(zip(self.keys, state, strict=True))
        value = values.__getitem__
        for key in self.formulas:
            values[key] = holds(dynamics.formulas[key], value)
        outputs = [int(value(key)) for key in self.seen]
        if all(outputs):
            return outputs, [], []
        immediate, timed = [], []
        for position, key in enumerate(self.keys):
            if rule := dynamics.rules.get(key):
                if holds(rule.guard, value):
                    new = next(number for condition, number in rule.choices if holds(condition, value))
                    immediate.append(((*state[:position], new, *state[position + 1 :]), key))
            elif not state[position] and holds(dynamics.behaviours[key].allowed, value):
                event, behaviour = dynamics.tree.events[key], dynamics.behaviours[key]
                after = (*state[:position], 1, *state[position + 1 :])
                factor = ONE if holds(behaviour.active, value) else event.dormancy
                if holds(behaviour.forced, value):
                    immediate.append((after, key))
                elif event.can_age and factor != ZERO:
                    timed.append((after, _random(event.law, event.arguments, event.phases, event.repair, factor)))
        return outputs, immediate, [] if immediate else timed
