"""The sum of two independent times, by numerical convolution. The method is our own.

The density at z is two integrals, over each part's age up to z/2, so that an infinite density is met only at an age of
0, where floats are dense. Both are cut at the landmarks of both parts and taken by Gauss-Legendre rules. Nothing is
subtracted, so the tails keep their digits. The result is kept on panels, and must add up to 1.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.distributions.base import Distribution
from reliadsl.distributions.combined import Combined, merged_atoms
from reliadsl.distributions.panels import Panels, TooIrregular, fit, geometric_edges, integrals_between
from reliadsl.distributions.tabulated import FIRST_AGE, LAST_AGE, DensityIntegral, Tabulated

_NEGLIGIBLE = 1e-60
"""A probability below this has no relative accuracy."""
_QUARTERS = 4.0 ** -np.arange(26)
_MOST_BREAKPOINTS = 1000
_MOST_CELLS, _CELLS_AT_ONCE = 2e7, 200_000


class Convolution(Combined, Tabulated):
    kind = "sum"

    def __init__(self, first: Distribution, second: Distribution) -> None:
        super().__init__(first, second)
        self._inherit(first, second)
        if (len(first.breakpoints) + 1) * (len(second.breakpoints) + 1) > _MOST_BREAKPOINTS:
            raise TooIrregular
        self.noise = max(4 * self.noise, 1e-9 if self.is_rough else 1e-13, *map(_noise_of_ages, self.parts))
        self.defect = first.defect + second.defect * (1 - first.defect)
        self.support = (first.support[0] + second.support[0], first.support[1] + second.support[1])
        self.atoms = merged_atoms((a + b, p * q) for a, p in first.atoms for b, q in second.atoms)
        sums = {a + b for a in (0.0, *first.breakpoints) for b in (0.0, *second.breakpoints)}
        self.breakpoints = tuple(sorted(age for age in sums if age and age >= self.support[0]))
        self._atom_ages, self._masses = np.array(self.atoms).reshape(-1, 2).T
        self._cells = 0
        with np.errstate(all="ignore"):
            self._integral = self._tabulate()
        if not abs(self._integral.total + self._masses.sum() + self.defect - 1) < 10 * self.noise:
            raise TooIrregular

    def _tabulate(self) -> DensityIntegral:
        one, other = (law.landmarks for law in self.parts)
        low = max(float(sum(law.quantile(math.sqrt(_NEGLIGIBLE)) for law in self.parts)), FIRST_AGE)
        if self.support[0] or self.atoms or any(law.atoms for law in self.parts):
            low = self.support[0] or max(min(one[0], other[0]), FIRST_AGE)
        high = min(self.support[1] if self.support[1] < math.inf else one[-1] + other[-1], LAST_AGE)
        # A narrow feature of the sum lies where one of a part meets a landmark of the other.
        levels = 1 / (1 + np.exp(np.arange(-36.0, 37.0, 4.0)))
        quantiles = np.sum([law.quantile(levels) for law in self.parts], axis=0)
        marks = [quantiles, geometric_edges(low, high, 1), np.array(self.breakpoints)]
        for law, partner in (self.parts, self.parts[::-1]):
            narrow = law.landmarks[1:][np.diff(law.landmarks) < 0.03 * law.landmarks[1:]]
            marks.append(np.add.outer(narrow, [0.0, float(partner.quantile(0.5)), *partner.breakpoints]).ravel())
        edges = np.unique(np.concatenate(marks))
        edges = edges[(low <= edges) & (edges <= high)]
        panels = fit(self._convolved, edges, self._allowed)
        is_open = np.repeat([low < 1e-3 * quantiles[len(levels) // 2] and not self.support[0], high == LAST_AGE], 2)
        at_ends = np.zeros(4)
        at_ends[is_open] = self._convolved(np.array([low, 2 * low, high / 2, high])[is_open])
        return DensityIntegral(panels, at_ends)

    def _allowed(self, panels: Panels) -> Floats:
        """Beside a breakpoint, where the ages' own rounding shows, a misfit need only move no probability."""
        nearer_tail = np.minimum(np.cumsum(panels.integrals), np.cumsum(panels.integrals[::-1])[::-1])
        is_narrow = panels.widths < 1e-3 * panels.edges[1:]
        lost = np.maximum(1e-15 * nearer_tail, np.where(is_narrow, 1e-20, _NEGLIGIBLE)) + 1e-14 * self.is_rough
        return np.maximum(self.noise * panels.largest(), lost / panels.widths)

    def _convolved(self, z: Floats) -> Floats:
        first, second = self.parts
        width = len(first.landmarks) + len(second.landmarks) + len(_QUARTERS)
        self._cells += width * len(z)
        if self._cells > _MOST_CELLS:
            raise TooIrregular
        chunks = np.array_split(z, 1 + width * len(z) // _CELLS_AT_ONCE)
        return np.concatenate([_half(first, second, ages) + _half(second, first, ages) for ages in chunks])

    @cached_property
    def landmarks(self) -> Floats:
        return self._landmarks_with(self._integral.panels.edges)

    def moment(self, order: int) -> float:
        one, other = ([1.0, *(law.moment(k) for k in range(1, order + 1))] for law in self.parts)
        return sum(math.comb(order, k) * one[k] * other[order - k] for k in range(order + 1))

    def _survival(self, x: Floats) -> Floats:
        later = np.append(np.cumsum(self._masses[::-1])[::-1], 0.0)[np.searchsorted(self._atom_ages, x, "right")]
        survival = (self._integral.after(x) + later + self.defect).clip(max=1.0)
        return np.where(x < self.support[0], 1.0, survival)

    def _cdf(self, x: Floats) -> Floats:
        earlier = np.append(0.0, np.cumsum(self._masses))[np.searchsorted(self._atom_ages, x, "right")]
        return np.asarray(self._integral.before(x) + earlier).clip(max=1.0)

    def _density(self, x: Floats) -> Floats:
        return self._integral.density(x)


def _noise_of_ages(law: Distribution) -> float:
    """A narrow law magnifies the rounding of the ages at which it is read."""
    low, high = law.quantile(np.array([0.25, 0.75]) * (1 - law.defect)).tolist()
    return min(8 * EPSILON * high / (high - low), 1e-9) if high > low else 0.0


def _half(early: Distribution, late: Distribution, z: Floats) -> Floats:
    """The part of the sum's density in which `early` takes under half of z, or takes the age of one of its atoms."""
    half = z[:, None] / 2
    least = half * _QUARTERS[-1]
    marks = np.hstack([half * _QUARTERS, z[:, None] - late.landmarks, early.landmarks + 0 * half])
    edges = np.sort(marks.clip(least, half), axis=1)
    low, high = edges[:, :-1], edges[:, 1:]
    rows, cells = np.nonzero((low < high) & (high > early.support[0]) & (low < early.support[1]))
    parts = integrals_between(
        lambda y: early.density(y) * late.density(z[rows, None] - y), low[rows, cells], high[rows, cells]
    )
    total = np.bincount(rows, parts, len(z)) + early.cdf(least[:, 0]) * late.density(z)
    for age, mass in early.atoms:
        total += mass * late.density(z - age) * (age > least[:, 0])
    return np.asarray(total)
