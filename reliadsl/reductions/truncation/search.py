"""The likely states, found best first. A move that is too unlikely to follow leaks: it leads back to the start.

A state's likelihood is the flow into it in the chain of jumps, with each clock taken as a rate. It only decides which
states are kept. The leak is then solved for like any reward, so a poor guess costs states and no accuracy.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats, Ints
from reliadsl.base.cache import Cache
from reliadsl.base.diagnostics import ModelError
from reliadsl.compiler.explore import StateTable
from reliadsl.compiler.firing import outcomes, successors
from reliadsl.compiler.flat import IMMEDIATE, RATE, FlatClock, FlatModel, Member, Move
from reliadsl.compiler.frontier import Expander, Firings
from reliadsl.compiler.graph import Graph, Span, origin
from reliadsl.compiler.size import excess, too_many_states
from reliadsl.compiler.states import States
from reliadsl.ir.calls import Event
from reliadsl.ir.evaluate import Value, as_distribution, evaluate_over
from reliadsl.ir.expr import ONE, TOP, TRUE
from reliadsl.ir.model import Line

LEAK = Event(TOP, "line", "leak:")
BINS_IN_A_DECADE = 10

_BAND = 100.0
"""States whose likelihoods are within this factor are expanded together."""
_LOOKED_UP = 1e-3
"""Down to this part of the threshold, a move is kept if its target is known."""
_USUAL, _CORE = 0.03, 0.2
_MOST_CELLS = 2**22
_MOST_GUARDS = 200_000


class Jumps:
    """The firings from some states, each with its share of its state's rates."""

    def __init__(self, expander: Expander, states: States, clock_rates: list[float]) -> None:
        self.flat, self.states = expander.flat, states
        self.firings = list(expander.firings(states))
        self.exit_rate, self.is_vanishing = np.zeros(states.size), np.zeros(states.size, bool)
        self._factors = [*clock_rates, 1.0, 1.0]
        for found in self.firings:
            self.exit_rate += np.bincount(found.sources, self.rates(found), states.size)
            self.is_vanishing[found.sources] |= self.flat.actions[found.position].trigger == IMMEDIATE

    def rates(self, found: Firings) -> Floats:
        return found.weights * self._factors[self.flat.actions[found.position].trigger]

    def shares(self, found: Firings) -> Floats:
        return self.rates(found) / np.maximum(self.exit_rate[found.sources], 1e-300)


def clock_rates(flat: FlatModel, values: Mapping[str, Value]) -> list[float]:
    """One over each clock's period or mean, or over the time of a calendar that fires only once."""

    def typical(clock: FlatClock) -> float:
        try:
            value = np.ravel(evaluate_over(clock.period or clock.holders[0].law, origin(flat, values)))[0]
            if clock.first is not None and value == math.inf:
                return float(np.ravel(evaluate_over(clock.first, origin(flat, values)))[0])
            law = as_distribution(value, None)
        except (ModelError, IndexError):  # Its law has no meaning at the start.
            return 1.0
        return law.mean if law.mean < math.inf else float(law.quantile(0.5))

    return [1 / min(max(typical(clock), 1e-30), 1e30) for clock in flat.clocks]


class Leaks(NamedTuple):
    by_state: Floats
    """The likelihood that leaks from each state of the graph."""
    flows: Floats
    """By bin, the sum of the leaking moves' likelihoods. Bin k holds those from 10^(-k/10) down."""
    counts: Floats


