"""Learns a path's usual states, pushes it to each aim in turn, and waits for it to come back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Bools, Floats
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.faults import state_text
from reliadsl.engines.simulation.lowering import Probe
from reliadsl.engines.simulation.program import Program
from reliadsl.engines.simulation.traps.aims import Aiming
from reliadsl.engines.simulation.traps.pushing import NEVER, PushableLowering, PushedPath
from reliadsl.engines.simulation.traps.states import Usual
from reliadsl.ir.instance import Instance

_PATHS, _LOOKS, _SHOWN = 4, 96, 4
_FIRINGS, _FIRINGS_FOR_A_TIMER, _MOST_FIRINGS = 8_000, 16, 2_000_000
"""Of an ordinary path, before it is looked at and again while it is."""
_PATIENCE, _LEAST_PATIENCE, _LONGER = 16, 4_000_000, 1e3
"""A path has not come back after so many times the firings of an ordinary one, or so many times its duration."""


class Stay(NamedTuple):
    """Away from the usual states, after a push."""

    state: str
    """Some variables that were slow to come back."""
    duration: float
    """Infinite for a trap."""
    averages: Floats
    """What each probe earns there in a unit of time."""

    def __str__(self) -> str:
        return f"a chain of rare events leads to {self.state}, from where the model comes back slowly or never"


class Survey(NamedTuple):
    stays: Sequence[Stay] = ()
    """From the shortest to the longest."""
    usual: Floats = np.zeros(0)
    """What each probe earns in a unit of time in the usual states."""
    memory: float = math.inf
    """About the longest time for which anything that happened was seen to matter."""

    @property
    def trap(self) -> Stay | None:
        return self.stays[-1] if self.stays and self.stays[-1].duration == math.inf else None


def survey(instance: Instance, probes: Sequence[Probe], settled_by: float = 0.0) -> Survey:
    """The probes are totals with one stop. The states up to `settled_by` need not be the usual ones."""
    progress.report("looking for lasting changes", 0)
    lowering, random = PushableLowering(instance, probes), np.random.default_rng(0)
    flat, program = lowering.flattener.flat, Program(lowering)
    measured = [flat(formula) for probe in probes for formula in (probe.reward.rate, probe.reward.crossing)]
    searches: list[_Search] = []
    with np.errstate(all="ignore"):
        aiming = Aiming(lowering, measured, flat(probes[0].stop), random)
        for seed in range(_PATHS if aiming.watched.any() else 0):
            points = dict.fromkeys(range(len(probes)), (10 * NEVER,))
            with program.running(points, 1, seed=seed, event_limit=2**62) as running:
                search = _Search(lowering, PushedPath(lowering, running, random), aiming)
                # Paths that settle in different classes of states are searched apart.
                if search.settles(settled_by) and not any(earlier.knows(search) for earlier in searches):
                    searches.append(search)
                    search.run()
                    if any(stay.duration == math.inf for stay in search.stays):
                        break
    if not searches:
        return Survey()
    stays = sorted((stay for search in searches for stay in search.stays), key=lambda stay: stay.duration)
    memory = max([*(search.spacing for search in searches), *(stay.duration for stay in stays)])
    return Survey(stays, searches[-1].averages, memory)


class _Search:
    def __init__(self, lowering: PushableLowering, path: PushedPath, aiming: Aiming) -> None:
        self._slots, self._path, self._aiming = lowering.flattener.slots, path, aiming
        self._firings = _FIRINGS + _FIRINGS_FOR_A_TIMER * len(lowering.timers)
        self._duration = 0.0
        self.spacing = math.inf
        """A time within which the usual states follow one another at random."""
        self.stays: list[Stay] = []
        self.averages = np.zeros(0)
        self._states: list[Floats] = []
        self._home: dict[str, r.Table]
        self._usual: Usual

    def settles(self, settled_by: float) -> bool:
        """False if the path comes to rest by itself. One that reaches the stop is pushed from its start."""
        path = self._path
        path.run(0)
        if path.end is not None:
            return False
        self._home, start = path.saved(), path.state
        while path.end is None and (path.firings < self._firings or path.now < settled_by):
            path.run(max(path.firings // 2, self._firings))
            if path.firings > _MOST_FIRINGS:
                break
        self._firings, begun = max(self._firings, path.firings), path.now
        totals = path.machine.probes["total"].copy()
        while path.end is None and len(self._states) < _LOOKS:
            self._states.append(path.state)
            # An odd and an even number of firings may lead to different states.
            path.run(self._firings // _LOOKS + len(self._states) % 5)
        self._duration, self.averages = path.now, self._since(begun, totals)
        if path.end is None:
            self._home = path.saved()
        elif self._has_stopped():
            self._states = [start]
        else:
            return False
        self._usual = Usual(self._slots, self._aiming.watched, np.array(self._states))
        self.spacing = math.inf if self._usual.is_slow else (path.now - begun) / len(self._states)
        return True

    def knows(self, other: _Search) -> bool:
        return not self._usual.unusual(np.array(other._states)).all(axis=0).any()

    def run(self) -> None:
        """Until the first trap."""
        path = self._path
        for aim in self._aiming.aims(path, self._states):
            path.restore(self._home)
            self._aiming.push(path, aim, self._usual)
            self._states.append(path.state)
            if path.end != r.FAULT and (stay := self._released()):
                self.stays.append(stay)
                if stay.duration == math.inf:
                    return

    def _has_stopped(self) -> bool:
        machine = self._path.machine
        return bool(machine.nodes["value"][machine.probes["stop"][0]])

    def _released(self) -> Stay | None:
        """It is back once each variable has had a usual value, and no more of them are unusual than usual."""
        path, usual = self._path, self._usual
        time, firings, totals = path.now, path.firings, path.machine.probes["total"].copy()
        away = unusual = usual.unusual(path.state)
        text = ""
        while away.any() or unusual.sum() > usual.most_unusual:
            text = self._text(away if away.any() else unusual, path.state)
            if path.end is not None or path.firings - firings > max(_PATIENCE * self._firings, _LEAST_PATIENCE):
                return None if self._is_harmless_end() else Stay(text, math.inf, self._since(time, totals))
            path.run(1 + (path.firings - firings) // 8)
            if path.end is None and path.now - time > _LONGER * self._duration:
                return Stay(text, math.inf, self._since(time, totals))
            away = away & (unusual := usual.unusual(path.state))
        return Stay(text, path.now - time, self._since(time, totals)) if text else None

    def _is_harmless_end(self) -> bool:
        """A fault is left to the paths that meet it by themselves, unless the rates have grown past all bounds."""
        machine = self._path.machine
        if self._path.end == r.FAULT:
            return not np.isinf(machine.nodes["value"][machine.timers["pace"]]).any()
        return self._has_stopped()

    def _since(self, time: float, totals: Floats) -> Floats:
        path = self._path
        probes = path.machine.probes
        averages = (probes["total"] - totals) / (path.now - time)
        if path.end == r.FINISHED:
            averages = path.machine.nodes["value"][probes["rate"]] * (probes["kind"] == r.UP_TO_POINT)
        return np.asarray(np.nan_to_num(averages))

    def _text(self, shown: Bools, state: Floats) -> str:
        numbers = np.flatnonzero(shown)
        text = state_text([self._slots[k] for k in numbers[:_SHOWN]], state[numbers[:_SHOWN]])
        return text + f" and {len(numbers) - _SHOWN} more" * (len(numbers) > _SHOWN)
