"""The ordinary experiments, run on paths that split."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from itertools import groupby
from typing import TypeAlias

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.base.diagnostics import ModelError
from reliadsl.engines.simulation.experiment import Experiment, Size, durations
from reliadsl.engines.simulation.intervals import Reading, as_of
from reliadsl.engines.simulation.long_run import LongRun, first_horizon
from reliadsl.engines.simulation.passages import Passages
from reliadsl.engines.simulation.probes import Probes, is_average, order_of
from reliadsl.engines.simulation.rare.hazards import LEAST_CHANCE
from reliadsl.engines.simulation.rare.learning import Lesson, Task
from reliadsl.engines.simulation.rare.steering import Steering
from reliadsl.engines.simulation.sampling import Simulator
from reliadsl.engines.simulation.timed import Timed, times_of
from reliadsl.solving.queries import Moment, Query, Rate, Total

Splittable: TypeAlias = Rate | Total | Moment

_SPAN = 3.0
"""Times that differ by less than this factor share their importances."""
_LONGEST = 2_000
"""Moves on a path that may still be made 16 times as long for a slow state."""
_LEAST_WORK = 150_000
_SLOW = "the long run may not have been reached: a rare state is left only slowly, or never"


class _Part:
    """Some of a query's points. Only the departure from the reward's usual value is simulated."""

    def __init__(self, query: Splittable, usual: float, experiment: Experiment, lesson: Lesson, stake: float) -> None:
        """`stake` is by how much the value could change if every path met a state that the lesson left unexplored."""
        self.query, self.experiment, self.lesson, self._stake = query, experiment, lesson, stake
        self.base = usual * durations(query) if usual else np.zeros(1)

    def reading(self) -> Reading | ModelError:
        found = self.experiment.reading(self.query)
        if isinstance(found, ModelError):
            return found
        unknown = (self.lesson.unexplored + LEAST_CHANCE * (found.value != 0)) * self._stake
        unknown = unknown + self.lesson.neglected * np.abs(np.nan_to_num(found.value))
        return found._replace(
            value=found.value + self.base,
            replicates=found.replicates + self.base,
            slack=found.slack + 16 * EPSILON * np.abs(self.base) + unknown,
            warnings=(*found.warnings, *self.lesson.warnings),
            settled=found.settled and found.work >= _LEAST_WORK,
        )


class Split:
    """One query. It `earns` unless exploration found no state in which the reward departs from its usual value."""

    def __init__(self, plain: Simulator, size: Size, query: Splittable, seen: Reading) -> None:
        self._plain, self._size = plain, size
        self._steerings: dict[float, tuple[Steering, Probes]] = {}
        self._query = query
        rates = np.nan_to_num(seen.value / durations(query))
        self._parts = []
        for _, group in groupby(range(len(rates)), lambda k: _octave(query, k)):
            points = list(group)
            own = (
                query
                if isinstance(query, Moment) or query.times is None
                else dataclasses.replace(query, times=query.times[points[0] : points[-1] + 1])
            )
            self._parts.append(self._part(own, self._usual(rates[points[-1]])))
        self.earns = any(part.lesson.earns for part in self._parts)
        self._warnings = (_SLOW, *seen.warnings) if any(part.lesson.is_slow for part in self._parts) else ()

    def _usual(self, rate: float) -> float:
        size = self._size
        if size.impulse or np.isinf(durations(self._query)).any():
            return 0.0
        return min((0.0, size.low, size.low + size.spread), key=lambda usual: abs(usual - rate))

    def _steering(self, query: Query, usual: float) -> tuple[Steering, Probes]:
        if usual not in self._steerings:
            probes = Probes(self._plain.lowering.instance, [self._query])
            own = [p if k in probes.counters else p._replace(weighted=True) for k, p in enumerate(probes.all)]
            self._steerings[usual] = Steering(self._plain, [own[0]._replace(offset=usual), *own[1:]]), probes
        steering, probes = self._steerings[usual]
        for numbers in (probes.main, probes.slope):
            numbers |= {query: numbers[self._query]} if numbers else {}
        return steering, probes

    def _part(self, query: Splittable, usual: float) -> _Part:
        steering, probes = self._steering(query, usual)
        facts, size = steering.facts, self._size
        if is_average(query):
            return self._average(query, usual, steering, probes)
        is_timed = query.times is not None or (isinstance(query, Total) and query.discount > 0)
        times = times_of(query) if is_timed else (math.inf,)
        instants = times if isinstance(query, Rate) and is_timed else ()
        duration = (times[-1] if is_timed else facts.longest_wait) ** order_of(query)
        duration = max(len(instants), 1) if isinstance(query, Rate) else min(duration, 1e200)
        task = Task(instants or times[-1:], size.largest * duration + 10 * size.impulse)
        simulator, lesson = steering.learnt(task, instants, query.stops and not size.impulse)
        experiment = (Timed if is_timed else Passages)(simulator, facts, probes, [query])
        return _Part(query, usual, experiment, lesson, task.stake)

    def _average(self, query: Splittable, usual: float, steering: Steering, probes: Probes) -> _Part:
        horizon, size = first_horizon(steering.simulator, [0]) or 1.0, self._size
        for longer in (1, 16, 256, 4096):
            task = Task((horizon * longer,), size.largest * horizon * longer + 100 * size.impulse, settles=True)
            simulator, lesson = steering.learnt(task)
            if not (lesson.is_slow and lesson.earns and lesson.moves < _LONGEST):
                break
        experiment = LongRun(simulator, steering.facts, probes, [query], task.points[0])
        return _Part(query, usual, experiment, lesson, task.stake / task.points[0])

    def extend(self, factors: Mapping[Query, float]) -> None:
        """The parts that are least precise get the work."""
        (factor,) = factors.values()
        needs = [_need(part) for part in self._parts] if factor > 1 else [1.0] * len(self._parts)
        for part, need in zip(self._parts, needs, strict=True):
            own = factor if need in (math.inf, max(needs)) else factor * need / max(needs)
            if own > 1 or factor == 1:
                part.experiment.extend({part.query: own})

    def reading(self, query: Query) -> Reading | ModelError:
        readings = []
        for part in self._parts:
            if isinstance(found := part.reading(), ModelError):
                return found
            readings.append(found)
        groups = min(len(reading.replicates) for reading in readings)
        return readings[-1]._replace(
            value=np.concatenate([reading.value for reading in readings]),
            replicates=np.hstack([as_of(groups, reading) for reading in readings]),
            slack=np.concatenate([reading.slack for reading in readings]),
            work=sum(reading.work for reading in readings),
            warnings=(*self._warnings, *(warning for reading in readings for warning in reading.warnings)),
            unseen=next((reading.unseen for reading in readings if reading.unseen), ""),
            extent=0.0,
            is_early=readings[-1].is_early or bool(self._warnings),
            settled=all(reading.settled for reading in readings),
        )


def _octave(query: Query, point: int) -> float:
    if not query.times or not query.times[point]:
        return math.inf
    return math.floor(math.log(query.times[-1] / query.times[point], _SPAN))


def _need(part: _Part) -> float:
    """The work that it needs, for what it has had, up to a common factor."""
    found = part.experiment.reading(part.query)
    if isinstance(found, ModelError) or not found.settled or found.work < _LEAST_WORK:
        return math.inf
    return float(np.nan_to_num(found.replicates.var(0) / found.value**2).max()) + 1e-300
