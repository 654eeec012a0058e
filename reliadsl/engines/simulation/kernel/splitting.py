"""The loop that splits paths: RESTART (Villén-Altamirano, 1991), with forced firings in place of large splits.

The main path is a plain one. A state of importance I is to be visited I times as often as it would be, and earns 1/I of
its reward. So a move from importance a to b > a begets b/a - 1 retrials, with thresholds spread evenly from a to b, and
a retrial dies when the importance falls to its threshold. That is unbiased for any importances.

A rare move would beget a great many retrials, and hardly ever. So those with thresholds above `UNFORCED` times a come
from forced firings instead (`forcing`), which happen often and beget few. This combination is our own.
"""

from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import (
    agenda,
    ages,
    draws,
    firing,
    forcing,
    importance,
    observing,
    paths,
    timing,
)
from reliadsl.engines.simulation.kernel import snapshots as saved
from reliadsl.engines.simulation.kernel.compiling import NO, part
from reliadsl.engines.simulation.kernel.formulas import change, enqueue, propagate, task
from reliadsl.engines.simulation.rare import records as k
from reliadsl.numerics.jit import kernel

_FEW_TIMERS = 24
_RECENT = 12
"""Of many timers, a retrial shares with its parent those that ran at the start, unless they began so lately."""


@part
def _begin(s: Any, c: Any, walker: Any) -> None:
    c.random = draws.scrambled(~s.stream)
    walker.threshold, walker.mass, walker.importance, walker.tries, walker.flux = 0.5, 1.0, 1.0, 1.0, 0.0
    walker.fine, walker.coarse, walker.earned, walker.mark = k.START_KEY, k.START_KEY, 0.0, 0
    walker.todo, walker.number, walker.forcible, s.phase = k.FIRE, r.START_TIMER, 0, r.UNDER_WAY


@part
def _judge(m: r.Machine, s: Any, g: k.Splitter, c: Any, walker: Any) -> None:
    """After a move: the new importance, and the retrials that it begets."""
    fine, coarse = importance.keys(m, g, c, walker)
    kind = k.FORCED if walker.flux else k.FORCIBLE if walker.forcible else k.UNFORCIBLE
    importance.note(m, s, g, c, walker, np.uint8(kind), fine, coarse)
    old, entry = walker.importance, importance.entry_of(g.entries, fine)
    if not entry.key:
        entry = importance.entry_of(g.entries, coarse)
    if entry.key:
        walker.importance, walker.tries = entry.importance, entry.tries
    walker.fine, walker.coarse, walker.low, walker.high = fine, coarse, old, walker.importance
    walker.todo = k.STEP if walker.importance > walker.threshold and not walker.flux else k.DIE
    if walker.flux:
        walker.low = k.UNFORCED * old
    elif walker.forcible:
        walker.high = min(walker.high, k.UNFORCED * old)
    if walker.high > walker.low:
        expected = (walker.flux if walker.flux else 1.0) * (walker.high - walker.low) / old
        walker.copies = np.uint32(min(expected, c.most_copies) + draws.uniform(c))
        if walker.copies:
            walker.span, walker.then, walker.todo = max(expected / c.most_copies, 1.0), walker.todo, k.COPYING


@part
def _become_retrial(m: r.Machine, s: Any, g: k.Splitter, c: Any, walker: Any) -> None:
    walker.threshold = walker.low + draws.uniform(c) * (walker.high - walker.low)
    walker.mass, walker.flux, walker.todo = walker.mass * walker.span, 0.0, k.STEP
    s.stream = s.random = draws.scrambled(c.random)
    for probe in m.probes:
        probe.total, probe.next_point = 0.0, probe.next_point if probe.weighted else probe.last_point
    for number in g.timed:
        timer = m.timers[number]
        if len(g.timed) <= _FEW_TIMERS or not timer.usual or s.moments < timer.since + _RECENT:
            if timer.kind == r.VARYING:
                enqueue(m.tasks, task(r.STARTS, number))
            elif timer.state == r.RUNNING and (timer.kind == r.CLOCK or (timer.kind == r.RATE and timer.held > 0.0)):
                ages.redraw(m, s, number, ages.level_of_last_mark(m, timer) if number == walker.marked else -1.0)


