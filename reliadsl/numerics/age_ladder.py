"""Integrals of a matrix exponential against a lifetime: of S(x) exp(Ax) dx, and of exp(Ax) dF(x).

A is a generator, possibly leaking, stiff or complex. The lifetime is a polynomial on each cell of a binary tree over
the ages, so all that is needed of A is, for each width h, E = exp(Ah) and the moments M_j = int_0^h P_j(x/h) exp(Ax) dx
against the Legendre polynomials. Both come from a Taylor series at a small step and then double:

    E(2h) = E(h)^2        M(2h) = L M(h) + R M(h) E(h)        I(cell) = I(left half) + I(right half) E(h)

where L and R restrict a polynomial to the halves. This is exact however fast exp(Ax) decays or turns, and costs one
rung for each factor of two between the fastest rate and the longest age. Each entry is only ever combined with sums of
products of entries, so a tiny one keeps its relative accuracy.

The method is our own. It extends the doubling of an exponential's integrals (Van Loan, 1978) to Legendre moments.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.lifetime import POINTS, Lifetime, Numbers, pieces, power_of_two_below, rule
from reliadsl.numerics.node_removal import sum_by

_NUMBERS_AT_ONCE = 400_000


class AgeIntegrals(NamedTuple):
    """Each array ends in the axes: entry state, state, member of the batch."""

    weights: Numbers
    """First the time spent in each state, then for each way of ending the probability of ending there."""
    settled: Numbers
    """The exponential at the top age, or at an earlier one if it no longer changes."""


class _Rung(NamedTuple):
    """The cells of one width. Those carried up from below come first, then the new polynomials."""

    polynomials: Floats
    """By cell and row, their Legendre coefficients."""
    right: Ints
    """The cells that are right halves."""
    parent: Ints
    """By cell, its place on the next rung."""
    later: Floats
    """By row, the integral of all that lies beyond the first cell of the next rung."""


class _Tree:
    """What does not depend on the matrix. Rungs are laid out when they are first climbed."""

    def __init__(self, life: Lifetime, step: float, top: float) -> None:
        self.step, self.height = step, math.frexp(top)[1] - math.frexp(step)[1]
        cut = pieces(life, step, top, _cells_around(life.breakpoints, step, top))
        whole = cut.width >= step
        self._low, self._width = cut.low[whole], cut.width[whole]
        self._polynomials = (cut.values[:, whole] @ rule().to_legendre).transpose(1, 0, 2)
        size = np.abs(self._polynomials)
        self.degree = int(np.flatnonzero((size > 2e-15 * size[..., :1]).any(axis=(0, 1))).max(initial=0)) + 1
        ages, weights = cut.quadrature(~whole)
        offsets = np.fmod(ages, step)
        leaves, leaf = np.unique(ages - offsets, return_inverse=True)
        self.moments = _moments(leaf, offsets / step, weights)
        """By leaf and row, the integrals of the powers of the position in it."""
        self._starts = np.append(leaves, self._low)
        self._masses = np.vstack([self.moments[..., 0], self._polynomials[..., 0] * self._width[:, None]])
        self.widest = len(leaves) + 2 * int(np.unique(self._width, return_counts=True)[1].max(initial=0))
        """Roughly, the most cells on one rung."""
        self._rungs: dict[int, _Rung] = {}
        self._positions = {0: leaves}

    def rung(self, level: int) -> _Rung:
        if level not in self._rungs:
            width = math.ldexp(self.step, level)
            new = self._width == width
            positions = np.append(self._positions[level], self._low[new])
            offsets = np.fmod(positions, 2 * width)
            self._positions[level + 1], parent = np.unique(positions - offsets, return_inverse=True)
            self._rungs[level] = _Rung(
                self._polynomials[new, :, : self.degree],
                np.flatnonzero(offsets),
                parent,
                (self._starts >= 2 * width) @ self._masses,
            )
        return self._rungs[level]


_tree = lru_cache(maxsize=128)(_Tree)


def _cells_around(breakpoints: Floats, step: float, top: float) -> Floats:
    """The edges of the binary cells, no narrower than `step`, that have a breakpoint inside."""
    ages = breakpoints[breakpoints < top, None]
    widths = np.maximum(np.ldexp(1.0, np.frexp(ages)[1] - np.arange(1, 54)), step)
    offsets = np.fmod(ages, widths)
    inside = offsets > 0
    return np.append((ages - offsets)[inside], (ages - offsets + widths)[inside])


def _moments(leaf: Ints, position: Floats, weights: Floats) -> Floats:
    return sum_by(leaf, weights.T[:, :, None] * np.vander(position, POINTS, increasing=True)[:, None, :])[1]


@cache
def _constants() -> tuple[Floats, Floats]:
    """The integrals of P_j(x) x^k over [0, 1], and P_j on the left half of [0, 1] in the polynomials of that half."""
    moments = np.array(
        [[math.perm(k, j) / math.perm(k + j + 1, j + 1) for k in range(POINTS)] for j in range(POINTS)], float
    )
    k = np.arange(1, POINTS)
    argument = (np.diag(k / (2 * k - 1), 1) + np.diag(k / (2 * k + 1), -1) - np.eye(POINTS)) / 2
    left = np.eye(POINTS)
    for j in range(1, POINTS):
        left[j] = ((2 * j - 1) * left[j - 1] @ argument - (j - 1) * left[j - 2]) / j
    return moments, left


def _step_for(fastest: float, size: int, life: Lifetime, top: float) -> float:
    """A step in which neither the rates nor the longest path make more jumps than a Taylor series has terms."""
    step = min(0.25 / fastest if fastest else math.inf, min(life.typical, top) / max(size, 2))
    if not step > 1e-280:
        raise Unsolved("a rate is too large for floating-point numbers")
    return power_of_two_below(step)


def integrate(rates: Numbers, leak: Numbers, shift: Numbers, entries: Ints, life: Lifetime, top: float) -> AgeIntegrals:
    """The rows of `entries`, over the ages up to `top`, a power of two.

    A has `rates` off an empty diagonal, and rows that add up to -(`leak` + `shift`). The last axis of each is the
    batch, or for the first two of length 1. The shift is kept apart so that its phase stays exact at every age.
    """
    size = len(leak)
    fastest = float((np.abs(rates).sum(axis=1) + np.abs(leak)).max() + np.abs(shift).max())
    tree = _tree(life, _step_for(fastest, size, life, top), top)
    each = size * max(size, len(entries) * (2 * POINTS + tree.moments.shape[1] * tree.widest))
    chunk = max(_NUMBERS_AT_ONCE // each, 16)
    parts = []
    for first in range(0, len(shift), chunk):
        own = slice(first, first + chunk)
        shared = slice(None) if leak.shape[1] == 1 else own
        parts.append(_climb(rates[..., shared], leak[:, shared], shift[own], entries, tree))
    return AgeIntegrals(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _climb(rates: Numbers, leak: Numbers, shift: Numbers, entries: Ints, tree: _Tree) -> AgeIntegrals:
    generator, identity = rates * tree.step, np.eye(len(leak))[..., None]
    generator -= identity * (generator.sum(axis=1) + leak * tree.step)[:, None]
    power, gone = _exponential(generator, leak * tree.step)
    terms = _terms(identity[entries], generator, shift * tree.step)
    legendre, left = _constants()
    left, signs = left[: tree.degree, : tree.degree], (-1.0) ** np.arange(tree.degree)
    halves = np.vstack([left, signs[:, None] * left * signs])
    moments, cells = _mix(legendre[: tree.degree] * tree.step, terms), _mix(tree.moments, terms)
    is_shifted, decay = shift.any(), np.exp(-shift * tree.step)
    for level in range(tree.height):
        rung = tree.rung(level)
        if len(rung.polynomials):
            cells = np.concatenate([cells, _mix(rung.polynomials, moments)])
        if len(rung.right):
            cells[rung.right] = _times(cells[rung.right], power) * decay
        cells = _gathered(cells, rung.parent)
        both = _mix(halves, moments)
        moments = both[: tree.degree] + _times(both[tree.degree :], power) * decay
        before, (power, gone) = (power, gone), _square(power, gone)
        decay = np.exp(-shift * math.ldexp(tree.step, level + 1)) if level % 2 else decay * decay
        if level % 4 == 3 and (not decay.any() if is_shifted else _is_settled(before, (power, gone))):
            break
    settled = power[entries] * decay
    return AgeIntegrals(cells[0] + rung.later[:, None, None, None] * settled, settled)


def _exponential(generator: Numbers, leak: Numbers) -> tuple[Numbers, Numbers]:
    """Of a small generator, and what has leaked."""
    identity = np.eye(len(leak))[..., None]
    integral = identity + generator / POINTS
    for k in range(POINTS - 1, 1, -1):
        integral = identity + _times(integral, generator) / k
    return identity + _times(integral, generator), (integral * leak).sum(axis=1)


def _terms(rows: Floats, generator: Numbers, shift: Numbers) -> Numbers:
    terms = np.empty((POINTS, *rows.shape[:2], len(shift)), np.result_type(generator, shift))
    terms[0] = rows
    for k in range(1, POINTS):
        terms[k] = (_times(terms[k - 1], generator) - shift * terms[k - 1]) * (1 / k)
    return terms


def _square(power: Numbers, gone: Numbers) -> tuple[Numbers, Numbers]:
    """Rows are kept adding up to 1, so that rounding acts as a few ulps in the rates and not as a leak."""
    gone = gone + (power * gone).sum(axis=1)
    power = _times(power, power)
    total = np.where(np.abs(gone) < 0.5, power.sum(axis=1) + gone, 1.0)
    return power / total[:, None], gone / total


def _is_settled(before: tuple[Numbers, ...], after: tuple[Numbers, ...]) -> bool:
    """A slow move shows as a tiny entry that still doubles."""
    return all((np.abs(new - old) <= 1e-14 * np.abs(old)).all() for old, new in zip(before, after, strict=True))


def _gathered(cells: Numbers, parent: Ints) -> Numbers:
    count = int(parent.max()) + 1
    if len(parent) < 40:
        return _mix((np.arange(count)[:, None] == parent).astype(float), cells)
    return sum_by(parent, cells)[1]


def _times(rows: Numbers, matrix: Numbers) -> Numbers:
    """Each member's rows, however they are stacked, times its matrix."""
    size, batch = rows.shape[-2:]
    if size == 1:
        return np.asarray(rows * matrix[0])
    if batch == 1:
        return np.asarray(rows.reshape(-1, size) @ matrix[..., 0]).reshape(rows.shape)
    if matrix.shape[-1] == 1 and np.isrealobj(matrix):
        return np.asarray(matrix[..., 0].T @ np.ascontiguousarray(rows).view(float)).view(rows.dtype)
    if size <= 4:
        return np.asarray(sum(rows[..., k, None, :] * matrix[k] for k in range(size)))
    stacked, matrices = (np.ascontiguousarray(np.moveaxis(a, -1, 0)) for a in (rows.reshape(-1, size, batch), matrix))
    return np.asarray(np.moveaxis(stacked @ matrices, 0, -1)).reshape(rows.shape)


def _mix(weights: Floats, stack: Numbers) -> Numbers:
    """Real combinations along the first axis."""
    flat = np.ascontiguousarray(stack).reshape(len(stack), -1).view(float)
    mixed: Floats = weights.reshape(-1, len(stack)) @ flat
    return mixed.view(stack.dtype).reshape(*weights.shape[:-1], *stack.shape[1:])
