"""Runs one path, stopping at each firing to note it."""

from __future__ import annotations

import secrets

import numpy as np

from reliadsl.base.diagnostics import error
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.faults import explain, fault_of, name_of, value_of
from reliadsl.engines.simulation.lowering import Lowering, Probe
from reliadsl.engines.simulation.program import Program, Running
from reliadsl.engines.simulation.trajectory import State, Trajectory
from reliadsl.ir.calls import Reward
from reliadsl.ir.instance import Instance

MOST_ROWS = 100_000


def trace(instance: Instance, until: float, seed: int | None) -> Trajectory:
    if not until >= 0:
        raise error(f"`until` must be a time from 0 on, not {until}")
    seed = secrets.randbelow(10**9) if seed is None else seed
    lowering = Lowering(instance, [Probe(r.AT_POINT, Reward())])
    stream = int(np.random.SeedSequence([abs(seed), seed < 0]).generate_state(1, np.uint64)[0])
    times: list[float] = []
    fired: list[str] = []
    changes: list[State] = []
    with Program(lowering).running({0: [until]}, 1, seed=stream, event_limit=2**62, tracing=True) as running:
        while len(times) < MOST_ROWS and (reason := running.step()) != r.FINISHED:
            if reason == r.FAULT:
                raise explain(fault_of(running), lowering)
            if reason == r.FIRED and lowering.timer_sources[running.status["fired"]].is_bookkeeping:
                changes[-1] = {**changes[-1], **_changes(running, lowering)}
            elif reason == r.FIRED:
                times.append(float(running.status["now"]))
                fired.append(_title(running, lowering))
                changes.append(_changes(running, lowering))
    shown = (slot for slot in lowering.flattener.slots if slot.variable.shown != "never")
    changes[0] = {name_of(slot): value_of(slot, slot.start) for slot in shown} | dict(changes[0])
    if len(times) == MOST_ROWS:
        return Trajectory(
            times, fired, changes, until, seed, f"cut off after {MOST_ROWS:,} rows, at time {times[-1]:g}"
        )
    still = running.machine.endings["still"][0]
    return Trajectory(times, fired, changes, until, seed, "nothing more can happen" if still else "")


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
