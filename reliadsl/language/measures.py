"""Measures, the curves among them, and measures that mention others."""

from __future__ import annotations

from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir import model as ir
from reliadsl.ir.expr import Expr
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language import values as v
from reliadsl.language.context import Context, Env, MeasureSite, wrong_type
from reliadsl.language.source import Span
from reliadsl.language.syntax import Node
from reliadsl.language.unit_traps import check_shared_unit
from reliadsl.language.units import COUNT, PLAIN, UNITS, UNKNOWN, Dimension, written_unit
from reliadsl.language.values import NUMBER, Type, Typed


class Checked(NamedTuple):
    measure: ir.Measure
    value: Typed


def checked(declaration: syntax.Measure, given: bool, context: Context, mention: Span) -> Checked:
    key = ("measure", given, declaration.name)
    return context.once(key, declaration.name, mention, lambda: _check(declaration, given, context))


def mention(node: Node, env: Env) -> Typed | None:
    """The measure of that name, if there is one. A measure's own name is free to mean something else within it."""
    context, site = env.context, env.measure
    own = site.declaration if site else None
    given = bool(site and site.given) and context.given_measures.get(node.value, own) is not own
    declaration = (context.given_measures if given else context.measures).get(node.value)
    if declaration is None or (declaration is own and _has_another_meaning(node.value, context)):
        return None
    if isinstance(context.top.values.get(node.value), syntax.Parameter):
        context.warn(m.MEASURE_HIDES_PARAMETER, node.span, name=node.value)
    measure, value = checked(declaration, given, context, node.span)
    if measure.axis is not None:
        if site is None or site.declaration is None:
            raise m.CURVE_MISPLACED.at(node.span, name=node.value)
        site.curves.append((node, measure.axis))
    return value


def _has_another_meaning(name: str, context: Context) -> bool:
    return (
        name in context.top.values or name in context.reward_owners or name in (*m.MEASURE_USAGE, *UNITS, "up", "down")
    )


def numeric(node: Node, env: Env) -> Typed:
    """A measure's expression: a number that sees the state only through calls."""
    value = env.checked(node, v.MEASURE)
    if v.shows_state(value.expr):
        culprit = _first_about_state(node, env).span
        raise m.STATE_IN_MEASURE.at(culprit, text=culprit.text)
    return value


def _first_about_state(node: Node, env: Env) -> Node:
    if node.kind in ("sum", "product", "brackets", "neg", "power"):
        for operand in node.args:
            if v.shows_state(env.value(operand).expr):
                return operand
    return node


def _check(declaration: syntax.Measure, given: bool, context: Context) -> Checked:
    site, written = MeasureSite(declaration, given), declaration.axis
    env = Env(context, context.top, measure=site)
    axis = None
    if written is not None:
        values, dimension = checked_values(written.values, NUMBER, context)
        axis = ir.Axis(written.name, values, dimension.shown)
        point = Typed(Expr("point", place=written.span.place), NUMBER, dimension if dimension.has_unit else PLAIN)
        env = env._replace(locals={written.name: point})
    value = numeric(declaration.value, env)
    if written is not None:
        _check_axis_name(written, value, context)
    for node, other in site.curves:
        axis = axis or other
        if other.values[1:] != axis.values[1:]:
            raise m.OTHER_POINTS.at(node.span, name=node.value)
        axis = axis._replace(dimension=axis.dimension or other.dimension)
    if axis is not None and site.axis_is_time:
        axis = axis._replace(dimension=1)
    name, place, text = declaration.name, declaration.span.place, declaration.value.span.text
    measure = ir.Measure(name, value.expr, place, text, axis, value.dimension.shown, declaration.description)
    return Checked(measure, value)


def _check_axis_name(axis: syntax.Axis, value: Typed, context: Context) -> None:
    """`for` does not change a parameter, though it reads as if it might."""
    is_parameter = isinstance(context.top.values.get(axis.name), syntax.Parameter)
    if "point" not in value.expr.ops:
        if is_parameter:
            raise m.FOR_IS_NO_SWEEP.at(axis.span, name=axis.name, values=axis.values.span.text)
        context.warn(m.AXIS_UNUSED, axis.span, name=axis.name)
    elif is_parameter:
        context.warn(m.FOR_IS_NO_SWEEP, axis.span, name=axis.name, values=axis.values.span.text)


def checked_values(values: syntax.Values, item: Type | None, context: Context) -> tuple[ir.Values, Dimension]:
    """The values after `in`. `item` is the type that those of a list must have."""
    env, place = Env(context, context.top), values.span.place
    if values.items is not None:
        items = env.checked(values.items, v.VALUES._replace(type=None))
        if not items.type.rank:
            raise m.NOT_VALUES.at(values.span, text=values.span.text)
        if item is not None and not items.type.fits(wanted := item._replace(rank=item.rank + 1)):
            raise wrong_type(values.items, items.type, wanted)
        return ir.Values(
            place, items.expr, unit=written_unit(values.span.text, items.dimension, context.time_unit)
        ), items.dimension
    nodes = [node for node in (values.low, values.high, values.step) if node is not None]
    low, high, *step = parts = [env.checked(node, v.VALUES) for node in nodes]
    check_shared_unit(nodes[:2], env)
    dimension = v.common_dimension(parts, [node.span for node in nodes], m.MIXED_ALTERNATIVES)
    points = values.points and env.checked(values.points, v.VALUES._replace(dimension=COUNT)).expr
    result = ir.Values(place, None, low.expr, high.expr, step[0].expr if step else None, points or None, values.log)
    result = result._replace(unit=written_unit(nodes[1].span.text, dimension, context.time_unit))
    return result, dimension if dimension.has_unit else UNKNOWN


def no_parameter(name: Node, context: Context) -> ModelError:
    declared = context.top.values.get(name.value)
    if declared is not None:
        hint = m.MAKE_IT_A_PARAMETER if isinstance(declared, syntax.Formula) else None
        return m.NOT_A_PARAMETER.at(name.span, hint, name=name.value)
    known = [key for key, value in context.top.values.items() if isinstance(value, syntax.Parameter)]
    return context.unknown(m.UNKNOWN_PARAMETER, name, known, known=m.some(known))
