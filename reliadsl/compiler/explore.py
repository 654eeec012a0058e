"""The reachable states, found breadth first.

NumPy starts at once, a whole frontier at a time. If that has not finished by the time that machine code for the model
would have taken to make, `compiler.native` starts over and is many times faster. Work is counted, not timed, so that a
model's states always come in the same order.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from reliadsl.base import collector, progress
from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.cache import Cache
from reliadsl.compiler.firing import outcomes, successors
from reliadsl.compiler.flat import FlatModel
from reliadsl.compiler.frontier import Expander
from reliadsl.compiler.graph import Graph, Span, origin
from reliadsl.compiler.size import excess, state_bound, too_many_states
from reliadsl.compiler.states import States, column_type
from reliadsl.ir.evaluate import Value
from reliadsl.ir.model import ExplicitChain

if TYPE_CHECKING:
    from reliadsl.compiler.native.search import Search

# Costs, in microseconds.
_PER_GUARD, _PER_ACTION_FIRED, _PER_MOVE, _PER_MOVE_AND_SLOT = 15, 50, 0.4, 0.02
_TO_COMPILE, _TO_COMPILE_AN_ACTION = 150_000, 1000
_MANY_ACTIONS = 500
_LIKELY_LARGE = 100_000
"""Where the slots allow this many states, NumPy gets less time."""


@collector.paused()
def explore(
    flat: FlatModel, values: Mapping[str, Value], most_states: int, stopped: list[Search] | None = None
) -> Graph:
    """Every reachable state, those that are left immediately included, and every firing between them.

    A search that passes a trial's limit is left in `stopped`, and goes on from there at the next call.
    """
    if (chain := flat.lowering.instance.model.explicit) is not None:
        return _given(flat, values, chain)
    patience = _TO_COMPILE / (5 if state_bound(flat) > _LIKELY_LARGE else 1) + _TO_COMPILE_AN_ACTION * len(flat.actions)
    graph = None if stopped else Explorer(flat, values, most_states).run(patience)
    if graph is None:
        from reliadsl.compiler.native.search import search

        graph = search(flat, values, most_states, stopped) or Explorer(flat, values, most_states).run()
    assert graph is not None
    return graph


def _given(flat: FlatModel, values: Mapping[str, Value], chain: ExplicitChain) -> Graph:
    """The chain of a matrix, with all its states in their order. It has a line for each move, or one for them all."""
    states = States(flat.slots, np.arange(len(chain.initial), dtype=column_type(flat.slots))[None, :], values)
    starts = np.flatnonzero(chain.initial).astype(np.int32)
    source, target = np.concatenate([0 * starts, chain.source]), np.concatenate([starts, chain.target])
    stops = [*range(len(starts), len(starts) + len(flat.actions)), len(source)]
    spans = [Span(flat.start, slice(0, len(starts)), np.zeros(1, np.int32))]
    for action, (start, stop) in zip(flat.actions, pairwise(stops), strict=True):
        spans.append(Span(action, slice(start, stop), source[start:stop]))
    weight = np.concatenate([chain.initial[starts], chain.rate])
    return Graph(flat, states, tuple(spans), source, target, weight, Cache())


class StateTable:
    """Numbers states in the order in which they are first seen."""

    def __init__(self, like: Ints) -> None:
        self.numbers: dict[bytes, int] = {}
        self.columns = np.empty((len(like), 64), like.dtype)

    def __len__(self) -> int:
        return len(self.numbers)

    def find(self, columns: Ints) -> Ints:
        """-1 for a state that has no number."""
        return np.array([self.numbers.get(key, -1) for key in _keys(columns)], np.int32)

    def add(self, columns: Ints) -> Ints:
        numbers, known = self.numbers, len(self.numbers)
        found = np.array([numbers.setdefault(key, len(numbers)) for key in _keys(columns)], np.int32)
        if len(numbers) > self.columns.shape[1]:
            self.columns = np.pad(self.columns[:, :known], ((0, 0), (0, 2 * len(numbers) - known)))
        new = found >= known
        self.columns[:, found[new]] = columns[:, new]
        return found


def _keys(columns: Ints) -> list[bytes]:
    rows = np.ascontiguousarray(columns.T)
    width = rows.shape[1] * rows.itemsize
    return rows.view(f"V{width}").ravel().tolist() if width else [b""] * len(rows)


class Explorer:
    """The search in NumPy alone."""

    def __init__(self, flat: FlatModel, values: Mapping[str, Value], most_states: int) -> None:
        self.flat = flat
        self.values = values
        self.most_states = most_states
        self.origin = origin(flat, values)
        self.table = StateTable(self.origin.columns)
        self.arrows = None
        if len(flat.actions) >= _MANY_ACTIONS:
            from reliadsl.compiler.arrows import Arrows

            self.arrows = Arrows(flat, values)
        self.expander = Expander(flat, self.arrows.others if self.arrows else range(len(flat.actions)))
        self.found: list[tuple[Any, ...]] = []
        """In batches: the action, or that of each firing; the states that enable it; sources, targets and weights."""

    def run(self, patience: float = math.inf) -> Graph | None:
        """None if it would cost more microseconds than `patience`."""
        table, expander = self.table, self.expander
        start = outcomes(self.flat.start, self.origin)
        initial = table.add(successors(self.flat, self.origin.take(start.rows), start.fired))
        per_move = _PER_MOVE + _PER_MOVE_AND_SLOT * len(self.flat.slots)
        done = fired = moves = 0
        while done < len(table):
            stop = min(len(table), done + expander.batch)
            numbers = np.arange(done, stop, dtype=np.int32)
            frontier = self._states(done, stop)
            for position, enabled, sources, weights, reached in self._firings(frontier):
                self.found.append((position, numbers[enabled], numbers[sources], table.add(reached), weights))
                fired, moves = fired + 1, moves + len(sources)
                if passed := excess(self.flat, len(table), moves, self.most_states):
                    raise too_many_states(self.flat, self._states(0, len(table)), passed)
                if _PER_GUARD * expander.tried + _PER_ACTION_FIRED * fired + per_move * moves > patience:
                    return None
            done = stop
            progress.report("states", len(table))
        self.found.append((-1, np.zeros(1, np.int32), start.rows.astype(np.int32), initial, start.weight))
        return self._graph()

    def _firings(self, frontier: States) -> Iterator[tuple[Ints | int, Ints, Ints, Floats, Ints]]:
        if self.arrows and (arrows := self.arrows.firings(frontier.columns)):
            yield arrows.positions, arrows.sources, arrows.sources, arrows.weights, arrows.successors
        for found in self.expander.firings(frontier):
            yield found.position, found.enabled, found.sources, found.weights, found.successors()

    def _states(self, start: int, stop: int) -> States:
        return States(self.flat.slots, self.table.columns[:, start:stop].copy(), self.values)

    def _graph(self) -> Graph:
        positions, *parts = zip(*self.found, strict=True)
        actions = (self.flat.start, *self.flat.actions)
        (enabled,), enabling = _by_action(positions, parts[:1], len(actions))
        (source, target, weight), firing = _by_action(positions, parts[1:], len(actions))
        spans = [
            Span(action, slice(*edges), enabled[start:stop])
            for action, (start, stop), edges in zip(actions, pairwise(enabling), pairwise(firing), strict=True)
            if start < stop
        ]
        return Graph(self.flat, self._states(0, len(self.table)), tuple(spans), source, target, weight, Cache())


def _by_action(
    positions: Sequence[Ints | int], columns: Sequence[Sequence[Any]], actions: int
) -> tuple[list[Any], list[int]]:
    """Each column's batches joined and sorted by action, the start first; and the bounds of each action's share."""
    batches = zip(positions, columns[0], strict=True)
    owner = np.concatenate([np.full(len(batch), position + 1) for position, batch in batches])
    order = np.argsort(owner, kind="stable")
    bounds = [0, *np.cumsum(np.bincount(owner, minlength=actions)).tolist()]
    return [np.concatenate(column)[order] for column in columns], bounds
