"""Choose the mesh of ages: split panels until every density of every stretch is resolved, each beside its own size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.engines.regenerative.cohorts import Cohort, Cohorts, Lead, Stretch
from reliadsl.engines.regenerative.corners import Corners
from reliadsl.engines.regenerative.exits import Exits, Laws, Weights, exits_of
from reliadsl.engines.regenerative.ringing import lasting_frequency, narrowness
from reliadsl.engines.supplementary.system import RATE
from reliadsl.numerics.age_mesh import Mesh
from reliadsl.numerics.bounded import Unsolved

_MOST_PANELS, _MOST_LAYERED_NODES, _MOST_NUMBERS, _MOST_ROUNDS = 3000, 1300, 30_000_000, 80
_FEW_STARTS = 20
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


LEVELS = (
    Fineness(7, 1e-3, 1e-16, 1e-5, 16),
    Fineness(8, 3e-5, 1e-20, 1e-8, 30),
    Fineness(10, 3e-6, 1e-26, 1e-12, 44),
    Fineness(11, 2e-7, 1e-40, 1e-20, 56),
    Fineness(12, 1e-8, 1e-80, 1e-50, 64),
)


class Needs(NamedTuple):
    times: tuple[float, float] | None = None
    """The first and last of the times that are asked for."""
    power: int = 1
    """Of the time, in the highest moment that is asked for."""
    kinks: tuple[float, ...] = ()


class Resolved(NamedTuple):
    laws: Laws
    exits: list[tuple[Stretch, Exits]]
    tail: float
    lost: float
    """The probability, in one step, of the ages that are not followed."""


def resolutions(cohorts: Cohorts, weights: Weights, needs: Needs) -> Iterator[Resolved]:
    """Ever finer. Without times, the states in which no clock runs are left out. Raises `Unsolved` when too fine."""
    for fineness in LEVELS:
        if not cohorts.is_layered:
            fineness = fineness._replace(order=fineness.order + 2, roughness=fineness.roughness / 30, tail=1e-100)
        yield _Meshing(cohorts, weights, needs, fineness).resolved()


class _Meshing:
    def __init__(self, cohorts: Cohorts, weights: Weights, needs: Needs, fineness: Fineness) -> None:
        self._cohorts, self._weights, self._needs, self._fineness = cohorts, weights, needs, fineness
        self._stretches = [each for each in cohorts.stretches if needs.times or not each.is_markov]
        racing = {cohort for each in self._stretches for cohort in ([each.older] if each.older else each.younger)}
        reaches = [self._reach(cohort) for cohort in racing] or [(1.0, 1.0, 0.0)]
        self._top, self._lost = max(reach[1] for reach in reaches), max(reach[2] for reach in reaches)
        self._shortest = min(reach[0] for reach in reaches)
        self._corners = Corners(cohorts, self._top, self._top if needs.times else 0.0)

    def _reach(self, cohort: Cohort) -> tuple[float, float, float]:
        """A typical age, the last one to follow, and the probability of those beyond."""
        times, tail = self._needs.times, self._fineness.tail
        end = min([times[1] * 1.03125 if times else math.inf, *(law.support[1] for _, law in cohort)])
        medians = [float(law.quantile(0.5 * (1 - law.defect))) for _, law in cohort]
        if (typical := min([end, *medians])) == math.inf:
            raise Unsolved("a clock may never expire")
        growth = 2.0 ** (np.arange(1600 // self._needs.power) / 4)
        ages = np.minimum(typical * growth, end)
        left = math.prod((law.survival(ages) for _, law in cohort), start=growth**self._needs.power)
        last = int(np.argmax((left < tail) | (ages == end) | (ages == ages[-1])))
        if ages[last] < end and left[last] > 1e-13 and not times:
            raise Unsolved("a clock may never expire, or its tail is too long")
        bounded = all(math.isfinite(law.support[1]) for _, law in cohort)
        return typical, float(ages[last]), 0.0 if bounded else max(float(left[last]) * (ages[last] < end), tail)

    def resolved(self) -> Resolved:
        kinks = [0.0, *self._corners.kinks(self._fineness.kinks), *self._needs.kinks]
        corners = np.unique([age for age in kinks if age <= self._top])
        ladder = 4.0 ** np.arange(math.floor(math.log(self._shortest, 4)), math.log(self._top, 4))
        edges = _with(_with(corners, np.array([self._top]), 1e-12), ladder, 0.3)
        is_capped = False
        for _ in range(_MOST_ROUNDS):
            mesh = self._mesh(edges)
            laws = Laws(mesh)
            exits = [(each, exits_of(each, laws, self._weights)) for each in self._stretches]
            if not all(np.isfinite(own.values).all() for _, own in exits):
                raise Unsolved("the rates lie too far apart for floating-point numbers")
            at_corner = np.isin(edges[:-1], corners)
            rough = self._rough(laws, exits, at_corner) & (mesh.widths > 1e-12 * edges[1:]) & (edges[1:] > 1e-250)
            if rough.any():
                edges = _split(edges, rough, at_corner)
            elif not is_capped and self._cohorts.is_layered and len(finer := self._capped(mesh, exits)) > len(edges):
                edges, is_capped = finer, True
            else:
                return Resolved(laws, exits, self._fineness.tail, self._lost)
        raise Unsolved(_TOO_FINE)

    def _mesh(self, edges: Floats) -> Mesh:
        mesh = Mesh(edges, self._fineness.order, self._corners.points)
        numbers = mesh.size * sum(len(each.starts) * len(each.states) for each in self._stretches)
        is_crowded = self._cohorts.is_layered and mesh.size > _MOST_LAYERED_NODES
        if mesh.panels > _MOST_PANELS or numbers > _MOST_NUMBERS or is_crowded:
            raise Unsolved(_TOO_FINE)
        return mesh

    def _rough(self, laws: Laws, exits: list[tuple[Stretch, Exits]], at_corner: Bools) -> Bools:
        mesh, fineness, times = laws.mesh, self._fineness, self._needs.times
        rough = laws.missed > np.where(at_corner, fineness.roughness / 10, fineness.roughness**2 + 1e-14)
        for stretch, (channels, values) in exits:
            is_reward = np.array([channel.lead == Lead.INSIDE for channel in channels], bool)
            if stretch.older:
                survival = laws.factor(stretch.older, None)
                driving = np.array([laws.factor(stretch.older, each.driver) for each in channels]).T[:, None]
                own = np.column_stack([survival, *(laws.factor(stretch.older, timer) for timer, _ in stretch.older)])
                rough |= self._is_rough(mesh, own, 0.0, at_corner)
                rough |= self._is_rough(mesh, values * driving, 0.0, at_corner)
                alive = mesh.by_panel(survival)
                rough |= (mesh.roughness(survival) > 1e-3 * alive[:, 0] * mesh.widths) & (alive[:, 0] >= fineness.tail)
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
        rough &= (np.where(at_corner, allowed / 10, 0.0) < share.T).T
        return np.asarray(rough.reshape(mesh.panels, -1).any(axis=1))

    def _capped(self, mesh: Mesh, exits: list[tuple[Stretch, Exits]]) -> Floats:
        """Narrow laws and regular cycles of the younger cohorts make sharp features at ages that no density shows."""
        widest, laws = mesh.widths.copy(), self._cohorts.laws
        narrow = [found for law in laws if (found := narrowness(law))]
        sharp = [middle for middle, _ in narrow] + [law.atoms[-1][0] for law in laws if law.atoms]
        if narrow and (len(sharp) > 1 or self._needs.times):
            widest[mesh.edges[:-1] < max(sharp)] = 8 * min(width for _, width in narrow)
        older = {law for stretch, _ in exits for _, law in stretch.older}
        features = [law.breakpoints[-1] for law in older if law.breakpoints]
        until = self._top if self._needs.times else max([0.0, *features, *(middle for middle, _ in narrow)])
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
    for stretch, (channels, values) in exits:
        for k, channel in enumerate(channels):
            if channel.lead == Lead.OLDER and channel.driver == RATE:
                masses[[number[start] for start in stretch.starts], number[channel.target]] = values[..., k].T
    return np.asarray(masses * mesh.weights)


def _with(edges: Floats, more: Floats, gap: float) -> Floats:
    """Also those of `more` that are relatively so far from every edge."""
    return np.union1d(edges, more[np.abs(more[:, None] - edges).min(axis=1) > gap * more])


def _split(edges: Floats, rough: Bools, at_corner: Bools) -> Floats:
    """In halves, or next to a corner in a geometric progression."""
    left, width = edges[:-1], np.diff(edges)
    graded = rough & at_corner & ((left == 0) | (width < left / 8))
    parts = [(left + width / 2)[rough & ~graded], (left + width / 4)[graded]]
    return np.unique(np.concatenate([edges, *parts]))
