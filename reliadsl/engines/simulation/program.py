"""A lowered model that is ready to run, here or in another process."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from hashlib import blake2b
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.lookups import Lookups
from reliadsl.engines.simulation.lowering import Lowering
from reliadsl.engines.simulation.rare.records import Guide, splitter

_MOST_STALLED = 2_000_000
"""Firings at one instant that are taken to be endless, apart from some for each timer."""
_STEPS = 100_000
"""Between returns to Python. Fewer in a large model, where one step may have to visit every node."""


class Program:
    def __init__(self, lowering: Lowering, splits: bool = False) -> None:
        self._tables = _tables(lowering)
        self._lookup_arguments = tuple(lowering.cells.functions), tuple(lowering.cells.laws), splits
        self._idle_lookups: list[Lookups] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle_lookups": []}

    @contextmanager
    def running(
        self, points: Mapping[int, Sequence[float]], paths: int, guide: Guide | None = None, **status: Any
    ) -> Iterator[Running]:
        """A fresh machine, in which the probes with these numbers have these points. `status` sets its fields."""
        tables = {name: table.copy() for name, table in self._tables.items()}
        ends = np.cumsum([0, *map(len, points.values())])
        tables["probes"]["first_point"][list(points)], tables["probes"]["last_point"][list(points)] = (
            ends[:-1],
            ends[1:],
        )
        tables["points"] = np.concatenate([np.array(times, np.float64) for times in points.values()])
        tables["rows"], tables["endings"] = np.zeros((paths, ends[-1])), np.zeros(paths, r.ENDING)
        for name, value in (status | {"paths": paths}).items():
            tables["status"][name] = value
        try:
            lookups = self._idle_lookups.pop()
        except IndexError:
            lookups = Lookups(*self._lookup_arguments)
        yield Running(r.Machine(**tables, laws=lookups.laws, knots=lookups.knots, memo=lookups.memo), lookups, guide)
        self._idle_lookups.append(lookups)


class Running:
    def __init__(self, machine: r.Machine, lookups: Lookups, guide: Guide | None) -> None:
        self.machine = machine
        self.splitter = guide and splitter(guide, machine)
        self.status = machine.status[0]
        self._lookups = lookups

    def step(self, most_steps: int | None = None) -> int:
        """Run for a moment, and say why it stopped."""
        steps = min(most_steps or _STEPS, _STEPS, 1 + 1000 * _STEPS // len(self.machine.nodes))
        if self.splitter:
            from reliadsl.engines.simulation.kernel import splitting

            reason = splitting.run(self.machine, self.splitter, steps)
        else:
            from reliadsl.engines.simulation.kernel import paths

            reason = paths.run(self.machine, steps)
        if reason == r.NEEDS_LOOKUP:
            lookups = self._lookups
            lookups.answer(self.status["culprit"])
            self.machine = self.machine._replace(laws=lookups.laws, knots=lookups.knots, memo=lookups.memo)
        return reason


def _names(titles: Iterable[str]) -> Iterator[int]:
    """A number for each timer that stays the same when others are added."""
    seen: Counter[str] = Counter()
    for title in titles:
        seen[title] += 1
        yield int.from_bytes(blake2b(f"{title} {seen[title]}".encode(), digest_size=7).digest())


def _tables(lowering: Lowering) -> dict[str, r.Table]:
    nodes, watchers, code = lowering.cells.tables()
    slots = zip(lowering.flattener.slots, lowering.cells.flags, strict=True)
    rows = [
        {"low": s.low, "high": s.high, "start": s.start, "flag": n and first + s.start - s.low}
        for s, (first, n) in slots
    ]
    variables = r.table(r.VARIABLE, rows)
    variables["high"], variables["staged_by"] = np.minimum(variables["high"], 2.0**53), r.NONE
    timers = r.table(r.TIMER, lowering.timers)
    timers["name"] = list(_names(source.title for source in lowering.timer_sources))
    tasks = np.zeros(r.task(0, max(len(nodes), len(timers))), r.TASK)
    at_first = {r.CELLS: nodes["last_code"] > 0, r.IMMEDIATES: timers["kind"] == r.IMMEDIATE}
    for queue in range(r.STARTS + 1):
        chain = [queue, *(r.task(queue, item) for item in np.flatnonzero(at_first.get(queue, False)).tolist())]
        tasks["next"][chain], tasks["last"][queue] = [*chain[1:], r.NONE], chain[-1]
    return {
        "status": r.table(r.STATUS, [{"stall_limit": _MOST_STALLED + 100 * len(timers), **lowering.dating}]),
        "nodes": nodes,
        "watchers": watchers,
        "code": code,
        "tasks": tasks,
        "variables": variables,
        "timers": timers,
        "lines": r.table(r.LINE, lowering.lines),
        "effects": r.table(r.EFFECT, lowering.effects),
        "agenda": np.zeros(len(timers) + 2, r.AGENDA_ENTRY),
        "enabled": np.zeros(len(timers), np.uint32),
        "staged": np.zeros(len(variables), np.uint32),
        "probes": r.table(r.PROBE, lowering.probes),
    }
