"""What lies past a cap, judged from the drift at levels up to 2^52.

Between two levels the counter is taken for a birth and death process with the worse of their rates. That is exact for a
counter that steps by one and is the whole state, and otherwise an estimate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ONE, Expr
from reliadsl.reductions.caps.formulas import FARTHEST, Counter, Dependence, dynamics
from reliadsl.reductions.caps.levels import Level, Pinned
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Rate
from reliadsl.solving.steps import Planner, Route

_FEWEST_LEVELS, _MOST_LEVELS, _SECONDS = 6, 32, 0.3
_RATIO = 16
"""No two levels that are looked at lie further apart."""
_FAR_ENOUGH = 1e9
_LONG_GONE = -800.0
"""The logarithm of a weight that no reward makes up for."""


class Tail:
    """Of one counter, for queries with one stop. `capped` is the first problem that reached its cap."""

    def __init__(self, capped: Problem, counter: Counter, stop: Expr, rewards: Sequence[Reward], planner: Planner):
        instance = capped.instance
        self._first, self._planner, self._rewards = instance.caps[counter], planner, list(rewards)
        self._pinned = Pinned(capped, counter, stop, rewards)
        self._moves = Dependence(instance, counter, [*dynamics(instance), stop], self._first)
        self._earnings = Dependence(instance, counter, [reward.packed() for reward in rewards], self._first)
        self._known: dict[int, Level | None] = {}

    @cached_property
    def _levels(self) -> list[Level]:
        """As far as they can be solved, and matter."""
        if self._moves.is_erratic or (first := self._at(self._first)) is None:
            return []
        try:
            (route,) = self._planner.routes(self._pinned.problem(self._first), [Rate(Reward())])
        except ModelError:
            return []
        seconds = route.seconds if isinstance(route, Route) else math.inf
        count = max(_FEWEST_LEVELS, min(int(_SECONDS / seconds), _MOST_LEVELS))
        spaced = (self._first * _RATIO**k + k for k in range(1, 1 + int(math.log(FARTHEST / self._first, _RATIO))))
        wanted = {*spaced, *self._moves.telling_levels(count), *self._earnings.telling_levels(_FEWEST_LEVELS)}
        found = [first]
        for level in sorted(wanted - {self._first}):
            is_same = self._moves.is_constant and self._earnings.is_constant
            here = first._replace(level=level) if is_same else self._at(level)
            # A drift that has dwindled into the rounding says nothing more.
            if here is None or (0 < here.up == here.down and found[-1].up != found[-1].down and level > 1e12):
                break
            found.append(here)
            if self._moves.is_constant and _growth(first) * (level - self._first) < _LONG_GONE:
                break
        # Another counter may keep pace with one that rises for ever, but here it is held to its own cap.
        if found[-1].up > found[-1].down and (self._moves.is_entangled or self._earnings.is_entangled):
            return []
        return [*found, found[-1]._replace(level=max(2 * found[-1].level, int(FARTHEST)))]

    def _at(self, level: int) -> Level | None:
        if level not in self._known:
            self._known[level] = self._pinned.at(level, self._planner)
        return self._known[level]

    def _from(self, cap: int) -> list[Level]:
        later = [level for level in self._levels if level.level > cap]
        return [self._at(cap) or later[0]._replace(level=cap), *later]

    @property
    def is_known(self) -> bool:
        return bool(self._levels)

    @property
    def never_stops(self) -> bool:
        """Whether the query's stop cannot be met past the first cap."""
        return self.is_known and not any(level.ending for level in self._levels)

    @property
    def may_hide_stop(self) -> bool:
        """Whether the stop may be out of reach at the cap, and yet be met past it."""
        return not self.never_stops and not (self.is_known and self._levels[0].ending)

    @property
    def escapes(self) -> bool:
        """Whether the counter may rise for ever, with the stop never met."""
        if not self.is_known or not all(level.up for level in self._levels):
            return False
        far = self._levels[-1]
        return far.up > far.down and far.ending * far.level < 1e-9 * (far.up - far.down)

    @property
    def may_outrun_its_end(self) -> bool:
        """Whether what ends the counter's rise at any one level grows so rare that it may never happen."""
        if not self.is_known or self._levels[0].climb <= 0:
            return False
        far = self._levels[-1]
        return far.climb >= far.level or far.up > far.down

    def outruns_the_rest(self, reward: Reward) -> bool:
        """Whether the counter rises too fast for the other variables to settle as they would at any one level."""
        if self._moves.is_constant or not self.escapes:
            return False
        near, far, k = self._levels[0], self._levels[-2], self._rewards.index(reward)
        if far.level < _FAR_ENOUGH or (passing := self._pinned.in_passing(far, reward, self._planner)) is None:
            return False
        return abs(passing - far.earned[k]) > 0.1 * max(abs(passing), abs(far.earned[k]), abs(near.earned[k]), 1e-9)

    def endless_total(self, reward: Reward) -> float:
        """Infinity, with its sign, if a path that reaches the cap may go on earning without bound; and else 0."""
        if not self.is_known:
            return 0.0
        near, far, k = self._levels[0], self._levels[-1], self._rewards.index(reward)
        if not far.earned[k] or (not self.escapes and (far.ending or not 0 < far.up == far.down)):
            return 0.0
        if self.escapes and reward != Reward(ONE):
            # Each level is passed in one over its drift. The sum is finite if the terms fall faster than 1 / level.
            terms = [abs(e.earned[k]) * e.level / (e.up - e.down) for e in self._levels[-3:-1] if e.up > e.down]
            return math.copysign(math.inf, far.earned[k]) if terms[-1] >= 0.999 * terms[0] else 0.0
        # With no drift, each level takes a time in inverse proportion to its rates.
        diverges = near.up and abs(far.earned[k]) * far.level / far.up >= abs(near.earned[k]) * near.level / near.up / 2
        is_open = all(level.up for level in self._levels)
        return math.copysign(math.inf, far.earned[k]) if self.escapes or (diverges and is_open) else 0.0

    def earned(self, cap: int, reward: Reward) -> list[float]:
        """In a unit of time, at the levels from the cap upwards."""
        return [level.earned[self._rewards.index(reward)] for level in self._from(cap)]

    def weight(self, cap: int, reward: Reward, besides: float = 0.0) -> float:
        """What is earned past the cap for each unit of time at it, with `besides` added to the size of the reward."""
        k, levels = self._rewards.index(reward), self._from(cap)
        terms, log_weight = [-math.inf], 0.0
        for low, high in pairwise(levels):
            growth, length = max(_growth(low), _growth(high)), high.level - low.level
            # The time at a level is the flow through it over its rates.
            slower = max(_speed(levels[0]) / max(_speed(level), 1e-300) for level in (low, high))
            if size := (max(abs(low.earned[k]), abs(high.earned[k])) + besides) * slower:
                terms.append(log_weight + math.log(size) + _log_series(growth, length))
            log_weight += growth * length
        return _exp(float(np.logaddexp.reduce(terms)))

    def chance_of_stopping(self, cap: int) -> float:
        """For a counter that escapes, at the cap: that it meets the stop on its way up, or falls to the first cap."""
        on_the_way = sum(
            max(low.ending, high.ending)
            * (high.level - low.level)
            / max(min(e.up - e.down for e in (low, high)), 1e-300)
            for low, high in pairwise(self._from(cap))
        )
        levels = sorted({*self._levels, self._from(cap)[0]})
        resistances = list(_log_resistances(levels))
        if (beyond := np.logaddexp.reduce([r for level, r in resistances if level >= cap])) == -math.inf:
            return min(1.0, on_the_way)
        return min(1.0, on_the_way + math.exp(beyond - np.logaddexp.reduce([r for _, r in resistances])))


