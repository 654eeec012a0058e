"""The 95% interval of any function of several sample means.

The groups of paths are left out in turn (a jackknife), which carries the queries' correlation through the function. To
that comes the effect of each query's slack: what its sample cannot show, such as an event that it never saw.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import ModelError
from reliadsl.base.jackknife import Jackknife, half_width
from reliadsl.solving.steps import Goal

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
    horizon: float = 0.0
    """Of the paths that stand for endless ones."""
    is_early: bool = False
    """They may have been too short for that."""


class Interval(NamedTuple):
    value: Floats
    error: Floats
    """Infinite where the sample does not determine the value."""
    blind: Bools
    """Where the error is all slack."""
    sample: Jackknife


def means(sums: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """The mean by point, and its replicates, from sums by group and point."""
    total, used = sums.sum(0), counts > 0
    others = (total - sums[used]) / (counts.sum() - counts[used])[:, None]
    return total / counts.sum(), np.where(np.isfinite(total), others, total)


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
    blind = (groups - 1) * replicates.std(0) <= ROUNDING * abs(value)
    noise = np.where(blind, 0.0, half_width(replicates))
    error = noise + ROUNDING * abs(value)
    for k, reading in enumerate(readings):
        if reading.slack.any():
            # The ramp keeps the slack of two points from cancelling in their difference.
            slack = np.where(reading.slack > 0, np.fmax(reading.slack, np.spacing(abs(values[k]))), 0.0)
            shifts = [sign * slack * shape for sign in (1, -1) for shape in (1, np.linspace(1, -1, len(values[k])))]
            moved = [abs(combined([*values[:k], values[k] + shift, *values[k + 1 :]]) - value) for shift in shifts]
            error = error + np.fmax.reduce(moved)
    truly_infinite = np.isinf(value) & any(np.isinf(value).any() for value in values)
    error = np.where(truly_infinite, 0.0, np.where(np.isfinite(error), error, np.inf))
    return Interval(value, error, blind | ~np.isfinite(value), Jackknife(replicates, error - noise))
