"""Names that are not values: components, clocks, and the events that rewards and measures count."""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

from reliadsl.ir.calls import Event
from reliadsl.ir.model import ClockName
from reliadsl.language import messages as m
from reliadsl.language.context import Context, Env, reported
from reliadsl.language.scopes import Argument, Scope
from reliadsl.language.syntax import Node
from reliadsl.language.values import NUMBER, Typed


class Firing(NamedTuple):
    event: Event
    number: Typed | None = None
    """The one copy of an array that is meant."""


def position_of(node: Node, env: Env) -> Typed:
    """What stands in square brackets after a list or an array."""
    position = env.expecting(NUMBER).value(node, NUMBER)
    if position.expr.op == "const" and node.bare.kind != "name" and position.expr.value < 1:
        if not env.optional:
            raise m.COUNTED_FROM_ONE.at(node.span, text=node.span.text)
        env.context.warn(m.COUNTED_FROM_ONE, node.span, text=node.span.text)
    return position


def passed_on(node: Node, env: Env) -> tuple[Node, Env]:
    """Follows a template's argument to what the component gave for it, which may be a clock or a component."""
    argument = env.scope.values.get(node.value) if node.kind == "name" else None
    if not isinstance(argument, Argument) or node.value in env.scope.clocks or node.value in env.scope.lines:
        return node, env
    if argument.value is None:
        raise reported()
    if argument.value.bare.kind not in ("name", "member", "item"):
        return node, env
    return argument.value.bare, Env(env.context, env.context.top, copy_of=env.scope)


def names_no_value(argument: Node, context: Context) -> bool:
    """Whether a template's argument is a component, a clock or a transition, and so is checked where it is used."""
    node = argument.bare
    if node.kind == "member":
        owner = node.args[0].args[0] if node.args[0].kind == "item" else node.args[0]
        scope, name = context.components.get(owner.value) if owner.kind == "name" else None, node.args[1].value
        return scope is not None and (name in scope.clocks or name in scope.lines)
    node = node.args[0] if node.kind == "item" else node
    return node.kind == "name" and any(
        node.value in t for t in (context.components, context.top.clocks, context.top.lines, context.top.crews)
    )


def copies_of(owner: Node, env: Env) -> tuple[Scope, Typed | None]:
    """The component before a dot, and the copy's number if one is given."""
    context = env.context
    owner, env = passed_on(owner, env)
    name = passed_on(owner.args[0], env)[0] if owner.kind == "item" else owner
    if name.kind != "name":
        raise m.NOT_A_COMPONENT.at(owner.span, text=owner.span.text)
    if name.value not in context.components:
        if name.value in context.templates:
            raise m.TEMPLATE_AS_COMPONENT.at(name.span, name=name.value)
        raise context.unknown(m.UNKNOWN_COMPONENT, name, context.components)
    scope = context.components[name.value]
    if owner.kind != "item":
        return scope, None
    if not scope.is_array:
        raise m.NOT_AN_ARRAY.at(owner.span, name=scope.name)
    return scope, position_of(owner.args[1], env)


def clock_named(node: Node, env: Env) -> ClockName:
    """The clock of an `on` or a `restart`."""
    context = env.context
    node, env = passed_on(node, env)
    if node.kind == "member":
        scope, _ = copies_of(node.args[0], env)
        if scope.is_array:
            raise m.CLOCK_IN_ARRAY.at(node.span, array=scope.name)
        name, scopes = node.args[1], [scope]
    elif node.kind == "name":
        name, scopes = node, [env.scope, context.top]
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
        scope, number = copies_of(node.args[0], env)
        return [Firing(event, number) for event in _events(node.args[1], [scope], env)]
    if node.kind != "name":
        return []
    nearest = [] if env.scope is context.top else _events(node, [env.scope], env) or _events(node, [context.top], env)
    return list(map(Firing, nearest or _events(node, [context.top, *context.components.values()], env)))


def required_firings(node: Node, env: Env) -> list[Firing]:
    if found := firings(node, env):
        return found
    node, context = node.bare, env.context
    name = node.args[1] if node.kind == "member" else node
    if name.kind != "name" or name.value in context.top.states:
        raise m.NOT_AN_EVENT.at(node.span, text=node.span.text)
    scopes = (env.scope, context.top, *context.components.values())
    raise context.unknown(m.UNKNOWN_EVENT, name, (n for scope in scopes for n in chain(scope.lines, scope.clocks)))


def _events(name: Node, scopes: list[Scope], env: Env) -> list[Event]:
    env.context.spend(len(scopes), name.span)
    lines = [Event(scope.name, "line", name.value) for scope in scopes if name.value in scope.lines]
    clocks = [Event(scope.name, "clock", name.value) for scope in scopes if name.value in scope.clocks]
    if lines and clocks:
        env.context.warn(m.LINE_HIDES_CLOCK, name.span, name=name.value)
    return lines or clocks