class LikelyStates:
    """Those that moves of a likelihood of `threshold` or more lead to, and whatever clocks and immediate moves add."""

    def __init__(self, flat: FlatModel, values: Mapping[str, Value], threshold: float, most_states: int) -> None:
        self.flat, self.values, self._threshold, self._most_states = flat, values, threshold, most_states
        self.expander, self.clock_rates = Expander(flat, range(len(flat.actions))), clock_rates(flat, values)
        before = origin(flat, values)
        self.table = StateTable(before.columns)
        start = outcomes(flat.start, before)
        initial = self.table.add(successors(flat, before.take(start.rows), start.fired))
        self.home = int(initial[np.argmax(start.weight)])
        self._start = (np.zeros(1, np.int32), start.rows.astype(np.int32), initial, start.weight)
        self._pending = np.asarray(np.bincount(initial, start.weight, len(self.table)) + 1e-300, np.float64)
        """By state, its likelihood until it is expanded, and then minus infinity."""
        self._found: dict[int, list[tuple[Ints, Ints, Ints, Floats]]] = defaultdict(list)
        self._leaking: list[tuple[Ints, Floats, Floats]] = []
        self._bins, self._moves = np.zeros((2, 310 * BINS_IN_A_DECADE)), 0
        self._core: list[Ints] = []
        self._explore()
        self.is_core = np.isin(np.arange(len(self.table)), np.concatenate(self._core))
        """The states that the model spends most of its time in."""
        self.graph, self.leaks = self._assembled()

    def states(self, numbers: Ints) -> States:
        return States(self.flat.slots, self.table.columns.take(numbers, axis=1), self.values)

    def _explore(self) -> None:
        batch = max(_MOST_CELLS // min(len(self.flat.actions) + 1, 256), 1)
        while (best := self._pending.max()) > 0:
            wave = np.flatnonzero(self._pending >= (best / _BAND if best > self._threshold else 0.0)).astype(np.int32)
            for begin in range(0, len(wave), batch):
                self._expand(wave[begin : begin + batch])
                passed = excess(self.flat, len(self.table), self._moves, self._most_states)
                if passed or self.expander.tried > _MOST_GUARDS:
                    raise too_many_states(self.flat, self.states(wave), passed or "steps in a search for likely states")
            progress.report("likely states", len(self.table))

    def _expand(self, numbers: Ints) -> None:
        likelihood, jumps = self._pending[numbers], Jumps(self.expander, self.states(numbers), self.clock_rates)
        self._pending[numbers] = -math.inf
        self._core.append(numbers[likelihood >= _CORE])
        leak_rate, leak_flow, arrivals = np.zeros(len(numbers)), np.zeros(len(numbers)), []
        for found in jumps.firings:
            flow = likelihood[found.sources] * (share := jumps.shares(found))
            # A state is of little use without its usual ways out.
            targets = self._targets(found, np.where(share >= _USUAL, flow / _LOOKED_UP, flow))
            enabled, lost = found.enabled, targets < 0
            if lost.any():
                leak_rate += np.bincount(found.sources[lost], found.weights[lost], len(numbers))
                leak_flow += np.bincount(found.sources[lost], flow[lost], len(numbers))
                self._count(flow[lost])
                enabled = (
                    np.setdiff1d(enabled, found.sources[lost])
                    if len(enabled) > len(lost)
                    else np.unique(found.sources[~lost])
                )
            if len(enabled):
                kept = numbers[found.sources[~lost]], targets[~lost], found.weights[~lost]
                self._found[found.position].append((numbers[enabled], *kept))
                arrivals.append((kept[1], flow[~lost] + 1e-300))
                self._moves += len(kept[0])
        self._leaking.append((numbers, leak_rate, leak_flow))
        self._pending = np.pad(self._pending, (0, len(self.table) - len(self._pending)))
        for targets, flow in arrivals:
            np.add.at(self._pending, targets, flow)

    def _targets(self, found: Firings, flow: Floats) -> Ints:
        """-1 for the firings that leak. Those of one broadcast in one state leak together or not at all."""
        action, targets = self.flat.actions[found.position], np.full(len(flow), -1, np.int32)
        if action.trigger != RATE:
            return self.table.add(found.successors())
        if not isinstance(action, Move):
            flow = np.asarray(np.bincount(found.sources, flow)[found.sources], np.float64)
        elif len(near := np.flatnonzero((flow < self._threshold) & (flow >= _LOOKED_UP * self._threshold))):
            targets[near] = self.table.find(found.successors(near))
        if len(followed := np.flatnonzero(flow >= self._threshold)):
            targets[followed] = self.table.add(found.successors(followed))
        return targets

    def _count(self, flows: Floats) -> None:
        bins = (-BINS_IN_A_DECADE * np.log10(np.clip(flows, 1e-300, 1.0))).astype(np.int64)
        self._bins += [np.bincount(bins, amounts, self._bins.shape[1]) for amounts in (flows, None)]

    def _assembled(self) -> tuple[Graph, Leaks]:
        flat, size = self.flat, len(self.table)
        leak_rate, leak_flow = np.zeros((2, size))
        for numbers, rate, flow in self._leaking:
            leak_rate[numbers], leak_flow[numbers] = rate, flow
        leaking = np.flatnonzero(leak_rate).astype(np.int32)
        place = flat.start.place
        line = Line("rate", TRUE, ONE, (), place, LEAK.name)
        leak = Move(RATE, line, Member(TOP, 1, {}, ONE), TRUE, ONE, (), place, tuple(range(len(flat.clocks))))
        groups = [(flat.actions[position], _sorted(parts)) for position, parts in sorted(self._found.items())]
        groups.append((leak, (leaking, leaking, np.full(len(leaking), self.home, np.int32), leak_rate[leaking])))
        groups = [(flat.start, self._start), *sorted(groups, key=lambda group: group[0].trigger)]
        self._found.clear()
        stops = np.cumsum([len(parts[1]) for _, parts in groups]).tolist()
        spans = (
            Span(action, slice(stop - len(parts[1]), stop), parts[0])
            for (action, parts), stop in zip(groups, stops, strict=True)
        )
        source, target = (np.concatenate([parts[k] for _, parts in groups], dtype=np.int32) for k in (1, 2))
        weight = np.concatenate([parts[3] for _, parts in groups])
        graph = Graph(flat, self.states(np.arange(size)), tuple(spans), source, target, weight, Cache())
        return graph, Leaks(leak_flow, *self._bins)


def _sorted(parts: list[tuple[Ints, Ints, Ints, Floats]]) -> tuple[Ints, Ints, Ints, Floats]:
    enabled, sources, targets, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(sources, kind="stable")
    return np.sort(enabled), sources[order], targets[order], weights[order]
