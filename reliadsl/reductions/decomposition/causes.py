"""A failure condition as a series system: the causes, any one of which makes it hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from reliadsl.ir.expr import Expr, apply
from reliadsl.ir.operators import COMPARE, is_comparison
from reliadsl.reductions.decomposition.behaviour import is_condition
from reliadsl.reductions.decomposition.parts import Parts


def negation(expr: Expr) -> Expr:
    return expr.args[0] if expr.op == "not" else apply("not", expr)


def causes_of(parts: Parts, expr: Expr, negated: bool, seen: set[tuple[Expr, bool]] | None = None) -> Iterator[Expr]:
    """Conditions of which at least one holds just when this one, or its negation, does."""
    seen = set() if seen is None else seen
    if (expr, negated) in seen:
        return
    seen.add((expr, negated))
    terms: Sequence[Expr] = ()
    if expr.op == "not":
        terms, negated = expr.args, not negated
    elif expr.op == ("and" if negated else "or"):
        terms = expr.args
    elif is_comparison(expr.op) and expr.args[0].op == "+" and not expr.args[1].mentions_state:
        votes = expr.args[0].args
        holds = COMPARE[expr.op](np.arange(len(votes) + 1), parts.instance.value(expr.args[1])) != negated
        if all(map(is_condition, votes)) and holds.sum() == len(votes) and not (holds[0] and holds[-1]):
            terms, negated = votes, bool(holds[0])
    elif is_comparison(expr.op) and expr.args[0].op in ("min", "max", "*") and not expr.args[1].mentions_state:
        terms = _bottlenecks(parts, expr, negated)
    for term in terms:
        yield from causes_of(parts, term, negated, seen)
    if not terms:
        yield negation(expr) if negated else expr


def _bottlenecks(parts: Parts, test: Expr, negated: bool) -> list[Expr]:
    """The same test of each stage, if it is of the least or greatest of them, or of whether their product is 0."""
    assert is_comparison(test.op)
    whole, limit = test.args
    level = parts.instance.value(limit)
    below, at, above = (COMPARE[test.op](np.array([-np.inf, level, np.inf]), level) != negated).tolist()
    if level == 0 and whole.op != "max" and _is_never_negative(parts, whole):
        is_series = at and not above
    else:
        is_series = {"min": below and not above, "max": above and not below}.get(whole.op, False)
    return [test.with_args([stage, limit]) for stage in whole.args] if is_series else []


def _is_never_negative(parts: Parts, number: Expr) -> bool:
    if not number.mentions_state:
        return bool(0 <= parts.instance.value(number) < np.inf)
    if number.op in ("+", "*", "min", "max", "if"):
        return all(_is_never_negative(parts, arg) for arg in number.args[number.op == "if" :])
    return is_condition(number)
