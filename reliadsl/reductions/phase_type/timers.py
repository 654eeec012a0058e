"""Clocks that expire at sharp ages, and the chains of expiries that are tied to one another.

A chain goes on through random delays that are brief beside the timers, since those spread it less than phases do.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.reductions.phase_type.expansion import Expansion
from reliadsl.reductions.phase_type.instants import Instant, peaks_of

_BRIEF = 0.3
"""As a share of the longest timer."""
_MOST_BRIEF_STEPS = 5
_MOST_PAUSES = 3
_MOST_EXPIRIES = 2000
_FADED = 1e-8


class Timer(NamedTuple):
    """A calendar, or a general clock while it has one particular distribution with peaks."""

    clock: int
    held: Bools
    """The states in which it may have an age."""
    peaks: tuple[Instant, ...]
    first_peaks: tuple[Instant, ...]
    """When it runs from the start."""
    rigid: bool
    """Whether it has nothing but atoms."""


class Expiry(NamedTuple):
    timer: int
    at: Instant
    states: Bools
    """Those in which it may happen."""


class Brief(NamedTuple):
    """The brief random moves; by move, their typical length and its standard deviation."""

    moves: Bools
    length: Floats
    sd: Floats


class Timers:
    """The timers of a model that has not yet stopped. There are none if phases blur none."""

    def __init__(self, expansion: Expansion, stopped: Bools) -> None:
        self.expansion, self.skeleton, self.stopped = expansion, expansion.skeleton, stopped
        self.now = Instant(0.0, np.zeros(len(expansion.units)), np.zeros(len(expansion.units)))
        timers = [timer for k in range(len(self.skeleton.clocks)) for timer in self._of_clock(k) if timer.peaks]
        blurred = any(peak.blur.any() for timer in timers for peak in timer.peaks)
        self.all = [self._with_pauses(timer, timers) for timer in timers] if blurred else []
        self.delays = [k for k, timer in enumerate(self.all) if not self.skeleton.is_calendar(timer.clock)]
        self._closures: dict[tuple[tuple[int, ...], bytes], Bools] = {}
        self._starts: dict[tuple[bytes, tuple[int, ...]], list[tuple[int, Bools, Instant]]] = {}

    @cached_property
    def live(self) -> Bools:
        return self.skeleton.live_moves(self.stopped)

    def _of_clock(self, k: int) -> Iterator[Timer]:
        clock, name, held = self.skeleton.clocks[k], self.skeleton.names[k], self.skeleton.held[k]
        if clock.period is not None and clock.first is not None:
            every, first = (self.now._replace(time=time, cycle=clock.period) for time in (clock.period, clock.first))
            yield Timer(k, held > 0, (every,), (first,), True)
        own = np.array([name == other for other in self.expansion.units], float)
        for position, law in enumerate(clock.laws):
            family = self.expansion.families[name][law]
            peaks = tuple(
                Instant(age, own * family.blur(age), own, 0.0, sd**2, mass, age)
                for age, sd, mass in peaks_of(law)
                if age - 8 * sd <= family.focus.horizon
            )
            where = (clock.law == position) | (held > 1)
            yield Timer(k, where, peaks, peaks, sum(mass for _, mass in law.atoms) > 1 - 1e-12)

    def _with_pauses(self, timer: Timer, timers: list[Timer]) -> Timer:
        """A pause that another timer ends puts the expiry off by a sharp time."""
        s, clock = self.skeleton, self.skeleton.clocks[timer.clock]
        resumed = s.keeps[timer.clock] & (clock.paused[s.target] < clock.paused[s.source])
        pauses = [peak for other in timers if (resumed & (s.trigger == other.clock)).any() for peak in other.peaks]
        peaks = later = timer.peaks
        for _ in range(_MOST_PAUSES):
            later = tuple(itertools.islice((peak.plus(pause) for peak in later for pause in pauses), 100))
            peaks += later
        return timer._replace(peaks=peaks, first_peaks=peaks) if pauses else timer

    @cached_property
    def brief(self) -> Brief:
        s = self.skeleton
        length, sd = np.full((2, len(s.source)), math.inf)
        if not s.space.mentions_time:
            own = (s.trigger < 0) & (s.source != s.target)
            leaving = np.bincount(s.source[own], s.weight[own], s.size)[s.source]
            likely = own & (s.weight > 0.02 * leaving)
            length[likely] = sd[likely] = 1 / leaving[likely]
        for k, clock in enumerate(s.clocks):
            for position, law in enumerate(clock.laws):
                if not peaks_of(law) and law.mean < math.inf:
                    low, high = law.quantile([0.16, 0.84])
                    own = (s.trigger == k) & (clock.law[s.source] == position)
                    length[own], sd[own] = law.mean, (high - low) / 2
        longest = max(peak.time for k in self.delays for peak in self.all[k].peaks)
        return Brief(self.live & (length < _BRIEF * longest), length, sd)

    def started(self, timer: int, moves: Bools, copies: int = 1) -> Bools:
        """Those of the moves that start the timer, in at least so many copies."""
        s, entry = self.skeleton, self.all[timer]
        return np.asarray(moves & (s.starts[entry.clock] >= copies) & (entry.held & ~self.stopped)[s.target])

    def initially(self, timer: int, copies: int = 1) -> Bools:
        s, entry = self.skeleton, self.all[timer]
        return np.asarray(s.initial & entry.held & ~self.stopped & (s.clocks[entry.clock].running >= copies))

    def expiries(self, timer: int, states: Bools) -> Bools:
        s = self.skeleton
        own: Bools = s.trigger == self.all[timer].clock
        return self.live & own & (states & self.all[timer].held)[s.source]

    def keeping(self, timers: tuple[int, ...]) -> Bools:
        """The moves that leave all these timers their ages."""
        s = self.skeleton
        kept = [s.keeps[self.all[timer].clock] for timer in timers]
        return np.asarray(np.logical_and.reduce([self.live, ~self.stopped[s.target], *kept]))

    def while_kept(self, timers: tuple[int, ...], start: Bools) -> Bools:
        if (key := (timers, start.tobytes())) not in self._closures:
            self._closures[key] = self.skeleton.closure(start, self.keeping(timers))
        return self._closures[key]

    def brief_steps(self, states: Bools, kept: tuple[int, ...] = ()) -> Iterator[tuple[Bools, Instant]]:
        """The brief moves that may follow one another from these states, and when."""
        s, seen, moment = self.skeleton, states, self.now
        usable = self.brief.moves & self.keeping(kept) if kept else self.brief.moves
        for _ in range(_MOST_BRIEF_STEPS):
            if not (moves := usable & states[s.source]).any():
                return
            least, most = 0.8 * self.brief.length[moves].min(), 1.2 * self.brief.length[moves].max()
            step = self.now._replace(time=least, slack=most - least, variance=self.brief.sd[moves].min() ** 2)
            yield moves, (moment := moment.plus(step))
            states = s.marked(s.target[moves]) & ~seen
            seen = seen | states

    def starts_soon(self, states: Bools, kept: tuple[int, ...] = ()) -> list[tuple[int, Bools, Instant]]:
        """The timers that brief moves start from these states: each, in which states, and how much later."""
        if (key := (states.tobytes(), kept)) not in self._starts:
            steps = self.brief_steps(states, kept)
            self._starts[key] = [start for moves, delay in steps for start in self._starts_by(moves, delay)]
        return self._starts[key]

    def starts_after(self, moves: Bools, kept: tuple[int, ...] = ()) -> list[tuple[int, Bools, Instant]]:
        """The timers that these moves start, at once or soon."""
        s = self.skeleton
        return [*self._starts_by(moves, self.now), *self.starts_soon(s.marked(s.target[moves]), kept)]

    def _starts_by(self, moves: Bools, delay: Instant) -> Iterator[tuple[int, Bools, Instant]]:
        s = self.skeleton
        for timer in range(len(self.all)):
            if (starting := self.started(timer, moves)).any():
                chances = np.where(s.trigger[starting] < 0, 1.0, s.weight[starting])
                chance = min(float(np.bincount(s.source[starting], chances).max()), 1.0)
                yield timer, s.marked(s.target[starting]), delay._replace(mass=chance)

    def after(self, moves: Bools) -> list[Expiry]:
        """The first expiries, calendars aside, that follow these moves, by the time since."""
        return self._due(self.starts_after(moves))

    def from_start(self) -> list[Expiry]:
        at_once = [(timer, states, self.now) for timer in self.delays if (states := self.initially(timer)).any()]
        return self._due(at_once + self.starts_soon(self.skeleton.initial))

    def _due(self, starts: list[tuple[int, Bools, Instant]]) -> list[Expiry]:
        return [
            Expiry(timer, delay.plus(peak), self.while_kept((timer,), states))
            for timer, states, delay in starts
            if timer in self.delays
            for peak in self.all[timer].peaks
        ]

    def chain(self, first: list[Expiry], until: float, within: Bools | None = None) -> tuple[list[Expiry], float]:
        """These expiries and those that follow from them, in order, and the time up to which the list is complete."""
        found: list[Expiry] = []
        queue: list[tuple[float, int, Expiry]] = []
        numbers, new = itertools.count(), first
        allowed = True if within is None else within[self.skeleton.target]
        following: dict[tuple[int, bytes], list[Expiry]] = {}
        while True:
            for expiry in new:
                if expiry.at.time <= until and expiry.at.mass * expiry.at.contrast > _FADED:
                    heapq.heappush(queue, (expiry.at.time, next(numbers), expiry))
            if not queue or len(found) + len(queue) > _MOST_EXPIRIES:
                return found, queue[0][0] if queue else math.inf
            found.append(expiry := _pop_merged(queue))
            if (key := (expiry.timer, expiry.states.tobytes())) not in following:
                following[key] = self.after(self.expiries(expiry.timer, expiry.states) & allowed)
            new = [later._replace(at=expiry.at.plus(later.at)) for later in following[key]]


def _pop_merged(queue: list[tuple[float, int, Expiry]]) -> Expiry:
    """The next expiry, taken together with those of the same timer that overlap it."""
    timer, at, states = heapq.heappop(queue)[2]
    others = []
    while queue and queue[0][0] <= (at.time + at.slack) * (1 + 1e-12):
        if (entry := heapq.heappop(queue))[2].timer == timer:
            at, states = at.either(entry[2].at), states | entry[2].states
        else:
            others.append(entry)
    for entry in others:
        heapq.heappush(queue, entry)
    return Expiry(timer, at, states)
