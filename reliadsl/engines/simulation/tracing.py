"""Runs one path, stopping at each firing to note it."""

from __future__ import annotations

import secrets
from collections.abc import Sequence

import numpy as np

from reliadsl.base.diagnostics import error
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.faults import explain, fault_of, name_of, value_of
from reliadsl.engines.simulation.lowering import Lowering, Probe
from reliadsl.engines.simulation.program import Program, Running
from reliadsl.engines.simulation.trajectory import State, Trajectory
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import ZERO
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Measure
from reliadsl.ir.operators import CONDITIONS

MOST_ROWS = 100_000


class _Columns:
    """Formulas and rewards beside the variables. A reward also shows its total, this row's firing included."""

    def __init__(self, instance: Instance, columns: Sequence[Measure]) -> None:
        self._rewards = {column.name: Reward.unpacked(column.value.args[1]) for column in columns}
        self.probes = [Probe(r.UP_TO_POINT, reward) for reward in self._rewards.values()]
        self._rates, self._totals, self.empty = {}, {}, {}
        for k, (name, reward) in enumerate(self._rewards.items()):
            if "clock_age" in reward.rate.ops:
                raise error(f"{name} reads an age, which changes between the rows of a path")
            if reward.rate != ZERO or not reward.counts_firings:
                self._rates[name], self.empty[name] = k, 0.0
            if reward.counts_firings or name in instance.model.rewards:
                self._totals[f"total {name}"], self.empty[f"total {name}"] = k, 0.0

    def values(self, running: Running) -> State:
        """In the state that the previous firing led to."""
        nodes = running.machine.nodes["value"][running.machine.probes["rate"]]
        kinds = {name: bool if self._rewards[name].rate.op in CONDITIONS else float for name in self._rates}
        return {name: kinds[name](nodes[k]) for name, k in self._rates.items()}

    def totals(self, running: Running) -> State:
        probes = running.machine.probes
        return {name: float(probes["total"][k] + probes["pending"][k]) for name, k in self._totals.items()}


def trace(instance: Instance, until: float, seed: int | None, columns: Sequence[Measure] = ()) -> Trajectory:
    if not until >= 0:
        raise error(f"`until` must be a time from 0 on, not {until}")
    seed = secrets.randbelow(10**9) if seed is None else seed
    shown = _Columns(instance, columns)
    lowering = Lowering(instance, [*shown.probes, Probe(r.AT_POINT, Reward())])
    points = {probe: [until] for probe in range(len(lowering.probes))}
    stream = int(np.random.SeedSequence([abs(seed), seed < 0]).generate_state(1, np.uint64)[0])
    times: list[float] = []
    fired: list[str] = []
    changes: list[State] = []
    with Program(lowering).running(points, 1, seed=stream, event_limit=2**62, tracing=True) as running:
        while len(times) < MOST_ROWS and (reason := running.step()) != r.FINISHED:
            if reason == r.FAULT:
                raise explain(fault_of(running), lowering)
            if reason == r.FIRED and lowering.timer_sources[running.status["fired"]].is_bookkeeping:
                changes[-1] = {**changes[-1], **_changes(running, lowering)}
            elif reason == r.FIRED:
                if changes:
                    changes[-1] = {**changes[-1], **shown.values(running)}
                times.append(float(running.status["now"]))
                fired.append(_title(running, lowering))
                changes.append({**_changes(running, lowering), **shown.totals(running)})
        if len(times) == MOST_ROWS:
            while running.step() not in (r.FIRED, r.FINISHED, r.FAULT):
                pass
        changes[-1] = {**changes[-1], **shown.values(running)}
    slots = (slot for slot in lowering.flattener.slots if slot.variable.shown != "never")
    changes[0] = {name_of(slot): value_of(slot, slot.start) for slot in slots} | shown.empty | dict(changes[0])
    note = "nothing more can happen" if running.machine.endings["still"][0] else ""
    if len(times) == MOST_ROWS:
        note = f"cut off after {MOST_ROWS:,} rows, at time {times[-1]:g}"
    return Trajectory(times, fired, changes, until, seed, note, list(shown.empty))


def _title(running: Running, lowering: Lowering) -> str:
    number = int(running.status["fired"])
    if number == r.START_TIMER:
        return "start"
    timer, source = lowering.timers[number], lowering.timer_sources[number]
    chosen = timer["first_line"] + np.flatnonzero(
        running.machine.lines["chosen"][timer["first_line"] : timer["last_line"]]
    )
    lines = ", ".join(filter(None, (lowering.line_sources[line].title for line in chosen)))
    return f"{source.title}: {lines or 'no change'}" if source.is_named_clock or not lines else lines


def _changes(running: Running, lowering: Lowering) -> State:
    """The loop stops before it commits what it has staged."""
    machine, slots = running.machine, lowering.flattener.slots
    staged = ((int(k), machine.variables["staged"][k]) for k in machine.staged[: running.status["staged"]])
    changed = ((slots[k], value) for k, value in staged if value != machine.nodes["value"][k])
    return {name_of(slot): value_of(slot, value) for slot, value in changed if slot.variable.shown != "never"}
