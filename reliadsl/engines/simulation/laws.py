"""Distributions as the loop draws from them: by formula, or by inverting a table of the distribution function."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from reliadsl.engines.simulation import records as r

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

_TAILS = 1 / (1 + np.exp(np.arange(0.0, 36.5, 0.25)))
_TABLE_ERROR = 2e-6
"""Of the tabulated distribution function, times the square root of the nearer tail's probability."""


def law_record(law: Distribution, tabulated: bool, first_knot: int) -> tuple[r.Table, r.Table]:
    """The record, and the knots that it expects from that position on."""
    record = np.zeros(1, r.LAW)
    record["least"] = -1.0 if law.atoms else law.support[0]
    formula = None if tabulated else _formula(law)
    if formula is None:
        knots = _knots(law)
        record["kind"], record["first_density"] = r.TABULATED, law.density(0.0)
        record["first_knot"], record["last_knot"] = first_knot, first_knot + len(knots)
        return record, knots
    record["kind"], record["a"], record["b"], record["first_density"] = formula
    if formula[0] == r.FIXED:
        record["least"] = math.inf
    return record, np.zeros(0, r.KNOT)


def has_hazard(law: Distribution) -> bool:
    """Whether the loop can compute it."""
    formula = _formula(law)
    return formula is not None and formula[0] < r.FIXED


def _formula(law: Distribution) -> tuple[int, float, float, float] | None:
    """The kind, its two parameters and the density at 0."""
    match law.kind, law.parameters:
        case "exponential", (rate,):
            return r.EXPONENTIAL, rate, 0.0, rate
        case "discrete", _ if law.support[0] == law.support[1]:
            return r.FIXED, law.support[0], 0.0, 0.0
        case "uniform", (low, high):
            return r.UNIFORM, low, high, 1 / high if low == 0 else 0.0
        case "weibull", (shape, scale):
            return r.WEIBULL, 1 / shape, scale, math.inf if shape < 1 else 0.0
        case "gamma", (shape, rate):
            return r.GAMMA, shape, rate, math.inf if shape < 1 else 0.0
        case "lognormal", (mu, sigma):
            return r.LOGNORMAL, mu, sigma, 0.0
    return None


@lru_cache(maxsize=256)
def _knots(law: Distribution) -> r.Table:
    """Corners of a polygon through the distribution function, refined by halving. An atom is an upright edge."""
    masses = dict(law.atoms)
    ages = np.concatenate([law.quantile(_TAILS), law.inverse_survival(_TAILS), law.landmarks, [0.0]])
    ages = np.unique(ages[np.isfinite(ages)])
    after = law.cdf(ages)
    before = after - np.array([masses.get(age, 0.0) for age in ages.tolist()])
    corners: list[Any] = [np.stack([ages, before]), np.stack([ages, after]), [[ages[-1]], [1 - law.defect]]]
    left, right = np.stack([ages[:-1], after[:-1]]), np.stack([ages[1:], before[1:]])
    while left.size:
        middle = (left + right) / 2
        level = law.cdf(middle[0])
        off = abs(level - middle[1]) > _TABLE_ERROR * np.sqrt(np.maximum(np.minimum(level, 1 - level), 1e-16))
        off &= (left[0] < middle[0]) & (middle[0] < right[0])
        middle = np.stack([middle[0], level])[:, off]
        corners.append(middle)
        left, right = np.hstack([left[:, off], middle]), np.hstack([middle, right[:, off]])
    if law.defect:
        corners.append([[math.inf, math.inf], [1 - law.defect, 1.0]])
    ages, levels = np.unique(np.hstack(corners), axis=1)
    knots = np.zeros(len(ages), r.KNOT)
    knots["age"], knots["level"][1:] = ages, np.maximum.accumulate(levels[1:].clip(0, 1))
    return knots
