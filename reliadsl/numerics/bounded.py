"""Arrays that carry their error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.base.error_kinds import ErrorKind

TINY = 1e-305
"""What underflow may take from one number."""
OUT_OF_RANGE = "the chain's probabilities or times lie too far apart for floating-point numbers"


class Unsolved(Exception):
    """No method gave a value with an error that holds. The text says why, in words fit for a user."""


class Bounded(NamedTuple):
    """Values, and for each the absolute error that the truth lies within."""

    value: Floats
    error: Floats

    @property
    def kind(self) -> ErrorKind:
        return "bound"

    def weigh(self, rewards: Floats) -> Bounded:
        """The sum over these non-negative weights of each row of `rewards`, which may be signed and a few ulps off."""
        slack = self.error + (8 + len(self.value) ** 0.5) * EPSILON * self.value
        return Bounded(rewards.dot(self.value), np.abs(rewards).dot(slack))

    def over(self, divisor: float, doubt: float) -> Bounded:
        """These non-negative values divided by a positive number whose error is `doubt`."""
        if not doubt < divisor / 2 or not self.value.max() * 1e-306 < divisor:
            raise Unsolved(OUT_OF_RANGE)
        value = self.value / divisor
        return Bounded(value, (self.error + value * doubt) / (divisor - doubt) + 4 * EPSILON * value)

    def normalised(self) -> Bounded:
        return self.over(float(self.value.sum()), float(self.error.sum()))

    def widened(self, relative: float) -> Bounded:
        return Bounded(self.value, self.error + relative * np.abs(self.value))

    def beside(self, other: Bounded) -> Bounded:
        """With the columns of `other` after these."""
        weaker = type(self if other.kind == "bound" else other)
        return weaker(np.hstack([self.value, other.value]), np.hstack([self.error, other.error]))

    def worst(self) -> float:
        """The largest relative error, where values near underflow count as small but not as tiny."""
        with np.errstate(all="ignore"):
            worst = float(np.max(self.error / np.maximum(np.abs(self.value), 1e-250)))
        return worst if worst >= 0 else np.inf


class Estimated(Bounded):
    """Its error is judged from how a method converges, and not proved."""

    @property
    def kind(self) -> ErrorKind:
        return "estimate"
