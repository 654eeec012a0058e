"""`count`, `any`, `all`, `sum`, `product`, `min`, `max` and `at_least`: over arguments, families, lists and arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from reliadsl.ir.expr import FALSE, ONE, TRUE, ZERO, Expr, const, copy, rewrite
from reliadsl.ir.folding import folded
from reliadsl.ir.operators import CONDITIONS, Op
from reliadsl.language import families, laws
from reliadsl.language import messages as m
from reliadsl.language import values as v
from reliadsl.language.arguments import bind
from reliadsl.language.context import Env
from reliadsl.language.families import Term
from reliadsl.language.syntax import Node
from reliadsl.language.tables import mentions
from reliadsl.language.units import COUNT, PLAIN
from reliadsl.language.values import CONDITION, NUMBER, Type, Typed, combined

_FORMS: dict[str, tuple[Op, Expr, Type]] = {
    "any": ("or", FALSE, CONDITION),
    "all": ("and", TRUE, CONDITION),
    "count": ("+", ZERO, CONDITION),
    "sum": ("+", ZERO, NUMBER),
    "product": ("*", ONE, NUMBER),
    "min": ("min", const(math.inf), NUMBER),
    "max": ("max", const(-math.inf), NUMBER),
}
"""The operator, its value for no terms, and the type of a term."""
_PLAIN_TERM = 1000  # A larger one may share its parts, and is left to the compiler.
NAMES = ("count", "any", "all", "sum", "product")


def aggregate(node: Node, env: Env) -> Typed:
    name = node.value.value
    key = "c" if _FORMS[name][2] == CONDITION else "x"
    if (terms := _terms(name, bind(node, [key])[key], node, env)) is None:
        arrays = (f"{s.name}.{s.example}" for s in env.context.components.values() if s.is_array)
        if name == "product":
            raise m.NEEDS_FAMILY.at(node.span, function=name)
        raise m.NO_ARRAY.at(node.span, function=name, example=next(arrays, "disk.Ok"))
    return _joined(name, terms, node)


def extreme(node: Node, env: Env) -> Typed:
    name = node.value.value
    if any(argument.kind == "named" for argument in node.args):
        raise m.TWO_OR_MORE.at(node.span, function=name)
    if len(node.args) > 1 and all(argument.kind != "family" for argument in node.args):
        parts = laws.operands(node.args, env)
        if laws.has_law(parts):
            return laws.of_times(name, parts, node, env)
        dimension = v.common_dimension(parts, [argument.span for argument in node.args], m.MIXED_COMPARISON)
        return combined(name, parts, NUMBER, dimension, node.span.place)
    found = [_terms(name, argument, node, env, alone=len(node.args) > 1) for argument in node.args]
    if found in ([], [None]):
        raise m.TWO_OR_MORE.at(node.span, function=name)
    return _joined(name, [term for terms in found for term in terms or ()], node)


def at_least(node: Node, env: Env) -> Typed:
    if len(node.args) < 2 or any(argument.kind == "named" for argument in node.args):
        raise m.VOTE_FORM.at(node.span)
    k, written = env.value(node.args[0], NUMBER), node.args[1:]
    if k.type == CONDITION:
        raise m.VOTE_FORM.at(node.args[0].span)
    found = env.context.every(partial(_terms, "count", one, node, env, alone=True) for one in written)
    votes = _joined("count", [term for terms in found for term in terms or ()], node)
    return combined(">=", [votes, k], CONDITION, COUNT, node.span.place)


def _terms(name: str, argument: Node, call: Node, env: Env, alone: bool = False) -> list[Term] | None:
    """What one argument stands for. None for a single value, unless that may stand `alone`."""
    wanted = _FORMS[name][2]
    if argument.kind == "family":
        terms = families.terms(argument, env, None)
        values = [term.value for term in terms]
        if name in ("sum", "min", "max") and not alone and laws.has_law(values) and not any(t.guard for t in terms):
            v.common(values, [argument.args[0].span] * len(values))
            spelt = Node("sum", call.span, ("+",) * len(values), [argument.args[0]] * len(values))
            return [Term(laws.of_times(_FORMS[name][0], values, spelt, env))]
        for term in terms:
            _require(name, term.value.type, argument.args[0])
        return terms
    value = mentions.with_rows(argument, env).value(argument)
    env.context.spend(value.size // 4, call.span)
    arrays = sorted(v.open_arrays(value.expr), key=len)
    if name in ("product", "min", "max") and arrays and not set(arrays) <= env.context.written_out.keys():
        if not alone:
            raise m.NEEDS_POSITIONS.at(call.span, function=name, array=arrays[0])
    elif arrays:
        _require(name, value.type, argument)
        return list(map(Term, _in_copies(name, value, call, env)))
    if value.type.rank and value.type.fits(wanted._replace(rank=1)):
        return list(map(Term, families.items(value, argument, env)))
    if not alone:
        return None
    _require(name, value.type, argument)
    return [Term(value)]


def _require(name: str, found: Type, node: Node) -> None:
    if not found.fits(wanted := _FORMS[name][2]):
        hint = m.USE_SUM if (name, found) == ("count", NUMBER) else None
        raise m.WRONG_TYPE.at(node.span, hint, text=node.span.text, found=found, wanted=wanted)


def _in_copies(name: str, term: Typed, call: Node, env: Env) -> list[Typed]:
    """A term for each copy of an array that is written out. An array of the core stays one term."""
    array, *others = sorted(v.open_arrays(term.expr), key=len)
    if other := next((other for other in others if not other.startswith(f"{array}[")), None):
        raise m.TWO_ARRAYS.at(call.span, function=call.value.value, first=array, second=other)
    place = call.span.place
    if (copies := env.context.written_out.get(array)) is None:
        term = combined("not", [term], CONDITION, COUNT, place) if name == "all" else term
        total = v.summed(term, array, v.EACH, place)
        if name in ("count", "sum"):
            return [total]
        return [combined(">" if name == "any" else "==", [total, Typed(ZERO, NUMBER)], CONDITION, COUNT, place)]
    found = []
    for position in range(len(copies.scopes)):
        own = term._replace(expr=_picked(term.expr, array, position), size=term.size // len(copies.scopes) + 1)
        found += _in_copies(name, own, call, env) if v.open_arrays(own.expr) else [_settled(own, term.expr)]
    return found


def _picked(expr: Expr, array: str, position: int) -> Expr:
    each = copy(array, v.EACH)

    def replace(node: Expr) -> Expr | None:
        if node.op == "index" and node.args[1] == each:
            return node.args[0].args[position]
        return None if "copy" in node.ops else node

    return rewrite(expr, replace)


def _settled(term: Typed, pattern: Expr) -> Typed:
    """Without what one copy's constants decide, such as a test of its row."""

    def fold(node: Expr, like: Expr) -> Expr:
        if "copy" not in like.ops or like.op not in (*CONDITIONS, "if", "*"):
            return node
        args = list(map(fold, node.args, like.args))
        if like.op == "*" and FALSE in args and all(_is_finite(arg) for arg in args):
            return ZERO
        return folded(node.with_args(args), keep_fractions=True)

    return term._replace(expr=fold(term.expr, pattern)) if term.size < _PLAIN_TERM else term


