"""The regularised incomplete gamma functions, with both tails accurate at any shape.

SciPy's lose digits from a shape of about 90, and from 1e6 their series stops early and says nothing. For large shapes
the nearer tail is therefore z f(z) times the integral over u > 0 of exp(+-k u - z expm1(+-u)), with f the density. That
integrand falls smoothly from 1, so three Gauss-Legendre panels serve. The method is our own.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.distributions.panels import integrals_between
from reliadsl.numerics import poisson

LARGE_SHAPE = 40.0
_DEPTH = 70.0
"""The integral ends where the quadratic that stands for its exponent has fallen by this much."""


def lower_gamma(shape: float, z: Floats) -> Floats:
    if shape >= LARGE_SHAPE:
        tail = _nearer_tail(shape, z)
        return np.where(z < shape, tail, 1 - tail)
    from scipy.special import gammainc

    return np.asarray(gammainc(shape, z))


def upper_gamma(shape: float, z: Floats) -> Floats:
    if shape >= LARGE_SHAPE:
        tail = _nearer_tail(shape, z)
        return np.where(z < shape, 1 - tail, tail)
    from scipy.special import gammaincc

    return np.asarray(gammaincc(shape, z))


def gamma_density(shape: float, z: Floats) -> Floats:
    """At a rate of 1, and a shape of at least `LARGE_SHAPE`."""
    return poisson.table(np.minimum(z, 1e300), np.array([shape - 1]))[:, 0]


def _nearer_tail(shape: float, z: Floats) -> Floats:
    tail = np.minimum(z, 1e300) * gamma_density(shape, z)
    rows = np.flatnonzero(tail)
    near = z[rows, None]
    side, gap = np.where(near < shape, -1.0, 1.0), np.abs(near - shape)
    end = (2 * _DEPTH / (gap + np.sqrt(gap * gap + 2 * _DEPTH * near)))[:, 0]

    def integrand(u: Floats) -> Floats:
        return np.exp(-gap * u - near * (np.expm1(side * u) - side * u))

    tail[rows] *= sum(integrals_between(integrand, a * end, b * end) for a, b in pairwise((0.0, 0.25, 0.5, 1.0)))
    return tail
