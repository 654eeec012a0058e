"""Fixed delays that can expire at one moment only, such as the phases of a mission, become calendars.

A calendar needs no phases, and is sharp where a measure at the end of a phase needs it to be.
"""

from __future__ import annotations

import numpy as np

from reliadsl.compiler.build import SpaceBuilder
from reliadsl.engines.phase_type.skeleton import Skeleton
from reliadsl.ir.expr import const
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Clock, ClockName
from reliadsl.solving.problem import Problem


def on_calendars(problem: Problem, skeleton: Skeleton, horizon: float) -> Problem:
    """The later ticks find no line enabled. They are put past the horizon, where they cost nothing."""
    if not (due := {skeleton.names[k]: time for k, time in _due(skeleton).items()}):
        return problem
    period = const(4 * max(horizon, *due.values()))

    def dated(owner: str, clock: Clock) -> Clock:
        time = due.get(ClockName(owner, clock.name))
        return clock if time is None else clock._replace(law=None, period=period, first=const(time))

    old = problem.instance
    components = {
        name: owner._replace(clocks=tuple(dated(name, clock) for clock in owner.clocks))
        for name, owner in old.model.components.items()
    }
    instance = Instance(old.model._replace(components=components), old.numbers, old.caps, old.limits)
    return Problem(instance, problem.options, SpaceBuilder(problem.builder.observed))


def _due(s: Skeleton) -> dict[int, float]:
    """By clock, the moment of its expiry, if it starts only at time 0 or only when such clocks expire at one moment."""
    delays = {k: delay for k in range(len(s.clocks)) if (delay := _plain_delay(s, k))}
    causes = {k: np.unique(s.trigger[s.starts[k] > 0]).tolist() for k in delays}
    due: dict[int, float] = {}
    while ready := [k for k in causes if all(cause in due for cause in causes[k])]:
        for k in ready:
            starts = {due[cause] for cause in causes.pop(k)}
            if s.clocks[k].running[s.initial].any():
                starts.add(0.0)
            if len(starts) == 1:
                due[k] = starts.pop() + delays[k]
    return due


def _plain_delay(s: Skeleton, position: int) -> float | None:
    if not s.is_plain(position) or s.model.components[s.names[position].component].size is not None:
        return None
    law = s.clocks[position].laws[0]
    return law.atoms[0][0] if law.kind == "discrete" and len(law.atoms) == 1 and not law.defect else None
