"""Limits as time goes on, from independent paths that all begin at the start, so that reducible models come out right.

An average is taken over the last three quarters of a horizon T. Each path stretches T by its own random factor, so that
no period of the model can fall into step with it. T grows until the model has settled, which is to say: two equal
stretches of time agree, in the measures and in the counters that steer the model; paths have stopped ending; no timer
is due much later than T; every line that could fire has fired.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.base.jackknife import standard_error
from reliadsl.engines.simulation.batches import GROUPS, Request
from reliadsl.engines.simulation.experiment import FEWEST_PATHS, Facts, constant, cut_off, too_few, with_unseen
from reliadsl.engines.simulation.intervals import Reading, means
from reliadsl.engines.simulation.probes import Probes, is_average
from reliadsl.engines.simulation.sampling import Faulty, Sample, Simulator
from reliadsl.engines.simulation.traps.search import Survey, survey
from reliadsl.solving.queries import Query, Total, reward_of

_POINTS = np.array([1 / 16, 1 / 8, 1 / 4, 9 / 16, 1.0])
_FROM, _TO = [2, 1, 3, 0], [4, 3, 4, 2]
"""The points that bound the average, its earlier and later parts, and the average of a quarter of the horizon."""
_AVERAGE, _EARLY, _LATE, _SHORTER = range(4)
_LONG_ENOUGH = 200_000
"""Firings on a path from which more paths, and not longer ones, bring more precision."""
_BEATS, _MEMORIES = 8, 16


def first_horizon(simulator: Simulator, probes: Iterable[int]) -> float:
    """A time in which some firings happen for each timer, or 0 if that took too long. Like models get the same."""
    events = 100 + 8 * len(simulator.lowering.timers)
    pilot = simulator.sample([Request(probe, (1e300,)) for probe in probes], events, stops_at_cut=False)
    if not pilot.grow(GROUPS):
        return 0.0
    census = pilot.census
    horizon = min(census.first_cut if census.cut else 256 * census.time / census.paths, 1e200) or 1.0
    return float(2.0 ** round(math.log2(horizon)))


class LongRun:
    """Time averages; also totals and probabilities of reaching, where some paths never end."""

    def __init__(
        self, simulator: Simulator, facts: Facts, probes: Probes, queries: list[Query], first_horizon: float = 0.0
    ) -> None:
        self._first_horizon = first_horizon
        self._simulator = simulator
        self._facts = facts
        self._probes = {query: probes.main[query] for query in queries}
        self._sizes = {query: facts.size(reward_of(query), probes.main[query]) for query in queries}
        self._averages = is_average(queries[0])
        self._surveyed = {query: probes.all[probes.main[query]] for query in queries if query.is_long_run}
        self._counters = probes.counters if self._averages else {}
        self._horizon = 0.0
        self._memory = math.inf
        """Known once a slow rate has held up the paths. On far longer ones, that rate is only a rare event."""
        self._sample = self._empty(1.0)
        self._stuck = False
        self._failure: ModelError | None = None

    def _empty(self, horizon: float) -> Sample:
        points = tuple((horizon * _POINTS).tolist())
        requests = [Request(probe, points) for probe in (*self._probes.values(), *self._counters)]
        ignores_rates = bool(self._simulator.guide) or horizon > _MEMORIES * self._memory
        return self._simulator.sample(requests, stretching=self._averages, ignores_rates=ignores_rates)

    def extend(self, factors: Mapping[Query, float]) -> None:
        sample, factor = self._sample, max(factors.values())
        if not self._horizon:
            self._begin()
        elif self._should_lengthen():
            if sample.census.waiting.any() and not self._simulator.guide:
                self._memory = self._first_survey.memory
            self._lengthen(64.0 if sample.census.over == sample.paths else 4.0)
        elif (most := min(factor, self._room(), _LONG_ENOUGH / self._path_events())) >= 4 and all(
            map(self._forgets, factors)
        ):
            self._lengthen(4.0 if most < 16 else 16.0)  # Like scenarios keep like horizons, and so like paths.
        else:
            sample.grow(sample.paths * (factor - 1))
        sample = self._sample
        if sample.paths and sample.census.cut:
            self._failure = cut_off(sample.design.event_limit, sample.census.first_cut, "firings come ever faster")

    def _begin(self) -> None:
        self._horizon = self._first_horizon or first_horizon(self._simulator, self._probes.values())
        if self._horizon:
            self._sample = self._empty(self._horizon)
            self._sample.grow(GROUPS)

    def _lengthen(self, factor: float) -> None:
        longer = self._empty(self._horizon * factor)
        try:
            complete = longer.grow(GROUPS)
        except Faulty as faulty:
            if not faulty.fault.is_overflow:  # Rates that grow without bound are no fault; they only end the paths.
                raise
            complete = False
        if complete:
            self._sample, self._horizon = longer, self._horizon * factor
        self._stuck = not complete

    def _path_events(self) -> float:
        return self._sample.census.events / self._sample.paths

    def _room(self) -> float:
        """By how much paths may still grow."""
        if self._stuck or self._horizon > 1e200:
            return 0.0
        return self._simulator.patience / 8 / self._path_events()

    def _should_lengthen(self) -> bool:
        census = self._sample.census
        if self._facts.never_fired(census) and census.over < census.paths and self._room() >= 16:
            return True
        moves = (self._drift(probe) or self._fading(probe) for probe in self._probes.values())
        return self._room() >= 4 and (bool(self._unsettled()) or any(moves))

    def _unsettled(self) -> str:
        """Why the paths are too short for the model, whatever is measured."""
        census, share = self._sample.census, self._simulator.tolerance / 10
        if census.over_late > share * census.over:
            return "paths were still coming to an end"
        if census.waiting.sum() > share * census.paths:
            lowering = self._simulator.lowering
            place = lowering.timer_sources[census.waiting.argmax()].place
            return f"line {place.line_from(lowering.instance.model.place)} takes longer"
        if self._averages and census.over < census.paths and self._horizon < _BEATS * self._facts.slowest_beat:
            return f"two calendars slip past each other only once in {self._facts.slowest_beat:.3g}"
        return next((f"{name} was still drifting" for probe, name in self._counters.items() if self._drift(probe)), "")

    def _survey(self, settled_by: float) -> Survey:
        probes = list(self._surveyed.values())
        return survey(self._simulator.lowering.instance, probes, settled_by) if probes else Survey()

    @cached_property
    def _first_survey(self) -> Survey:
        return self._survey(0.0)

    @cached_property
    def _last_survey(self) -> Survey:
        """What seemed slow or lasting at first may be within the reach of the paths."""
        return self._first_survey if self._first_survey.memory < math.inf else self._survey(self._horizon)

    def with_trap(self, query: Query, reading: Reading) -> Reading:
        """The last reading, from these paths or from split ones, with what a lasting change could make of it."""
        if query not in self._surveyed:
            return reading
        found = self._last_survey
        stays = [stay for stay in found.stays if stay.duration > reading.horizon]
        if not (found.trap or (stays and (reading.is_early or (self._sample.paths and self._unsettled())))):
            return reading
        k = list(self._surveyed).index(query)
        slack = max(abs(averages[k] - reading.value[0]) for averages in (found.usual, *(s.averages for s in stays)))
        warnings = (f"{stays[-1]}; the error reaches to the value there", *reading.warnings)
        return reading._replace(slack=reading.slack + slack, warnings=warnings, unseen="")

    def _waits_for_ever(self) -> str:
        """A clock with an infinite mean that paths were seen to wait for."""
        sources = self._simulator.lowering.timer_sources
        waited_for = {sources[timer].title for timer in np.flatnonzero(self._sample.census.waiting)}
        laws = self._facts.laws.items()
        return next(
            (clock for law, clock in laws if clock in waited_for and not law.defect and law.mean == math.inf), ""
        )

    def _parts(self, probe: int) -> Floats:
        """By group: the sums of the estimate, of its earlier and later parts, and of a shorter horizon."""
        totals = self._sample.tallies[probe].sums
        if not self._averages:
            return totals[:, [4, 2, 4, 4]]
        return np.asarray((totals[:, _TO] - totals[:, _FROM]) / (self._horizon * (_POINTS[_TO] - _POINTS[_FROM])))

    def _drift(self, probe: int, earlier: int = _EARLY, later: int = _LATE, sigmas: float = 3.5) -> float:
        """The change from the earlier part to the later, if chance does not explain it."""
        parts, counts = self._parts(probe), self._sample.tallies[probe].counts
        change, replicates = means(parts[:, [later]] - parts[:, [earlier]], counts)
        noise = sigmas * standard_error(replicates) + 1e-9 * abs(parts).sum() / counts.sum()
        return float(change[0]) if abs(change[0]) > noise[0] else 0.0

    def _fading(self, probe: int) -> float:
        """What may be left of a start that is forgotten only as the root of the time, as when cycles drift apart."""
        return abs(self._drift(probe, _SHORTER, _AVERAGE, 2.5))

    def _forgets(self, query: Query) -> bool:
        """Whether longer paths would help: the later part varies, and does not just repeat the earlier."""
        _, early, late, _ = self._parts(self._probes[query]).T
        varies = not constant(late.min(keepdims=True), late.max(keepdims=True))[0]
        return self._averages and varies and not np.corrcoef(early, late)[0, 1] > 0.5

    def reading(self, query: Query) -> Reading | ModelError:
        sample = self._sample
        if self._failure or sample.paths < FEWEST_PATHS:
            return self._failure or too_few()
        tally, size, census = sample.tallies[self._probes[query]], self._sizes[query], sample.census
        (value, early, late, _), replicates = means(self._parts(self._probes[query]), tally.counts)
        drift, warnings = self._drift(self._probes[query]), self._facts.never_fired(census)
        if not math.isfinite(value):
            return self._endless()
        left = max(abs(drift), self._fading(self._probes[query]))
        if drift and self._averages and not size.impulse:  # Nothing says where it stops, short of its range.
            left = max(left, abs(size.low + size.spread * (drift > 0) - value))
        if reason := "the value was still moving" if left else self._unsettled():
            warnings = (f"the long run may not have been reached by time {self._horizon:.3g}: {reason}", *warnings)
        reading = Reading(np.array([value]), replicates[:, :1], np.array([left]), sample.work, warnings)
        reading = reading._replace(settled=not self._should_lengthen(), horizon=self._horizon, is_early=bool(reason))
        if drift and abs(late) > 1.2 * abs(early):
            reading = reading._replace(misgiving=self._endless())
        if clock := self._waits_for_ever():
            message = f"{clock} has an infinite mean, so no simulated path is long enough for the long run"
            reading = reading._replace(misgiving=error(message), final=reading.settled)
        if left and reading.settled:
            reading = reading._replace(final=True)
        if census.over == census.paths and math.isinf(tally.certain):
            return reading
        same = constant(replicates[:, :1].min(0), replicates[:, :1].max(0))
        if self._averages and math.isfinite(tally.certain):
            extent = size.spread * size.sudden + size.impulse * census.events / (census.time or self._horizon)
            reading = reading._replace(extent=extent, overlooks=self._facts.overlooks(census))
        if self._averages:
            return with_unseen(reading, tally, same, size.spread + size.impulse / self._horizon)
        return self._with_open_paths(with_unseen(reading, tally, same, max(size.largest, size.impulse)), query)

    def _with_open_paths(self, reading: Reading, query: Query) -> Reading:
        census = self._sample.census
        share = 1 - census.over / census.paths
        message = f"{share:.1%} of the paths had not ended by time {self._horizon:.3g} and were cut off"
        if not census.over and not isinstance(query, Total):  # For all that was seen, each of them may yet end.
            reading = reading._replace(slack=np.array([self._sizes[query].largest]), final=reading.settled)
        _, early, late, _ = self._parts(self._probes[query]).T
        if not census.over and (early != late).any():  # No path ends, and they still earn.
            reading = reading._replace(misgiving=self._endless(), final=reading.settled)
        return reading._replace(warnings=(f"{message}; they are taken to add nothing more", *reading.warnings))

    def _endless(self) -> ModelError:
        slots = self._simulator.lowering.flattener.slots
        counters = {slot.variable.name: slot.variable.place for slot in slots if slot.high == math.inf}
        message = f"the measure does not settle: it still grew when paths were cut off at time {self._horizon:.3g}"
        cause = f" if {' or '.join(counters)} grows without bound" if counters else ""
        hint = f"it may be infinite{cause}; otherwise a larger --max-time allows longer paths"
        return error(message, next(iter(counters.values()), None), hint)
