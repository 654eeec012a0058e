"""Removing the states that are left immediately, while keeping what their firings earn and which ages they lose.

This is state elimination without subtraction (Grassmann, Taksar and Heyman): a state's loops are dropped and its other
weights are divided by their sum. Each round eliminates, at once, a set of states with no move between any two.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.compiler.flat import IMMEDIATE, START
from reliadsl.compiler.graph import Graph

_MOST_NAMED = 6


class _Edges(NamedTuple):
    trigger: Any
    source: Any
    target: Any
    weight: Any
    lost: Any

    def take(self, chosen: Ints | Bools) -> _Edges:
        return _Edges(*(part[chosen] for part in self))

    def merged(self) -> _Edges:
        """Sorted by trigger and source, with the weights of equal moves added."""
        if not len(self.source):
            return self
        keys = [self.source.astype(np.int64) * (int(self.target.max()) + 1) + self.target]
        if self.trigger.min() < self.trigger.max():
            keys.append(self.trigger)
        if self.lost.any():
            keys.insert(0, np.unique(self.lost, return_inverse=True)[1] if self.lost.dtype == object else self.lost)
        order = np.lexsort(keys)
        differs = np.logical_or.reduce([np.diff(key[order]) != 0 for key in keys])
        firsts = np.flatnonzero(np.concatenate([[True], differs]))
        return self.take(order[firsts])._replace(weight=np.add.reduceat(self.weight[order], firsts))


def _joined(parts: list[_Edges]) -> _Edges:
    return _Edges(*map(np.concatenate, zip(*parts, strict=True)))


class _Round(NamedTuple):
    states: Ints
    outflow: Floats
    exits: _Edges
    """From the round's states, as probabilities."""
    entries: _Edges
    """Into them, from the immediate states of later rounds."""


class Folding:
    """The tangible states, and by trigger the moves between them."""

    def __init__(self, graph: Graph, lost: Ints | None) -> None:
        self.graph = graph
        self._lost = lost
        self._rounds: list[_Round] = []
        self._folded: _Edges | None = None
        self.kept: Ints | None = None
        """The graph's numbers of the states; None if all are kept."""
        immediate = graph.source[graph.edges_of(IMMEDIATE)]
        if len(immediate):
            vanishing = np.zeros(graph.states.size, np.bool_)
            vanishing[immediate] = True
            self.kept = np.flatnonzero(~vanishing)
            edges = self._eliminated(vanishing)
            number = np.cumsum(~vanishing, dtype=np.int32) - 1
            self._folded = edges._replace(source=number[edges.source], target=number[edges.target])
        self.states = graph.states if self.kept is None else graph.states.take(self.kept)
        _, target, weight, _ = self.moves(START)
        self.initial: Floats = np.asarray(np.bincount(target, weight, self.states.size), np.float64)

    def moves(self, trigger: int) -> tuple[Ints, Ints, Floats, Ints | None]:
        """Sources, targets, weights, and which clocks lose their age."""
        if self._folded is None:
            graph, edges = self.graph, self.graph.edges_of(trigger)
            lost = None if self._lost is None else self._lost[edges]
            return graph.source[edges], graph.target[edges], graph.weight[edges], lost
        edges = slice(*np.searchsorted(self._folded.trigger, [trigger, trigger + 1]))
        _, source, target, weight, lost = (part[edges] for part in self._folded)
        return source, target, weight, None if self._lost is None else lost

    def earnings(self, parts: Iterable[tuple[int, Ints, Floats]]) -> dict[int, Floats]:
        """From `Graph.earnings`: by trigger and source, the firings' weights times all that follows from them."""
        graph = self.graph
        totals = {trigger: np.zeros(graph.states.size) for trigger in range(START, len(graph.flat.clocks))}
        for trigger, source, earned in parts:
            np.add.at(totals[trigger], source, earned)
        direct = totals.pop(IMMEDIATE)
        if self.kept is None:
            return totals
        ahead = self._still_to_earn(direct)
        for trigger, total in totals.items():
            edges = graph.edges_of(trigger)
            np.add.at(total, graph.source[edges], graph.weight[edges] * ahead[graph.target[edges]])
        return {trigger: total if trigger == START else total[self.kept] for trigger, total in totals.items()}

    def _still_to_earn(self, ahead: Floats) -> Floats:
        """Turns what each state's own immediate firings earn, by weight, into what is earned until time passes."""
        for states, outflow, _, entries in self._rounds:
            ahead[states] /= outflow
            np.add.at(ahead, entries.source, entries.weight * ahead[entries.target])
        for _, _, exits, _ in reversed(self._rounds):
            np.add.at(ahead, exits.source, exits.weight * ahead[exits.target])
        return ahead

    def _eliminated(self, vanishing: Bools) -> _Edges:
        graph = self.graph
        lengths = [span.edges.stop - span.edges.start for span in graph.spans]
        trigger = np.repeat(np.array([span.action.trigger for span in graph.spans], np.int32), lengths)
        lost = np.zeros(len(trigger), np.uint8) if self._lost is None else self._lost
        pending = _Edges(trigger, graph.source, graph.target, graph.weight, lost)
        remaining, finished = vanishing.copy(), []
        while True:
            unsettled = (pending.trigger == IMMEDIATE) | remaining[pending.target]
            finished.append(pending.take(~unsettled))
            if not unsettled.any():
                return _joined(finished).merged()
            pending = pending.take(unsettled).merged()
            chosen = _independent(pending, remaining)
            remaining &= ~chosen
            pending = self._without(pending, chosen)

    def _without(self, edges: _Edges, chosen: Bools) -> _Edges:
        leaving = (edges.trigger == IMMEDIATE) & chosen[edges.source]
        looping = edges.source == edges.target
        exits, states = edges.take(leaving & ~looping), np.flatnonzero(chosen)
        outflow = np.bincount(exits.source, exits.weight, len(chosen))
        if not outflow[states].all():
            raise _endless(self.graph, int(states[np.argmin(outflow[states])]))
        exits = exits._replace(weight=exits.weight / outflow[exits.source])
        if len(losing := np.flatnonzero(leaving & looping & (edges.lost != 0))):
            exits = _after_loops(exits, edges.take(losing), outflow)
        entering = ~leaving & chosen[edges.target]
        entries = edges.take(entering)
        self._rounds.append(
            _Round(states, outflow[states].astype(np.float64), exits, entries.take(entries.trigger == IMMEDIATE))
        )
        counts = np.bincount(exits.source, minlength=len(chosen))
        ways, last = counts[entries.target], np.cumsum(counts)[entries.target]
        before = entries.take(np.repeat(np.arange(len(ways)), ways))
        after = exits.take(np.arange(ways.sum()) + np.repeat(last - np.cumsum(ways), ways))
        through = before._replace(
            target=after.target, weight=before.weight * after.weight, lost=before.lost | after.lost
        )
        return _joined([edges.take(~leaving & ~entering), through])


