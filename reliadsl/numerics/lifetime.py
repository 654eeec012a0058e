"""A random lifetime that can end in several ways, as polynomials on pieces of the age axis. The method is our own."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.numerics.bounded import Unsolved

Numbers: TypeAlias = NDArray[Any]
"""Real or complex."""

POINTS = 20
NOTHING = 1e-290
"""A survival or a density below this is taken for 0."""
_MOST_PIECES = 400_000
_MOST_SPREAD = 200.0
_MOST_SPOTS = 2
_HEAD = 2.0**-60


class Lifetime(Protocol):
    """Arrays have one row for each way of ending; `sample` puts the survival before those."""

    def __hash__(self) -> int: ...

    @property
    def breakpoints(self) -> Floats:
        """The ages above 0 at which the survival is not smooth."""

    @property
    def narrow_spots(self) -> Floats:
        """Sorted ages in features so narrow that one could lie between a piece's end and its nearest node."""

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        """The ages that have a probability of their own, and those probabilities."""

    @property
    def typical(self) -> float:
        """A power of two near the median."""

    @property
    def last(self) -> float:
        """A power of two by which all that will ever end has ended, as far as floating point can tell."""

    @property
    def time_after_last(self) -> float:
        """The integral of the survival from `last` on, leaving out what never ends. It may be infinite."""

    def survival(self, ages: Floats) -> Floats: ...

    def head(self, age: float) -> tuple[float, Floats]:
        """A power of two up to `age`, and the probability of ending before it, atoms apart."""

    def sample(self, ages: Floats, widths: Floats) -> tuple[Floats, Floats]:
        """The survival and the densities at each piece's Gauss nodes, and the noise in each row's values."""


class Rule(NamedTuple):
    """Gauss-Legendre quadrature on [0, 1]."""

    nodes: Floats
    weights: Floats
    to_legendre: Floats
    """Values at the nodes times this are the coefficients of the Legendre polynomials on [0, 1]."""
    to_slopes: Floats
    """Values at the nodes times this are the derivative there."""


@cache
def rule() -> Rule:
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(POINTS)
    to_legendre = np.linalg.inv(legendre.legvander(nodes, POINTS - 1)).T.astype(float)
    slopes = 2 * legendre.legval(nodes, legendre.legder(np.eye(POINTS)))
    return Rule((nodes + 1) / 2, weights / 2, to_legendre, to_legendre @ slopes)


class Pieces(NamedTuple):
    """Adjoining pieces in no order, and beside them points that carry a probability."""

    low: Floats
    width: Floats
    values: Floats
    """By row of `Lifetime.sample`, piece and Gauss node."""
    points: Floats
    masses: Floats
    """By row and point. The first row holds time spent."""

    def nodes(self) -> Floats:
        return self.low[:, None] + self.width[:, None] * rule().nodes

    def quadrature(self, chosen: Bools | slice = slice(None)) -> tuple[Floats, Floats]:
        """The ages and, by row, the weights that integrate a smooth function over the chosen pieces and all points."""
        weights = self.values[:, chosen] * (self.width[chosen, None] * rule().weights)
        return np.append(self.nodes()[chosen], self.points), np.hstack([weights.reshape(len(weights), -1), self.masses])


def power_of_two_below(x: float) -> float:
    return math.ldexp(0.5, math.frexp(x)[1])


