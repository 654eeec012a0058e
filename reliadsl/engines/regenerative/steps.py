"""From the densities of a stretch to the steps between starts, for each offset on the mesh."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.engines.regenerative.cohorts import Cohort, Stretch
from reliadsl.engines.regenerative.exits import Driver, Weights
from reliadsl.engines.regenerative.meshing import Resolved
from reliadsl.engines.supplementary.system import RATE
from reliadsl.numerics.age_sums import AgeSums


class Layers(NamedTuple):
    """Copies of the chain that count the events of a Poisson process of a tiny rate. Only the last one earns."""

    number: int = 1
    rate: float = 0.0


def markov_step(stretch: Stretch, weights: Weights, layers: Layers) -> tuple[Floats, list[float], Floats]:
    """Where no clock runs: the mean time by the number of events, the rate of each edge, and that of each reward.

    A state that is never left earns for one unit of time.
    """
    state, new, events = stretch.states[0], np.zeros(1), np.arange(layers.number)
    shapes = [weights.shapes.get(edge.trigger) for edge in stretch.edges]
    rates = [
        e.weight * (shape(state, new)[0] if shape else 1.0) for e, shape in zip(stretch.edges, shapes, strict=True)
    ]
    out, earning = sum(rates), np.zeros(weights.rewards)
    for trigger, amounts, shape in weights.incomes:
        if trigger == RATE and amounts[state].any():
            earning += amounts[state] * (shape(state, new)[0] if shape else 1.0)
    return (layers.rate / out) ** events / out if out else 1.0 * (events == 0), rates, earning


class Steps:
    """Rows are the offsets that a cohort can live to, youngest first. Each is given that it has lived so long."""

    def __init__(self, resolved: Resolved) -> None:
        self.mesh, self._laws, self._tail = resolved.laws.mesh, resolved.laws, resolved.tail
        self._sums = AgeSums(self.mesh) if any(stretch.older for stretch, _ in resolved.exits) else None
        self._offsets: dict[Cohort, Ints] = {}
        self._by_younger: dict[tuple[Cohort, Driver], Floats] = {}
        self._by_older: dict[tuple[Cohort, Driver, bytes], Floats] = {}

    def offsets(self, older: Cohort) -> Ints:
        """As nodes of the mesh."""
        if older not in self._offsets:
            mesh, survival = self.mesh, self._laws.factor(older, None)
            panels = mesh.by_panel(survival)
            followed = np.repeat((panels[:, 0] >= self._tail) & (panels[:, -1] > 0), mesh.order)
            nodes = np.flatnonzero(np.append(followed, survival[mesh.smooth :] >= self._tail))
            self._offsets[older] = nodes[np.argsort(mesh.ages[nodes], kind="stable")]
        return self._offsets[older]

    def totals(self, older: Cohort, driver: Driver, values: Floats) -> Floats:
        """By offset, the integral of one channel."""
        return np.asarray(self._younger_weights(older, driver) @ values)

    def by_younger(self, older: Cohort, driver: Driver, values: Floats) -> Floats:
        """By offset and younger age."""
        return np.asarray(self._younger_weights(older, driver) * values)

    def by_older(self, older: Cohort, driver: Driver, values: Floats) -> Floats:
        """By offset and older age."""
        assert self._sums is not None
        if (key := (older, driver, values.tobytes())) not in self._by_older:
            found = self._sums.by_older(values, older_drives=driver.timer != RATE)
            self._by_older[key] = self._given(older, found) * self._laws.driving(older, driver)
        return self._by_older[key]

    def _younger_weights(self, older: Cohort, driver: Driver) -> Floats:
        if not older:
            return self.mesh.weights[None]
        assert self._sums is not None
        if (older, driver) not in self._by_younger:
            found = self._sums.by_younger(self._laws.driving(older, driver), older_drives=driver.timer != RATE)
            self._by_younger[older, driver] = self._given(older, found)
        return self._by_younger[older, driver]

    def _given(self, older: Cohort, weights: Floats) -> Floats:
        offsets = self.offsets(older)
        return np.asarray(weights[offsets] / self._laws.factor(older, None)[offsets, None])
