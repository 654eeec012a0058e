"""What a name stands for in an expression."""

from __future__ import annotations

import math
from itertools import chain

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir import model as ir
from reliadsl.ir.expr import Expr, const, copy, param, var
from reliadsl.language import measures, rewards, syntax, units
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.context import Context, Env, reported
from reliadsl.language.references import Among, Owner, owner_of, reading
from reliadsl.language.scopes import Argument, Copies, Declaration, Scope
from reliadsl.language.source import Span
from reliadsl.language.syntax import Node
from reliadsl.language.tables import mentions
from reliadsl.language.values import CONDITION, NUMBER, Type, Typed, combined


def value_of(node: Node, env: Env) -> Typed:
    """The nearest declaration wins, and any of the model's own hides `up`, `down`, `time`, `index` and the units."""
    name, context = node.value, env.context
    if name in env.locals:
        if (local := env.locals[name]) is None:
            raise reported()
        return local
    if name in env.labels:
        return _label(node, {env.labels})
    if env.measure and not env.in_call and (measure := measures.mention(node, env)):
        return measure
    for scope in env.scope.visible:
        if own := _in_scope(node, scope, context):
            return own
        if name in ("up", "down") and scope.working:
            return _stated(name == "up", scope, node.span, context)
    if name == "index" and (number := _index(env.copy_of or env.scope, node)):
        return number
    if name in context.reward_owners:
        if name not in context.top.values:
            return rewards.per_time(node, context.reward_owners[name], context)
        if not (env.in_reward or env.copy_of):
            context.warn(m.VALUE_HIDES_REWARD, node.span, name=name)
    return _in_scope(node, context.top, context) or _undeclared(node, env)


def _index(scope: Scope, node: Node) -> Typed | None:
    """The number of the copy, in the nearest array."""
    if scope.is_array:
        return Typed(copy(scope.name, place=node.span.place), NUMBER)
    if scope.number is not None:
        return Typed(const(scope.number, node.span.place), NUMBER)
    return _index(scope.outer, node) if scope.outer else None


def _in_scope(node: Node, scope: Scope, context: Context) -> Typed | None:
    if declaration := scope.values.get(node.value):
        if isinstance(declaration, syntax.Parameter):
            context.used_parameters.add(declaration.name)
        return definition(declaration, scope, context, node.span)
    return _label(node, scope.labels[node.value]) if node.value in scope.labels else None


def _undeclared(node: Node, env: Env) -> Typed:
    name, context = node.value, env.context
    if name in context.skipped_words:
        raise reported()
    if name in ("up", "down"):
        return working(name == "up", node.span, context)
    if name in context.labels:
        return _label(node, context.labels[name])
    if name == "time":
        return Typed(Expr("time", place=node.span.place), NUMBER, units.UNKNOWN)
    if name in units.UNITS and (context.time_unit or name not in ("s", "h")):
        return quantity(1.0, name, node, env)
    if name == "index" and (env.copy_of or env.scope) is not context.top:
        return Typed(const(1, node.span.place), NUMBER)
    if measure := measures.mention(node, env):
        return measure
    raise _unknown(node, env)


def _unknown(node: Node, env: Env) -> ModelError:
    name, context, top = node.value, env.context, env.context.top
    scopes = (top, *context.components.values())
    if part := next((scope.components[name] for scope in env.scopes if name in scope.components), None):
        return _component_as_value(node, part)
    if name in top.crews:
        return m.CREW_AS_VALUE.at(node.span, name=name)
    if name in context.tables:
        return m.TABLE_AS_VALUE.at(node.span, name=name)
    if any(name in scope.clocks or name in scope.lines for scope in scopes):
        return m.EVENT_AS_VALUE.at(node.span, name=name)
    for scope in scopes:
        if name in scope.values:
            fix = f"count({scope.name}.{name})" if scope.is_array else f"{scope.name}.{name}"
            return m.INSIDE_COMPONENT.at(node.span, name=name, component=scope.name, fix=fix)
    if name in top.functions or name in env.scope.functions or (env.measure and name in m.MEASURE_USAGE):
        return m.FUNCTION_AS_VALUE.at(node.span, name=name)
    if hint := m.FOREIGN_NAMES.get(name) if name != "t" or env.measure else m.TIME_IS_SPELT_OUT:
        return m.UNKNOWN_NAME.at(node.span, hint, name=name)
    seen_measures = context.measures if env.measure else ()
    built_in = ("time", "true", "false", "up", "down", *(sorted(units.UNITS) if context.time_unit else ()))
    known = chain(env.locals, env.labels, env.scope.values, top.values, context.reward_owners, seen_measures, built_in)
    return context.unknown(m.UNKNOWN_NAME, node, known)


