"""Forced firings. Each stands for the firings of its timer that could have happened, and returns how many those are.

While a walker waits, a timer is expected to fire as often as its cumulative hazard rises. Where a walker chooses, each
alternative is expected as often as its probability says.
"""

import math
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import agenda, ages, draws
from reliadsl.engines.simulation.kernel.compiling import part
from reliadsl.engines.simulation.kernel.formulas import enqueue, task

_NO_REST = 1 - 1e-15


@part
def has_hazard(m: r.Machine, timer: Any) -> bool:
    """Whether it runs, and can be made to fire at another time."""
    if timer.kind == r.CLOCK:
        runs = timer.state == r.RUNNING and m.laws[np.uint32(timer.held)].kind != r.FIXED
    else:
        runs = (timer.kind == r.RATE and timer.held > 0.0) or (timer.kind == r.VARYING and timer.bound > 0.0)
    return bool(runs and m.nodes[timer.wanted].value != 0.0)


@part
def is_tied(m: r.Machine, s: Any) -> bool:
    latest = m.agenda[0].due * (1.0 + 8.0 * r.TIE)
    return bool((s.agenda_size > 1 and m.agenda[1].due <= latest) or (s.agenda_size > 2 and m.agenda[2].due <= latest))


@part
def hasten(m: r.Machine, s: Any, c: Any, number: Any, span: float, fires_next: bool) -> float:
    """Make the timer due within the span. An atom at the span's end counts only if it is the one that fires there."""
    timer, u = m.timers[number], draws.uniform(c)
    flux, delay = span * (timer.held if timer.kind == r.RATE else timer.bound), span * u
    if timer.kind == r.CLOCK:
        law, age = m.laws[np.uint32(timer.held)], ages.age_of(s, timer)
        later = age + timer.speed * span
        doubt = ages.margin(s, timer.speed, later if span < np.inf else age) if law.least < 0.0 else 0.0
        first = ages.cumulative_hazard(m.knots, law, age + doubt)
        flux = ages.cumulative_hazard(m.knots, law, later + (doubt if fires_next else -doubt)) - first
        if not 0.0 < flux < np.inf:
            return 0.0
        timer.drawn, jump = ages.age_at(m.knots, law, first + u * flux)
        delay, timer.atomic = ages.time_until(s, timer, timer.drawn), jump > 0.0
        timer.diffuse |= jump == 0.0
        if jump > 0.0:
            flux *= -math.expm1(-jump) / jump
    elif timer.kind == r.VARYING:
        timer.candidate = draws.uniform(c) * timer.bound
    agenda.set_due(s, timer, min(delay, span))
    agenda.place(s, m.agenda, m.timers, number)
    enqueue(m.tasks, task(r.STARTS, number))
    return float(flux)


@part
def rivals(m: r.Machine, s: Any, number: Any, wanted: Any) -> tuple[Any, Any, float]:
    """How many timers could have been chosen in place of this one; one of those, by its position; and its chance."""
    if m.timers[number].kind != r.IMMEDIATE:
        return np.uint32(1), number, 1.0
    count, found, total = np.uint32(0), number, 0.0
    for i in range(s.enabled):
        if m.timers[m.enabled[i]].turn == m.timers[number].turn:
            found = m.enabled[i] if count == wanted else found
            count, total = np.uint32(count + 1), total + m.timers[m.enabled[i]].held
    return count, found, m.timers[found].held / total


@part
def has_branches(m: r.Machine, timer: Any) -> bool:
    for index in range(timer.first_line, timer.last_line):  # noqa: SIM110 (Numba compiles no generator here)
        if 0.0 < m.nodes[m.lines[index].chance].value < 1.0:
            return True
    return False


@part
def bias_branches(m: r.Machine, c: Any, timer: Any) -> float:
    """Set each group's draw, and return the likelihood ratio. A random share of the groups ignore their odds."""
    share = math.pow(0.5, np.floor(draws.uniform(c) * (1.0 + math.log2(max(timer.last_line - timer.first_line, 1)))))
    ratio, first = 1.0, timer.first_line
    while first < timer.last_line:
        last, total, count = first, 0.0, 0.0
        while last == first or not m.lines[last - 1].ends_group:
            chance = m.nodes[m.lines[last].chance].value
            last, total, count = np.uint32(last + 1), total + chance, count + (chance > 0.0)
        even = share / (count + (total < _NO_REST))
        left, before, chance = draws.uniform(c), 0.0, 1.0 - total
        for index in range(first, last):
            own = m.nodes[m.lines[index].chance].value
            if own > 0.0 and left >= 0.0:
                left -= even + (1.0 - share) * own
                before, chance = (before, own) if left < 0.0 else (before + own, chance)
        ratio *= max(chance, 0.0) / (even + (1.0 - share) * chance)
        for index in range(first, last):
            m.lines[index].draw = before
        first = last
    return ratio
