"""What one action does to an array of states: with what weight it fires, and where it leads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.compiler.flat import IMMEDIATE, START, Action, Broadcast, Change, FlatModel, Move, Party
from reliadsl.compiler.size import too_many_outcomes
from reliadsl.compiler.states import States
from reliadsl.ir.evaluate import numbers_over, truth_over
from reliadsl.ir.expr import ONE
from reliadsl.ir.operators import ARITHMETIC
from reliadsl.ir.printing import number_text

Fired = Sequence[tuple[Move, Ints | None]]
"""Moves, each with the number of copies that take it in every outcome. None: one."""

_MOST_OUTCOME_CELLS = 200_000_000
_DIRECT_BINOMIAL = 500


class Outcomes(NamedTuple):
    """The ways in which an action can fire with a positive weight. `rows` is ascending."""

    rows: Ints
    weight: Floats
    fired: Fired


def enabled_rows(action: Action, states: States) -> Ints:
    return np.flatnonzero(truth_over(action.guard, states))


def _checked_weights(action: Action, states: States, noun: str) -> Floats:
    weights = numbers_over(action.weight, states)
    if len(weights) and not (weights.min() >= 0 and weights.max() < np.inf):
        raise _weight_fault(action, states, weights, noun)
    return weights


def _weight_fault(action: Action, states: States, weights: Floats, noun: str) -> ModelError:
    def message(row: int) -> str:
        kind = "negative" if weights[row] < 0 else "not finite"
        return f"this {noun} is {kind} ({number_text(weights[row])})"

    hint = f"correct the {noun}, or add a `when` that leaves this state out"
    return states.fault(~((weights >= 0) & (weights < np.inf)), message, action.weight.place or action.place, hint)


def weights(action: Action, states: States) -> Floats:
    """In states that enable it, over all its copies."""
    result = _checked_weights(action, states, "weight" if action.trigger == IMMEDIATE else "rate")
    copies = action.member.copies if isinstance(action, Move) else action.copies
    with np.errstate(over="ignore"):  # `assemble` reports it, with the state.
        return result if copies is ONE else result * numbers_over(copies, states)


def outcomes(action: Action, states: States) -> Outcomes:
    """In states that enable it. A weight that mentions `time` is taken to be positive until the states have a time."""
    aged = "clock_age" in action.weight.ops
    timed = aged or "time" in action.weight.ops
    weight = np.ones(states.size) if aged or (timed and np.isnan(states.time)) else weights(action, states)
    rows = np.arange(states.size) if timed else np.flatnonzero(weight)
    result = Outcomes(rows, weight[rows], [(action, None)] if isinstance(action, Move) else [])
    if isinstance(action, Broadcast):
        for party in action.parties:
            result = _drawn(result, action, party, states)
    return result


def rounding_of_sum(terms: int) -> float:
    """How far from 1 rounding may take probabilities that add up to it."""
    return 2 * EPSILON * terms


def _chances(action: Broadcast, party: Party, states: States) -> list[Floats]:
    """By state, the probability of each move, and last that of none."""
    chances, unread = np.zeros((len(party.moves), states.size)), np.zeros((len(party.moves), states.size), bool)
    for k, move in enumerate(party.moves):
        rows = enabled_rows(move, states)
        if "time" in move.weight.ops and np.isnan(states.time):
            unread[k, rows] = True
        else:
            chances[k, rows] = _checked_weights(move, states.take(rows), "probability")
    if unread.any():
        chances += unread * np.maximum(1 - chances.sum(axis=0), 0.0) / (unread.sum(axis=0) + 1)
    total = sum(chances, np.zeros(states.size))
    rounding = rounding_of_sum(len(chances))
    if action.trigger == START and abs(total[0] - 1) > rounding:
        message = f"the initial probabilities add up to {total[0]:.15g}, not 1"
        raise error(message, party.moves[-1].place, "give each `initial` line a `prob`; write a third as 1/3")
    if (wrong := total > 1 + rounding).any():
        row = int(np.argmax(wrong))
        last = [move for move, chance in zip(party.moves, chances, strict=True) if chance[row]][-1]
        message = f"the probabilities of the lines on {action.name} add up to {total[row]:.15g}, more than 1,"
        hint = "lines on one clock are alternatives: give each a `prob`, or a `when` that excludes the others"
        raise states.fault(wrong, lambda _: message, last.place, hint)
    # A single probability is taken at its word, however close to 1.
    exact = sum((chance > 0 for chance in chances), np.zeros(states.size)) <= 1
    return [*chances, np.where((total < 1 - rounding) | (exact & (total < 1)), 1 - total, 0.0)]


def _drawn(so_far: Outcomes, action: Broadcast, party: Party, states: States) -> Outcomes:
    """Each outcome split by how many of the party's copies take each move: a multinomial, as a chain of binomials."""
    chances = _chances(action, party, states)
    tails = _tails(chances)
    # The outcomes are the same at every time, though some then have no weight.
    is_dated = not np.isnan(states.time) and any("time" in move.weight.ops for move in party.moves)
    possible = _chances(action, party, states.with_values(states.values)) if is_dated else chances
    possible_tails = _tails(possible) if is_dated else tails
    rows, weight, fired = so_far
    left = numbers_over(party.copies, states).astype(np.int64)[rows]
    for k, move in enumerate([*party.moves, party.idle]):
        if not possible[k].any():
            continue
        chance, later, tail = chances[k][rows], tails[k + 1][rows], tails[k][rows]
        goes_on = possible_tails[k + 1][rows] > 0
        taken = np.where(goes_on, 0, left)
        ways = np.where((possible[k][rows] > 0) & goes_on, left + 1, 1)
        if (count := int(ways.sum())) > len(rows):
            if count * (len(fired) + len(states.slots)) > _MOST_OUTCOME_CELLS:
                raise too_many_outcomes(action)
            parent = np.repeat(np.arange(len(rows)), ways)
            taken = taken[parent] + np.arange(count) - (np.cumsum(ways) - ways)[parent]
            rows, weight, left = rows[parent], weight[parent], left[parent]
            split = np.flatnonzero(ways[parent] > 1)
            shares = (part[parent[split]] / np.maximum(tail[parent[split]], 5e-324) for part in (chance, later))
            weight[split] *= _binomial_probability(taken[split], left[split], *shares)
            fired = [(earlier, None if counts is None else counts[parent]) for earlier, counts in fired]
        left = left - taken
        if move is not None:
            fired = [*fired, (move, taken.astype(np.int32))]
    return Outcomes(rows, weight, fired)


