"""Runs the experiments in rounds, until every goal's interval is narrow enough or the time is up."""

from __future__ import annotations

import math
import secrets
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.engines.simulation.experiment import Experiment, Facts, durations
from reliadsl.engines.simulation.intervals import ROUNDING, Interval, Reading, interval
from reliadsl.engines.simulation.long_run import LongRun
from reliadsl.engines.simulation.lowering import Lowering
from reliadsl.engines.simulation.passages import Passages, Quantiles
from reliadsl.engines.simulation.peaks import Peaks
from reliadsl.engines.simulation.probes import Probes, is_average
from reliadsl.engines.simulation.rare import onset
from reliadsl.engines.simulation.sampling import Faulty, Simulator
from reliadsl.engines.simulation.timed import Timed
from reliadsl.engines.simulation.traps.search import Stay, survey
from reliadsl.ir.instance import Instance
from reliadsl.solving.options import Options
from reliadsl.solving.queries import Answer, Peak, Quantile, Query, Rate, Total, TotalQuantile, reward_of
from reliadsl.solving.steps import Goal

Kind: TypeAlias = Callable[[Simulator, Facts, Probes, list[Query]], Experiment]

_MOST_GROWTH = 16.0
_LEAST_WORK = 50_000
"""A narrow interval from fewer firings may only mean that something rare has not happened yet."""
_UNSOUGHT = "rare outcomes could change this value, and could not be sought; a larger --max-time may help"


class GoalEstimate(NamedTuple):
    outcome: Answer | ModelError
    growth: float = 1.0
    """By how much the work should grow; 1 when the goal is done."""
    rare: Sequence[Query] = ()
    """The queries of which plain paths see too little."""


def estimate(instance: Instance, options: Options, goals: Sequence[Goal]) -> list[Answer | ModelError]:
    seed = secrets.randbelow(10**9) if options.seed is None else options.seed
    try:
        with np.errstate(all="ignore"):
            outcomes = _Estimation(instance, options, goals, seed).run()
    except Faulty as faulty:
        raise faulty.refusal from None
    first = next((k for k, outcome in enumerate(outcomes) if isinstance(outcome, Answer)), None)
    if options.seed is None and first is not None and isinstance(answer := outcomes[first], Answer):
        note = f"no seed was given; --seed {seed} repeats this simulation"
        outcomes[first] = answer._replace(warnings=(*answer.warnings, note))
    return outcomes


def _kind(query: Query) -> tuple[Kind, Hashable]:
    """Queries for which this is the same share their paths."""
    if isinstance(query, Peak):
        return Peaks, query
    if isinstance(query, TotalQuantile):
        return Quantiles, replace(query, level=0.5)
    if query.times is not None or (isinstance(query, Total) and query.discount):
        return Timed, None
    if is_average(query):
        return LongRun, None
    return Quantiles if isinstance(query, Quantile) else Passages, query.stop


def _is_share(query: Query) -> bool:
    """Whether it is a probability, or the time for which a condition holds."""
    return (Rate(query.reward) if isinstance(query, Total) else query).is_probability


def _has_failed(reading: Reading | ModelError) -> bool:
    return isinstance(reading, ModelError) or (reading.final and reading.misgiving is not None)


