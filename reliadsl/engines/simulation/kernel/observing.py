"""What the probes measure while time passes in a state."""

import math
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import draws
from reliadsl.engines.simulation.kernel.compiling import part


@part
def _worth(s: Any, probe: Any, rate: float, duration: float) -> float:
    """What a rate earns from the present on, discounted to time 0."""
    if rate == 0.0 or duration <= 0.0:
        return 0.0
    if probe.order != 1.0:
        later = s.now + duration
        return float(-rate * math.pow(later, probe.order) * math.expm1(-probe.order * math.log1p(duration / s.now)))
    if probe.discount == 0.0:
        return rate * duration
    return float(-rate * math.exp(-probe.discount * s.now) * math.expm1(-probe.discount * duration) / probe.discount)


@part
def _observe_reward(m: r.Machine, s: Any, probe: Any, until: float, duration: float) -> None:
    inside = m.nodes[probe.crossing].value != 0.0
    weight = s.weight if probe.weighted else 1.0
    earned = weight * (probe.pending + (probe.inside and not inside))
    probe.inside, probe.pending = inside, 0.0
    if probe.counts == r.ALL_FIRINGS or (s.diffuse and (probe.counts == r.DIFFUSE_FIRINGS or s.untried)):
        probe.total += earned if probe.discount == 0.0 else earned * math.exp(-probe.discount * s.now)
    rate = m.nodes[probe.rate].value
    if m.nodes[probe.stop].value != 0.0:
        until = np.inf
        if probe.silenced:
            rate = 0.0
    rate = weight * (rate - probe.offset) if weight else 0.0
    while probe.next_point < probe.last_point:
        time = m.points[probe.next_point] * s.stretch
        if until < np.inf and time * (1.0 + r.TIE) >= until:
            break
        value = rate if probe.kind == r.AT_POINT else probe.total + _worth(s, probe, rate, time - s.now)
        m.rows[s.path, probe.next_point] += value
        probe.next_point += 1
    probe.total += _worth(s, probe, rate, duration)


@part
def _observe_visits(m: r.Machine, s: Any, probe: Any, until: float) -> None:
    """A visit is credited when it ends. Points within one wait for that, or for it to outlast its threshold."""
    inside = m.nodes[probe.rate].value != 0.0
    if inside and not probe.inside:
        law = m.laws[probe.threshold]
        probe.visit_start, probe.visit_limit = s.now, s.now + draws.delay(s, m.knots, law)[0]
        if law.kind != r.FIXED:
            s.certain = min(s.certain, s.now * (1.0 - 2.0 * r.TIE) - 1e-300)
    short = probe.inside and not inside and s.now * (1.0 + r.TIE) < probe.visit_limit
    probe.inside = inside
    if inside and until < probe.visit_limit:
        return
    while probe.next_point < probe.last_point:
        time = m.points[probe.next_point] * s.stretch
        if time * (1.0 + r.TIE) >= until:
            break
        if probe.kind == r.SHORT_AT_POINT:
            m.rows[s.path, probe.next_point] = short and time * (1.0 + r.TIE) < s.now
        else:
            m.rows[s.path, probe.next_point] = probe.total + short * (min(time, s.now) - probe.visit_start)
        probe.next_point += 1
    if short:
        probe.total += s.now - probe.visit_start


@part
def observe(m: r.Machine, s: Any, until: float, duration: float) -> bool:
    """The present state lasts until then. Returns whether any probe still has points ahead."""
    ahead = False
    for number in range(np.uint32(len(m.probes))):
        probe = m.probes[number]
        if probe.next_point < probe.last_point:
            stop, rate = m.nodes[probe.stop].value, m.nodes[probe.rate].value
            if stop != stop or m.nodes[probe.crossing].value != m.nodes[probe.crossing].value:
                s.fault, s.culprit, s.other = r.BAD_REWARD, number, probe.stop if stop != stop else probe.crossing
            elif not abs(rate) < np.inf and not (stop != 0.0 and probe.silenced):
                s.fault, s.culprit, s.other = r.BAD_REWARD, number, probe.rate
            s.moments += stop == 0.0
            if probe.kind <= r.UP_TO_POINT:
                _observe_reward(m, s, probe, until, duration)
            else:
                _observe_visits(m, s, probe, until)
            ahead |= probe.next_point < probe.last_point
    return ahead
