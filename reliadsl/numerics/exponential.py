"""The exponential of a dense generator, with every entry accurate relative to its own size.

Over a short step h, exp(Qh) is a Poisson mixture of powers of the non-negative matrix I + Q/q. Squaring doubles the
step. Nothing is subtracted but on the diagonal of I + Q/q, which is at least 1/2, and each row is scaled to add up to 1
as it goes, so that rounding acts like a change of a few ulps in the rates, and not like a leak that grows with time.

Rewards ride along as further columns: a matrix here is [exp(Qh) | its integral times the rewards].

This is scaling and squaring (Moler and Van Loan, 2003) of a uniformised series (Jensen, 1953).
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from functools import reduce
from itertools import accumulate

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics.bounded import TINY, Bounded, Unsolved
from reliadsl.numerics.transient_task import TransientTask

_JUMPS_PER_STEP = 0.25
_MOST_NUMBERS = 20_000_000
_TERMS = 16
_ORDERS = np.arange(_TERMS)
_FACTORIALS = np.array([math.factorial(k) for k in range(_TERMS)], dtype=float)


def _then(before: Floats, after: Floats) -> Floats:
    """One stretch of time and then another. `before` may have any number of rows."""
    size = len(after)
    both: Floats = before[:, :size].dot(after)
    both[:, size:] += before[:, size:]
    return both


class _Jumps:
    """I + Q/q with the rewards of one jump. The exits lead to an extra last state.

    The horizon is `doublings` doublings of a step in which any path that matters makes fewer than `_TERMS` jumps.
    """

    def __init__(self, rates: Floats, exits: Floats | None, rewards: Floats, horizon: float) -> None:
        size, width = len(rates), len(rates) + 1 + len(rewards)
        self.matrix = jump = np.zeros((size + 1, width))
        jump[:size, :size] = rates
        if exits is not None:
            jump[:size, size] = exits
        diagonal = jump.reshape(-1)[:: width + 1][: size + 1]
        diagonal[:] = 0.0
        out = np.add.reduce(jump, axis=1)
        self.uniform_rate = max(2 * float(np.maximum.reduce(out)), 1e-3 / max(horizon, 1e-300))
        # A path to an unlikely state has up to `size` jumps more than the Poisson process expects.
        jumps = self.uniform_rate * horizon + size
        if not jumps < 1e290:
            raise Unsolved("the time is too long for the rates: their product is too large for floating-point numbers")
        self.doublings = math.frexp(jumps / _JUMPS_PER_STEP)[1]
        diagonal[:] = self.uniform_rate - out
        jump[:size, size + 1 :] = rewards.T
        jump /= self.uniform_rate

    def poisson(self, spans: Floats | float) -> Floats:
        mean = self.uniform_rate * spans
        weights: Floats = mean**_ORDERS * np.exp(-mean) / _FACTORIALS
        return weights

    def over(self, span: float) -> Floats:
        """The matrix of a short span, by Horner's rule in the fourth power."""
        jump, size = self.matrix, len(self.matrix)
        square = _then(jump, jump)
        powers, fourth = np.array([np.eye(*jump.shape), jump, square, _then(square, jump)]), _then(square, square)
        weights = self.poisson(span).reshape(4, 4)[::-1]
        total, *blocks = weights.dot(powers.reshape(4, -1)).reshape(powers.shape)
        result: Floats = total
        for block, later in zip(blocks, accumulate(map(sum, weights.tolist())), strict=False):
            block[:, size:] += later * fourth[:, size:]
            result = fourth[:, :size].dot(result) + block
        return result

    def doubled(self, span: float, times: int) -> Iterator[Floats]:
        """The matrices of a short span and of so many doublings of it."""
        matrix = self.over(span)
        size = len(matrix)
        for k in range(times):
            yield matrix
            if size > 100:
                progress.report("squaring", k, times)
            matrix = _then(matrix, matrix)
            if k % 2:
                matrix /= np.add.reduce(matrix[:, :size], axis=1, keepdims=True)
        yield matrix

    def whole(self, horizon: float) -> Floats:
        return deque(self.doubled(math.ldexp(horizon, -self.doublings), self.doublings), maxlen=1)[0]


def rounding(size: int, jumps: Floats | float, value: Floats | float = 1.0) -> Floats:
    """The relative error to allow a probability `value`, at a time by which the fastest state would make `jumps` jumps.

    Each squaring changes the rates by a few ulps. A probability feels that once for each state on the way and once for
    each factor e by which it has decayed, and never more often than there are jumps.
    """
    decay = np.minimum(jumps, -np.log(np.maximum(np.minimum(value, 1.0), TINY)))
    allowed: Floats = (4 * EPSILON) * (8 + np.log2(jumps + size)) * (size + 2 + decay)
    return allowed


