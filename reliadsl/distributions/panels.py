"""A function as one polynomial on each of many adjoining panels, which are halved until it is matched.

Adaptive piecewise Chebyshev interpolation, judged by the last coefficients (Trefethen, 2013).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints

_POINTS = 16
_MOST_PANELS = 200_000


class TooIrregular(Exception):
    """The function cannot be matched with a bearable number of panels."""


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1], and the matrix from values there to Chebyshev coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    to_coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _POINTS - 1)).astype(float)
    return (nodes + 1) / 2, weights / 2, to_coefficients


def geometric_edges(low: float, high: float, per_octave: int = 4) -> Floats:
    """From `low` to `high`, with edges between them that do not depend on either."""
    powers = np.arange(math.floor(math.log2(low) * per_octave), math.ceil(math.log2(high) * per_octave))
    inner = 2.0 ** ((powers + 0.37) / per_octave)  # The shift keeps clear of the round numbers at which models switch.
    return np.concatenate([[low], inner[(low < inner) & (inner < high)], [high]])


def nodes_between(low: Floats, high: Floats) -> Floats:
    return np.asarray(low[:, None] + (high - low)[:, None] * _rule()[0])


def integrals_between(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """By one Gauss-Legendre rule each. The function gets a row of ages for each integral."""
    return np.asarray((high - low) * (function(nodes_between(low, high)) @ _rule()[1]))


class Panels:
    """`values` holds a row for each panel, at its Gauss nodes."""

    def __init__(self, edges: Floats, values: Floats) -> None:
        self.edges, self.values = edges, values
        self.widths = np.diff(edges)
        self.integrals: Floats = self.widths * (values @ _rule()[1])

    @cached_property
    def _coefficients(self) -> Floats:
        # Without the constant, a flat stretch has a slope of exactly 0.
        coefficients = _rule()[2] @ (self.values - self.values[:, :1]).T
        coefficients[0] += self.values[:, 0]
        return coefficients

    def largest(self) -> Floats:
        return np.asarray(np.abs(self.values).max(axis=1))

    def misfits(self) -> Floats:
        """How far each polynomial may be off, beyond what rounding the ages explains."""
        rounding = 8 * EPSILON * self.edges[1:] / self.widths * np.ptp(self.values, axis=1)
        return np.asarray(np.abs(self._coefficients[-2:]).max(axis=0) - rounding)

    def _locate(self, x: Floats) -> tuple[Ints, Floats]:
        inside = np.clip(x, self.edges[0], self.edges[-1])
        return np.minimum(np.searchsorted(self.edges, inside, side="right"), len(self.widths)) - 1, inside

    def _evaluate(self, coefficients: Floats, panel: Ints, x: Floats) -> Floats:
        position = 2 * (x - self.edges[panel]) / self.widths[panel] - 1
        return np.asarray(np.polynomial.chebyshev.chebval(position, coefficients[:, panel], tensor=False))

    @cached_property
    def _means_from_ends(self) -> tuple[Floats, Floats]:
        """Polynomials for the mean value from a panel's left end to x, and from x to its right end."""
        chebyshev = np.polynomial.chebyshev
        nodes, weights, to_coefficients = _rule()
        means = []
        for low, high in (np.zeros(_POINTS), nodes), (nodes, np.ones(_POINTS)):
            averaging = weights @ chebyshev.chebvander(2 * nodes_between(low, high) - 1, _POINTS - 1)
            means.append(to_coefficients @ averaging @ self._coefficients)
        return means[0], means[1]

    def at(self, x: Floats) -> Floats:
        return self._evaluate(self._coefficients, *self._locate(x))

    def slope(self, x: Floats) -> Floats:
        panel, x = self._locate(x)
        slopes = np.asarray(np.polynomial.chebyshev.chebder(self._coefficients), float)
        return self._evaluate(slopes, panel, x) * 2 / self.widths[panel]

    def integral_before(self, x: Floats) -> Floats:
        panel, x = self._locate(x)
        whole: Floats = np.append(0.0, np.cumsum(self.integrals))
        part: Floats = (x - self.edges[panel]) * self._evaluate(self._means_from_ends[0], panel, x)
        return whole[panel] + part

    def integral_after(self, x: Floats) -> Floats:
        panel, x = self._locate(x)
        whole: Floats = np.append(np.cumsum(self.integrals[:0:-1])[::-1], 0.0)
        part: Floats = (self.edges[1:][panel] - x) * self._evaluate(self._means_from_ends[1], panel, x)
        return whole[panel] + part

    def weighted_integral(self, power: int) -> float:
        """Of x^power times the function, which must not be negative."""
        with np.errstate(all="ignore"):
            ages = nodes_between(self.edges[:-1], self.edges[1:])
            terms = np.where(self.values > 0, ages**power * self.values, 0.0)
            return float(self.widths @ (terms @ _rule()[1]))


def fit(function: Callable[[Floats], Floats], edges: Floats, allowed: Callable[[Panels], Floats]) -> Panels:
    """Halve the panels between `edges` until each polynomial is within what `allowed` gives for it."""

    def sample(low: Floats, high: Floats) -> Floats:
        return function(nodes_between(low, high).ravel()).reshape(-1, _POINTS)

    panels = Panels(edges, sample(edges[:-1], edges[1:]))
    while (split := (panels.misfits() > allowed(panels)) & (panels.widths > 16 * EPSILON * edges[1:])).any():
        if len(edges) > _MOST_PANELS:
            raise TooIrregular
        edges = np.sort(np.append(edges, (edges[:-1] + panels.widths / 2)[split]))
        values, new = np.repeat(panels.values, 1 + split, axis=0), np.repeat(split, 1 + split)
        values[new] = sample(edges[:-1][new], edges[1:][new])
        panels = Panels(edges, values)
    return panels
