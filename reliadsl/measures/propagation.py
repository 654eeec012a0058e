"""Arithmetic on numbers that carry an absolute error. The truth stays within the result's error."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import reduce

from reliadsl.base.arrays import EPSILON
from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.calls import CALL_OPS
from reliadsl.ir.evaluate import Frame, Value, as_distribution, evaluate, evaluate_over
from reliadsl.ir.expr import Expr, const, rewrite
from reliadsl.ir.operators import ARITHMETIC, COMPARE

WithError = tuple[float, float]
"""A value and its error."""

_LEAVES = CALL_OPS | {"point"}
_STEPS = frozenset({"not", "and", "or", "floor", "ceil", "min", "max", "abs", "neg", "index", *COMPARE})
_SMOOTH = frozenset({"^", "neg", "exp", "expm1", "log", "log1p", "log10", "sqrt", "gamma_function"})
_EXACT_BELOW = 2.0**53
_MOST_CORNERS = 4
_MOST_MAGNIFIED = 1000
"""An error that grows by more, relatively, may be that of rounding."""
_CANCELLING = frozenset({"+", "-", "^", "log", "log10"})


def propagate(
    expr: Expr,
    values: Mapping[str, Value],
    leaf: Callable[[Expr], WithError],
    definition: Callable[[str], Expr | None] = lambda _: None,
) -> WithError:
    """`leaf` gives the calls and the curve's variable, and `definition` the formula behind a parameter's value."""
    inherited = EPSILON

    def visit(node: Expr) -> WithError:
        nonlocal inherited
        if node.op in _LEAVES:
            value, error = leaf(node)
            inherited = max(inherited, error / abs(value) if value else 0.0)
            return value, error
        if node.op in _SMOOTH:
            return _by_corners(node, values, {arg: visit(arg) for arg in node.args})
        if _LEAVES.isdisjoint(node.ops) and node.op not in _BASIC:
            value = float(evaluate(node, values))
            return _rounded(value, _of_law(node, values, value), _ulps(node, value))
        if node.op in _BASIC:
            return reduce(_BASIC[node.op], map(visit, node.args))
        if node.op == "if":
            return _either(visit(node.args[0]), lambda taken: visit(node.args[1 if taken else 2]))
        if node.op in ("and", "or"):
            return _connective(node.op == "and", map(visit, node.args))
        return _by_corners(node, values, {part: visit(part) for part in _numeric_parts(node)})

    value, error = visit(expr)
    lost = not error <= _MOST_MAGNIFIED * inherited * abs(value) < math.inf or value == 0
    if lost and not expr.ops.isdisjoint(_CANCELLING):
        from reliadsl.measures.extended import extended

        longer = extended(expr, visit, definition)
        # Doubles may round to a whole number and take it for exact, so a result that contradicts them counts too.
        if longer is not None and not (error <= longer[1] and abs(value - longer[0]) <= error + longer[1]):
            return longer
    return value, error


def _rounded(value: float, error: float, ulps: float = 1) -> WithError:
    if math.isnan(error):
        return value, math.inf
    if math.isinf(value):
        return value, math.inf if math.isinf(error) else 0.0
    exact = error == 0 and value.is_integer() and abs(value) < _EXACT_BELOW
    return value, 0.0 if exact else error * (1 + 8 * EPSILON) + ulps * EPSILON / 2 * abs(value)


def _sum(a: WithError, b: WithError) -> WithError:
    total = a[0] + b[0]
    return _rounded(total, a[1] + b[1])


def _product(a: WithError, b: WithError) -> WithError:
    value = a[0] * b[0]
    if math.isinf(value):
        return value, 0.0 if a[1] < abs(a[0]) and b[1] < abs(b[0]) else math.inf
    return _rounded(value, abs(a[0]) * b[1] + abs(b[0]) * a[1] + a[1] * b[1])


def _quotient(a: WithError, b: WithError) -> WithError:
    value = a[0] / b[0] if b[0] else a[0] * math.inf
    if b[1] and b[1] >= abs(b[0]):
        return value, math.inf
    if math.isinf(value):
        return value, 0.0 if a[1] < abs(a[0]) else math.inf
    return _rounded(value, (a[1] + abs(value) * b[1]) / (abs(b[0]) - b[1]) if b[0] else 0.0)


_BASIC: dict[str, Callable[[WithError, WithError], WithError]] = {
    "+": _sum,
    "-": lambda a, b: _sum(a, (-b[0], b[1])),
    "*": _product,
    "/": _quotient,
}


def _either(condition: WithError, branch: Callable[[bool], WithError]) -> WithError:
    value, error = branch(bool(condition[0]))
    if not condition[1]:
        return value, error
    other, other_error = branch(not condition[0])
    return value, max(error, other_error + (abs(other - value) if other != value else 0.0))


def _connective(neutral: bool, terms: Iterator[WithError]) -> WithError:
    result, error = neutral, 0.0
    for value, term_error in terms:
        if bool(value) != neutral:
            if not term_error:
                return float(not neutral), 0.0
            result = not neutral
        error = max(error, term_error)
    return float(result), error


def _numeric_parts(node: Expr) -> Iterator[Expr]:
    """The arguments that carry an error, looking through lists and distributions."""
    for arg in node.args:
        if arg.op in ("list", "law"):
            yield from _numeric_parts(arg)
        elif not _LEAVES.isdisjoint(arg.ops):
            yield arg


def _by_corners(node: Expr, values: Mapping[str, Value], parts: dict[Expr, WithError]) -> WithError:
    """Each function is monotone in each argument on either side of 0, so its extremes are at the corners."""

    def at(point: tuple[float, ...]) -> float:
        filled = dict(zip(parts, map(const, point), strict=True))
        return float(evaluate_over(rewrite(node, filled.get), Frame(values)))

    def moved(point: tuple[float, ...]) -> float:
        with contextlib.suppress(ModelError):  # A corner outside the function's domain cannot be the truth.
            if (other := at(point)) != value and not math.isnan(other):
                return abs(other - value)
        return 0.0

    centre = tuple(v for v, _ in parts.values())
    value = at(centre)
    sides = [_ends(*part) for part in parts.values()]
    if len(parts) <= _MOST_CORNERS:
        error = max(map(moved, itertools.product(*sides)))
    else:
        error = sum(max(moved((*centre[:k], x, *centre[k + 1 :])) for x in side) for k, side in enumerate(sides))
    if node.op in COMPARE and _undecided(node, values, parts):
        error = 1.0
    elif node.op not in COMPARE and node.op != "not" and any(math.isinf(e) for _, e in parts.values()):
        error = math.inf
    own = _of_law(rewrite(node, dict(zip(parts, map(const, centre), strict=True)).get), values, value)
    return _rounded(value, error + own, _ulps(node, value))


def _ulps(node: Expr, value: float) -> float:
    """What rounding may cost the operator itself. The tail of a distribution magnifies it by its logarithm."""
    if node.op == "normal_cdf":
        return 64 - 8 * math.log(value) if value > 0 else 0
    if node.op == "gamma_function":
        return 16
    return 4 if node.op in ARITHMETIC and node.op not in _STEPS else 1


def _of_law(node: Expr, values: Mapping[str, Value], value: float) -> float:
    """The error with which a distribution gives its own function, mean or quantile."""
    if node.op not in ("cdf", "statistic"):
        return 0.0
    law = as_distribution(evaluate(node.args[0], values), node.place)
    if node.op == "cdf":
        return float(law.cdf_error(evaluate(node.args[1], values))) if 0 < value < 1 else 0.0
    if node.value == "mean":
        return law.mean_error
    density = float(law.density(value))
    return float(law.cdf_error(value)) / density if density > 0 else 0.0


def _ends(value: float, error: float) -> set[float]:
    if not error:
        return {value}
    low, high = math.nextafter(value - error, -math.inf), math.nextafter(value + error, math.inf)
    return {low, value, high, *([0.0] if low < 0 < high else [])}


def _undecided(node: Expr, values: Mapping[str, Value], parts: dict[Expr, WithError]) -> bool:
    """Whether two sides may be equal though no corner says so."""
    left, right = (parts[arg] if arg in parts else (float(evaluate(arg, values)), 0.0) for arg in node.args)
    return abs(left[0] - right[0]) < left[1] + right[1]
