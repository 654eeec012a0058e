"""Uniformisation: the distribution at time t is a Poisson mixture of start * P^k, with P = I + Q/q (Jensen, 1953).

Nothing is negative, so small values keep their relative accuracy. Each step works only on the stretch of states that
holds probability. What is dropped at its ends, and the Poisson tail, are counted in full in the error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.numerics import poisson, threads
from reliadsl.numerics.bounded import Bounded
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.sparse import Rows, by_target, gather, total_rates
from reliadsl.numerics.transient_task import TransientTask

_PIECE = 1 << 15
_BATCH_WORK = 5e7
_FLUSH = 1e-290
"""Smaller probabilities become 0, for arithmetic on subnormal numbers is slow."""


class TooLong(Exception):
    """The steps would take more work than they were allowed."""


class _Steps(NamedTuple):
    rows: Rows
    stay: Floats
    lowest: Ints
    """By state, the lowest state that it or a later one leads to, or itself."""
    highest: Ints
    """By state, the highest state that it or an earlier one leads to, or itself."""
    rewards: Floats


@kernel()
def _reach(size: int, source: Ints, target: Ints) -> tuple[Ints, Ints]:
    lowest, highest = np.empty(size, np.int32), np.empty(size, np.int32)
    for j in range(size):
        lowest[j] = highest[j] = j
    for e in range(len(source)):
        i = np.uint32(source[e])
        lowest[i], highest[i] = min(lowest[i], target[e]), max(highest[i], target[e])
    for j in range(1, size):
        highest[j] = max(highest[j], highest[j - 1])
        lowest[size - 1 - j] = min(lowest[size - 1 - j], lowest[size - j])
    return lowest, highest


@kernel(fastmath={"contract", "reassoc"})
def _earn(rewards: Floats, x: Floats, begin: int, end: int, earned: Floats) -> None:
    for k in range(len(rewards)):
        total = 0.0
        for j in range(np.uint32(begin), np.uint32(end)):
            total += rewards[k, j] * x[j]
        earned[k] = total


@kernel(fastmath={"contract"})
def _step(steps: _Steps, x: Floats, new: Floats, begin: int, end: int, earned: Floats) -> None:
    rows, stay = steps.rows, steps.stay
    for j in range(np.uint32(begin), np.uint32(end)):
        value = stay[j] * x[j] + gather(rows, j, x)
        new[j] = value if value > _FLUSH else 0.0
    _earn(steps.rewards, new, begin, end, earned)


@kernel()
def _trim(x: Floats, old: Floats, begin: int, end: int, least: float) -> tuple[int, int, float]:
    """Narrow the stretch to where x is above `least`, clear both vectors outside it, and say how much was dropped."""
    dropped = 0.0
    while end - begin > 1 and x[end - 1] <= least:
        end -= 1
        dropped += x[end]
        x[end] = old[end] = 0.0
    while end - begin > 1 and x[begin] <= least:
        dropped += x[begin]
        x[begin] = old[begin] = 0.0
        begin += 1
    return begin, end, dropped


@kernel()
def _run(steps: _Steps, x: Floats, spare: Floats, begin: int, end: int, least: float, out: Floats) -> tuple[int, int]:
    """Take a step for each row of `out`, and note in it the rewards and, last, what was dropped."""
    for k in range(len(out)):
        begin, end = steps.lowest[begin], steps.highest[end - 1] + 1
        _step(steps, x, spare, begin, end, out[k])
        x, spare = spare, x
        begin, end, out[k, -1] = _trim(x, spare, begin, end, least)
    return begin, end


class _Walk:
    """The distribution after each number of steps. `history` has blocks of rows as `_run` writes them."""

    def __init__(self, steps: _Steps, start: Floats, least: float) -> None:
        self._steps, self._least = steps, least
        self._x, self._spare = start.copy(), np.zeros(len(start))
        held = np.flatnonzero(start)
        self._begin, self._end = int(held[0]), int(held[-1]) + 1
        self.history = [np.append(steps.rewards @ start, 0.0)[None]]
        self.count, self._work = 0, 0

    def go(self, count: int, budget: float) -> None:
        """Go on until `count` steps are done."""
        first, width = self._steps.rows.first, len(self._steps.rewards) + 1
        while self.count < count:
            progress.report("stepping", self.count, count)
            states = self._end - self._begin
            work = int(first[self._end]) - int(first[self._begin]) + (2 + width) * states + 50
            if self._work + work * (count - self.count) > budget:
                raise TooLong
            batch = 1 if states >= 2 * _PIECE else min(int(_BATCH_WORK / work) + 1, self.count + 8, count - self.count)
            out = np.zeros((batch, width))
            if states >= 2 * _PIECE:
                self._shared_step(out[0])
            else:
                self._begin, self._end = _run(
                    self._steps, self._x, self._spare, self._begin, self._end, self._least, out
                )
            if batch % 2:
                self._x, self._spare = self._spare, self._x
            self.history.append(out)
            self.count, self._work = self.count + batch, self._work + batch * work

    def _shared_step(self, out: Floats) -> None:
        steps, x, new = self._steps, self._x, self._spare
        begin, end = int(steps.lowest[self._begin]), int(steps.highest[self._end - 1]) + 1
        cuts = [*range(begin, end, _PIECE), end]
        earned = np.zeros((len(cuts) - 1, len(out)))
        threads.share(lambda k: _step(steps, x, new, cuts[k], cuts[k + 1], earned[k]), len(earned))
        out[:] = earned.sum(axis=0)
        self._begin, self._end, out[-1] = _trim(new, x, begin, end, self._least)


def curves(task: TransientTask, budget: float) -> Bounded:
    """Raises `TooLong` as soon as it is clear that more than `budget` operations are needed."""
    rates, horizon = task.rates, float(task.times[-1])
    size, out = rates.size, total_rates(rates.source, rates.target, rates.rate, task.exits)
    # A little above the fastest rate, so that no probability of staying is the difference of two near numbers.
    uniform_rate = max(1.02 * float(out.max()), 1e-3 / horizon)
    same = np.arange(size, dtype=np.int32)
    rows = by_target(rates.source, rates.target, rates.rate, np.full(size, 1 / uniform_rate), same, 0)
    rewards = np.ascontiguousarray(task.rewards)
    steps = _Steps(rows, (uniform_rate - out) / uniform_rate, *_reach(size, rates.source, rates.target), rewards)
    for least in (1e-32, 0.0):
        walk, mean = _Walk(steps, task.start, least), uniform_rate * horizon
        count = int(mean + 7 * math.sqrt(mean)) + 12
        while True:
            walk.go(count, budget)
            value, tail, dropped = _mix(task, np.concatenate(walk.history), uniform_rate)
            if (tail <= 1e-14 * value).all():
                break
            count += int(4 * math.sqrt(mean) + (count - mean) / 2)
        if (dropped <= 1e-3 * task.tolerance * value).all():
            break
    # Each step rounds, and near a steady state it rounds the same way every time.
    widest = int(np.diff(rows.first).max())
    jumps = np.minimum(uniform_rate * task.times + size + 50, count)
    relative = EPSILON * ((2 + math.sqrt(widest) / 8) * jumps + math.sqrt(size) + 32)
    span = np.where(task.accumulate[:, None], task.times, 1.0)
    underflow = rewards.max(axis=1, keepdims=True) * (_FLUSH * size * count) * span
    return Bounded(value, relative * value + tail + dropped + underflow)


def _mix(task: TransientTask, history: Floats, uniform_rate: float) -> tuple[Floats, Floats, Floats]:
    """The values, and the most that the missing steps and the dropped probability can add to them."""
    terms = history.copy()
    terms[:, -1] = np.cumsum(history[:, -1])
    # A total is the mixture of the sums of the earlier steps, each of which lasts 1/uniform_rate on average.
    totals = np.flatnonzero(task.accumulate)
    terms[0, totals], terms[1:, totals] = 0.0, np.cumsum(history[:-1, totals], axis=0) / uniform_rate
    mixed = np.zeros((len(task.times), terms.shape[1] + 1))
    for time, row in zip(task.times.tolist(), mixed, strict=True):
        first, weights = poisson.window(uniform_rate * time)
        reached = terms[first : first + len(weights)]
        row[:-1], row[-1] = weights[: len(reached)] @ reached, weights[len(reached) :].sum()
    span = np.where(task.accumulate[:, None], task.times, 1.0)
    # The mean of N over a tail that starts at K is below K + 1 + the mean of N.
    tail_span = np.where(task.accumulate[:, None], (len(terms) + 1) / uniform_rate + task.times, 1.0)
    largest = task.rewards.max(axis=1, keepdims=True) * max(float(task.start.sum()), 1.0)
    return mixed[:, :-2].T, largest * tail_span * mixed[:, -1], largest * span * mixed[:, -2]