@part
def _next_try(m: r.Machine, s: Any, g: k.Splitter, c: Any, walker: Any) -> None:
    """Begin a walker with the next forced firing, or let this one go on."""
    waits, flux, number = walker.then == k.WAIT_TRIED, 0.0, walker.number
    while not flux and walker.cursor < walker.high:
        number = g.timed[np.uint32(walker.cursor) if waits else np.uint32(0)]
        walker.cursor += walker.stride
        if not waits:
            timing.review_immediates(m, s)
            _, number, flux = forcing.rivals(m, s, walker.number, np.uint32(draws.uniform(c) * walker.high))
        elif forcing.has_hazard(m, m.timers[number]):
            flux = forcing.hasten(m, s, c, number, walker.span, walker.forcible and number == m.agenda[0].timer)
            walker.number = number
    if not flux:
        walker.todo = walker.then
        return
    c.depth += 1
    g.walkers[c.depth] = walker
    child = g.walkers[c.depth]
    child.flux, child.number, child.todo, child.earned = flux * walker.stride, number, walker.then, 0.0
    for probe in m.probes:
        probe.total = 0.0


@part
def _begin_tries(c: Any, walker: Any, choices: float, useful: float) -> bool:
    """Of so many choices, so many may be useful. Returns whether any is to be tried."""
    walker.stride, walker.high = useful / walker.tries, choices
    walker.cursor = draws.uniform(c) * walker.stride
    return bool(walker.cursor < choices)


@part
def _time_to_mark(m: r.Machine, s: Any, g: k.Splitter, walker: Any) -> float:
    """Until the keys change without a firing. `marked` becomes the clock that changes them, or NONE for the time."""
    soonest, walker.marked = max(g.marks[walker.mark].time - s.now, 0.0), r.NONE
    for watched in g.watched:
        timer = m.timers[watched.timer]
        if timer.state == r.RUNNING:
            if timer.level == 0.0:
                ages.redraw(m, s, watched.timer, 0.0)
            delay = ages.time_to_mark(m, s, timer)
            if delay < soonest:
                soonest, walker.marked = delay, watched.timer
    return soonest


@part
def _wait(m: r.Machine, s: Any, g: k.Splitter, c: Any, walker: Any) -> None:
    """Let time pass until the next timer or mark. Before that, try the timers that could fire in the meantime."""
    to_mark = np.inf if walker.flux else _time_to_mark(m, s, g, walker)
    agenda.close(s, m.agenda, m.timers)
    timer, probe, still = m.timers[m.agenda[0].timer], m.probes[0], paths.is_still(m, s)
    duration = np.inf if still else agenda.time_left(s, timer)
    if walker.flux and walker.todo == k.WAIT and duration > 0.0:  # A forced candidate of thinning was rejected.
        walker.todo = k.DIE
        return
    is_mark = not still and to_mark <= duration + ages.margin(s, 1.0, duration)
    if is_mark:
        duration, timer = min(duration, to_mark), m.timers[r.START_TIMER]
        agenda.set_due(s, timer, duration)
        timer.atomic, timer.diffuse, timer.untried = 1, s.diffuse, 1
    alone = not timer.atomic or timer.kind == r.VARYING or (duration > 0.0 and not forcing.is_tied(m, s))
    walker.forcible = alone and not still and forcing.has_hazard(m, timer)
    if not c.depth and s.now == 0.0:
        for each in m.timers:
            each.usual = forcing.has_hazard(m, each)
    if walker.todo == k.WAIT and duration > 0.0 and m.nodes[probe.stop].value == 0.0 and not walker.flux:
        left = m.points[probe.last_point - 1] * s.stretch - s.now
        walker.span = duration if duration <= left + ages.margin(s, 1.0, left) else left
        if walker.span > 0.0 and _begin_tries(c, walker, len(g.timed), max(s.agenda_size, 1.0)):
            walker.todo, walker.then = k.TRYING, k.WAIT_TRIED
            return
    if duration > 0.0 or not timer.atomic:
        s.weight = 0.0 if walker.flux else s.weight
        c.ahead, c.still = observing.observe(m, s, np.inf if still else timer.due, duration), still
        if not c.ahead or s.events >= s.event_limit:
            walker.todo = k.DIE
            return
        paths.arrive(m, s, timer)
    if is_mark:
        walker.todo = k.JUDGE
        if walker.marked == r.NONE:
            walker.mark += 1
        else:
            m.timers[walker.marked].stage += 1
    else:
        walker.number, walker.marked = paths.take_due(m, s), r.NONE
        walker.todo = k.STEP if walker.number == r.NONE else k.FIRE


