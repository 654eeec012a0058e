"""On one mesh: with what density in the younger age each stretch is left, and what it earns.

The unknown is a node's probability divided by the survival of its clocks. Its equation then holds densities and never
a hazard rate, which would be infinite at the end of a bounded law.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.distributions import Distribution
from reliadsl.engines.regenerative.cohorts import Cohort, Edge, Lead, Renaming, Stretch
from reliadsl.engines.regenerative.shapes import Shape
from reliadsl.engines.supplementary.system import RATE, Unsuited
from reliadsl.numerics.age_flow import flow
from reliadsl.numerics.age_mesh import SAME_AGE, Mesh

Key = TypeVar("Key")


class Income(NamedTuple):
    """A part of some rewards: by state and reward, what is earned per unit time or at a timer's expiry."""

    trigger: int
    amounts: Floats
    shape: Shape | None = None


class Weights(NamedTuple):
    incomes: list[Income]
    """The first is what is earned at a constant rate."""
    shapes: dict[int, Shape]
    """By trigger, for the rates that read an age."""

    @property
    def rewards(self) -> int:
        return int(self.incomes[0].amounts.shape[1])

    def largest(self, stretches: Iterable[Stretch]) -> Floats:
        """By reward, the most that is earned there in a unit of time or at an expiry, but for any shape."""
        states = [state for stretch in stretches for state in stretch.states]
        return np.asarray(np.max([each.amounts[states].max(axis=0, initial=0.0) for each in self.incomes], axis=0))

    @property
    def is_shaped(self) -> bool:
        return bool(self.shapes) or any(income.shape for income in self.incomes)

    def without_time(self) -> Weights:
        return self._replace(incomes=[each._replace(amounts=each.amounts[:, :-1]) for each in self.incomes])

    def shaped(self, stretches: list[Stretch]) -> dict[Shape, set[int]]:
        """The states in which each shape is read."""
        found: dict[Shape, set[int]] = {}
        for stretch in stretches:
            for edge in (edge for edge in stretch.edges if edge.trigger in self.shapes):
                found.setdefault(self.shapes[edge.trigger], set()).add(stretch.states[edge.node])
            for _, amounts, shape in self.incomes:
                if shape is not None:
                    found.setdefault(shape, set()).update(state for state in stretch.states if amounts[state].any())
        return found


class Driver(NamedTuple):
    """What the older cohort adds to a channel: the expiry of a timer, or else its survival times a function of its age.

    That function is 1, or a shape in a state, or what that shape lacks to reach a `ceiling`.
    """

    timer: int = RATE
    shape: Shape | None = None
    state: int = 0
    ceiling: float | None = None


class Channel(NamedTuple):
    lead: Lead
    """INSIDE for a reward."""
    target: int
    """A start or a reward."""
    driver: Driver
    renaming: Renaming = ()


class Exits(NamedTuple):
    channels: list[Channel]
    values: Floats
    """By node of the mesh, start and channel, but for the factor that the older cohort adds."""
    inside: Floats
    """Likewise, by trigger, the flows within the stretch that are at no constant rate."""


