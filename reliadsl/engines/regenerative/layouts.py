"""How the ages of staggered clocks are made up, and how each event changes that. Exact, and with no mesh.

At a start each age is a fixed part plus some *spans*: stretches of time of random length, each known by the set of
clocks that ran throughout it. Three clocks that began one after the other share two spans, and a pause leaves a clock
out of one. Whatever fixed delays make certain stays in the fixed parts, so the spans have a density, and ties are
decided in exact fractions. A layout is much like a stochastic state class (Horváth, Paolieri, Ridi and Vicario 2012)
whose density has been left out. The construction is our own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from reliadsl.base.cache import kept
from reliadsl.distributions import Distribution
from reliadsl.engines.regenerative.cohorts import Cohort, Cohorts, Edge, Lead, Renaming, Stretch
from reliadsl.engines.regenerative.corners import exact
from reliadsl.engines.supplementary.system import Unsuited, bits

Parts = frozenset[int]
"""Positions of spans. The one after the last is the time from the start to the event."""

REWARD = -1
"""In place of a start, where a reward leads."""
FADED = 1e-22
"""A fixed age with a smaller survival is not followed."""
_MOST_LAYOUTS, _MOST_SPANS = 600, 3
_NO_AGE = Fraction(0)


class Layout(NamedTuple):
    start: int
    spans: tuple[int, ...] = ()
    """Each a set of timers, as bits. Those that fewer share come first."""
    fixed: tuple[tuple[int, Fraction], ...] = ()
    """By timer, unless it is 0."""
    rank: int = -1
    """If a timer may be due at once: the one that has just expired."""


class Event(NamedTuple):
    trigger: int
    """It matters only for an older timer, or with an age."""
    age: Fraction | None = None
    """Of the trigger, if that age has a probability of its own."""


class Age(NamedTuple):
    fixed: Fraction
    parts: Parts


class Passage(NamedTuple):
    """From a layout, by one event."""

    ages: dict[int, Age]
    """At the event, of the timers that had one, and of the younger ones that keep theirs."""
    kept: frozenset[int]
    pinned: Age | None
    """If the event has an age: its time since the start is this fixed part less these spans."""
    spans: list[Age]
    """Those of the target."""
    target: Layout


@lru_cache(maxsize=65536)
def survival(law: Distribution, age: Fraction, *, is_due: bool = False) -> float:
    """If it `is_due`, an expiry at that very age is still to come."""
    own = [(at, mass) for at, mass in law.atoms if exact(at) == age]
    if not own:
        return float(law.survival(float(age)))
    return float(law.survival(own[-1][0] * (1 + 2e-15))) + is_due * sum(mass for _, mass in own)


@lru_cache(maxsize=1024)
def atoms(law: Distribution) -> dict[Fraction, float]:
    found: dict[Fraction, float] = {}
    for age, mass in law.atoms:
        found[exact(age)] = found.get(exact(age), 0.0) + mass
    return found


@kept
def layouts_of(cohorts: Cohorts, horizon: float | None) -> Layouts:
    """Eager ones, which leave no jump on a diagonal of the mesh, unless they are much larger.

    Nor do they serve if they only leave out events that come too late to happen, as when the second of two equal
    delays would end first. Those events continue a density smoothly past the ages that it can have.
    """
    nested = Layouts(cohorts, horizon, is_eager=False)
    with suppress(Unsuited):
        eager = Layouts(cohorts, horizon, is_eager=True)
        is_small = eager.dimensions <= max(nested.dimensions, 2) and len(eager.all) <= 2 * len(nested.all)
        if is_small and not eager.number.keys() <= nested.number.keys():
            return eager
    return nested


class Layouts:
    """With a horizon, one more timer counts the time since the last regeneration. Raises `Unsuited`."""

    def __init__(self, cohorts: Cohorts, horizon: float | None, *, is_eager: bool) -> None:
        self.cohorts, self._horizon, self._is_eager = cohorts, horizon, is_eager
        self.time = None if horizon is None else len(cohorts.system.timers)
        self.all = [Layout(start) for start in cohorts.regenerations]
        self.number = {layout: k for k, layout in enumerate(self.all)}
        self.links: set[tuple[int, int]] = set()
        self.points: set[tuple[Fraction, int]] = set()
        """With their ranks, the younger ages and the times that have a probability of their own."""
        self.corners: set[Fraction] = set()
        """Where fixed parts move the corners of the laws."""
        self.has_ties = False
        self.faded: set[int] = set()
        """The layouts that have a way out which is too unlikely to be followed."""
        for layout in self.all:
            stretch = cohorts.stretch_of[layout.start]
            for edge in stretch.following(stretch.entries[stretch.starts.index(layout.start)]):
                for event in self._events(layout, stretch, edge):
                    self._explore(layout, stretch, edge, event)

    @property
    def dimensions(self) -> int:
        return max(len(layout.spans) for layout in self.all)

    def racing(self) -> set[Cohort]:
        """The sets of older timers that have one age."""
        found = set()
        for layout in self.all:
            stretch, ages = self.cohorts.stretch_of[layout.start], self.ages(layout)
            runners = sorted((*stretch.older, *stretch.paused), key=lambda runner: runner[0])
            found |= {tuple(each for each in runners if ages[each[0]] == ages[timer]) for timer, _ in runners}
        return found

    def ages(self, layout: Layout) -> dict[int, Age]:
        fixed = dict(layout.fixed)
        return {
            timer: Age(
                fixed.get(timer, _NO_AGE), frozenset(k for k, span in enumerate(layout.spans) if span >> timer & 1)
            )
            for timer in self._aged(layout.start)
        }

    def laws(self, start: int) -> dict[int, Distribution]:
        """Of the timers that have an age at that start."""
        if start == REWARD:
            return {}
        stretch = self.cohorts.stretch_of[start]
        return dict((*stretch.older, *stretch.paused))

    def _aged(self, start: int) -> list[int]:
        return [*self.laws(start), *(() if self.time is None else (self.time,))]

    def _events(self, layout: Layout, stretch: Stretch, edge: Edge) -> Iterator[Event]:
        """Those that the bounds of the laws leave possible."""
        if edge.trigger < 0:
            yield Event(edge.trigger)
            return
        ages, younger = self.ages(layout), stretch.younger[edge.node]
        runners, new = dict((*stretch.older, *younger)), Age(_NO_AGE, frozenset())
        law, own = runners[edge.trigger], ages.get(edge.trigger, new)
        yield from (Event(edge.trigger, age) for age in atoms(law))
        if law.kind == "discrete":
            return
        # A rival that has every span of the trigger is older by no less than their fixed parts differ.
        rivals = [(each, ages.get(timer, new)) for timer, each in runners.items()]
        ends = [(each.support[1], age.fixed) for each, age in rivals if age.parts >= own.parts]
        soonest = max(exact(law.support[0]) - own.fixed, _NO_AGE)
        if all(end == math.inf or soonest < exact(end) - fixed for end, fixed in ends):
            yield Event(edge.trigger)

    def _explore(self, layout: Layout, stretch: Stretch, edge: Edge, event: Event) -> None:
        target = REWARD if edge.lead == Lead.INSIDE else edge.target
        if (passage := self.passage(layout, event, target, edge.renaming)) is None:
            return
        pinned, laws = passage.pinned, self.laws(layout.start)
        if pinned is not None and not pinned.parts:
            for timer, law in stretch.younger[edge.node]:
                self.has_ties |= timer != event.trigger and pinned.fixed in atoms(law)
                if timer != event.trigger and not self._lives(layout, law, pinned.fixed, is_due=timer > event.trigger):
                    return
            self.points.add((pinned.fixed, event.trigger))
        self.corners |= {age.fixed for age in (*passage.spans, *([pinned] if pinned else []))}
        for timer, law in laws.items():
            self.corners |= {exact(age) - passage.ages[timer].fixed for age in law.breakpoints}
        if self.time is not None and not (now := passage.ages[self.time]).parts:
            self.points.add((now.fixed, event.trigger))
        if edge.again is not None:
            self._link(layout, self.passage(layout, event, edge.again))
        self._link(layout, passage)

    def _link(self, layout: Layout, passage: Passage | None) -> None:
        if passage is None or self.ends(target := passage.target):
            return
        if target not in self.number:
            if len(target.spans) > _MOST_SPANS:
                raise Unsuited("their ages differ in too many ways for a mesh")
            if len(self.all) >= _MOST_LAYOUTS:
                raise Unsuited("fixed delays add up to too many different ages")
            self.number[target] = len(self.all)
            self.all.append(target)
        self.links.add((self.number[layout], self.number[target]))

    def ends(self, target: Layout) -> bool:
        """Whether it is a reward, or a regeneration from which the time is counted anew."""
        return target.start == REWARD or (self.time is not None and not self.laws(target.start))

    def _lives(self, layout: Layout, law: Distribution, age: Fraction, *, is_due: bool) -> bool:
        lives = survival(law, age, is_due=is_due) > FADED
        if not lives and age < law.support[1] * (1 - 1e-15):
            self.faded.add(self.number[layout])
        return lives

    def passage(self, layout: Layout, event: Event, target: int, renaming: Renaming = ()) -> Passage | None:
        """None if the event cannot happen."""
        before, last = self.ages(layout), len(layout.spans)
        back = {there: here for here, there in renaming}
        names = {back.get(there, there): there for there in self._aged(target)}
        paused = dict(self.cohorts.stretch_of[layout.start].paused)
        ages = {
            timer: age if timer in paused else age._replace(parts=age.parts | {last})
            for timer, age in (dict.fromkeys(names, Age(_NO_AGE, frozenset())) | before).items()
        }
        pinned = None
        if event.age is not None:
            own = before.get(event.trigger, Age(_NO_AGE, frozenset()))
            pinned = Age(event.age - own.fixed, own.parts)
            if pinned.fixed < 0 or (pinned.fixed == 0 and (own.parts or event.trigger <= layout.rank)):
                return None
            ages = _pinned(ages, frozenset(names), own.parts | {last}, pinned.fixed, is_eager=self._is_eager)
        rank, onward = -1, self.laws(target)
        laws = self.laws(layout.start) | {here: onward[there] for here, there in names.items() if there in onward}
        for timer, law in laws.items():
            fixed, parts = ages[timer]
            if timer == event.trigger and event.age is not None:
                continue
            if not self._lives(layout, law, fixed, is_due=not parts and timer > event.trigger):
                return None
            if not parts and fixed in atoms(law):
                self.has_ties, rank = True, event.trigger if timer in names else rank
                if timer in names and names[timer] in dict(self.cohorts.stretch_of[target].paused):
                    raise Unsuited(f"the clock {self.cohorts.system.names(1 << timer)} is paused just as it is due")
        if self.time is not None and self._horizon is not None and ages[self.time].fixed > self._horizon * (1 + 1e-12):
            return None
        spans, fixed_parts = _regrouped({there: ages[here] for here, there in names.items()})
        following = Layout(target, tuple(spans), fixed_parts, rank)
        return Passage(ages, frozenset(names), pinned, list(spans.values()), following)


def _pinned(
    ages: dict[int, Age], kept: frozenset[int], whole: Parts, length: Fraction, *, is_eager: bool
) -> dict[int, Age]:
    """The parts of `whole` add up to that length, which takes their place wherever it can.

    While a clock that goes on has only some of them, an older one keeps them too, so that the spans stay nested;
    unless it `is_eager`.
    """
    is_split = any(ages[timer].parts & whole and not whole <= ages[timer].parts for timer in kept)
    found = dict(ages)
    for timer, (fixed, parts) in ages.items():
        if parts == whole or (parts > whole and (is_eager or not is_split or timer not in kept)):
            found[timer] = Age(fixed + length, parts - whole)
    rows = [[k in parts for k in range(max(whole) + 1)] for parts in (whole, *(found[timer].parts for timer in kept))]
    if is_split and np.linalg.matrix_rank(np.array(rows, float)) == np.linalg.matrix_rank(np.array(rows[1:], float)):
        raise Unsuited("a fixed delay ties the age of a paused clock to that of another")
    return found


def _regrouped(ages: dict[int, Age]) -> tuple[dict[int, Age], tuple[tuple[int, Fraction], ...]]:
    """Parts that the same timers share become one span, which takes over as much of their fixed parts as it can."""
    groups: dict[int, set[int]] = {}
    for part in {part for age in ages.values() for part in age.parts}:
        groups.setdefault(sum(1 << timer for timer, age in ages.items() if part in age.parts), set()).add(part)
    fixed, spans = {timer: age.fixed for timer, age in ages.items()}, {}
    for timers in sorted(groups, key=lambda timers: (timers.bit_count(), timers), reverse=True):
        shift = min(fixed[timer] for timer in bits(timers))
        fixed.update({timer: fixed[timer] - shift for timer in bits(timers)})
        spans[timers] = Age(shift, frozenset(groups[timers]))
    return dict(reversed(spans.items())), tuple(sorted((timer, age) for timer, age in fixed.items() if age))
