"""The slope at 0 of a vector function whose values come with errors, by Richardson's extrapolation.

Ridders (1982), "Accurate computation of F'(x) and F'(x)F''(x)", Advances in Engineering Software 4(2).

The step is halved again and again. Each halving adds a row to a table, in which column j has the first j powers of the
step removed from the difference quotient. An entry's error is what the errors of the values can do to it, plus what is
left of the step's effect, which the next row shows. Central quotients give the slope; the one-sided ones stand in where
a side cannot be solved, and reveal a kink, across which central ones would converge to the mean of the two slopes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats


class Sample(NamedTuple):
    value: Floats
    """NaN where there is none."""
    error: Floats


class Slope(NamedTuple):
    value: Floats
    error: Floats
    """Infinite where the quotients never settled."""
    kinked: Bools


Function = Callable[[float, Bools], Sample]
"""From an offset to the values there. Only those that the mask marks are needed."""

_COLUMNS = 7
_SETTLED = 1e-3
_PATIENCE = 8
"""Rows without gain after which an entry is kept, though the errors of the values would allow a better one."""
_LEAP = 3
"""Halvings from one start to the next."""


def _quotient(upper: Sample, lower: Sample, width: float, grain: float) -> Sample:
    value = (upper.value - lower.value) / width
    noise = upper.error + lower.error + EPSILON * (np.abs(upper.value) + np.abs(lower.value))
    return Sample(value, (noise + 2 * grain * np.abs(value)) / width)


class _Table:
    """For quotients whose error is a series in step^power."""

    def __init__(self, size: int, power: int, grain: float) -> None:
        self.power, self.grain = power, grain
        self.row: list[Sample] = []
        self.value, self.error = np.zeros(size), np.full(size, np.inf)
        self.at_noise = np.zeros(size, bool)
        self.stale = np.zeros(size, int)

    def add(self, upper: Sample, lower: Sample, width: float) -> None:
        row = [_quotient(upper, lower, width, self.grain)]
        for j, old in enumerate(self.row[: _COLUMNS - 1], 1):
            new, gain = row[-1], 2.0 ** (self.power * j) - 1
            row.append(Sample(new.value + (new.value - old.value) / gain, new.error + (new.error + old.error) / gain))
        self.stale += np.isfinite(self.error)
        for j, old in enumerate(self.row):
            left = 2 * np.abs(row[j].value - old.value)
            if j:
                left = np.maximum(left, np.abs(row[j].value - row[j - 1].value))
            at_noise = left <= old.error + row[j].error
            settled = at_noise | (left <= _SETTLED * np.maximum(np.abs(old.value), np.abs(row[0].value)))
            error = np.where(settled, left + old.error, np.inf)
            # Smaller steps know better than larger ones, if the two cannot both be right.
            better = (error < self.error) | (np.abs(old.value - self.value) > error + self.error)
            self.value[better], self.error[better], self.stale[better] = old.value[better], error[better], 0
            self.at_noise[better] = at_noise[better]
        self.row = row

    def finished(self, aim: float) -> Bools:
        drowned = self.row[0].error >= self.error
        done: Bools = (self.error <= aim * np.abs(self.value)) | self.at_noise | drowned | (self.stale >= _PATIENCE)
        return done


def slope(
    function: Function, centre: Sample, step: float, *, aim: float, halvings: int, sides: int = 2, grain: float = 0.0
) -> Slope:
    """Stops at the relative error `aim`, or where the errors of the values prevail. One side: positive offsets only.

    The function may round its offsets by as much as `grain`.
    """
    size = len(centre.value)
    central, forward, backward = (_Table(size, power, grain) for power in (2, 1, 1))
    missing = Sample(np.full(size, np.nan), np.zeros(size))
    value, error, active = np.zeros(size), np.full(size, np.inf), np.isfinite(centre.value)
    for _ in range(halvings):
        if not active.any():
            break
        above, below = function(step, active), function(-step, active) if sides == 2 else missing
        with np.errstate(all="ignore"):
            central.add(above, below, 2 * step)
            forward.add(above, centre, step)
            backward.add(centre, below, step)
        up, down = np.isfinite(above.value), np.isfinite(below.value)
        for table, serves in ((central, up & down), (forward, up & ~down), (backward, down & ~up)):
            rows = active & serves
            value[rows], error[rows] = table.value[rows], table.error[rows]
            active = active & ~(rows & table.finished(aim))
        step /= 2
    return _with_kinks(value, error, forward, backward)


def extrapolated(quotient: Callable[[float, int], Sample], *, aim: float, halvings: int) -> Slope:
    """The limit of `quotient(scale, lean)` as its steps shrink. It is central for a lean of 0, and one-sided for ±1."""
    with np.errstate(all="ignore"):
        size = len(quotient(1.0, 0).value)
        central, forward, backward = tables = [_Table(size, power, 0.0) for power in (2, 1, 1)]
        for scale in 0.5 ** np.arange(halvings):
            for table, lean in zip(tables, (0, 1, -1), strict=True):
                table.add(quotient(float(scale), lean), Sample(np.zeros(size), np.zeros(size)), 1.0)
            serving = next((table for table in tables if np.isfinite(table.row[0].value).all()), central)
            if serving.finished(aim).all():
                break
        return _with_kinks(serving.value, serving.error, forward, backward)


def power_of_two(x: float) -> float:
    return math.ldexp(1.0, math.frexp(x)[1] - 1)


def confirmed_slope(
    function: Function, centre: Sample, step: float, short: float, *, aim: float, halvings: int, grain: float
) -> Slope:
    """A `slope` that the quotient over one `short` step bears out.

    A function that ripples, as a measure does in the period of a calendar, can look smooth at a few long steps.
    """
    found = slope(function, centre, step, aim=aim, halvings=halvings, grain=grain)
    above, below = (function(offset, np.isfinite(found.error)) for offset in (short, -short))
    near = _quotient(above, below, 2 * short, grain)
    while step > short and (doubtful := np.abs(near.value - found.value) > found.error + 2 * near.error).any():
        step, halvings = step / 2**_LEAP, halvings - _LEAP
        again = slope(function, only(centre, doubtful), step, aim=aim, halvings=halvings, grain=grain)
        found = Slope._make(np.where(doubtful, new, old) for new, old in zip(again, found, strict=True))
    return found


def only(sample: Sample, kept: Bools) -> Sample:
    return sample._replace(value=np.where(kept, sample.value, np.nan))


def stands_apart(function: Function, centre: Sample, step: float) -> Bools:
    """Where the two sides do not close in on the value between them. Central quotients are blind to that."""

    def bend(offset: float, wanted: Bools) -> Sample:
        above, below = function(offset, wanted), function(-offset, wanted)
        return Sample(np.abs((above.value + below.value) / 2 - centre.value), above.error + below.error + centre.error)

    far = bend(step, np.isfinite(centre.value))
    near = bend(step / 16, far.value > far.error)
    apart: Bools = near.value - near.error > far.value / 4
    return apart


def _with_kinks(value: Floats, error: Floats, forward: _Table, backward: _Table) -> Slope:
    """The two sides also do better than the centre where only the curvature jumps."""
    gap, doubt = np.abs(forward.value - backward.value), forward.error + backward.error
    kinked, spanned = gap > 2 * doubt, gap / 2 + doubt
    by_sides = kinked | (spanned < error)
    middle = (forward.value + backward.value) / 2
    return Slope(np.where(by_sides, middle, value), np.where(by_sides, spanned, error), kinked)


def reach(function: Function, centre: Sample, wanted: Bools, step: float, longest: float) -> float:
    """The first of a widely spaced series of steps that plainly changes a wanted value, or else the last that works."""
    while step < longest:
        there = function(step, wanted)
        if not np.isfinite(there.value[wanted]).any():
            there = function(-step, wanted)
        change = np.abs(there.value - centre.value)[wanted]
        if not np.isfinite(change).any():
            return step / 256
        if np.any(change > np.maximum(_SETTLED * np.abs(centre.value), 8 * (centre.error + there.error))[wanted]):
            break
        step *= 256
    return min(step, longest)
