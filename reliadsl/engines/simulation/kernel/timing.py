"""Starts, pauses and stops timers as the state asks.

A clock can lose its age in any state. Nothing starts until no immediate line is enabled.
"""

import math
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import agenda, draws, thinning, trials
from reliadsl.engines.simulation.kernel.compiling import part
from reliadsl.engines.simulation.kernel.formulas import dequeue, enqueue, task


@part
def review_immediates(m: r.Machine, s: Any) -> None:
    while True:
        number = dequeue(m.tasks, r.IMMEDIATES)
        if number == r.NONE:
            return
        timer = m.timers[number]
        timer.held = m.nodes[timer.pace].value
        if not 0.0 <= timer.held < np.inf:
            s.fault, s.culprit = r.BAD_PACE, number
        if timer.held > 0.0:
            if timer.position == r.NONE:
                m.enabled[s.enabled], timer.position = number, s.enabled
                s.enabled += 1
        elif timer.position != r.NONE:
            s.enabled -= 1
            last = m.enabled[s.enabled]
            m.enabled[timer.position], m.timers[last].position = last, timer.position
            timer.position = r.NONE


@part
def review_ages(m: r.Machine, s: Any) -> None:
    while True:
        number = dequeue(m.tasks, r.AGES)
        if number == r.NONE:
            return
        timer = m.timers[number]
        pace, law = m.nodes[timer.pace].value, m.nodes[timer.law].value
        if pace != pace:
            s.fault, s.culprit = r.BAD_PACE, number
        elif pace == r.IDLE:
            timer.state = r.IDLE
        elif timer.state != r.IDLE and law != timer.held:
            aged = timer.aged or (timer.state == r.RUNNING and timer.since != s.moments)
            if law != law:
                s.fault, s.culprit = r.BAD_LAW, number
            elif aged and (
                m.laws[np.uint32(law)].kind != r.EXPONENTIAL or m.laws[np.uint32(timer.held)].kind != r.EXPONENTIAL
            ):
                s.fault, s.culprit = r.LAW_CHANGED, number
            timer.state = r.IDLE
        enqueue(m.tasks, task(r.STARTS, number))


@part
def _clock_delay(m: r.Machine, s: Any, number: Any) -> float:
    """The time until a clock that changes its state is due."""
    timer = m.timers[number]
    if timer.state == r.RUNNING:
        timer.aged |= timer.since != s.moments
        timer.state, timer.remaining = r.PAUSED, timer.speed * agenda.time_left(s, timer)
        timer.age += timer.speed * (s.now - timer.resumed)
        timer.diffuse |= s.diffuse
    if m.nodes[timer.pace].value != r.RUNNING:
        return np.inf
    timer.speed = m.nodes[timer.speed_node].value
    if not 0.0 < timer.speed < np.inf:
        s.fault, s.culprit = r.BAD_SPEED, number
        return np.inf
    if timer.state == r.IDLE:
        timer.held = m.nodes[timer.law].value
        if timer.held != timer.held:
            s.fault, s.culprit = r.BAD_LAW, number
            return np.inf
        law = m.laws[np.uint32(timer.held)]
        timer.age, timer.level, timer.stage = 0.0, 0.0, 0
        draws.turn_to(s, timer)
        timer.remaining, timer.atomic = draws.delay(s, m.knots, law)
        timer.drawn, timer.aged, timer.diffuse, timer.untried = (
            timer.remaining,
            0,
            not timer.atomic,
            law.kind >= r.FIXED,
        )
        least = min(law.least, 0.0) if timer.has_speed and law.least < np.inf else law.least
        s.certain = min(s.certain, s.now + least if least >= 0.0 else s.now * (1.0 - 2.0 * r.TIE) - 1e-300)
    timer.state, timer.since, timer.resumed = r.RUNNING, s.moments, s.now
    timer.diffuse |= s.diffuse
    return float(timer.remaining / timer.speed)


@part
def note_exposure(s: Any, timer: Any) -> None:
    """A rate is armed once it has run while something was measured."""
    timer.armed |= timer.kind == r.RATE and timer.position != r.NONE and timer.since != s.moments


@part
def review_starts(m: r.Machine, s: Any) -> bool:
    """False if cells must be brought up to date first, or there is a fault."""
    while not s.fault:
        number = dequeue(m.tasks, r.STARTS)
        if number == r.NONE:
            return True
        timer = m.timers[number]
        pace = m.nodes[timer.pace].value
        if timer.kind == r.CLOCK:
            if timer.state == r.RUNNING and pace == r.RUNNING and timer.speed == m.nodes[timer.speed_node].value:
                continue
            delay = _clock_delay(m, s, number)
        elif timer.kind == r.RATE:
            if timer.state == r.RUNNING and pace == timer.held:
                continue
            note_exposure(s, timer)
            # What is left of the last draw serves at the new rate (Gibson and Bruck, 2000).
            left = agenda.time_left(s, timer) * timer.held if timer.state == r.RUNNING and timer.held else 0.0
            timer.state, timer.held, timer.since, delay = r.RUNNING, pace, s.moments, np.inf
            if not 0.0 <= pace < np.inf:
                s.fault, s.culprit = r.BAD_PACE, number
            elif pace > 0.0:
                s.certain = min(s.certain, s.now)
                if not 0.0 < left < np.inf:
                    draws.turn_to(s, timer)
                    left = -math.log(draws.uniform(s))
                delay = left / pace
        elif timer.kind == r.VARYING:
            draws.turn_to(s, timer)
            delay = thinning.next_look(m, s, number)
            if delay != delay:
                return False
        else:
            due = timer.first + timer.ticks * timer.period if timer.kind == r.CALENDAR else trials.next_time(m, s)
            timer.held = due
            delay = 0.0 if due <= s.now * (1.0 + r.TIE) else (due - s.now) - s.now_rest
        agenda.set_due(s, timer, delay)
        agenda.place(s, m.agenda, m.timers, number)
    return False
