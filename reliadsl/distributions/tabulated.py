"""Distributions whose integrals have no closed form, and come from polynomials on panels.

The panels run from an age of 1e-150 to where the survival underflows, or to 1e40. Beyond either end the law is
continued as a power of the age.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.distributions.base import Distribution, exp_or_inf
from reliadsl.distributions.panels import Panels, fit, geometric_edges

FIRST_AGE, LAST_AGE = 1e-150, 1e40
NUDGE = 4 * EPSILON
"""Relatively, a step to the other side of a breakpoint."""


class Tail(NamedTuple):
    """The survival after the last edge: what is left there, the power by which it falls, and how that power sinks."""

    left: float = 0.0
    power: float = math.inf
    drift: float = 0.0


class Tabulated(Distribution):
    """Moments and mean times from the survival alone."""

    @cached_property
    def _edges(self) -> Floats:
        edges = np.union1d(geometric_edges(FIRST_AGE, LAST_AGE, 1), self.landmarks)
        edges = edges[(edges >= FIRST_AGE) & (edges <= LAST_AGE)]
        return edges[: np.count_nonzero(self.survival(edges)) + 2]

    @cached_property
    def _tail(self) -> Tail:
        return self._fitted_tail()

    def _fitted_tail(self) -> Tail:
        if self._edges[-1] < LAST_AGE:
            return Tail()
        earlier, before, final = self.survival(LAST_AGE * np.array([2.0**-16, 0.5, 1.0]) * (1 - NUDGE))
        if not final > 1e-100:
            return Tail()
        power = max(math.log2(before / final), 0.0)
        return Tail(float(final), power, math.log2(earlier / final) / 16 - power)

    @cached_property
    def _survival_panels(self) -> Panels:
        allowed = max(1e-14, self.noise / 2)
        with np.errstate(all="ignore"):
            return fit(self._survival, self._edges, lambda panels: np.maximum(allowed * panels.largest(), 5e-16))

    def _beyond(self, x: Floats) -> Floats:
        """The survival after the last edge."""
        return np.asarray(self._tail.left * (x / self._edges[-1]) ** -(0.0 if self.defect else self._tail.power))

    def _tail_moment(self, order: int) -> float:
        """The part of a moment that comes from after the last edge."""
        left, power, drift = self._tail
        if left == 0:
            return 0.0
        excess, span = power - order, math.log(LAST_AGE)
        if drift > 1e-9 and 0 < excess * span < 10:
            # A power that is still sinking towards the order: the survival is like 1 / (x^order log(x)^b).
            excess -= 1.02 / span
        return order * exp_or_inf(math.log(left) + order * span) / excess if excess > 1e-9 else math.inf

    def moment(self, order: int) -> float:
        tail = self._tail_moment(order)
        head = self._edges[0] * self.survival(self._edges[0]) if order == 1 else 0.0
        return float(head + order * self._survival_panels.weighted_integral(order - 1) + tail)

    def _time_before(self, x: Floats) -> Floats:
        head = np.minimum(x, self._edges[0]) * self._survival(self._edges[:1])
        span = np.log(np.maximum(x / LAST_AGE, 1.0))
        left, growth = self._tail.left, 1 - self._tail.power
        tail = LAST_AGE * left * (np.expm1(growth * span) / growth if growth else span) if left else 0.0
        return np.asarray(head + self._survival_panels.integral_before(x) + tail)

    def _time_after(self, x: Floats) -> Floats:
        tail = self._tail_moment(1) * np.maximum(x / LAST_AGE, 1.0) ** (1 - self._tail.power)
        return self._survival_panels.integral_after(x) + tail


class DensityIntegral:
    """The integrals of a density on panels, from either end, so that both tails keep their digits.

    `at_ends` is the density at the first edge and at twice that age, and then at half the last edge and at that edge.
    """

    def __init__(self, panels: Panels, at_ends: Floats) -> None:
        self.panels = panels
        self._first, self._last = float(panels.edges[0]), float(panels.edges[-1])
        near, further, before, final = at_ends.tolist()
        self._head_power = 1 + math.log2(further / near) if near > 0 and further > 0 else 1.0
        self._tail_power = math.log2(before / final) - 1 if before > 0 and final > 0 else math.inf
        self._head = self._first * near / self._head_power if self._head_power > 1e-9 else math.inf
        self._tail = self._last * final / self._tail_power if self._tail_power > 1e-9 else math.inf
        self.total = self._head + float(panels.integrals.sum()) + self._tail

    def _within_ends(self, x: Floats) -> tuple[Floats, Floats]:
        """What the head has before x, and the tail after it."""
        head = self._head * np.minimum(x / self._first, 1.0) ** self._head_power
        return head, self._tail * np.maximum(x / self._last, 1.0) ** -self._tail_power

    def before(self, x: Floats) -> Floats:
        head, tail = self._within_ends(x)
        return np.asarray(head + np.maximum(self.panels.integral_before(x), 0.0) + (self._tail - tail))

    def after(self, x: Floats) -> Floats:
        head, tail = self._within_ends(x)
        return np.asarray((self._head - head) + np.maximum(self.panels.integral_after(x), 0.0) + tail)

    def density(self, x: Floats) -> Floats:
        head = self._head * self._head_power / self._first * (x / self._first) ** (self._head_power - 1)
        tail = self._within_ends(x)[1] * self._tail_power / x if self._tail else 0.0
        inside = np.maximum(self.panels.at(x), 0.0)
        return np.where(x < self._first, head, np.where(x < self._last, inside, tail))
