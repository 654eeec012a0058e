"""The closed set of operators, and the table of those that are functions of numbers.

Code that must serve every operator ends its `match` in `assert_never`, so that mypy names each place that a new
operator leaves out.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Unary = Literal["neg", "abs", "floor", "ceil", "exp", "expm1", "log", "log1p", "log10", "sqrt", "gamma_function"]
Arithmetic = Literal["+", "-", "*", "/", "^", "%", "min", "max", "binomial", Unary]
Comparison = Literal["==", "!=", "<", "<=", ">", ">="]
Compound = Literal["and", "or", "not", "if", "list", "index", "law", "cdf", "statistic", "normal_cdf"]
Input = Literal[
    "var", "copy", "sum", "slot", "clock_age", "age", "point",  # What differs between states, ages or a curve's points.
    "rate", "total", "moment", "quantile", "short_visits", "derivative", "reward", "absent",  # `ir.calls`
    "peak", "exceeds", "total_quantile", "window", "starting",  # The same.
    "alike",  # The checker's own.
    "node", "select", "lookup", "phi",  # The simulator's own.
    "real", "name", "label", "=>", "<=>", "mod", "logarithm", "round", "query", "path", "filter",  # PRISM's.
]  # fmt: skip
"""What no evaluator computes: the stage that knows its value supplies it, or rewrites it away."""
Op = Literal["const", "param", "time", Arithmetic, Comparison, Compound, Input]

_MOST_FACTORS = 1100  # binomial(n, k) overflows when both k and n - k are larger.
_LARGEST_GAMMA = 171.6243769563027


def as_number(value: Any) -> Any:
    """Conditions and narrow integers as floats, so that sums neither saturate nor wrap."""
    return value.astype(np.float64, copy=False) if isinstance(value, np.ndarray) else float(value)


def _binomial(n: float, k: float) -> float:
    if not (n.is_integer() and k.is_integer() and n >= 0):
        return math.nan
    if not 0 <= k <= n:
        return 0.0
    try:
        return float(math.comb(int(n), int(k))) if min(k, n - k) < _MOST_FACTORS else math.inf
    except OverflowError:
        return math.inf


def _gamma(x: float) -> float:
    """Of a positive number only, where it has one minimum and no pole."""
    if not x > 0:
        return math.nan
    return math.gamma(x) if 1e-308 < x < _LARGEST_GAMMA else math.inf


def _elementwise(function: Callable[..., float]) -> Callable[..., Any]:
    def on_arrays(*arguments: Any) -> Any:
        if any(isinstance(argument, np.ndarray) for argument in arguments):
            return np.frompyfunc(function, len(arguments), 1)(*arguments).astype(np.float64)
        return function(*map(float, arguments))

    return on_arrays


class Function(NamedTuple):
    compute: Callable[..., Any]
    """On numbers and on arrays alike, in IEEE arithmetic."""
    shape: Literal["plain", "curved", "branching"] = "plain"
    """Curved: smooth, but flat in one place and steep in another. Branching: made of pieces."""
    total: bool = True
    """Whether it gives a number for all finite arguments."""


ARITHMETIC: dict[Arithmetic, Function] = {
    "+": Function(operator.add),
    "-": Function(operator.sub),
    "*": Function(operator.mul),
    "/": Function(np.divide, "curved", total=False),
    "^": Function(np.power, "curved", total=False),
    "%": Function(np.mod, "branching", total=False),
    "min": Function(np.minimum, "branching"),
    "max": Function(np.maximum, "branching"),
    "binomial": Function(_elementwise(_binomial), total=False),
    "neg": Function(operator.neg),
    "abs": Function(abs, "branching"),
    "floor": Function(np.floor, "branching"),
    "ceil": Function(np.ceil, "branching"),
    "exp": Function(np.exp, "curved"),
    "expm1": Function(np.expm1, "curved"),
    "log": Function(np.log, "curved", total=False),
    "log1p": Function(np.log1p, "curved", total=False),
    "log10": Function(np.log10, "curved", total=False),
    "sqrt": Function(np.sqrt, "curved", total=False),
    "gamma_function": Function(_elementwise(_gamma), "curved", total=False),
}

COMPARE: dict[Comparison, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}

UNARY: frozenset[Op] = frozenset(get_args(Unary))
COMPARISONS: frozenset[Op] = frozenset(COMPARE)
CONDITIONS: frozenset[Op] = COMPARISONS | {"and", "or", "not"}
INPUTS: frozenset[Op] = frozenset(get_args(Input))
FRAGILE: frozenset[Op] = frozenset(
    {
        "index",
        "law",
        "cdf",
        "statistic",
        "normal_cdf",
        *(op for op, function in ARITHMETIC.items() if not function.total),
    }
)
"""What can fail, or make a NaN, in a state where its value is not needed."""
BRANCHING: frozenset[Op] = COMPARISONS | {op for op, function in ARITHMETIC.items() if function.shape == "branching"}
CURVED: frozenset[Op] = frozenset(
    {"cdf", "normal_cdf", *(op for op, function in ARITHMETIC.items() if function.shape == "curved")}
)


def is_arithmetic(op: Op) -> TypeIs[Arithmetic]:
    return op in ARITHMETIC


def is_comparison(op: Op) -> TypeIs[Comparison]:
    return op in COMPARE


def is_input(op: Op) -> TypeIs[Input]:
    return op in INPUTS
