"""The probability of being in a visit whose whole length is below a threshold.

Observe the model at an exponential time of rate s. The probability of finding it in a short visit is s times the
transform that is wanted, and as s falls to 0 it is the long-run value. An observed visit goes on in a second layer of
states, undiscounted, to see how it ends.

Where a visit begins with new clocks and lasts no longer than they do, the threshold is one more runner in their race.
Any other visit is spoilt at an exponential rate. That is the answer if the threshold is exponential, and otherwise, as
a function of the rate, the transform of the answer as a function of a fixed threshold.
"""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.distributions import Distribution
from reliadsl.engines.supplementary import long_run
from reliadsl.engines.supplementary.at_times import Signal
from reliadsl.engines.supplementary.embedding import Embedding, Settings
from reliadsl.engines.supplementary.features import Features, Ringing
from reliadsl.engines.supplementary.periods import Periods
from reliadsl.engines.supplementary.race import race_of
from reliadsl.engines.supplementary.system import (
    DRAIN,
    SPOIL,
    TimedMoves,
    TimedSystem,
    Timer,
    Unsuited,
    earnings_on,
    joined,
)
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.lifetime import Numbers, pieces, power_of_two_below
from reliadsl.solving.queries import ShortVisits

_SELDOM = 1e-100
"""A rate of observing that sees only the long run."""
_ROUNDING = 1e-12


def check(system: TimedSystem, query: ShortVisits) -> None:
    """Raises `Unsuited`."""
    if query.times is not None and query.threshold.kind != "exponential":
        try:
            _Raced(system, system.space.holds(query.condition), query.threshold)
        except Unsuited as reason:
            raise Unsuited(f"a visit's length must be timed beside another clock: {reason}") from None


def probability(system: TimedSystem, query: ShortVisits, tolerance: float) -> Bounded:
    inside, threshold = system.space.holds(query.condition), query.threshold
    times = None if query.times is None else np.array(query.times)
    periods = Periods(system)
    if threshold.support[1] == 0 or not inside[periods.state].any():
        return Bounded(*np.zeros((2, 1 if times is None else len(times))))
    try:
        raced = _Raced(system, inside, threshold)
    except Unsuited:
        spoilt = _Spoilt(system, inside)
        if times is None:
            return _Lengths(spoilt).below(threshold, tolerance)
        return _curve(_Exponential(spoilt, threshold.parameters[0]), times, tolerance)
    return raced.long_run(periods, tolerance) if times is None else _curve(raced, times, tolerance)


def _curve(signal: Signal, times: Floats, tolerance: float) -> Bounded:
    value, error = np.zeros((2, 1, len(times)))
    if (later := times > 0).any():
        value[:, later], error[:, later] = signal.at(times[later], tolerance)
    if not later.all():
        value[0, 0] = 1e80 * signal.transform(np.array([1e80]), 1e-77)[0][0, 0]
        value[0, 0] *= value[0, 0] > 1e-60
        error[0, 0] = _ROUNDING * value[0, 0]
    return Bounded(value[0], error[0])


class _Drained(Signal):
    """What signals of one row share whose time is that of the whole system."""

    rows = 1

    def __init__(self, system: TimedSystem) -> None:
        super().__init__()
        self.main = Embedding(Periods(system.drained(np.ones(system.size, bool))))
        self.continuous = not len(Features(self.main.periods).atoms)
        self.drift = 0.0 if self.continuous else 2 * EPSILON

    def ringing(self, horizon: float, longest: float) -> float:
        return Ringing(self.main, self.features.atoms, horizon).highest(horizon)


