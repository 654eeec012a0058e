"""Poisson probabilities, each accurate relative to its own size.

For one mean they come by ratios outward from the mode (Fox and Glynn, 1988), which costs an ulp for each count from the
mode. For a table over many means they come from the saddle-point form (Loader, 2000), which needs no normalising sum
and so no counts but those wanted, and costs as many ulps as the logarithm is large.
"""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics.bounded import TINY

_STIRLING_FROM = 30


def likely_counts(mean: float, cut: float) -> tuple[int, int]:
    """A range outside which a Poisson variable falls with less than that probability (Bernstein's inequality)."""
    depth = -math.log(cut)
    spread = math.sqrt(2 * depth * mean)
    return max(int(mean - spread), 0), math.ceil(mean + spread + 2 * depth / 3) + 1


def window(mean: float) -> tuple[int, Floats]:
    """The first count whose probability may be above underflow, and the probabilities from there on."""
    (first, last), mode = likely_counts(mean, TINY), int(mean)
    above = np.cumprod(mean / np.arange(mode + 1, last))
    below = np.cumprod(np.arange(mode, first, -1) / mean)[::-1]
    weights: Floats = np.concatenate([below, [1.0], above])
    return first, weights / float(weights.sum())


def probabilities(mean: float, count: int) -> Floats:
    """P(N = k) for each k below `count`."""
    first, weights = window(mean)
    return _padded(weights, first, count, 0.0)


def tails(mean: float, count: int) -> Floats:
    """P(N > k) for each k below `count`."""
    if likely_counts(mean, TINY)[0] >= count:
        return np.ones(count)
    first, weights = window(mean)
    return _padded(np.cumsum(weights[:0:-1])[::-1], first, count, 1.0)


def _padded(values: Floats, first: int, count: int, before: float) -> Floats:
    return np.concatenate([np.full(first, before), values, np.zeros(count)])[:count]


def table(means: Floats, counts: Floats | Ints) -> Floats:
    """By mean and count. A count need not be whole, which gives the gamma density."""
    k = np.where(counts > 0, counts, 1.0)
    stirling = np.log(2 * np.pi * k) / 2 + (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * k * k)) / k**2) / k**2) / k
    stirling[k < _STIRLING_FROM] = [math.log(math.gamma(j + 1) / j**j) + j for j in k[k < _STIRLING_FROM].tolist()]
    ratio = means[:, None] / k
    with np.errstate(divide="ignore"):
        exponent = k * (np.log(ratio) - (ratio - 1)) - stirling
    return np.exp(np.where(counts == 0, -means[:, None], exponent))
