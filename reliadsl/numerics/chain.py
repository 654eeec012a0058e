"""A continuous-time Markov chain, and what it earns.

Rewards are arrays with one row for each reward and one column for each state; they may be signed. Results have one row
for each reward. Methods raise `Unsolved` when they cannot give a value with an error that holds.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Bools, Floats, Ints
from reliadsl.base.cache import Cache
from reliadsl.numerics import balance, graph, transient
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.rates import Part, Rates, sums
from reliadsl.numerics.transient_task import TransientTask

_SHAPES_KEPT = 16


class _Piece(NamedTuple):
    """A non-negative reward on the moving states, which adds to one row of a result or is taken from it."""

    row: int
    sign: float
    reward: Floats
    accumulate: bool


class _Shape:
    """What follows from a chain's moves, its starting states and its stopping states, whatever the rates."""

    def __init__(self, rates: Rates, starts: Bools, stop: Bools | None) -> None:
        self._rates = rates._replace(rate=np.empty(0))
        self._stop, self._starts_in_first = stop, not starts[1:].any()
        self.reached = graph.reachable(rates.size, rates.source, rates.target, starts, stop)

    @cached_property
    def moving(self) -> Part:
        """The states that are reached before a stop."""
        return Part(self._rates, np.flatnonzero(self.reached if self._stop is None else self.reached & ~self._stop))

    @cached_property
    def approach(self) -> graph.Approach | None:
        """Of a large irreducible chain. One walk shows that it is so, and orders its states for iteration."""
        size, source, target, _ = self._rates
        if self._stop is None and self._starts_in_first and size > 1 and graph.is_large(source) and self.reached.all():
            found = graph.approach(size, source, target)
            return found if len(found.nearest) == size else None
        return None

    @cached_property
    def classes(self) -> graph.Classes:
        size, source, target, _ = self._rates
        if self.approach is not None:
            return graph.Classes(np.arange(0), np.arange(0), (np.arange(size, dtype=np.int32),))
        if self._stop is not None:
            going = (self.reached & ~self._stop)[source]
            source, target = source[going], target[going]
        return graph.classes(size, source, target, self.reached)

    @cached_property
    def transient(self) -> Part:
        states = self.classes.transient
        return self.moving if len(states) == self.moving.size else Part(self._rates, states)

    @cached_property
    def closed(self) -> list[Part]:
        closed = self.classes.closed
        if len(closed) < 2:
            return [Part(self._rates, states) for states in closed]
        label = np.full(self._rates.size, len(closed))
        label[np.concatenate(closed)] = np.repeat(np.arange(len(closed)), [len(states) for states in closed])
        origin = label[self._rates.source]
        moves = np.split(np.argsort(origin, kind="stable"), np.cumsum(np.bincount(origin)))
        return [Part(self._rates, states, own) for states, own in zip(closed, moves, strict=False)]