class _Estimation:
    def __init__(self, instance: Instance, options: Options, goals: Sequence[Goal], seed: int) -> None:
        self._goals = goals
        queries = list(dict.fromkeys(query for goal in goals for query in goal.queries))
        probes = Probes(instance, queries)
        lowering = Lowering(instance, probes.all)
        self._simulator = Simulator(lowering, options, seed, self._report)
        progress.report("preparing the simulation", 0)
        self._simulator.load()
        self._clock, self._done = self._simulator.clock, 0.0
        kinds: dict[tuple[Kind, Hashable], list[Query]] = defaultdict(list)
        for query in queries:
            kinds[_kind(query)].append(query)
        self._facts, self._probes = Facts(lowering), probes
        self._plain: dict[Query, Experiment] = {}
        self._rare: dict[Query, Experiment | None] = {}
        """None where splitting was considered, and cannot serve."""
        self._extrapolated: set[Query] = set()
        """Times that are far longer than any path."""
        for (kind, _), own in kinds.items():
            self._plain |= dict.fromkeys(own, kind(self._simulator, self._facts, probes, own))
            long: list[Query] = [query for query in own if not (query.times or isinstance(query, Rate))]
            if kind in (Passages, Quantiles) and long:
                self._clock.allow(1 / len(kinds))
                if tail := onset.tail(self._simulator, probes.main[long[0]], long):
                    self._rare |= dict.fromkeys(long, tail)
                    self._extrapolated.update(long)

    def _report(self) -> None:
        progress.report("simulating", min(max(self._done, 1 - self._clock.left / self._simulator.seconds), 1.0), 1.0)

    def run(self) -> list[Answer | ModelError]:
        readings: dict[Query, Reading | ModelError] = {}
        factors = dict.fromkeys(self._plain, 1.0)
        while True:
            readings |= self._round(factors)
            if self._clock.left <= 0:  # What plain paths saw is better than nothing.
                readings |= {query: self._plain[query].reading(query) for query in self._failed(readings)}
            verdicts = [self._judge(goal, [readings[query] for query in goal.queries]) for goal in self._goals]
            factors = {}
            for goal, verdict in zip(self._goals, verdicts, strict=True):
                for query in goal.queries if verdict.growth > 1 else ():
                    if isinstance(reading := readings[query], Reading) and not reading.final:
                        factors[query] = max(factors.get(query, 1.0), min(verdict.growth, _MOST_GROWTH))
            if self._clock.left > self._simulator.seconds / 4:
                factors |= dict.fromkeys(self._switched(readings, verdicts), 1.0)
            if self._clock.left > 0:
                factors |= dict.fromkeys(self._failed(readings), 1.0)
            if not factors or (self._clock.left <= 0 and min(factors.values()) > 1):
                readings |= self._with_traps(readings)
                return [self._judge(goal, [readings[query] for query in goal.queries]).outcome for goal in self._goals]
            self._done = max(self._done, 1 / max(verdict.growth for verdict in verdicts))

    def _with_traps(self, readings: dict[Query, Reading | ModelError]) -> dict[Query, Reading]:
        """The readings that take the future to be like the paths, if a lasting change may come."""
        changed = {}
        for query, reading in readings.items():
            if isinstance(reading, Reading):
                if is_average(query) and isinstance(plain := self._plain[query], LongRun):
                    changed[query] = plain.with_trap(query, reading)
                elif query in self._extrapolated and (trap := self._trap_before(query)):
                    changed[query] = reading._replace(warnings=(f"{trap}; the error omits that", *reading.warnings))
        return changed

    def _trap_before(self, query: Query) -> Stay | None:
        return survey(self._simulator.lowering.instance, [self._probes.all[self._probes.main[query]]]).trap

    def _failed(self, readings: dict[Query, Reading | ModelError]) -> list[Query]:
        """The queries that splitting cannot answer after all. They go back to plain paths."""
        back = [query for query, rare in self._rare.items() if rare and _has_failed(readings[query])]
        self._rare |= dict.fromkeys(back)
        self._extrapolated -= set(back)
        return back

    def _switched(self, readings: dict[Query, Reading | ModelError], verdicts: list[GoalEstimate]) -> list[Query]:
        """The queries that go over to splitting."""
        new = dict.fromkeys(query for verdict in verdicts for query in verdict.rare if query not in self._rare)
        for k, query in enumerate(new):
            self._clock.allow(1 / (len(new) - k))
            size, reading = self._facts.size(reward_of(query), self._probes.main[query]), readings[query]
            assert isinstance(reading, Reading)
            self._rare[query] = onset.split(self._simulator, size, query, reading)
        return [query for query in new if self._rare[query]]

    def _round(self, factors: dict[Query, float]) -> dict[Query, Reading | ModelError]:
        """Each experiment may use its share of the time that is left."""
        served: dict[Experiment, list[Query]] = defaultdict(list)
        for query, plain in self._plain.items():
            served[self._rare.get(query) or plain].append(query)
        busy = [(experiment, own) for experiment, own in served.items() if not factors.keys().isdisjoint(own)]
        for k, (experiment, own) in enumerate(busy):
            self._clock.allow(1 / (len(busy) - k))
            experiment.extend({query: factors[query] for query in own if query in factors})
        return {query: experiment.reading(query) for experiment, own in busy for query in own}

    def _judge(self, goal: Goal, outcomes: list[Reading | ModelError]) -> GoalEstimate:
        readings = [outcome for outcome in outcomes if isinstance(outcome, Reading)]
        for outcome in outcomes:
            if isinstance(outcome, ModelError):
                return GoalEstimate(outcome)
        found = interval(goal, readings)
        scale = self._scale(goal, found.value)
        excess = np.where(found.error == 0, 0.0, found.error / (self._simulator.tolerance * scale))
        excess = np.nan_to_num(excess, nan=math.inf, posinf=math.inf)
        work, unseen = min(reading.work for reading in readings), any(reading.unseen for reading in readings)
        wide = (excess > 1) & ~(found.blind & (work >= self._simulator.patience))
        # Aiming a little lower spares a last small round, and the bias of stopping just as the interval narrows.
        growth = 1.1 * min(float(excess[wide].max()), 1e9) ** 2 if wide.any() else 1.0
        if wide.any() and found.blind[wide].all():
            growth = min(growth, 1.1 * self._simulator.patience / work)
        least = _LEAST_WORK * (10 if unseen else 1)
        if work < least:
            growth = max(growth, 1.1 * least / work)
        if not all(reading.settled for reading in readings):
            growth = max(growth, 4.0)
        answer = self._outcome(found, readings, short_of_time=bool(wide.any()) and self._clock.left <= 0)
        rare = onset.rare_queries(goal, readings, scale) if work >= _LEAST_WORK else []
        if isinstance(answer, Answer) and not answer.warnings and not all(map(self._rare.get, rare)):
            answer = answer._replace(warnings=(_UNSOUGHT,))
        return GoalEstimate(answer, growth, rare)

    def _scale(self, goal: Goal, value: Floats) -> Floats:
        """What the tolerance is a share of: the value, or for a share its distance from the whole, if that is less."""
        query, scale = goal.queries[0], abs(value)
        if len(goal.queries) == 1 and _is_share(query) and np.isfinite(whole := durations(query)).all():
            rest = abs(goal.combine([whole]) - value)
            scale = np.fmin(scale, np.maximum(rest, 4 * ROUNDING * scale / self._simulator.tolerance))
        return np.asarray(scale)

    def _outcome(self, found: Interval, readings: list[Reading], short_of_time: bool) -> Answer | ModelError:
        if misgiving := next((reading.misgiving for reading in readings if reading.misgiving), None):
            return misgiving
        if np.isinf(found.error).any():
            message = "the simulation cannot bound this measure: what it divides by was seen too rarely, or never"
            return error(message, hint="measure the numerator and the denominator apart, or raise --max-time")
        warnings = [warning for reading in readings for warning in (reading.unseen, *reading.warnings) if warning]
        if short_of_time:
            warnings.append(f"the simulation stopped after {self._simulator.seconds:g} s; --max-time allows more")
        return Answer(found.value, found.error, tuple(dict.fromkeys(warnings)), sample=found.sample)
