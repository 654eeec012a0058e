"""What a crew's queue means for identical copies: whether they may be counted, and whether their order matters."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from reliadsl.compiler.symmetry import is_local, line_expressions
from reliadsl.ir.expr import FALSE, Expr
from reliadsl.ir.model import Line, Stage

if TYPE_CHECKING:
    from reliadsl.compiler.layout import Layout, Local, Pool


class Queueing(NamedTuple):
    countable: bool
    needless: tuple[Line, ...] = ()
    """The lines that give places in a queue whose jobs are all alike."""


def queueing(layout: Layout, pool: Pool, some_apart: bool) -> Queueing:
    """Jobs that arise together queue by index, which counted copies lack. That is no loss if those jobs are alike."""
    lines = pool.component.lines
    local_states = layout.local_states(pool, [line for line in lines if not line.joins])
    if local_states is None:
        return Queueing(False)
    sudden, needless = _entered_together(layout, pool, local_states), []
    for line in (line for line in lines if line.joins):
        guards = {local: _guard(layout, pool, local, line) for local in local_states}
        waiting = [local for local, guard in guards.items() if guard != FALSE]
        together = [local for local in waiting if local in sudden or guards[local].op != "const"]
        if len(together) + some_apart > 1:
            return Queueing(False)
        if line.joins == "alone" and len(waiting) + some_apart <= 1:
            needless.append(line)
    return Queueing(True, tuple(needless))


def _guard(layout: Layout, pool: Pool, local: Local, line: Line) -> Expr:
    return layout.lowering.numeric(line.guard, pool.probe(local))


def _entered_together(layout: Layout, pool: Pool, local_states: list[Local]) -> set[Local]:
    """The local states that several copies may enter before the queue is next brought up to date."""
    component = pool.component
    prompt = [line for line in component.lines if line.trigger == "immediate" and line.turn.stage <= Stage.DRAW]
    shared = [line for line in component.lines if line.clock and line.clock.component != component.name]
    shared += [line for line in prompt if not is_local(component, *line_expressions(line))]
    pending = [*layout.starts(pool), *(to for local in local_states for to in layout.steps(pool, local, shared))]
    found: set[Local] = set()
    while pending:
        if (local := pending.pop()) not in found:
            found.add(local)
            pending += layout.steps(pool, local, prompt)
    return found
