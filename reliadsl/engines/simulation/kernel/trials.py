"""The rate at which impulses are earned at a time t, without bias.

At t each running timer is fired on trial, with the immediate lines that follow. What that earns, times the timer's
hazard, is its share of the intensity; then the state is put back. Of many timers, a systematic sample is tried. Clocks
whose hazard the loop does not know (after time 0) are left to `slopes`.
"""

from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import agenda, draws
from reliadsl.engines.simulation.kernel.compiling import part
from reliadsl.engines.simulation.kernel.formulas import enqueue, task

_MOST_TRIALS = 8


@part
def next_time(m: r.Machine, s: Any) -> float:
    soonest = np.inf
    for probe in m.probes:
        if probe.by_trial:
            for point in range(probe.next_point, probe.last_point):
                if m.points[point] > s.last_trial:
                    soonest = min(soonest, m.points[point])
                    break
    return soonest


@part
def prepare(m: r.Machine, s: Any, time: float) -> None:
    """At a time of trials: save the state, and have the rates that mention `time` evaluated anew."""
    s.last_trial, s.trial_next, s.trial_stride = time, 0, 0
    for number in range(np.uint32(len(m.timers))):
        if m.timers[number].kind == r.VARYING:
            enqueue(m.tasks, task(r.STARTS, number))
    for number in range(np.uint32(len(m.variables))):
        m.variables[number].saved = m.nodes[number].value


@part
def _hazard(m: r.Machine, s: Any, timer: Any) -> float:
    if timer.kind == r.CLOCK and timer.state == r.RUNNING:
        law = m.laws[np.uint32(timer.held)]
        if timer.since == s.moments and not timer.aged:
            return float(law.first_density * timer.speed) if s.now == 0.0 or not timer.untried else 0.0
        return float(timer.speed) * draws.hazard(law, timer.drawn - timer.speed * agenda.time_left(s, timer))
    return float(m.nodes[timer.pace].value) if timer.kind == r.RATE or timer.kind == r.VARYING else 0.0


@part
def begin(m: r.Machine, s: Any) -> Any:
    """The next timer to try, or NONE."""
    if s.trial_stride == 0:
        running = 0
        for timer in m.timers:
            running += _hazard(m, s, timer) > 0.0
        s.trial_stride = max(1, (running + _MOST_TRIALS - 1) // _MOST_TRIALS)
        s.trial_wait = np.uint32(draws.uniform(s) * s.trial_stride)
        if s.trial_stride > 1:
            s.certain = -1.0
    for number in range(s.trial_next, np.uint32(len(m.timers))):
        hazard = _hazard(m, s, m.timers[number])
        if hazard > 0.0:
            if s.trial_wait == 0:
                s.trying, s.trial_next, s.trial_wait = 1, number + 1, s.trial_stride - 1
                s.trial_weight = s.trial_stride * hazard
                for probe in m.probes:
                    probe.tried = np.nan if m.nodes[probe.stop].value != 0.0 else 0.0
                    probe.tried_inside = m.nodes[probe.crossing].value != 0.0
                return number
            s.trial_wait -= 1
    s.trial_next = r.NONE
    return np.uint32(r.NONE)


@part
def score(m: r.Machine, s: Any) -> None:
    """Once the trial has come to rest. A probe that was frozen before it holds NaN."""
    s.trying = 0
    for probe in m.probes:
        earned = probe.tried + (probe.tried_inside and m.nodes[probe.crossing].value == 0.0)
        if probe.by_trial and abs(earned) > 0.0:
            for point in range(probe.next_point, probe.last_point):
                if m.points[point] == s.last_trial:
                    m.rows[s.path, point] += s.trial_weight * earned * (s.weight if probe.weighted else 1.0)
                if m.points[point] >= s.last_trial:
                    break
