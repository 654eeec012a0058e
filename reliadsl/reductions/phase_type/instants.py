"""Moments at which probability is concentrated, and whether an expansion can tell them apart.

Phases blur a fixed delay d by about d / sqrt(n). Whatever hangs on a finer difference is lost on the expansion, and
often lost alike at every order, so that no comparison of orders can reveal it. It has to be found in the model.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.distributions import Distribution
from reliadsl.reductions.phase_type.expansion import Orders

RESOLVED = 2.5
"""From this many standard deviations of blur on, a difference shows clearly when the order is refined."""
_SHARP = 4.0
"""A density above this many times 1/age is a peak: that of a normal law whose sd is a tenth of its mean."""
_QUANTILES = 50


class Instant(NamedTuple):
    """A time, or a difference of times, whose mean lies between `time` and `time + slack`."""

    time: float
    blur: Floats
    """By approximated clock, the variance that the phases add, times the order."""
    runs: Floats
    """By approximated clock, how often it must run to its end."""
    slack: float = 0.0
    variance: float = 0.0
    """Its own."""
    mass: float = 1.0
    """At least its probability."""
    cycle: float = 0.0
    """The longest delay on the way."""

    def plus(self, other: Instant) -> Instant:
        return Instant(
            self.time + other.time,
            self.blur + other.blur,
            self.runs + other.runs,
            self.slack + other.slack,
            self.variance + other.variance,
            self.mass * other.mass,
            max(self.cycle, other.cycle),
        )

    def minus(self, other: Instant) -> Instant:
        return self.plus(other._replace(time=-other.time - other.slack))

    def either(self, later: Instant) -> Instant:
        """One that stands for both."""
        return Instant(
            self.time,
            np.maximum(self.blur, later.blur),
            np.minimum(self.runs, later.runs),
            max(self.slack, later.time + later.slack - self.time),
            min(self.variance, later.variance),
            min(self.mass + later.mass, 1.0),
            max(self.cycle, later.cycle),
        )

    @property
    def contrast(self) -> float:
        """What is left of a cycle's ripple, once the instant's own variance has spread it."""
        return min(1.0, 4 * ripple(self.variance, self.cycle)) if self.cycle else 1.0

    def blurred_by(self, orders: Orders) -> float:
        return math.sqrt(self.blur @ (1 / np.array(list(orders.values()), float)))

    def is_lost(self, moments: Floats | float, orders: Orders) -> Bools:
        """Whether the expansion cannot tell it from each moment, or from the next instant of its cycle."""
        gap = np.maximum(np.abs(moments - self.time - self.slack / 2) - self.slack / 2, 0.0)
        variance = min(self.variance, (self.cycle / RESOLVED) ** 2 / 2)
        return np.asarray((gap / RESOLVED) ** 2 + variance < self.blurred_by(orders) ** 2)


def ripple(variance: float, cycle: float) -> float:
    """The factor by which a normal spread damps an oscillation."""
    return math.exp(-2 * math.pi**2 * variance / cycle**2)


def peaks_of(law: Distribution) -> list[tuple[float, float, float]]:
    """The age, standard deviation and probability of each atom, and of each narrow stretch of the density."""
    peaks = [(age, 0.0, mass) for age, mass in law.atoms]
    if law.kind in ("discrete", "exponential", "phase_type"):
        return peaks
    ages = law.quantile((np.arange(_QUANTILES + 1) + 0.5) / (_QUANTILES + 1))
    ages = ages[np.isfinite(ages)]
    gaps = np.diff(ages)
    narrow = (gaps > 0) & (gaps * _QUANTILES * _SHARP < ages[1:])
    for is_narrow, run in itertools.groupby(range(len(gaps)), key=narrow.__getitem__):
        if is_narrow:
            cells = list(run)
            centre, sd = float(ages[cells[len(cells) // 2]]), 0.3 * float(gaps[cells].min()) * len(cells)
            peaks.append((centre, sd, min(2 * len(cells) / _QUANTILES, 1.0)))
    return peaks
