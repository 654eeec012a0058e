"""The distribution of a total of per-time rewards, by a Laplace transform in two variables.

Scale the rewards to run from 0 to 1, and split each moment into a part that is earned and a part that is idle. The
total is above x at the time x + y if it gets there before the idle time reaches y (Takacs, 1957, has this for two
states). Drain each state at s times its idle part and spoil it at z times its earned part: the expected reward is then
s times the transform of that chance in x and y. It is inverted in y by a fixed rule, whose error a coarser rule shows,
and in x like any curve, so that the jumps which fixed delays make there are met.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.base.cache import kept
from reliadsl.engines.supplementary import engine
from reliadsl.engines.supplementary.asking import timed_system
from reliadsl.engines.supplementary.at_times import Signal
from reliadsl.engines.supplementary.embedding import Embedding, Settings
from reliadsl.engines.supplementary.features import Features, Ringing
from reliadsl.engines.supplementary.periods import Periods
from reliadsl.engines.supplementary.system import DRAIN, SPOIL, Earnings, TimedSystem
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ZERO, apply, const
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.inversion import PASSED, Line, centred_window, shortened
from reliadsl.numerics.level_search import least_level, merged, snapped
from reliadsl.numerics.lifetime import Numbers
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Exceeds, Query, Rate, Total, TotalQuantile

_TOLERANCE = 1e-6
_DAMPING, _PERIOD, _SPAN = 7.5, 3.0, 1.15
"""In units of the longest idle time that one rule serves; the shortest is that over `_SPAN`."""
_COARSE, _FINE, _HIGHEST = 1 / 9 / _SPAN, 1 / 13 / _SPAN, 11.2
"""The widths of the two windows, and the frequency times the width from which nothing passes."""
_SHARPNESS = (1, 2, 4, 8)
_SAMPLE_NOISE = 3e-15
_USUAL_SAMPLES, _MOST_MICROSECONDS = 140_000, 3e7
_MEMBERS_AT_ONCE, _MOST_DELAYS = 8000, 1000
_USELESS = 3e-3
"""A simulation would do better than this absolute error."""
_NARROW = 0.4
"""A law whose quartiles are nearer than this part of its median makes steps in the total that must be resolved."""


def objections(problem: Problem, query: Query) -> list[str]:
    assert isinstance(query, Exceeds | TotalQuantile)
    if query.reward.counts_firings or query.discount or query.stops or query.final != ZERO:
        return ["the distribution of a total is solved for per-time rewards, with no discount and no `until`"]
    if found := engine.objections(problem, Total(query.reward, query.times)):
        return found
    too_large = 1e6 * seconds(problem, query) > _MOST_MICROSECONDS
    return ["the model is too large for a transform in two variables"] * too_large


def default_tolerance(query: Query) -> float:
    return _TOLERANCE


def seconds(problem: Problem, query: Query) -> float:
    return 1e-6 * _USUAL_SAMPLES * _plain(problem).work


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    answers, tolerance = [], problem.options.tolerance or _TOLERANCE
    _plain(problem).periods.check_time_passes()
    try:
        for query in queries:
            assert isinstance(query, Exceeds | TotalQuantile)
            spread = _spread(problem, query.reward, query.times[0], tolerance)
            found = spread.above(query.level) if isinstance(query, Exceeds) else spread.quantile(query.level)
            answers.append(Answer(*np.array(found, float).reshape(2, 1)))
    except Unsolved as reason:
        raise Declined(str(reason)) from None
    return answers


@kept
def _plain(problem: Problem) -> Embedding:
    system = timed_system(problem)
    return Embedding(Periods(system.drained(np.ones(system.size, bool))))


@kept
def _spread(problem: Problem, reward: Reward, time: float, tolerance: float) -> _Spread:
    return _Spread(problem, reward, time, tolerance)


class _Spread:
    """A total is measured from the nearer of its least and greatest values: as a gain, or as a loss."""

    def __init__(self, problem: Problem, reward: Reward, time: float, tolerance: float) -> None:
        self.problem, self.reward, self.time, self.tolerance = problem, reward, time, tolerance
        self.rewards = merged(problem.space.per_time(reward))
        self.atoms = np.unique(self.rewards) * time
        self._sides: dict[bool, _Transform] = {}

    def _side(self, is_loss: bool) -> _Transform:
        if is_loss not in self._sides:
            shares = np.abs(self.rewards - (self.rewards.max() if is_loss else self.rewards.min())) / np.ptp(
                self.rewards
            )
            self._sides[is_loss] = _Transform(timed_system(self.problem), shares, _plain(self.problem))
        return self._sides[is_loss]

    def above(self, level: float) -> Bounded:
        level, (least, most) = float(snapped(np.array([level]), self.atoms)[0]), self.atoms[[0, -1]]
        if not least <= level < most:
            return Bounded(np.array(1.0 * (level < least)), np.array(0.0))
        if level == least:
            earns = apply(">", self.reward.rate, const(float(self.atoms[:2].mean() / self.time)))
            if reasons := engine.objections(self.problem, ever := Rate(Reward(earns), (self.time,), earns)):
                raise Declined(*reasons)
            value, error = engine.solve(self.problem, [ever])[0][:2]
            return Bounded(value[0], error[0])
        gain, loss = (self.time * distance / (most - least) for distance in (level - least, most - level))
        if gain <= loss:
            return self._side(False).reaches(gain, loss, self.tolerance, strictly=True)
        value, error = self._side(True).reaches(loss, gain, self.tolerance, strictly=False)
        return Bounded(1 - value, error + EPSILON)

    def quantile(self, level: float) -> tuple[float, float]:
        """The bracket grows from the mean, since each octave of the distance from an end has its own samples."""
        (least, most), chance = self.atoms[[0, -1]].tolist(), 1 - level
        mean = float(engine.solve(self.problem, [Total(self.reward, (self.time,))])[0].value[0])
        is_loss, low, high = mean > (least + most) / 2, least, most
        end, trial = most if is_loss else least, mean
        with suppress(Declined):
            if sum(self.above(least)) <= chance:
                return least, 0.0
        for _ in range(30 * (least < mean < most)):
            value, error = self.above(trial)
            low, high = (trial, high) if value - error > chance else (low, trial if value + error < chance else high)
            trial = end + (trial - end) * (1.5 if (value > chance) != is_loss else 0.5)
            if not low < trial < high:
                break
        if least == most:
            return least, 0.0
        corners = self._side(is_loss).jumps(
            abs(max(low, high, key=lambda y: abs(y - end)) - end) / (most - least) * self.time
        )
        atoms = np.append(self.atoms, end + (-1 if is_loss else 1) * corners * (most - least) / self.time)
        return least_level(self.above, chance, low, high, atoms, self.tolerance)


class _Rule:
    """The points s, and the weights that give the chance at an idle time from the transform there."""

    def __init__(self, longest: float, sharpness: int) -> None:
        self.longest, self.sharpness, self._spacing = longest, sharpness, shortened(2 * math.pi / (_PERIOD * longest))
        frequencies = (
            np.arange(math.ceil(_HIGHEST * sharpness / (_FINE * longest) / self._spacing)) + 0.5
        ) * self._spacing
        frequencies = np.append(frequencies, -frequencies)
        self.points = _DAMPING / longest + 1j * frequencies
        self._windows = np.array([centred_window(frequencies * w * longest / sharpness) for w in (_FINE, _COARSE)])
        self.samples: dict[bytes, Numbers] = {}

    def weights(self, idle: float) -> Numbers:
        return np.asarray(self._windows * np.exp(self.points * idle) * self._spacing / (2 * math.pi))


class _Transform:
    def __init__(self, system: TimedSystem, shares: Floats, plain: Embedding) -> None:
        self._plain, sink, system = plain, system.size, system.with_sinks()
        for trigger, weights in ((DRAIN, 1 - shares), (SPOIL, shares)):
            states = np.flatnonzero(weights)
            system = system.with_moves(states, np.full(len(states), sink), trigger, keeping=False)
            system.moves.weight[-len(states) :] = weights[states]
        self.embedding = Embedding(Periods(system))
        self._earnings = Earnings(shares[:, None, None], {}).with_sinks()
        self.features, levels = Features(plain.periods), np.unique(shares[shares > 0])
        self._idle_corners = Features(plain.periods)
        self._idle_corners.delays = _scaled(self.features.atoms, system, 1 - shares)
        self.features.atoms = _scaled(self.features.atoms, system, shares)
        self.features.delays = _scaled(self.features.delays, system, shares)
        self.features.shortest *= float(levels[0])
        quartiles = [law.quantile([0.25, 0.5, 0.75]) for timer in system.timers for law in timer.laws]
        steps = [middle for low, middle, high in quartiles if 0 < middle < math.inf and high - low < _NARROW * middle]
        self.step = _scaled(np.array(steps), system, shares).min(initial=self.features.atoms.min(initial=math.inf))
        fixed = sum(1 << k for k, timer in enumerate(system.timers) if any(law.atoms for law in timer.laws))
        starts = np.flatnonzero(system.initial)
        self._begins_at_random = not (shares[starts].any() or (system.running[starts] & fixed).any())
        self._rules: list[_Rule] = []

    def jumps(self, most: float) -> Floats:
        return self.features.corners(most, _MOST_DELAYS)[0] if len(self.features.atoms) else np.zeros(0)

    def samples(self, rule: _Rule, z: Numbers) -> Numbers:
        """By the rule's point and z."""
        if (key := z.tobytes()) not in rule.samples:
            drain, spoil = (np.ravel(grid) for grid in np.meshgrid(rule.points, z, indexing="ij"))
            parts = (slice(k, k + _MEMBERS_AT_ONCE) for k in range(0, len(drain), _MEMBERS_AT_ONCE))
            folded = (self.embedding.fold(self._earnings, drain[own], Settings(), spoil[own]) for own in parts)
            values = np.concatenate([self.embedding.solve(each)[0][0, 0] for each in folded])
            rule.samples[key] = (values / drain).reshape(-1, len(z))
        return rule.samples[key]

    def reaches(self, earned: float, idle: float, tolerance: float, *, strictly: bool) -> Bounded:
        """The chance that the total is above `earned`, or at least that, by the time at which `idle` has passed too."""
        if self._may_jump(idle):
            raise Unsolved("fixed delays may make the chance jump at that level")
        ringing = Ringing(self._plain, self._idle_corners.delays, idle).highest(idle)
        best = None
        for sharpness in _SHARPNESS:
            if sharpness * _USUAL_SAMPLES * self.embedding.work > _MOST_MICROSECONDS and sharpness > 1:
                break
            if ringing > PASSED * sharpness / (_COARSE * _SPAN * idle):
                continue
            curve = _AtIdleTime(self, self._rule(idle, sharpness), idle)
            (value, coarse), (error, other) = (
                x[:, 0] for x in curve.at(np.array([earned]), tolerance, before=not strictly)
            )
            best = Bounded(value, error + 2 * abs(value - coarse) + math.exp(-_DAMPING * _PERIOD))
            if abs(value - coarse) <= max(tolerance / 4 * value, error + other):
                break
        if best is None or not best.error < _USELESS:
            raise Unsolved("the clocks are too regular for the distribution of the total to be inverted")
        return best

    def _may_jump(self, idle: float) -> bool:
        """Whether the idle time may be exactly that long. Both rules would then agree on the middle of the jump."""
        corners = self._idle_corners.corners(2 * idle, _MOST_DELAYS)[0]
        return not self._begins_at_random and bool((np.abs(corners - idle) < 1e-3 * idle).any())

    def _rule(self, idle: float, sharpness: int) -> _Rule:
        fitting = (r for r in self._rules if r.sharpness == sharpness and r.longest / _SPAN <= idle <= r.longest)
        if (rule := next(fitting, None)) is None:
            self._rules.append(rule := _Rule(idle * math.sqrt(_SPAN), sharpness))
        return rule


