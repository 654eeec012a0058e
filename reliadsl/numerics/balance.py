"""The balance equations, solved by whichever method suits the chain.

Small chains are eliminated as dense matrices, with NumPy alone. Large ones are eliminated while that is cheap, else
iterated; if iteration stalls, elimination is allowed more, and the chain is cut at its weak links.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.numerics import gth
from reliadsl.numerics.bounded import OUT_OF_RANGE, TINY, Bounded, Unsolved
from reliadsl.numerics.graph import Approach
from reliadsl.numerics.rates import Rates

DENSE_SIZE = 1500
_MODERATE_WORK = 2e9
_UTMOST_WORK = 3e10


def stationary(rates: Rates, rewards: Floats, tolerance: float, approach: Approach | None = None) -> Bounded:
    """The stationary distribution of an irreducible chain, good enough to weigh each row of `rewards`."""
    if rates.size <= DENSE_SIZE:
        return gth.stationary(rates.dense())
    return _weights(rates.plain(), [*_magnitudes(rewards), np.ones(rates.size)], tolerance, approach).normalised()


def sojourn(rates: Rates, exits: Floats, start: Floats, rewards: Floats, tolerance: float) -> Bounded:
    """The time spent in each state before an exit. Every state can be reached from `start`, and leads to an exit."""
    with np.errstate(over="ignore", invalid="ignore"):
        if rates.size <= DENSE_SIZE:
            absorbing = gth.Absorbing(rates.dense(), exits)
            time = absorbing.sojourn(start)
            result = Bounded(time, absorbing.relative_error * time + TINY)
        else:
            result = _sojourn_by_restarting(rates, exits, start, rewards, tolerance)
    if not result.value.max() < 1e306 / rates.size:
        raise Unsolved(OUT_OF_RANGE)
    return result


def _sojourn_by_restarting(rates: Rates, exits: Floats, start: Floats, rewards: Floats, tolerance: float) -> Bounded:
    """Send each exit back to the start through one more state. That chain settles however rare the exits are."""
    size, ends, starts = rates.size, np.flatnonzero(exits), np.flatnonzero(start)
    total = float(start.sum())
    restart_rate = float(rates.rate.max(initial=exits.max()))
    source = np.concatenate([rates.source, ends, np.full(len(starts), size)], dtype=np.int32)
    target = np.concatenate([rates.target, np.full(len(ends), size), starts], dtype=np.int32)
    restarting = Rates(
        size + 1, source, target, np.concatenate([rates.rate, exits[ends], start[starts] / total * restart_rate])
    )
    rows = np.zeros((len(rewards) + 1, size + 1))
    rows[:-1, :-1], rows[-1, -1] = np.abs(rewards), 1.0
    value, error = _weights(restarting, list(rows), tolerance)
    time = Bounded(value[:-1], error[:-1]).over(value[-1] * restart_rate, error[-1] * restart_rate)
    return Bounded(time.value * total, time.error * total)


def _magnitudes(rewards: Floats) -> list[Floats]:
    return [reward if reward.min() >= 0 else np.abs(reward) for reward in rewards]


def cheap_work(rates: Rates) -> float:
    """The work that is worth risking on elimination before iterating. Only thin chains repay much."""
    if len(rates.rate) <= 3.2 * rates.size:
        return 2e7 + 12 * len(rates.rate)
    return 2e7 if rates.size <= 20_000 else 0.0


def _weights(rates: Rates, rewards: list[Floats], tolerance: float, approach: Approach | None = None) -> Bounded:
    """A multiple of the stationary distribution."""
    from reliadsl.numerics import censoring, iteration
    from reliadsl.numerics.elimination import Elimination, TooMuchFill

    def eliminated(budget: float) -> Bounded:
        return Elimination(rates, np.zeros(rates.size), budget).stationary()

    if budget := cheap_work(rates):
        with suppress(TooMuchFill):
            return eliminated(budget)
    try:
        return iteration.weights(rates, rewards, tolerance, approach=approach)
    except iteration.Stalled as stalled:
        pins = [stalled.pin, stalled.trap]
    if rates.size <= 30_000:
        with suppress(TooMuchFill):
            return eliminated(_MODERATE_WORK)
    try:
        return censoring.weights(rates, rewards, tolerance, pins)
    except Unsolved as failure:
        with suppress(TooMuchFill):
            return eliminated(_UTMOST_WORK)
        raise Unsolved(
            f"the {rates.size:,} states are too many to eliminate, and iteration failed: {failure}"
        ) from None