def _component_as_value(node: Node, part: Scope | Copies) -> ModelError:
    example = (part.sample if isinstance(part, Copies) else part).example
    return m.COMPONENT_AS_VALUE.at(node.span, name=node.span.text, member=example)


def _label(node: Node, enumerations: set[tuple[str, ...]]) -> Typed:
    if len(enumerations) > 1:
        raise m.AMBIGUOUS_LABEL.at(node.span, name=node.value)
    (labels,) = enumerations
    return Typed(const(labels.index(node.value), node.span.place), Type("label", 0, labels))


def quantity(amount: float, unit: str, node: Node, env: Env) -> Typed:
    context = env.context

    def time_unit() -> str:
        if context.time_unit is None:
            raise reported() if "unit" in context.skipped_words else m.NO_TIME_UNIT.at(node.span, unit=unit)
        return context.time_unit

    value, dimension = units.converted(amount, unit, context.once("time unit", unit, node.span, time_unit))
    if value == math.inf or (amount and not value):
        raise m.NUMBER_OUT_OF_RANGE.at(node.span)
    return Typed(const(value, node.span.place), NUMBER, dimension)


def definition(declaration: Declaration, scope: Scope, context: Context, mention: Span) -> Typed:
    """The value of a declared name. In an array it is that of the copy SELF."""
    name = declaration.name
    match declaration:
        case syntax.State():
            place = mention.place
            current = Typed(own_variable(scope, ir.STATE, mention), NUMBER)
            return combined("==", [current, Typed(const(scope.states[name]), NUMBER)], CONDITION, units.COUNT, place)
        case syntax.Variable():
            return Typed(own_variable(scope, name, mention), variable_type(declaration))
        case syntax.Parameter():
            value = parameter(declaration, context, mention)
            dimension = units.PLAIN if value.dimension == units.COUNT and value.type != CONDITION else value.dimension
            return Typed(param(name, mention.place), value.type, dimension)
        case syntax.Formula():
            env = Env(context, scope)
        case Argument():
            env = reading(declaration, scope, context)
    if (written := declaration.value) is None:
        raise reported()
    return context.once((scope, name), name, mention, lambda: v.as_gate(env.value(written)))


def own_variable(scope: Scope, name: str, mention: Span) -> Expr:
    return var(scope.name, name, copy(scope.name) if scope.is_array else None, mention.place)


def variable_type(variable: syntax.Variable) -> Type:
    if variable.labels:
        return Type("label", 0, tuple(label.value for label in variable.labels))
    return NUMBER if variable.bounds else CONDITION


def parameter(declaration: syntax.Parameter, context: Context, mention: Span) -> Typed:
    """The expression that gives a parameter its value."""

    def compute() -> Typed:
        value = parameter_value(declaration.value, declaration.name, context)
        if declaration.name in context.numbers:
            value = value._replace(expr=const(context.numbers[declaration.name]))
        context.checked_parameters[declaration.name] = value.expr
        return value

    return context.once((context.top, declaration.name), declaration.name, mention, compute)


def parameter_value(node: Node, name: str, context: Context) -> Typed:
    value = Env(context, context.top, parameter=name).checked(node, v.PARAMETER)
    if value.type.base == "text":
        raise m.TEXT_AS_PARAMETER.at(node.span)
    if value.type.base == "label":
        raise m.LABEL_AS_PARAMETER.at(node.span)
    return value


def member(node: Node, env: Env) -> Typed:
    """`main.Running`, `booster[2].x`, or `booster.Running` for a `count` around it."""
    return mentions.cell(node, env) or _estimate(node, env) or _member(owner_of(node.args[0], env), node, env)


