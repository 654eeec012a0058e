"""Where each general clock runs or is paused, with what distribution, and on which firings it loses its age."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.cache import kept
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.compiler.flat import START, FlatClock, Move
from reliadsl.compiler.graph import Graph, Span
from reliadsl.compiler.size import too_many_states
from reliadsl.compiler.states import States
from reliadsl.ir.evaluate import as_distribution, evaluate_over, numbers_over
from reliadsl.ir.expr import ONE, ZERO, Expr
from reliadsl.ir.printing import number_text

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

_MOST_CELLS = 100_000_000


class Holding(NamedTuple):
    """By holder and state, in how many copies a clock runs, and in how many it is paused."""

    running: Ints
    paused: Ints


@kept
def holdings(graph: Graph) -> list[Holding]:
    states = graph.states
    holders = sum(len(clock.holders) for clock in graph.flat.clocks)
    if holders * states.size > _MOST_CELLS:
        raise too_many_states(graph.flat, states, f"{_MOST_CELLS // holders:,} states for {holders:,} clocks")
    nowhere = np.zeros((1, states.size), np.int32)

    def table(counts: list[Expr]) -> Ints:
        if counts == [ZERO]:
            return nowhere
        return np.array([numbers_over(count, states) for count in counts], np.int32).reshape(-1, states.size)

    return [
        Holding(table([h.running for h in clock.holders]), table([h.paused for h in clock.holders]))
        for clock in graph.flat.clocks
    ]


@kept
def lost_ages(graph: Graph) -> Ints:
    """By firing, a bit for each clock that it robs of its age. Beyond 64 clocks they are Python's own integers."""
    clocks = graph.flat.clocks
    lost: Any = np.zeros(len(graph.source), np.uint64 if len(clocks) <= 64 else object)
    restarting = [span for span in graph.spans if any(move.restarts for move, _ in graph.fired(span))]
    for position, (clock, holding) in enumerate(zip(clocks, holdings(graph), strict=True)):
        if clock.holders:
            held = holding.running + holding.paused
            counted = clock.holders[0].member.counter is not None
            lost[_losing(graph, position, held, graph.spans if counted else restarting)] |= 1 << position
    return np.asarray(lost)


def _losing(graph: Graph, position: int, held: Ints, spans: tuple[Span, ...] | list[Span]) -> Bools:
    total = held.sum(axis=0)
    losing: Bools = total[graph.target] == 0
    losing[graph.edges_of(position)] = True
    holders = graph.flat.clocks[position].holders
    row_of = {holder.member.counter: row for row, holder in enumerate(holders)}
    owner = held.argmax(axis=0) if spans else total
    for span in spans:
        # Follow the one copy that has the age. After the firing it may be in a local state that has no such clock.
        before = owner[graph.source[span.edges]]
        after = before.copy()
        for move, counts in graph.fired(span):
            taken = np.ones(len(before), np.bool_) if counts is None else counts > 0
            if holders[0].member.counter is not None:
                taken &= before == row_of.get(move.member.counter, -1)
                after[taken] = row_of.get(move.destination, -1)
            if position in move.restarts:
                losing[span.edges] |= taken
        losing[span.edges] |= (after < 0) | (held[after, graph.target[span.edges]] == 0)
    losing &= total[graph.source] == 1
    losing[graph.edges_of(START)] = False
    return losing


def laws_by_holder(clock: FlatClock, needed: Bools, states: States) -> tuple[tuple[Distribution, ...], Ints]:
    """The different distributions, and by holder and state the position of one, or -1 where none is `needed`."""
    positions: dict[Distribution, int] = {}
    table = np.full(needed.shape, -1, np.int32)
    for holder, wanted, row in zip(clock.holders, needed, table, strict=True):
        if not len(rows := np.flatnonzero(wanted)):
            continue
        chosen = states.take(rows)
        values = evaluate_over(holder.law, chosen)
        known: dict[Any, int] = {}
        column = values.tolist() if isinstance(values, np.ndarray) else [values]
        for k, value in enumerate(column):
            if value not in known:
                where = chosen.where(k) if holder.law.mentions_state else ""
                law = as_distribution(value, holder.law.place or clock.declaration.place, where)
                known[value] = positions.setdefault(law, len(positions))
        row[rows] = [known[value] for value in column]
    return tuple(positions), table


def speeds(clock: FlatClock, running: Ints, states: States) -> Floats | None:
    """As `SpaceClock.speed`. `running` is by holder and state."""
    if clock.declaration.speed == ONE:
        return None
    total = np.zeros(states.size)
    for holder, copies in zip(clock.holders, running, strict=True):
        chosen = states.take(rows := np.flatnonzero(copies))
        speed = numbers_over(holder.speed, chosen)
        if (wrong := ~((speed > 0) & (speed < np.inf))).any():
            message = f"the speed of {clock.name} is {number_text(speed[wrong][0])}{chosen.where(int(wrong.argmax()))}"
            raise error(message, clock.declaration.speed.place, "a speed must be finite, and 0 or more")
        total[rows] += speed * copies[rows]
    return total


def changed_law(clock: FlatClock, states: States, ends: tuple[int, int], laws: tuple[Any, Any]) -> ModelError:
    message = (
        f"the distribution of {clock.name} changes while the clock has an age: it is {laws[0]} in the state "
        f"{states.describe(ends[0])}, but {laws[1]} in {states.describe(ends[1])}"
    )
    named = "declare it with `clock` and " if clock.declaration.private else ""
    hint = f"{named}add `do restart` with its name to the line that leads there, or use two clocks"
    return error(message, clock.declaration.place, hint)


def check_counted_laws(graph: Graph, position: int, kept: Ints | None, laws: tuple[Any, ...], table: Ints) -> None:
    """Where several counted copies have the clock running, none may see its distribution change in one firing."""
    clock, running = graph.flat.clocks[position], holdings(graph)[position].running
    full = np.full(running.shape, -1, np.int32)
    full[:, slice(None) if kept is None else kept] = table
    row_of = {holder.member.counter: row for row, holder in enumerate(clock.holders)}
    for span in graph.spans[1:]:
        source, target = graph.source[span.edges], graph.target[span.edges]
        staying = running[:, source].copy()
        steps: list[tuple[int, int, Any]] = []
        expiring = None if isinstance(span.action, Move) or span.action.trigger != position else span.action.owners[0]
        if expiring is not None:
            staying[row_of[expiring.counter]] -= 1
        for move, counts in graph.fired(span) if expiring is None else ():
            if (row := row_of.get(move.member.counter)) is not None:
                taken = np.ones(len(source), np.int32) if counts is None else counts
                staying[row] -= taken
                if move.destination in row_of and position not in move.restarts:
                    steps.append((row, row_of[move.destination], (taken > 0) & (running[row, source] > 0)))
        for before, after, happens in [*steps, *((row, row, staying[row] > 0) for row in row_of.values())]:
            old, new = full[before, source], full[after, target]
            if (wrong := happens & (old >= 0) & (new >= 0) & (old != new)).any():
                k = int(np.argmax(wrong))
                raise changed_law(clock, graph.states, (source[k], target[k]), (laws[old[k]], laws[new[k]]))
