"""`age(c)`: a clock's age as a number, in a rate or a per-time reward."""

from __future__ import annotations

from reliadsl.ir import model as ir
from reliadsl.ir.expr import TRUE, Expr, copy
from reliadsl.language import messages as m
from reliadsl.language.arguments import bind
from reliadsl.language.context import Context, Env
from reliadsl.language.references import clock_named
from reliadsl.language.syntax import Node
from reliadsl.language.units import UNKNOWN
from reliadsl.language.values import NUMBER, Typed


def age(node: Node, env: Env) -> Typed:
    name, context = clock_named(bind(node, ["c"])["c"].bare, env), env.context
    context.read_ages.setdefault(name, node.span)
    in_array = any(scope.name == name.component and scope.is_array for scope in env.scopes)
    return Typed(Expr("clock_age", (copy(name.component),) * in_array, name, node.span.place), NUMBER, UNKNOWN)


def with_ages_kept(model: ir.CheckedModel, context: Context) -> ir.CheckedModel:
    """A clock whose age is read keeps one, though it be exponential. A calendar becomes a delay that always runs."""

    def kept(owner: str, clock: ir.Clock) -> ir.Clock:
        if (span := context.read_ages.get(ir.ClockName(owner, clock.name))) is None:
            return clock
        if clock.law is not None:
            return clock._replace(is_read=True)
        if clock.first != clock.period:
            context.report(m.AGE_OF_SHIFTED_CALENDAR.at(span, name=clock.name).diagnostics)
        return clock._replace(law=clock.period, period=None, first=None, runs_while=TRUE, is_read=True)

    if not context.read_ages:
        return model
    components = {
        name: each._replace(clocks=tuple(kept(name, clock) for clock in each.clocks))
        for name, each in model.components.items()
    }
    return model._replace(components=components)
