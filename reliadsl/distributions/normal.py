"""The normal distribution function, in one dimension and in several.

By Plackett (1954), the derivative of the probability with respect to a correlation r_ij is the bivariate
density at (x_i, x_j) times the conditional probability of the other coordinates. Integrating it from independence
takes off two dimensions at a time, by a tanh-sinh rule (Takahasi and Mori, 1974) that copes with correlations near 1.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reliadsl.base.arrays import Floats
from reliadsl.distributions.base import ImpossibleArguments

_RULE_STEPS = {2: 1 / 64, 3: 1 / 32, 4: 1 / 16, 5: 1 / 12, 6: 1 / 5}
"""By dimension: the work grows as a power of the number of nodes."""
_erfc = np.vectorize(math.erfc, otypes=[float])


def normal_cdf(x: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Floats:
    """Broadcasts, and keeps its relative accuracy in the lower tail."""
    spread = np.asarray(sd, float)
    if not (spread > 0).all():
        raise ImpossibleArguments(f"in `normal_cdf`, `sd` must be positive, but it is {spread.min():g}", "sd")
    with np.errstate(all="ignore"):
        return np.asarray(_erfc((np.asarray(mean, float) - np.asarray(x, float)) / spread / math.sqrt(2)) / 2)


def multivariate_normal_cdf(x: Sequence[float], mean: Sequence[float], cov: Sequence[Sequence[float]]) -> float:
    """The probability that no coordinate is above its `x`. The same arguments always give the same value."""
    size = len(x)
    if len(mean) != size:
        raise ImpossibleArguments(f"in `normal_cdf`, `mean` must have {size} items, one for each coordinate", "mean")
    spread, correlation = _standardised(cov, size)
    with np.errstate(all="ignore"):
        scores = (np.array(x, float) - np.array(mean, float)) / spread
        if np.isnan(scores).any() or (scores < -40).any():
            return math.nan if np.isnan(scores).any() else 0.0
        binding = scores < 40
        scores, correlation = scores[binding], correlation[np.ix_(binding, binding)]
        if len(scores) > max(_RULE_STEPS):
            return _by_lattice(scores, correlation)
        return float(np.clip(_orthant(scores[None], correlation[None], _RULE_STEPS.get(len(scores), 1.0))[0], 0, 1))


def _standardised(cov: Sequence[Sequence[float]], size: int) -> tuple[Floats, Floats]:
    def require(holds: bool | np.bool_, must: str) -> None:
        if not holds:
            raise ImpossibleArguments(f"in `normal_cdf`, `cov` must {must}", "cov")

    require(len(cov) == size > 0 and all(np.shape(row) == (size,) for row in cov), f"be {size} by {size}")
    matrix = np.array(cov, float)
    require(np.isfinite(matrix).all() and (matrix.diagonal() > 0).all(), "be finite, with positive variances")
    spread = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(spread, spread)
    require(np.abs(correlation - correlation.T).max() < 1e-12, "be symmetric")
    require(np.linalg.eigvalsh(correlation)[0] > -1e-12, "be positive semidefinite; its covariances are too large")
    return spread, np.clip(correlation, -1.0, 1.0)


def _tanh_sinh(step: float) -> tuple[Floats, Floats]:
    t = np.arange(-round(3.2 / step), round(3.2 / step) + 1) * step
    u = math.pi / 2 * np.sinh(t)
    return 1 / (1 + np.exp(-2 * u)), step * math.pi / 4 * np.cosh(t) / np.cosh(u) ** 2


def _standard(scores: Floats) -> Floats:
    if scores.size < 10_000:
        return normal_cdf(scores, 0.0, 1.0)
    from scipy.special import ndtr

    return np.asarray(ndtr(scores))


def _pair_density(h: Floats, k: Floats, angle: Floats) -> Floats:
    """The bivariate density at correlation sin(angle), times cos(angle), in a form that is stable near +-1."""
    sign = np.where(angle < 0, -1.0, 1.0)
    exponent = ((h - sign * k) / np.cos(angle)) ** 2 / 2 + sign * h * k / (1 + np.abs(np.sin(angle)))
    return np.asarray(np.exp(-exponent) / (2 * math.pi))


def _orthant(scores: Floats, correlation: Floats, step: float) -> Floats:
    """For a batch: a row of `scores` and a matrix of `correlation` each."""
    size = scores.shape[1]
    nodes, weights = _tanh_sinh(step)
    total = _standard(scores).prod(axis=1)
    if size == 2:
        # A negative correlation is reached from -1, so that nothing is subtracted.
        h, k, end = scores[:, :1], scores[:, 1:], np.arcsin(correlation[:, 0, 1:])
        start = np.where(end < 0, -math.pi / 2, 0.0)
        opposed = np.maximum(_standard(scores.min(axis=1)) - _standard(-scores.max(axis=1)), 0.0)
        gained = ((end - start) * _pair_density(h, k, start + (end - start) * nodes)) @ weights
        return np.asarray(np.where(end[:, 0] < 0, opposed, total) + gained)
    for i, j in itertools.combinations(range(size), 2):
        r = correlation[:, i, j, None]
        if r.any():
            angles = np.arcsin(r) * nodes
            shares = np.minimum(np.where(r == 0, nodes, np.sin(angles) / r), 1 - 1e-15)
            others = _orthant(*_given_pair(scores, correlation, shares, [i, j]), step).reshape(angles.shape)
            total += (np.arcsin(r) * _pair_density(scores[:, i, None], scores[:, j, None], angles) * others) @ weights
    return np.asarray(total)


def _given_pair(scores: Floats, correlation: Floats, shares: Floats, pair: list[int]) -> tuple[Floats, Floats]:
    """The batch of the other coordinates, given the pair at its scores, with correlations scaled by each share."""
    size = scores.shape[1]
    cov = (shares[:, :, None, None] * (correlation - np.eye(size))[:, None] + np.eye(size)).reshape(-1, size, size)
    gaps = np.repeat(scores, shares.shape[1], axis=0)
    for i in pair:
        slopes = cov[:, :, i] / np.maximum(cov[:, i, i, None], 1e-16)
        gaps, cov = gaps - slopes * gaps[:, i, None], cov - slopes[:, :, None] * cov[:, None, i, :]
    rest = [i for i in range(size) if i not in pair]
    spread = np.sqrt(np.maximum(cov[:, rest, rest], 1e-30))
    conditional = cov[:, rest][:, :, rest] / (spread[:, :, None] * spread[:, None, :])
    return np.clip(gaps[:, rest] / spread, -40.0, 40.0), np.clip(conditional, -1.0, 1.0)


def _by_lattice(scores: Floats, correlation: Floats) -> float:
    from scipy.stats import multivariate_normal

    seeded: Any = type(multivariate_normal)(seed=0)
    return float(seeded.cdf(scores, cov=correlation, allow_singular=True, abseps=1e-6, releps=0))
