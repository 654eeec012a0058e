"""A family of phase-type distributions that converges to any law.

Ages are cut into cells at 0 = x_0 < x_1 < ... < x_n, and each cell becomes one phase of a Coxian chain. With S the
survival, phase i is reached with probability S(x_i) and lasts on average the integral of S over its cell, divided by
S(x_i). So the mean is exact at every order, and a fixed delay becomes an Erlang distribution.

The nodes are the images of i/n under one smooth map, which is what gives a measure an expansion in powers of 1/n.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.distributions import Distribution, Phases

_MOST_SEGMENTS = 8
_TAIL_POWER = 6
"""The survival at the last node falls as this power of the order, so the tail does not spoil the expansion."""
_NEGLIGIBLE = 1e-250
_NEVER = Phases(np.ones(1), (), np.zeros(1))


class Focus(NamedTuple):
    """The ages that matter to the measures, which is where the phases are spent."""

    short: float = math.inf
    """The shortest time that the clock is compared with."""
    long: float = math.inf
    """The longest."""
    horizon: float = math.inf
    """Later ages have no effect at all."""


class Family:
    """The approximations of one law. Orders that are multiples of `unit` have nodes on its jumps and kinks."""

    def __init__(self, law: Distribution, focus: Focus, most_phases: int) -> None:
        self.law, self.focus = law, focus
        exact = _NEVER if law.cdf(focus.horizon) == 0 else law.exact_phases(most_phases)
        self.exact = exact and _from_one_start(exact)
        self._grid = None if exact or (end := _last_age(law, focus.horizon)) == 0 else _Grid(law, focus, end)
        self.unit = self._grid.unit if self._grid else 1

    def phases(self, order: int) -> Phases:
        """One more phase serves a chance of expiring at once, and another a chance of never expiring."""
        if self.exact is not None:
            return self.exact
        law = self.law
        nodes = self._grid.nodes(order) if self._grid else np.zeros(1)
        stays = law.integrated_survival(nodes[:-1], nodes[1:])
        if law.kind == "discrete" and len(law.atoms) == 1 and self._grid:
            stays[:] = nodes[-1] / order  # Equal to the last digit, for those who read the generator.
        if nodes[-1] > self.focus.horizon and nodes[-1] in law.breakpoints:
            nodes[-1] *= 1 - 1e-14
        alive, gone = law.survival(nodes), law.cdf(nodes)
        if law.defect and nodes[-1] > 0 and not law.breakpoints:
            alive[-1], gone[-1] = law.defect, 1 - law.defect
        if gone[0] > 0:
            stays = np.append(self._instant() / order, stays)
            alive, gone = np.append(1.0, alive), np.append(0.0, gone)
        return _coxian(alive, np.where(gone[1:] < 0.5, np.diff(gone), -np.diff(alive)), stays)

    def size(self, order: int) -> int:
        """At least the number of phases."""
        return len(self.exact.exits) if self.exact else order + bool(self.law.cdf(0.0)) + bool(self.law.defect)

    def blur(self, age: float) -> float:
        """The variance that the phases add to an expiry at this age, times the order."""
        if self.exact is not None:
            return 0.0
        if age == 0 or self._grid is None:
            return self._instant() ** 2
        order = 32 * self.unit
        return order * float(np.sum(np.diff(np.minimum(self._grid.nodes(order), age)) ** 2))

    def _instant(self) -> float:
        """What stands for no delay: a time that is short beside all others, and shrinks with the order."""
        scale = min(self.focus.short, self.focus.horizon, self.law.mean or math.inf)
        return (scale if scale < math.inf else 1.0) / 100


def _last_age(law: Distribution, horizon: float) -> float:
    """Where the cells end. Whatever outlives them never expires."""
    if law.kind == "discrete":
        return max(age for age, _ in law.atoms if age <= horizon)
    end = min((age for age in law.breakpoints if age > horizon), default=law.support[1])
    return float(law.inverse_survival(law.defect + 1e-12 * (1 - law.defect))) if law.defect and end == math.inf else end


class _Grid:
    """The map from positions in [0, 1] to ages, bent so that the law's breakpoints lie at simple fractions."""

    def __init__(self, law: Distribution, focus: Focus, end: float) -> None:
        even = law.kind in ("discrete", "uniform") and end <= 4 * focus.horizon
        self.ages: Floats = np.array([0.0, end])
        self.positions: Floats = np.array([0.0, 1.0])
        if not even:
            self.ages, self.positions = _graded(law, focus, end)
        inner = [age for age in law.breakpoints if age < end]
        self.edges = np.array([0.0, *(inner if len(inner) < _MOST_SEGMENTS else ()), end])
        self.knots = np.interp(self.edges, self.ages, self.positions)
        count = len(self.edges) - 1
        self.unit = count if count <= 2 else 2 * count
        self.shares = _apportion(np.diff(self.knots), self.unit)

    def nodes(self, order: int) -> Floats:
        aligned = order >= len(self.shares)
        chosen = slice(None) if aligned else [0, -1]
        firsts = np.append(0, np.cumsum(_apportion(self.shares, order) if aligned else order)).astype(int)
        positions = np.interp(np.arange(order + 1), firsts, self.knots[chosen])
        nodes: Floats = np.interp(positions, self.positions, self.ages)
        nodes[firsts] = self.edges[chosen]
        return nodes


