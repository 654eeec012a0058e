"""The highest of a curve's estimates on a grid, with an interval that allows for having picked it."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.base.jackknife import Z, standard_error
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.experiment import Facts
from reliadsl.engines.simulation.intervals import Reading
from reliadsl.engines.simulation.probes import Probes
from reliadsl.engines.simulation.sampling import Simulator
from reliadsl.engines.simulation.timed import Timed
from reliadsl.solving.peak_grid import first_grid
from reliadsl.solving.queries import Declined, Peak, Query, Rate

_DENSITY = 6
_CONTENDING = 5.0
"""In standard errors below the highest."""


class Peaks:
    def __init__(self, simulator: Simulator, facts: Facts, probes: Probes, queries: list[Query]) -> None:
        (query,) = queries
        assert isinstance(query, Peak)
        self._times = query.times
        calendars = [(row["first"], row["period"]) for row in simulator.lowering.timers if row["kind"] == r.CALENDAR]
        ages = [float(age) for law in facts.laws if (age := law.quantile(0.05)) > 0]
        try:
            self._grid = first_grid(query.times, calendars, _DENSITY, min([1 / (facts.total_rate or 1e-300), *ages]))
        except Declined as reason:
            raise error(str(reason), hint="ask for the peak over a shorter time") from None
        self._curve = Rate(query.reward, tuple(self._grid.points.tolist()))
        for table in (probes.main, probes.slope):
            table.update({self._curve: table[query]} if query in table else {})
        self._timed = Timed(simulator, facts, probes, [self._curve])

    def extend(self, factors: Mapping[Query, float]) -> None:
        self._timed.extend({self._curve: max(factors.values())})

    def reading(self, query: Query) -> Reading | ModelError:
        if not isinstance(curve := self._timed.reading(self._curve), Reading):
            return curve
        points, values, noise = self._grid.points, curve.value, standard_error(curve.replicates)
        # Noise alone makes a curve look bent.
        rises = np.maximum(self._grid.rises(points, values) - 8 * np.maximum(noise[:-1], noise[1:]), 0.0)
        ceiling = np.append(values[:1], np.maximum(values[:-1], values[1:]) + rises) + curve.slack
        best, slack = [], []
        for stop in np.searchsorted(points, self._times) + 1:
            best.append(top := int(np.argmax(values[:stop])))
            contenders = np.count_nonzero(values[:stop] + _CONTENDING * noise[:stop] >= values[top])
            luck = (-NormalDist().inv_cdf(0.025 / contenders) - Z) * noise[top]  # Bonferroni's inequality.
            slack.append(max(luck, ceiling[:stop].max() - values[top], curve.slack[top]))
        unseen = curve.unseen if curve.slack[best].any() else ""
        return curve._replace(
            value=values[best], replicates=curve.replicates[:, best], slack=np.array(slack), unseen=unseen
        )
