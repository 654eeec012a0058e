"""The supremum of p(u) r along a Markov chain, by branch and bound. The bounds are our own.

On a stretch of length h from the distribution p, let v(s) = exp(Qs) r, which is not negative, and I its integral over
the stretch. Then f(s) = p v(s) has f' = (pQ) v and f'' = (pQ^2) v, so

    f <= f(0) + (pQ)+ I,    f <= f(h) + (pQ)- I,    f <= max(f(0), f(h)) + h/4 (pQ^2)- I,

with + and - the positive and negative parts. Each is relative to the size of f, however small that is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics.exponential import halvings

_FURTHER_HALVINGS = 20
"""Below the stretch in which the fastest state moves once."""
_MOST_NUMBERS = 2_000_000


class Bracket(NamedTuple):
    reached: float
    bound: float


def highest(rates: Floats, reward: Floats, starts: Floats, length: float, floor: float, tolerance: float) -> Bracket:
    """Over stretches of one length, with a row of `starts` for each. Values below `floor` are of no interest."""
    generator = rates - np.diag(rates.sum(axis=1))
    reached, bound = floor, floor
    ladder = halvings(rates, reward, length, _FURTHER_HALVINGS)
    for level, (step, earned) in enumerate(ladder):
        first, last = starts @ reward, starts @ (step @ reward)
        reached = max(reached, float(first.max()), float(last.max()))
        slope = starts @ generator
        bend = slope @ generator
        slope_error = 4 * EPSILON * starts @ np.abs(generator)
        bend_error = 2 * slope_error @ np.abs(generator)
        bounds = np.minimum.reduce(
            [
                first + np.maximum(slope + slope_error, 0) @ earned,
                last + np.maximum(slope_error - slope, 0) @ earned,
                np.maximum(first, last) + np.ldexp(length / 4, -level) * np.maximum(bend_error - bend, 0) @ earned,
            ]
        )
        is_open = bounds > reached * (1 + tolerance)
        if level + 1 == len(ladder) or np.count_nonzero(is_open) * len(reward) > _MOST_NUMBERS:
            is_open[:] = False
        bound = max(bound, float(bounds[~is_open].max(initial=0.0)))
        if not len(starts := starts[is_open]):
            break
        starts = np.concatenate([starts, starts @ ladder[level + 1][0]])
    return Bracket(reached, max(reached, bound))
