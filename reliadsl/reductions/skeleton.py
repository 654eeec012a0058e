"""The unexpanded model as a graph: which moves start each clock, and which let it keep its age."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.cache import kept
from reliadsl.compiler.space import Moves, StateSpace
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, TOP
from reliadsl.ir.model import CheckedModel, ClockName
from reliadsl.numerics.graph import reachable
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Query


@kept
def skeleton_of(problem: Problem) -> Skeleton:
    return Skeleton(problem.space, problem.instance.model)


class Skeleton:
    """All moves of a state space in one list. Clocks go by their position in the space."""

    def __init__(self, space: StateSpace, model: CheckedModel) -> None:
        self.space, self.model = space, model
        self.size, self.clocks = space.size, space.clocks
        self._moves: list[Moves] = [space.rates, *(clock.expiry for clock in space.clocks)]
        self.source: Ints = np.concatenate([moves.source for moves in self._moves])
        self.target: Ints = np.concatenate([moves.target for moves in self._moves])
        self.weight: Floats = np.concatenate([moves.weight for moves in self._moves])
        self.trigger: Ints = np.concatenate([np.full(len(moves.source), moves.trigger) for moves in self._moves])
        self.initial: Bools = space.initial > 0
        owners = {id(clock): component.name for component, clock in model.clocks()}
        self.names = [ClockName(owners[id(clock.declaration)], clock.declaration.name) for clock in space.clocks]

    def is_calendar(self, clock: int) -> bool:
        return self.clocks[clock].period is not None

    def is_plain(self, clock: int) -> bool:
        """Whether it has one distribution, and has an age exactly while one of its lines is enabled."""
        declared = self.clocks[clock].declaration
        if declared.runs_while is not None or declared.paused_when != FALSE or len(self.clocks[clock].laws) != 1:
            return False
        return all(self.names[clock] not in line.restarts for _, line in self.model.lines())

    @cached_property
    def held(self) -> list[Ints]:
        """By clock and state, how many copies may have an age."""
        return [clock.running + clock.paused for clock in self.clocks]

    @cached_property
    def keeps(self) -> list[Bools]:
        """By clock and move, whether some copy that has an age may keep it."""
        return [
            self.trigger != k
            if self.is_calendar(k)
            else np.concatenate([self.space.keeps(k, moves) for moves in self._moves])
            for k in range(len(self.clocks))
        ]

    @cached_property
    def starts(self) -> list[Ints]:
        """By clock and move, how many copies may begin to run from age 0."""
        return [self._starts(k) for k in range(len(self.clocks))]

    def _starts(self, clock: int) -> Ints:
        held, keeps, running = self.held[clock], self.keeps[clock], self.clocks[clock].running
        carried = keeps * (held[self.source] - (self.trigger == clock))
        started = np.minimum(held[self.target] - carried, running[self.target])
        if self.clocks[clock].paused.any():
            # A clock may be paused before it has ever run.
            idle = (running == 0) & (held > 0)
            unaged = self.initial | self.marked(self.target[carried == 0])
            unaged = self.closure(unaged & idle, idle[self.target])
            started = np.maximum(started, unaged[self.source] * running[self.target])
        if held.max() > 1:
            # The space does not say which of several counted copies a line restarts.
            restarting = [line for _, line in self.model.lines() if self.names[clock] in line.restarts]
            together = any(line.clock is not None and line.clock.component == TOP for line in restarting)
            started = np.maximum(started, running[self.target] if together else bool(restarting) & (keeps > 0))
        return np.asarray(np.maximum(started, 0))

    def earnings(self, reward: Reward) -> Floats:
        """By move, at least the size of what it earns."""
        by_source = (np.abs(self.space.per_move(reward, moves))[moves.source] for moves in self._moves)
        return np.asarray(np.concatenate(list(by_source)) / np.maximum(self.weight, 1e-300))

    def marked(self, states: Ints) -> Bools:
        return np.bincount(states, minlength=self.size) > 0

    def closure(self, start: Bools, moves: Bools) -> Bools:
        """The states that the chosen moves lead to from `start`, and those."""
        return reachable(self.size, self.source[moves], self.target[moves], start)

    def stopped(self, query: Query) -> Bools:
        stop = query.stop
        return np.zeros(self.size, bool) if stop == FALSE else self.space.holds(stop)

    def live_moves(self, stopped: Bools) -> Bools:
        """Those that can be made before the model stops."""
        going = ~stopped[self.source]
        return going & self.closure(self.initial, going)[self.source] if stopped.any() else going
