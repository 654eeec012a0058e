"""The loop over firings and paths. All its state is in the machine, so it can return at any step and go on later."""

from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import agenda, draws, firing, observing, reading, thinning, timing, trials
from reliadsl.engines.simulation.kernel.compiling import NO, YES, part
from reliadsl.engines.simulation.kernel.formulas import change, enqueue, propagate, task
from reliadsl.numerics.jit import kernel


@part
def begin_path(m: r.Machine, s: Any) -> None:
    s.stream = s.random = draws.scrambled(s.seed + (s.first_path + s.path) * draws.GOLDEN)
    s.stretch = 1.0 + draws.uniform(s) * s.stretching
    s.now, s.now_rest, s.certain, s.last_trial, s.trial_next = 0.0, 0.0, np.inf, -1.0, r.NONE
    s.events, s.stalled, s.agenda_size, s.diffuse, s.phase = 0, 0, 0, 0, r.UNSTARTED
    for number in range(np.uint32(len(m.timers))):
        timer = m.timers[number]
        timer.draws = 0
        if timer.kind != r.IMMEDIATE and timer.kind != r.START:
            timer.state, timer.position, timer.ticks, timer.width, timer.threshold = r.IDLE, r.NONE, 0, 1.0, np.inf
            enqueue(m.tasks, task(r.STARTS, number))
    for probe in m.probes:
        probe.total, probe.pending, probe.inside, probe.next_point = 0.0, 0.0, 0, probe.first_point


@part
def end_path(m: r.Machine, s: Any, cut: bool, still: bool) -> None:
    ending = m.endings[s.path]
    ending.time, ending.stretch, ending.certain, ending.events = s.now, s.stretch, s.certain, s.events
    ending.cut, ending.still, ending.until = cut, still, m.agenda[0].due
    for i in range(s.agenda_size):
        timing.note_exposure(s, m.timers[m.agenda[i].timer])
        ignored = s.ignores_rates and m.timers[m.agenda[i].timer].kind == r.RATE
        if m.agenda[i].due - s.now > ending.longest_wait and not ignored:
            ending.longest_wait, ending.slowest = m.agenda[i].due - s.now, m.agenda[i].timer
    if cut:
        for probe in m.probes:
            for point in range(probe.next_point, probe.last_point):
                m.rows[s.path, point] = probe.total
    s.phase = r.NO_PATH
    s.path += 1
    if cut and s.stops_at_cut:
        s.paths = s.path


@part
def is_still(m: r.Machine, s: Any) -> bool:
    """Whether nothing can change any more: all that runs is clocks that no enabled line or impulse waits for."""
    for i in range(s.agenda_size):  # noqa: SIM110 (Numba compiles no generator here)
        if m.nodes[m.timers[m.agenda[i].timer].wanted].value != 0.0:
            return False
    return True


@part
def arrive(m: r.Machine, s: Any, timer: Any) -> None:
    """Move on to the time at which the timer is due."""
    s.now, s.now_rest, s.untried, s.diffuse, s.stalled = timer.due, timer.due_rest, timer.untried, timer.diffuse, 0
    s.moments += 1
    if timer.atomic:
        agenda.join_ties(s, m.agenda, m.timers)


@part
def take_due(m: r.Machine, s: Any) -> Any:
    """The timer that is due now, or NONE if it does not fire."""
    number = m.agenda[0].timer
    timer = m.timers[number]
    # It keeps its place in the agenda until its review, which comes before the agenda is read again.
    timer.state = r.IDLE
    timer.ticks += 1
    enqueue(m.tasks, task(r.STARTS, number))
    if timer.kind == r.TRIAL:
        trials.prepare(m, s, timer.held)
    elif timer.kind == r.VARYING and not timer.accepted:
        s.events += 1
        thinning.wake(timer)
    else:
        return number
    return np.uint32(r.NONE)


@part
def _advance(m: r.Machine, s: Any) -> Any:
    """Let time pass until the next timer is due. Returns it, or NONE if nothing fires."""
    agenda.close(s, m.agenda, m.timers)
    timer = m.timers[m.agenda[0].timer]
    still = is_still(m, s)
    duration = np.inf if still else agenda.time_left(s, timer)
    until, pauses = np.inf if still else timer.due, False
    if s.samples_ages and (duration > 0.0 or not timer.atomic):
        s.has_moments = not s.has_moments
        if s.has_moments:
            s.wait = reading.choose_moments(m, s, duration)
            return np.uint32(r.NONE)
        if (s.now + s.wait) * (1.0 + 4.0 * r.TIE) + 1e-300 < until:
            timer, duration, pauses, still = m.timers[r.START_TIMER], s.wait, True, False
            agenda.set_due(s, timer, duration)
            timer.atomic, timer.diffuse, timer.untried = 0, s.diffuse, s.untried
            until, s.events = timer.due * (1.0 + 2.0 * r.TIE) + 1e-300, s.events + 1
    if duration > 0.0 or not timer.atomic:
        ahead = observing.observe(m, s, until, duration)
        if s.fault:
            return np.uint32(r.NONE)
        if not ahead or s.events >= s.event_limit:
            end_path(m, s, ahead, still)
            return np.uint32(r.NONE)
        arrive(m, s, timer)
    return np.uint32(r.NONE) if pauses else take_due(m, s)


@part
def fire(m: r.Machine, s: Any, number: Any) -> None:
    draws.turn_to(s, m.timers[number])
    firing.stage_firing(m, s, number)
    s.events += 1
    s.stalled += 1
    s.fired = number
    m.timers[number].fired |= not s.trying
    if s.stalled > s.stall_limit:
        s.fault = r.ENDLESS


@part
def next_firing(m: r.Machine, s: Any) -> Any:
    """The timer that fires next, or DUE_LATER, or NONE if this step had something else to do."""
    timing.review_immediates(m, s)
    if not s.trying:
        timing.review_ages(m, s)
    if s.enabled:
        return firing.choose_immediate(m, s)
    if s.trying:
        trials.score(m, s)
        firing.stage_all(m, s, YES)
    elif not (s.reads_ages and reading.ages_moved(m, s)) and timing.review_starts(m, s):
        return np.uint32(r.DUE_LATER) if s.trial_next == r.NONE else trials.begin(m, s)
    return np.uint32(r.NONE)


@kernel(allocates=False)
def run(m: r.Machine, steps: int) -> int:
    """Take at most so many steps, and say why it stopped."""
    s = m.status[0]
    for _ in range(steps):
        firing.commit(m, s)
        if not propagate(m):
            return r.NEEDS_LOOKUP
        if s.phase == r.UNSTARTED:
            s.phase, number = r.UNDER_WAY, np.uint32(r.START_TIMER)
        elif s.is_deferred:
            s.is_deferred, number = 0, s.deferred
        elif s.phase == r.UNDER_WAY:
            number = next_firing(m, s)
            if number == r.DUE_LATER:
                number = _advance(m, s)
        elif s.path == s.paths:
            return r.FINISHED
        else:
            begin_path(m, s)
            firing.stage_all(m, s, NO)
            continue
        if s.dated and m.nodes[s.now_node].value != s.now and not s.fault:
            # Odds that mention `time` are brought up to date before the firing reads them.
            change(m.nodes[s.now_node], s.now, m.watchers, m.tasks, m.code)
            s.is_deferred, s.deferred = 1, number
            continue
        if number != r.NONE and not s.fault:
            fire(m, s, number)
            if s.tracing and not s.fault:
                return r.FIRED
        if s.fault:
            return r.FAULT
    return r.OUT_OF_FUEL
