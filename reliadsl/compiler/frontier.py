"""The firings from a whole array of states at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import groupby
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.compiler.firing import Fired, enabled_rows, outcomes, successors
from reliadsl.compiler.flat import IMMEDIATE, FlatModel, Move
from reliadsl.compiler.graph import uniform_weight
from reliadsl.compiler.states import States
from reliadsl.ir.expr import Expr

_CELLS_PER_BATCH = 2**24
_UNGATED_ACTIONS = 16


class Firings(NamedTuple):
    """Of the action at `position`. `enabled` and `sources` are rows of the frontier."""

    position: int
    enabled: Ints
    sources: Ints
    weights: Floats
    fired: Fired
    flat: FlatModel
    frontier: States

    def successors(self, chosen: Ints | None = None) -> Ints:
        """As columns: of all the firings, or of those at some positions."""
        if chosen is None:
            return successors(self.flat, self.frontier.take(self.sources), self.fired)
        fired = [(move, None if counts is None else counts[chosen]) for move, counts in self.fired]
        return successors(self.flat, self.frontier.take(self.sources[chosen]), fired)


class Expander:
    """Fires the actions at some ascending `positions`."""

    def __init__(self, flat: FlatModel, positions: Sequence[int]) -> None:
        self.flat = flat
        self.gates = _Gates(flat, positions)
        self.batch = max(1, _CELLS_PER_BATCH // (len(flat.slots) + 16) // min(len(positions) + 1, 64))
        """How many states to give it at a time."""
        self.tried = 0
        """How often a guard has been evaluated."""

    def firings(self, frontier: States) -> Iterator[Firings]:
        candidates = self.gates.candidates(frontier.columns)
        self.tried += len(candidates)
        rest, rows = frontier, np.arange(frontier.size)
        for turn, positions in groupby(candidates, self._turn):
            moved = []
            for found in self._fire(positions, rest):
                moved.append(found.sources)
                renumbered = rest is not frontier
                yield (
                    found._replace(enabled=rows[found.enabled], sources=rows[found.sources], frontier=frontier)
                    if renumbered
                    else found
                )
            if moved and turn is not None:
                if not len(rows := np.delete(rows, np.concatenate(moved))):
                    return
                rest = frontier.take(rows)

    def _turn(self, position: int) -> int | None:
        """None for the actions that wait until no immediate one is left."""
        action = self.flat.actions[position]
        return action.turn if isinstance(action, Move) and action.trigger == IMMEDIATE else None

    def _fire(self, positions: Iterable[int], frontier: States) -> Iterator[Firings]:
        fired: Fired
        guarded = copy(frontier)  # Many guards may share one large condition.
        guarded.keeps_gates, guarded.gates = True, {}
        for position in positions:
            action = self.flat.actions[position]
            if len(enabled := enabled_rows(action, guarded)):
                if (same := uniform_weight(action, frontier.values)) is not None and isinstance(action, Move):
                    sources, weights, fired = enabled, np.full(len(enabled), same), [(action, None)]
                else:
                    rows, weights, fired = outcomes(action, frontier.take(enabled))
                    sources = enabled[rows]
                yield Firings(position, enabled, sources, weights, fired, self.flat, frontier)


class _Gates:
    """Finds the actions that a frontier may enable without trying each, so that long models explore in linear time."""

    def __init__(self, flat: FlatModel, positions: Sequence[int]) -> None:
        self.always: list[int] = []
        self.by_value: dict[int, dict[float, list[int]]] = defaultdict(lambda: defaultdict(list))
        self.by_occupancy: dict[int, list[int]] = defaultdict(list)
        for position in positions:
            guard = flat.actions[position].guard
            first = guard.args[0] if guard.op == "and" else guard
            options = first.args if first.op == "or" else (first,)
            if len(positions) <= _UNGATED_ACTIONS:
                self.always.append(position)
            elif all(_compares_slot(option, "==") for option in options):
                for option in options:
                    self.by_value[option.args[0].value][option.args[1].value].append(position)
            elif _compares_slot(first, ">") and first.args[1].value == 0:
                self.by_occupancy[first.args[0].value].append(position)
            else:
                self.always.append(position)

    def candidates(self, columns: Ints) -> list[int]:
        found = set(self.always)
        for slot, actions in self.by_value.items():
            for value in set(columns[slot].tolist()):
                found.update(actions.get(value, ()))
        for slot in np.flatnonzero(columns.any(axis=1)).tolist() if self.by_occupancy else ():
            found.update(self.by_occupancy.get(slot, ()))
        return sorted(found)


def _compares_slot(node: Expr, op: str) -> bool:
    return node.op == op and node.args[0].op == "slot" and node.args[1].op == "const"
