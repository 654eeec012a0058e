"""Values at a time, from the Laplace transform of the embedded process.

Times are taken octave by octave, each on its own line. A value that is tiny beside the function's earlier or later
ones would drown in their rounding. It is found again on the line through the transform's saddle point for that time,
which weighs that time most.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from reliadsl.base.arrays import EPSILON, SAME_TIME, Bools, Floats, Ints
from reliadsl.engines.supplementary.embedding import Embedding, Settings
from reliadsl.engines.supplementary.features import Features, Ringing, earliest, last_jump
from reliadsl.engines.supplementary.periods import Periods
from reliadsl.engines.supplementary.system import Earnings, TimedSystem
from reliadsl.numerics.age_series import Cut
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.inversion import DAMPING, PERIOD, PROBES, Budget, Line, Windows
from reliadsl.numerics.lifetime import Numbers

_MICROSECONDS, _MOST_MICROSECONDS = 1.5e7, 1.5e5
"""Roughly, the work after which an inversion stops refining, and the most that one sample may take."""
_NUMBERS_AT_ONCE = 4_000_000
_SAMPLE_NOISE = 3e-15
_CUT = Cut(1e-280, 3000.0)
_MOST_SADDLES = 60


class Signal(ABC):
    """Non-negative functions of time, one to a row, that are known by their transforms."""

    features: Features
    rows: int
    continuous = False
    """Then the value at a corner is the limit from the left, where nothing new has begun."""
    continuous_after = np.inf
    drift = 0.0
    """See `Line`. Only a drain that leaves every period at once keeps its phase exactly."""

    def __init__(self) -> None:
        self._lines: dict[float, Line] = {}

    @abstractmethod
    def transform(self, s: Numbers, horizon: float) -> tuple[Numbers, Bools]:
        """Of functions that equal ours until well past the horizon; and whether it exists at each real s."""

    @abstractmethod
    def ringing(self, horizon: float, longest: float) -> float:
        """The frequency that must be resolved near the horizon, which is one of several up to the `longest`."""

    @property
    @abstractmethod
    def work(self) -> float:
        """Roughly, the microseconds of one sample."""

    def alone(self, row: int) -> Signal | None:
        """That row, with a transform that converges as far to the left as it can."""
        return None

    def at(self, times: Floats, tolerance: float, wanted: Bools | None = None, *, before: bool = False) -> Bounded:
        """By row and time, or with `before` the limits from the left. Times are positive. An error may be infinite."""
        if self.work > _MOST_MICROSECONDS:
            raise Unsolved("the model is too large for its transform to be inverted")
        value, error = np.zeros((2, self.rows, len(times)))
        windows: dict[float, Windows] = {}
        octaves = dict(_octaves(times))
        for horizon, own in octaves.items():
            if horizon not in self._lines:
                self._lines[horizon] = self._line(DAMPING / horizon, horizon)
            ringing, budget = self.ringing(horizon, max(octaves)), Budget(_MICROSECONDS / self.work)
            if 2 * ringing * horizon > max(budget.left, 5000):
                error[:, own] = np.inf
                continue
            leftwards = (times[own] > self.continuous_after * (1 + SAME_TIME)) | before | self.continuous
            windows[horizon] = self.features.windows(times[own], horizon, ringing, before=leftwards)
            value[:, own], error[:, own] = self._lines[horizon].values(times[own], windows[horizon], tolerance, budget)
        poor = (error > tolerance / 2 * np.abs(value)) & (True if wanted is None else wanted)
        for horizon, near in windows.items():
            # On a corner, nought is nought: no line will make more of it.
            own = octaves[horizon]
            poor[:, own] &= ~(near.on_corner & (np.abs(value[:, own]) <= error[:, own]))
        budget = Budget(_MICROSECONDS / self.work)
        for row in np.flatnonzero(poor.any(axis=1)).tolist():
            if budget.left > 0 and (single := self.alone(row)) is not None:
                for horizon in windows:
                    own = octaves[horizon]
                    found = Bounded(value[row, own], error[row, own])
                    single._sharpen(times[own], horizon, windows[horizon], found, poor[row, own], tolerance, budget)
                    value[row, own], error[row, own] = found
        error += 4 * self.features.noise * np.abs(value)
        is_nothing = np.abs(value) <= error
        return Bounded(np.where(is_nothing, 0.0, value), np.where(is_nothing, error + np.abs(value), error))

    def _samples(self, s: Numbers, horizon: float) -> tuple[Numbers, Bools]:
        chunk = max(int(_NUMBERS_AT_ONCE / (10 * self.work + 10 * self.rows + 100)), 32)
        with np.errstate(all="ignore"):
            values, exist = zip(
                *(self.transform(s[i : i + chunk], horizon) for i in range(0, len(s), chunk)), strict=True
            )
        return np.hstack(values), np.concatenate(exist)

    def _line(self, abscissa: float, horizon: float) -> Line:
        noise = _SAMPLE_NOISE * (100 if self.features.rough else 1) * max(abs(abscissa) * horizon / DAMPING, 1)
        return Line(lambda s: self._samples(s, horizon), abscissa, horizon, noise, self.drift)

    def _sharpen(
        self,
        times: Floats,
        horizon: float,
        windows: Windows,
        found: Bounded,
        poor: Bools,
        tolerance: float,
        budget: Budget,
    ) -> None:
        """Improve the `poor` values of the only row, in place."""
        if not poor.any():
            return
        step = float(PROBES[-2])
        s = np.arange(-560, 561) * step / horizon
        values, exists = self._samples(s, horizon)
        with np.errstate(all="ignore"):
            size = np.log(np.maximum(values[0].real, 1e-290) * (np.abs(s) + 1 / horizon))
        # To the left of the first pole the formula may give a number again, but not the transform.
        size[np.logical_or.accumulate((~exists | ~(size < 660) | (values[0].real < 0))[::-1])[::-1]] = np.inf
        usual = int(np.searchsorted(s[4:], DAMPING / horizon)) - 1
        for _ in range(_MOST_SADDLES):
            if not poor.any() or budget.left <= 0:
                return
            last = int(np.flatnonzero(poor)[-1])
            bound = size + s * times[last]
            later = np.min([bound[4 - k : len(s) - k] - k * step * PERIOD for k in range(1, 5)], axis=0)
            doubt = np.logaddexp(bound[4:] - 30, later + 3)
            best, own = int(np.argmin(doubt)), np.flatnonzero(poor)
            poor[last] = False
            if doubt[best] < doubt[usual] - (4 if abs(found.value[last]) > found.error[last] else 8) and np.isfinite(
                found.error[last]
            ):
                value, error = self._line(s[4 + best], horizon).values(
                    times[own], windows.chosen(own), tolerance, budget
                )
                better = error[0] < found.error[own]
                found.value[own[better]], found.error[own[better]] = value[0, better], error[0, better]
                poor &= found.error > tolerance / 2 * np.abs(found.value)


def _octaves(times: Floats) -> Iterator[tuple[float, Ints]]:
    horizons = np.ldexp(1.0, np.frexp(times * (1 - SAME_TIME))[1])
    for horizon in np.unique(horizons).tolist():
        yield horizon, np.flatnonzero(horizons == horizon)


class Rewards(Signal):
    """The rates of non-negative rewards or, for the rows that `accumulate`, their totals."""

    def __init__(self, system: TimedSystem, earnings: Earnings, accumulate: Bools, discount: float) -> None:
        super().__init__()
        self._system, self._earnings, self._accumulate, self._discount = system, earnings, accumulate, discount
        # A state from which nothing more is earned must not drain, or its pole would hide how fast the rest decays.
        alive = system.leading_to(earnings.states_used())
        self._embedding = Embedding(Periods(system.stopped(~alive).drained(alive)))
        self._padded = earnings.with_sinks()
        self.features, self.rows = Features(self._embedding.periods), len(accumulate)
        fires = np.any([np.zeros(self.rows), *(each.any(axis=(0, 2)) for each in earnings.at_expiry.values())], axis=0)
        self._firing_rates = fires & ~accumulate
        jumps = fires | ~accumulate if len(self.features.atoms) else self._firing_rates
        self.continuous = not jumps.any()
        if not self.continuous and not self._firing_rates.any():
            self.continuous_after = last_jump(self._embedding.periods, float(self.features.atoms[-1]))
        self._ringing: dict[float, Ringing] = {}

    @property
    def work(self) -> float:
        return self._embedding.work

    def transform(self, s: Numbers, horizon: float) -> tuple[Numbers, Bools]:
        folded = self._embedding.fold(self._padded, s + self._discount, Settings(horizon, _CUT))
        values, exists = self._embedding.solve(folded)
        return values[0] / np.where(self._accumulate[:, None], s, 1.0), exists & (
            (s.real > 0) | ~self._accumulate.any()
        )

    def ringing(self, horizon: float, longest: float) -> float:
        if longest not in self._ringing:
            self._ringing[longest] = Ringing(self._embedding, self.features.atoms, longest)
        return self._ringing[longest].highest(horizon)

    def alone(self, row: int) -> Rewards:
        return self.chosen(np.array([row]), self._accumulate[[row]])

    def chosen(self, rows: Ints, accumulate: Bools) -> Rewards:
        return Rewards(self._system, self._earnings.mapped(lambda each: each[:, rows]), accumulate, self._discount)

    def curves(self, times: Floats, wanted: Bools, tolerance: float) -> Bounded:
        """By row and time. A rate is infinite where a firing has a probability of happening at that very time."""
        first = earliest(self._embedding.periods, self._padded)[:, None]
        started = times >= first * (1 + SAME_TIME if self.continuous else 1 - SAME_TIME)
        wanted = wanted & started
        value, error = np.zeros((2, self.rows, len(times)))
        if (own := wanted.any(axis=0) & (times > 0)).any():
            value[:, own], error[:, own] = self.at(times[own], tolerance, wanted[:, own])
            impulses = self._impulses(times[own], tolerance)
            value[:, own], error[:, own] = (
                np.where(impulses, np.inf, value[:, own]),
                np.where(impulses, 0, error[:, own]),
            )
        if times[0] == 0 and wanted[:, 0].any():
            value[:, 0], error[:, 0] = self._at_zero()
        return Bounded(np.where(started, value, 0.0), np.where(started, error, 0.0))

    def _impulses(self, times: Floats, tolerance: float) -> Bools:
        """By row and time, whether the total jumps."""
        jumps = np.zeros((self.rows, len(times)), bool)
        rows = np.flatnonzero(self._firing_rates)
        if len(rows) and len(self.features.atoms):
            own = np.flatnonzero(self.features.windows(times, float(times[-1]), 0.0, before=False).on_corner)
            if len(own):
                totals = self.chosen(rows, np.ones(len(rows), bool))
                after, before = (totals.at(times[own], tolerance / 100, before=side) for side in (False, True))
                jumps[np.ix_(rows, own)] = after.value - before.value > after.error + before.error
        return jumps

    def _at_zero(self) -> Bounded:
        """The limit of s F(s) as s grows."""
        races = self._embedding.periods.races
        if not self._firing_rates.any() and not any(0 in race.atoms[0] for race in races):
            value = self._system.initial @ self._earnings.during[..., 0] * ~self._accumulate
            return Bounded(value, 8 * EPSILON * value)
        found = self._limit(np.array([1e80, 1e120]), 1e-6)
        if self.features.rough and (rows := self._firing_rates).any():
            # A survival function is 1 to rounding at such ages, and says nothing of the density.
            coarse = self._limit(np.array([1e5, 1e6]) / self.features.shortest, 1e-2)
            found.value[rows], found.error[rows] = coarse.value[rows], coarse.error[rows]
        return found

    def _limit(self, s: Floats, trend: float) -> Bounded:
        rough, value = (self._samples(s, 1000 / s[0])[0] * s).T
        grows, falls = value > rough * (1 + trend), value < rough * (1 - trend)
        error = np.where(grows | falls, 0.0, np.abs(value - rough) + 1e-13 * value)
        return Bounded(np.where(grows, np.inf, np.where(falls, 0.0, value)), error)