def _tails(chances: list[Floats]) -> list[Floats]:
    return [*np.cumsum(chances[::-1], axis=0)[::-1], np.zeros(len(chances[0]))]


def _binomial_probability(k: Ints, n: Ints, p: Floats, q: Floats) -> Floats:
    """`q` is 1 - p, given apart because it may be tiny."""
    if n.max() == 1:
        return np.where(k == 1, p, q)
    if n.max() <= _DIRECT_BINOMIAL:
        pairs, position = np.unique(n * (_DIRECT_BINOMIAL + 1) + k, return_inverse=True)
        ways: Floats = ARITHMETIC["binomial"].compute(*(part * 1.0 for part in np.divmod(pairs, _DIRECT_BINOMIAL + 1)))
        return ways[position] * p**k * q ** (n - k)
    from scipy.stats import binom

    return np.asarray(binom.pmf(np.where(p < q, k, n - k), n, np.minimum(p, q)))


def successors(flat: FlatModel, before: States, fired: Fired) -> Ints:
    """The columns of the states after the firings. `before` has one state for each outcome."""
    columns = _changed(before, fired)
    for condition, changes in flat.settles:
        now = States(flat.slots, columns, before.values)
        if len(rows := np.flatnonzero(truth_over(condition, now))):
            chosen = now.take(rows)
            for slot, value, relative, _ in changes:
                columns[slot.position, rows] = numbers_over(value, chosen) + relative * chosen.columns[slot.position]
    for group in flat.sorted_groups:
        positions = np.array(group)
        copies = columns[positions]
        order = np.lexsort(copies.transpose(1, 2, 0)[::-1], axis=-1)
        columns[positions] = np.take_along_axis(copies, order.T[:, None, :], axis=0)
    return columns