def _is_finite(factor: Expr) -> bool:
    return factor.op in CONDITIONS or (factor.op == "const" and abs(factor.value) < math.inf)


def _joined(name: str, terms: Sequence[Term], call: Node) -> Typed:
    (op, nothing, _), place = _FORMS[name], call.span.place
    kind = CONDITION if op in ("and", "or") else NUMBER
    values, dimension = [term.value for term in terms], COUNT
    if op == "*":
        for value in values:
            dimension = dimension.times(value.dimension)
    elif values:
        dimension = v.common_dimension(values, [call.span] * len(values), m.MIXED_SUM)
    neutral = Typed(nothing, kind, COUNT if nothing in (ZERO, ONE) else PLAIN)
    parts = [_guarded(op, term, neutral) for term in terms if term.value.expr != nothing]
    if len(parts) > 1:
        return combined(op, parts, kind, dimension, place)
    if parts and parts[0].type == CONDITION != kind:
        return combined(op, [*parts, neutral], kind, dimension, place)
    return parts[0] if parts else neutral


def _guarded(op: Op, term: Term, neutral: Typed) -> Typed:
    value, guard = term
    if guard is None:
        return value
    if op == "and":
        return combined("or", [combined("not", [guard], CONDITION, COUNT, None), value], CONDITION, COUNT, None)
    if value.type == CONDITION and op in ("or", "+"):
        return combined("and", [guard, value], CONDITION, COUNT, value.expr.place)
    return combined("if", [guard, value, neutral], NUMBER, value.dimension, value.expr.place)
