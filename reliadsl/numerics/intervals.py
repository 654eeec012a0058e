"""Interval arithmetic that proves a formula free of narrow features on each of many stretches of its argument.

A value is enclosed twice. Its real range (Moore, 1966) decides comparisons and shows where it is flat. A first-order
Taylor model on a complex disc twice as wide as the stretch shows where it is smooth: by Cauchy's estimate, what is
analytic and bounded there has no feature much narrower than the stretch, however faint (as in Petras, 2002). A peak
that samples would miss grows enormous, or has a pole, just off the real axis.

Nothing is rounded outward. Rounding is tracked as `noise`, and a sign that only noise could change counts as settled.
Callers silence NumPy's warnings.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats

_MOST_GROWTH = 32.0
"""On the disc, beside the value's size on the stretch. It lets an exponential change by about e^5."""


class Enclosure(NamedTuple):
    """By stretch. On the disc |u| <= 1 the value is centre + slope u to within `rest`; the stretch is |u| <= 1/2."""

    low: Floats
    high: Floats
    centre: Floats
    slope: Floats
    rest: Floats
    size: Floats
    """Its magnitude if no terms cancelled."""
    noise: Floats
    switches: Bools
    """Whether the formula may change branch on the stretch."""

    @property
    def radius(self) -> Floats:
        return np.abs(self.slope) + self.rest

    @property
    def spread(self) -> Floats:
        return np.where(self.low == self.high, 0.0, self.high - self.low)

    @property
    def is_smooth(self) -> Bools:
        return np.asarray((self.rest == 0) | ((self.rest <= _MOST_GROWTH * self.size) & (self.rest < np.inf)))


def constant(value: Floats) -> Enclosure:
    zero = np.zeros(len(value))
    return Enclosure(value, value, value, zero, zero, np.abs(value), zero, zero > 0)


def variable(low: Floats, high: Floats) -> Enclosure:
    zero = np.zeros(len(low))
    return Enclosure(low, high, low + (high - low) / 2, high - low, zero, high, EPSILON * high, zero > 0)


