"""One firing: each group of the timer's lines draws one, and all their effects read the old state."""

from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import draws
from reliadsl.engines.simulation.kernel.compiling import part
from reliadsl.engines.simulation.kernel.formulas import assign, enqueue, task

_ROUNDING = 1e-12


@part
def _random_choice(s: Any) -> float:
    s.certain = min(s.certain, s.now * (1.0 - 2.0 * r.TIE) - 1e-300)
    return draws.uniform(s)


@part
def choose_immediate(m: r.Machine, s: Any) -> Any:
    chosen, total, rivals = m.enabled[0], 0.0, 0
    for i in range(s.enabled):
        timer = m.timers[m.enabled[i]]
        if timer.turn < m.timers[chosen].turn:
            chosen, total, rivals = m.enabled[i], 0.0, 0
        if timer.turn == m.timers[chosen].turn:
            total, rivals = total + timer.held, rivals + 1
    if m.timers[chosen].is_draw and abs(total - 1.0) > _ROUNDING:
        s.fault, s.culprit, s.number = r.UNEVEN_DRAW, chosen, total
    elif s.dated and total < 2.0 * rivals * r.LEAST_WEIGHT:
        s.fault, s.culprit = r.NO_ODDS, chosen
    if rivals > 1:
        left, turn = total * _random_choice(s), m.timers[chosen].turn
        for i in range(s.enabled):
            timer = m.timers[m.enabled[i]]
            if timer.turn == turn:
                timer.armed |= not s.trying
                if left >= 0.0:
                    chosen, left = m.enabled[i], left - timer.held
    return chosen


@part
def _stage(m: r.Machine, s: Any, line: Any) -> None:
    """Note a line's effects, without changing any node."""
    for e in range(line.first_effect, line.last_effect):
        effect = m.effects[e]
        value = m.nodes[effect.node].value
        if effect.kind <= r.INCREASE:
            variable = m.variables[effect.target]
            if variable.staged_by == r.NONE:
                variable.staged_by, variable.staged_as = e, effect.kind
                variable.staged = value + m.nodes[effect.target].value if effect.kind == r.INCREASE else value
                m.staged[s.staged] = effect.target
                s.staged += 1
            elif effect.kind == r.INCREASE and variable.staged_as == r.INCREASE:
                variable.staged += value
            elif effect.kind != variable.staged_as or value != variable.staged:
                s.fault, s.culprit, s.other = r.CONFLICT, e, variable.staged_by
        elif effect.kind == r.EARN:
            probe = m.probes[effect.target]
            if probe.next_point < probe.last_point:
                if not abs(value) < np.inf:
                    s.fault, s.culprit, s.other = r.BAD_REWARD, effect.target, effect.node
                if s.trying:
                    probe.tried += value
                else:
                    probe.pending += value
        elif not s.trying:
            m.timers[effect.target].state = r.IDLE
            enqueue(m.tasks, task(r.STARTS, effect.target))


@part
def stage_firing(m: r.Machine, s: Any, number: Any) -> None:
    timer = m.timers[number]
    total, drawn = 0.0, -1.0
    for index in range(timer.first_line, timer.last_line):
        line = m.lines[index]
        chance = m.nodes[line.chance].value
        line.chosen = 0
        if chance != 0.0:
            if not chance > 0.0:
                s.fault, s.culprit = r.BAD_CHANCE, index
            if drawn < 0.0:
                drawn = line.draw if s.forced else _random_choice(s) if chance < 1.0 else 0.0
            if total <= drawn < total + chance:
                line.chosen = 1
                _stage(m, s, line)
            if not s.trying:
                line.armed, line.fired = 1, line.fired | line.chosen
            total += chance
            s.number = total
        if line.ends_group:
            if total > 1.0 + _ROUNDING:
                s.fault, s.culprit = r.CHANCES_ABOVE_ONE, index
                return
            total, drawn = 0.0, -1.0
    for i in range(s.staged):
        variable = m.variables[m.staged[i]]
        value = variable.staged
        if not (variable.low <= value <= variable.high and value == np.floor(value)):
            variable.staged = np.floor(value + 0.5)
            whole = abs(value - variable.staged) <= _ROUNDING * max(1.0, abs(value))
            if not (s.fault or (whole and variable.low <= variable.staged <= variable.high)):
                s.fault, s.culprit, s.number = r.BAD_VALUE, variable.staged_by, value


@part
def stage_all(m: r.Machine, s: Any, saved: bool) -> None:
    """Stage the saved state, or else the start."""
    for number in range(np.uint32(len(m.variables))):
        variable = m.variables[number]
        variable.staged, m.staged[number] = variable.saved if saved else variable.start, number
    s.staged = len(m.variables)


@part
def commit(m: r.Machine, s: Any) -> None:
    for i in range(s.staged):
        variable = m.variables[m.staged[i]]
        variable.staged_by = r.NONE
        assign(m, m.staged[i], variable.staged)
    s.staged = 0
