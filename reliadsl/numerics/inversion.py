"""Invert Laplace transforms along one vertical line, also at and next to the jumps and kinks of the function.

The trapezoidal rule on Re s = c, with each sample multiplied by H(Im s * w), gives exp(ct) times a local average of
f(t) exp(-ct) over a window of width w. H is a Gaussian times a polynomial, chosen so that the window reproduces
polynomials. Such an average converges quickly once the window holds no corner of f, and does not ring. A window that
lies wholly to one side of t gives the limit from that side, however near the corner on the other side is.

The width is halved level by level. What a level adds, its band, measures the error of the level before. A band of high
frequencies is nought except near the corners, so it can be summed from far fewer samples than the rule asks for: that
adds its values at t + jL for some short period L, which are all nought unless one falls on a corner. Where sums with
three unrelated periods agree, none did. So features a billion times shorter than t cost only thirty levels.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.lifetime import Numbers

Transform = Callable[[Numbers], tuple[Numbers, Bools]]
"""From points s to the transforms there, one function to a row, and for each real s whether they exist."""

DAMPING, PERIOD = 5.0, 6.0
"""In units of the horizon. Rounding is magnified by exp(DAMPING), and later times intrude by exp(-DAMPING PERIOD)."""
PROBES = np.array([4.8, 3.6, 2.4, 1.2, 0.0])
"""Real points this far to the left of the line tell how much there is to intrude."""
FIRST_WIDTH = 1 / 18
PASSED = 4.0
"""A window of width w keeps the frequencies up to PASSED / w."""
ONE_SIDED_SPAN = 19.2
"""How many widths a one-sided window reaches."""
_HIGHEST = 11.2
_OFFSET, _ONE_SIDED_DEGREE, _CENTRED_DEGREE = 9.6, 5, 24
_LEAK = 2e-11
"""What a one-sided window takes in from beyond a jump, beside the centred band there. No level shows it."""
_LEVELS = 38
_MARGIN = 4.0
"""How far within the tolerance a value must be."""
_SHORT_BITS = 15
_ALWAYS_FULL = 7000
_UNRELATED = (1.0, 1.1371, 1.2917)
_PHASES_AT_ONCE = 2_000_000


class Windows(NamedTuple):
    """By time, which windows can be believed."""

    side: Ints
    """1 or -1 if a window to the right or left is to be tried, else 0."""
    one_sided: Floats
    centred: Floats
    """The greatest width of each kind that cannot miss a feature."""
    narrowest: Floats
    """The length of the shortest feature that may hold the time."""
    on_corner: Bools

    def chosen(self, which: Bools | Ints) -> Windows:
        return Windows._make(column[which] for column in self)


class Budget:
    """The samples that may still be taken. Work is counted and not timed, so that results can be reproduced."""

    def __init__(self, samples: float) -> None:
        self.left = samples


@cache
def _polynomial(offset: float, degree: int) -> Numbers:
    """The Taylor coefficients of exp(x^2 / 2 - i offset x), highest first."""
    terms = [1.0, -1j * offset]
    for k in range(1, degree):
        terms.append((terms[k - 1] - 1j * offset * terms[k]) / (k + 1))
    return np.array(terms[::-1])


def centred_window(x: Floats) -> Numbers:
    """H at these products of frequency and width."""
    return np.asarray(np.exp(-x * x / 2) * np.polyval(_polynomial(0.0, _CENTRED_DEGREE), x))


def _filters(x: Floats) -> Numbers:
    """H for the centred window, the one to the right and the one to the left: rows 0, 1 and -1."""
    right = np.exp(1j * _OFFSET * x - x * x / 2) * np.polyval(_polynomial(_OFFSET, _ONE_SIDED_DEGREE), x)
    return np.array([centred_window(x), right, right.conj()])


class _Sum(NamedTuple):
    """By window (centred, one-sided), function and time. The modulus of a centred band is its envelope."""

    value: Numbers
    noise: Floats


class Line:
    """The samples on Re s = `abscissa`, for times between half the `horizon` and all of it."""

    def __init__(self, transform: Transform, abscissa: float, horizon: float, noise: float, drift: float) -> None:
        """A sample's relative error is `noise`, plus `drift` for each radian that it turns by the horizon."""
        self._transform, self._abscissa, self._horizon, self._noise = transform, abscissa, horizon, noise
        self._drift, self._spacing = drift, shortened(2 * math.pi / (PERIOD * horizon))
        self._probes = abscissa - PROBES / horizon
        frequencies = (np.arange(self._count(1)) + 0.5) * self._spacing
        values, exists = transform(np.append(self._probes, abscissa + 1j * frequencies))
        self._bounds = np.where(exists[: len(PROBES)], np.abs(values[:, : len(PROBES)]), np.inf)
        self._samples = values[:, len(PROBES) :]
        self._sparse_count = 300

    def _width(self, level: int) -> float:
        return math.ldexp(FIRST_WIDTH * self._horizon, -level)

    def _count(self, level: int) -> int:
        return math.ceil(_HIGHEST / self._width(level) / self._spacing)

    def values(self, times: Floats, windows: Windows, tolerance: float, budget: Budget) -> Bounded:
        """By function and time. An error is infinite where nothing could be believed."""
        value, error = np.zeros((2, len(self._samples), len(times)))
        error[:] = np.inf
        pending, wanted = np.arange(len(times)), np.ones(value.shape, bool)
        total, noise = self._full(0, times, windows.side)
        floor, is_whole = np.maximum(noise[0], noise / 30), True
        history, bands = [total[1].real], [np.full(total.shape, np.inf)] * 2
        for level in range(1, _LEVELS):
            own = windows.chosen(pending)
            needed = (tolerance / 100 * np.abs(total[:, :, pending].real) + noise[:, :, pending]).min(axis=0)
            band = self._band(level, times[pending], own.side, np.where(wanted[:, pending], needed, np.inf), budget)
            if band is None:
                break
            total[:, :, pending] += band.value
            # While the bands come from the same samples, their rounding cancels in the total.
            is_whole = is_whole and self._count(level) <= self._samples.shape[1]
            noise[:, :, pending] = np.hypot((floor if is_whole else noise)[:, :, pending], band.noise)
            history.append(total[1].real.copy())
            bands = [bands[1], np.zeros(total.shape)]
            bands[1][:, :, pending] = np.abs([band.value[0], band.value[1].real])
            found, done = _judge(self._width(level), total.real, noise, bands, history, windows, tolerance)
            value[wanted], error[wanted] = found.value[wanted], found.error[wanted]
            wanted &= ~done
            if not len(pending := np.flatnonzero(wanted.any(axis=0))):
                break
        return Bounded(value, error + self._intrusion(times) + 500 * self._noise * np.abs(value))

    def _intrusion(self, times: Floats) -> Floats:
        """What the rule adds from one period later."""
        period = PERIOD * self._horizon
        exponent = np.outer(self._probes, times) + (self._probes - self._abscissa)[:, None] * period
        with np.errstate(divide="ignore", over="ignore"):
            size = np.log(30 * self._bounds * (np.abs(self._probes) + 1 / period))
            return np.asarray(np.exp((size[:, :, None] + exponent).min(axis=1)))

    def _band(self, level: int, times: Floats, side: Ints, needed: Floats, budget: Budget) -> _Sum | None:
        """To within `needed`, by function and time. None if that is beyond the budget."""
        missing = self._count(level) - self._samples.shape[1]
        if missing > 0 and self._count(level) > _ALWAYS_FULL:
            band = self._sparse(level, times, side, needed, min(missing, budget.left), budget)
            if band is not None:
                return band
        if missing > max(budget.left, 0):
            return None
        if missing > 0:
            frequencies = (np.arange(self._samples.shape[1], self._count(level)) + 0.5) * self._spacing
            self._samples = np.hstack([self._samples, self._sample(frequencies, budget)])
        return self._full(level, times, side)

    def _sample(self, frequencies: Floats, budget: Budget) -> Numbers:
        budget.left -= len(frequencies)
        progress.report("Inverting a transform", self._samples.shape[1] + len(frequencies))
        return self._transform(self._abscissa + 1j * frequencies)[0]

    def _full(self, level: int, times: Floats, side: Ints) -> _Sum:
        return self._sum(level, self._samples[:, : self._count(level)], self._spacing, times, side)

    def _sparse(
        self, level: int, times: Floats, side: Ints, needed: Floats, most: float, budget: Budget
    ) -> _Sum | None:
        """From ever longer periods, until three agree at each time. None if that takes over `most` samples."""
        trials: list[_Sum] = []
        count = max(self._sparse_count * 3 // 4, 300)
        while (most := most - 2 * sum(_UNRELATED) * count) > 0:
            for factor in _UNRELATED:
                spacing = shortened(_HIGHEST / self._width(level) / (count * factor))
                samples = self._sample((np.arange(math.ceil(count * factor)) + 0.5) * spacing, budget)
                trials.append(self._sum(level, samples, spacing, times, side))
            band, spread = _agreement(trials[-6:])
            if (spread <= needed + 3 * band.noise).all():
                self._sparse_count = count
                return _Sum(band.value, band.noise + 4 * spread)
            count = int(count * 2.13)
        self._sparse_count = count
        return None

    def _sum(self, level: int, samples: Numbers, spacing: float, times: Floats, side: Ints) -> _Sum:
        """The band of a level, or at level 0 the whole."""
        frequencies = (np.arange(samples.shape[1]) + 0.5) * spacing
        filters = _filters(frequencies * self._width(level))
        if level:
            filters -= _filters(frequencies * self._width(level - 1))
        value = np.zeros((2, len(samples), len(times)), complex)
        chunk = max(_PHASES_AT_ONCE // len(frequencies), 1)
        for i in range(0, len(times), chunk):
            phases = _phases(frequencies, times[i : i + chunk], exact=level > 1)
            value[0, :, i : i + chunk] = (samples * filters[0]) @ phases
            for direction in (1, -1):
                own = np.flatnonzero(side[i : i + chunk] == direction)
                value[1][:, i + own] = (samples * filters[direction]) @ phases[:, own]
        # A sample may be small only by cancellation, and its phase is known only to rounding.
        size = np.maximum(np.abs(samples), self._bounds[:, -1:] / (1 + frequencies * self._horizon / DAMPING))
        doubt = self._noise * size + self._drift * frequencies * self._horizon * np.abs(samples)
        scale = np.maximum(doubt.max(axis=1, keepdims=True), 1e-300)
        noise = 3 * np.sqrt(np.abs(filters[:2]) ** 2 @ ((doubt / scale) ** 2).T)[:, :, None] * scale
        factor = spacing / math.pi * np.exp(self._abscissa * times)
        if not np.isfinite(value).all():
            raise Unsolved("the transform is beyond the range of floating-point numbers")
        return _Sum(value * factor, noise * factor)


def shortened(x: float, bits: int = _SHORT_BITS) -> float:
    """Rounded down to so few bits that its multiples are exact."""
    fraction, exponent = math.frexp(x)
    return math.ldexp(math.floor(fraction * 2**bits), exponent - bits)


def _phases(frequencies: Floats, times: Floats, *, exact: bool) -> Numbers:
    """A high frequency times a time loses the phase to rounding. Its products with parts of the time do not."""
    angle = np.outer(frequencies, times)
    phases: Numbers = np.exp(1j * angle)
    if not exact:
        return phases
    lost, rest = -angle, times
    for _ in range(2):
        part = np.array([shortened(time) for time in rest.tolist()])
        lost, rest = lost + np.outer(frequencies, part), rest - part
    lost += np.outer(frequencies, rest)
    phases *= 1 - lost * lost / 2 + 1j * lost
    return phases


def _agreement(trials: list[_Sum]) -> tuple[_Sum, Floats]:
    """For each entry, the mean of the three trials that lie nearest each other, and how near that is."""
    values = np.array([[trial.value[0], trial.value[1].real] for trial in trials])
    triples = values[list(combinations(range(len(trials)), 3))]
    spreads = np.abs(triples - np.roll(triples, 1, axis=1)).max(axis=1)
    mean = np.take_along_axis(triples.mean(axis=1), spreads.argmin(axis=0)[None], axis=0)[0]
    return _Sum(mean, trials[-1].noise), spreads.min(axis=0)


def _judge(
    width: float,
    total: Floats,
    noise: Floats,
    bands: list[Floats],
    history: list[Floats],
    windows: Windows,
    tolerance: float,
) -> tuple[Bounded, Bools]:
    """By function and time, the best value that can be believed at this width, and whether it will do."""
    before, band = bands
    with np.errstate(all="ignore"):
        ratio = np.where(band <= 2 * noise, 0.0, band / before)
        remaining = 4 * band * np.where(ratio < 0.95, np.maximum(1.0, ratio / (1 - ratio)), np.inf)
    remaining = np.where(band == 0, 0.0, remaining)
    # A real band may vanish by chance.
    remaining[1] += before[1] / 16
    remaining[0][:, width > windows.centred] = np.inf
    remaining[1][:, (windows.side == 0) | (2 * width > windows.one_sided)] = np.inf
    # What shows faintly in a centred window may be the edge of something that is much narrower.
    strictness = np.full((2, 1, len(windows.side)), _MARGIN)
    strictness[0, 0, (windows.side != 0) & (width > 10 * windows.narrowest)] = 1000.0
    done = remaining <= np.maximum(tolerance * np.abs(total) / strictness, 3 * noise)
    error = remaining + noise
    error[1] += _LEAK * band[0]
    one_sided = np.where(done[0] == done[1], error[1] < error[0], done[1])
    found = Bounded(np.where(one_sided, total[1], total[0]), np.where(one_sided, error[1], error[0]))
    settled = np.asarray(done.any(axis=0))
    if (slow := ~settled & windows.on_corner & (2**9 * width <= windows.one_sided)).any() and len(history) > 9:
        limit, doubt = _extrapolated(np.array(history[-9:]))
        doubt += 30 * noise[1]
        better = slow & (doubt < found.error)
        found = Bounded(np.where(better, limit, found.value), np.where(better, doubt, found.error))
        settled |= better & (doubt <= np.maximum(tolerance * np.abs(limit) / _MARGIN, 100 * noise[1]))
    return found, settled


def _extrapolated(sequence: Floats) -> Bounded:
    """Just after a corner f may be a sum of fractional powers, and the levels geometric series: Wynn's epsilon."""
    older, column = np.zeros_like(sequence), sequence
    with np.errstate(all="ignore"):
        for _ in range(6):
            older, column = column, older[1 : len(column)] + 1 / np.diff(column, axis=0)
        doubt = 10 * np.ptp(column, axis=0)
    return Bounded(column[-1], np.where(np.isfinite(doubt), doubt, np.inf))
