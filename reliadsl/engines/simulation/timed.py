"""Queries at given times, and discounted ones: independent paths up to the last time that is still wanted."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.engines.simulation import slopes
from reliadsl.engines.simulation.batches import GROUPS, Request
from reliadsl.engines.simulation.experiment import (
    FEWEST_PATHS,
    Facts,
    constant,
    cut_off,
    too_few,
    undefined,
    with_unseen,
)
from reliadsl.engines.simulation.intervals import UNSEEN, Reading, means
from reliadsl.engines.simulation.probes import Probes
from reliadsl.engines.simulation.sampling import Simulator
from reliadsl.ir.expr import FALSE
from reliadsl.solving.queries import Exceeds, Query, Rate, Total, reward_of

_FADED = 12.0
"""A discounted total is read where the discount is exp(-_FADED), and at twice that time."""


class Timed:
    def __init__(self, simulator: Simulator, facts: Facts, probes: Probes, queries: list[Query]) -> None:
        self._facts = facts
        self._probes = probes
        self._sizes = {query: facts.size(reward_of(query), probes.main[query]) for query in queries}
        self._requests = {query: self._requests_of(query) for query in queries}
        self._sample = simulator.sample([request for query in queries for request in self._requests[query]])
        self._simulator = simulator
        self._failures: dict[Query, ModelError] = {}

    def _requests_of(self, query: Query) -> list[Request]:
        times = times_of(query)
        requests = [Request(self._probes.main[query], times, above=query.level if isinstance(query, Exceeds) else None)]
        if query in self._probes.slope:
            requests.append(Request(self._probes.slope[query], slopes.points(self._windows(query))))
        return requests

    def _windows(self, query: Query) -> Floats:
        return slopes.windows(times_of(query), self._facts.laws, self._probes.by_trial)

    def extend(self, factors: Mapping[Query, float]) -> None:
        sample = self._sample
        counts = {query: sample.tallies.get(self._probes.main[query]) for query in factors}
        more = max(tally.paths * (factors[query] - 1) if tally else GROUPS for query, tally in counts.items())
        sample.grow(more, [request.probe for query in factors for request in self._requests[query]])
        if sample.paths and sample.census.cut:
            first_cut = sample.census.first_cut
            failure = cut_off(sample.design.event_limit, first_cut, "it did not reach the time that was asked for")
            latest = max(factors, key=lambda query: times_of(query)[-1])
            self._failures |= {
                query: failure for query in factors if query is latest or times_of(query)[-1] > first_cut
            }
            self._sample = self._simulator.sample(sample.design.requests)
            if others := {query: 1.0 for query in self._requests if query not in self._failures}:
                self.extend(others)

    def reading(self, query: Query) -> Reading | ModelError:
        sample = self._sample
        tally = sample.tallies.get(self._probes.main[query])
        if query in self._failures or tally is None or tally.paths < FEWEST_PATHS:
            return self._failures.get(query) or too_few()
        times, size = np.array(times_of(query)), self._sizes[query]
        value, replicates = means(tally.sums, tally.counts)
        reading = Reading(value, replicates, np.zeros(len(times)), sample.work)
        same = constant(tally.low, tally.high)
        if isinstance(query, Total):
            duration = np.minimum(times, 1 / query.discount) if query.discount else times
            unseen = duration * (size.spread if query.until == FALSE else size.largest) + size.impulse
        elif isinstance(query, Exceeds):
            unseen = 1.0
        else:
            unseen = size.spread + size.impulse * self._facts.total_rate
        uncertain = times > tally.certain if isinstance(query, Rate | Total | Exceeds) else np.isfinite(tally.certain)
        if query in self._probes.slope and np.isfinite(tally.certain):
            totals = sample.tallies[self._probes.slope[query]]
            reading = slopes.added(reading, totals, self._windows(query), size.impulse)
            same &= constant(reading.replicates.min(0), reading.replicates.max(0))
        reading = with_unseen(reading, tally, same & uncertain, unseen)._replace(
            extent=unseen * uncertain * size.sudden
        )
        if self._simulator.guide and query.stops and query.is_probability:
            # Forced firings are counted all along a path, so their sum is too high until some path stops by itself.
            reading = reading._replace(slack=reading.slack + np.minimum(UNSEEN / tally.paths, abs(value)) * abs(value))
        if size.spread > 1 or (size.impulse and isinstance(query, Total)):
            warnings, overlooks = self._facts.never_fired(sample.census), self._facts.overlooks(sample.census)
            reading = reading._replace(warnings=warnings, overlooks=overlooks)
        if np.isnan(reading.value).any():
            return undefined()
        return self._discounted(reading) if query.times is None else reading

    def _discounted(self, reading: Reading) -> Reading | ModelError:
        """The second of two equal stretches of time earned so little that it bounds all later ones."""
        early, late = reading.value
        if abs(late - early) > abs(early) / 2 > 0:
            return error("the discounted total does not settle, and may be infinite")
        slack = reading.slack[1:] + abs(late - early)
        reading = reading._replace(extent=np.max(reading.extent))
        return reading._replace(value=reading.value[1:], replicates=reading.replicates[:, 1:], slack=slack)


def times_of(query: Query) -> tuple[float, ...]:
    times = query.times
    if times is None:
        assert isinstance(query, Total)
        return _FADED / query.discount, 2 * _FADED / query.discount
    return times