def _scaled(ages: Floats, system: TimedSystem, shares: Floats) -> Floats:
    """What a clock earns in these ages, in each of the states in which one runs."""
    running = np.unique(shares[system.running[: len(shares)] != 0])
    return np.unique(np.outer(ages, running[running > 0]))


class _AtIdleTime(Signal):
    """The chance as a function of the level, by the fine rule and by the coarse one."""

    rows, drift = 2, 2 * EPSILON

    def __init__(self, transform: _Transform, rule: _Rule, idle: float) -> None:
        super().__init__()
        self._transform, self._rule, self._weights = transform, rule, rule.weights(idle)
        self.features, self.continuous = transform.features, not len(transform.features.atoms)

    @property
    def work(self) -> float:
        return self._transform.embedding.work * len(self._rule.points)

    def transform(self, s: Numbers, horizon: float) -> tuple[Numbers, Bools]:
        return self._weights @ self._transform.samples(self._rule, s), s.real > 0

    def ringing(self, horizon: float, longest: float) -> float:
        return 4 * math.pi / float(self._transform.step)

    def _line(self, abscissa: float, horizon: float) -> Line:
        """The rule's terms cancel, and their rounding does not."""
        terms = self._weights[0] * self._transform.samples(self._rule, np.array([abscissa + 0j]))[:, 0]
        noise = _SAMPLE_NOISE * (100 if self.features.rough else 1) * float(np.abs(terms).sum() / abs(terms.sum()))
        return Line(lambda s: self._samples(s, horizon), abscissa, horizon, noise, self.drift)
