"""Queries about whole paths, each run until a condition holds or nothing more can happen."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from reliadsl.base.diagnostics import ModelError, error
from reliadsl.base.jackknife import Z, standard_error, student
from reliadsl.engines.simulation.batches import GROUPS, LARGEST, Request, Tally
from reliadsl.engines.simulation.experiment import (
    FEWEST_PATHS,
    Facts,
    constant,
    cut_off,
    too_few,
    undefined,
    with_unseen,
)
from reliadsl.engines.simulation.intervals import Reading, means
from reliadsl.engines.simulation.long_run import LongRun
from reliadsl.engines.simulation.probes import Probes, order_of
from reliadsl.engines.simulation.sampling import Simulator
from reliadsl.solving.queries import Quantile, Query, Rate, TotalQuantile, reward_of

_MOST_KEPT = 8_000_000


class Passages:
    """Means over paths that end on the same condition. If one has to be cut off, `LongRun` looks for the limit."""

    def __init__(self, simulator: Simulator, facts: Facts, probes: Probes, queries: list[Query]) -> None:
        self._simulator = simulator
        self._facts = facts
        self._probes = probes
        self._sizes = {query: facts.size(reward_of(query), probes.main[query]) for query in queries}
        requests = [Request(probes.main[query], (math.inf,), "largest") for query in queries]
        self._sample = simulator.sample(requests)
        self._failures: dict[Query, ModelError] = {}
        self._limits: LongRun | None = None

    def extend(self, factors: Mapping[Query, float]) -> None:
        if self._limits:
            return self._limits.extend(factors)
        sample = self._sample
        sample.grow(max(sample.paths * (max(factors.values()) - 1), GROUPS))
        if sample.paths and sample.census.cut:
            why = "it may never end, which would make the measure infinite"
            failure = cut_off(sample.design.event_limit, sample.census.first_cut, why)
            self._failures = {query: failure for query in self._sizes if self._always_earns(query)}
            if others := [query for query in self._sizes if query not in self._failures]:
                self._limits = LongRun(self._simulator, self._facts, self._probes, others)
                self._limits.extend(dict.fromkeys(others, 1.0))

    def _always_earns(self, query: Query) -> bool:
        size = self._sizes[query]
        return not isinstance(query, Rate) and size.spread == 0 < size.largest

    def reading(self, query: Query) -> Reading | ModelError:
        sample = self._sample
        tally = sample.tallies.get(self._probes.main[query])
        if tally and not np.isfinite(tally.sums).all():
            value = tally.sums.sum(0)
            if np.isnan(value[0]):
                return undefined()
            return Reading(value, np.tile(value, (GROUPS, 1)), np.zeros(1), math.inf, final=True)
        if query in self._failures:
            return self._failures[query]
        if self._limits:
            return self._limits.reading(query)
        if tally is None or tally.paths < FEWEST_PATHS:
            return too_few()
        size = self._sizes[query]
        reading = Reading(*means(tally.sums, tally.counts), np.zeros(1), sample.work)
        if sample.abandoned > 100 * sample.census.events / sample.paths + 1000:
            message = f"the time ran out on a path of {sample.abandoned:,} firings, which may never end"
            return reading._replace(settled=False, misgiving=error(message, hint="allow more with --max-time"))
        is_random = math.isfinite(tally.certain)
        same = constant(tally.low, tally.high) & is_random
        if isinstance(query, Rate):
            return with_unseen(reading, tally, same, size.spread)._replace(extent=size.spread * is_random)
        reading = reading._replace(warnings=self._facts.never_fired(sample.census))
        unseen = size.impulse + size.largest * (sample.census.time / sample.paths) ** order_of(query)
        reading = reading._replace(
            extent=unseen * is_random * size.sudden, overlooks=self._facts.overlooks(sample.census)
        )
        return self._with_tail(with_unseen(reading, tally, same, max(abs(reading.value[0]), unseen)), tally, query)

    def _with_tail(self, reading: Reading, tally: Tally, query: Query) -> Reading | ModelError:
        """A sample's mean is always finite; an infinite one shows in the laws and in the largest values."""
        order, index = order_of(query), _tail_index(tally)
        misgiving = error(
            "a few paths outweigh all others, so the measure may be infinite and simulation cannot estimate it",
            hint="look for a distribution with a heavy tail",
        )
        for law, clock in self._facts.laws.items() if self._sizes[query].largest else ():
            if not law.defect and math.isinf(law.moment(2 * order)):
                infinite = math.isinf(law.moment(order))
                if infinite and index < 1.5:
                    return misgiving
                consequence = "the measure may be infinite" if infinite else "the interval may be too narrow"
                warnings = (f"{clock} has so heavy a tail that {consequence}", *reading.warnings)
                reading = reading._replace(warnings=warnings, settled=tally.paths >= 16 * LARGEST)
        return reading._replace(settled=False, misgiving=misgiving) if index < 1.2 else reading


