"""One path of the plain loop, which can be paused and made to take an unlikely firing, but never an impossible one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.lowering import Lowering, Probe, Source
from reliadsl.engines.simulation.program import Running
from reliadsl.ir.expr import FALSE, const
from reliadsl.ir.instance import Instance
from reliadsl.ir.operators import CONDITIONS

NEVER = 1e299
_AT_ONCE = 200
"""Firings for each timer in one instant, past which a path is given up."""
_GROWING = ("laws", "knots", "memo")


class PushableLowering(Lowering):
    """Its last timer does nothing, and so gives a moment at which every other timer has its due time."""

    def __init__(self, instance: Instance, probes: Sequence[Probe]) -> None:
        super().__init__(instance, probes)
        self._add_timer(r.CALENDAR, Source("", instance.model.place), len(self.lines), FALSE, first=NEVER)
        self.even_paces = np.array([self._even_pace(timer) for timer in range(len(self.timers))], np.uint32)
        """By timer: a node for its `pace`, with which all immediate lines that can fire are equally likely."""
        counts = [timer["last_line"] - timer["first_line"] for timer in self.timers]
        self.timer_of = np.repeat(np.arange(len(counts)), counts)
        """By line."""

    def _even_pace(self, timer: int) -> int:
        weight = self.timer_sources[timer].formula
        if self.timers[timer]["kind"] != r.IMMEDIATE or weight.op in CONDITIONS:
            return int(self.timers[timer]["pace"])
        return self.cells.node(self.flattener.make(">", weight, const(2 * r.LEAST_WEIGHT)))


class PushedPath:
    """It is paused between calls, unless it has an `end`."""

    def __init__(self, lowering: PushableLowering, running: Running, random: np.random.Generator) -> None:
        self._running, self._random, self._even_paces = running, random, lowering.even_paces
        timers = running.machine.timers
        self._pause, self._paces, self._draws = len(timers) - 1, timers["pace"].copy(), timers["is_draw"].copy()
        self._timer_of = lowering.timer_of
        self.end: int | None = None
        """`FINISHED` or `FAULT`."""

    @property
    def machine(self) -> r.Machine:
        return self._running.machine

    @property
    def state(self) -> Floats:
        return np.array(self.machine.nodes["value"][: len(self.machine.variables)])

    @property
    def now(self) -> float:
        return float(self._running.status["now"])

    @property
    def firings(self) -> int:
        return int(self._running.status["events"])

    def saved(self) -> dict[str, r.Table]:
        return {name: table.copy() for name, table in self.machine._asdict().items() if name not in _GROWING}

    def restore(self, saved: dict[str, r.Table]) -> None:
        for name, table in saved.items():
            getattr(self.machine, name)[...] = table
        self._running.status["stream"], self.end = self._random.integers(2**63), None

    def run(self, steps: int) -> None:
        """As the model would, for about so many firings."""
        status, pause = self._running.status, self.machine.timers[self._pause]
        pause["first"], status["tracing"] = NEVER, False
        goal = self.firings + steps
        while self.firings < goal and self._step(goal - self.firings + 1) is not None:
            pass
        status["tracing"] = True
        while self.end is None and self._step() != r.FIRED:
            pass
        if self.end is None:
            pause["first"], pause["due"], pause["due_rest"] = status["now"], status["now"], status["now_rest"]
            self._run_to_pause()

    def enabled_lines(self) -> Ints:
        machine = self.machine
        is_running = machine.timers["position"] != r.NONE
        return np.flatnonzero(is_running[self._timer_of] & (machine.nodes["value"][machine.lines["chance"]] > 0))

    def push(self, line: int) -> None:
        """Fire the line as soon as its law allows, and the others as late. One that cannot wait fires in its place."""
        timers, status, number = self.machine.timers, self._running.status, int(self._timer_of[line])
        running = self.machine.agenda["timer"][: status["agenda_size"]]
        running = running[running != self._pause]
        (soonest,), _ = self._limits(np.array([number]))
        if soonest > self.now:
            rivals = running[(timers["due"][running] <= soonest) & (running != number)]
            latest, waiting = self._limits(rivals)[1], timers["due"][rivals] - self.now
            self._set_due(rivals, np.minimum(latest, soonest * (1 + 8 * r.TIE) + waiting))
        if soonest < timers["due"][number]:
            self._set_due(np.array([number]), soonest)
            timers["accepted"][number] = True
        first = timers["due"][running].min()
        timers["first"][self._pause] = first * (1 + 4 * r.TIE) if first > self.now else first
        self._choose(line)
        timers["pace"], timers["is_draw"], status["forced"] = self._even_paces, False, True
        self._run_to_pause()
        timers["pace"], timers["is_draw"], status["forced"] = self._paces, self._draws, False

    def _limits(self, numbers: Ints) -> tuple[Floats, Floats]:
        """The first and the last time at which each timer could be due."""
        machine, now = self.machine, self.now
        timers = machine.timers[numbers]
        is_set = (timers["kind"] == r.CALENDAR) | (
            (timers["kind"] == r.VARYING) & ~(machine.nodes["value"][timers["pace"]] > 0)
        )
        soonest, latest = np.where(is_set, timers["due"], now), np.where(is_set, timers["due"], math.inf)
        for k in np.flatnonzero(timers["kind"] == r.CLOCK):
            timer = timers[k]
            ends = timer["due"] + (np.array(self._support(int(timer["held"]))) - timer["drawn"]) / timer["speed"]
            soonest[k], latest[k] = np.maximum(ends, now)
        return soonest, latest

    def _support(self, number: int) -> tuple[float, float]:
        law = self.machine.laws[number]
        if law["kind"] == r.TABULATED:
            knots = self.machine.knots[law["first_knot"] : law["last_knot"]]
            return knots["age"][knots["level"] == 0].max(), knots["age"][-1]
        return {r.FIXED: (law["a"], law["a"]), r.UNIFORM: (law["a"], law["b"])}.get(law["kind"], (0.0, math.inf))

    def _set_due(self, numbers: Ints, due: Floats | float) -> None:
        timers = self.machine.timers
        timers["drawn"][numbers] += (due - timers["due"][numbers]) * timers["speed"][numbers]
        timers["due"][numbers], timers["due_rest"][numbers] = due, self._running.status["now_rest"]

    def _choose(self, line: int) -> None:
        """Set the random numbers of a forced firing, so that this line is taken among its alternatives."""
        lines, first = self.machine.lines, line
        lines["draw"] = self._random.random(len(lines))
        while first and not lines["ends_group"][first - 1]:
            first -= 1
        chances = self.machine.nodes["value"][lines["chance"][first : line + 1]]
        lines["draw"][first : line + 1] = chances[:-1].sum() + chances[-1] / 2

    def _run_to_pause(self) -> None:
        timers, status = self.machine.timers, self._running.status
        # A sorted agenda is a heap.
        agenda = self.machine.agenda[: status["agenda_size"]]
        numbers = agenda["timer"][
            np.lexsort([agenda["timer"], *(timers[n][agenda["timer"]] for n in ("due_rest", "due"))])
        ]
        agenda["timer"], agenda["due"], timers["position"][numbers] = (
            numbers,
            timers["due"][numbers],
            range(len(agenda)),
        )
        for _ in range(_AT_ONCE * len(timers)):
            if (reason := self._step()) is None or (reason, status["fired"]) == (r.FIRED, self._pause):
                return
        self.end = r.FAULT

    def _step(self, steps: int | None = None) -> int | None:
        reason = self._running.step(steps)
        if reason in (r.FINISHED, r.FAULT):
            self.end = reason
            return None
        return reason
