"""Checks an expression: its names, types and dimensions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import cast

from reliadsl.base.diagnostics import Place
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import const
from reliadsl.ir.folding import OPEN, simplified
from reliadsl.ir.operators import Op
from reliadsl.language import families, functions, laws, names
from reliadsl.language import messages as m
from reliadsl.language.context import Env, wrong_type
from reliadsl.language.references import position_of
from reliadsl.language.syntax import Node
from reliadsl.language.tables import mentions
from reliadsl.language.unit_traps import check_hidden_unit, check_shared_unit, check_unit_beside_power
from reliadsl.language.units import COUNT, PLAIN, UNKNOWN, Dimension
from reliadsl.language.values import (
    CONDITION,
    NUMBER,
    TEXT,
    Type,
    Typed,
    combined,
    common,
    common_dimension,
    open_arrays,
)

_LONGEST_PLAIN_CHOICE = 4
_GATE_LEVELS = 2  # Named conditions may lie this many times deeper than other formulas.


def elaborate(node: Node, env: Env) -> Typed:
    context = env.context
    limits = context.limits
    context.spend(1, node.span)
    if context.depth > limits.nesting:
        raise context.stop(m.TOO_DEEP.at(node.span, limit=limits.nesting))
    node = node.bare
    context.depth += 1
    try:
        value = _RULES[node.kind](node, env)
    finally:
        context.depth -= 1
    if value.depth > limits.nesting + 1:
        raise context.stop(m.TOO_DEEP.at(node.span, limit=limits.nesting))
    if value.expr.depth > _GATE_LEVELS * limits.nesting:
        raise context.stop(m.TOO_DEEP.at(node.span, limit=_GATE_LEVELS * limits.nesting))
    if value.size > limits.expression_size:
        raise context.stop(m.TOO_LARGE.at(node.span, limit=limits.expression_size))
    return value


def _number(node: Node, env: Env) -> Typed:
    amount, unit = node.value
    if not unit:
        # The 2 of 2 * mttr and the 1 of 1/mttr are pure numbers; 0.001 may well be a rate.
        return Typed(const(amount, node.span.place), NUMBER, COUNT if amount.is_integer() else PLAIN)
    if unit in env.locals or unit in env.scope.values or unit in env.context.top.values:
        if env.context.time_unit is None:
            raise m.UNIT_NOT_NAME.at(node.span, text=node.span.text, number=f"{amount:g}", name=unit)
        env.context.warn(m.UNIT_NOT_NAME, node.span, text=node.span.text, number=f"{amount:g}", name=unit)
    return names.quantity(amount, unit, node, env)


def _constant(node: Node, env: Env) -> Typed:
    kind, dimension = (NUMBER, PLAIN) if node.value == math.inf else (CONDITION, COUNT)
    return Typed(const(node.value, node.span.place), kind, dimension)


def _text(node: Node, env: Env) -> Typed:
    from reliadsl.language.tables.table import text_value

    return text_value(node.value, env.context)


def _logic(node: Node, env: Env) -> Typed:
    parts = env._replace(labels=(), optional=env.optional or node.kind != "not").each(node.args, CONDITION)
    value = combined(cast(Op, node.kind), parts, CONDITION, COUNT, node.span.place)
    # In `index > 1 and unit[index - 1].down` the first copy must not seem to depend on others.
    if node.kind != "not" and OPEN.isdisjoint(parts[0].expr.ops) and not open_arrays(value.expr):
        first = simplified(parts[0].expr, {})
        if first.op == "const" and bool(first.value) == (node.kind == "or"):
            return Typed(first, CONDITION)
    return value


def _signed(node: Node, env: Env) -> Typed:
    operand = env.value(node.args[0], NUMBER)
    if node.kind == "plus":
        return operand._replace(type=NUMBER)
    if operand.expr.op == "const" and operand.expr.value:
        return operand._replace(expr=const(-float(operand.expr.value), node.span.place), type=NUMBER)
    return combined("neg", [operand], NUMBER, operand.dimension, node.span.place)


def _sum(node: Node, env: Env) -> Typed:
    terms, place = laws.operands(node.args, env), node.span.place
    if laws.has_law(terms):
        return laws.of_times("+", terms, node, env)
    dimension = common_dimension(terms, [arg.span for arg in node.args], m.MIXED_SUM)
    if node.value == ("-",):
        return combined("-", terms, NUMBER, dimension, place)
    signed = [
        combined("neg", [term], NUMBER, term.dimension, place) if sign == "-" else term
        for sign, term in zip(("+", *node.value), terms, strict=True)
    ]
    return combined("+", signed, NUMBER, dimension, place)


def _product(node: Node, env: Env) -> Typed:
    factors, place = laws.operands(node.args, env), node.span.place
    if laws.has_law(factors):
        return laws.scaled(factors, node)
    check_hidden_unit(node, env)
    if any(not CALL_OPS.isdisjoint(factor.expr.ops) for factor in factors):
        factors = list(map(_as_price, factors))
    run, dimension = factors[:1], factors[0].dimension
    for operator, factor, written in zip(node.value, factors[1:], node.args[1:], strict=True):
        if operator == "*":
            run.append(factor)
            dimension = dimension.times(factor.dimension)
            continue
        left = combined("*", run, NUMBER, dimension, place) if len(run) > 1 else run[0]
        if operator == "%":
            dimension = common_dimension([left, factor], [node.span, written.span], m.MIXED_SUM)
        elif left.expr.op == "const" and dimension == PLAIN and written.kind == "name" and factor.expr.op == "const":
            dimension = COUNT.times(factor.dimension, -1)  # 1e-6/h
        else:
            dimension = dimension.times(factor.dimension, -1)
        run = [combined(operator, [left, factor], NUMBER, dimension, place)]
    return combined("*", run, NUMBER, dimension, place) if len(run) > 1 else run[0]


def _as_price(factor: Typed) -> Typed:
    """In 5 * mdt() + 100 * failure_frequency() the numbers are prices, which have a dimension that is not written."""
    plain = factor.dimension.power == 0 and CALL_OPS.isdisjoint(factor.expr.ops)
    return factor._replace(dimension=UNKNOWN) if plain else factor


def _power(node: Node, env: Env) -> Typed:
    base, exponent = env.each(node.args, NUMBER)
    check_unit_beside_power(node)
    dimension = base.dimension
    if dimension.has_unit:
        dimension = COUNT.times(dimension, exponent.expr.value) if exponent.expr.op == "const" else UNKNOWN
    elif dimension == COUNT:
        dimension = PLAIN
    return combined("^", [base, exponent], NUMBER, dimension, node.span.place)


def _comparison(node: Node, env: Env) -> Typed:
    if len(node.args) > 2:
        a, b, c = (m.brief(arg.span.text) for arg in node.args[:3])
        raise m.CHAINED_COMPARISON.at(node.span, fix=f"{a} {node.value[0]} {b} and {b} {node.value[1]} {c}")
    left, right = _operands(node, env.expecting(NUMBER))
    if left.type == TEXT and node.value[0] not in ("==", "!="):
        raise m.TEXT_ORDER.at(node.span)
    if left.type == TEXT and left.expr.op == right.expr.op == "const":
        return Typed(const((left.expr == right.expr) == (node.value[0] == "=="), node.span.place), CONDITION)
    common_dimension([left, right], [arg.span for arg in node.args], m.MIXED_COMPARISON)
    return combined(node.value[0], [left, right], CONDITION, COUNT, node.span.place)


def _operands(node: Node, env: Env) -> list[Typed]:
    """The side that is not a label or a text goes first: its type says what the other must be."""
    context, sides = env.context, [arg.bare for arg in node.args]
    is_literal = [side.kind == "text" or (side.kind == "name" and side.value in context.labels) for side in sides]
    if not (context.labels or context.tables or context.texts or any(is_literal)):
        return env.each(node.args, NUMBER)
    order = -1 if is_literal[0] and not is_literal[1] else 1
    first, second = node.args[::order]
    if is_cell := first.bare.kind == "member" and second.bare.kind == "text":
        mentions.check_spelling(first.bare, second.bare, env)
    known = env._replace(as_text=is_cell).value(first)
    env = env._replace(as_text=known.type == TEXT and second.bare.kind == "member")
    wanted = known.type if known.type.base in ("label", "text") and not known.type.rank else NUMBER
    if not known.type.fits(wanted):
        raise wrong_type(first, known.type, wanted)
    return [known, env.expecting(wanted).value(second, wanted)][::order]


def _choice(node: Node, env: Env) -> Typed:
    written, env = node.args[::-1], env._replace(optional=True)
    alternatives = [*written[1::2], written[-1]]
    conditions, values = env.context.every(
        [lambda: env.expecting(CONDITION).each(written[:-1:2], CONDITION), lambda: env.each(alternatives)]
    )
    return _decision(conditions, values, *common(values, [one.span for one in alternatives]), node.span.place)


def _decision(conditions: list[Typed], values: list[Typed], kind: Type, dimension: Dimension, place: Place) -> Typed:
    """A long else-if chain becomes a shallow tree: if any condition of the first half holds, look there."""
    if not conditions:
        return values[0]
    if len(conditions) <= _LONGEST_PLAIN_CHOICE:
        half, test, chosen = 1, conditions[0], values[0]
    else:
        half = len(conditions) // 2
        test = combined("or", conditions[:half], CONDITION, COUNT, place)
        chosen = _decision(conditions[: half - 1], values[:half], kind, dimension, place)
    otherwise = _decision(conditions[half:], values[half:], kind, dimension, place)
    value = combined("if", [test, chosen, otherwise], kind, dimension, place)
    if test.expr.op == "const" and not open_arrays(value.expr):
        # An `index` in the other branch would tell copies apart for nothing.
        return value._replace(expr=(chosen if test.expr.value else otherwise).expr)
    return value


def _list(node: Node, env: Env) -> Typed:
    if node.args and node.args[0].kind == "family":
        terms = families.terms(node.args[0], env, None)
        if any(term.guard for term in terms):
            raise m.LIST_VARIES.at(node.span)
        items, spans = [term.value for term in terms], [node.args[0].args[0].span] * len(terms)
    else:
        items, spans = env.each(node.args), [item.span for item in node.args]
    if not items:
        raise m.EMPTY_LIST.at(node.span)
    check_shared_unit(node.args, env)
    kind, dimension = common(items, spans)
    return combined("list", items, kind._replace(rank=kind.rank + 1), dimension, node.span.place)


def _item(node: Node, env: Env) -> Typed:
    whole, position = env.context.every([lambda: env.value(node.args[0]), lambda: position_of(node.args[1], env)])
    if not whole.type.rank:
        raise m.NOT_A_LIST.at(node.args[0].span, text=node.args[0].span.text, found=whole.type)
    kind = whole.type._replace(rank=whole.type.rank - 1)
    return combined("index", [whole, position], kind, whole.dimension, node.span.place)


def _misplaced_function(node: Node, env: Env) -> Typed:
    raise m.MISPLACED_FUNCTION.at(node.span)


def _misplaced_family(node: Node, env: Env) -> Typed:
    raise m.MISPLACED_FAMILY.at(node.value[0].span)


_RULES: dict[str, Callable[[Node, Env], Typed]] = {
    "number": _number,
    "constant": _constant,
    "text": _text,
    "name": names.value_of,
    "member": names.member,
    "call": functions.call,
    "item": _item,
    "list": _list,
    "and": _logic,
    "or": _logic,
    "not": _logic,
    "neg": _signed,
    "plus": _signed,
    "sum": _sum,
    "product": _product,
    "power": _power,
    "comparison": _comparison,
    "choice": _choice,
    "family": _misplaced_family,
    "function": _misplaced_function,
}
