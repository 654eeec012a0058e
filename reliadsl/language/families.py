"""`for i in VALUES`: a term, a list item or a transition, written out once for each value."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from reliadsl.ir.expr import Expr, apply, const, rewrite, walk
from reliadsl.ir.printing import to_text
from reliadsl.language import messages as m
from reliadsl.language import shaping, syntax
from reliadsl.language import values as v
from reliadsl.language.context import Env
from reliadsl.language.syntax import Node
from reliadsl.language.units import COUNT, PLAIN
from reliadsl.language.values import CONDITION, NUMBER, Type, Typed, combined


class Term(NamedTuple):
    value: Typed
    guard: Typed | None = None
    """Where it counts, if not everywhere."""


class Turn(NamedTuple):
    env: Env
    guard: Typed | None = None


def terms(family: Node, env: Env, wanted: Type | None) -> list[Term]:
    return [Term(inner.value(family.args[0], wanted), guard) for inner, guard in turns(family.value, env)]


def turns(loops: Sequence[syntax.Loop], env: Env) -> list[Turn]:
    found = [Turn(env)]
    for loop in loops:
        found = [turn for outer in found for turn in _turns(loop, outer)]
    return found


def items(whole: Typed, node: Node, env: Env) -> list[Typed]:
    """Those of a list whose length does not depend on the state."""
    if not whole.type.rank:
        raise m.NOT_VALUES.at(node.span, m.FAMILY_VALUES, text=node.span.text)
    kind, expr = whole.type._replace(rank=whole.type.rank - 1), whole.expr
    if expr.op == "list":
        return [whole._replace(expr=item, type=kind, size=min(item.size, whole.size)) for item in expr.args]
    if not shaping.is_constant(expr):
        raise m.FAMILY_VARIES.at(node.span, text=node.span.text)
    positions = range(1, shaping.length(expr, env.context) + 1)
    return [whole._replace(expr=apply("index", expr, const(k), place=expr.place), type=kind) for k in positions]


def wording(node: Node, env: Env) -> str:
    """The text of a node in a transition, with the values of the variables of its `for`."""
    if not env.locals:
        return node.span.text
    span, pieces = node.span, []
    names = {n.span.start: n for n in node.walk() if n.kind == "name" and n.value in env.locals}
    for _, name in sorted(names.items()):
        if (value := env.locals[name.value]) and span.source.text[name.span.start - 1] != ".":
            pieces += [span.source.text[span.start : name.span.start], to_text(value.expr, 9)]
            span = span._replace(start=name.span.end)
    return " ".join("".join([*pieces, span.source.text[span.start : span.end]]).split()) if pieces else span.text


def _turns(loop: syntax.Loop, outer: Turn) -> Iterator[Turn]:
    for value, within in _values(loop.values, outer.env):
        guards = [guard for guard in (outer.guard, within) if guard]
        env = outer.env._replace(locals={**outer.env.locals, loop.name: value}, optional=True)
        if loop.condition is not None:
            guards.append(env.expecting(CONDITION).value(loop.condition, CONDITION))
            if shaping.is_constant(guards[-1].expr) and not shaping.constant(guards.pop().expr, env.context):
                continue
        guard = combined("and", guards, CONDITION, COUNT, None) if len(guards) > 1 else next(iter(guards), None)
        yield Turn(env._replace(optional=outer.env.optional or guard is not None), guard)


def _values(values: syntax.Values, env: Env) -> list[Term]:
    if values.items is not None:
        return list(map(Term, items(env.expecting(NUMBER).value(values.items), values.items, env)))
    if values.points is not None:
        raise m.FAMILY_POINTS.at(values.span)
    nodes = [node for node in (values.low, values.high, values.step) if node is not None]
    low, high, *given = parts = env.expecting(NUMBER).each(nodes, NUMBER)
    dimension = v.common_dimension(parts, [node.span for node in nodes], m.MIXED_ALTERNATIVES)
    lows, highs, *steps = (_possible(part.expr, node, env) for part, node in zip(parts, nodes, strict=True))
    step = steps[0][0] if given and steps[0] else 1.0
    varies = not all(shaping.is_constant(part.expr) for part in parts)
    if varies and (step != 1 or any(x % 1 for x in lows) or (given and not shaping.is_constant(given[0].expr))):
        raise m.FAMILY_STEPS.at(values.span)
    first, last = min(lows, default=1.0), max(highs, default=0.0)
    if not (math.isfinite(last - first) and 0 < abs(step) < math.inf):
        raise m.FAMILY_ENDLESS.at(values.span)
    count = max(0, math.floor(min((last - first) / step * (1 + 1e-12), 1e18)) + 1)
    env.context.spend(count, values.span)
    found = []
    for k in range(count):
        x = first + k * step
        own = dimension if dimension.has_unit else COUNT if x % 1 == 0 else PLAIN
        value = Typed(const(x if x % 1 == 0 else float(f"{x:.15g}"), values.span.place), NUMBER, own)
        ends = [combined("<=", pair, CONDITION, COUNT, None) for pair in ((low, value), (value, high)) if varies]
        found.append(Term(value, combined("and", ends, CONDITION, COUNT, None) if ends else None))
    return found


def _possible(end: Expr, node: Node, env: Env) -> list[float]:
    """What the end of a range comes to in each copy of an array, and at each point of a curve."""
    if not end.ops.isdisjoint(v.PARAMETER.forbidden | {"age"}):
        raise m.FAMILY_VARIES.at(node.span, text=node.span.text)
    leaves = list(dict.fromkeys(leaf for leaf in walk(end) if leaf.op in ("copy", "point")))
    choices = [_choices(leaf, node, env) for leaf in leaves]
    env.context.spend(math.prod(map(len, choices)), node.span)
    cases = (dict(zip(leaves, case, strict=True)) for case in product(*choices))
    return [float(shaping.constant(rewrite(end, case.get), env.context)) for case in cases]


def _choices(leaf: Expr, node: Node, env: Env) -> list[Expr]:
    context = env.context
    if leaf.op == "copy" and (array := context.components.get(leaf.value[0])) and array.size is not None:
        size = shaping.array_size(array.size, array.name, Env(context, array.outer or context.top))
        return list(map(const, range(1, size + 1)))
    if leaf.op == "point" and env.measure and env.measure.declaration and (axis := env.measure.declaration.axis):
        return [point.value.expr for point in _values(axis.values, Env(context, context.top))]
    if context.excusing:
        return []
    raise m.FAMILY_VARIES.at(node.span, text=node.span.text)
