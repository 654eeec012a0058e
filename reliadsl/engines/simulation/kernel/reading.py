"""Ages that rates and rewards read.

While a clock runs evenly, its age is a linear function of the time, whose coefficients are nodes. So a rate that reads
it is one that mentions `time`. A reward that reads it is taken at a random moment of each wait, which has no bias.
"""

import math
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import ages, draws
from reliadsl.engines.simulation.kernel.compiling import part
from reliadsl.engines.simulation.kernel.formulas import change


@part
def ages_moved(m: r.Machine, s: Any) -> bool:
    """Bring the nodes into line with the clocks that are read, as these are about to run on."""
    moved = False
    for timer in m.timers:
        if timer.kind == r.CLOCK and timer.reading != r.NONE:
            age = ages.age_of(s, timer) if timer.state == r.RUNNING else timer.age * (timer.state == r.PAUSED)
            slope = m.nodes[timer.speed_node].value if m.nodes[timer.pace].value == r.RUNNING else 0.0
            least = slope * (1e-15 * s.now + 1e-100)  # A rate may be infinite at the age 0.
            base, since, old = m.nodes[timer.reading], m.nodes[timer.reading + 1], m.nodes[timer.reading + 2]
            shown, doubt = base.value + old.value * (s.now - since.value), 8.0 * least + r.TIE * age
            if old.value != slope or not max(age - doubt, least) <= shown <= age + doubt:
                change(base, max(age, least), m.watchers, m.tasks, m.code)
                change(since, s.now, m.watchers, m.tasks, m.code)
                change(old, slope, m.watchers, m.tasks, m.code)
                moved = True
    return moved


@part
def choose_moments(m: r.Machine, s: Any, duration: float) -> float:
    """Set the time at which each probe reads the ages. Returns how long to wait: no further than to the next point."""
    if duration == np.inf:
        duration = s.now + 1.0
    for probe in m.probes:
        if probe.next_point < probe.last_point:
            duration = min(duration, max(m.points[probe.next_point] * s.stretch - s.now, 0.0))
    for probe in m.probes:
        if probe.moment != r.NONE:
            later = duration
            if probe.kind == r.UP_TO_POINT:
                share, s.certain = draws.uniform(s), min(s.certain, s.now)
                later = share * duration
                if probe.discount:
                    later = -math.log1p(share * math.expm1(-probe.discount * duration)) / probe.discount
            change(m.nodes[probe.moment], s.now + later, m.watchers, m.tasks, m.code)
    return duration