def _tail_index(tally: Tally) -> float:
    """Hill's estimate of the a in P(X > x) ~ x^-a. The mean is finite if a > 1."""
    if tally.paths < 16 * LARGEST or not 0 < tally.kept[0] < tally.kept[-1]:
        return math.inf
    return float(1 / np.log(tally.kept[1:] / tally.kept[0]).mean())


class Quantiles:
    """Order statistics of a passage time or of a total. Passages are cut off as early as the quantiles allow."""

    def __init__(self, simulator: Simulator, facts: Facts, probes: Probes, queries: list[Query]) -> None:
        self._simulator = simulator
        self._probe = probes.main[queries[0]]
        self._horizon = queries[0].times
        self._limit = simulator.patience if self._horizon else 1000.0
        self._restart()

    def _restart(self) -> None:
        request = Request(self._probe, self._horizon or (math.inf,), keep="all")
        self._sample = self._simulator.sample([request], self._limit, stops_at_cut=False)
        self._order = np.zeros(0, np.intp)

    def extend(self, factors: Mapping[Query, float]) -> None:
        if self._sample.paths >= GROUPS and any(map(self._is_censored, factors)):
            self._limit *= 16
            self._restart()
        paths = self._sample.paths
        self._sample.grow(min(max(paths * (max(factors.values()) - 1), GROUPS), _MOST_KEPT - paths))
        if self._sample.paths:
            self._order = np.argsort(self._sample.tallies[self._probe].kept, kind="stable")

    def _at_rank(self, rank: float) -> float:
        """Ranks count from 1."""
        if not 0 < rank <= len(self._order):
            return math.inf if rank > 0 else -math.inf if self._horizon else 0.0
        return float(self._sample.tallies[self._probe].kept[self._order[math.ceil(rank) - 1]])

    def _ranks(self, query: Query) -> tuple[float, float, float]:
        """Of the quantile, between those of the ends of its interval."""
        assert isinstance(query, Quantile | TotalQuantile)
        rank = query.level * len(self._order)
        reach = Z * math.sqrt(rank * (1 - query.level)) + 1
        return rank - reach, max(rank, 1), rank + reach

    def _is_censored(self, query: Query) -> bool:
        """A path that was cut off counts with the time that it had reached."""
        census = self._sample.census
        if self._horizon:
            return False
        return census.cut > 0 and self._at_rank(min(self._ranks(query)[2], len(self._order))) >= census.first_cut

    def reading(self, query: Query) -> Reading | ModelError:
        sample = self._sample
        if sample.paths < FEWEST_PATHS:
            return too_few()
        assert isinstance(query, Quantile | TotalQuantile)
        if self._horizon and sample.census.cut:
            return cut_off(int(self._limit), sample.census.first_cut, "it did not reach the time that was asked for")
        low, value, high = map(self._at_rank, self._ranks(query))
        replicates = np.array([[self._without(group, query.level)] for group in range(min(GROUPS, sample.paths))])
        exact = low == math.inf or math.isinf(sample.tallies[self._probe].certain)
        noise = student(len(replicates) - 1) * standard_error(replicates)
        slack = np.zeros(1) if exact else np.fmax(max(value - low, high - value) - noise, 0)
        reading = Reading(np.array([value]), replicates, slack, sample.work, final=exact or sample.paths >= _MOST_KEPT)
        if self._is_censored(query):
            misgiving = cut_off(int(self._limit), sample.census.first_cut, "the quantile is later still, or infinite")
            last = self._limit * 16 * GROUPS > 8 * self._simulator.patience
            return misgiving if last else reading._replace(settled=False, final=False, misgiving=misgiving)
        if math.isinf(high - low) and not exact:
            misgiving = error("too few simulated paths lie beyond this quantile to bound it; it may be infinite")
            return reading._replace(settled=False, misgiving=misgiving)
        return reading

    def _without(self, group: int, level: float) -> float:
        """The quantile of the other groups' paths."""
        own = np.flatnonzero(self._order % GROUPS == group)
        rank = max(math.ceil(level * (len(self._order) - len(own))), 1)
        return self._at_rank(rank + int(np.searchsorted(own - np.arange(len(own)), rank)))
