"""The 95% interval of a function of sample means, from its values with each group of paths left out in turn.

The half-width is Student's, plus the shift that skewness gives the interval (for a probability, Wilson's).
"""

from __future__ import annotations

import numpy as np

from reliadsl.base.arrays import Floats

Z = 1.959963984540054


def standard_error(replicates: Floats) -> Floats:
    return np.asarray(replicates.std(0) * np.sqrt(len(replicates) - 1))


def student(freedom: int) -> float:
    """The 97.5% point of Student's distribution, by Fisher's expansion: within 0.1% from 7 degrees of freedom."""
    terms = (Z, (Z**3 + Z) / 4, (5 * Z**5 + 16 * Z**3 + 3 * Z) / 96, (3 * Z**7 + 19 * Z**5 + 17 * Z**3 - 15 * Z) / 384)
    return sum(term / freedom**k for k, term in enumerate(terms))


def half_width(replicates: Floats) -> Floats:
    """By point, from replicates by group and point."""
    groups, spread = len(replicates), replicates.std(0)
    scaled = (replicates - replicates.mean(0)) / np.where(spread > 0, spread, 1.0)
    skew = Z**2 / 2 * abs((scaled**3).mean(0)) * spread * (groups - 1) / groups
    return np.asarray(student(groups - 1) * standard_error(replicates) + skew)


class Jackknife:
    """What a simulated value keeps of its sample, so that it can be compared with another of the same seed."""

    def __init__(self, replicates: Floats, slack: Floats) -> None:
        self.replicates = replicates
        self.slack = slack
        """The part of the error that the replicates do not show."""

    def error_of_difference(self, other: Jackknife) -> Floats | None:
        """Groups of the same number share their random numbers. None unless both have all their groups."""
        if self.replicates.shape != other.replicates.shape:
            return None
        return half_width(self.replicates - other.replicates) + self.slack + other.slack

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Jackknife) and np.array_equal(self.replicates, other.replicates, equal_nan=True)

    def __hash__(self) -> int:
        return hash(self.replicates.shape)

    def __repr__(self) -> str:
        return f"<{len(self.replicates)} replicates>"
