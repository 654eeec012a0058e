"""The graph of a large model. The compiled actions run until they find no more states, then NumPy runs the others."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.cache import Cache
from reliadsl.compiler.firing import outcomes, successors
from reliadsl.compiler.flat import IMMEDIATE, FlatModel, Move
from reliadsl.compiler.frontier import Expander
from reliadsl.compiler.graph import Graph, Span, origin, uniform_weight
from reliadsl.compiler.native import census
from reliadsl.compiler.native.actions import generate
from reliadsl.compiler.native.machine import Machine, Unavailable
from reliadsl.compiler.native.packing import Keys, Packing
from reliadsl.compiler.size import TooManyStates, excess, most_moves, state_bound, too_many_states
from reliadsl.compiler.states import States
from reliadsl.ir.evaluate import Value
from reliadsl.numerics import threads

_BLOCK = 2**16
_CENSUS_FROM = 200_000


def search(
    flat: FlatModel, values: Mapping[str, Value], most_states: int, stopped: list[Search] | None = None
) -> Graph | None:
    """None if machine code cannot serve. A search that passes its limit waits in `stopped` for a higher one."""
    under_way = stopped.pop() if stopped else None
    try:
        if under_way is None or under_way.values != values:
            under_way = Search(flat, values)
        return under_way.run(most_states)
    except TooManyStates:
        is_trial = most_states < flat.lowering.instance.limits.states
        if stopped is not None and is_trial and under_way and not under_way.omitted:
            stopped.append(under_way)
        raise
    except (Unavailable, _Disagreement):
        return None


class _Disagreement(Exception):
    """The C library and NumPy rounded a function differently, and it mattered."""


class Search:
    def __init__(self, flat: FlatModel, values: Mapping[str, Value]) -> None:
        self.flat, self.values = flat, values
        self.packing = Packing(flat.slots)
        code = generate(flat, self.packing, values)
        self.machine = Machine(code, self.packing.words, 2 * len(flat.actions))
        self.omitted = set(code.omitted)
        immediate = (k for k, action in enumerate(flat.actions) if action.trigger == IMMEDIATE)
        self.expander = Expander(flat, sorted(self.omitted.union(immediate)))

    def run(self, most_states: int) -> Graph:
        """From where it stopped, if it has run before."""
        self.most_states = most_states
        self.census_at = _CENSUS_FROM if state_bound(self.flat) > most_states / 2 else most_states
        machine, before = self.machine, origin(self.flat, self.values)
        start = outcomes(self.flat.start, before)
        initial = machine.numbers(self.packing.keys(successors(self.flat, before.take(start.rows), start.fired)))
        finished = 0
        self._check_size()
        while finished < machine["count"]:
            while machine["done"] < machine["count"]:
                machine.search()
                if machine["fault"]:
                    self._explain_fault()
                self._check_size()
            stop = min(machine["count"], finished + self.expander.batch) if self.omitted else machine["count"]
            if self.omitted:
                self._expand_omitted(finished, stop)
            finished = stop
        return self._graph(initial, start.weight)

    def _states(self, keys: Keys) -> States:
        return States(self.flat.slots, self.packing.columns(keys), self.values)

    def _explain_fault(self) -> None:
        done = self.machine["done"]
        everything = Expander(self.flat, range(len(self.flat.actions)))
        for found in everything.firings(self._states(self.machine.keys[done : done + 1])):
            found.successors()
        raise _Disagreement

    def _expand_omitted(self, start: int, stop: int) -> None:
        machine = self.machine
        for found in self.expander.firings(self._states(machine.keys[start:stop])):
            position, enabled, sources = found[:3]
            if position in self.omitted:
                machine.record(start + sources, machine.numbers(self.packing.keys(found.successors())), position)
                idle = start + np.setdiff1d(enabled, sources)
                machine.record(idle, idle, position + len(self.flat.actions))
                self._check_size()

    def _check_size(self) -> None:
        machine = self.machine
        count = machine["count"]
        progress.report("states", count)
        if passed := excess(self.flat, count, machine.moves, self.most_states):
            raise too_many_states(self.flat, self._states(machine.keys[:: 1 + count // _BLOCK]), passed)
        # A search that has most of its states still to expand is far from its end.
        if self.census_at < count < self.most_states / 4 and machine["done"] < 0.7 * count:
            self.census_at *= 4
            # The limit on moves may be the first to be passed.
            most = min(self.most_states, most_moves(self.most_states) * machine["done"] // max(machine.moves, 1))
            if (ends := census.ends_beyond(machine, machine.keys, most)) is not None:
                passed = f"{self.most_states:,} states"
                passed += f" or {most_moves(self.most_states):,} moves" * (most < self.most_states)
                raise too_many_states(self.flat, self._states(ends), passed)

    def _graph(self, initial: Ints, chances: Floats) -> Graph:
        actions, first = self.flat.actions, len(initial)
        unpacked = threads.ahead(partial(self._states, self.machine.release_keys()))
        source, target = self.machine.by_kind(first)
        states = unpacked()
        del unpacked  # And with it the keys.
        bounds = (first + np.concatenate([[0], np.cumsum(self.machine.tally)])).tolist()
        size = bounds[len(actions)]
        weight = np.empty(size)
        source[:first], target[:first], weight[:first] = 0, initial, chances
        spans = [Span(self.flat.start, slice(0, first), np.zeros(1, np.int32))]
        for position, action in enumerate(actions):
            edges = slice(*bounds[position : position + 2])
            enabled, idle = source[edges], source[bounds[position + len(actions)] : bounds[position + len(actions) + 1]]
            if len(enabled) and not isinstance(action, Move):
                enabled = enabled[np.diff(enabled, prepend=-1) > 0]
            if len(idle):
                enabled = np.sort(np.concatenate([enabled, idle]), kind="stable")
            if len(enabled):
                spans.append(Span(action, edges, enabled))
                _weigh(spans[-1], states, source[edges], weight[edges])
        return Graph(self.flat, states, tuple(spans), source[:size], target[:size], weight, Cache())


def _weigh(span: Span, states: States, sources: Ints, weights: Floats) -> None:
    if (same := uniform_weight(span.action, states.values)) is not None:
        weights[:] = same
        return
    done = 0
    for start in range(0, len(span.enabled), _BLOCK):
        enabled = span.enabled[start : start + _BLOCK]
        rows, weight, _ = outcomes(span.action, states.take(enabled))
        if not np.array_equal(enabled[rows], sources[done : done + len(rows)]):
            raise _Disagreement
        weights[done : done + len(rows)] = weight
        done += len(rows)
    if done != len(sources):
        raise _Disagreement
