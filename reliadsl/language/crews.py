"""Repair crews: `crew`, `needs`, `busy` and `waiting`, and their rewriting into the core of the language."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from reliadsl.ir import model as ir
from reliadsl.ir.bookkeeping import Additions, equal, minus, over_copies
from reliadsl.ir.clocks import wanted
from reliadsl.ir.expr import FALSE, TOP, ZERO, Expr, apply, joined, rewrite, var
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language import values as v
from reliadsl.language.arguments import bind
from reliadsl.language.context import Context, Env
from reliadsl.language.queues import PUT_DOWN, SERVED, Client, Queue
from reliadsl.language.references import passed_on
from reliadsl.language.scopes import Argument
from reliadsl.language.syntax import Node
from reliadsl.language.units import COUNT
from reliadsl.language.values import NUMBER, Typed

T = TypeVar("T")

_SIZE = v.PROBABILITY._replace(what="the size of a crew", forbidden=v.GUARD.forbidden)
_PRIORITY = v.UPDATE._replace(what="a priority", forbidden=v.GUARD.forbidden)


def declared(context: Context) -> tuple[ir.Crew, ...]:
    crews = []
    for name, crew in context.top.crews.items():
        size = context.attempt(Env(context, context.top).checked, crew.size, _SIZE)
        text = crew.size.span.text + " preemptive" * crew.preemptive
        crews.append(ir.Crew(name, size.expr if size else ZERO, crew.preemptive, crew.span.place, text))
    return tuple(crews)


def _crew_named(node: Node, env: Env) -> str:
    name, _ = passed_on(node.bare, env)
    if name.kind != "name":
        raise m.UNKNOWN_CREW.at(name.span, m.NAME_A_CREW, name=name.span.text)
    if name.value not in env.context.top.crews:
        raise env.context.unknown(m.UNKNOWN_CREW, name, env.context.top.crews)
    return str(name.value)


def need(statement: syntax.Transition, env: Env) -> ir.Need | None:
    if (written := statement.need) is None:
        return None
    if statement.trigger.word == "immediately":
        raise m.IMMEDIATE_NEEDS_CREW.at(written.span)
    if _is_unlimited(written.crew, env):
        return None
    crew = _crew_named(written.crew, env)
    priority = ZERO if written.priority is None else env.checked(written.priority, _PRIORITY).expr
    return ir.Need(crew, priority, written.span.place, written.span.text)


def _is_unlimited(crew: Node, env: Env) -> bool:
    """A template's argument `inf`, by which its crew is optional."""
    name, inner = passed_on(crew, env)
    if name.kind != "name":
        return False
    given = next((scope.values[name.value] for scope in inner.scope.visible if name.value in scope.values), None)
    return isinstance(given, Argument) and given.value is not None and given.value.bare.value == math.inf


def count(node: Node, env: Env) -> Typed:
    """`busy(crew)` or `waiting(crew)`. It stands in as a variable until all the crew's lines are known."""
    crew = _crew_named(bind(node, ["crew"])["crew"], env)
    return Typed(_stand_in(node.value.value, crew, node.span.place), NUMBER, COUNT)


def _stand_in(function: str, crew: str, place: Any = None) -> Expr:
    return var(TOP, f"{function}({crew})", None, place)


def with_crews(model: ir.CheckedModel, context: Context) -> ir.CheckedModel:
    """The same model with no line that needs a crew."""
    if not model.crews:
        return model
    model = _everywhere(model, _Counts(model).written_out)
    additions = Additions(model)
    statuses: dict[tuple[str, str], Expr] = {}
    for crew in model.crews:
        if clients := _clients(model, crew.name):
            statuses |= {(crew.name, key): status for key, status in Queue(crew, clients, additions).statuses.items()}
        else:
            context.report([m.IDLE_CREW.warning(crew.place, name=crew.name)])
    return additions.applied({name: _served(model, owner, statuses) for name, owner in model.components.items()})


def _clients(model: ir.CheckedModel, crew: str) -> list[Client]:
    every = (
        Client(component, [line for line in component.lines if line.needs and line.needs.crew == crew])
        for component in model.components.values()
    )
    return [client for client in every if client.lines]


