"""From ever finer solutions to a value and an estimate of its error."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.numerics.bounded import Bounded, Unsolved


class Solution(NamedTuple):
    value: Floats
    error: Floats
    """What the changes from one to the next may not show."""
    is_erratic: bool = False
    """Whether corners lie inside its pieces. It may then be hardly better than the one before, and close to it."""
    is_halved: bool = False
    """Whether it differs from the one before by pieces of half the width."""
    is_blurred: Bools | bool = False
    """Whether two corners may lie too close to be told apart. It may then linger at a wrong value on its way."""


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
                if (halvings := sum(each.is_halved for each in found)) > 1:
                    judged = _extrapolated(found[-1 - halvings :], judged)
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
    error = np.maximum(3 * np.abs(later), np.abs(earlier) * (3 if third.is_erratic else 1 / 30))
    error = error * np.where(third.is_blurred, 2 if third.is_halved else 5, 1) + third.error
    return Bounded(third.value, np.where(is_dawning, np.inf, error))


def _extrapolated(halved: list[Solution], judged: Bounded) -> Bounded:
    """Romberg's scheme. Each column takes off a power of the width, but only one that the changes plainly show."""
    last, (value, error) = halved[-1], judged
    column = np.array([each.value for each in halved])
    is_sound, rounding = np.ones(len(value), bool), last.error

    def offer(where: Bools, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        is_closer = where & (errors + rounding < error)
        return np.where(is_closer, values, value), np.where(is_closer, errors + rounding, error)

    with np.errstate(all="ignore"):
        while len(column) > 2:
            changes = np.diff(column, axis=0)
            (earlier, later), ratios = np.abs(changes[-2:]), changes[:-1] / changes[1:]
            is_falling = np.abs(ratios[-1]) > 3 if len(column) == len(halved) else is_sound
            value, error = offer(
                is_falling, column[-1], np.maximum(3 * later, earlier / np.where(last.is_blurred, 1, 2))
            )
            power = 2 ** np.round(np.log2(ratios[-1]))
            fits = (np.abs(ratios / power - 1) < 0.15) & (power >= 2) & (power <= 64) & ~np.asarray(last.is_blurred)
            column, rounding = column[1:] + changes / (power - 1), 2 * rounding
            value, error = offer(is_sound & fits[-1], column[-1], later * np.where(power > 2, 1, 3))
            is_sound = is_sound & fits[-2:].all(axis=0)
    return Bounded(value, error)


def _better(before: Bounded | None, now: Bounded) -> Bounded:
    """An earlier error still holds where the new value lies within it."""
    if before is None:
        return now
    change = np.abs(_change(before.value, now.value))
    return Bounded(now.value, np.where(change <= before.error, np.minimum(now.error, before.error + change), now.error))
