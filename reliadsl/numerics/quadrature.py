"""Integrals of costly curves whose values have errors, by adaptive Gauss-Legendre quadrature.

All the nodes of a round are asked for at once. A panel's error is estimated by the last two coefficients of its
Legendre series, which is far more than the rule's own error where the curve is smooth.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics.bounded import Bounded

POINTS = 16
_PANELS_AT_ONCE = 500
_MOST_ROUNDS = 14
_MOST_NEW_PANELS = 4000
_NARROWEST = 1e-11
_GROWTH = 4.0
_TERMS = 22
_SUMMED_ONE_BY_ONE = 100_000

Curves = Callable[[Floats], Bounded]
"""From sorted times to a row for each curve."""


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on [0, 1], and the matrix from values there to the last coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(POINTS)
    series = np.polynomial.legendre.legvander(nodes, POINTS - 1) * weights[:, None] * (np.arange(POINTS) + 0.5)
    return (nodes + 1) / 2, weights / 2, series[:, -2:]


def graded(starts: Floats, end: float, first: float) -> Floats:
    """The sorted starts and the end, with panels that grow from a length of `first` after each start."""
    lengths = np.diff(starts, append=end)
    count = int(np.ceil(np.log(max(float(lengths.max()) / first, 1.0)) / np.log(_GROWTH)))
    offsets = first * _GROWTH ** np.arange(count)
    return np.unique(np.concatenate([starts, (starts[:, None] + offsets)[1.5 * offsets < lengths[:, None]], [end]]))


def integrals(curves: Curves, edges: Floats, ends: Floats, tolerance: float, judged: int = 1) -> Bounded:
    """From the first edge to each of `ends`, which are among the edges. The first `judged` curves aim at the relative
    tolerance. The curves are smooth between the edges, and have no feature that the nodes there would all miss."""
    low, high = edges[:-1], edges[1:]
    found = _panels(curves, low, high)
    room = _MOST_NEW_PANELS
    for _ in range(_MOST_ROUNDS):
        _, size, noise, misfit = found[:, :judged]
        last = high.searchsorted(ends[ends.searchsorted(high)])
        allowed = tolerance / 8 * np.maximum(size, np.cumsum(size, axis=1)[:, last] / (last + 1))
        split = (misfit > np.maximum(allowed, 4 * noise)).any(axis=0) & (high - low > _NARROWEST * high)
        if not split.any() or (room := room - 4 * int(split.sum())) < 0:
            break
        cuts = low[split, None] + (high - low)[split, None] * np.linspace(0, 1, 5)
        cuts[:, -1] = high[split]
        counts = 1 + 3 * split
        low, high, found, new = (np.repeat(each, counts, axis=-1) for each in (low, high, found, split))
        low[new], high[new] = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        found[:, :, new] = _panels(curves, low[new], high[new])
    counts = high.searchsorted(ends, side="right")
    value, size, noise, misfit = np.pad(np.cumsum(found, axis=2), ((0, 0), (0, 0), (1, 0)))[:, :, counts]
    return Bounded(value, noise + misfit + EPSILON * (POINTS + counts) * size)


def _panels(curves: Curves, low: Floats, high: Floats) -> Floats:
    """By curve and panel: the integral, those of the absolute value and of the error, and the misfit."""
    nodes, weights, tail = _rule()
    found = []
    for first in range(0, len(low), _PANELS_AT_ONCE):
        own = slice(first, first + _PANELS_AT_ONCE)
        widths = high[own] - low[own]
        times, position = np.unique(low[own, None] + widths[:, None] * nodes, return_inverse=True)
        value, error = (each[:, position.reshape(-1, POINTS)] for each in curves(times))
        misfit = np.abs((value - value[:, :, :1]) @ tail).sum(axis=2)
        found.append(widths * np.array([value @ weights, np.abs(value) @ weights, error @ weights, misfit]))
    return np.concatenate(found, axis=2)


def summation(first: int, end: int) -> tuple[Floats, Floats, Floats]:
    """A rule for the sum of a smooth sequence over first..end-1, which are a hundred terms or more.

    Gives whole numbers near the Chebyshev points, their weights, and rows of weights whose results estimate the error.
    """
    chebyshev, count = np.polynomial.chebyshev, end - first
    middle, half = (first + end - 1) / 2, count / 2
    nodes = np.round(middle - (half - 0.5) * np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS))
    to_series = np.linalg.inv(chebyshev.chebvander((nodes - middle) / half, _TERMS - 1))
    if count <= _SUMMED_ONE_BY_ONE:
        sums = chebyshev.chebvander((np.arange(first, end) - middle) / half, _TERMS - 1).sum(axis=0)
    else:  # By the formula of Euler and Maclaurin.
        each = np.eye(_TERMS)
        terms = chebyshev.chebint(each) * half, chebyshev.chebder(each) / (-24 * half)
        sums = sum(chebyshev.chebval(1.0, term) - chebyshev.chebval(-1.0, term) for term in terms)
    return nodes, sums @ to_series, count * to_series[-2:]
