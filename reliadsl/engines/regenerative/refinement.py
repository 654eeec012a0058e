"""From ever finer solutions to a value and an estimate of its error."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.numerics.bounded import Bounded, Unsolved


class Solution(NamedTuple):
    value: Floats
    error: Floats
    """What the changes from one to the next may not show."""
    is_erratic: bool = False
    """Whether corners lie inside its pieces. It may then be hardly better than the one before, and close to it."""
    is_halved: bool = False
    """Whether it differs from the one before by pieces of half the width."""


def refined(solutions: Iterator[Solution], tolerance: float, witnesses: int = 0) -> Bounded:
    """The last `witnesses` values need only roughly settle.

    It takes three: one change may be small by chance, and changes that grow mean that a feature has not been seen yet.
    The solutions may end by raising `Unsolved`.
    """
    found: list[Solution] = []
    best = None
    try:
        for solution in solutions:
            found.append(solution)
            if len(found) >= 3:
                judged = _judged(found[-3], found[-2], solution, tolerance)
                if solution.is_halved and found[-2].is_halved:
                    judged = _extrapolated(found[-4:] if found[-3].is_halved else found[-3:], judged)
                best = _better(best, judged)
                is_floor = solution.error > found[-2].error / 2
                allowed = np.maximum(tolerance * np.abs(best.value), 2 * solution.error * is_floor)
                allowed[len(allowed) - witnesses :] = 0.1 * np.abs(best.value[len(allowed) - witnesses :])
                if (best.error <= allowed).all():
                    break
    except Unsolved:
        if best is None:
            raise
    if best is None or not np.isfinite(best.error).all():
        raise Unsolved("the values do not settle as the mesh is refined")
    return best


def _change(before: Floats, after: Floats) -> Floats:
    same = before == after
    return np.asarray(np.where(same, 0.0, after) - np.where(same, 0.0, before))


def _judged(first: Solution, second: Solution, third: Solution, tolerance: float) -> Bounded:
    earlier, later = _change(first.value, second.value), _change(second.value, third.value)
    with np.errstate(all="ignore"):
        growth = later / earlier
    is_dawning = (
        (growth > 0.75) & (growth < 20) & (np.abs(later) > 10 * third.error + 1e-3 * tolerance * np.abs(third.value))
    )
    error = np.maximum(3 * np.abs(later), np.abs(earlier) * (3 if third.is_erratic else 1 / 30)) + third.error
    return Bounded(third.value, np.where(is_dawning, np.inf, error))


def _extrapolated(halved: list[Solution], judged: Bounded) -> Bounded:
    """Richardson's extrapolation of three or four solutions, where their changes plainly fall as a power of the width."""
    last = halved[-1]
    changes = np.array([_change(before.value, after.value) for before, after in pairwise(halved)])
    with np.errstate(all="ignore"):
        ratios = changes[:-1] / changes[1:]
        power = 2 ** np.round(np.log2(ratios[-1]))
        fits = (np.abs(ratios / power - 1) < 0.15) & (power >= 4) & (power <= 32)
        rest = changes / (power - 1)
        left = np.abs(changes[1:] + np.diff(rest, axis=0))
    error = np.maximum(3 * np.abs(changes[-1]), np.abs(changes[-2]) / 2)
    error = np.where(np.abs(ratios[-1]) > 3, error, np.inf)
    error = np.where(fits[-1], np.abs(changes[-1]), error)
    if len(left) > 1:
        error = np.where(fits.all(axis=0), np.maximum(2 * left[-1], left[-2] / 4), error)
    is_closer = error + last.error < judged.error
    value = last.value + np.where(fits[-1] & is_closer, rest[-1], 0.0)
    return Bounded(value, np.where(is_closer, error + last.error, judged.error))


def _better(before: Bounded | None, now: Bounded) -> Bounded:
    """An earlier error still holds where the new value lies within it."""
    if before is None:
        return now
    change = np.abs(_change(before.value, now.value))
    return Bounded(now.value, np.where(change <= before.error, np.minimum(now.error, before.error + change), now.error))
