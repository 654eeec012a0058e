"""A law's cumulative hazard as a table, and the ages at which a clock that has not yet expired becomes remarkable."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.engines.simulation import records as r

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

LEAST_CHANCE = 1e-60
"""The tables end here, and so does the pilot."""
_HIGHEST = 60.0
_LOW_LEVELS, _HIGH_LEVELS = np.geomspace(LEAST_CHANCE, 0.6, 200), np.arange(0.75, _HIGHEST, 0.25)
_BEND = 4e-3
"""How far the cumulative hazard may stray from an edge of the table, for the rise of that edge."""
_MOST_HALVINGS = 24
_STAGES = np.arange(1, 10) / 10
_TAIL_LEVELS = np.arange(1.0, 42.0, 2.0)


def _cumulative(cdf: Floats, survival: Floats) -> Floats:
    return np.minimum(np.where(cdf < 0.5, -np.log1p(-np.minimum(cdf, 0.5)), -np.log(survival + 1e-300)), _HIGHEST)


@lru_cache(maxsize=256)
def _hazard_knots(law: Distribution) -> r.Table:
    """Corners of a polygon through the cumulative hazard, refined by halving. An atom is an upright edge."""
    masses = dict(law.atoms)
    ages = [law.quantile(-np.expm1(-_LOW_LEVELS)), law.inverse_survival(np.exp(-_HIGH_LEVELS)), law.landmarks, [0.0]]
    age = np.unique(np.concatenate([*ages, list(masses)]))
    age = age[np.isfinite(age)]
    cdf, survival, mass = law.cdf(age), law.survival(age), np.array([masses.get(x, 0.0) for x in age.tolist()])
    after = _cumulative(cdf, survival)
    before = np.where(mass > 0, _cumulative(law.cdf(np.nextafter(age, -1)), survival + mass), after)
    corners = [np.stack([age, before]), np.stack([age, after])]
    left, right = corners[1][:, :-1], corners[0][:, 1:]
    for _ in range(_MOST_HALVINGS):
        middle = (left + right) / 2
        level = _cumulative(law.cdf(middle[0]), law.survival(middle[0]))
        off = abs(level - middle[1]) > _BEND * (right[1] - left[1]) + 1e-9 * level + _LOW_LEVELS[0]
        off &= (right[0] - left[0] > 1e-12 * right[0]) & (left[1] < _HIGHEST / 1.5)
        middle = np.stack([middle[0], level])[:, off]
        corners.append(middle)
        left, right = np.hstack([left[:, off], middle]), np.hstack([middle, right[:, off]])
        if not left.size:
            break
    points = np.unique(np.hstack(corners), axis=1)
    if law.defect:
        points = np.hstack([points, [[np.inf, np.inf], [points[1, -1], _HIGHEST]]])
    knots = np.zeros(points.shape[1], r.KNOT)
    knots["age"], knots["level"] = points[0], np.maximum.accumulate(points[1])
    return knots[: knots["level"].argmax() + 1]


def with_hazards(law: Distribution, record: r.Table, knots: r.Table, first_knot: int) -> r.Table:
    """The law's knots, then those of its cumulative hazard, then its marks. The record learns where they are."""
    by_formula = record["kind"][0] in (r.EXPONENTIAL, r.WEIBULL, r.FIXED)
    parts = [knots, knots[:0] if by_formula else _hazard_knots(law), marks(law)]
    record["first_hazard"], record["first_mark"], record["last_mark"] = first_knot + np.cumsum([*map(len, parts)])
    return np.concatenate(parts)


@lru_cache(maxsize=1024)
def _tail_ages(law: Distribution) -> Floats:
    """The ages at which the survival has fallen to exp(-1), exp(-3), and so on."""
    return law.inverse_survival(np.exp(-_TAIL_LEVELS))


@lru_cache(maxsize=256)
def marks(law: Distribution) -> r.Table:
    """Steps towards a time that is nearly fixed, which a quick clock seldom loses to; and steps into a heavy tail."""
    early, median = law.quantile([1e-3, 0.5])
    steps = [(-1.0, age) for age in median * _STAGES] if 0 < 0.3 * median < early < np.inf else []
    ages = _tail_ages(law)
    shares = np.where(np.isfinite(ages), ages, 0.0) ** 2 * np.exp(-_TAIL_LEVELS)  # Of the mean square.
    if shares[3:].max() > 0.2 * shares[:3].max():
        last = np.flatnonzero(shares > 1e-3 * shares.max())[-1] + 1
        knots = _hazard_knots(law)
        steps += zip(_TAIL_LEVELS[1:last], np.interp(_TAIL_LEVELS[1:last], knots["level"], knots["age"]), strict=True)
    return np.array(steps, r.KNOT)


def unseen_share(law: Distribution, draws: float) -> float:
    """Roughly, the part of the mean that lies in a tail which so many draws hardly reach."""
    ages = _tail_ages(law)
    shares = np.where(np.isfinite(ages), ages, 0.0) * np.exp(-_TAIL_LEVELS)
    return float(shares[np.exp(-_TAIL_LEVELS) * draws < 10].sum() / (shares.sum() or 1.0))
