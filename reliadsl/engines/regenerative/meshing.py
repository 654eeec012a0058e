"""Choose the mesh of ages: split panels until every density of every stretch is resolved, each beside its own size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.distributions.spread import narrowness
from reliadsl.engines.regenerative.cohorts import Cohort, Cohorts, Lead, Stretch
from reliadsl.engines.regenerative.corners import Corners, StaggeredCorners, exact, lattice
from reliadsl.engines.regenerative.exits import Driver, Exits, Laws, Weights, exits_of
from reliadsl.engines.regenerative.layouts import FADED, layouts_of
from reliadsl.engines.regenerative.ringing import lasting_frequency
from reliadsl.numerics.age_mesh import Mesh
from reliadsl.numerics.bounded import Unsolved

_MOST_PANELS, _MOST_LAYERED_NODES, _MOST_NUMBERS, _MOST_ROUNDS = 3000, 1300, 30_000_000, 80
_FEW_STARTS = 20
_OPEN_TAIL = 1e-25
_TOO_FINE = "the clocks need too fine a mesh of ages"


class Fineness(NamedTuple):
    order: int
    roughness: float
    """Of a function on the mesh. The error of an integral is about its square."""
    tail: float
    """The survival below which an older cohort is not followed."""
    slight: float
    """Where there are very many functions, or they are read at a time, what is so small need not be resolved."""
    kinks: int
    dropped: int = 0
    """From the order, once the panels are chosen. A low order could not tell how rough a function is."""
    is_halved: bool = False
    """Whether it halves the panels of the mesh before it."""


LEVELS = (
    Fineness(7, 1e-3, 1e-16, 1e-5, 16),
    Fineness(8, 3e-5, 1e-20, 1e-8, 30),
    Fineness(10, 3e-6, 1e-26, 1e-12, 44),
    Fineness(11, 2e-7, 1e-40, 1e-20, 56),
    Fineness(12, 1e-8, 1e-80, 1e-50, 64),
)
_STAGGERED = (
    Fineness(7, 1e-2, 1e-14, 1e-5, 12, dropped=2),
    Fineness(7, 1e-3, 1e-17, 1e-8, 18),
    Fineness(9, 1e-4, 1e-20, 1e-12, 24),
    Fineness(11, 3e-6, 1e-24, 1e-16, 32),
    Fineness(14, 2e-7, 1e-30, 1e-20, 40),
)
_THREE_SPANS = (
    Fineness(7, 3e-2, 1e-14, 1e-5, 6, dropped=3),
    Fineness(7, 2e-2, 1e-16, 1e-8, 8, dropped=2),
    Fineness(7, 1e-2, 1e-18, 1e-10, 10),
    *(each._replace(kinks=12) for each in _STAGGERED[2:]),
)
"""The work grows as the fourth power of the nodes."""
_MOST_HALVINGS, _FEW_LAYOUTS = 7, 25


class Needs(NamedTuple):
    times: tuple[float, float] | None = None
    """The first and last of the times that are asked for."""
    power: int = 1
    """Of the time, in the highest moment that is asked for."""


class Resolved(NamedTuple):
    laws: Laws
    exits: list[tuple[Stretch, Exits]]
    breakpoints: list[float]
    tail: float
    lost: float
    """Generously, the probability that one step reaches ages that are not followed."""
    is_erratic: bool
    """Whether fixed delays carry some kinks to where the mesh has no edge."""
    is_halved: bool
    has_diagonals: bool

    def is_blurred(self, time: float = 0.0) -> bool:
        """Whether sums of the corners and that time may differ by too little for the diagonals of the mesh."""
        if not self.has_diagonals or not (corners := [age for age in (*self.breakpoints, time) if age]):
            return False
        mesh = self.laws.mesh
        return lattice(corners, 2 * mesh.widths[mesh.edges[:-1] < max(corners)].max() / mesh.order) is None


def resolutions(cohorts: Cohorts, weights: Weights, needs: Needs) -> Iterator[Resolved]:
    """Ever finer. Without times, the states in which no clock runs are left out. Raises `Unsolved` when too fine."""
    edges = None
    for fineness in _levels(cohorts, needs):
        yield (found := _Meshing(cohorts, weights, needs, fineness, edges).resolved())
        edges = found.laws.mesh.edges


def _levels(cohorts: Cohorts, needs: Needs) -> list[Fineness]:
    if not cohorts.is_layered:
        return [each._replace(order=each.order + 2, roughness=each.roughness / 30, tail=1e-100) for each in LEVELS]
    if not cohorts.is_staggered:
        return list(LEVELS)
    layouts = layouts_of(cohorts, needs.times and needs.times[1])
    levels = list(_THREE_SPANS if layouts.dimensions > 2 else _STAGGERED)
    if len(layouts.all) > _FEW_LAYOUTS:
        levels = [each._replace(kinks=each.kinks // 2) for each in levels]
    if not _has_diagonals(cohorts, needs):
        return levels
    # Corners of two clocks may meet on a diagonal. The error is then a power of the panels' width at any order.
    last = levels[2]._replace(is_halved=True)
    halved = (last._replace(roughness=last.roughness / 2**k, tail=last.tail / 100**k) for k in range(1, _MOST_HALVINGS))
    return [*levels[:3], *halved]


def _has_diagonals(cohorts: Cohorts, needs: Needs) -> bool:
    """The time that is asked for counts as one more clock with a corner."""
    runners = (runner for each in cohorts.stretches for cohort in (each.older, *each.younger) for runner in cohort)
    return len({timer for timer, law in runners if law.breakpoints}) + bool(needs.times) > 1


class _Reach(NamedTuple):
    """Of a cohort: a typical age, the last one to follow, and the probability of those beyond."""

    typical: float
    last: float
    lost: float
    is_open: bool = False


class _Meshing:
    def __init__(
        self, cohorts: Cohorts, weights: Weights, needs: Needs, fineness: Fineness, before: Floats | None
    ) -> None:
        self._before = before if fineness.is_halved else None
        self._cohorts, self._weights, self._needs, self._fineness = cohorts, weights, needs, fineness
        self._stretches = [each for each in cohorts.stretches if needs.times or not each.is_markov]
        self._layouts = layouts_of(cohorts, needs.times and needs.times[1]) if cohorts.is_staggered else None
        self._older = self._layouts.racing() if self._layouts else {each.older for each in self._stretches} - {()}
        racing = self._older | {cohort for each in self._stretches if not each.older for cohort in each.younger}
        reaches = [self._reach(cohort) for cohort in racing] or [_Reach(1.0, 1.0, 0.0)]
        self._shortest, self._top = min(each.typical for each in reaches), max(each.last for each in reaches)
        self._lost = max(each.lost for each in reaches)
        self._is_open = any(each.is_open for each in reaches)
        if self._layouts:
            self._lost = max(self._lost, FADED * bool(self._layouts.faded))
            self._top = cohorts.last_age(needs.times[1]) if needs.times else self._top
        # A delay such as 0.7 - 0.4 has its point at the fraction that it stands for, which may be a little later.
        self._top = max(self._top, float(exact(self._top)))

    def _reach(self, cohort: Cohort) -> _Reach:
        times, tail = self._needs.times, self._fineness.tail
        end = min([self._cohorts.last_age(times[1]) if times else math.inf, *(law.support[1] for _, law in cohort)])
        typical = min([end, *(float(law.quantile(0.5 * (1 - law.defect))) for _, law in cohort if law.defect < 1)])
        if end == math.inf and all(law.defect for _, law in cohort):
            if cohort in self._older:
                raise Unsolved("a clock that may never expire runs beside a younger one")
            typical = 1.0 if typical == math.inf else typical
            last = 4 * max([typical, *(age for _, law in cohort for age in law.breakpoints)])
            return _Reach(typical, last, _OPEN_TAIL, is_open=True)
        growth = 2.0 ** (np.arange(1600 // self._needs.power) / 4)
        ages = np.minimum(typical * growth, end)
        left = math.prod((law.survival(ages) for _, law in cohort), start=growth**self._needs.power)
        k = int(np.argmax((left < tail) | (ages == end) | (ages == ages[-1])))
        if ages[k] < end and left[k] > 1e-13 and not times:
            raise Unsolved("the tail of a distribution is too long")
        return _Reach(typical, float(ages[k]), max(float(left[k]), tail) * bool(ages[k] < end))

    def resolved(self) -> Resolved:
        """Where a clock may never expire, the mesh is lengthened until something else has ended every stretch."""
        while True:
            found = self._up_to_top()
            if not self._is_open or all(self._has_ended(found.laws, *each) for each in found.exits):
                return found
            self._top *= 16
            if self._top > 1e40 * self._shortest:
                raise Unsolved("a clock may run for ever")

    def _has_ended(self, laws: Laws, stretch: Stretch, exits: Exits) -> bool:
        mesh, values = laws.mesh, exits.values * laws.factor(stretch.older, None)[:, None, None]
        mass = _masses(mesh, values * (mesh.ages[:, None, None] / self._top) ** (self._needs.power - 1))
        return bool((mass[mesh.edges[1:] > self._top / 2].sum(axis=0) <= _OPEN_TAIL * mass.sum(axis=0)).all())

    def _first_edges(self, corners: Floats, marks: list[float], unit: float) -> Floats:
        """The corners, the ends, and between them the unit times powers of 4."""
        top, ends = self._top, [self._top]
        if self._needs.times and (self._cohorts.handovers or self._layouts):
            ends.append(min(self._cohorts.last_age(self._needs.times[1]) / 2, top))
        ladder = unit * 4.0 ** np.arange(math.floor(math.log(self._shortest / unit, 4)), math.log(top / unit, 4))
        return _with(_with(_with(corners, np.array(ends), 1e-12), ladder, 0.3), np.array(marks), 1e-9)

    def _up_to_top(self) -> Resolved:
        top, horizon = self._top, self._needs.times[1] if self._needs.times else 0.0
        shaped = [shape.kinks(states, top) for shape, states in self._weights.shaped(self._stretches).items()]
        known = self._cohorts, top, horizon, (age for own, _ in shaped for age in own)
        layouts = self._layouts
        sums = StaggeredCorners(*known, layouts.points, layouts.corners) if layouts else Corners(*known)
        kinks, is_complete = sums.kinks(self._fineness.kinks)
        is_erratic, is_capped = bool(sums.points) and not is_complete, False
        is_erratic = _has_diagonals(self._cohorts, self._needs) if layouts else is_erratic
        corners = np.unique([0.0, *(age for age in kinks if age <= top)])
        # With edges in simple ratios to the corners, a diagonal cuts the cells alike after each halving.
        unit = lattice(sums.breakpoints, 1e-4 * max(sums.breakpoints)) if layouts and sums.breakpoints else None
        edges = self._first_edges(corners, [age for _, marks in shaped for age in marks], unit or 1.0)
        if (before := self._before) is not None:
            edges = np.union1d(before, [*(before[:-1] + before[1:]) / 2, *edges[edges > before[-1]]])
        for _ in range(_MOST_ROUNDS):
            laws, exits = self._on(mesh := self._mesh(edges, sums.points))
            at_corner = np.isin(edges[:-1], corners)
            rough = self._rough(laws, exits, at_corner) & (mesh.widths > 1e-12 * edges[1:]) & (edges[1:] > 1e-250)
            if rough.any():
                edges = _split(edges, rough, at_corner)
            elif not is_capped and self._cohorts.is_layered and len(finer := self._capped(mesh, exits)) > len(edges):
                edges, is_capped = finer, True
            else:
                if dropped := self._fineness.dropped:
                    laws, exits = self._on(Mesh(edges, mesh.order - dropped, sums.points))
                kind = is_erratic, self._fineness.is_halved, is_erratic and layouts is not None
                return Resolved(laws, exits, sums.breakpoints, self._fineness.tail, 100 * self._lost, *kind)
        raise Unsolved(_TOO_FINE)

    def _on(self, mesh: Mesh) -> tuple[Laws, list[tuple[Stretch, Exits]]]:
        laws = Laws(mesh)
        with np.errstate(all="ignore"):
            exits = [(each, exits_of(each, laws, self._weights)) for each in self._stretches]
        if not all(np.isfinite(own.values).all() for _, own in exits):
            raise Unsolved("the rates lie too far apart for floating-point numbers")
        return laws, exits

    def _mesh(self, edges: Floats, points: list[tuple[float, int]]) -> Mesh:
        mesh = Mesh(edges, self._fineness.order, points)
        numbers = mesh.size * sum(len(each.starts) * len(each.states) for each in self._stretches)
        is_crowded = self._cohorts.is_layered and mesh.size > _MOST_LAYERED_NODES
        if mesh.panels > _MOST_PANELS or numbers > _MOST_NUMBERS or is_crowded:
            raise Unsolved(_TOO_FINE)
        return mesh

    def _rough(self, laws: Laws, exits: list[tuple[Stretch, Exits]], at_corner: Bools) -> Bools:
        mesh, fineness, times = laws.mesh, self._fineness, self._needs.times
        rough = laws.missed > np.where(at_corner, fineness.roughness / 10, fineness.roughness**2 + 1e-14)
        for older in self._older:
            survival = laws.factor(older, None)
            own = np.column_stack([survival, *(laws.factor(older, timer) for timer, _ in older)])
            rough |= self._is_rough(mesh, own, 0.0, at_corner)
            # One older age has its steps divided by this survival. Staggered ones need it only for a rare race.
            alive, allowed = mesh.by_panel(survival)[:, 0], 1e-3
            if self._layouts:
                allowed = 1.0 if fineness.order < 9 else 2e-2
            rough |= (mesh.roughness(survival) > allowed * alive * mesh.widths) & (alive >= fineness.tail)
        for stretch, (channels, values, inside) in exits:
            rough |= self._is_rough(mesh, inside * laws.factor(stretch.older, None)[:, None, None], 0.0, at_corner)
            is_reward = np.array([channel.lead == Lead.INSIDE for channel in channels], bool)
            if stretch.older:
                survival = laws.factor(stretch.older, None)
                driving = np.array([laws.driving(stretch.older, each.driver) for each in channels]).T[:, None]
                rough |= self._is_rough(mesh, values * driving, 0.0, at_corner)
                values = values * survival[:, None, None]
            floor = fineness.slight * (len(stretch.starts) > _FEW_STARTS) * ~is_reward
            rough |= self._is_rough(mesh, values, floor, at_corner)
            if self._needs.power > 1:
                weighed = values * (mesh.ages[:, None, None] / self._top) ** (self._needs.power - 1)
                rough |= self._is_rough(mesh, weighed, 0.0, at_corner)
            if times and not stretch.older:
                rough |= self._is_rough_nearby(mesh, values[..., is_reward], times, at_corner)
        return np.asarray(rough)

    def _is_rough(self, mesh: Mesh, values: Floats, floor: Floats | float, at_corner: Bools) -> Bools:
        mass = _masses(mesh, values)
        total = np.maximum(mass.sum(axis=0) + np.abs(values[mesh.smooth :]).sum(axis=0), np.maximum(floor, 1e-280))
        return self._beside(mesh, values, mass, total, at_corner)

    def _is_rough_nearby(self, mesh: Mesh, values: Floats, times: tuple[float, float], at_corner: Bools) -> Bools:
        """A reward is read at a time, where it may be far smaller than it is earlier or later."""
        mass, panels = _masses(mesh, values), np.arange(mesh.panels)
        first, last = np.clip(np.searchsorted(mesh.edges, times) - 1, 0, mesh.panels - 1)
        so_far, to_come = np.cumsum(mass, axis=0), np.cumsum(mass[::-1], axis=0)[::-1]
        nearby = np.minimum(so_far[np.maximum(panels, first)], to_come[np.minimum(panels, last)])
        floor = np.maximum(self._fineness.slight * so_far[-1], 1e-280)
        return self._beside(mesh, values, np.minimum(mass, nearby), np.maximum(nearby, floor), at_corner)

    def _beside(self, mesh: Mesh, values: Floats, mass: Floats, size: Floats, at_corner: Bools) -> Bools:
        """A power of the age is never resolved at its corner, but with its exact probability it need not be."""
        allowed, share = self._fineness.roughness, mass / size
        rough = mesh.roughness(values) / size > allowed * np.sqrt(share)
        slight = allowed**1.6 if self._weights.is_shaped else allowed / 10
        rough &= (at_corner * slight < share.T).T
        return np.asarray(rough.reshape(mesh.panels, -1).any(axis=1))

    def _capped(self, mesh: Mesh, exits: list[tuple[Stretch, Exits]]) -> Floats:
        """Narrow laws and regular cycles of the younger cohorts make sharp features at ages that no density shows."""
        widest, laws = mesh.widths.copy(), self._cohorts.laws
        narrow = [found for law in laws if (found := narrowness(law))]
        sharp = [middle for middle, _ in narrow] + [law.atoms[-1][0] for law in laws if law.atoms]
        if narrow and (len(sharp) > 1 or self._needs.times):
            widest[mesh.edges[:-1] < max(sharp)] = 8 * min(width for _, width in narrow)
        older = {law for stretch, _ in exits for _, law in stretch.older}
        features = [law.breakpoints[-1] for law in older if law.breakpoints] + [self._top] * self._weights.is_shaped
        until = self._needs.times[1] if self._needs.times else max([0.0, *features, *(middle for middle, _ in narrow)])
        masses = _inner_steps(mesh, exits)
        for k in np.flatnonzero((mesh.edges[:-1] < until) & (mesh.edges[:-1] > 0)) if masses.any() else ():
            if frequency := lasting_frequency(masses, mesh.ages, mesh.edges[k], 10 / mesh.widths[k]):
                widest[k] = min(widest[k], 10 / frequency)
        counts = np.ceil(mesh.widths / widest)
        if counts.sum() > _MOST_PANELS:
            raise Unsolved(_TOO_FINE)
        parts = zip(mesh.edges[:-1], mesh.edges[1:], counts.astype(int), strict=True)
        return np.unique(np.concatenate([np.linspace(left, right, count + 1) for left, right, count in parts]))


def _masses(mesh: Mesh, values: Floats) -> Floats:
    return np.asarray(mesh.by_panel((np.abs(values).T * mesh.weights).T).sum(axis=1))


def _inner_steps(mesh: Mesh, exits: list[tuple[Stretch, Exits]]) -> Floats:
    """By start, next start and younger age, the steps that leave the older cohort running."""
    number = {start: k for k, start in enumerate(start for each, _ in exits if each.older for start in each.starts)}
    masses = np.zeros((len(number), len(number), mesh.size))
    for stretch, (channels, values, _) in exits:
        for k, channel in enumerate(channels):
            if channel.lead == Lead.OLDER and channel.driver == Driver() and stretch.older and channel.target in number:
                masses[[number[start] for start in stretch.starts], number[channel.target]] = values[..., k].T
    return np.asarray(masses * mesh.weights)


def _with(edges: Floats, more: Floats, gap: float) -> Floats:
    """Also those of `more` that are relatively so far from every edge."""
    return np.union1d(edges, more[np.abs(more[:, None] - edges).min(axis=1) > gap * more])


def _split(edges: Floats, rough: Bools, at_corner: Bools) -> Floats:
    """In halves, or next to a corner in a geometric progression."""
    left, width = edges[:-1], np.diff(edges)
    graded = rough & at_corner & ((left == 0) | (width < left / 8))
    parts = [(left + width / 2)[rough & ~graded], (left + width / 4)[graded], (width / 16)[graded & (left == 0)]]
    return np.unique(np.concatenate([edges, *parts]))