class Laws:
    """Survivals and densities on a mesh. A density has the exact probability on each panel."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.missed = np.zeros(mesh.panels)
        """By panel, the largest probability that the nodes alone got wrong."""
        self._known: dict[tuple[int, Distribution], tuple[Floats, Floats]] = {}
        self._factors: dict[tuple[Cohort, int | None], Floats] = {}

    def factor(self, cohort: Cohort, trigger: int | None) -> Floats:
        """The survival of a cohort, times the trigger's hazard if it is a member. None gives the plain survival."""
        if (cohort, trigger) not in self._factors:
            parts = [self._of(*runner)[runner[0] == trigger] for runner in cohort]
            is_rate = trigger is not None and trigger < 0
            self._factors[cohort, trigger] = math.prod(parts, start=np.asarray(1 - is_rate * self.mesh.is_point, float))
        return self._factors[cohort, trigger]

    def driving(self, older: Cohort, driver: Driver) -> Floats:
        found = self.factor(older, None if driver.timer == RATE else driver.timer)
        if driver.shape is None:
            return found
        values = self.shaped(driver.shape, driver.state, found)
        return found * (values if driver.ceiling is None else driver.ceiling - values)

    def shaped(self, shape: Shape, state: int, survival: Floats) -> Floats:
        """It is not read at the points, nor at ages that its clocks never reach."""
        values, read = np.zeros(self.mesh.size), ~self.mesh.is_point & (survival > 0)
        values[read] = shape(state, self.mesh.ages[read])
        return values

    def _of(self, timer: int, law: Distribution) -> tuple[Floats, Floats]:
        if (timer, law) not in self._known:
            mesh, atoms = self.mesh, np.zeros(len(self.mesh.edges))
            for age, mass in law.atoms:
                if age <= mesh.edges[-1] * (1 + SAME_AGE):
                    atoms[np.argmin(np.abs(mesh.edges - age))] += mass
            just_after = mesh.edges * (1 + 8 * EPSILON * (atoms > 0))
            after, before = law.survival(just_after), law.cdf(just_after)
            edge = np.searchsorted(mesh.edges, mesh.ages[mesh.smooth :])
            ages = mesh.ages[: mesh.smooth]
            survival = np.append(law.survival(ages), after[edge] + atoms[edge] * (mesh.ranks <= timer))
            density = self._density(law.density(ages), before, after, atoms)
            self._known[timer, law] = survival, np.append(density, atoms[edge] * (mesh.ranks == timer))
        return self._known[timer, law]

    def _density(self, samples: Floats, before: Floats, after: Floats, atoms: Floats) -> Floats:
        mesh = self.mesh
        samples = mesh.by_panel(np.where(np.isfinite(samples), samples, 0.0))
        wanted = np.where(before[1:] < after[:-1], np.diff(before), -np.diff(after)) - atoms[1:]
        found = (samples * mesh.by_panel(mesh.weights)).sum(axis=1)
        wrong = np.abs(found - wanted) > 1e-13 * np.minimum(before[1:], after[:-1]) + 1e-300
        self.missed = np.maximum(self.missed, np.abs(found - wanted) * wrong)
        samples[wrong & (found == 0)], found = 1.0, np.where(found == 0, mesh.widths, found)
        return np.asarray(samples * np.where(wrong, np.maximum(wanted, 0.0) / found, 1.0)[:, None]).ravel()


def exits_of(stretch: Stretch, laws: Laws, weights: Weights) -> Exits:
    inside = _Inside(stretch, laws, weights)
    source, target, rates = _summed(inside.generator(), len(stretch.states), laws.mesh.size)
    held = flow(laws.mesh, source, target, rates, np.eye(len(stretch.states))[stretch.entries])
    channels, values = _gathered(held, inside.leaving())
    return Exits(channels, values, _gathered(held, inside.varying())[1])


def _gathered(held: Floats, terms: Iterator[tuple[int, Key, Floats]]) -> tuple[list[Key], Floats]:
    """For each key, the sum of its nodes' values times their factors."""
    factors: dict[Key, dict[int, Floats]] = {}
    for node, key, values in terms:
        nodes = factors.setdefault(key, {})
        nodes[node] = nodes.get(node, 0.0) + values
    found = np.empty((*held.shape[:2], len(factors)))
    for k, nodes in enumerate(factors.values()):
        found[..., k] = (held[..., list(nodes)] @ np.array([*nodes.values()]).T[..., None])[..., 0]
    return list(factors), found