@part
def _fire(m: r.Machine, s: Any, g: k.Splitter, c: Any, walker: Any) -> None:
    """Before a firing that no forced one stands for, try its other outcomes."""
    timer = m.timers[walker.number]
    if walker.todo == k.FIRE and not (walker.flux or walker.forcible or s.trying):
        count = forcing.rivals(m, s, walker.number, walker.number)[0]
        walker.forcible = count > 1 or forcing.has_branches(m, timer)
        if walker.forcible and _begin_tries(c, walker, count, count):
            walker.todo, walker.then = k.TRYING, k.FIRE_TRIED
            return
    walker.todo, s.forced = k.STEP if s.trying else k.JUDGE, walker.flux > 0.0
    if s.forced:
        if forcing.has_branches(m, timer):
            walker.flux *= forcing.bias_branches(m, c, timer)
        else:
            s.forced = 0
        walker.todo = k.JUDGE if walker.flux > 0.0 else k.DIE
        for depth in range(0 if timer.fired else c.depth):
            g.timers[depth, walker.number].fired = 1
    if walker.todo != k.DIE:
        paths.fire(m, s, walker.number)
    s.forced = 0


@part
def _die(m: r.Machine, s: Any, g: k.Splitter, c: Any, walker: Any) -> None:
    """A retrial hands in what it has earned. The main path ends; so does any walker's that has gone on too long."""
    cut = s.events >= s.event_limit and (c.depth > 0 or c.ahead > 0)
    if cut or not c.depth:
        paths.end_path(m, s, cut, c.still > 0 and not cut)
        c.depth = 0
        if 2 * c.logged > len(g.log):
            s.paths = s.path
        return
    for probe in m.probes:
        for point in range(probe.next_point, probe.last_point if probe.kind == r.UP_TO_POINT else probe.next_point):
            m.rows[s.path, point] += probe.total
    c.depth -= 1
    c.far |= not walker.flux
    saved.begin_restoring(m, s, g, c)


@kernel(allocates=False)
def run(m: r.Machine, g: k.Splitter, steps: int) -> int:
    """Take at most so many steps, and say why it stopped."""
    s, c = m.status[0], g.control[0]
    for _ in range(steps):
        firing.commit(m, s)
        if not propagate(m):
            return r.NEEDS_LOOKUP
        walker = g.walkers[c.depth]
        if s.phase == r.NO_PATH:
            if s.path == s.paths:
                return r.FINISHED
            paths.begin_path(m, s)
            firing.stage_all(m, s, NO)
            _begin(s, c, walker)
            continue
        if c.restoring:
            saved.finish_restoring(m, s, g, c, walker)
        if s.dated and m.nodes[s.now_node].value != s.now:
            change(m.nodes[s.now_node], s.now, m.watchers, m.tasks, m.code)
            continue
        todo = walker.todo
        if todo == k.JUDGE:
            _judge(m, s, g, c, walker)
        s.weight, lives = walker.mass / walker.importance, walker.todo != k.DIE
        before = importance.booked(m, s) if len(g.log) else 0.0
        if walker.todo == k.STEP:
            c.far, walker.forcible, walker.marked = 1, 0, r.NONE
            walker.number = paths.next_firing(m, s)
            walker.todo = k.WAIT if walker.number == r.DUE_LATER else k.STEP if walker.number == r.NONE else k.FIRE
        if (walker.todo == k.WAIT or walker.todo == k.WAIT_TRIED) and not s.fault:
            _wait(m, s, g, c, walker)
        if len(g.log) and lives and not walker.flux:
            walker.earned += abs(importance.booked(m, s) - before) / s.weight
            if walker.todo == k.DIE:
                kind = k.ENDED if m.nodes[m.probes[0].stop].value == 0.0 else k.STOPPED
                importance.note(m, s, g, c, walker, np.uint8(kind), walker.fine, walker.coarse)
        is_stale = s.dated and m.nodes[s.now_node].value != s.now
        if (walker.todo == k.FIRE or walker.todo == k.FIRE_TRIED) and not s.fault and not is_stale:
            _fire(m, s, g, c, walker)
        if s.fault:
            return r.FAULT
        is_last = walker.todo == k.COPYING and walker.copies == 1 and walker.then == k.DIE
        if walker.todo != todo and (walker.todo == k.TRYING or walker.todo == k.COPYING) and not is_last:
            saved.save(m, g, c, walker)
        if walker.todo == k.TRYING:
            _next_try(m, s, g, c, walker)
        elif walker.todo == k.COPYING:
            if walker.copies:
                walker.copies -= 1
                c.depth += not is_last
                g.walkers[c.depth] = walker
                _become_retrial(m, s, g, c, g.walkers[c.depth])
            else:
                walker.todo, c.far = walker.then, 1
        elif walker.todo == k.DIE:
            _die(m, s, g, c, walker)
    return r.OUT_OF_FUEL
