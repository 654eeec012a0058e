"""The ages that have a probability of their own, and those at which a function of age may have a kink.

Both lie at sums and differences of the laws' breakpoints, followed from stretch to stretch in exact fractions.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

from reliadsl.base.arrays import EPSILON
from reliadsl.engines.regenerative.cohorts import Cohort, Cohorts, Lead
from reliadsl.numerics.bounded import Unsolved

_MOST_POINTS, _USEFUL_POINTS = 120, 8


@lru_cache(maxsize=4096)
def exact(age: float) -> Fraction:
    """The simple fraction that the number was meant to be, if there is one."""
    simple = Fraction(age).limit_denominator(10**7)
    return simple if abs(simple - age) <= 4 * EPSILON * age else Fraction(age)


def lattice(ages: Iterable[float], finest: float) -> float | None:
    """The longest step of which all these ages are multiples, unless it is too fine or there are none."""
    step = Fraction(0)
    for age in map(exact, ages):
        common = math.gcd(step.numerator * age.denominator, age.numerator * step.denominator)
        step = Fraction(common, step.denominator * age.denominator)
        if 0 < step < finest:
            return None
    return float(step) or None


class Corners:
    """Up to the age `top`. A point that is left out is spread over its panel, so none may be before `sharp_until`.

    `kinks` are those of the rates and rewards that read an age.
    """

    def __init__(self, cohorts: Cohorts, top: float, sharp_until: float, kinks: Iterable[float] = ()) -> None:
        self._cohorts, self._top, self._kinks = cohorts, top, set(map(exact, kinks))
        runners = {runner for each in cohorts.stretches for cohort in (each.older, *each.younger) for runner in cohort}
        self._points = {(exact(age), k) for k, law in runners for age, _ in law.atoms if age <= top}
        self._breaks = self._breakpoints([tuple(runners)])
        self.breakpoints = sorted(map(float, self._breaks))
        if cohorts.is_layered:
            self._follow_points(sharp_until)
        self.points = sorted((float(age), rank) for age, rank in self._points)

    def kinks(self, most: int) -> tuple[list[float], bool]:
        """All breakpoints and points, and up to so many of the ages that follow from them; and whether that is all."""
        found = self._breaks | {age for age, _ in self._points}
        most += len(found)
        for age in self._derived() if self._cohorts.is_layered and found else ():
            if len(found) >= most and age not in found:
                return sorted(map(float, found)), False
            found.add(age)
        return sorted(map(float, found)), True

    def _breakpoints(self, cohorts: Iterable[Cohort]) -> set[Fraction]:
        laws = {law for cohort in cohorts for _, law in cohort}
        return self._kinks | {exact(age) for law in laws for age in law.breakpoints if age <= self._top}

    def _end(self, cohort: Cohort) -> Fraction:
        return exact(min([self._top, *(law.support[1] for _, law in cohort)]))

    def _follow_points(self, sharp_until: float) -> None:
        stretch_of = self._cohorts.stretch_of
        pending = deque((start, exact(age)) for start, age in self._cohorts.fixed_offsets if age <= self._top)
        seen = set(pending)
        while pending:
            start, offset = pending.popleft()
            stretch = stretch_of[start]
            needed = max([exact(sharp_until), *self._breakpoints([stretch.older])])
            for edge in stretch.edges:
                is_older = stretch.drives(edge.trigger)
                for age in map(exact, stretch.atoms(edge)):
                    older, younger = (age, age - offset) if is_older else (offset + age, age)
                    if not (
                        0 <= younger <= self._end(stretch.younger[edge.node]) and older <= self._end(stretch.older)
                    ):
                        continue
                    if older > needed and len(self._points) >= _USEFUL_POINTS:
                        continue
                    self._points |= {(older, edge.trigger), (younger, edge.trigger)}
                    if len(self._points) > _MOST_POINTS:
                        raise Unsolved("fixed delays add up to too many different ages")
                    following = edge.target, older if edge.lead == Lead.OLDER else younger
                    if edge.lead in (Lead.OLDER, Lead.YOUNGER) and following not in seen:
                        seen.add(following)
                        pending.append(following)

    def _derived(self) -> Iterator[Fraction]:
        """In turns, the kinks of the offsets' densities, which go forwards, and of what lies ahead, which go back."""
        stretches = self._cohorts.stretches
        number = {start: k for k, stretch in enumerate(stretches) for start in stretch.starts}
        links = {
            (k, edge.lead, number[edge.target])
            for k, stretch in enumerate(stretches)
            for edge in stretch.edges
            if edge.lead in (Lead.OLDER, Lead.YOUNGER)
        }
        zero = {Fraction(0)}
        old = [self._breakpoints([stretch.older]) for stretch in stretches]
        young = [self._breakpoints(set(stretch.younger)) | zero for stretch in stretches]
        ends = [self._end(stretch.older) if stretch.older else 0 for stretch in stretches]
        ahead = [zero | old[k] for k in range(len(stretches))]
        behind = [{age - step for age in old[k] for step in young[k]} for k in range(len(stretches))]
        seen_ahead, seen_behind = ([set[Fraction]() for _ in stretches] for _ in range(2))
        while True:
            for new, seen in ((ahead, seen_ahead), (behind, seen_behind)):
                for k, ages in enumerate(new):
                    new[k] = {age for age in ages - seen[k] if 0 <= age <= ends[k]}
                    seen[k] |= new[k]
            if not any(ahead) and not any(behind):
                return
            sums = [{age + step for age in ahead[k] for step in young[k]} for k in range(len(stretches))]
            yield from sorted({age for k, ages in enumerate(sums) for age in ages if age <= ends[k]})
            yield from sorted(set().union(*ahead, *behind))
            later, earlier = ([set[Fraction]() for _ in stretches] for _ in range(2))
            for k, lead, target in links:
                if lead == Lead.OLDER:
                    later[target] |= sums[k]
                    earlier[k] |= {age - step for age in behind[target] for step in young[k]}
                else:
                    later[target] |= young[k] | {end - age for end in old[k] for age in ahead[k]}
                    earlier[k] |= {end - age for end in old[k] for age in behind[target]}
            ahead, behind = later, earlier


