"""Calls: of the model's own formulas, of mathematical functions, and of those that range over an array."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain

from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.expr import ONE
from reliadsl.ir.operators import UNARY
from reliadsl.language import ages, aggregates, crews, entering, laws, libraries, measure_calls, syntax
from reliadsl.language import messages as m
from reliadsl.language.arguments import bind
from reliadsl.language.context import Context, Env
from reliadsl.language.scopes import Scope
from reliadsl.language.syntax import Node
from reliadsl.language.units import COUNT, PLAIN
from reliadsl.language.values import NUMBER, Typed, combined


def call(node: Node, env: Env) -> Typed:
    name = node.value.value
    if scope := _owner(node, env.scope, env.context):
        return _formula(node, scope, env)
    if name in BUILT_IN:
        return BUILT_IN[name](node, env.expecting(NUMBER))
    if name in laws.families():
        return laws.distribution(node, env.expecting(NUMBER))
    raise _unknown(node, env)


def _owner(call: Node, scope: Scope, context: Context) -> Scope | None:
    """Whose formula is called. A library never calls the model's."""
    outermost = (context.library,) if call.span.source.is_library else (context.top, context.library)
    return next((one for one in (*scope.visible, *outermost) if call.value.value in one.functions), None)


def _unknown(node: Node, env: Env) -> ModelError:
    name, context = node.value, env.context
    if name.value in context.templates or name.value in context.library_templates:
        return m.TEMPLATE_AS_COMPONENT.at(name.span, name=name.value)
    if name.value in env.locals or any(name.value in scope.values for scope in env.scopes):
        fault = m.LIST_AS_FUNCTION if env.value(name).type.rank else m.VALUE_AS_FUNCTION
        return fault.at(name.span, name=name.value)
    if hint := m.FOREIGN_FUNCTIONS.get(name.value.lower()):
        return m.UNKNOWN_FUNCTION.at(name.span, hint, name=name.value)
    if library := libraries.offering(name.value):
        return m.IN_LIBRARY.at(name.span, name=name.value, library=library)
    own = (name for scope in (*env.scopes, context.library) for name in scope.functions)
    # No measure can stand outside one, so an unknown law is not taken for a misspelt measure.
    built_in = (each for each in BUILT_IN if env.measure or each not in measure_calls.CALLS)
    return context.unknown(m.UNKNOWN_FUNCTION, name, chain(built_in, laws.families(), own))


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
            owner = _owner(node, scope, context) if node.kind == "call" else None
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


def _binomial(node: Node, env: Env) -> Typed:
    bound = bind(node, ["n", "k"])
    return combined("binomial", env.each([bound["n"], bound["k"]], NUMBER), NUMBER, COUNT, node.span.place)


def _fit(node: Node, env: Env) -> Typed:
    from reliadsl.language.fits import fitted

    return fitted(node, env)


OF_ONE_NUMBER = (*sorted(UNARY - {"neg"}), "factorial")
BUILT_IN: dict[str, Callable[[Node, Env], Typed]] = {
    **dict.fromkeys(OF_ONE_NUMBER, _unary),
    **dict.fromkeys(("min", "max"), aggregates.extreme),
    "binomial": _binomial,
    **dict.fromkeys(aggregates.NAMES, aggregates.aggregate),
    "at_least": aggregates.at_least,
    **dict.fromkeys(("busy", "waiting"), crews.count),
    "age": ages.age,
    "entering": entering.as_value,
    "fit": _fit,
    "cdf": laws.cdf,
    "quantile": laws.quantile,
    "normal_cdf": laws.normal_cdf,
    **dict.fromkeys(measure_calls.CALLS, measure_calls.lower),
}