def _graded(law: Distribution, focus: Focus, end: float) -> tuple[Floats, Floats]:
    """Ages on a fine scale, and the share of the nodes that lie below each.

    Cells are even up to a knee at the shortest time that matters, grow geometrically from there, and widen further as
    the tail thins out and beyond the horizon. Where the cdf starts like a fractional power they also shrink towards 0.
    """
    start = float(law.survival(0.0))
    median, far = law.inverse_survival(law.defect + (start - law.defect) * np.array([0.5, 1e-60])).tolist()
    bulk = min(median, 3 * focus.horizon, end)
    knee = min(bulk, max(focus.short, 1e-4 * bulk))
    ages = np.geomspace(1e-9 * knee, end if end < math.inf else min(far, 1e30 * median), 6000)

    # An age counts as often as it is long, squared, up to the longest time that it is compared with.
    power = 2 if focus.long < math.inf else sum(law.moment(k) < math.inf for k in (1, 2))
    weight = (1 + ages / median / (1 + ages / focus.long)) ** power
    tail = (np.maximum(law.survival(ages) - law.defect, 0.0) / start * weight) ** (1 / _TAIL_POWER)
    if end in law.breakpoints:
        tail = np.ones_like(tail)

    near, further = law.cdf(knee * np.array([1e-3, 2e-3])) - law.cdf(0.0)
    grading = 0.5 if near > 0 and further < 3.9 * near and abs(further / near - 2) > 0.02 else 1.0
    density = (ages / (ages + knee)) ** grading * tail / (1 + (ages / (6 * focus.horizon)) ** 2)
    steps = (density[1:] + density[:-1]) / 2 * np.log(ages[1] / ages[0])
    positions = np.cumsum(np.concatenate([[0.0, density[0] / grading], steps]))
    return np.append(0.0, ages), positions / positions[-1]


def _apportion(sizes: Floats, total: int) -> Floats:
    """Whole numbers from 1 on that add up to `total`, as nearly as possible in proportion to `sizes`."""
    wanted = sizes / sizes.sum() * total
    shares: Floats = np.maximum(np.floor(wanted + 1e-9), 1.0)
    while shares.sum() > total:
        shares[np.argmax(shares)] -= 1
    while shares.sum() < total:
        shares[np.argmax(wanted - shares)] += 1
    return shares


def _coxian(alive: Floats, expiring: Floats, stays: Floats) -> Phases:
    """By cell: the chance of entering it (last, of outliving all), of expiring in it, and the time spent in it."""
    count = int(np.sum(alive > _NEGLIGIBLE))
    stays = np.append(stays, math.inf)[:count]
    onward = alive[1:count] / stays[: count - 1]
    exits = np.append(np.maximum(expiring[: count - 1], 0.0), alive[count - 1]) / stays
    return Phases(np.eye(1, count)[0], tuple((i, i + 1, rate) for i, rate in enumerate(onward.tolist())), exits)


def _from_one_start(phases: Phases) -> Phases:
    """The same law, from a new first phase that stands for the first step of the uniformised chain."""
    if phases.initial[0] == 1:
        return phases
    leaving, entering = phases.exits.copy(), np.zeros(len(phases.exits))
    for source, target, rate in phases.moves:
        leaving[source] += rate
        entering[target] += phases.initial[source] * rate
    entering += phases.initial * (leaving.max() - leaving)
    first = tuple((0, target + 1, rate) for target, rate in enumerate(entering.tolist()) if rate)
    moves = first + tuple((source + 1, target + 1, rate) for source, target, rate in phases.moves)
    return Phases(np.eye(1, len(leaving) + 1)[0], moves, np.append(phases.initial @ phases.exits, phases.exits))
