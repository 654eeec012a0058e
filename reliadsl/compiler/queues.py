"""What a crew's queue means for identical copies: whether they may be counted, and whether their order matters."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from reliadsl.compiler.symmetry import is_local, line_expressions
from reliadsl.ir.expr import FALSE, Expr, const, rewrite
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Component, Line, Stage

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
    lines = pool.component.lines
    prompt, shared = list(filter(_is_prompt, lines)), [line for line in lines if _is_shared(pool.component, line)]
    pending = [*layout.starts(pool), *(to for local in local_states for to in layout.steps(pool, local, shared))]
    found: set[Local] = set()
    while pending:
        if (local := pending.pop()) not in found:
            found.add(local)
            pending += layout.steps(pool, local, prompt)
    return found


def may_tie(component: Component, instance: Instance) -> bool:
    """Whether one of its jobs may arise at the start, or through anything but a timed firing of the same copy."""
    if not any(line.joins for line in component.lines):
        return False
    prompt = [line for line in component.lines if line.joins or _is_prompt(line)]
    if any(_is_shared(component, line) for line in component.lines):
        return True
    if not is_local(component, *(line.guard for line in prompt)):
        return True
    writers = ((owner, update) for owner, line in instance.model.lines() for update in line.updates)
    if any(
        update.target.value[0] == component.name and not is_local(owner, update.target) for owner, update in writers
    ):
        return True
    starts = {variable.name: variable.start for variable in component.variables}

    def holds_at_first(guard: Expr, values: dict[str, Expr]) -> bool:
        first = rewrite(guard, lambda node: values[node.value[1]] if node.op == "var" else None)
        return first.mentions_state or bool(instance.value(first))

    beginnings = [starts | {STATE: const(start.state)} for start in component.starts] or [starts]
    return any(holds_at_first(line.guard, values) for line in prompt for values in beginnings)


def _is_prompt(line: Line) -> bool:
    """Whether it may fire before the queues are brought up to date."""
    return line.trigger == "immediate" and line.turn.stage <= Stage.DRAW


def _is_shared(component: Component, line: Line) -> bool:
    """Whether one firing may set it off in several copies."""
    if line.clock is not None:
        return line.clock.component != component.name
    return _is_prompt(line) and not is_local(component, *line_expressions(line))
