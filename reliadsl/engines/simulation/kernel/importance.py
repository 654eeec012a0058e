"""The keys of the present state, its importance, and the log of moves from which importances are learnt."""

from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import draws
from reliadsl.engines.simulation.kernel.compiling import part
from reliadsl.engines.simulation.rare import records as k


@part
def _magnitude(number: float) -> Any:
    """Equal for numbers within a factor of about 4."""
    return np.float64(abs(number)).view(np.uint64) >> np.uint64(53)


@part
def _mixed(colour: Any, value: Any) -> Any:
    return draws.scrambled(colour + (value + np.uint64(1)) * draws.GOLDEN)


@part
def keys(m: r.Machine, g: k.Splitter, c: Any, walker: Any) -> tuple[Any, Any]:
    fine, unusual, stage = np.uint64(0), 0, np.uint64(0)
    for coloured in g.colours:
        value = m.nodes[coloured.variable].value
        if value != coloured.start:
            fine, unusual = fine + _mixed(coloured.colour, np.uint64(np.int64(value))), unusual + 1
    for watched in g.watched:
        timer = m.timers[watched.timer]
        if timer.stage and timer.state != r.IDLE and m.nodes[timer.pace].value != r.IDLE:
            fine, stage = fine + _mixed(watched.colour, np.uint64(timer.stage)), max(stage, np.uint64(timer.stage))
    probe = m.probes[0]
    coarse = _mixed(_magnitude(m.nodes[probe.rate].value - probe.offset), np.uint64(m.nodes[probe.stop].value != 0.0))
    coarse = _mixed(coarse, _magnitude(probe.pending + (probe.inside and m.nodes[probe.crossing].value == 0.0)))
    coarse = _mixed(coarse, g.marks[walker.mark].label)
    fine, coarse = _mixed(coarse, fine), _mixed(_mixed(coarse, stage), _magnitude(m.nodes[c.closeness].value))
    count, rest = np.uint64(min(unusual, k.UNUSUAL)), ~np.uint64(k.UNUSUAL)
    return (fine & rest) | count, (_mixed(coarse, count) & rest) | count


@part
def entry_of(entries: r.Table, key: Any) -> Any:
    """An empty one has the importance 0."""
    place = np.int64(key >> np.uint64(8))
    while True:
        place = (place + 1) & (len(entries) - 1)
        if entries[place].key == key or entries[place].key == 0:
            return entries[place]


@part
def note(m: r.Machine, s: Any, g: k.Splitter, c: Any, walker: Any, kind: Any, fine: Any, coarse: Any) -> None:
    if c.logged < len(g.log):
        move = g.log[c.logged]
        move.fine, move.coarse, move.next_fine, move.next_coarse = walker.fine, walker.coarse, fine, coarse
        move.weight, move.flux, move.tries = walker.mass / walker.importance, walker.flux, walker.tries
        move.earned, move.running, move.kind = walker.earned, s.agenda_size + s.enabled, kind
        move.is_immediate = m.timers[s.fired].kind == r.IMMEDIATE
        c.logged += 1
    walker.earned = 0.0


@part
def booked(m: r.Machine, s: Any) -> float:
    """What the first probe has earned on this path, summed over its points."""
    probe, total = m.probes[0], 0.0
    for point in range(probe.first_point, probe.last_point):
        total += m.rows[s.path, point]
        if point >= probe.next_point and probe.kind == r.UP_TO_POINT:
            total += probe.total
    return total
