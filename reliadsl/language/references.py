"""Names that are not values: components, clocks, and the events that rewards and measures count."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.calls import Event
from reliadsl.ir.expr import const, copy
from reliadsl.ir.folding import OPEN, simplified
from reliadsl.ir.model import ClockName
from reliadsl.language import messages as m
from reliadsl.language import shaping
from reliadsl.language.context import Context, Env, reported
from reliadsl.language.scopes import Argument, Copies, Scope
from reliadsl.language.syntax import Node
from reliadsl.language.values import EACH, NUMBER, TEXT, Typed

if TYPE_CHECKING:
    from reliadsl.language.tables.table import Table


class Firing(NamedTuple):
    event: Event
    number: Typed | None = None
    """The one copy of an array that is meant."""


class One(NamedTuple):
    scope: Scope
    number: Typed | None = None
    """Of the copy, if it is an array and one is given."""


class Among(NamedTuple):
    """The copy at `position` in an array that is written out. It may be each in turn, or depend on the state."""

    array: Copies
    position: Typed
    options: Sequence[One | Among]


Owner = One | Among


def position_of(node: Node, env: Env) -> Typed:
    """What stands in square brackets after a list or an array."""
    position = env.expecting(NUMBER).value(node, NUMBER)
    if position.expr.op == "const" and node.bare.kind != "name" and position.expr.value < 1:
        if not env.optional:
            raise m.COUNTED_FROM_ONE.at(node.span, text=node.span.text)
        env.context.warn(m.COUNTED_FROM_ONE, node.span, text=node.span.text)
    return position._replace(expr=simplified(position.expr, {})) if OPEN.isdisjoint(position.expr.ops) else position


def position_in(table: Table, node: Node, env: Env) -> Typed:
    """A row is picked by its key or by its number."""
    env = env._replace(as_text=False)
    if (key := env.expecting(NUMBER).value(node)).type == TEXT:
        return Typed(const(table.position(key, node) + 1, node.span.place), NUMBER)
    return position_of(node, env)


def passed_on(node: Node, env: Env) -> tuple[Node, Env]:
    """Follows a template's argument to what the component gave for it, which may be a clock or a component."""
    if node.kind != "name" or node.value in env.locals:
        return node, env
    name = node.value
    for scope in env.scope.visible:
        if name in scope.clocks or name in scope.lines or name in scope.components:
            break
        if isinstance(argument := scope.values.get(name), Argument):
            if argument.value is None:
                raise reported()
            if argument.value.bare.kind not in ("name", "member", "item"):
                break
            return passed_on(argument.value.bare, reading(argument, scope, env.context))
    return node, env


def reading(argument: Argument, scope: Scope, context: Context) -> Env:
    """Where the argument of a component's template is read."""
    if argument.read_in == "body":
        return Env(context, scope)
    return Env(context, (argument.read_in == "outer" and scope.outer) or context.top, copy_of=scope)


def names_no_value(argument: Argument, scope: Scope, context: Context) -> bool:
    """Whether a template's argument is a component, a clock or a transition, and so is checked where it is used."""
    if argument.value is None:
        return True
    try:
        node, env = passed_on(argument.value.bare, reading(argument, scope, context))
        node, env = passed_on(node.args[0], env) if node.kind == "item" else (node, env)
        name = node.args[1] if node.kind == "member" else node
        scopes = [one.scope for one in each_of(owner_of(node.args[0], env))] if node.kind == "member" else env.scopes
    except ModelError:
        return False
    if node.kind == "name" and node.value in context.tables:
        return True
    return name.kind == "name" and any(
        name.value in t for s in scopes for t in (s.components, s.clocks, s.lines, s.crews)
    )


def owner_of(node: Node, env: Env) -> Owner:
    """What stands before a dot: `main`, `booster[2]`, `train[k].pump`."""
    node, env = passed_on(node, env)
    if node.kind == "item":
        return _indexed(node, env)
    return _in_each(node, env, lambda part: _whole(part, node))


def _in_each(node: Node, env: Env, finish: Callable[[Scope | Copies], Owner]) -> Owner:
    """Finds the component or array of a name, perhaps in each copy of an array around it."""
    context = env.context
    if node.kind == "name":
        if scope := next((scope for scope in env.scopes if node.value in scope.components), None):
            return finish(scope.components[node.value])
        if node.value in context.templates:
            raise m.TEMPLATE_AS_COMPONENT.at(node.span, name=node.value)
        raise context.unknown(m.UNKNOWN_COMPONENT, node, (name for scope in env.scopes for name in scope.components))
    if node.kind != "member":
        raise m.NOT_A_COMPONENT.at(node.span, text=node.span.text)
    name = node.args[1]

    def inner(owner: Owner) -> Owner:
        if isinstance(owner, Among):
            return owner._replace(options=list(map(inner, owner.options)))
        if name.value in owner.scope.components:
            return finish(owner.scope.components[name.value])
        if name.value in owner.scope.values or not owner.scope.components:
            raise m.NOT_A_COMPONENT.at(node.span, text=node.span.text)
        raise context.unknown(m.UNKNOWN_MEMBER, name, owner.scope.components, component=owner.scope.name)

    return inner(owner_of(node.args[0], env))


