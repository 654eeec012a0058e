"""Units of time, and the dimensions that they give to expressions."""

from __future__ import annotations

import math
import re
from fractions import Fraction
from typing import NamedTuple

_HOURS = {
    "seconds": Fraction(1, 3600),
    "minutes": Fraction(1, 60),
    "hours": Fraction(1),
    "days": Fraction(24),
    "weeks": Fraction(168),
    "months": Fraction(730),
    "years": Fraction(8760),
}
TIME_UNITS = {"s": "seconds", "min": "minutes", "h": "hours"} | {
    word: plural for plural in _HOURS for word in (plural[:-1], plural)
}
"""The plural of each spelling."""
UNITS = frozenset({*TIME_UNITS, "FIT"})


class Dimension(NamedTuple):
    """A power of time. A plain number fits anywhere, so it may hide a dimension: it makes a product unsure."""

    power: float
    sure: bool

    @property
    def has_unit(self) -> bool:
        return self.power != 0 and not math.isnan(self.power)

    @property
    def shown(self) -> float | None:
        return self.power if self.has_unit and self.sure else None

    def times(self, other: Dimension, exponent: float = 1) -> Dimension:
        power = self.power + exponent * other.power
        return Dimension(round(power, 9), self.sure and other.sure) if math.isfinite(power) else UNKNOWN

    def clashes(self, other: Dimension) -> bool:
        """Whether both cannot be meant as one kind of quantity. A duration and a rate never are."""
        if not (self.has_unit and other.has_unit) or self.power == other.power:
            return False
        return (self.sure and other.sure) or self.power == -other.power

    def beside(self, other: Dimension) -> Dimension:
        """The dimension of a sum, if the two do not clash."""
        if self.power == other.power:
            return Dimension(self.power, self.sure and other.sure if self.power == 0 else self.sure or other.sure)
        return next((one for one in (self, other) if one.has_unit and one.sure), UNKNOWN)


PLAIN = Dimension(0, False)
COUNT = Dimension(0, True)
DURATION = Dimension(1, True)
RATE = Dimension(-1, True)
UNKNOWN = Dimension(math.nan, False)


def converted(amount: float, unit: str, time_unit: str) -> tuple[float, Dimension]:
    """`amount unit` in the model's own unit, with one rounding."""
    if unit == "FIT":
        factor, dimension = _HOURS[time_unit] / 10**9, RATE
    else:
        factor, dimension = _HOURS[TIME_UNITS[unit]] / _HOURS[time_unit], DURATION
    try:
        return float(Fraction(repr(amount)) * factor), dimension
    except OverflowError:
        return math.inf, dimension


def written_unit(text: str, dimension: Dimension, time_unit: str | None) -> tuple[str, float] | None:
    """The last unit in the text of a duration or a rate, as an axis would name it, and its size."""
    units = [word for word in re.findall(r"\d ?/? ?([^\W\d]+)\b", text) if word in UNITS]
    if not units or time_unit is None or abs(dimension.power) != 1:
        return None
    if units[-1] == "FIT":
        return "FIT", converted(1.0, "FIT", time_unit)[0]
    name, size = TIME_UNITS[units[-1]], converted(1.0, units[-1], time_unit)[0]
    return (name, size) if dimension.power == 1 else (f"per {name.removesuffix('s')}", 1 / size)