class _Counts:
    """No member idles while a job waits, so the number of jobs and the size tell how many are busy."""

    def __init__(self, model: ir.CheckedModel) -> None:
        self.model = model
        self.meanings = {
            _stand_in(word, crew.name): (word, crew) for crew in model.crews for word in ("busy", "waiting")
        }
        self.done: dict[Expr, Expr] = {}
        self.open: set[str] = set()

    def written_out(self, root: Expr) -> Expr:
        if root not in self.done:
            self.done[root] = rewrite(root, self._replacement)
        return self.done[root]

    def _replacement(self, node: Expr) -> Expr | None:
        if node not in self.meanings:
            return None if "var" in node.ops else node
        word, crew = self.meanings[node]
        name = crew.name
        if name in self.open:
            raise m.CREW_CIRCULAR.at(node.place or crew.place, name=name, word=word)
        self.open.add(name)
        clients = _clients(self.model, name)
        jobs = self.written_out(joined("+", [over_copies(client.component, client.has_job) for client in clients]))
        busy = apply("min", jobs, self.written_out(crew.size))
        self.open.remove(name)
        return busy if word == "busy" else minus(jobs, busy)


def _everywhere(part: T, change: Callable[[Expr], Expr]) -> T:
    """A copy of a model, or of any part of one, with each of its expressions changed."""
    changed: Any = part
    if isinstance(part, Expr):
        changed = change(part)
    elif isinstance(part, dict):
        changed = {key: _everywhere(item, change) for key, item in part.items()}
    elif isinstance(part, tuple):
        changed = getattr(part, "_make", tuple)(_everywhere(item, change) for item in part)
    result: T = changed
    return result


def _served(model: ir.CheckedModel, owner: ir.Component, statuses: Mapping[tuple[str, str], Expr]) -> ir.Component:
    """Its lines wait for a member, and their clocks keep their ages meanwhile."""
    lines, on_clock = [], defaultdict(list)
    for line in owner.lines:
        if line.needs:
            status = statuses[line.needs.crew, owner.name]
            if line.clock:
                _check_clock(model, owner, line.clock, line.needs)
                on_clock[line.clock.name].append((line, status))
            line = line._replace(guard=joined("and", [line.guard, equal(status, SERVED)]))
        lines.append(line)
    clocks = (_waiting(model, owner, c, on_clock[c.name]) if c.name in on_clock else c for c in owner.clocks)
    return owner._replace(lines=tuple(lines), clocks=tuple(clocks))


def _check_clock(model: ir.CheckedModel, owner: ir.Component, name: ir.ClockName, needed: ir.Need) -> None:
    clock = next(clock for clock in model.components[name.component].clocks if clock.name == name.name)
    if clock.period is not None:
        raise m.CALENDAR_NEEDS_CREW.at(needed.place, name=clock.name, crew=needed.crew)
    if name.component != owner.name:
        raise m.SHARED_CLOCK_NEEDS_CREW.at(needed.place, name=clock.name)


def _waiting(
    model: ir.CheckedModel, owner: ir.Component, clock: ir.Clock, jobs: list[tuple[ir.Line, Expr]]
) -> ir.Clock:
    """The clock, paused wherever it may have an age while one of its lines lacks a member."""
    listeners = sum(line.clock == (owner.name, clock.name) for _, line in model.lines()) if not clock.private else 1
    statuses = {status for _, status in jobs}
    if (len(jobs), len(statuses), clock.runs_while, clock.paused_when) == (listeners, 1, None, FALSE):
        # It has no age before the job's first member. The fewer pauses, the more engines take the model.
        enabled = joined("or", [line.guard for line, _ in jobs])
        needed = {line.needs.crew for line, _ in jobs if line.needs}
        if not any(crew.name in needed and (crew.preemptive or crew.size.mentions_state) for crew in model.crews):
            return clock
        return clock._replace(paused_when=apply("and", equal(statuses.pop(), PUT_DOWN), enabled))
    lacking = joined("or", [apply("and", line.guard, apply("!=", status, SERVED)) for line, status in jobs])
    held_up = joined("and", [lacking, *[wanted(model, owner, clock)] * (clock.runs_while is not None)])
    return clock._replace(paused_when=joined("or", [clock.paused_when, held_up]))