class _Inside:
    """A rate that reads the older age cannot be part of an equation in the younger one. So, as in uniformisation, the
    stretch is left at a constant rate instead, and what the true rate lacks of that begins it anew."""

    def __init__(self, stretch: Stretch, laws: Laws, weights: Weights) -> None:
        self._stretch, self._laws, self._weights = stretch, laws, weights

    def generator(self) -> Iterator[tuple[int, int, Floats]]:
        younger, factor = self._stretch.younger, self._laws.factor
        for edge in self._stretch.edges:
            if edge.lead == Lead.INSIDE and edge.node == edge.target:
                continue
            shape = self._weights.shapes.get(edge.trigger)
            weight = edge.weight * (self._shaped(shape, edge.node) if edge.again is None else self._ceiling(edge))
            if edge.trigger < 0:
                yield edge.node, edge.node, -weight * factor((), RATE)
            if edge.lead == Lead.INSIDE:
                ending = tuple(each for each in younger[edge.node] if each not in younger[edge.target])
                yield edge.node, edge.target, weight * factor(ending, edge.trigger)

    def varying(self) -> Iterator[tuple[int, int, Floats]]:
        for edge in self._stretch.edges:
            shape = self._weights.shapes.get(edge.trigger)
            if edge.lead == Lead.INSIDE and (shape is not None or edge.trigger >= 0):
                yield edge.node, edge.trigger, edge.weight * self._split(edge.node, edge.trigger, shape)[1]

    def leaving(self) -> Iterator[tuple[int, Channel, Floats]]:
        for edge in self._stretch.edges:
            if edge.lead != Lead.INSIDE:
                driver, values = self._split(edge.node, edge.trigger, self._weights.shapes.get(edge.trigger))
                yield edge.node, Channel(edge.lead, edge.target, driver, edge.renaming), edge.weight * values
                if edge.again is not None:
                    rest = driver._replace(ceiling=self._ceiling(edge))
                    yield edge.node, Channel(Lead.OLDER, edge.again, rest), edge.weight * values
        for trigger, amounts, shape in self._weights.incomes:
            own = amounts[self._stretch.states]
            for node, reward in zip(*(each.tolist() for each in np.nonzero(own)), strict=True):
                driver, values = self._split(node, trigger, shape)
                yield node, Channel(Lead.INSIDE, reward, driver), own[node, reward] * values

    def _split(self, node: int, trigger: int, shape: Shape | None) -> tuple[Driver, Floats]:
        """What the older age adds to an event, and what the younger one does."""
        stretch, younger = self._stretch, self._stretch.younger[node]
        if stretch.drives(trigger):
            return Driver(trigger), self._laws.factor(younger, None)
        values = self._laws.factor(younger, trigger)
        if shape is None or not any(shape.timers >> timer & 1 for timer, _ in stretch.older):
            return Driver(), values * self._shaped(shape, node)
        if any(shape.timers >> timer & 1 for timer, _ in younger):
            raise Unsuited("a reward reads two ages that differ")
        return Driver(RATE, shape, stretch.states[node]), values

    def _shaped(self, shape: Shape | None, node: int) -> Floats | float:
        if shape is None:
            return 1.0
        survival = self._laws.factor(self._stretch.older, None) * self._laws.factor(self._stretch.younger[node], None)
        return self._laws.shaped(shape, self._stretch.states[node], survival)

    def _ceiling(self, edge: Edge) -> float:
        """Twice the rate's mean over the older cohort's life. It need not bound the rate."""
        driver = Driver(RATE, self._weights.shapes[edge.trigger], self._stretch.states[edge.node])
        weights = self._laws.mesh.weights * ~self._laws.mesh.is_point
        rate, time = (weights @ self._laws.driving(self._stretch.older, each) for each in (driver, Driver()))
        return float(2 * rate / time)


def _summed(entries: Iterator[tuple[int, int, Floats]], states: int, size: int) -> tuple[Ints, Ints, Floats]:
    cells: dict[int, Floats] = {}
    for source, target, values in entries:
        cells[source * states + target] = cells.get(source * states + target, 0.0) + values
    source_of, target_of = np.divmod(np.array(list(cells), int), states)
    return source_of, target_of, np.array([*cells.values()]).reshape(len(cells), size).T