class _Raced(_Drained):
    def __init__(self, system: TimedSystem, inside: Bools, threshold: Distribution) -> None:
        super().__init__(system)
        self._system, moves = system, system.moves
        reached = np.isin(moves.source, self.main.periods.state)
        self._entering = reached & ~inside[moves.source] & inside[moves.target]
        ending = inside & system.leading_to(~inside)
        for k, timer in enumerate(system.timers):
            aged = self._entering & ((moves.kept >> k) & 1 == 1)
            if aged.any() and ((system.running[inside] >> k) & 1).any():
                raise Unsuited(f"{timer.name} has an age on entering {system.space.describe(moves.target[aged][0])}")
        entries = inside & (system.initial > 0)
        entries[moves.target[self._entering]] = True
        self._entries = np.flatnonzero(entries)
        visit, ends = _timed_visit(system.stopped(~ending), ending, threshold)
        initial = np.isin(np.arange(visit.size), self._entries if entries.any() else 0).astype(float)
        self._visit = Embedding(Periods(visit._replace(initial=initial)))
        self._ends = earnings_on(visit, ends[:, None].astype(float))
        self.features = Features(self.main.periods, self._visit.periods)

    @property
    def work(self) -> float:
        return self.main.work + self._visit.work

    def _worth(self, s: Numbers) -> Numbers:
        """By state and member, the discounted time that a visit entered there lasts if it is short."""
        found, _ = self._visit.solve(self._visit.fold(self._ends, s, Settings()), by_origin=True)
        worth = np.zeros((self._system.size, len(s)), s.dtype)
        worth[self._entries] = found[: len(self._entries), 0] / s
        return worth

    def transform(self, s: Numbers, horizon: float) -> tuple[Numbers, Bools]:
        worth = self._worth(s)
        earnings = earnings_on(self._system, worth[self._system.moves.target] * self._entering[:, None]).with_sinks()
        values, _ = self.main.solve(self.main.fold(earnings, s, Settings(horizon)))
        return values[0] + self._system.initial @ worth, s.real > 0

    def long_run(self, periods: Periods, tolerance: float) -> Bounded:
        with np.errstate(all="ignore"):
            worth, rough = self._worth(np.array([_SELDOM, _SELDOM**0.75])).T
        if not np.allclose(worth, rough, rtol=_ROUNDING, atol=0.0):
            raise Unsolved("the visits that count as short have an infinite mean length, or nearly so")
        earnings = earnings_on(self._system, (worth[self._system.moves.target] * self._entering)[:, None])
        value, error = long_run.averages(Embedding(periods), earnings, tolerance)
        return Bounded(value, error + _ROUNDING * (100 if self.features.rough else 2) * value)


def _timed_visit(system: TimedSystem, inside: Bools, threshold: Distribution) -> tuple[TimedSystem, Bools]:
    """Two layers of the visit with the threshold as the first timer, and by move whether it ends an observed visit."""
    size, states = system.size, np.flatnonzero(inside)
    visit = system.layered(2).with_sinks().with_moves(states, states + size, DRAIN, keeping=True)
    within, moves = np.append(np.tile(inside, 2), False), visit.moves
    staying = within[moves.target]
    timed = np.flatnonzero(within)
    late = TimedMoves(
        timed, np.full(len(timed), 2 * size), np.ones(len(timed)), timed * 0, np.zeros(len(timed), moves.kept.dtype)
    )
    moves = moves._replace(
        target=np.where(staying, moves.target, 2 * size),
        trigger=moves.trigger + (moves.trigger >= 0),
        kept=(moves.kept * 2 + 1) * staying,
    )
    timer = Timer("the threshold", None, (threshold,), np.zeros(size, int), np.zeros(size, bool))
    running = visit.running * 2 + within * (threshold.defect < 1)
    visit = visit._replace(running=running, moves=joined([moves, late]), timers=(timer, *visit.timers))
    return visit, np.append(~staying & (moves.source >= size), np.zeros(len(timed), bool))


class _Spoilt:
    """Three layers: as it is, in a visit that is spoilt, and in one that has been observed."""

    def __init__(self, system: TimedSystem, inside: Bools) -> None:
        self.system, size = system, system.size
        layers = system.layered(3).with_sinks()
        sink, moves = 3 * size, layers.moves
        layer, leaving = moves.source // size, ~inside[moves.target % size]
        target = np.where(leaving & (layer == 2), sink, np.where(leaving, moves.target % size, moves.target))
        ends = leaving & (layer == 2)
        layers = layers._replace(moves=moves._replace(target=target, kept=moves.kept * ~ends))
        ending = inside & system.leading_to(~inside)
        states, others = np.flatnonzero(ending), np.append(np.flatnonzero(~ending), size + np.flatnonzero(inside))
        layers = layers.with_moves(states, states + size, SPOIL, keeping=True)
        layers = layers.with_moves(states, states + 2 * size, DRAIN, keeping=True)
        layers = layers.with_moves(states + 2 * size, np.full(len(states), sink), SPOIL, keeping=False)
        layers = layers.with_moves(others, np.full(len(others), sink), DRAIN, keeping=False)
        ends = np.append(ends, np.zeros(len(layers.moves.source) - len(ends)))
        self._ends = earnings_on(layers, ends[:, None])
        self.embedding = Embedding(
            Periods(layers.stopped(np.append(np.append(np.zeros(2 * size, bool), ~ending), True)))
        )

    def observed(self, s: Numbers, spoil: Numbers) -> Numbers:
        return np.asarray(self.embedding.solve(self.embedding.fold(self._ends, s, Settings(), spoil))[0][0])


