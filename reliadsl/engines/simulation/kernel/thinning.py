"""Rates that mention `time`, by thinning (Lewis and Shedler).

Interval arithmetic gives cells that bound the rate over a window of time. Candidates come at the upper bound, and each
is accepted with probability rate / bound, which is exact. The window's width adapts so that few are rejected.
"""

import math
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import draws
from reliadsl.engines.simulation.kernel.compiling import part
from reliadsl.engines.simulation.kernel.formulas import change, enqueue, task

_EARLIEST = 1e-100  # A rate may be infinite at time 0.
_LATEST = 1e30


@part
def next_look(m: r.Machine, s: Any, number: Any) -> float:
    """The time until the next candidate or the window's end. NaN if the window has moved and its cells are stale."""
    timer = m.timers[number]
    threshold, timer.accepted, timer.atomic, timer.bound = timer.threshold, 0, 0, 0.0
    if m.nodes[timer.wanted].value == 0.0 or s.now > _LATEST:
        timer.threshold = np.inf
        return np.inf
    start = max(s.now, _EARLIEST)
    least = 1e-15 * start
    timer.width = max(timer.width, least)
    rate, lower, upper = m.nodes[timer.pace].value, m.nodes[timer.lower].value, m.nodes[timer.upper].value
    stale = m.nodes[timer.window].value != start or m.nodes[timer.window + 1].value != start + timer.width
    if not stale and not upper - lower < np.inf:
        if timer.width > least:
            timer.width, stale = max(timer.width / 4.0, least), True
        lower = upper = rate
    if stale:
        for end in range(2):
            change(m.nodes[timer.window + end], start + end * timer.width, m.watchers, m.tasks, m.code)
        enqueue(m.tasks, task(r.STARTS, number))
        return np.nan
    if not 0.0 <= rate < np.inf:
        s.fault, s.culprit = r.BAD_PACE, number
        return np.inf
    timer.held, timer.threshold, timer.candidate, timer.bound = rate, np.inf, np.inf, upper
    if threshold < rate:
        timer.accepted, timer.atomic = 1, 1
        return 0.0
    rejections = (upper - lower) * timer.width
    span = max(timer.width / max(rejections, 1.0), least)
    timer.growth = 0.5 if rejections > 1.0 else 2.0 if rejections > 0.1 else 4.0
    if upper > 0.0:
        s.certain = min(s.certain, s.now)
        delay = -math.log(draws.uniform(s)) / upper
        if delay < span:
            timer.candidate = draws.uniform(s) * upper
            return float(delay)
    return float(span)


@part
def wake(timer: Any) -> None:
    """At a candidate or a window's end. `next_look` then decides."""
    timer.threshold = timer.candidate
    if timer.candidate == np.inf:
        timer.width *= timer.growth
