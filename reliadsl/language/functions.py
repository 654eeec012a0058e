"""Calls: of the model's own formulas, of mathematical functions, and of those that range over an array."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.expr import ONE, ZERO
from reliadsl.ir.operators import UNARY
from reliadsl.language import crews, entering, laws, measure_calls, syntax
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.arguments import bind
from reliadsl.language.context import Context, Env
from reliadsl.language.scopes import Scope
from reliadsl.language.syntax import Node
from reliadsl.language.units import COUNT, PLAIN
from reliadsl.language.values import CONDITION, NUMBER, Typed, combined


def call(node: Node, env: Env) -> Typed:
    name = node.value.value
    for scope in (env.scope, env.context.top):
        if name in scope.functions:
            return _formula(node, scope, env)
    if name in BUILT_IN:
        return BUILT_IN[name](node, env.expecting(NUMBER))
    if name in laws.families():
        return laws.distribution(node, env.expecting(NUMBER))
    raise _unknown(node, env)


def _unknown(node: Node, env: Env) -> ModelError:
    name, context = node.value, env.context
    if name.value in context.templates:
        return m.TEMPLATE_AS_COMPONENT.at(name.span, name=name.value)
    if name.value in env.locals or name.value in env.scope.values or name.value in context.top.values:
        fault = m.LIST_AS_FUNCTION if env.value(name).type.rank else m.VALUE_AS_FUNCTION
        return fault.at(name.span, name=name.value)
    if hint := m.FOREIGN_FUNCTIONS.get(name.value.lower()):
        return m.UNKNOWN_FUNCTION.at(name.span, hint, name=name.value)
    return context.unknown(
        m.UNKNOWN_FUNCTION, name, chain(BUILT_IN, laws.families(), env.scope.functions, context.top.functions)
    )


def _formula(node: Node, scope: Scope, env: Env) -> Typed:
    context, formula = env.context, scope.functions[node.value.value]
    names = [argument.value for argument in formula.arguments or ()]
    bound = bind(node, names)
    if _written_out_size(formula, scope, context, node) > context.limits.expression_size:
        raise context.stop(m.TOO_LARGE.at(node.span, limit=context.limits.expression_size))
    arguments = env.expecting(NUMBER).each([bound[name] for name in names])
    inside = Env(context, scope, dict(zip(names, arguments, strict=True)), variate=env.variate)
    key = (scope, formula.name, env.variate, *arguments)
    return context.once(key, formula.name, node.span, lambda: inside.value(formula.value))


def _written_out_size(formula: syntax.Formula, scope: Scope, context: Context, mention: Node) -> int:
    """Counted before it is written out, so that recursion and runaway growth are refused at once."""

    def size() -> int:
        total = 0
        for node in formula.value.walk():
            owner = next(
                (s for s in (scope, context.top) if node.kind == "call" and node.value.value in s.functions), None
            )
            total += _written_out_size(owner.functions[node.value.value], owner, context, node) if owner else 1
        return total

    if context.depth > context.limits.nesting:
        raise context.stop(m.TOO_DEEP.at(mention.span, limit=context.limits.nesting))
    context.depth += 1
    try:
        return context.once((scope, "size", formula.name), formula.name, mention.span, size)
    finally:
        context.depth -= 1


def check_unused(formula: syntax.Formula, scope: Scope, context: Context) -> None:
    """Finds what is wrong in a formula whatever its arguments are."""
    _written_out_size(formula, scope, context, formula.value)
    Env(context, scope, dict.fromkeys(argument.value for argument in formula.arguments or ())).value(formula.value)


def _unary(node: Node, env: Env) -> Typed:
    name = node.value.value
    if name == "log" and len(node.args) == 2 and node.args[0].kind != "number":
        raise m.SURPLUS_ARGUMENT.at(node.args[1].span, m.LOG_IS_NATURAL, function=name)
    x = env.value(bind(node, ["x"])["x"], NUMBER)
    kept = {"abs": x.dimension, "floor": x.dimension, "ceil": x.dimension, "sqrt": COUNT.times(x.dimension, 0.5)}
    if name == "factorial":
        name, x = "gamma_function", combined("+", [x, Typed(ONE, NUMBER)], NUMBER, x.dimension, node.span.place)
    return combined(name, [x], NUMBER, kept.get(name, PLAIN), node.span.place)


def _extreme(node: Node, env: Env) -> Typed:
    name = node.value.value
    if len(node.args) < 2 or any(argument.kind == "named" for argument in node.args):
        raise m.TWO_OR_MORE.at(node.span, function=name)
    parts = env.each(node.args, NUMBER)
    dimension = v.common_dimension(parts, [argument.span for argument in node.args], m.MIXED_COMPARISON)
    return combined(name, parts, NUMBER, dimension, node.span.place)


def _binomial(node: Node, env: Env) -> Typed:
    bound = bind(node, ["n", "k"])
    return combined("binomial", env.each([bound["n"], bound["k"]], NUMBER), NUMBER, COUNT, node.span.place)


def _over_array(node: Node, env: Env) -> Typed:
    name, place = node.value.value, node.span.place
    argument = "x" if name == "sum" else "c"
    term = env.value(bind(node, [argument])[argument])
    env.context.spend(term.size // 4, node.span)
    if (array := _array_of(term, node)) is None:
        example = next((f"{s.name}.{s.example}" for s in env.context.components.values() if s.is_array), None)
        raise m.NO_ARRAY.at(node.span, function=name, example=example or "disk.Ok")
    if not term.type.fits(NUMBER if name == "sum" else CONDITION):
        hint = m.USE_SUM if (name, term.type) == ("count", NUMBER) else None
        wanted = NUMBER if name == "sum" else CONDITION
        raise m.WRONG_TYPE.at(node.args[0].span, hint, text=node.args[0].span.text, found=term.type, wanted=wanted)
    if name == "all":
        term = combined("not", [term], CONDITION, COUNT, place)
    total = v.summed(term, array, v.EACH, place)
    if name in ("count", "sum"):
        return total
    return combined(">" if name == "any" else "==", [total, Typed(ZERO, NUMBER)], CONDITION, COUNT, place)


def _at_least(node: Node, env: Env) -> Typed:
    """A condition about a whole array counts once for each copy."""
    if len(node.args) < 2 or any(argument.kind == "named" for argument in node.args):
        raise m.VOTE_FORM.at(node.span)
    place = node.span.place
    k, terms = env.value(node.args[0], NUMBER), env.each(node.args[1:], CONDITION)
    if k.type == CONDITION:
        raise m.VOTE_FORM.at(node.args[0].span)
    terms = [v.summed(term, array, v.EACH, place) if (array := _array_of(term, node)) else term for term in terms]
    votes = combined("+", terms, NUMBER, COUNT, place) if len(terms) > 1 else terms[0]
    return combined(">=", [votes, k], CONDITION, COUNT, place)


def _array_of(term: Typed, call: Node) -> str | None:
    arrays = list(v.open_arrays(term.expr))
    if len(arrays) > 1:
        raise m.TWO_ARRAYS.at(call.span, function=call.value.value, first=arrays[0], second=arrays[1])
    return arrays[0] if arrays else None


OF_ONE_NUMBER = (*sorted(UNARY - {"neg"}), "factorial")
BUILT_IN: dict[str, Callable[[Node, Env], Typed]] = {
    **dict.fromkeys(OF_ONE_NUMBER, _unary),
    **dict.fromkeys(("min", "max"), _extreme),
    "binomial": _binomial,
    **dict.fromkeys(("count", "any", "all", "sum"), _over_array),
    "at_least": _at_least,
    **dict.fromkeys(("busy", "waiting"), crews.count),
    "entering": entering.as_value,
    "cdf": laws.cdf,
    "normal_cdf": laws.normal_cdf,
    **dict.fromkeys(measure_calls.CALLS, measure_calls.lower),
}
