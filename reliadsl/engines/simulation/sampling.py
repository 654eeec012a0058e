"""A growing sample of paths. What is run, and in which batches, depends on the seed and never on the workers."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.engines.simulation import workers
from reliadsl.engines.simulation.batches import GROUPS, Abandoned, Batch, Census, Design, Harvest, Request, Tally
from reliadsl.engines.simulation.faults import Fault, explain
from reliadsl.engines.simulation.lowering import Lowering
from reliadsl.engines.simulation.program import Program
from reliadsl.engines.simulation.rare.records import Guide
from reliadsl.solving.options import Options

DEFAULT_SECONDS = 30.0
DEFAULT_TOLERANCE = 1e-2
FIRINGS_PER_SECOND = 5e5
"""Of patience for each second of the budget: a small part of what one core does."""
_BATCH_WORK = 20_000, 1_000_000
_BATCH_VALUES = 2**19
_RUNGS = 3
"""Sizes of a sample for each doubling."""
_GRACE = 2.0
"""Seconds past the budget that a first estimate may take."""


class Faulty(Exception):
    """A path met a fault of the model."""

    def __init__(self, fault: Fault, refusal: ModelError) -> None:
        self.fault, self.refusal = fault, refusal


class Clock:
    """When the budget ends, and when the present round does."""

    def __init__(self, seconds: float) -> None:
        self.deadline = self._end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def allow(self, share: float) -> None:
        """Begin a round with this share of the time that is left."""
        self.deadline = time.monotonic() + share * max(self.left, 0.0)

    def pause(self, seconds: float) -> None:
        self.deadline, self._end = self.deadline + seconds, self._end + seconds


class Simulator:
    """What all samples of one model share. Effort is counted in firings, so that it is the same on every machine."""

    def __init__(self, lowering: Lowering, options: Options, seed: int, report: Callable[[], None]) -> None:
        self.lowering = lowering
        self.options = options
        self.program = Program(lowering)
        self.report = report
        self.tolerance = options.tolerance or DEFAULT_TOLERANCE
        self.seconds = options.max_time or DEFAULT_SECONDS
        self.patience = min(max(self.seconds * FIRINGS_PER_SECOND, 1e6), 1e12)
        """The firings spent on waiting for something that has not happened yet, on one path or on many."""
        self.guide: Guide | None = None
        self.clock = Clock(self.seconds)
        self._seed = seed

    def seed(self, purpose: int = 0) -> int:
        return int(np.random.SeedSequence([abs(self._seed), self._seed < 0, purpose]).generate_state(1, np.uint64)[0])

    def splitting(self, lowering: Lowering) -> Simulator:
        """For another lowering of the model, whose paths can split."""
        other = copy.copy(self)
        other.lowering, other.program = lowering, Program(lowering, splits=True)
        return other

    def guided(self, guide: Guide) -> Simulator:
        other = copy.copy(self)
        other.guide = guide
        return other

    def sample(self, requests: Sequence[Request], event_limit: float | None = None, **design: bool) -> Sample:
        """An empty sample. Path i has the same random numbers in every sample, also in those of other scenarios."""
        limit = int(event_limit or self.patience)
        return Sample(self, Design(tuple(requests), self.seed(), limit, guide=self.guide, **design))

    def load(self) -> None:
        """Compile the loop, or read it from the cache. The time that this takes is not charged."""
        begun = time.monotonic()
        with self.program.running({0: [0.0]}, 0, self.guide) as running:
            running.step()
        self.clock.pause(time.monotonic() - begun)


class Sample:
    def __init__(self, simulator: Simulator, design: Design) -> None:
        self.design = design
        self.tallies: dict[int, Tally] = {}
        """By probe."""
        self.paths = 0
        self.work = 0.0
        self.abandoned = 0
        """The firings of a path that was under way when the time ran out."""
        self.census: Census
        """Once there are paths."""
        self._simulator = simulator
        self._path_work = math.inf

    def grow(self, more: float, probes: Collection[int] | None = None) -> bool:
        """Add so many paths, for these probes or for all. False if time ran out or a cut-off path stopped it."""
        design, simulator = self.design, self._simulator
        if probes is not None:
            design = design._replace(requests=tuple(request for request in design.requests if request.probe in probes))
        # Like scenarios then get the same number of paths, and so all of their random numbers in common.
        rung = math.ceil(_RUNGS * math.log2(max(self.paths + more, GROUPS) / GROUPS) - 1e-9)
        goal = GROUPS * math.ceil(2 ** (rung / _RUNGS) - 1e-9) if more > 0 else self.paths
        deadline = simulator.clock.deadline + _GRACE * (self.paths < GROUPS)
        # A few paths come first, to learn what one costs.
        return (self.paths > 0 or self._run(design, 2, deadline)) and self._run(design, goal, deadline)

    def _run(self, design: Design, goal: int, deadline: float) -> bool:
        simulator = self._simulator
        with closing(workers.results(self._batches(design, goal, deadline), simulator.options, deadline)) as results:
            for result in results:
                if isinstance(result, Fault):
                    raise Faulty(result, explain(result, simulator.lowering))
                self.abandoned = result.events if isinstance(result, Abandoned) else 0
                if isinstance(result, Abandoned):
                    return False
                self._add(result, design)
                simulator.report()
                if result.census.cut and design.stops_at_cut:
                    return False
        return True

    def _batches(self, design: Design, goal: int, deadline: float) -> Iterator[Batch]:
        first, size = self.paths, 1
        if self.paths:
            work = np.clip((goal - first) * self._path_work / 16, *_BATCH_WORK)
            columns = sum(len(request.points) for request in design.requests)
            size = max(1, int(min(work / self._path_work, _BATCH_VALUES / (columns + 8))))
        program = self._simulator.program
        return (
            Batch(program, design, start, min(size, goal - start), deadline - time.monotonic())
            for start in range(first, goal, size)
        )

    def _add(self, harvest: Harvest, design: Design) -> None:
        census = harvest.census
        self.census = self.census.merged(census) if self.paths else census
        for request, tally in zip(design.requests, harvest.tallies, strict=True):
            earlier = self.tallies.get(request.probe)
            with np.errstate(all="ignore"):
                self.tallies[request.probe] = tally if earlier is None else earlier.merged(tally, request)
        columns = sum(len(request.points) for request in design.requests)
        self.paths += census.paths
        self.work += census.events + census.paths * (1 + len(census.waiting) / 4 + columns / 8)
        self._path_work = self.work / self.paths
