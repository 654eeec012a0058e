"""From the densities of a stretch to the steps between starts, for each offset on the mesh."""

from __future__ import annotations

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.engines.regenerative.cohorts import Cohort
from reliadsl.engines.regenerative.exits import Driver
from reliadsl.engines.regenerative.meshing import Resolved
from reliadsl.engines.supplementary.system import RATE
from reliadsl.numerics.age_sums import AgeSums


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
