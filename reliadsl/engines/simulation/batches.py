"""Some paths, run together and reduced to sums. Path i has the same random numbers wherever it runs."""

from __future__ import annotations

import math
import threading
import time
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.faults import Fault, fault_of
from reliadsl.engines.simulation.intervals import ROUNDING
from reliadsl.engines.simulation.program import Program
from reliadsl.engines.simulation.rare.records import Guide

GROUPS = 64
"""Path i belongs to group i mod GROUPS. Intervals come from the spread between groups."""
LARGEST = 256


class Request(NamedTuple):
    """The points at which a probe is read, and what is kept of each path's values."""

    probe: int
    points: tuple[float, ...]
    keep: Literal["sums", "largest", "all"] = "sums"
    above: float | None = None
    """If given, a path's value is whether it is above this."""


class Design(NamedTuple):
    """How all paths of a sample are run."""

    requests: tuple[Request, ...]
    seed: int
    event_limit: int
    """A path that has not ended by then is cut off."""
    stops_at_cut: bool = True
    stretching: bool = False
    """Each path multiplies the points by its own factor between 1 and 2, and its totals are divided by it."""
    ignores_rates: bool = False
    """Whether a slow exponential timer is no reason to call the paths short."""
    guide: Guide | None = None
    """With one, paths split."""


class Tally(NamedTuple):
    """One probe's values on many paths."""

    counts: Ints
    sums: Floats
    """By group and point."""
    low: Floats
    high: Floats
    certain: float
    """Nothing random happens by this time."""
    kept: Floats
    """The values at the first point: all in the order of the paths, or the largest in size, or none."""

    @property
    def paths(self) -> int:
        return int(self.counts.sum())

    def merged(self, later: Tally, request: Request) -> Tally:
        kept = np.concatenate([self.kept, later.kept])
        return Tally(
            self.counts + later.counts,
            self.sums + later.sums,
            np.minimum(self.low, later.low),
            np.maximum(self.high, later.high),
            min(self.certain, later.certain),
            kept if request.keep == "all" else _largest(kept),
        )


class Census(NamedTuple):
    """How many paths ran and ended. The horizon is the last point."""

    paths: int
    events: int
    time: float
    cut: int
    over: int
    """Paths in which nothing more could happen, or matter, before the horizon."""
    over_late: int
    """Those of them that lasted a quarter of it."""
    waiting: Ints
    """By timer, the paths at whose horizon it was the last one due, and more than a quarter of the horizon away."""
    first_cut: float
    armed: Bools
    """The timers, and then the lines, that chance could have fired."""
    fired: Bools

    def merged(self, other: Census) -> Census:
        sums = (a + b for a, b in zip(self[:-3], other[:-3], strict=True))  # type: ignore[operator]
        return Census._make(
            [*sums, min(self.first_cut, other.first_cut), self.armed | other.armed, self.fired | other.fired]
        )


class Harvest(NamedTuple):
    census: Census
    tallies: tuple[Tally, ...]


class Batch(NamedTuple):
    program: Program
    design: Design
    first_path: int
    paths: int
    seconds: float


class Abandoned(NamedTuple):
    """The time ran out."""

    events: int = 0
    """Of the path that was under way, if that is known."""


Outcome: TypeAlias = Harvest | Fault | Abandoned


def run_batch(batch: Batch, stop: threading.Event | None = None) -> Outcome:
    design, deadline = batch.design, math.inf
    points = {request.probe: request.points for request in design.requests}
    status = {
        name: getattr(design, name) for name in ("seed", "event_limit", "stops_at_cut", "stretching", "ignores_rates")
    }
    with batch.program.running(points, batch.paths, design.guide, first_path=batch.first_path, **status) as running:
        while (reason := running.step()) != r.FINISHED:
            if reason == r.FAULT:
                return fault_of(running)
            deadline = min(deadline, time.monotonic() + batch.seconds)  # The first step may have had to compile.
            if time.monotonic() > deadline or (stop is not None and stop.is_set()):
                return Abandoned(int(running.status["events"]))
        with np.errstate(all="ignore"):
            return _harvest(running.machine, batch)


def _harvest(machine: r.Machine, batch: Batch) -> Harvest:
    endings = machine.endings[: machine.status["paths"][0]]
    rows, certain = machine.rows[: len(endings)], float(endings["certain"].min())
    if batch.design.stretching:
        rows = rows / endings["stretch"][:, None]
    tallies = []
    for request in batch.design.requests:
        probe = machine.probes[request.probe]
        values = rows[:, probe["first_point"] : probe["last_point"]]
        values = (
            values
            if request.above is None
            else (values > request.above + ROUNDING * abs(request.above)).astype(np.float64)
        )
        kept = values[:, 0] if request.keep == "all" else _largest(values[:, 0] if request.keep == "largest" else [])
        counts = _by_group(np.ones((len(values), 1), np.int64), batch.first_path)[:, 0]
        tallies.append(Tally(counts, _by_group(values, batch.first_path), values.min(0), values.max(0), certain, kept))
    return Harvest(_census(machine, endings), tuple(tallies))


def _by_group(values: r.Table, first_path: int) -> r.Table:
    before = first_path % GROUPS
    padded = np.zeros((-(-(before + len(values)) // GROUPS) * GROUPS, values.shape[1]), values.dtype)
    padded[before : before + len(values)] = values
    return np.asarray(padded.reshape(-1, GROUPS, values.shape[1]).sum(0))


def _largest(values: Floats | list[float]) -> Floats:
    return np.sort(np.abs(values))[-LARGEST:]


def _census(machine: r.Machine, endings: r.Table) -> Census:
    horizon, cut = machine.points.max() * endings["stretch"], endings["cut"] > 0
    over = ~cut & ((endings["still"] > 0) | (endings["until"] < horizon))
    waiting = ~over & (endings["longest_wait"] > horizon / 4)
    return Census(
        paths=len(endings),
        events=int(endings["events"].sum()),
        time=float(endings["time"].sum()),
        cut=int(cut.sum()),
        over=int(over.sum()),
        over_late=int((over & (endings["time"] > horizon / 4)).sum()),
        waiting=np.bincount(endings["slowest"][waiting], minlength=len(machine.timers)),
        first_cut=float(endings["time"][cut].min(initial=math.inf)),
        armed=np.append(machine.timers["armed"], machine.lines["armed"]) > 0,
        fired=np.append(machine.timers["fired"], machine.lines["fired"]) > 0,
    )
