"""On one mesh: with what density in the younger age each stretch is left, and what it earns.

The unknown is a node's probability divided by the survival of its clocks. Its equation then holds densities and never
a hazard rate, which would be infinite at the end of a bounded law.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.distributions import Distribution
from reliadsl.engines.regenerative.cohorts import Cohort, Edge, Lead, Stretch
from reliadsl.engines.supplementary.system import RATE
from reliadsl.numerics.age_flow import flow
from reliadsl.numerics.age_mesh import SAME_AGE, Mesh

Shape = Callable[[int, Floats], Floats]
"""From a state and ages, a factor of a rate or a reward."""


class Income(NamedTuple):
    """A part of some rewards: by state and reward, what is earned per unit time or at a timer's expiry."""

    trigger: int
    amounts: Floats
    shape: Shape | None = None


class Weights(NamedTuple):
    incomes: list[Income]
    shapes: dict[int, Shape]
    """By move, for the rates that depend on an age."""

    @property
    def rewards(self) -> int:
        return int(self.incomes[0].amounts.shape[1])


class Channel(NamedTuple):
    lead: Lead
    """INSIDE for a reward."""
    target: int
    """A start or a reward."""
    driver: int
    """The timer of the older cohort whose expiry this is, or RATE for all that the younger age drives."""


class Exits(NamedTuple):
    channels: list[Channel]
    values: Floats
    """By node of the mesh, start and channel, but for the factor that the older cohort adds."""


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
            self._factors[cohort, trigger] = math.prod(parts, start=1.0 - is_rate * self.mesh.is_point)
        return self._factors[cohort, trigger]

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
    source, target, rates = _summed(_generator(stretch, laws, weights), len(stretch.states), laws.mesh.size)
    held = flow(laws.mesh, source, target, rates, np.eye(len(stretch.states))[stretch.entries])
    terms: dict[Channel, dict[int, Floats]] = {}
    for node, lead, goal, trigger, weight in _leaving(stretch, laws.mesh, weights):
        is_older = stretch.drives(trigger)
        nodes = terms.setdefault(Channel(lead, goal, trigger if is_older else RATE), {})
        nodes[node] = nodes.get(node, 0.0) + weight * laws.factor(stretch.younger[node], None if is_older else trigger)
    values = np.empty((laws.mesh.size, len(stretch.starts), len(terms)))
    for k, nodes in enumerate(terms.values()):
        values[..., k] = (held[..., list(nodes)] @ np.array([*nodes.values()]).T[..., None])[..., 0]
    return Exits(list(terms), values)


def _weight(stretch: Stretch, edge: Edge, mesh: Mesh, weights: Weights) -> Floats | float:
    shape = weights.shapes.get(edge.move)
    return edge.weight if shape is None else edge.weight * shape(stretch.states[edge.node], mesh.ages)


def _generator(stretch: Stretch, laws: Laws, weights: Weights) -> Iterator[tuple[int, int, Floats]]:
    for edge in stretch.edges:
        if edge.lead == Lead.INSIDE and edge.node == edge.target:
            continue
        weight = _weight(stretch, edge, laws.mesh, weights)
        if edge.trigger < 0:
            yield edge.node, edge.node, -weight * laws.factor((), RATE)
        if edge.lead == Lead.INSIDE:
            ending = tuple(each for each in stretch.younger[edge.node] if each not in stretch.younger[edge.target])
            yield edge.node, edge.target, weight * laws.factor(ending, edge.trigger)


def _summed(entries: Iterator[tuple[int, int, Floats]], states: int, size: int) -> tuple[Ints, Ints, Floats]:
    cells: dict[int, Floats] = {}
    for source, target, values in entries:
        cells[source * states + target] = cells.get(source * states + target, 0.0) + values
    source_of, target_of = np.divmod(np.array(list(cells), int), states)
    return source_of, target_of, np.array([*cells.values()]).reshape(len(cells), size).T


def _leaving(stretch: Stretch, mesh: Mesh, weights: Weights) -> Iterator[tuple[int, Lead, int, int, Floats | float]]:
    for edge in stretch.edges:
        if edge.lead != Lead.INSIDE:
            yield edge.node, edge.lead, edge.target, edge.trigger, _weight(stretch, edge, mesh, weights)
    for trigger, amounts, shape in weights.incomes:
        own = amounts[stretch.states]
        for node, reward in zip(*(each.tolist() for each in np.nonzero(own)), strict=True):
            factor = 1.0 if shape is None else shape(stretch.states[node], mesh.ages)
            yield node, Lead.INSIDE, reward, trigger, own[node, reward] * factor
