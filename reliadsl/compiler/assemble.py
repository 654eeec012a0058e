"""From the graph of firings to the state space that engines read."""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Bools, Ints
from reliadsl.base.diagnostics import error
from reliadsl.compiler import ages
from reliadsl.compiler.draws import check_draws
from reliadsl.compiler.flat import RATE, FlatClock
from reliadsl.compiler.graph import Graph
from reliadsl.compiler.space import Moves, SpaceClock, StateSpace
from reliadsl.compiler.vanishing import Folding
from reliadsl.ir.evaluate import evaluate
from reliadsl.ir.printing import number_text


def assemble(graph: Graph) -> StateSpace:
    check_draws(graph)
    clocks = graph.flat.clocks
    folding = Folding(graph, ages.lost_ages(graph) if clocks else None)
    moves = [Moves(trigger, *folding.moves(trigger)) for trigger in range(RATE, len(clocks))]
    _check_exit_rates(moves[0], folding)
    entries = (
        _calendar(folding, clock, moves[k + 1]) if clock.period is not None else _general(folding, k, moves)
        for k, clock in enumerate(clocks)
    )
    return StateSpace(graph, folding, moves[0], tuple(entries))


def _check_exit_rates(rates: Moves, folding: Folding) -> None:
    if float(rates.weight.max(initial=0.0)) * len(rates.weight) < math.inf:
        return
    if np.isinf(totals := np.bincount(rates.source, rates.weight)).any():
        message = f"the rates out of the state {folding.states.describe(int(np.argmax(totals)))} add up to over 1.8e308"
        hint = "for a move that takes no time, write `immediately`"
        raise error(message, folding.graph.flat.lowering.instance.model.place, hint)


def _calendar(folding: Folding, clock: FlatClock, expiry: Moves) -> SpaceClock:
    assert clock.period is not None and clock.first is not None
    period, first = (float(evaluate(expr, folding.states.values)) for expr in (clock.period, clock.first))
    place = clock.declaration.place
    if not period > 0:
        raise error(f"the period of {clock.name} must be positive, not {number_text(period)}", place)
    if not first >= 0:
        raise error(f"{clock.name} cannot first fire at {number_text(first)}, before the start", place)
    always = np.ones(folding.states.size, np.int32)
    return SpaceClock(clock.name, clock.declaration, always, 0 * always, (), -always, period, first, expiry)


def _general(folding: Folding, position: int, moves: list[Moves]) -> SpaceClock:
    graph, states = folding.graph, folding.states
    clock = graph.flat.clocks[position]
    running, paused = (
        part if folding.kept is None else part[:, folding.kept] for part in ages.holdings(graph)[position]
    )
    held = _in_all(running + paused)
    runs = _in_all(running)
    source: Ints = np.zeros(0, np.int32)
    target = source
    if paused.any() or any(holder.law.mentions_state for holder in clock.holders) or len(clock.holders) > 1:
        source, target = _keeping(position, held, moves)
        paused = paused * _aged(runs > 0, source, target)
    laws, table = ages.laws_by_holder(clock, (running + paused) > 0, states)
    law = table.max(axis=0, initial=-1).astype(np.min_scalar_type(-2 - len(laws)))
    if len(laws) > 1:
        single = (held[source] == 1) & (held[target] == 1) & (law[source] >= 0)
        if (wrong := single & (law[source] != law[target])).any():
            ends = int(source[np.argmax(wrong)]), int(target[np.argmax(wrong)])
            raise ages.changed_law(clock, states, ends, (laws[law[ends[0]]], laws[law[ends[1]]]))
        if held.max() > 1:
            ages.check_counted_laws(graph, position, folding.kept, laws, table)
    speed = ages.speeds(clock, running, states)
    expiry = moves[position + 1]
    expiry = expiry._replace(weight=expiry.weight / runs[expiry.source])
    return SpaceClock(clock.name, clock.declaration, runs, _in_all(paused), laws, law, None, None, expiry, speed)


def _in_all(by_holder: Ints) -> Ints:
    """A single row is not copied: with a clock for each state, these tables are most of the memory."""
    total: Ints = by_holder[0] if len(by_holder) == 1 else by_holder.sum(axis=0)
    return total


def _keeping(position: int, held: Ints, moves: list[Moves]) -> tuple[Ints, Ints]:
    """The sources and targets of all moves on which the clock keeps an age."""
    sources, targets = [], []
    for _, source, target, _, lost in moves:
        assert lost is not None
        keeps = (held[source] > 0) & (held[target] > 0) & ((lost >> position) & 1 == 0)
        sources.append(source[keeps])
        targets.append(target[keeps])
    return np.concatenate(sources), np.concatenate(targets)


def _aged(running: Bools, source: Ints, target: Ints) -> Bools:
    """Where the clock may have an age: where it runs, and wherever it is carried from there."""
    aged = running.copy()
    while (open_ended := ~aged[target]).any():
        source, target = source[open_ended], target[open_ended]
        if not aged[source].any():
            break
        aged[target[aged[source]]] = True
    return aged
