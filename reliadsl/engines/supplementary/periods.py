"""Find the periods of each clock and how they nest, or why they do not.

A node is a state together with the clocks that have an age in it. At a *start* node the running clock, if any, is new,
so the future depends on no age but those of paused clocks. At a *running* node it has an age. A *period* is a connected
set of nodes through which one clock keeps its age. A clock that runs while another is paused is nested in it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Ints
from reliadsl.base.diagnostics import error
from reliadsl.engines.supplementary.race import Race, race_of
from reliadsl.engines.supplementary.system import Masks, TimedSystem, Unsuited, bits
from reliadsl.numerics.graph import classes, reachable

OUTLIVED = -4
"""The trigger of the edge that is taken when it is clear that a clock will never expire."""
_MOST_NODES = 500_000


class _Node(NamedTuple):
    state: int
    aged: tuple[int, ...]
    """The races that have an age, each a set of timers, outermost first."""
    spent: int
    """The timers that will never expire, unless they lose their age."""
    running: bool


class Period(NamedTuple):
    timers: tuple[int, ...]
    race: Race
    nodes: Ints
    """Its running nodes, sorted."""
    starts: Ints
    entries: Ints
    """For each start node, the position in `nodes` at which it begins."""


class Level(NamedTuple):
    """Periods in which only those of earlier levels are nested."""

    pauses: Bools
    """The start nodes at which one of them is paused."""
    periods: list[Period]


class Periods:
    """The nodes that the system can reach, with one edge for each move, and its periods from the inside out."""

    def __init__(self, system: TimedSystem) -> None:
        self.system = system
        self._nodes: list[_Node] = []
        self._numbers: dict[_Node, int] = {}
        self._races: dict[tuple[int, int], tuple[tuple[int, ...], Race]] = {}
        self._edges: list[tuple[int, int, int]] = []
        self._begins: dict[int, int] = {}
        self._running = system.running.tolist()
        self._episodes: dict[tuple[int, int], tuple[int, int]] = {}
        self.origins = np.array([self._number(_Node(i, (), 0, False)) for i in np.flatnonzero(system.initial).tolist()])
        self._explore()
        self.size = len(self._nodes)
        self.state = np.array([node.state for node in self._nodes])
        self.source, self.target, moves = np.array(self._edges, int).reshape(-1, 3).T
        self.weight = np.append(system.moves.weight, 1.0)[moves]
        self.trigger = np.append(system.moves.trigger, OUTLIVED)[moves]
        self.speed = system.speeds()[self.state]
        """By node: where a clock runs, how fast."""
        self.is_running = np.array([node.running for node in self._nodes])
        self.is_timed = np.zeros(self.size, bool)
        """The start nodes at which a clock starts."""
        self.is_timed[list(self._begins)] = True
        self.is_sink = ~self.is_timed & ~self.is_running & (np.bincount(self.source, minlength=self.size) == 0)
        self.levels = self._levels()
        self.races = {period.race for level in self.levels for period in level.periods}

    def links(self) -> tuple[Ints, Ints]:
        """Sources and targets of the edges, and of the steps from a start into its period."""
        starts, entries = np.array(list(self._begins.items()), int).reshape(-1, 2).T
        return np.append(self.source, starts), np.append(self.target, entries)

    def check_time_passes(self) -> None:
        if all(race.end > 0 for race in self.races):
            return
        instant = np.zeros(self.size, bool)
        for period in (period for level in self.levels for period in level.periods if period.race.end == 0):
            instant[period.nodes] = instant[period.starts] = True
        for members in classes(self.size, *self.links()).closed:
            if instant[members].all():
                node = self._nodes[members[0]]
                timers, race = self._race(node.state, self._running[node.state] & ~node.spent)
                timer = self.system.timers[next(k for i, k in enumerate(timers) if race.can_win(i))]
                where = self.system.describe(node.state)
                message = f"delays of length zero form a cycle through {where}, so no time passes"
                raise error(message, timer.place, "give one of them a positive length")

    def _number(self, node: _Node) -> int:
        number = self._numbers.setdefault(node, len(self._nodes))
        if number == len(self._nodes):
            if number > _MOST_NODES:
                raise Unsuited(f"more than {_MOST_NODES:,} states are too many for supplementary variables")
            self._nodes.append(node)
        return number

    def _explore(self) -> None:
        moves = self.system.moves
        order = np.argsort(moves.source, kind="stable")
        first = np.searchsorted(moves.source[order], np.arange(self.system.size + 1)).tolist()
        table = np.column_stack([order, moves.target[order], moves.trigger[order], useful_ages(self.system)[order]])
        for number, node in enumerate(self._nodes):
            state, aged, spent, is_running = node
            running = self._running[state] & ~spent
            if running and not is_running:
                self._begins[number] = entry = self._number(_Node(state, (*aged, running), spent, True))
                self._carry(number, entry, aged)
                continue
            possible: set[int] = set()
            if running:
                timers, race = self._race(state, running)
                possible = {timer for k, timer in enumerate(timers) if race.can_win(k)}
                if race.defective:
                    self._link(number, _Node(state, aged[:-1], spent | running, False), -1, aged[:-1])
            for move, target, trigger, kept in table[first[state] : first[state + 1]].tolist():
                if trigger in possible if trigger >= 0 else not running or race.end > 0:
                    still = self._still_aged(node, kept)
                    self._link(number, self._arrival(target, still, spent & kept), move, still)

    def _link(self, number: int, node: _Node, move: int, still: tuple[int, ...]) -> None:
        target = self._number(node)
        self._edges.append((number, target, move))
        self._carry(number, target, still)

    def _carry(self, source: int, target: int, races: tuple[int, ...]) -> None:
        for race in races:
            self._episodes[self._episode(target, race)] = self._episode(source, race)

    def _episode(self, node: int, race: int) -> tuple[int, int]:
        """A name for the period of that race at that node. Union-find with path halving."""
        key, links = (node, race), self._episodes
        while (parent := links.setdefault(key, key)) != key:
            links[key] = links[parent]
            key = links[key]
        return key

    def _still_aged(self, node: _Node, kept: int) -> tuple[int, ...]:
        for race in node.aged:
            if race & kept not in (0, race):
                raise self._overlap(race, node.state)
        return tuple(race for race in node.aged if race & kept)

    def _arrival(self, state: int, aged: tuple[int, ...], spent: int) -> _Node:
        running = self._running[state] & ~spent
        if aged and aged[-1] == running:
            return _Node(state, aged, spent, True)
        if running in aged:
            raise self._tangle(running | aged[-1], state)
        for race in aged:
            if race & running:
                raise self._overlap(race | running, state)
        return _Node(state, aged, spent, False)

    def _race(self, state: int, running: int) -> tuple[tuple[int, ...], Race]:
        original = int(self.system.original[state])
        if (original, running) not in self._races:
            positions = tuple(bits(running))
            timers = [self.system.timers[k] for k in positions]
            for k, timer in zip(positions, timers, strict=True):
                if timer.crowded[original]:
                    name, where = self.system.names(1 << k), self.system.describe(state)
                    raise Unsuited(f"several copies of the clock {name} have ages in {where}")
            self._races[original, running] = positions, race_of(tuple(t.laws[t.law[original]] for t in timers))
        return self._races[original, running]

    def _levels(self) -> list[Level]:
        members: dict[tuple[int, int], list[int]] = {}
        pauses: dict[tuple[int, int], list[int]] = {}
        inner: dict[tuple[int, int], set[tuple[int, int]]] = {}
        for number, node in enumerate(self._nodes):
            names = [self._episode(number, race) for race in node.aged]
            if node.running:
                members.setdefault(names[-1], []).append(number)
                for name in names[:-1]:
                    inner.setdefault(name, set()).add(names[-1])
            else:
                for name in names:
                    pauses.setdefault(name, []).append(number)
        starts: dict[tuple[int, int], list[int]] = {name: [] for name in members}
        for start, entry in self._begins.items():
            starts[self._episode(entry, self._nodes[entry].aged[-1])].append(start)
        levels: list[Level] = []
        paused = np.zeros(self.size, bool)
        while members:
            ready = [name for name in members if not any(other in members for other in inner.get(name, ()))]
            if not ready:
                node = max((self._nodes[i] for nodes in members.values() for i in nodes), key=lambda n: len(n.aged))
                raise self._tangle(sum(node.aged), node.state)
            before = paused.copy()
            paused[[number for name in ready for number in pauses.get(name, ())]] = True
            levels.append(Level(paused & ~before, [self._period(members.pop(name), starts[name]) for name in ready]))
        return levels

    def _period(self, nodes: list[int], starts: list[int]) -> Period:
        node = self._nodes[nodes[0]]
        entries = np.searchsorted(nodes, [self._begins[start] for start in starts])
        return Period(*self._race(node.state, node.aged[-1]), np.array(nodes), np.array(starts), entries)

    def _overlap(self, timers: int, state: int) -> Unsuited:
        return Unsuited(f"the clocks {self.system.names(timers)} run at the same time in {self.system.describe(state)}")

    def _tangle(self, timers: int, state: int) -> Unsuited:
        names, where = self.system.names(timers), self.system.describe(state)
        return Unsuited(f"the clocks {names} each run while the other is paused with an age, as in {where}")


def useful_ages(system: TimedSystem) -> Masks:
    """By move, the timers that keep an age with which they may still run."""
    moves = system.moves
    useful = np.zeros_like(moves.kept)
    ever_kept = int(np.bitwise_or.reduce(moves.kept, initial=0))  # -1 if a move keeps every age.
    for k in bits(ever_kept % (1 << len(system.timers))):
        keeps, runs = (moves.kept >> k) & 1 == 1, (system.running >> k) & 1 == 1
        if (keeps & ~runs[moves.target]).any():
            runs = reachable(system.size, moves.target[keeps], moves.source[keeps], runs)
        useful[keeps & runs[moves.target]] += 1 << k
    return useful