def pieces(life: Lifetime, step: float, top: float, edges: Floats) -> Pieces:
    """Cut the ages up to `top` at `edges`, at the breakpoints and at each power of two, and halve until all is smooth.

    `step` and `top` are powers of two. The caller's function must be smooth over the ages below `step`.
    """
    first, early = life.head(max(step * _HEAD, 1e-300))
    powers = np.ldexp(1.0, np.arange(math.frexp(first)[1] - 1, math.frexp(top)[1]))
    edges = np.unique(np.concatenate([powers, life.breakpoints, edges]))
    edges = edges[(edges >= first) & (edges <= top)]
    low, width = edges[:-1], np.diff(edges)
    parts, before = [], np.full((len(early) + 1, len(low)), np.inf)
    while len(low):
        if len(low) > _MOST_PIECES:
            raise Unsolved("a distribution is too irregular to integrate")
        values, done, misfit = _sample(life, low, width, step, before)
        parts.append((low[done], width[done], values[:, done]))
        half = width[~done] / 2
        low, width = np.append(low[~done], low[~done] + half), np.append(half, half)
        before = np.tile(misfit[:, ~done], 2)
    lows, widths, samples = zip(*parts, strict=True)
    low, width, values = np.concatenate(lows), np.concatenate(widths), np.concatenate(samples, axis=1)
    _mend_narrow(life, low, width, values)
    ages, masses = life.atoms
    within = ages <= top
    early = np.append(first * life.survival(np.array([first])), early)
    masses = np.column_stack([early, np.vstack([np.zeros(len(ages)), masses])[:, within]])
    return Pieces(low, width, values, np.append(0.0, ages[within]), masses)


def _sample(life: Lifetime, low: Floats, width: Floats, step: float, before: Floats) -> tuple[Floats, Bools, Floats]:
    """The values on each piece, whether a polynomial matches each relative to its own size, and the relative misfit.

    `before` is that of the piece which this is half of.
    """
    high = low + width
    ages = np.minimum(low[:, None] + width[:, None] * rule().nodes, np.nextafter(high, 0)[:, None])
    values, noise = life.sample(ages, width)
    size = np.abs(values)
    most, least = size.max(axis=2), size.min(axis=2)
    misfit = np.abs(values @ rule().to_legendre[:, -2:]).max(axis=2)
    # Rounding of the age, and of the exponent of a small value, is not misfit.
    rounding = EPSILON * (most * (16 + 4 * np.abs(np.log(most + NOTHING))) + 8 * (most - least) * high / width)
    at_break = np.isin(low, life.breakpoints) | np.isin(high, life.breakpoints)
    even = (most <= _MOST_SPREAD * (least + noise)) | at_break
    # Below the step only the probability counts, and that only beside the rest of it.
    early = high <= step
    mass = most * width
    slight = early & (mass <= 1e-18 * mass.max(axis=1, where=early, initial=0.0, keepdims=True))
    # Noise is misfit that halving does not lessen.
    relative = misfit / (most + NOTHING)
    harmless = (relative < 1e-11) | (misfit * np.where(np.arange(len(most))[:, None], width, 1.0) < 1e-15)
    noisy = (relative > before / 8) & (relative < 1e-3) & harmless
    fits = ((misfit <= rounding + noise) | noisy) & (even | early) | (most < NOTHING) | slight
    spots = np.searchsorted(life.narrow_spots, high) - np.searchsorted(life.narrow_spots, low, "right")
    return values, (fits.all(axis=0) & (spots <= _MOST_SPOTS)) | (width <= 16 * EPSILON * high), relative


def _mend_narrow(life: Lifetime, low: Floats, width: Floats, values: Floats) -> None:
    """Next to a pole of the density the ages are too coarse to integrate it; the fall of the survival is exact."""
    narrow = np.flatnonzero(width < 1e-4 * low)
    if not len(narrow):
        return
    high = low[narrow] + width[narrow]
    ages, masses = life.atoms
    at_high = np.append(masses.sum(axis=0), 0.0)[np.where(np.isin(high, ages), np.searchsorted(ages, high), -1)]
    before = life.survival(low[narrow])
    fall = before - life.survival(high) - at_high
    found = (values[1:, narrow] @ rule().weights).sum(axis=0) * width[narrow]
    off = (found > 0) & (fall > 0) & (np.abs(fall - found) > 1e-14 * before + 1e-12 * found)
    values[1:, narrow[off]] *= (fall[off] / found[off])[:, None]
