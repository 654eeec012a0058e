"""Rewards at times that are long beside the fastest rates, from a Krylov space of K = (I - g Q)^-1.

A product with K is an implicit step of length g, so the size of the space does not grow with the stiffness (van den
Eshof and Hochbruck, 2006). Entries are measured against the chain's own occupation, so that unlikely states count.

The error is an estimate. Everything is worked out twice, with different g, so that truncation, inexact solves and
rounding all differ. The error is a multiple of the difference, plus a multiple of how far each value moved as its space
last grew.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics.arnoldi import Arnoldi
from reliadsl.numerics.bounded import TINY, Bounded, Unsolved
from reliadsl.numerics.resolvent import Resolvent
from reliadsl.numerics.transient_task import TransientTask

_DEGREE = 6
_BASIS_NUMBERS = 4e8


class _Setting(NamedTuple):
    shift: float
    squarings: int
    """The small exponential is a Padé approximant, squared this many times."""
    most: int
    """The largest size of the space."""


@cache
def _pade() -> tuple[NDArray[Any], NDArray[Any]]:
    """The zeros and poles of the Padé approximant to exp of degrees `_DEGREE` - 1 and `_DEGREE`."""

    def roots(degree: int, sign: int) -> NDArray[Any]:
        terms = [sign**k * math.comb(degree, k) * math.factorial(2 * _DEGREE - 1 - k) for k in range(degree + 1)]
        return np.sort_complex(np.roots(np.array(terms[::-1], dtype=float)))

    return roots(_DEGREE - 1, 1), roots(_DEGREE, -1)


def _short_step(small: Floats, span: float) -> Floats:
    """exp(span (I - small^-1)) for a short span. `small` is all but singular, so it is never inverted."""
    zeros, poles = _pade()
    change = span * (small - np.eye(len(small)))
    step = np.linalg.solve(small - change / poles[-1], small.astype(complex))
    for zero, pole in zip(zeros, poles, strict=False):
        step = np.linalg.solve(small - change / pole, (small - change / zero) @ step)
    return np.ascontiguousarray(step.real)


def _coordinates(space: Arnoldi, size: int, setting: _Setting, horizon: float, shares: Floats) -> tuple[Floats, Floats]:
    """In the first `size` basis vectors, the distribution and its integral at each share of the horizon."""
    # One more coordinate stays at 1 and feeds the first, which turns the exponential into its integral.
    small, (shift, squarings, _) = np.eye(size + 1), setting
    small[:size, :size] = space.hessenberg[:size, :size]
    small[:size, size] = small[:size, 0]
    columns = np.zeros((size + 1, 2, len(shares)))
    columns[0, 0], columns[size, 1] = space.length, space.length * shift
    counts, span, step = np.ldexp(shares, squarings), math.ldexp(horizon / shift, -squarings), small
    for bit in range(-48, squarings + 1):
        chosen = np.fmod(np.ldexp(counts, -bit), 2.0) >= 1.0
        if bit > 0:
            step = step @ step
        elif bit == 0 or chosen.any():
            step = _short_step(small, math.ldexp(span, bit))
        columns[:, :, chosen] = np.tensordot(step, columns[:, :, chosen], 1)
    return columns[:size, 0], columns[:size, 1]


class _Search:
    """A growing space, and the rewards as it sees them."""

    def __init__(self, task: TransientTask, setting: _Setting) -> None:
        self._question, self._setting, most = task, setting, setting.most
        self._resolvent = Resolvent(task, setting.shift)
        self._finest = self._slack = min(max(task.tolerance * 1e-4, 1e-14), 1e-10)
        occupation = self._resolvent.occupation
        unit = occupation / np.sqrt(occupation + occupation.mean())
        self.space = Arnoldi(lambda vector: self._resolvent.apply(vector, self._slack), task.start, unit, most)
        self._rewards = task.rewards * unit
        self._typical = task.rewards @ occupation
        self._earned, self._sizes = np.zeros((2, len(task.rewards), most))

    def grow(self, size: int) -> bool:
        while (k := self.space.count) < size:
            progress.report("projecting", k)
            self._earned[:, k] = self._rewards @ self.space.basis[k]
            self._sizes[:, k] = self._rewards @ np.abs(self.space.basis[k])
            if not self.space.extend(passes=2):
                return False
        return True

    def values(self, size: int, shares: Floats) -> Bounded:
        """By the first `size` basis vectors, with the error of the solves and of rounding only."""
        task, horizon = self._question, float(self._question.times[-1])
        doubts = 8 * EPSILON * self._sizes[:, :size] + np.outer(self._typical, self._resolvent.slacks[:size])
        doubts = doubts * (horizon / self._setting.shift)
        doubts += 2**self._setting.squarings * 4 * EPSILON * np.abs(self._earned[:, :size])
        now, so_far = _coordinates(self.space, size, self._setting, horizon, shares)
        totals = task.accumulate[:, None]
        value = np.where(totals, self._earned[:, :size] @ so_far, self._earned[:, :size] @ now)
        return Bounded(value, np.where(totals, doubts @ np.abs(so_far), doubts @ np.abs(now)) + TINY)

    def relax(self, reached: float) -> None:
        """Later basis vectors count for less, so their solves may be rougher."""
        self._slack = min(max(self._finest / min(reached + TINY, 1.0), self._finest), 1e-7)


def _compared(result: Bounded, other: Bounded, safety: float) -> Bounded:
    return Bounded(np.maximum(result.value, 0.0), result.error + safety * np.abs(result.value - other.value))


def _attempt(task: TransientTask, setting: _Setting) -> tuple[Bounded, bool]:
    """The values, and whether a larger space would not make them better."""
    search = _Search(task, setting)
    shares = task.times / task.times[-1]
    # Times that need only the squarings are enough to watch the convergence.
    samples = np.unique(np.ldexp(np.ceil(np.ldexp(shares, setting.squarings)), -setting.squarings))
    size, previous = 0, None
    best, chosen, settled = np.inf, (1, 1), False
    while size < setting.most and not settled:
        before, size = size, min(size + max(3, size // 8), setting.most)
        if not search.grow(size):
            return search.values(search.space.count, shares), True
        latest = search.values(size, samples)
        if previous is not None:
            found = _compared(latest, previous, 4)
            enough = np.maximum(task.tolerance / 4 * found.value, 2 * latest.error)
            settled = bool((found.error <= enough).all() and np.isfinite(enough).all())
            search.relax(found.worst())
            if found.worst() <= best or settled:
                best, chosen = found.worst(), (size, before)
        previous = latest
    return _compared(search.values(chosen[0], shares), search.values(chosen[1], shares), 4), settled


def _twice(task: TransientTask, steps: float, most: int) -> tuple[Bounded, bool]:
    """With shifts of about one in `steps` of the times."""
    shift = math.sqrt(task.times[0]) * math.sqrt(task.times[-1]) / steps
    first, settled = _attempt(task, _Setting(shift * 1.25, 10, most))
    if not settled and first.worst() > 1e-3:
        return first._replace(error=np.full(first.error.shape, np.inf)), False
    second, settled_too = _attempt(task, _Setting(shift / 1.25, 11, most))
    return _compared(second._replace(error=first.error + second.error), first, 10), settled and settled_too


@np.errstate(all="ignore")  # An unstable projection overflows, and so fails the comparisons.
def curves(task: TransientTask, solves: int = 1000) -> Bounded:
    """For positive times within a factor of ten or so. With so many `solves` the result may miss the tolerance."""
    most = min(max(int(_BASIS_NUMBERS / task.rates.size), 40), solves)
    best, settled = _twice(task, 20, min(most, 70))
    # Long chains of phases make the distribution a sharp pulse, which takes shorter steps and more of them.
    if not settled and most > 200:
        best = min(best, _twice(task, 200, min(most, 500))[0], key=Bounded.worst)
    scale = task.rewards.max(axis=1, keepdims=True) * np.where(task.accumulate[:, None], task.times, 1.0)
    if not (best.error < 1e-3 * scale).all():
        raise Unsolved("the Krylov method did not converge")
    return best