class _Exponential(_Drained):
    def __init__(self, spoilt: _Spoilt, rate: float) -> None:
        super().__init__(spoilt.system)
        self._spoilt, self._rate = spoilt, np.array([rate])
        self.features = Features(spoilt.embedding.periods)

    @property
    def work(self) -> float:
        return self._spoilt.embedding.work

    def transform(self, s: Numbers, horizon: float) -> tuple[Numbers, Bools]:
        return self._spoilt.observed(s, self._rate) / s, s.real > 0


class _Lengths(Signal):
    """The long-run probability of being in a visit no longer than x, as a function of x."""

    rows, drift = 1, 2 * EPSILON

    def __init__(self, spoilt: _Spoilt) -> None:
        super().__init__()
        self._spoilt = spoilt
        self.features = Features(spoilt.embedding.periods)

    @property
    def work(self) -> float:
        return self._spoilt.embedding.work

    def transform(self, s: Numbers, horizon: float) -> tuple[Numbers, Bools]:
        return self._spoilt.observed(np.array([_SELDOM]), s) / s, s.real > 0

    def ringing(self, horizon: float, longest: float) -> float:
        return min(4 * math.pi / self.features.atoms.min(initial=np.inf), 2e4 / horizon)

    def _with_rate(self, rate: float) -> Bounded:
        with np.errstate(all="ignore"):
            value, rough = self._spoilt.observed(np.array([_SELDOM, _SELDOM**0.75]), np.array([rate]))[0]
        if value < 1e-10 * rough:
            return Bounded(np.zeros(1), np.zeros(1))
        return Bounded(np.array([value]), np.array([abs(value - rough) + 10 * _ROUNDING * value]))

    def below(self, threshold: Distribution, tolerance: float) -> Bounded:
        if threshold.kind == "exponential":
            return self._with_rate(threshold.parameters[0])
        ending = self._with_rate(0.0)
        if not ending.value[0]:
            return ending
        found = Bounded(ending.value * threshold.defect, ending.error * threshold.defect)
        if threshold.defect == 1:
            return found
        coarse, fine = (self._mixture(threshold, parts, tolerance, float(ending.value[0])) for parts in (1, 2))
        return Bounded(found.value + fine.value, found.error + fine.error + 2 * np.abs(fine.value - coarse.value))

    def _mixture(self, threshold: Distribution, parts: int, tolerance: float, most: float) -> Bounded:
        """The mean over the threshold, by quadrature with so many parts to each factor of two in the length."""
        race = race_of((threshold,))
        top = min(race.last, race.typical * 2.0**60)
        corners = self.features.corners(top, 4)[0][:200]
        edges = np.append(race.typical * 2.0 ** (np.arange(-40 * parts, 60 * parts) / parts), corners)
        ages, (_, weights) = pieces(race, power_of_two_below(race.typical), top, edges).quadrature()
        order = np.argsort(ages)
        ages, weights = ages[order], weights[order]
        late = np.cumsum(weights[::-1])[::-1] < 1e-16
        beyond = abs(weights[late].sum()) + float(threshold.survival(top)) - threshold.defect
        for slight in (1e-4, 1e-7, 1e-12):
            early = np.cumsum(weights) < slight
            if not (kept := ~early & ~late & (weights != 0) & (ages > 0)).any():
                return Bounded(np.zeros(1), np.zeros(1))
            value, error = self.at(ages[kept], tolerance, before=True)
            # The function rises, so the lengths that are left out count for no more than the first that is kept.
            mean, neglected = value @ weights[kept], abs(weights[early].sum()) * value[:, 0]
            if neglected <= tolerance / 10 * mean:
                break
        return Bounded(mean, np.minimum(error, most) @ np.abs(weights[kept]) + neglected + beyond * most)
