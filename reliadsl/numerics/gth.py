"""Subtraction-free elimination on dense matrices (Grassmann, Taksar and Heyman, 1985).

Removing state k leaves the chain as seen on the others, with rates r_ij + r_ik r_kj / d_k, where d_k is the sum of
the rates out of k. Diagonals are never read, so nothing is subtracted and every entry of a result keeps its relative
accuracy, however stiff the chain. For the same reason the probabilities of a discrete-time chain serve as rates.
"""

from __future__ import annotations

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics.bounded import OUT_OF_RANGE, TINY, Bounded, Unsolved

_SMALLEST_PIVOT = 1e-280
_PANEL = 48
_HUGE = 1e100


def rounding(size: int) -> float:
    """The relative error to allow each entry of a result, for rounding and for a few ulps in each rate.

    By the Markov chain tree theorem an entry is a ratio of sums of products of one rate from each state.
    """
    return (4 * size + 32) * EPSILON


class _Trapped(Unsolved):
    def __init__(self, state: int) -> None:
        super().__init__(OUT_OF_RANGE)
        self.state = state


def _eliminate(a: Floats) -> Floats:
    """Remove all states but the first, last first, in place, and return the d_k.

    Afterwards a[k, :k] holds where k goes next among the states before it, and a[:k, k] their rates into k.
    """
    pivots = np.ones(len(a))
    for end in range(len(a), 1, -_PANEL):
        first = max(end - _PANEL, 1)
        # States before `low` are no neighbours of this panel, as in any chain that is long and thin.
        low = 0 if first == 1 else int((a[first:end, :first].any(axis=0) | a[:first, first:end].any(axis=1)).argmax())
        for k in range(end - 1, first - 1, -1):
            row = a[k, low:k]
            if k + 1 < end:
                row += a[k, k + 1 : end] @ a[k + 1 : end, low:k]
                a[low:k, k] += a[low:k, k + 1 : end] @ a[k + 1 : end, k]
            pivots[k] = pivot = np.add.reduce(row)
            if not pivot > _SMALLEST_PIVOT:
                raise _Trapped(k)
            row /= pivot
        if first > 1:
            a[low:first, low:first] += a[low:first, first:end] @ a[first:end, low:first]
    return pivots


def stationary(rates: Floats) -> Bounded:
    """The stationary distribution of an irreducible chain."""
    size = len(rates)
    a = rates.copy()
    try:
        pivots = _eliminate(a)
    except _Trapped as trapped:
        return _stationary_from(rates, trapped.state)
    return _substitute(a, pivots, size)


def _stationary_from(rates: Floats, likely: int) -> Bounded:
    """Try again with the states whose way out underflowed, which are the likely ones, kept to the last."""
    order = np.arange(len(rates))
    for _ in range(8):
        order = np.concatenate([order[[likely]], np.delete(order, likely)])
        a = rates[np.ix_(order, order)]
        try:
            value, error = _substitute(a, _eliminate(a), len(a))
        except _Trapped as trapped:
            likely = trapped.state
        else:
            return Bounded(value[np.argsort(order)], error[np.argsort(order)])
    raise Unsolved(OUT_OF_RANGE)


def _substitute(a: Floats, pivots: Floats, size: int) -> Bounded:
    x = np.ones(size)
    for k, pivot in enumerate(pivots[1:].tolist(), 1):
        x[k] = weight = float(x[:k] @ a[:k, k]) / pivot
        if not 1 / _HUGE < weight < _HUGE or pivot < 1 / _HUGE:
            return _substitute_scaled(a, pivots).normalised().widened(rounding(size))
    x /= np.add.reduce(x)
    return Bounded(x, rounding(size) * x)


def _substitute_scaled(a: Floats, pivots: Floats) -> Bounded:
    """Keep the largest weight at 1, and follow what underflow may have taken."""
    x = np.zeros((2, len(a)))
    x[0, 0] = 1.0
    for k in range(1, len(a)):
        inflow = x[:, :k] @ a[:k, k] + (0.0, TINY)
        if (largest := inflow.max()) > pivots[k]:
            x[:, :k] *= pivots[k] / largest
            x[1, :k] += TINY
        x[:, k] = inflow / max(largest, pivots[k])
        x[1, k] += TINY
    return Bounded(x[0], x[1])


class Absorbing:
    """Solves with A = diag(rates 1 + exits) - rates, for states that all lead to an exit in the end.

    For non-negative arguments each entry of a result is within `relative_error`; split signed ones.
    """

    def __init__(self, rates: Floats, exits: Floats) -> None:
        a = np.zeros((len(exits) + 1, len(exits) + 1))
        a[1:, 0] = exits
        a[1:, 1:] = rates
        self._pivots = _eliminate(a)[1:]
        self._factors = a[1:, 1:]
        self.relative_error = rounding(len(a))

    def earned(self, rewards: Floats) -> Floats:
        """A^-1 rewards: by starting state, the total until the exit. `rewards` may have many columns."""
        a, x = self._factors, np.array(rewards, dtype=float)
        for k in range(len(a) - 1, -1, -1):
            x[k] = (x[k] + a[k, k + 1 :] @ x[k + 1 :]) / self._pivots[k]
        for k in range(1, len(a)):
            x[k] += a[k, :k] @ x[:k]
        return x

    def sojourn(self, start: Floats) -> Floats:
        """start A^-1: the time spent in each state before the exit. `start` is a vector, or has one in each row."""
        a, x = self._factors, np.array(start.T, dtype=float)
        for k in range(len(a) - 2, -1, -1):
            x[k] += a[k + 1 :, k] @ x[k + 1 :]
        for k in range(len(a)):
            x[k] = (x[k] + a[:k, k] @ x[:k]) / self._pivots[k]
        return x.T
