"""Times at which a measure jumps, because a timer that is tied to the start or to a calendar expires there.

At the jump every order gives the value half-way up, and all agree. After many cycles every order smooths the jumps
away, and all agree again. So wherever a time lies within the blur of such an expiry, the size of the jump joins the
error. It is bounded twice, and the smaller bound counts: by the most that one expiry can change, times the chance that
no timer before it was cut short; and by how much the expansion moves nearby.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.ir.calls import Event, Impulse, Reward
from reliadsl.ir.clocks import running
from reliadsl.ir.expr import ONE, SELF, apply, const, copy, substitute, sum_over
from reliadsl.ir.model import ClockName
from reliadsl.reductions.phase_type.expansion import Orders
from reliadsl.reductions.phase_type.instants import RESOLVED
from reliadsl.reductions.phase_type.timers import Expiry, Timers
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Rate, ShortVisits, Total
from reliadsl.solving.steps import Planner

_WINDOW = RESOLVED + 4.5
"""In standard deviations of the blur: reaches well past any expiry that is lost."""
_BINDER = -2


class Expanded(NamedTuple):
    """The model at some orders, and who solves it."""

    problem: Problem
    planner: Planner


class _Series(NamedTuple):
    """The expiries that follow the start, or each tick of a calendar."""

    expiries: list[Expiry]
    complete_until: float
    first: float = 0.0
    period: float | None = None


class Jumps:
    def __init__(self, timers: Timers, query: Rate | Total | ShortVisits) -> None:
        self.timers, self.skeleton, self.query = timers, timers.skeleton, query
        self.times = np.array(query.times)
        self.reward = Reward(query.condition) if isinstance(query, ShortVisits) else query.reward
        self.levels = self.skeleton.space.per_time(self.reward)
        self.series = list(self._all_series())
        self._effects: dict[tuple[int, bytes], tuple[float, float]] = {}

    def _all_series(self) -> Iterator[_Series]:
        t, until = self.timers, 1.5 * self.times[-1]
        yield _Series(*t.chain(t.from_start(), until))
        for k, timer in enumerate(t.all):
            clock = self.skeleton.clocks[timer.clock]
            if clock.period is not None and clock.first is not None:
                yield _Series(*t.chain(t.after(t.expiries(k, timer.held)), until), clock.first, clock.period)

    def _effect(self, expiry: Expiry) -> tuple[float, float]:
        """The most by which it and the brief moves after it change the reward per unit time, and earn at once."""
        if (key := (expiry.timer, expiry.states.tobytes())) not in self._effects:
            t, s = self.timers, self.skeleton
            own = t.expiries(expiry.timer, expiry.states)
            levels = self.levels * ~t.stopped if isinstance(self.query, Total) else self.levels
            step = earned = 0.0
            for moves in [own, *(brief for brief, _ in t.brief_steps(s.marked(s.target[own])))]:
                step += np.abs(levels[s.target[moves]] - levels[s.source[moves]]).max(initial=0.0)
                earned += s.earnings(self.reward)[moves].max(initial=0.0) if self.reward.counts_firings else 0.0
            self._effects[key] = step, earned
        return self._effects[key]

    def _lost(self, orders: Orders) -> Iterator[tuple[_Series, Expiry, Bools]]:
        """Each expiry that matters, with the times that the expansion cannot tell from it."""
        always_matters = isinstance(self.query, Rate) and self.reward.counts_firings
        for series in self.series:
            since = self.times - series.first
            unlisted = since > series.complete_until
            for position, expiry in enumerate(series.expiries):
                moments = since
                if series.period is not None:
                    ticks = np.round((since - expiry.at.time - expiry.at.slack / 2) / series.period)
                    moments = since - np.maximum(ticks, 0.0) * series.period
                near = expiry.at.is_lost(moments, orders) & (since >= 0)
                # The last few stand for those that there was no room to list.
                near |= unlisted & (position >= 0.9 * len(series.expiries) - 1)
                if near.any() and (always_matters or any(self._effect(expiry))):
                    yield series, expiry, near

    def unresolved(self, orders: Orders) -> Bools:
        return np.asarray(np.logical_or.reduce([self.times < 0, *(near for _, _, near in self._lost(orders))]))

    def bound(self, expanded: Expanded, orders: Orders) -> Floats:
        """By time, how far the truth may lie from what the expansions converge to."""
        lost = list(self._lost(orders))
        reach = np.max([near * _WINDOW * expiry.at.blurred_by(orders) for _, expiry, near in lost], axis=0)
        runs = np.max([expiry.at.runs for _, expiry, _ in lost], axis=0)
        completes = np.array(
            [self._completes(expanded, n) if k > 1 else 1.0 for n, k in zip(orders, runs, strict=True)]
        )
        spread = float(np.ptp(np.append(expanded.problem.space.reward_rate(self.reward), 0.0)))
        sizes = np.zeros(len(self.times))
        for _, expiry, near in lost:
            step, earned = self._effect(expiry)
            jump = spread if self.reward.counts_firings else step
            size = earned + step * reach if isinstance(self.query, Total) else jump
            chance = expiry.at.mass * np.prod(completes ** np.maximum(expiry.at.runs - 1, 0))
            sizes += near * size * chance * expiry.at.contrast
        return np.minimum(sizes, self._movement(expanded, np.maximum(self.times - reach, 0.0), self.times + reach))

    def _values(self, expanded: Expanded, query: Rate | Total, times: Floats) -> Floats:
        distinct, positions = np.unique(times, return_inverse=True)
        answer = expanded.planner.answers(expanded.problem, [replace(query, times=tuple(distinct.tolist()))])[0]
        return answer.value[positions].reshape(times.shape)

    def _completes(self, expanded: Expanded, name: ClockName) -> float:
        """At least the share of a clock's runs that reach their end.

        No run lasts longer than the longest delay d. So N expiries in a running time R are at most N d / R of the runs.
        """
        s, horizon = self.skeleton, self.times[-1:]
        positions = [k for k, other in enumerate(s.names) if other == name]
        owner = s.model.components[name.component]
        runs = running(s.model, owner, s.clocks[positions[0]].declaration)
        if owner.size is not None:
            runs = sum_over(owner.name, _BINDER, substitute(runs, copy(owner.name, SELF), copy(owner.name, _BINDER)))
        rewards = Reward(runs), Reward(impulses=(Impulse(Event(owner.name, "clock", name.name), ONE),))
        busy, expiries = (self._values(expanded, Total(r, None, self.query.stop), horizon)[0] for r in rewards)
        longest = max(float(law.quantile(0.999)) for k in positions for law in s.clocks[k].laws)
        finished = busy - longest * sum(int(s.held[k].max()) for k in positions)
        return min(expiries * longest / finished, 1.0) if finished > 0 else 1.0

    def _movement(self, expanded: Expanded, early: Floats, late: Floats) -> Floats:
        """How much the measure can change between two times."""
        query, levels = self.query, np.unique(self.levels)
        if isinstance(query, Total) or (isinstance(query, Rate) and self.reward.counts_firings):
            variation = np.abs(np.diff(self._values(expanded, query, np.linspace(early, late, 9)), axis=0)).sum(axis=0)
            if isinstance(query, Total):
                return np.asarray(variation)
            # Ripples that the phases have smoothed away are taken to be as large as the value.
            return np.asarray(2 * (variation + np.abs(self._values(expanded, query, self.times))) * (late > early))
        if isinstance(query, ShortVisits) or len(levels) != 2:
            return np.full(len(early), math.inf)
        # A brief spike is blurred to almost nothing, but the moves in and out of it are still counted.
        high = apply(">", self.reward.rate, const(float(levels.mean())))
        crossings = (Total(Reward(crossing=side), None, query.absorbing) for side in (high, apply("not", high)))
        inward, outward = (np.diff(self._values(expanded, c, np.array([early, late])), axis=0)[0] for c in crossings)
        return np.asarray(np.maximum(inward, outward) * (levels[1] - levels[0]))
