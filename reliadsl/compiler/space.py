"""The tangible states, and the moves between them, with immediate moves folded in."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.compiler.flat import START
from reliadsl.compiler.graph import Graph
from reliadsl.compiler.states import States
from reliadsl.ir.calls import Impulse, Reward
from reliadsl.ir.evaluate import numbers_over, truth_over
from reliadsl.ir.expr import FALSE, ZERO, Expr
from reliadsl.ir.model import Clock

if TYPE_CHECKING:
    from reliadsl.compiler.vanishing import Folding
    from reliadsl.distributions import Distribution

_MOST_KEPT = 1000
"""Up to so many states, a reward is kept for the next point of a sweep."""


class Moves(NamedTuple):
    """Moves in no order. Self-loops are kept, a pair may repeat, and weights are positive unless they underflow."""

    trigger: int
    """-1 for the exponential moves, or the position of the clock whose expiry they are."""
    source: Ints
    target: Ints
    weight: Floats
    """A rate; or, for a clock's expiry, a probability. Those of one source then add up to 1."""
    lost: Ints | None
    """Bit k is set if clock k loses its age on the way. Ask `StateSpace.keeps`."""


class SpaceClock(NamedTuple):
    """A clock that is not exponential: a general clock, or a calendar.

    Counted copies share one entry, so `running` may be above 1. `keeps` then has no meaning in that state.
    """

    name: str
    declaration: Clock
    running: Ints
    """By state, how many copies of it run. A calendar always runs, once."""
    paused: Ints
    """By state, how many are paused while they may have an age."""
    laws: tuple[Distribution, ...]
    law: Ints
    """By state, its position in `laws`; -1 where the clock is neither running nor paused, and for a calendar."""
    period: float | None
    first: float | None
    expiry: Moves
    """From every state in which it runs. An expiry that changes nothing is a self-loop."""
    speed: Floats | None = None
    """By state, the sum over the copies that run. None if each has the speed 1."""


class StateSpace:
    """`clocks` is in the order in which ties fire. With none, and no `time` in a rate, this is a Markov chain."""

    def __init__(self, graph: Graph, folding: Folding, rates: Moves, clocks: tuple[SpaceClock, ...]) -> None:
        self.graph = graph
        self.folding = folding
        self.states: States = folding.states
        self.size = self.states.size
        self.initial: Floats = folding.initial
        self.rates = rates
        """Exponential moves. If `mentions_time`, use `assemble(space.graph.at_time(t))` instead."""
        self.clocks = clocks
        self.structure = graph.cache
        """A cache that all spaces share which differ only in their weights: same sources and targets, in one order."""

    @property
    def mentions_time(self) -> bool:
        return self.graph.flat.mentions_time

    def describe(self, state: int) -> str:
        return self.states.describe(state)

    def holds(self, condition: Expr) -> Bools:
        """By state, whether a condition of the checked model holds. Do not change the array."""
        flat = self.graph.flat.lower(condition)
        if "param" in flat.ops:
            return truth_over(flat, self.states)
        return self.structure.get((StateSpace.holds, flat), lambda: truth_over(flat, self.states))

    def per_time(self, reward: Reward) -> Floats:
        """By state, a reward's per-time part. It is finite."""
        if reward.rate == ZERO:
            return np.zeros(self.size)
        flat = self.graph.flat.lower(reward.rate)

        def amounts() -> Floats:
            return self.states.finite(numbers_over(flat, self.states), reward.rate)

        if "param" in flat.ops or self.size > _MOST_KEPT:
            return amounts()
        return self.structure.get((StateSpace.per_time, flat), amounts).copy()

    def per_move(self, reward: Reward, moves: Moves) -> Floats:
        """By source state, the sum over its moves of weight times what the move earns, crossings included.

        For `rates` that is a reward per unit time; for a clock's `expiry`, the expected reward of one expiry.
        """
        total = self._impulses(reward.impulses)[moves.trigger] if reward.impulses else np.zeros(self.size)
        if reward.crossing != FALSE:
            inside = self.holds(reward.crossing)
            leaves = inside[moves.source] & ~inside[moves.target]
            total = total + np.bincount(moves.source[leaves], moves.weight[leaves], self.size)
        return total

    def reward_rate(self, reward: Reward) -> Floats:
        """By state, what time and the exponential moves earn per unit time."""
        if not reward.counts_firings:
            return self.per_time(reward)
        return self.per_time(reward) + self.per_move(reward, self.rates)

    def at_start(self, reward: Reward) -> float:
        """What the immediate firings before the first state earn. It belongs to every total."""
        return float(self._impulses(reward.impulses)[START][0]) if reward.impulses else 0.0

    def keeps(self, clock: int, moves: Moves) -> Bools:
        """By move, whether that clock runs or is paused before and after it, and keeps its age."""
        held = (self.clocks[clock].running + self.clocks[clock].paused) > 0
        assert moves.lost is not None
        kept: Bools = held[moves.source] & held[moves.target]
        kept[kept] = (moves.lost[kept] >> clock) & 1 == 0
        return kept

    def _impulses(self, impulses: tuple[Impulse, ...]) -> dict[int, Floats]:
        if impulses not in self._earnings:
            self._earnings[impulses] = self.folding.earnings(self.graph.earnings(impulses))
        return self._earnings[impulses]

    @cached_property
    def _earnings(self) -> dict[tuple[Impulse, ...], dict[int, Floats]]:
        return {}
