"""The linear system behind a group of queries: the moves between firings, the jump at a firing, and what each earns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.compiler.space import StateSpace
from reliadsl.engines.scheduled.timetable import Timetable
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, ONE
from reliadsl.numerics.rates import Rates
from reliadsl.solving.queries import Moment, Rate, Total

Asked = Rate | Total | Moment


class Jump(NamedTuple):
    matrix: Any
    """Stochastic; dense or sparse as it was asked for."""
    earned: Floats


def _with_sizes(columns: Sequence[Floats]) -> Floats:
    """By state: each query's amount, and then each one's absolute value, which its error is measured against."""
    amounts = np.stack(columns, axis=1)
    return np.concatenate([amounts, np.abs(amounts)], axis=1)


class CalendarSystem:
    """Queries that stop in the same states and have one discount. A stopped state has no moves."""

    def __init__(self, space: StateSpace, queries: Sequence[Asked], stop: Bools, discount: float) -> None:
        self.space, self.queries, self.stop, self.discount = space, queries, stop, discount
        self.size = space.size
        self.rewards = [Reward(ONE) if isinstance(query, Moment) else query.reward for query in queries]
        self.times = sorted({time for q in queries if not isinstance(q, Moment) for time in q.times or ()})
        self.timetable = Timetable(space.clocks, self.times)
        self._moving = np.flatnonzero(~stop[space.rates.source] & (space.rates.source != space.rates.target))
        self._jumps: dict[tuple[tuple[int, ...], bool], Jump] = {}

    def rates(self, now: Floats | None = None) -> Rates:
        """`now` holds the weights of the space's exponential moves at one moment."""
        _, source, target, weight, _ = self.space.rates
        weight = weight if now is None else now
        return Rates(self.size, source[self._moving], target[self._moving], weight[self._moving])

    def flows(self, now: StateSpace | None = None) -> Floats:
        """What is earned per unit time between firings."""
        space = now or self.space
        return _with_sizes(
            [
                np.where(self.stop, space.per_time(reward) * isinstance(query, Rate), space.reward_rate(reward))
                for query, reward in zip(self.queries, self.rewards, strict=True)
            ]
        )

    def jump(self, calendars: tuple[int, ...], dense: bool) -> Jump:
        """The firings of one instant as one jump, since no time passes in the states between them."""
        if (calendars, dense) not in self._jumps:
            matrix, earned = self._in_turn(calendars, dense)
            for k, reward in enumerate(self.rewards):
                if reward.crossing != FALSE:
                    inside = self.space.holds(reward.crossing)
                    earned[:, [k, k + len(self.rewards)]] += (inside * (matrix @ (1.0 * ~inside)))[:, None]
            states = np.arange(self.size)
            going, stopped = (
                self.matrix(states, states, mask.astype(np.float64), dense) for mask in (~self.stop, self.stop)
            )
            self._jumps[calendars, dense] = Jump(going @ matrix + stopped, earned * ~self.stop[:, None])
        return self._jumps[calendars, dense]

    def _in_turn(self, calendars: tuple[int, ...], dense: bool) -> Jump:
        states = np.arange(self.size)
        matrix, earned = (
            self.matrix(states, states, np.ones(self.size), dense),
            np.zeros((self.size, 2 * len(self.rewards))),
        )
        for moves in (self.space.clocks[k].expiry for k in calendars):
            impulses = [self.space.per_move(reward._replace(crossing=FALSE), moves) for reward in self.rewards]
            earned += matrix @ _with_sizes(impulses)
            matrix = matrix @ self.matrix(moves.source, moves.target, moves.weight, dense)
        return Jump(matrix, earned)

    def start(self) -> tuple[Floats, Floats]:
        """The distribution at time 0 and what is earned by then. No time has passed before a firing at 0."""
        matrix, earned = self._in_turn(self.timetable.firing(0), dense=self.size <= 200)
        at_once = _with_sizes([np.array([self.space.at_start(reward)]) for reward in self.rewards])[0]
        return self.space.initial @ matrix, at_once + self.space.initial @ earned

    def matrix(self, source: Ints, target: Ints, weight: Floats, dense: bool) -> Any:
        if dense:
            cells = source.astype(np.int64) * self.size + target
            return np.bincount(cells, weight, self.size**2).astype(np.float64).reshape(self.size, self.size)
        from scipy.sparse import csr_array

        return csr_array((weight, (source, target)), shape=(self.size, self.size))


class Readings(NamedTuple):
    """By time: each query's rate and its total, with their errors."""

    rate: Floats
    rate_error: Floats
    total: Floats
    total_error: Floats
