"""Clocks by their cumulative hazard: the chance of expiring within a stretch of time, and a new draw at a given age."""

import math
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import agenda, draws
from reliadsl.engines.simulation.kernel.compiling import NO, YES, part


@part
def age_of(s: Any, timer: Any) -> float:
    """Of a clock that runs."""
    return float(timer.age + timer.speed * (s.now - timer.resumed))


@part
def time_until(s: Any, timer: Any, age: float) -> float:
    return max(age - age_of(s, timer), 0.0) / float(timer.speed)


@part
def margin(s: Any, speed: float, age: float) -> float:
    """Ages that differ by less differ by rounding only."""
    return float(4.0 * r.TIE * (speed * s.now + age) + 1e-300)


@part
def cumulative_hazard(knots: r.Table, law: Any, age: float) -> float:
    if age <= 0.0:
        return 0.0
    if law.kind == r.EXPONENTIAL:
        return float(age * law.a)
    if law.kind == r.WEIBULL:
        return math.pow(age / law.b, 1.0 / law.a)
    left, right = draws.stretch_of(knots, law.first_hazard, law.first_mark, age, YES)
    if age >= right.age or right.age == np.inf:
        return float(right.level if right.age < np.inf else left.level)
    return float(left.level + (right.level - left.level) * (age - left.age) / (right.age - left.age))


@part
def age_at(knots: r.Table, law: Any, level: float) -> tuple[float, float]:
    """The age at which the cumulative hazard reaches the level, and its jump there."""
    if law.kind == r.EXPONENTIAL:
        return level / law.a, 0.0
    if law.kind == r.WEIBULL:
        return law.b * math.pow(level, law.a), 0.0
    left, right = draws.stretch_of(knots, law.first_hazard, law.first_mark, level, NO)
    if left.age == right.age:
        return left.age, right.level - left.level
    return left.age + (right.age - left.age) * (level - left.level) / (right.level - left.level), 0.0


@part
def redraw(m: r.Machine, s: Any, number: Any, reached: float) -> None:
    """Draw a running timer's due time anew. Its cumulative hazard has `reached` so much, or if negative, its age's."""
    timer = m.timers[number]
    level = -math.log(draws.uniform(s))
    if timer.kind == r.RATE:
        delay = level / timer.held
    else:
        law, age = m.laws[np.uint32(timer.held)], age_of(s, timer)
        if law.kind == r.FIXED:
            timer.level = np.inf
            return
        if reached < 0.0:
            doubt = margin(s, timer.speed, age) if law.least < 0.0 else 0.0
            reached = cumulative_hazard(m.knots, law, age - doubt)
            if doubt and cumulative_hazard(m.knots, law, age + doubt) > reached * (1.0 + 1e-9):
                return  # At an atom, which it may or may not have passed.
        timer.level = reached + level
        timer.drawn, jump = age_at(m.knots, law, timer.level)
        timer.atomic, timer.diffuse = jump > 0.0, timer.diffuse or jump == 0.0
        delay = time_until(s, timer, timer.drawn)
    agenda.set_due(s, timer, delay)
    agenda.place(s, m.agenda, m.timers, number)


@part
def level_of_last_mark(m: r.Machine, timer: Any) -> float:
    return float(m.knots[m.laws[np.uint32(timer.held)].first_mark + timer.stage - 1].level)


@part
def time_to_mark(m: r.Machine, s: Any, timer: Any) -> float:
    """Until a running clock reaches its law's next mark. Infinite if it expires before."""
    law = m.laws[np.uint32(timer.held)]
    if law.first_mark + timer.stage < law.last_mark:
        mark = m.knots[law.first_mark + timer.stage]
        if timer.level > mark.level if mark.level > 0.0 else timer.drawn > mark.age:
            return time_until(s, timer, mark.age)
    return np.inf
