"""Ripples that phases smooth away too soon.

Renewals of a law with a small spread make a curve oscillate for many cycles. The blur of the phases damps that much
faster, so at low orders a late value looks settled. Until the order is high enough to show a fair share of the ripple,
its likely size joins the error. Ripples of sharp timers, which last far longer, are the matter of `jumps`.
"""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.reductions.phase_type.expansion import Expansion, Orders
from reliadsl.reductions.phase_type.instants import RESOLVED, ripple

_LEAST_SPREAD = 0.2
"""Of a cycle with a sharp timer and a random delay that is not brief, relative to its length."""
_WIDEST_SPREAD = 0.5
_LONGEST_CYCLE = 3


class Ripples:
    def __init__(self, expansion: Expansion, times: Floats, accumulated: bool) -> None:
        self.times, self.accumulated = times, accumulated
        self.laws = []
        """Of each narrow law: its clock, its median, and its own variance and that of its phases times the order."""
        for name in expansion.units:
            for law, family in expansion.families[name].items():
                low, median, high = law.quantile([0.16, 0.5, 0.84]).tolist()
                if family.exact is None and 0 < median < times[-1] and high - low < 2 * _WIDEST_SPREAD * median:
                    sd = (high - low) / 2
                    sd = _LEAST_SPREAD * median if sd < 0.1 * median else sd
                    self.laws.append((name, median, sd**2, family.blur(median)))

    def unseen(self, orders: Orders) -> Floats:
        """By time, the size of a ripple that the expansion may not show, relative to the value."""
        sizes = np.zeros(len(self.times))
        for name, median, variance, blur in self.laws:
            alike = sum(median / 3 < other < 3 * median for _, other, _, _ in self.laws)
            cycle, runs = median * min(alike, _LONGEST_CYCLE), self.times / median
            hidden = runs * blur / orders[name] > (cycle / RESOLVED) ** 2
            size = 4 * ripple(variance, cycle) ** runs
            if self.accumulated:
                size = size * cycle / (2 * math.pi * np.maximum(self.times, cycle))
            sizes = np.maximum(sizes, hidden * size)
        return sizes
