"""`entering(c)`, the event of a move into a condition."""

from __future__ import annotations

from reliadsl.ir.calls import Event
from reliadsl.ir.expr import TRUE
from reliadsl.ir.model import Watch
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language import values as v
from reliadsl.language.arguments import bind
from reliadsl.language.context import Env
from reliadsl.language.syntax import Node
from reliadsl.language.values import Typed


def entered(node: Node, env: Env) -> Typed | None:
    """The condition, if the node is a call of `entering` and the model has no function of that name."""
    if node.kind != "call" or node.value.value != "entering":
        return None
    if "entering" in env.scope.functions or "entering" in env.context.top.functions:
        return None
    return env.checked(bind(node, ["c"])["c"], v.GUARD.in_measure if env.measure else v.GUARD)


def as_value(node: Node, env: Env) -> Typed:
    raise m.EVENT_AS_VALUE.at(node.span, name=node.span.text)


def watched(item: syntax.Item, env: Env) -> tuple[Event, Typed] | None:
    """For a reward's item `on entering(c)`: a line that fires just after each such move, and what it earns."""
    if item.event is None or (condition := entered(item.event, env)) is None:
        return None
    env = env._replace(in_reward=True)
    amount = env.checked(item.amount, v.AMOUNT)
    if v.shows_state(amount.expr):
        raise m.ENTERING_AMOUNT.at(item.amount.span)
    before = TRUE if item.condition is None else env.checked(item.condition, v.GUARD).expr
    watches, key = env.context.watches, (env.scope.name, item.event.span.place)
    if key not in watches:
        watches[key] = Watch(env.scope.name, f"entering:{len(watches) + 1}", condition.expr, before, key[1])
    return watches[key].event, amount
