"""Fixed delays that can expire at one moment only, such as the phases of a mission, become calendars.

A calendar needs no phases, and is sharp where a measure at the end of a phase needs it to be.
"""

from __future__ import annotations

import numpy as np

from reliadsl.base.cache import kept
from reliadsl.ir.expr import const
from reliadsl.ir.model import Clock, ClockName
from reliadsl.reductions.hazards import as_rates, ignores_firings
from reliadsl.reductions.skeleton import Skeleton, skeleton_of
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Query
from reliadsl.solving.steps import Reduction, Task


class DelaysAsCalendars(Reduction):
    def objections(self, problem: Problem, query: Query) -> list[str]:
        if query.is_long_run or not ignores_firings(query):
            return ["it serves neither the long run nor counts of firings"]
        if (dated := self.smaller(problem, query)[0].problem) is problem:
            return ["no fixed delay ends at a time that is known beforehand"]
        if not query.times and any(clock.period is None for clock in dated.flat.clocks) and not as_rates(dated):
            return ["with no horizon, a calendar costs more than the phases that it saves"]
        return []

    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        return [Task(_on_calendars(problem, max(query.times or [0.0])), query)]


@kept
def _on_calendars(problem: Problem, horizon: float) -> Problem:
    """The later ticks find no line enabled. They are put past the horizon, where they cost nothing."""
    skeleton = skeleton_of(problem)
    if not (due := {skeleton.names[k]: time for k, time in _due(skeleton).items()}):
        return problem
    period = const(4 * max(horizon, *due.values()))

    def dated(owner: str, clock: Clock) -> Clock:
        time = due.get(ClockName(owner, clock.name))
        return clock if time is None else clock._replace(law=None, period=period, first=const(time))

    components = {
        name: owner._replace(clocks=tuple(dated(name, clock) for clock in owner.clocks))
        for name, owner in skeleton.model.components.items()
    }
    return problem.restated(skeleton.model._replace(components=components))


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