def _independent(edges: _Edges, remaining: Bools) -> Bools:
    """States that beat their neighbours in a scrambled order, so that a long chain shrinks by a share each round."""
    inner = (edges.trigger == IMMEDIATE) & remaining[edges.target] & (edges.source != edges.target)
    source, target = edges.source[inner], edges.target[inner]
    has_onward = np.zeros(len(remaining), np.int64)
    has_onward[source] = 2**32  # States that lead straight to where time passes go first: they cause no fill.

    def rank(states: Ints) -> Any:
        return has_onward[states] + (states.astype(np.uint32) * np.uint32(2654435761))

    chosen = remaining.copy()
    chosen[np.where(rank(source) > rank(target), source, target)] = False
    return chosen


def _after_loops(exits: _Edges, loops: _Edges, outflow: Any) -> _Edges:
    """The exits, split by which ages the loops before them have lost."""
    parts = [exits.take(~np.isin(exits.source, loops.source))]
    for state in np.unique(loops.source).tolist():
        own, own_loops = exits.take(exits.source == state), loops.take(loops.source == state)
        reached, pending = {0: 1.0}, [0]
        while pending:
            lost = heapq.heappop(pending)
            pairs = zip(own_loops.lost.tolist(), own_loops.weight.tolist(), strict=True)
            worse = [(lost | more, weight) for more, weight in pairs if lost | more != lost]
            share = reached[lost] / (outflow[state] + sum(weight for _, weight in worse))
            parts.append(own._replace(weight=own.weight * outflow[state] * share, lost=own.lost | lost))
            for mask, weight in worse:
                if mask not in reached:
                    heapq.heappush(pending, mask)
                reached[mask] = reached.get(mask, 0.0) + share * weight
    return _joined(parts).merged()


def _endless(graph: Graph, state: int) -> ModelError:
    edges = graph.edges_of(IMMEDIATE)
    source, target = graph.source[edges], graph.target[edges]
    circle = [state]
    for current in circle:
        if len(circle) <= _MOST_NAMED:
            circle += [to for to in np.unique(target[source == current]).tolist() if to not in circle]
    names = ", ".join([*map(graph.states.describe, circle[:_MOST_NAMED]), *["..."] * (len(circle) > _MOST_NAMED)])
    first = edges.start + int(np.argmax(source == state))
    place = next(span.action.place for span in graph.spans if span.edges.start <= first < span.edges.stop)
    hint = "give one of these lines a rate or a delay, or a `when` that ends the cycle"
    return error(f"immediate transitions never end: no time passes once the model is in {names}", place, hint)
