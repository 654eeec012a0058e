"""Functions of an age, as polynomials on panels that are known by their values at each panel's Gauss nodes.

Beside the panels a mesh has points: the ages that have a probability of their own. Several points may share an age.
They then follow each other in the order of their ranks, as clocks that expire together do.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints

SAME_AGE = 1e-14
"""Relatively. Sums of delays are only known to rounding."""


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on 0..1, by the method of Golub and Welsch."""
    k = np.arange(1, count)
    nodes = (np.linalg.eigvalsh(np.diag(k / np.sqrt(4.0 * k * k - 1), -1)) + 1) / 2
    return nodes, 1 / (legendre(nodes, count) ** 2).sum(axis=1)


def legendre(x: Floats, count: int) -> Floats:
    """The first orthonormal polynomials of 0..1, along a new last axis."""
    values, z = np.ones((count, *np.shape(x))), 2 * x - 1
    for k in range(1, count):
        values[k] = (2 - 1 / k) * z * values[k - 1] - (1 - 1 / k) * values[k - 2]
    return np.asarray(np.moveaxis(values, 0, -1) * np.sqrt(2 * np.arange(count) + 1))


def legendre_integrals(x: Floats, count: int) -> Floats:
    """Those of `legendre`, from 0 to x."""
    nodes, weights = gauss(count)
    return np.asarray(weights @ legendre(np.multiply.outer(x, nodes), count) * np.expand_dims(x, -1))


@cache
def to_legendre(count: int) -> Floats:
    """By coefficient and node."""
    nodes, weights = gauss(count)
    return np.asarray(legendre(nodes, count).T * weights)


class Pieces(NamedTuple):
    """A quadrature on the pieces into which other edges cut the panels. The arrays are by piece and node."""

    panel: Ints
    other: Ints
    """The interval between the other edges that each piece lies in."""
    ages: Floats
    weights: Floats


class Mesh:
    """The nodes of all panels come first, and then the points. Every point lies on an edge."""

    def __init__(self, edges: Floats, order: int, points: Iterable[tuple[float, int]] = ()) -> None:
        self.edges, self.order, self.points = edges, order, sorted(points)
        self.widths: Floats = np.diff(edges)
        self.panels, self.smooth = len(self.widths), len(self.widths) * order
        nodes, weights = gauss(order)
        at = np.array([age for age, _ in self.points])
        self.ranks: Ints = np.array([rank for _, rank in self.points], int)
        self.ages: Floats = np.append(edges[:-1, None] + self.widths[:, None] * nodes, at)
        self.weights: Floats = np.append(self.widths[:, None] * weights, np.ones(len(at)))
        self.size = len(self.ages)

    @cached_property
    def is_point(self) -> Bools:
        return np.arange(self.size) >= self.smooth

    def by_panel(self, values: Floats) -> Floats:
        """The first axis, which is by node, split into panel and node."""
        return values[: self.smooth].reshape(self.panels, self.order, *values.shape[1:])

    def nodes_of(self, panels: Ints) -> Ints:
        return np.asarray(panels[..., None] * self.order + np.arange(self.order))

    def lagrange(self, panels: Ints, ages: Floats) -> Floats:
        """The basis of each panel at a row of ages, along a new last axis."""
        shape = (-1,) + (1,) * (ages.ndim - 1)
        within = (ages - self.edges[panels].reshape(shape)) / self.widths[panels].reshape(shape)
        return legendre(np.clip(within, 0, 1), self.order) @ to_legendre(self.order)

    def point(self, age: float, rank: int, scale: float) -> int | None:
        """The node of the point at an age that was reckoned from numbers as large as `scale`."""
        near = np.flatnonzero((np.abs(self.ages[self.smooth :] - age) <= SAME_AGE * scale) & (self.ranks == rank))
        return self.smooth + int(near[0]) if len(near) else None

    def panel_at(self, age: float, scale: float) -> tuple[int, float]:
        """The panel that holds the age or begins there, and the age itself, moved onto an edge within rounding."""
        nearest = self.edges[np.argmin(np.abs(self.edges - age))]
        age = 0.0 if abs(age) <= SAME_AGE * scale else nearest if abs(nearest - age) <= SAME_AGE * scale else age
        return int(np.searchsorted(self.edges, age, "right")) - 1, age

    def at(self, age: float, scale: float) -> Floats:
        """By node, the weights that give a function's limit from the right."""
        weights, (panel, age) = np.zeros(self.size), self.panel_at(age, scale)
        if 0 <= panel < self.panels:
            weights[self.nodes_of(np.array(panel))] = self.lagrange(np.array([panel]), np.array([age]))[0]
        return weights

    def up_to(self, age: float, scale: float) -> Floats:
        """By node, the share of its mass that lies at or before the age."""
        panel, age = self.panel_at(age, scale)
        shares = (self.ages <= age + SAME_AGE * scale * self.is_point).astype(float)
        if 0 <= panel < self.panels:
            within = np.array((age - self.edges[panel]) / self.widths[panel])
            own = legendre_integrals(within, self.order) @ to_legendre(self.order) / gauss(self.order)[1]
            shares[self.nodes_of(np.array(panel))] = own
        return shares

    def cut(self, others: Floats, count: int, scale: float) -> Pieces:
        """Where the panels meet the intervals between `others`, which ascend and were reckoned from `scale`."""
        above = np.clip(np.searchsorted(self.edges, others), 1, self.panels)
        nearest = self.edges[above - (others < (self.edges[above - 1] + self.edges[above]) / 2)]
        others = np.where(np.abs(nearest - others) <= SAME_AGE * scale, nearest, others)
        others[np.abs(others) <= SAME_AGE * scale] = 0.0
        cuts = np.unique(np.append(self.edges, others))
        cuts = cuts[(cuts >= max(others[0], 0.0)) & (cuts <= min(others[-1], self.edges[-1]))]
        left, widths, (nodes, weights) = cuts[:-1], np.diff(cuts)[:, None], gauss(count)
        panel, other = (np.searchsorted(edges, left, "right") - 1 for edges in (self.edges, others))
        return Pieces(panel, other, left[:, None] + widths * nodes, widths * weights)

    def roughness(self, values: Floats) -> Floats:
        """By panel, and by whatever follows the axis of the nodes: the width times the last two coefficients."""
        last = np.abs(np.tensordot(to_legendre(self.order)[-2:], self.by_panel(values), (1, 1))).max(axis=0)
        return np.asarray((last.T * self.widths).T)
