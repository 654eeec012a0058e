"""A model lowered for one rare query, with the keys that suit it."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.experiment import Facts
from reliadsl.engines.simulation.lowering import Lowering, Probe
from reliadsl.engines.simulation.rare import hazards
from reliadsl.engines.simulation.rare import records as k
from reliadsl.engines.simulation.rare.closeness import Closeness
from reliadsl.engines.simulation.rare.learning import Lesson, Task, learn
from reliadsl.engines.simulation.sampling import Simulator
from reliadsl.ir.evaluate import as_distribution
from reliadsl.ir.expr import Expr, walk

_FEW_LIVES = 4
"""Of more clocks than this that run from the start, no ages are followed: they would only blur the keys."""
_APPROACH = 4.0 ** -np.arange(1, 13)
"""The times before a point at which the keys change, as shares of the last point."""
_STAGES = np.arange(1, 12) / 16
"""The same from the start on, where the rare thing may be to stay as at the start."""


class Steering:
    """The first probe is the one that the importances serve."""

    def __init__(self, plain: Simulator, probes: Sequence[Probe]) -> None:
        lowering = Lowering(plain.lowering.instance, probes)
        closeness = Closeness(lowering)
        node = lowering.cells.node(closeness.of(probes[0]))
        self.simulator, self.facts = plain.splitting(lowering), Facts(lowering)
        watched = r.table(k.WATCHED, [{"timer": timer} for timer in _watched(lowering, closeness)])
        watched["colour"] = [_colour(lowering.timer_sources[timer].place.line) for timer in watched["timer"]]
        self._may_survive = closeness.start(lowering.flattener.flat(probes[0].reward.rate)) != probes[0].offset
        nothing = np.zeros(0)
        self._guide = k.Guide(node, _colours(lowering, probes[0]), watched, _marks(()), k.entries(*[nothing] * 3))

    def learnt(self, task: Task, instants: Sequence[float] = (), lasts: bool = False) -> tuple[Simulator, Lesson]:
        """`instants` are the times at which alone the reward counts, and it `lasts` if it stays once it has come."""
        marks = _marks(() if lasts and not self._may_survive else instants, self.facts.total_rate, self._may_survive)
        guide = self._guide._replace(marks=marks)
        self.simulator.guided(guide).load()
        # Most of the round may go to it, since an unfinished lesson leaves a wide error however many paths follow.
        lesson = learn(self.simulator, guide, task, (time.monotonic() + 3 * self.simulator.clock.deadline) / 4)
        return self.simulator.guided(lesson.guide), lesson


def _colour(name: object) -> int:
    return 1 + int.from_bytes(blake2b(repr(name).encode(), digest_size=7).digest())


def _watched(lowering: Lowering, closeness: Closeness) -> list[int]:
    """The clocks with marks: all that lead to the reward, and others if their tails are heavy."""
    timers = []
    for timer, source in enumerate(lowering.timer_sources):
        if source.law is not None and source.law.op != "const":
            timers += [timer] * (timer in closeness.clocks)
        elif source.law is not None and (not isinstance(source.law.value, float) or source.law.value > 0):
            marks = hazards.marks(as_distribution(source.law.value, source.place))
            timers += [timer] * bool(len(marks) and (timer in closeness.clocks or marks["level"].max() > 0))
    lives = set(filter(closeness.runs_at_start, timers))
    return [timer for timer in timers if timer not in lives or len(lives) <= _FEW_LIVES]


def _colours(lowering: Lowering, probe: Probe) -> r.Table:
    """Copies are alike unless one is singled out, or their number is used for more than to find their variables."""
    model = lowering.instance.model
    formulas: list[Expr] = [probe.reward.packed(), probe.stop]
    formulas += (e for _, line in model.lines() if not line.is_bookkeeping for e in (line.guard, line.weight))
    formulas += (clock.law for _, clock in model.clocks() if clock.law)
    uses: Counter[str] = Counter()
    for node in walk(*formulas):
        if node.op == "var":
            uses[node.value[0]] += any(arg.op != "copy" for arg in node.args)
        else:
            uses.update(arg.value[0] for arg in node.args if arg.op == "copy")
    rows = []
    for number, slot in enumerate(lowering.flattener.slots):
        owner = slot.owner.title if uses[slot.owner.component.name] else slot.owner.component.name
        if slot.variable.shown == "always":
            rows.append({"variable": number, "start": slot.start, "colour": _colour((owner, slot.variable.name))})
    return r.table(k.COLOURED, rows)


def _marks(instants: Sequence[float], total_rate: float = 0.0, has_stages: bool = False) -> r.Table:
    """Each holds the label of the time before it: the higher, the nearer the next instant."""
    marks: list[dict[str, float]] = []
    for earlier, instant in zip((0.0, *instants), instants, strict=False):
        leads = enumerate(instants[-1] * _APPROACH)
        near = [(j, lead) for j, lead in leads if lead < instant - earlier and (j < 6 or lead * total_rate > 0.1)]
        marks += [{"time": instant - lead, "label": j} for j, lead in near]
        marks.append({"time": instant * (1 + 16 * r.TIE), "label": len(_APPROACH)})
    if has_stages and instants:
        stages = [time for time in instants[-1] * _STAGES if time < marks[0]["time"]]
        marks[:0] = ({"time": time, "label": len(_APPROACH) + j} for j, time in enumerate(stages, 1))
    return r.table(k.MARK, [*marks, {"time": math.inf}])