def _whole(part: Scope | Copies, node: Node, position: Typed | None = None) -> Owner:
    if isinstance(part, Scope):
        return One(part)
    position = position or Typed(copy(part.name, EACH, node.span.place), NUMBER)
    return Among(part, position, list(map(One, part.scopes or [part.sample])))


def _indexed(node: Node, env: Env) -> Owner:
    written = node.args[1]

    def picked(part: Scope | Copies) -> Owner:
        if isinstance(part, Scope) and not part.is_array:
            raise m.NOT_AN_ARRAY.at(node.span, name=part.name)
        if isinstance(part, Scope):
            return One(part, position_of(written, env))
        position = position_in(part.table, written, env) if part.table else position_of(written, env)
        if shaping.is_constant(position.expr):
            number = shaping.constant(position.expr, env.context)
            if number % 1 == 0 and 1 <= number <= len(part.scopes):
                return One(part.scopes[int(number) - 1])
            if not part.scopes or (written.kind == "number" and not env.optional):
                raise m.NO_SUCH_COPY.at(written.span, name=part.name, size=len(part.scopes), text=written.span.text)
        return _whole(part, node, position)

    return _in_each(*passed_on(node.args[0], env), picked)


def each_of(owner: Owner, node: Node | None = None) -> list[One]:
    """All that it stands for. With the `node` to blame, it must not be a choice that changes."""
    if isinstance(owner, One):
        return [owner]
    if node is not None and owner.position.expr != copy(owner.array.name, EACH):
        raise m.COPY_NOT_FIXED.at(node.span, name=owner.array.name, size=len(owner.array.scopes))
    return [one for option in owner.options[: len(owner.array.scopes)] for one in each_of(option, node)]


def clock_named(node: Node, env: Env) -> ClockName:
    """The clock of an `on` or a `restart`."""
    context = env.context
    node, env = passed_on(node, env)
    if node.kind == "member":
        owner = owner_of(node.args[0], env)
        if isinstance(owner, Among) or owner.scope.is_array:
            raise m.CLOCK_IN_ARRAY.at(node.span, array=(owner.array if isinstance(owner, Among) else owner.scope).name)
        name, scopes = node.args[1], [owner.scope]
    elif node.kind == "name":
        name, scopes = node, list(env.scopes)
    else:
        raise m.UNKNOWN_CLOCK.at(node.span, name=node.span.text)
    for scope in scopes:
        if name.value in scope.clocks:
            return ClockName(scope.name, name.value)
    if name.value not in context.skipped_words and any(name.value in scope.values for scope in scopes):
        raise m.VALUE_AS_CLOCK.at(name.span, name=name.value)
    raise context.unknown(m.UNKNOWN_CLOCK, name, chain.from_iterable(scope.clocks for scope in scopes))


def firings(node: Node, env: Env) -> list[Firing]:
    """The transitions or clocks that `fix`, `booster.fix` or `booster[2].fix` means: none if it is no event."""
    context = env.context
    node, env = passed_on(node.bare, env)
    if node.kind == "member":
        owners = each_of(owner_of(node.args[0], env), node)
        return [Firing(e, number) for scope, number in owners for e in _events(node.args[1], scope.with_inner(), env)]
    if node.kind != "name":
        return []
    places = [*(scope.with_inner() for scope in env.scope.visible), *[[context.top]] * bool(env.scope.visible)]
    for scopes in (*places, context.top.with_inner()):
        if events := _events(node, scopes, env):
            return list(map(Firing, events))
    return []


def required_firings(node: Node, env: Env) -> list[Firing]:
    if found := firings(node, env):
        return found
    node, context = node.bare, env.context
    name = node.args[1] if node.kind == "member" else node
    if name.kind != "name" or name.value in context.top.states:
        raise m.NOT_AN_EVENT.at(node.span, text=node.span.text)
    scopes = (env.scope, context.top, *context.components.values())
    raise context.unknown(m.UNKNOWN_EVENT, name, (n for scope in scopes for n in chain(scope.lines, scope.clocks)))


def _events(name: Node, among: Iterable[Scope], env: Env) -> list[Event]:
    scopes = list(among)
    env.context.spend(len(scopes), name.span)
    lines = [Event(scope.name, "line", name.value) for scope in scopes if name.value in scope.lines]
    clocks = [Event(scope.name, "clock", name.value) for scope in scopes if name.value in scope.clocks]
    if lines and clocks:
        env.context.warn(m.LINE_HIDES_CLOCK, name.span, name=name.value)
    return lines or clocks