def exponential(rates: Floats, time: float, exits: Floats | None = None) -> tuple[Floats, Floats]:
    """exp(Qt) and its integral from 0 to t, where Q has `rates` off the diagonal and rows that add up to -`exits`.

    `rounding` gives the error of each entry. A discount is an exit from every state.
    """
    size = len(rates)
    matrix = _Jumps(rates, exits, np.eye(size), time).whole(time)
    return matrix[:size, :size], matrix[:size, size + 1 :]


def halvings(rates: Floats, reward: Floats, time: float, further: int) -> list[tuple[Floats, Floats]]:
    """exp(Qh) and its integral times the reward, for h the time, its half, and so on to `further` past a short step."""
    size, jumps = len(rates), _Jumps(rates, None, reward[None], time)
    count = jumps.doublings + further
    ladder = [(matrix[:size, :size], matrix[:size, -1]) for matrix in jumps.doubled(math.ldexp(time, -count), count)]
    return ladder[::-1]


def curves(task: TransientTask) -> Bounded:
    times, parts = task.times, []
    while len(times):
        jumps = _Jumps(task.rates.dense(), task.exits, task.rewards, float(times[-1]))
        if len(times) == 1:
            cut, rows = 0, task.start[None].dot(jumps.whole(float(times[0]))[:-1])
        else:
            size, step = task.rates.size, math.ldexp(0.5, max(math.frexp(times[-1])[1] - jumps.doublings, -1070))
            # The step is too coarse for the long paths to unlikely states at a time that is far shorter than the last.
            cut = min(max(int(times.searchsorted(2 * step * size)), len(times) - _MOST_NUMBERS // size), len(times) - 1)
            rows = _climb(jumps, step, task.start, times[cut:])
        parts.append(_earned(task, times[cut:], rows, jumps.uniform_rate))
        times = times[:cut]
    return reduce(Bounded.beside, reversed(parts))


def _earned(task: TransientTask, times: Floats, rows: Floats, uniform_rate: float) -> Bounded:
    size, rewards = task.rates.size, task.rewards
    totals, count = task.accumulate[:, None], uniform_rate * times
    value = np.where(totals, rows[:, size + 1 :].T, rewards.dot(rows[:, :size].T))
    scale = np.maximum.reduce(rewards, axis=1, keepdims=True) * np.where(totals, times, 1.0)
    relative = rounding(size, count, value / np.maximum(scale, TINY))
    return Bounded(value, value * relative + scale * (TINY * (count + size * (times > 0))))


def _climb(jumps: _Jumps, step: float, start: Floats, times: Floats) -> Floats:
    """A row for each time. It is a short remainder plus a sum of doubled steps, so one run of squarings serves all."""
    remainders = np.fmod(times, step)
    iterates = np.zeros((_TERMS, jumps.matrix.shape[1]))
    iterates[0, : len(start)] = start
    for k in range(1, _TERMS):
        iterates[k] = _then(iterates[k - 1 : k], jumps.matrix)
    rows = jumps.poisson(remainders[:, None]) @ iterates
    counts = (times - remainders) / step
    for k, matrix in enumerate(jumps.doubled(step, jumps.doublings)):
        if len(chosen := np.flatnonzero(np.fmod(np.ldexp(counts, -k), 2.0) >= 1.0)):
            rows[chosen] = _then(rows[chosen], matrix)
    return rows


def carried(rates: Floats, starts: Floats, spans: Floats) -> Floats:
    """Each row of `starts`, a distribution, after its own span of time."""
    size, longest = len(rates), float(spans.max())
    if not longest or not rates.any():
        return starts
    jumps = _Jumps(rates, None, np.zeros((0, size)), longest)
    # The step must be fine enough for the long paths to unlikely states within the shortest span.
    finest = math.frexp(float(spans[spans > 0].min()) / (2 * size))[1] if size > _TERMS // 2 else math.inf
    top = math.frexp(longest)[1]
    power = max(int(min(top - jumps.doublings, finest)) - 1, -1070)
    remainders = np.fmod(spans, step := math.ldexp(1.0, power))
    weights, iterate = jumps.poisson(remainders[:, None]), starts
    rows: Floats = weights[:, :1] * iterate
    for k in range(1, _TERMS):
        iterate = iterate @ jumps.matrix[:size, :size]
        rows += weights[:, k, None] * iterate
    for k, matrix in enumerate(jumps.doubled(step, top - power - 1)):
        if len(chosen := np.flatnonzero(np.fmod(np.ldexp(spans, -power - k), 2.0) >= 1.0)):
            rows[chosen] = rows[chosen] @ matrix[:size, :size]
    return rows
