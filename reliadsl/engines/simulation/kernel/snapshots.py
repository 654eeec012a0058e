"""Saves the machine when a walker begins to wait for its offspring, and puts it back after each of them."""

from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import agenda
from reliadsl.engines.simulation.kernel.compiling import part
from reliadsl.engines.simulation.kernel.formulas import dequeue, enqueue
from reliadsl.engines.simulation.rare import records as k


@part
def save(m: r.Machine, g: k.Splitter, c: Any, walker: Any) -> None:
    """The cells must be up to date. Timers may wait for their review."""
    depth = c.depth
    g.status[depth], walker.queued, c.far = m.status[0], 0, 0
    for i in range(np.uint32(len(m.variables))):
        g.values[depth, i] = m.nodes[i].value
    for i in range(np.uint32(len(g.timed))):
        g.timers[depth, g.timed[i]], g.agenda[depth, i] = m.timers[g.timed[i]], m.agenda[i]
    for i in range(np.uint32(len(m.probes))):
        g.probes[depth, i] = m.probes[i]
    for queue in range(r.AGES, r.STARTS + 1):
        waiting = m.tasks[queue].next
        while waiting != r.NONE:
            g.queued[depth, walker.queued], waiting = waiting, m.tasks[waiting].next
            walker.queued += 1


@part
def begin_restoring(m: r.Machine, s: Any, g: k.Splitter, c: Any) -> None:
    """Stage the saved variables. The cells follow them before `finish_restoring`."""
    for i in range(np.uint32(len(m.variables))):
        if g.values[c.depth, i] != m.nodes[i].value:
            m.variables[i].staged, m.staged[s.staged] = g.values[c.depth, i], i
            s.staged += 1
    c.restoring = 1


@part
def finish_restoring(m: r.Machine, s: Any, g: k.Splitter, c: Any, walker: Any) -> None:
    """After a forced firing that led nowhere, only the timers that wait for review have changed."""
    depth, events, certain, size, enabled = c.depth, s.events, s.certain, s.agenda_size, s.enabled
    m.status[0] = g.status[depth]
    s.events, s.certain, s.enabled, s.agenda_size = events, certain, enabled, s.agenda_size if c.far else size
    for queue in range(r.AGES, r.STARTS + 1):
        while m.tasks[queue].next != r.NONE:
            number = dequeue(m.tasks, queue)
            if queue == r.STARTS and not c.far:
                position = m.timers[number].position
                m.timers[number] = g.timers[depth, number]
                m.timers[number].position = position
                if walker.then == k.WAIT_TRIED and number == walker.number:
                    agenda.place(s, m.agenda, m.timers, number)
    for i in range(np.uint32(len(g.timed) if c.far else 0)):
        m.timers[g.timed[i]], m.agenda[i] = g.timers[depth, g.timed[i]], g.agenda[depth, i]
    for i in range(np.uint32(len(m.probes))):
        m.probes[i] = g.probes[depth, i]
    for i in range(walker.queued):
        enqueue(m.tasks, g.queued[depth, i])
    c.restoring, c.far = 0, 0
