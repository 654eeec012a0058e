"""Sort the running clocks into cohorts, each of which began at one moment.

At a *start* the younger cohort is new, and the older one, if there is one, has an age: the offset. A start with no
older cohort is a regeneration. A *stretch* is a connected set of nodes in which no clock starts and the older cohort
stays whole. What happens within it depends on the younger age alone.

Where that is not enough the cohorts are *staggered*: "older" then holds every clock that had an age at the start,
running or paused, and `layouts` says how their ages differ.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.cache import Cache
from reliadsl.distributions import Distribution
from reliadsl.engines.regenerative.copies import Symmetry
from reliadsl.engines.supplementary.periods import useful_ages
from reliadsl.engines.supplementary.race import race_of
from reliadsl.engines.supplementary.system import TimedSystem, Unsuited, bits
from reliadsl.numerics.graph import Classes, classes, components, reachable

Cohort = tuple[tuple[int, Distribution], ...]
"""Timers, ascending, with their laws."""
Renaming = tuple[tuple[int, int], ...]
"""Pairs of a timer and the one that stands for it in a start with other copies. Those not named stay as they are."""

_MOST_NODES, _MOST_STAGGERED_STARTS = 30_000, 300
_PAST_HORIZON = 1.03125


class Staggered(Unsuited):
    """One older age is not enough."""


class Lead(IntEnum):
    """Where a move leads: on within its stretch, or to a start whose offset is the older age, the younger, or none."""

    INSIDE = 0
    OLDER = 1
    YOUNGER = 2
    AFRESH = 3


class Edge(NamedTuple):
    node: int
    lead: Lead
    target: int
    """A node of the same stretch, or a start."""
    trigger: int
    weight: float
    again: int | None = None
    """If its rate reads the older age: the start that begins this node anew."""
    renaming: Renaming = ()


class Stretch(NamedTuple):
    older: Cohort
    paused: Cohort
    states: list[int]
    younger: list[Cohort]
    edges: list[Edge]
    starts: list[int]
    entries: list[int]
    """By start, the node at which it begins."""

    @property
    def is_markov(self) -> bool:
        return not self.older and not any(self.younger)

    @property
    def has_ages(self) -> bool:
        """At its starts."""
        return bool(self.older or self.paused)

    def drives(self, trigger: int) -> bool:
        """Whether that is a timer of the older cohort."""
        return any(timer == trigger for timer, _ in self.older)

    def atoms(self, edge: Edge) -> list[float]:
        """The ages at which that edge has a probability of its own."""
        laws = (law for timer, law in (*self.older, *self.younger[edge.node]) if timer == edge.trigger)
        return [age for law in laws for age, _ in law.atoms]

    def fastest_loop(self) -> float:
        """The highest rate on a cycle within it. Each turn may lose a rounding error of probability."""
        moving = [edge for edge in self.edges if edge.lead == Lead.INSIDE and edge.node != edge.target]
        source, target = np.array([(edge.node, edge.target) for edge in moving], int).reshape(-1, 2).T
        label = components(len(self.states), source, target)
        return max((edge.weight for edge in moving if label[edge.node] == label[edge.target]), default=0.0)

    def leaving(self, entry: int) -> list[Edge]:
        """The edges by which the stretch may be left, once it has been entered at that node."""
        return [edge for edge in self.following(entry) if edge.lead != Lead.INSIDE]

    def following(self, entry: int) -> list[Edge]:
        inside = np.array([(edge.node, edge.target) for edge in self.edges if edge.lead == Lead.INSIDE], int)
        size, (source, target) = len(self.states), inside.reshape(-1, 2).T
        reached = reachable(size, source, target, np.arange(size) == entry).tolist()
        return [edge for edge in self.edges if reached[edge.node]]


class _Node(NamedTuple):
    state: int
    older: int
    younger: int


class Cohorts:
    """With `lingering`, a stretch goes on through states in which no clock runs. Otherwise each of them is a start.

    `reads` gives, for the trigger of each rate that reads ages, the timers whose ages they are.
    """

    def __init__(
        self,
        system: TimedSystem,
        reads: Mapping[int, int],
        symmetry: Symmetry | None,
        *,
        lingering: bool,
        staggered: bool = False,
    ) -> None:
        self.is_staggered, self.cache = staggered, Cache()
        self._paused_laws: dict[tuple[int, int], Distribution] = {}
        self._entries: list[_Node] = []
        self.system, self._reads, self._lingering = system, reads, lingering
        self._running = system.running.tolist()
        self._nodes: dict[_Node, int] = {}
        self._pending: list[_Node] = []
        self._starts: dict[int, int] = {}
        self._edges: list[Edge] = []
        self._cohorts: dict[tuple[int, int], Cohort] = {}
        self._symmetry, self._alike = symmetry, dict[Hashable, int]()
        origins = np.flatnonzero(system.initial)
        starts = [self._start(state, 0) for state in origins.tolist()]
        self._explore()
        self.initial: Floats = np.bincount(starts, system.initial[origins], len(self._starts)).astype(float)
        self.stretches = self._stretches()
        self.stretch_of = {start: stretch for stretch in self.stretches for start in stretch.starts}
        self.regenerations = sorted(start for start, stretch in self.stretch_of.items() if not stretch.has_ages)
        self.is_layered = len(self.regenerations) < len(self._starts)

    @cached_property
    def laws(self) -> list[Distribution]:
        return list(dict.fromkeys(law for cohort in self._cohorts.values() for _, law in cohort))

    @cached_property
    def classes(self) -> Classes:
        """Of the starts, if every move can happen at some ages."""
        links = [
            (start, edge.target)
            for stretch in self.stretches
            for start, entry in zip(stretch.starts, stretch.entries, strict=True)
            for edge in stretch.leaving(entry)
        ]
        source, target = np.array(links, int).reshape(-1, 2).T
        return classes(len(self.initial), source, target)

    @cached_property
    def handovers(self) -> list[tuple[Stretch, Edge]]:
        """The moves that end an older cohort, and leave the younger one in its place."""
        return [
            (each, edge) for each in self.stretches if each.older for edge in each.edges if edge.lead == Lead.YOUNGER
        ]

    @cached_property
    def fixed_offsets(self) -> list[tuple[int, float]]:
        """The starts whose offset may be the very age at which another clock of its cohort expired, with that age."""
        return [
            (edge.target, age)
            for stretch in self.stretches
            for edge in stretch.edges
            if edge.lead == (Lead.OLDER if stretch.drives(edge.trigger) else Lead.YOUNGER)
            for age in stretch.atoms(edge)
        ]

    def last_age(self, horizon: float) -> float:
        """Where a mesh for times up to the horizon may end. That too is a corner, which no handover may reach."""
        return _PAST_HORIZON * horizon * (2 if self.handovers or self.is_staggered else 1)

    def check_handovers(self, horizon: float) -> None:
        """At a time, an older cohort must have no corner where it leaves a younger one running.

        Their ages would add up to that corner, and no mesh of the two follows such a diagonal. Raises `Staggered`.
        """
        edges = (edge for stretch in self.stretches for edge in stretch.edges)
        if all(law.kind == "discrete" for law in self.laws) and all(edge.trigger >= 0 for edge in edges):
            return
        for stretch, edge in self.handovers:
            for timer, law in stretch.older:
                if law.breakpoints and law.breakpoints[0] <= self.last_age(horizon):
                    where = self._where(1 << timer, "may end while a younger one runs on", stretch.states[edge.node])
                    raise Staggered(f"the clock {where}, and its distribution has corners")

    def _node(self, node: _Node) -> int:
        if node not in self._nodes:
            if len(self._nodes) >= _MOST_NODES:
                raise Unsuited(f"more than {_MOST_NODES:,} states are too many for a mesh of ages")
            self._nodes[node] = len(self._nodes)
            self._pending.append(node)
        return self._nodes[node]

    def _start(self, state: int, older: int) -> int:
        is_sink = state >= self.system.space.size
        key = (state, older) if self._symmetry is None or is_sink else self._symmetry.key(state, older)
        if key not in self._alike:
            entry = self._node(_Node(state, older, self._running[state] & ~older))
            self._alike[key] = self._starts[entry] = len(self._starts)
            self._entries.append(self._pending[entry])
            if self.is_staggered and len(self._entries) > _MOST_STAGGERED_STARTS:
                raise Unsuited("they start in too many ways for a mesh of ages")
        return self._alike[key]

    def _renaming(self, state: int, older: int, start: int) -> Renaming:
        entry = self._entries[start]
        if not self.is_staggered or self._symmetry is None or not older or entry[:2] == (state, older):
            return ()
        pairs = zip(self._symmetry.timers(state, older), self._symmetry.timers(entry.state, entry.older), strict=True)
        return tuple((here, there) for here, there in pairs if older >> here & 1 and here != there)

    def _cohort(self, state: int, timers: int) -> Cohort:
        if (state, timers) not in self._cohorts:
            original, members = self.system.original[state], []
            for k in bits(timers):
                timer = self.system.timers[k]
                law = timer.laws[timer.law[original]] if self._running[state] >> k & 1 else self._paused_laws[state, k]
                if timer.crowded[original]:
                    raise Unsuited(f"several copies of the clock {self._where(1 << k, 'have ages', state)}")
                members.append((k, law))
            self._cohorts[state, timers] = tuple(members)
        return self._cohorts[state, timers]

    def _possible(self, node: _Node) -> set[int]:
        """The timers that may be the next to expire."""
        older, younger = (self._cohort(node.state, timers & self._running[node.state]) for timers in node[1:])
        end = min((law.support[1] for _, law in older), default=np.inf)
        return {timer for timer, _ in older if self.is_staggered} | {
            timer
            for cohort in (older, younger)
            for k, (timer, law) in enumerate(cohort)
            if race_of(tuple(law for _, law in cohort)).can_win(k) and (cohort is older or law.support[0] <= end)
        }

    def _explore(self) -> None:
        moves = self.system.moves
        order: Ints = np.argsort(moves.source, kind="stable")
        first = np.searchsorted(moves.source[order], np.arange(self.system.size + 1)).tolist()
        columns = moves.target[order], moves.trigger[order], useful_ages(self.system)[order], moves.weight[order]
        for number, node in enumerate(self._pending):
            possible, own = self._possible(node), slice(first[node.state], first[node.state + 1])
            for target, trigger, kept, weight in zip(*(each[own].tolist() for each in columns), strict=True):
                if self._reads.get(trigger, 0) & node.older:
                    if node.younger:
                        where = self._where(node.older | node.younger, "have different ages", node.state)
                        raise Unsuited(f"a rate reads the older age where the clocks {where}")
                    again, ages = self._start(node.state, node.older), node.older & kept
                    self._follow(node, target, kept)
                    lead = Lead.OLDER if ages else Lead.AFRESH
                    self._edges.append(Edge(number, lead, self._start(target, ages), trigger, weight, again))
                elif trigger < 0 or trigger in possible:
                    lead, following = self._follow(node, target, kept)
                    ages = (node.older | node.younger) & kept
                    renaming = () if lead == Lead.INSIDE else self._renaming(target, ages, following)
                    self._edges.append(Edge(number, lead, following, trigger, weight, renaming=renaming))

    def _follow(self, node: _Node, target: int, kept: int) -> tuple[Lead, int]:
        older, younger, running = node.older & kept, node.younger & kept, self._running[target]
        if paused := (older | younger) & ~running:
            self._pause(node.state, paused, target)
        goes_on = older == node.older and running == (older & self._running[node.state]) | younger
        if goes_on and (running or self._lingering):
            return Lead.INSIDE, self._node(_Node(target, older, younger))
        if older and younger and not self.is_staggered:
            if running != older | younger:
                raise Staggered(f"the clocks {self._where(running, 'have three different ages', target)}")
            raise Staggered(f"the clocks {self._where(node.older | node.younger, 'end one by one', node.state)}")
        return Lead.OLDER if older else Lead.YOUNGER if younger else Lead.AFRESH, self._start(target, older | younger)

    def _pause(self, state: int, paused: int, target: int) -> None:
        if not self.is_staggered:
            raise Staggered(f"the clock {self._where(paused & -paused, 'is paused with an age', target)}")
        for k, law in self._cohort(state, paused):
            if self._paused_laws.setdefault((target, k), law) != law:
                raise Unsuited(f"the clock {self._where(1 << k, 'is paused with either of two laws', target)}")

    def _stretches(self) -> list[Stretch]:
        leader = list(range(len(self._nodes)))

        def find(node: int) -> int:
            while leader[node] != node:
                leader[node] = leader[leader[node]]
                node = leader[node]
            return node

        for edge in self._edges:
            if edge.lead == Lead.INSIDE:
                leader[find(edge.target)] = find(edge.node)
        found: dict[int, Stretch] = {}
        place = []
        for number, (state, older, younger) in enumerate(self._pending):
            ticking, paused = (
                self._cohort(state, older & own) for own in (self._running[state], ~self._running[state])
            )
            stretch = found.setdefault(find(number), Stretch(ticking, paused, [], [], [], [], []))
            place.append(len(stretch.states))
            stretch.states.append(state)
            stretch.younger.append(self._cohort(state, younger))
        for edge in self._edges:
            target = place[edge.target] if edge.lead == Lead.INSIDE else edge.target
            found[find(edge.node)].edges.append(edge._replace(node=place[edge.node], target=target))
        for entry, start in self._starts.items():
            found[find(entry)].starts.append(start)
            found[find(entry)].entries.append(place[entry])
        return list(found.values())

    def _where(self, timers: int, verb: str, state: int) -> str:
        return f"{self.system.names(timers)} {verb} in {self.system.describe(state)}"