def _changed(before: States, fired: Fired) -> Ints:
    """Updates are simultaneous: additions to one slot add up, and assignments to it must agree."""
    if len(fired) == 1 and fired[0][1] is None and (quick := _stepped(before, fired[0][0].changes)) is not None:
        return quick
    updates: dict[int, list[tuple[Change, Floats, Ints | None]]] = {}
    rows: Ints | None
    for move, counts in fired:
        rows = None if counts is None else np.flatnonzero(counts)
        states = before if rows is None else before.take(rows)
        for change in move.changes if states.size else ():
            values = numbers_over(change.value, states)
            if change.slot.position < 0:
                _in_range(change, values, states)
            else:
                scaled = values * counts[rows] if change.relative and counts is not None else values
                updates.setdefault(change.slot.position, []).append((change, scaled, rows))
    columns = before.columns.copy()
    for position, changes in updates.items():
        new = before.columns[position].astype(np.float64)
        if len(changes) > 1 and not all(change.relative for change, _, _ in changes):
            _refuse_conflicts(before, changes)
        for change, values, rows in changes:
            chosen = slice(None) if rows is None else rows
            new[chosen] = new[chosen] + values if change.relative else values
        columns[position] = _in_range(changes[-1][0], new, before)
    return columns


def _stepped(before: States, changes: Sequence[Change]) -> Ints | None:
    """The common case, in integers: each change is by a constant, to a slot of its own, and stays in range."""
    if not before.size or len({change.slot.position for change in changes}) < len(changes):
        return None
    columns = before.columns.copy()
    for slot, value, relative, _ in changes:
        if value.op != "const" or slot.position < 0 or not float(value.value).is_integer():
            return None
        column, step = columns[slot.position], int(value.value)
        old = 0 if not relative else int(column.max() if step > 0 else column.min())
        if not slot.low <= old + step <= slot.high or abs(step) > max(slot.high, -slot.low):
            return None
        column[:] = column + step if relative else step
    return columns


def _refuse_conflicts(before: States, changes: list[tuple[Change, Floats, Ints | None]]) -> None:
    assigned = np.full(before.size, np.nan)
    for change, values, rows in sorted(changes, key=lambda entry: entry[0].relative):
        chosen = slice(None) if rows is None else rows
        wrong = np.zeros(before.size, np.bool_)
        wrong[chosen] = ~np.isnan(assigned[chosen]) & (change.relative | (assigned[chosen] != values))
        if wrong.any():
            message = f"lines that fire together make conflicting assignments to {change.slot.name}"
            raise before.fault(wrong, lambda _, text=message: text, change.place, "use += or -=, which add up")  # type: ignore[misc]
        if not change.relative:
            assigned[chosen] = values


def _in_range(change: Change, values: Floats, before: States) -> Floats:
    slot = change.slot
    if slot.capped:
        values = np.minimum(values, slot.high)
    wrong = ~((values >= slot.low) & (values <= slot.high) & (values == np.floor(values)))
    if wrong.any():
        value = values[np.argmax(wrong)]
        if slot.variable and (misuse := slot.variable.misuse):
            raise before.fault(wrong, lambda _: misuse[0].format(number_text(value)), change.place, misuse[1])
        if slot.low <= value <= slot.high:
            fault, hint = "which is not a whole number,", "use floor or ceil"
        else:
            fault = f"outside its range {slot.low}..{'inf' if slot.capped else slot.high},"
            hint = "add a `when` that stops the line there, or widen the range"
        raise before.fault(
            wrong, lambda _: f"{slot.name} would become {number_text(value)}, {fault}", change.place, hint
        )
    return values
