"""The quantile of a total, from its tail: the least level above which it lies with no more than a given chance."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.numerics.bounded import Bounded

_MOST_STEPS = 80
_JUST_BELOW = 1e-10
_SAME = 1e-12
"""Relatively. Rewards and levels that are so near differ by rounding alone."""


def merged(rewards: Floats) -> Floats:
    """With those that differ by rounding made equal."""
    levels, rank = np.unique(rewards, return_inverse=True)
    is_new = np.append(True, np.diff(levels) > _SAME * np.abs(levels[1:]))
    result: Floats = levels[is_new][np.cumsum(is_new) - 1][rank]
    return result


def snapped(levels: Floats, atoms: Floats) -> Floats:
    """A level that differs from an atom by rounding is that atom."""
    near = np.abs(levels[:, None] - atoms) <= _SAME * np.abs(atoms)
    return np.where(near.any(axis=1), atoms[near.argmax(axis=1)], levels)


def least_level(
    above: Callable[[float], Bounded], chance: float, low: float, high: float, atoms: Floats, tolerance: float
) -> tuple[float, float]:
    """With its error. It lies from `low` to `high`, and the tail may jump at the `atoms`."""
    seen: dict[float, tuple[float, float]] = {}

    @cache
    def gap(level: float) -> float:
        value, error = above(level)
        seen[level] = float(value) - chance, float(error)
        return seen[level][0]

    def is_sure(level: float, side: int) -> bool:
        return not low <= level < high or side * gap(level) < -seen[level][1]

    if is_sure(low, 1):
        return low, 0.0
    edges = [low, *(atom for atom in np.unique(atoms).tolist() if low < atom < high), high]
    position = max(bisect_left(edges[:-1], True, key=lambda level: gap(level) <= 0), 1)
    left, right = edges[position - 1], edges[position]
    before = right - _JUST_BELOW * max(abs(right), right - left)
    if gap(left) <= 0:
        root = left
    elif right in atoms and gap(before) > 0:
        root = right
    else:
        root = _false_position(gap, left, before if right in atoms else right, tolerance / 100)
    error = max(min(tolerance / 100, _JUST_BELOW) * abs(root), right - before if root == right else 1e-300)
    while not (is_sure(root - error, -1) and is_sure(root + error, 1)):
        error = max(2 * error if error > tolerance / 10 * abs(root) else 8 * error, 1e-16 * (high - low))
    return root, error


def _false_position(gap: Callable[[float], float], left: float, right: float, tolerance: float) -> float:
    """The Illinois rule, with a bisection whenever three steps have not halved the bracket."""
    high, low, side, widths = gap(left), min(gap(right), 0.0), 0, [np.inf] * 3
    for _ in range(_MOST_STEPS):
        widths.append(right - left)
        share = high / (high - low) if widths[-1] < widths[-4] / 2 else 0.5
        middle = left + widths[-1] * share
        if widths[-1] <= tolerance * abs(middle) or not left < middle < right:
            break
        if (value := gap(middle)) > 0:
            left, high, low, side = middle, value, low / 2 if side > 0 else low, 1
        else:
            right, high, low, side = middle, high / 2 if side < 0 else high, value, -1
    return middle