class StaggeredCorners:
    """As `Corners`, from the points and corners that the layouts have found. The kinks are their sums and differences.

    One matters only if what lies ahead has a kink too, so none is sought beyond the laws' last corner and the horizon.
    """

    def __init__(
        self,
        cohorts: Cohorts,
        top: float,
        horizon: float,
        kinks: Iterable[float],
        points: Iterable[tuple[Fraction, int]],
        corners: Iterable[Fraction],
    ) -> None:
        ages = (*kinks, *(age for law in cohorts.laws for age in law.breakpoints))
        self._breaks = {exact(age) for age in ages if age <= top}
        self._points = {point for point in points if float(point[0]) <= top}
        self._last = min(top, max([horizon, *map(float, self._breaks)]) * (1 + 4 * EPSILON))
        self._corners = {age for age in corners if 0 < age <= self._last}
        self.breakpoints = sorted(map(float, self._breaks))
        self.points = sorted((float(age), rank) for age, rank in self._points)

    def kinks(self, most: int) -> tuple[list[float], bool]:
        found = self._breaks | {age for age, _ in self._points}
        most += len(found)
        for age in self._derived():
            if len(found) >= most and age not in found:
                return sorted(map(float, found)), False
            found.add(age)
        return sorted(map(float, found)), True

    def _derived(self) -> Iterator[Fraction]:
        """Those of fewer terms come first, as they are the sharpest."""
        yield from sorted(self._corners)
        latest = self._breaks | self._corners
        seen = set(latest)
        while latest:
            sums = {abs(age + sign * step) for age in latest for step in self._breaks for sign in (1, -1)}
            latest = {age for age in sums - seen if 0 < age <= self._last}
            seen |= latest
            yield from sorted(latest)