class Chain:
    """A chain that starts from `initial` and stays for good in the first state where `stop` holds.

    `structure` is a cache for all chains with the same sources and targets. `tolerance` is the relative error at which
    an iteration may end.
    """

    def __init__(
        self,
        rates: Rates,
        initial: Floats,
        stop: Bools | None = None,
        *,
        structure: Cache | None = None,
        tolerance: float = 1e-9,
    ) -> None:
        if not rates.rate.all():
            kept = rates.rate > 0
            rates, structure = Rates(rates.size, rates.source[kept], rates.target[kept], rates.rate[kept]), None
        self.rates, self.initial, self.tolerance = rates, initial, tolerance
        self.stop = stop if stop is not None and stop.any() else None
        starts = initial > 0
        shapes = (structure or Cache()).get(_Shape, dict[tuple[bytes, bytes | None], _Shape])
        key = (starts.tobytes(), None if self.stop is None else self.stop.tobytes())
        if (shape := shapes.get(key)) is None:
            if len(shapes) >= _SHAPES_KEPT:
                shapes.clear()
            shape = shapes[key] = _Shape(rates, starts, self.stop)
        self._shape: _Shape = shape

    def long_run(self, rewards: Floats) -> Bounded:
        """The time average of each reward."""
        shape = self._shape
        if len(shape.closed) == 1 and not len(shape.classes.absorbing):
            return self._mean(shape.closed[0], rewards)
        return self._limit(rewards).weigh(rewards)

    def limit(self) -> Floats:
        """The long-run distribution, accurate enough to tell the likeliest states."""
        return self._limit(np.ones((1, self.rates.size))).value

    def curves(self, times: Floats, rewards: Floats, accumulate: Bools, discount: float = 0.0) -> Bounded:
        """A column for each of the sorted `times`: a reward's expected rate, or where `accumulate`, its total by then.

        A total ends at a stop and is discounted. Rates cannot be asked for together with a discount.
        """
        part = self._shape.moving
        value, error = np.zeros((2, len(rewards), len(times)))
        if self.stop is not None and self.initial.dot(self.stop):
            stopped = rewards[:, self.stop] * ~accumulate[:, None]
            value += stopped.dot(self.initial[self.stop])[:, None]
            error += 8 * EPSILON * np.abs(stopped).dot(self.initial[self.stop])[:, None]
        if pieces := [piece for piece in self._pieces(rewards, accumulate) if piece.reward.any()]:
            rows, signs, sides, totals = zip(*pieces, strict=True)
            rates, exits, start = part.rates(self.rates), part.exits(self.rates) + discount, self.initial[part.states]
            task = TransientTask(rates, exits, start, times, np.array(sides), np.array(totals), self.tolerance)
            found = transient.curves(task)
            for row, sign, own, own_error in zip(rows, signs, *found, strict=True):
                value[row] += sign * own
                error[row] += own_error
            return found._replace(value=value, error=error)
        return Bounded(value, error)

    def total(self, rewards: Floats, discount: float = 0.0) -> Bounded:
        """What each reward earns until a stop, or for ever. It may be infinite."""
        part = self._shape.moving if discount else self._shape.transient
        endless = np.zeros(len(rewards)) if discount else self._endless(rewards)
        local = _columns(rewards, part.states)
        if endless.any():
            local = local * (endless == 0)[:, None]
        if not local.any():
            return Bounded(endless, np.zeros(len(rewards)))
        value, error = self._sojourn(part, local, discount).weigh(local)
        return Bounded(value + endless, error)

    def moment(self, order: int) -> Bounded:
        """A raw moment of the time until a stop: order! times initial A^-order 1."""
        part = self._shape.moving
        if not part.size or len(self._shape.classes.transient) < part.size:
            return Bounded(np.array([np.inf if part.size else 0.0]), np.zeros(1))
        rates, exits, ones = part.rates(self.rates), part.exits(self.rates), np.ones((1, part.size))
        time = balance.sojourn(rates, exits, self.initial[part.states], ones, self.tolerance / order)
        for k in range(2, order + 1):
            progress.report("moments", k, order)
            if not 1e-280 < time.value.sum() < 1e300:
                raise Unsolved("the moment lies outside the range of floating-point numbers")
            carried = balance.sojourn(rates, exits, k * time.error, ones, 0.01)
            time = balance.sojourn(rates, exits, k * time.value, ones, self.tolerance / order)
            time = Bounded(time.value, time.error + carried.value + carried.error)
        return time.weigh(ones)

    def _pieces(self, rewards: Floats, accumulate: Bools) -> Iterator[_Piece]:
        part = self._shape.moving
        for row, (reward, total) in enumerate(zip(rewards, accumulate.tolist(), strict=True)):
            for sign, side in _sides(reward):
                yield _Piece(row, sign, _columns(side, part.states), total)
                if self.stop is not None and not total:
                    # What stopped states earn per unit time is the total of what has flowed into them.
                    yield _Piece(row, sign, part.exits(self.rates, side), True)

    def _limit(self, rewards: Floats) -> Bounded:
        """The long-run distribution, but for the classes in which no reward is earned."""
        shape, worth = self._shape, np.abs(rewards)
        within = []
        for part in shape.closed:
            if (local := _columns(worth, part.states)).any():
                share = balance.stationary(part.rates(self.rates), local, self.tolerance / 2, shape.approach)
                within.append((part.states, share))
                worth[:, part.states] = (local @ share.value)[:, None]
        arrival = self._arrival(worth)
        value, error = np.zeros((2, self.rates.size))
        absorbing = shape.classes.absorbing
        value[absorbing], error[absorbing] = arrival.value[absorbing], arrival.error[absorbing]
        for states, share in within:
            mass, doubt = arrival.value[states].sum(), arrival.error[states].sum()
            value[states], error[states] = mass * share.value, (mass + doubt) * share.error + doubt * share.value
        return Bounded(value, error)

    def _arrival(self, worth: Floats) -> Bounded:
        """By state of a closed class, the probability that the class is entered there."""
        shape, size = self._shape, self.rates.size
        part, ends = shape.transient, [*shape.classes.absorbing[:2], *(closed.states[0] for closed in shape.closed)]
        if len(ends) == 1:
            return Bounded((np.arange(size) == ends[0]).astype(float), np.zeros(size))
        flows = np.array([part.exits(self.rates, row) for row in worth])
        if not flows.any():
            return Bounded(self.initial, np.zeros(size))
        rate = self.rates.rate[part.leaving]
        value, error = (
            sums(part.leaving_to, side[part.leaving_from] * rate, size) for side in self._sojourn(part, flows)
        )
        return Bounded(value + self.initial, error)

    def _mean(self, closed: Part, rewards: Floats) -> Bounded:
        local = _columns(rewards, closed.states)
        if not local.any():
            return Bounded(np.zeros(len(local)), np.zeros(len(local)))
        shares = balance.stationary(closed.rates(self.rates), local, self.tolerance / 2, self._shape.approach)
        return shares.weigh(local)

    def _sojourn(self, part: Part, rewards: Floats, discount: float = 0.0) -> Bounded:
        exits = part.exits(self.rates) + discount
        return balance.sojourn(part.rates(self.rates), exits, self.initial[part.states], rewards, self.tolerance / 2)

    def _endless(self, rewards: Floats) -> Floats:
        """For each reward, what the closed classes add to its total: 0, inf or -inf."""
        shape = self._shape
        absorbing = shape.classes.absorbing
        if self.stop is not None:
            absorbing = absorbing[~self.stop[absorbing]]
        if not len(absorbing) and not shape.closed:
            return np.zeros(len(rewards))
        drifts = [rewards[:, absorbing], *(self._drift(part, rewards) for part in shape.closed)]
        gains, loses = (np.hstack(drifts) > 0).any(axis=1), (np.hstack(drifts) < 0).any(axis=1)
        if (gains & loses).any():
            raise Unsolved("the total has no definite value: some paths gain without end, and others lose without end")
        return np.where(gains, np.inf, np.where(loses, -np.inf, 0.0))

    def _drift(self, closed: Part, rewards: Floats) -> Floats:
        """A column with the signs of the rewards' means in a closed class."""
        local = _columns(rewards, closed.states)
        lowest, highest = local.min(axis=1), local.max(axis=1)
        drift: Floats = np.where(lowest < 0, lowest, highest)
        if (mixed := (lowest < 0) & (highest > 0)).any():
            drift[mixed], doubt = self._mean(closed, rewards[mixed])
            if (np.abs(drift[mixed]) <= doubt).any():
                raise Unsolved("the total has no definite value: gains and losses go on for ever, and they cancel")
        return drift[:, None]


def _columns(rewards: Floats, states: Ints) -> Floats:
    return rewards if len(states) == rewards.shape[-1] else rewards[..., states]


def _sides(reward: Floats) -> list[tuple[float, Floats]]:
    if reward.min() >= 0:
        return [(1.0, reward)]
    return [(1.0, np.maximum(reward, 0.0)), (-1.0, np.maximum(-reward, 0.0))]