def where(condition: Bools, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    return Enclosure._make(np.where(condition, a, b) for a, b in zip(then, otherwise, strict=True))


def _settled(raw: Enclosure) -> Enclosure:
    """With NaN read as anything, each enclosure narrowed by the other, and what is flat made a constant."""
    low, high, centre, slope, rest, size, noise, switches = raw
    rest = np.where(np.isfinite(rest + slope) & ~switches, rest, np.inf)
    # By Schwarz's lemma the remainder is a quarter as large on the inner half of the disc.
    reach = 0.505 * np.abs(slope) + rest / 4 + 4 * noise
    reach = np.where(np.isfinite(centre + reach), reach, np.nan)
    low, high = np.fmax(np.fmax(low, centre - reach), -np.inf), np.fmin(np.fmin(high, centre + reach), np.inf)
    moves = low != high
    slope, rest = np.where(moves & (rest < np.inf), slope, 0.0), np.where(moves, rest, 0.0)
    size = np.where(np.isfinite(size), size, np.abs(centre))
    return Enclosure(low, high, centre, slope, rest, size, np.where(noise < np.inf, noise, 0.0), switches & moves)


def broken(value: Enclosure, switches: Bools, low: Floats, high: Floats) -> Enclosure:
    """The value, but where it `switches` nothing is known except this range."""
    low, high = np.where(switches, low, value.low), np.where(switches, high, value.high)
    return _settled(value._replace(low=low, high=high, switches=value.switches | switches))


def negated(x: Enclosure) -> Enclosure:
    return x._replace(low=-x.high, high=-x.low, centre=-x.centre, slope=-x.slope)


def total(terms: Sequence[Enclosure]) -> Enclosure:
    """A term that varies by less than the sum's rounding counts as flat."""
    low, high, centre, _, _, size, noise, _ = parts = [np.array(part) for part in zip(*terms, strict=True)]
    least = np.maximum(np.maximum(low.sum(axis=0), -high.sum(axis=0)), 0.0)
    shows = ~(high - low < EPSILON / 4 * least)
    slope, rest, switches = (np.where(shows, parts[k], 0).sum(axis=0) for k in (3, 4, 7))
    noise = noise + EPSILON * np.abs(centre)
    sums = (part.sum(axis=0) for part in (low, high, centre))
    return _settled(Enclosure(*sums, slope, rest, size.sum(axis=0), noise.sum(axis=0), switches > 0))  # type: ignore[call-arg]


def product(x: Enclosure, y: Enclosure) -> Enclosure:
    corners = np.array([x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high])
    corners[np.isnan(corners)] = 0.0  # An infinite end stands for large numbers, and 0 times those is 0.
    centre, a, b = x.centre * y.centre, np.abs(x.centre), np.abs(y.centre)
    rest = a * y.rest + b * x.rest + x.radius * y.radius
    noise = a * y.noise + b * x.noise + EPSILON * np.abs(centre)
    slope, switches = x.centre * y.slope + y.centre * x.slope, x.switches | y.switches
    return _settled(Enclosure(corners.min(0), corners.max(0), centre, slope, rest, x.size * y.size, noise, switches))


def applied(x: Enclosure, ends: Sequence[Floats], centre: Floats, derivative: Floats, bend: Floats) -> Enclosure:
    """A function of x whose extremes are among `ends`, and which leaves its tangent by at most `bend` on the disc."""
    slope, steepness = derivative * x.slope, np.abs(derivative)
    rest = np.maximum(bend, 0.0) + steepness * x.rest
    size, noise = np.abs(centre) + np.abs(slope) / 2, steepness * x.noise + EPSILON * np.abs(centre)
    return _settled(Enclosure(np.min(ends, axis=0), np.max(ends, axis=0), centre, slope, rest, size, noise, x.switches))


def exponential(x: Enclosure, function: Callable[[Floats], Floats] = np.exp) -> Enclosure:
    """`function` may be `expm1`."""
    radius, derivative = x.radius, np.exp(x.centre)
    bend = np.where(radius < 500, derivative * (np.expm1(radius) - radius), np.inf)
    return applied(x, [function(x.low), function(x.high)], function(x.centre), derivative, bend)


def logarithm(x: Enclosure, plus_one: bool = False) -> Enclosure:
    function, pole = (np.log1p, -1.0) if plus_one else (np.log, 0.0)
    share = x.radius / (x.centre - pole)
    bend = np.where(share < 1, -np.log1p(-share) - share, np.inf)
    ends = [function(np.maximum(end, pole)) for end in (x.low, x.high)]
    return applied(x, ends, function(x.centre), 1 / (x.centre - pole), bend)


def power(x: Enclosure, p: Floats) -> Enclosure:
    is_whole, size, radius = p == np.floor(p), np.abs(x.centre), x.radius
    low, high = (np.where(is_whole, end, np.maximum(end, 0.0)) for end in (x.low, x.high))
    centre, derivative, share = x.centre**p, p * x.centre ** (p - 1), radius / size
    bend = np.where(share < 1, np.abs(centre) * (np.expm1(-abs(p) * np.log1p(-share)) - abs(p) * share), np.inf)
    bend = np.where(is_whole & (p > 0), np.fmin((size + radius) ** p - size**p - abs(derivative) * radius, bend), bend)
    ends = [low**p, high**p, np.clip(0.0, low, high) ** p, np.where((low < 0) & (high >= 0), (-0.0) ** p, low**p)]
    return applied(x, ends, centre, derivative, bend)


def standard_normal(z: Enclosure, cdf: Callable[[Floats], Floats]) -> Enclosure:
    size, radius = np.abs(z.centre), z.radius
    least_square = np.where(radius < size / 2, (size - radius) ** 2, size**2 / 2 - radius**2)
    density, largest = (np.exp(-square / 2) / math.sqrt(2 * math.pi) for square in (size**2, least_square))
    return applied(z, [cdf(z.low), cdf(z.high)], cdf(z.centre), density, radius**2 / 2 * (size + radius) * largest)


def monotone(ends: Sequence[Floats], centre: Floats, is_resolved: Bools, inner: Sequence[Enclosure]) -> Enclosure:
    """A function that is known only on the real axis, at the ends of the stretch and its centre."""
    low, high = np.min([*ends, centre], axis=0), np.max([*ends, centre], axis=0)
    is_smooth = np.all([is_resolved, *(part.is_smooth for part in inner)], axis=0)
    switches = np.any([part.switches for part in inner], axis=0)
    rest, size = np.where(is_smooth, 4 * (high - low), np.inf), np.maximum(abs(low), abs(high))
    return _settled(Enclosure(low, high, centre, np.zeros(len(low)), rest, size, 16 * EPSILON * size, switches))


def _is_wild(x: Enclosure) -> Bools:
    """Whether its centre says little of the rest of the stretch. It may be 0 there only by underflow."""
    return ~(x.rest <= x.size)


def changes_sign(x: Enclosure) -> Bools:
    leeway = np.where(_is_wild(x), 0.0, 4 * x.noise)
    return (x.low < -leeway) & (x.high > leeway)


def meets_zero(x: Enclosure) -> Bools:
    """A comparison also sees a value that comes to 0 and stays there."""
    return changes_sign(x) | (_is_wild(x) & (x.low <= 0) & (x.high >= 0))


def stepped(x: Enclosure, step: Callable[[Any], Floats]) -> Enclosure:
    """`floor` or `ceil`."""
    inner = np.nextafter(x.low + 4 * x.noise, np.inf), np.nextafter(x.high - 4 * x.noise, -np.inf)
    switches = np.where(_is_wild(x), step(x.low) < step(x.high), step(inner[0]) < step(inner[1]))
    return broken(constant(step(x.centre)), switches, step(x.low), step(x.high))
