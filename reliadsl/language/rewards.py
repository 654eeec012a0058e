"""Rewards: the items of one name, added up over lines, components and copies."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from reliadsl.ir.calls import Impulse, Reward
from reliadsl.ir.expr import ONE, SELF, ZERO, apply, copy
from reliadsl.language import entering, syntax
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.context import Context, Env, wrong_type
from reliadsl.language.references import Firing, each_of, firings, owner_of, required_firings
from reliadsl.language.scopes import Scope
from reliadsl.language.syntax import Node
from reliadsl.language.tables import mentions
from reliadsl.language.units import COUNT, DURATION, PLAIN, RATE, UNKNOWN, Dimension
from reliadsl.language.values import CONDITION, NUMBER, Typed, combined

_NOTHING = Typed(ZERO, NUMBER, PLAIN)


class Counted(NamedTuple):
    """The `x` of `mean(x)` and `total(x)`."""

    reward: Reward
    of_mean: Dimension = UNKNOWN
    of_total: Dimension = UNKNOWN
    written: tuple[Typed, ...] = ()
    """The expression, if it is one."""


def whole(name: Node, owners: Sequence[Scope], context: Context) -> Reward:
    rate, impulses = context.attempt(per_time, name, owners, context), []
    for found in context.every(partial(_impulses, name, scope, context) for scope in owners):
        impulses += found
    return Reward((rate or per_time(name, owners, context)).expr, tuple(impulses))


def per_time(name: Node, owners: Sequence[Scope], context: Context) -> Typed:
    def compute() -> Typed:
        parts = context.every(partial(own_per_time, name, scope, context) for scope in owners)
        total = _added([_over_copies(part, scope) for part, scope in zip(parts, owners, strict=True)])
        return total._replace(partial=next((part.partial for part in parts if part.partial), None))

    return context.once((owners[0], owners[-1], len(owners), name.value), name.value, name.span, compute)


def owners_within(name: Node, scope: Scope) -> list[Scope]:
    """Those that earn a reward, of a component and all within it."""
    return [one for one in scope.with_inner() if name.value in one.rewards]


def within(name: Node, scope: Scope, earners: Sequence[Scope], context: Context) -> Typed:
    return per_time(name, earners, context) if scope.components else own_per_time(name, scope, context)


def own_per_time(name: Node, scope: Scope, context: Context) -> Typed:
    """The part that one component earns; in an array, the copy SELF."""

    def compute() -> Typed:
        items = _items(name, scope)
        steady = [item for item in items if not item.event]
        amounts = context.every(partial(_amount, item, scope, context) for item in steady)
        for item, amount in zip(steady, amounts, strict=True):
            if amount.partial:
                context.warn(m.FIRINGS_LEFT_OUT, item.amount.span, name=amount.partial)
        return _added(amounts)._replace(partial=name.value if len(steady) < len(items) else None)

    return context.once((scope, "reward", name.value), name.value, name.span, compute)


def counted(node: Node, env: Env, or_law: bool = False) -> Counted:
    """With `or_law` it may be a distribution, which then earns nothing and is only `written`."""
    context, bare = env.context, node.bare
    if entries := on_entering(bare, env):
        return entries
    if bare.kind == "name" and bare.value in context.reward_owners and bare.value not in env.locals:
        return Counted(whole(bare, context.reward_owners[bare.value], context))
    if bare.kind == "member" and not mentions.cell(bare, env):
        owners = each_of(owner_of(bare.args[0], env))
        if earners := [scope for one in owners for scope in owners_within(bare.args[1], one.scope)]:
            return Counted(_of_components(bare, earners, env))
    if not _reads_state(bare, env) and (events := firings(bare, env)):
        return Counted(per_firing(events, bare), RATE, COUNT)
    value = env.checked(node, v.PER_TIME.in_measure._replace(type=None) if or_law else v.PER_TIME.in_measure)
    if value.type == v.DISTRIBUTION:
        return Counted(Reward(), written=(value,))
    if not value.type.fits(NUMBER):
        raise wrong_type(node, value.type, NUMBER)
    if value.type == CONDITION:
        return Counted(Reward(value.expr), COUNT, DURATION, (value,))
    if value.partial:
        context.warn(m.FIRINGS_LEFT_OUT, node.span, name=value.partial)
    dimension = value.dimension if value.dimension.shown else UNKNOWN
    return Counted(Reward(value.expr), dimension, dimension.times(DURATION), (value,))


def on_entering(node: Node, env: Env) -> Counted | None:
    condition = entering.entered(node.bare, env)
    return condition and Counted(Reward(crossing=apply("not", condition.expr)), RATE, COUNT, (condition,))


def per_firing(events: Sequence[Firing], node: Node) -> Reward:
    return Reward(impulses=tuple(_impulse(firing, Typed(ONE, NUMBER), node) for firing in events))


def _reads_state(node: Node, env: Env) -> bool:
    """Whether a name is a state, variable or formula. Then it hides an event of that name, as no parameter does."""
    if node.kind not in ("name", "member") or (node.kind == "member" and mentions.cell(node, env)):
        return True
    scope, name = env.scope, node
    if node.kind == "member":
        scope, name = next((one.scope for one in each_of(owner_of(node.args[0], env))), scope), node.args[1]
    if node.kind == "name" and name.value in env.locals:
        return True
    implicit = node.kind == "name" and name.value in ("up", "down") and env.context.top.working is not None
    if not (implicit or isinstance(scope.values.get(name.value), syntax.State | syntax.Variable | syntax.Formula)):
        return False
    if not firings(node, env):
        return True
    reads = env.value(node).expr.mentions_state
    if reads:
        env.context.warn(m.VALUE_HIDES_EVENT, node.span, name=name.value)
    return reads


def _of_components(node: Node, earners: list[Scope], env: Env) -> Reward:
    name, context = node.args[1], env.context
    owners = each_of(owner_of(node.args[0], env), node)
    if (number := owners[0].number) is None:
        return whole(name, earners, context)
    env.in_role(number, node.args[0].args[1] if node.args[0].args else node, v.SIZE._replace(what=m.A_COPY_NUMBER))
    rates = [v.for_copy(own_per_time(name, scope, context), scope.name, number) for scope in earners]
    impulses = (impulse for scope in earners for impulse in _impulses(name, scope, context, number))
    return Reward(_added(rates).expr, tuple(impulses))


def _items(name: Node, scope: Scope) -> list[syntax.Item]:
    return [item for reward in scope.rewards[name.value] for item in reward.items]


def _amount(item: syntax.Item, scope: Scope, context: Context) -> Typed:
    env = Env(context, scope, in_reward=True)
    role = v.AMOUNT._replace(what="a reward for a firing") if item.event else v.PER_TIME
    if item.condition is None:
        return env.checked(item.amount, role)
    guard = v.GUARD._replace(forbidden=role.forbidden)
    amount, condition = context.every(
        [partial(env.checked, item.amount, role), partial(env.checked, item.condition, guard)]
    )
    return combined("if", [condition, amount, _NOTHING], NUMBER, amount.dimension, item.amount.span.place)


def _added(parts: Sequence[Typed]) -> Typed:
    parts = [part for part in parts if part.expr is not ZERO]
    if len(parts) < 2:
        return parts[0]._replace(type=NUMBER, dimension=UNKNOWN) if parts else _NOTHING
    return combined("+", parts, NUMBER, UNKNOWN, parts[0].expr.place)


def _over_copies(value: Typed, scope: Scope) -> Typed:
    return v.summed(value, scope.name, SELF, value.expr.place) if scope.is_array and value.expr is not ZERO else value


def _impulses(name: Node, scope: Scope, context: Context, only_copy: Typed | None = None) -> list[Impulse]:
    env = Env(context, scope)

    def of_item(item: syntax.Item, event: Node) -> list[Impulse]:
        if watch := entering.watched(item, env):
            return [_impulse(Firing(watch[0], only_copy), watch[1], event)]
        events = context.attempt(required_firings, event, env)
        amount = _amount(item, scope, context)
        return [of_firing(firing, amount, event) for firing in events or required_firings(event, env)]

    def of_firing(firing: Firing, amount: Typed, event: Node) -> Impulse:
        if firing.event.component == scope.name and event.kind == "name":
            return _impulse(Firing(firing.event, only_copy), amount, event)
        # Something else fired, and every copy of this component earns.
        earned = v.for_copy(amount, scope.name, only_copy) if only_copy else _over_copies(amount, scope)
        return _impulse(firing, earned, event)

    steps = (partial(of_item, item, item.event) for item in _items(name, scope) if item.event)
    return [impulse for found in context.every(steps) for impulse in found]


def _impulse(firing: Firing, amount: Typed, written: Node) -> Impulse:
    if firing.number is None:
        return Impulse(firing.event, amount.expr)
    if firing.number.expr.ops & (v.SIZE.forbidden | {"copy"}):
        raise m.STATE_MISPLACED.at(written.span, what=m.A_COPY_NUMBER)
    place = written.span.place
    is_it = combined("==", [Typed(copy(firing.event.component), NUMBER), firing.number], CONDITION, COUNT, place)
    return Impulse(firing.event, combined("if", [is_it, amount, _NOTHING], NUMBER, PLAIN, place).expr)
