"""The limit of a sequence of approximations, and an error for it.

Richardson's extrapolation fits polynomials in 1/n through the last few values. Each degree gives a new sequence, whose
error is judged from its last three steps without assuming that the extrapolation worked: at a kink the values converge
only as 1/sqrt(n), and the error covers that. A sequence whose steps do not shrink has no error that can be trusted.
One degree may stand still by accident, at a turning point, so the reported error also reaches across another's.
With `roots`, values that plainly do converge as 1/sqrt(n) are also fitted in that variable.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import Bools, Floats

FEWEST_LEVELS = 4
_HIGHEST_DEGREE = 5
_STEP_FACTORS = np.array([[8.0], [3.0], [1.0]])
"""Of the last step and the two before. Steps of a factor sqrt(2) in n leave up to 6.5 steps to go at a kink."""
_ROUNDING = 1e-13
"""Of the rates of the phases."""


def limit(orders: Sequence[int], values: Floats, errors: Floats, roots: bool = False) -> tuple[Floats, Floats]:
    """From a row of values and their own errors for each order. Where nothing converges, the error is infinite."""
    finite = np.isfinite(values).all(axis=0)
    always_infinite = ~finite & (values == values[-1]).all(axis=0)
    best, error = values[-1].copy(), np.where(always_infinite, 0.0, np.inf)
    with np.errstate(all="ignore"):
        best[finite], error[finite] = _finite_limit(orders, values[:, finite], errors[:, finite])
        if roots and (kinked := finite & _converges_as_root(values)).any():
            other, doubt = _finite_limit([order**0.5 for order in orders], values[:, kinked], errors[:, kinked])
            better = doubt < 0.1 * error[kinked]
            best[kinked], error[kinked] = np.where(better, other, best[kinked]), np.where(better, doubt, error[kinked])
    return best, error


def _converges_as_root(values: Floats) -> Bools:
    """Whether each of the last three doublings of the order has cut the steps by about sqrt(2)."""
    steps = np.diff(values[-6:], axis=0)
    return np.asarray((np.abs(steps[2:] / steps[:-2] - 0.5**0.5) < 0.05).sum(axis=0) == 3)


def _finite_limit(orders: Sequence[float], values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    noise = errors + _ROUNDING * np.abs(values)
    tableau = [_weights(orders, degree) for degree in range(min(_HIGHEST_DEGREE, len(orders) - 1) + 1)]
    estimates = np.array([weights[-1] @ values for weights in tableau])
    doubts = np.array([_doubt(weights @ values, np.abs(weights) @ noise) for weights in tableau])

    chosen = doubts.argmin(axis=0), np.arange(values.shape[1])
    best, doubt = estimates[chosen], doubts[chosen]
    across = np.abs(estimates - best) + doubts
    across[chosen] = np.inf
    error = np.maximum(doubt, np.minimum(across.min(axis=0), 10 * doubt))

    # If extrapolating gained little over the plain steps, the values do not yet follow their expansion.
    plain_step = np.maximum(np.abs(np.diff(values[-3:], axis=0)) - 2 * noise[-2:], 0.0).max(axis=0)
    unsettled = np.where(plain_step > 0, np.minimum(error / (0.3 * plain_step), 1.0), 0.0)
    error = error * (1 + 4 * unsettled)

    # The far tail of a blurred jump dies away faster than any power, and is best left as it is.
    steps = np.diff(values[-FEWEST_LEVELS - 1 :], axis=0)
    ratios = steps[1:] / steps[:-1]
    plain = (len(ratios) == 3) & ((ratios > 0) & (ratios < 0.3)).all(axis=0) & (doubts[0] < error)
    return np.where(plain, values[-1], best), np.where(plain, doubts[0], error)


def _weights(orders: Sequence[float], degree: int) -> Floats:
    """For each of the last levels, a row that extrapolates from it and from up to `degree` levels before it."""
    weights = np.zeros((FEWEST_LEVELS, len(orders)))
    for row, last in zip(weights, range(len(orders) - FEWEST_LEVELS, len(orders)), strict=True):
        used = range(max(0, last - degree), last + 1)
        for i in used:
            row[i] = np.prod([orders[i] / (orders[i] - orders[j]) for j in used if j != i])
    return weights


def _doubt(sequence: Floats, noise: Floats) -> Floats:
    steps = np.abs(np.diff(sequence, axis=0))[::-1]
    clear = np.maximum(steps - (noise[1:] + noise[:-1])[::-1], 0.0)
    # Two steps double the order, so this is the ratio of a step to the one before.
    shrinking = np.where(clear[0] > 0, np.sqrt(clear[0] / clear[2]), 0.0)
    to_go = np.where(shrinking < 0.97, 2 * clear[0] * shrinking / (1 - shrinking), np.inf)
    return np.asarray(np.maximum((_STEP_FACTORS * steps).max(axis=0), to_go) + noise[-1])