def _log_resistances(levels: Sequence[Level]) -> Iterator[tuple[int, float]]:
    """By stretch, its part in the scale function of the birth and death process."""
    log_weight = 0.0
    for low, high in pairwise(levels):
        fall = max(_log(level.down) - _log(level.up) for level in (low, high))
        yield low.level, log_weight + _log_series(fall, high.level - low.level)
        log_weight += fall * (high.level - low.level)


def _speed(level: Level) -> float:
    return min(max(level.up, level.down, level.ending), 1e300)


def _growth(level: Level) -> float:
    """The logarithm of the ratio of the flows through two neighbouring levels."""
    up, down, ending = (rate / max(_speed(level), 1e-300) for rate in level[1:4])
    if not up or not ending:
        return min(_log(up) - _log(down), -_LONG_GONE) if up else -math.inf
    # The smaller root z of down z² - (up + down + ending) z + up = 0, through 1/z - 1.
    slack = down + ending - up
    root = math.sqrt(slack**2 + 4 * up * ending)
    return -math.log1p((slack + root) / (2 * up) if slack > 0 else 2 * ending / (root - slack))


def _log_series(growth: float, length: int) -> float:
    """Of the sum of exp(growth k) for k from 1 to `length`."""
    if abs(growth) * length < 1e-6:
        return math.log(length)
    first = growth * length if growth > 0 else growth
    return first + math.log(math.expm1(-abs(growth) * length) / math.expm1(-abs(growth)))


def _log(number: float) -> float:
    return math.log(number) if number > 0 else -math.inf


def _exp(power: float) -> float:
    return math.exp(power) if power < 700 else math.inf
