"""Calls that make a distribution, and those that read one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from itertools import repeat
from typing import TYPE_CHECKING

from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.expr import Expr, substitute, walk
from reliadsl.ir.operators import Op
from reliadsl.language import messages as m
from reliadsl.language.arguments import bind, surplus
from reliadsl.language.context import Env, reported, require_dimension, wrong_type
from reliadsl.language.syntax import Node
from reliadsl.language.unit_traps import check_shared_unit
from reliadsl.language.units import COUNT, PLAIN, UNKNOWN
from reliadsl.language.values import DISTRIBUTION, LIST, MATRIX, NUMBER, Typed, combined, common_dimension

if TYPE_CHECKING:
    from reliadsl.distributions import Argument, Family

_TYPES = {"number": NUMBER, "list": LIST, "matrix": MATRIX, "laws": DISTRIBUTION._replace(rank=1)}


def families() -> Mapping[str, Family]:
    """Imported on demand, since a Markov model needs none."""
    from reliadsl.distributions import FAMILIES

    return FAMILIES


def distribution(node: Node, env: Env) -> Typed:
    name = node.value.value
    family = families()[name]
    for argument in node.args:
        if argument.kind == "named" and argument.value.value in m.NAMES_FOR_A_SHIFT:
            hint = m.ADD_A_SHIFT.format(shift=m.brief(argument.args[0].span.text), function=name)
            raise m.UNKNOWN_ARGUMENT.at(argument.value.span, hint, function=name, name=argument.value.value)
    bound = _bound(node, name, family)
    parts = env.context.every(partial(_argument, bound[key], family.arguments[key], env) for key in bound)
    if family.positional:
        check_shared_unit(list(bound.values()), env)
    return combined("law", parts, DISTRIBUTION, PLAIN, node.span.place, (name, tuple(bound)))


def _bound(node: Node, name: str, family: Family) -> dict[str, Node]:
    if family.positional:
        return bind(node, family.forms[0])
    usage = m.forms(name, family.forms)
    for argument in node.args:
        if argument.kind != "named":
            raise surplus(node, argument, usage, needs_name=True)
    bound = bind(node, (), (), list(family.arguments), usage)
    given = set(bound)
    for form in family.forms:
        if given == set(form):
            return {key: bound[key] for key in form}
    if lacking := [[key for key in form if key not in given] for form in family.forms if given < set(form)]:
        names = m.listed([m.listed(list(map(m.quoted, keys)), "and") for keys in lacking], "or")
        raise m.LAW_LACKS.at(node.span, usage, function=name, names=names)
    raise m.LAW_SURPLUS.at(node.span, usage, function=name, names=m.listed(list(map(m.quoted, bound)), "and"))


def _argument(node: Node, argument: Argument, env: Env) -> Typed:
    value = _age_function(node, env) if argument.kind == "function" else env.value(node, _TYPES[argument.kind])
    if argument.dimension or argument.kind != "function":
        wanted = COUNT.times(env.variate, argument.dimension) if argument.dimension else COUNT
        require_dimension(node, value.dimension, wanted)
    return value


def _age_function(node: Node, env: Env) -> Typed:
    if node.kind != "function":
        raise m.NEEDS_FUNCTION.at(node.span)
    # Marked until the function is closed, to tell its age from that of a function around it.
    age = Expr("age", value=(node.span.start, env.context.depth))
    body = env._replace(locals={**env.locals, node.value.value: Typed(age, NUMBER, UNKNOWN)}).value(
        node.args[0], NUMBER
    )
    expr = substitute(body.expr, age, Expr("age"))
    if any(part.op == "age" and part.value for part in walk(expr)):
        raise m.OUTER_AGE.at(node.span)
    if "time" in expr.ops:
        raise m.TIME_MISPLACED.at(node.span, m.AGE_NOT_TIME.format(age=node.value.value), what=m.A_FUNCTION_OF_AGE)
    return body._replace(expr=expr)


def operands(nodes: Sequence[Node], env: Env) -> list[Typed]:
    """Of an operator that takes numbers or distributions."""
    parts = env.each(nodes)
    for part, node in zip(parts, nodes, strict=True):
        if not part.type.fits(DISTRIBUTION):
            env.context.report(wrong_type(node, part.type, NUMBER).diagnostics)
        elif part.type == NUMBER and part.expr.op == "param":
            env.context.numeric_parameters.add(part.expr.value)
    if not all(part.type.fits(DISTRIBUTION) for part in parts):
        raise reported()
    return parts


def has_law(parts: Sequence[Typed]) -> bool:
    return any(part.type == DISTRIBUTION for part in parts)


def _operation(name: str, left: Typed, right: Typed, node: Node) -> Typed:
    from reliadsl.distributions import OPERATIONS

    return combined("law", [left, right], DISTRIBUTION, PLAIN, node.span.place, (name, OPERATIONS[name].forms[0]))


def of_times(name: Op, parts: Sequence[Typed], node: Node, env: Env) -> Typed:
    """The sum or extreme of independent times. Its numbers are taken together first, so `X + 5 - 2` is `3 + X`."""
    numbers = []
    for sign, part, written in zip(("+", *node.value) if name == "+" else repeat("+"), parts, node.args, strict=False):
        if part.type != DISTRIBUTION:
            require_dimension(written, part.dimension, env.variate)
            numbers.append(combined("neg", [part], NUMBER, part.dimension, written.span.place) if sign == "-" else part)
        elif sign == "-":
            raise m.LAW_SUBTRACTED.at(written.span)
    if len(numbers) > 1:
        numbers = [combined(name, numbers, NUMBER, PLAIN, node.span.place)]
    laws = [part for part in parts if part.type == DISTRIBUTION]
    terms = numbers + laws if parts[0].type != DISTRIBUTION else laws + numbers
    return reduce(lambda left, right: _operation(name, left, right, node), terms)


def scaled(parts: Sequence[Typed], node: Node) -> Typed:
    """A distribution times or over numbers."""
    factors = list(zip(("*", *node.value), parts, node.args, strict=True))
    first = next(k for k, part in enumerate(parts) if part.type == DISTRIBUTION)
    operator, law, written = factors.pop(first)
    if operator != "*":
        raise m.LAW_AS_FACTOR.at(written.span)
    is_share = law.expr.op == "law" and law.expr.value[0] == "beta"
    for operator, factor, written in factors:
        if operator == "%" or factor.type == DISTRIBUTION:
            raise m.LAW_AS_FACTOR.at(written.span if operator != "%" else node.span)
        law = _operation(operator, law, factor, node)
    # A beta has no unit, and takes that of its factor.
    if len(factors) == 1 and not is_share:
        require_dimension(factors[0][2], factors[0][1].dimension, COUNT)
    return law


def quantile(node: Node, env: Env) -> Typed:
    bound = bind(node, ["D", "p"], usage=m.QUANTILE_USAGE)
    parts = env.context.every([partial(env.value, bound["D"], DISTRIBUTION), partial(env.value, bound["p"], NUMBER)])
    if parts[0].type != DISTRIBUTION and parts[0].expr.ops & {"var", "sum", *CALL_OPS}:
        raise m.WRONG_TYPE.at(
            bound["D"].span, m.QUANTILE_USAGE, text=bound["D"].span.text, found=parts[0].type, wanted=DISTRIBUTION
        )
    require_dimension(bound["p"], parts[1].dimension, COUNT)
    return combined("statistic", parts, NUMBER, UNKNOWN, node.span.place, "quantile")


def cdf(node: Node, env: Env) -> Typed:
    bound = bind(node, ["D", "x"])
    parts = env.context.every([partial(env.value, bound["D"], DISTRIBUTION), partial(env.value, bound["x"], NUMBER)])
    return combined("cdf", parts, NUMBER, COUNT, node.span.place)


def normal_cdf(node: Node, env: Env) -> Typed:
    named = {argument.value.value for argument in node.args if argument.kind == "named"}
    spread = "cov" if "cov" in named or (node.args and node.args[0].kind == "list" and "sd" not in named) else "sd"
    usage = m.NORMAL_USAGE
    bound = bind(node, ["x"], (), ["mean", spread], usage)
    for key in ("mean", spread):
        if key not in bound:
            raise m.MISSING_ARGUMENT.at(node.span, usage, function="normal_cdf", name=key)
    nodes = [bound["x"], bound["mean"], bound[spread]]
    types = (NUMBER, NUMBER, NUMBER) if spread == "sd" else (LIST, LIST, MATRIX)
    parts = env.context.every(partial(env.value, *pair) for pair in zip(nodes, types, strict=True))
    alike = 3 if spread == "sd" else 2
    common_dimension(parts[:alike], [argument.span for argument in nodes[:alike]], m.MIXED_COMPARISON)
    return combined("normal_cdf", parts, NUMBER, COUNT, node.span.place)
