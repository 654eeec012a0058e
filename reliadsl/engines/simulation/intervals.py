"""The 95% interval of any function of several sample means.

The groups of paths are left out in turn (a jackknife), which carries the queries' correlation through the function. The
half-width is Student's, plus the shift that skewness gives the interval (for a probability, Wilson's), plus the effect
of each query's slack: what its sample cannot show, such as an event that it never saw.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import ModelError
from reliadsl.solving.steps import Goal

Z = 1.959963984540054
UNSEEN = 3.689
"""What n paths never saw has a probability below UNSEEN / n, with the confidence of one end of a 95% interval."""
ROUNDING = 1e-11


class Reading(NamedTuple):
    """What a sample says of one query, by point."""

    value: Floats
    replicates: Floats
    """The value without each group that has paths."""
    slack: Floats
    work: float
    warnings: tuple[str, ...] = ()
    unseen: str = ""
    """A warning, if all paths gave the same value at some point where they need not have."""
    settled: bool = True
    """False asks for more work, however narrow the interval is."""
    final: bool = False
    """More work would not help."""
    misgiving: ModelError | None = None
    """The outcome, if the work ends here."""
    extent: Floats | float = 0.0
    """By how much the value would change if an outcome that is rare now were the rule."""
    overlooks: bool = False
    """The model has a line, or a law has a tail, that the paths did not reach."""


class Interval(NamedTuple):
    value: Floats
    error: Floats
    """Infinite where the sample does not determine the value."""
    blind: Bools
    """Where the error is all slack."""


def means(sums: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """The mean by point, and its replicates, from sums by group and point."""
    total, used = sums.sum(0), counts > 0
    others = (total - sums[used]) / (counts.sum() - counts[used])[:, None]
    return total / counts.sum(), np.where(np.isfinite(total), others, total)


def standard_error(replicates: Floats) -> Floats:
    return np.asarray(replicates.std(0) * np.sqrt(len(replicates) - 1))


def student(freedom: int) -> float:
    """The 97.5% point of Student's distribution, by Fisher's expansion: within 0.1% from 7 degrees of freedom."""
    terms = (Z, (Z**3 + Z) / 4, (5 * Z**5 + 16 * Z**3 + 3 * Z) / 96, (3 * Z**7 + 19 * Z**5 + 17 * Z**3 - 15 * Z) / 384)
    return sum(term / freedom**k for k, term in enumerate(terms))


def as_of(groups: int, reading: Reading) -> Floats:
    """Replicates with the spread that they would have if there were only so many groups."""
    if len(reading.replicates) == groups:
        return reading.replicates
    scale = np.sqrt((len(reading.replicates) - 1) / (groups - 1))
    return np.asarray(reading.value + scale * np.nan_to_num(reading.replicates[:groups] - reading.value))


def interval(goal: Goal, readings: Sequence[Reading]) -> Interval:
    def combined(values: Sequence[Floats]) -> Floats:
        return np.atleast_1d(np.asarray(goal.combine(values), np.float64))

    values = [reading.value for reading in readings]
    value, groups = combined(values), min(len(reading.replicates) for reading in readings)
    parts = [as_of(groups, reading) for reading in readings]
    replicates = np.array([combined([part[g] for part in parts]) for g in range(groups)])
    deviations = (groups - 1) * (replicates.mean(0) - replicates)
    variance = (deviations**2).mean(0)
    blind = np.sqrt(variance) <= ROUNDING * abs(value)
    skew = np.where(blind, 0.0, Z**2 / 2 * abs((deviations**3).mean(0)) / variance / groups)
    error = np.where(blind, 0.0, student(groups - 1) * standard_error(replicates)) + skew + ROUNDING * abs(value)
    for k, reading in enumerate(readings):
        if reading.slack.any():
            # The ramp keeps the slack of two points from cancelling in their difference.
            shifts = [
                sign * reading.slack * shape for sign in (1, -1) for shape in (1, np.linspace(1, -1, len(values[k])))
            ]
            moved = [abs(combined([*values[:k], values[k] + shift, *values[k + 1 :]]) - value) for shift in shifts]
            error = error + np.fmax.reduce(moved)
    truly_infinite = np.isinf(value) & any(np.isinf(value).any() for value in values)
    error = np.where(truly_infinite, 0.0, np.where(np.isfinite(error), error, np.inf))
    return Interval(value, error, blind | ~np.isfinite(value))
