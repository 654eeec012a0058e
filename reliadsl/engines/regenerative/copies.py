"""Identical copies. Counted ones cannot say which of them has which age, so they are told apart; then the starts that
differ only by which copy is which are taken as one (symmetry reduction)."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from reliadsl.compiler.size import TooManyStates
from reliadsl.compiler.space import StateSpace
from reliadsl.ir.clocks import is_general
from reliadsl.ir.expr import copy
from reliadsl.solving.problem import Problem

_MOST_COPIES, _MOST_STATES = 12, 5000


class _Copy(NamedTuple):
    slots: list[int]
    timers: list[int]

    def key(self, values: list[int], older: int) -> tuple[int, ...]:
        return (*(values[k] for k in self.slots), *(older >> k & 1 for k in self.timers))


class Symmetry:
    """Of the arrays, in a space that tells their copies apart, which the model treats all alike."""

    def __init__(self, space: StateSpace, arrays: list[str]) -> None:
        self._columns, flat = space.states.columns, space.graph.flat
        owners = [
            (each.holders[0].member.component, each.holders[0].member.number) if each.holders else None
            for each in flat.clocks
        ]
        self._arrays = [
            [
                _Copy(
                    [slot.value for slot in member.values.values()],
                    [k for k, owner in enumerate(owners) if owner == (name, member.number)],
                )
                for member in flat.lowering.members[name]
            ]
            for name in arrays
        ]
        copies = [each for array in self._arrays for each in array]
        self._other_slots = sorted(set(range(len(flat.slots))).difference(*(each.slots for each in copies)))
        self._other_timers = ~sum(1 << k for each in copies for k in each.timers)

    def key(self, state: int, older: int) -> Hashable:
        values = self._columns[:, state].tolist()
        arrays = (tuple(sorted(each.key(values, older) for each in array)) for array in self._arrays)
        return tuple(values[k] for k in self._other_slots), older & self._other_timers, *arrays

    def timers(self, state: int, older: int) -> list[int]:
        """Those of the copies. Where two keys are equal, the timers at one position play the same part."""
        values = self._columns[:, state].tolist()
        copies = (each for array in self._arrays for each in sorted(array, key=lambda own: own.key(values, older)))
        return [k for each in copies for k in each.timers]


def told_apart(problem: Problem) -> tuple[Problem, Symmetry | None]:
    """The problem as it is, if no two copies have ages together, or if there are too many."""
    instance = problem.instance
    if not any((clock.running + clock.paused > 1).any() for clock in problem.space.clocks):
        return problem, None
    arrays = {
        owner.name: owner for owner, clock in instance.model.clocks() if owner.size and is_general(clock, instance)
    }
    if sum(map(instance.size, arrays.values())) > _MOST_COPIES:
        return problem, None
    apart = problem.restated(instance.model).within(_MOST_STATES)
    apart.builder.observe([copy(name) for name in arrays], instance)
    try:
        space = apart.space
    except TooManyStates:
        return problem, None
    members = problem.flat.lowering.members
    return apart, Symmetry(space, [name for name in arrays if all(each.counter is not None for each in members[name])])