def _estimate(node: Node, env: Env) -> Typed | None:
    """`life.shape`, where the parameter `life` is a fit."""
    context, (owner, key) = env.context, node.args
    if not context.tables or owner.kind != "name" or owner.value in context.top.components:
        return None
    if isinstance(declaration := context.top.values.get(owner.value), syntax.Parameter):
        parameter(declaration, context, owner.span)
        context.used_parameters.add(declaration.name)
    if (estimate := context.estimates.get(f"{owner.value}.{key.value}")) is None:
        return None
    dimension = units.Dimension(estimate.dimension, True) if estimate.dimension else units.PLAIN
    return Typed(param(estimate.name, node.span.place), NUMBER, dimension)


def _member(owner: Owner, node: Node, env: Env) -> Typed:
    if isinstance(owner, Among):
        options = [_member(option, node, env) for option in owner.options]
        env.context.spend(len(options), node.span)
        return v.one_of(options, owner.position, owner.array.name, node.span)
    (scope, number), name = owner, node.args[1]
    if name.value == "index" and (scope.is_array or scope.number) and "index" not in scope.values:
        value = _index(scope, name)
    elif not _is_state_or_formula(name.value, scope) and (earners := rewards.owners_within(name, scope)):
        value = rewards.within(name, scope, earners, env.context)
    elif name.value in ("up", "down"):
        value = own_working(name.value == "up", scope, name.span, env.context) or _in_scope(name, scope, env.context)
    else:
        value = _in_scope(name, scope, env.context)
    if value is None:
        if name.value in scope.components:
            raise _component_as_value(node, scope.components[name.value])
        if name.value in scope.lines or name.value in scope.clocks:
            raise m.EVENT_AS_VALUE.at(node.span, name=node.span.text)
        if name.value in ("up", "down") and name.value not in env.context.skipped_words:
            like = next((state for state in scope.states if state.lower() == name.value), "...")
            raise m.NO_OWN_UP.at(name.span, component=scope.name, name=name.value, example=like)
        raise env.context.unknown(m.UNKNOWN_MEMBER, name, chain(scope.values, scope.rewards), component=scope.name)
    if not scope.is_array:
        return value
    env.context.spend(value.size // 4, node.span)
    return v.for_copy(value, scope.name, number) if number else v.for_each(value, scope.name, node.span.place)


def _is_state_or_formula(name: str, scope: Scope) -> bool:
    return name in scope.values and not isinstance(scope.values[name], Argument)


def working(up: bool, mention: Span, context: Context) -> Typed:
    """The condition of being up, or down, on which availability and reliability rest."""
    top = context.top
    if top.working is not None:
        return _stated(up, top, mention, context)
    for word in ("up", "down"):
        if word in top.states:
            return _or_opposite(up == (word == "up"), definition(top.values[word], top, context, mention))
    if not context.skipped_words.isdisjoint(("up", "down", "Up", "Down")):
        raise reported()
    like_up = next((name for name in top.values if name.lower() == "up"), next(iter(top.states), "..."))
    raise m.NO_UP.at(mention, text=mention.text, example=like_up)


def own_working(up: bool, scope: Scope, mention: Span, context: Context) -> Typed | None:
    """A component's `up` or `down`: by its line, or by what it has of that name, or as the opposite of the other."""
    if scope.working is not None:
        return _stated(up, scope, mention, context)
    for word in ("up", "down") if up else ("down", "up"):
        if _is_state_or_formula(word, scope):
            value = definition(scope.values[word], scope, context, mention)
            return _or_opposite(up == (word == "up"), value) if value.type == CONDITION else None
    return None


def _stated(up: bool, scope: Scope, mention: Span, context: Context) -> Typed:
    statement = scope.working
    assert statement is not None
    word, env = "up" if statement.up else "down", Env(context, scope)
    value = context.once((scope, "working", ""), word, mention, lambda: env.checked(statement.condition, v.GUARD))
    return _or_opposite(up == statement.up, v.as_gate(value))


def _or_opposite(same: bool, value: Typed) -> Typed:
    return value if same else combined("not", [value], CONDITION, units.COUNT, value.expr.place)
