"""Derivatives of the third and higher orders, as one product of difference quotients of the first derivative.

Differencing level by level would multiply the solutions of every level. Here all steps shrink together, so that one
Richardson table serves them all.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.ir.expr import Expr
from reliadsl.measures.derivatives.differences import Sample, Slope, extrapolated, power_of_two

MOST_POINTS = 16
"""Of one quotient."""
_HALVINGS = 14


def unwrapped(node: Expr) -> tuple[Expr, Counter[str]]:
    """The innermost `derivative`, and how often those around it take each parameter."""
    orders = Counter[str]()
    while node.args[0].op == "derivative":
        orders[node.value] += 1
        node = node.args[0]
    return node, orders


def points_needed(orders: Counter[str]) -> int:
    return math.prod(order + 1 for order in orders.values())


def higher_slope(
    function: Callable[[dict[str, float]], Sample], at: Mapping[str, float], orders: Counter[str], aim: float
) -> Slope:
    """The derivative of those orders. `function` takes the parameters' values."""
    steps = {name: power_of_two(abs(at[name]) / (4 * order) or 2.0**-6) for name, order in orders.items()}
    sample = cache(lambda point: function(dict(zip(orders, point, strict=True))))

    def quotient(scale: float, lean: int) -> Sample:
        # Of the points of an n-th difference, none, half or all lie above the parameter's value.
        axes = [
            [
                (at[name] + (k + (lean - 1) * n / 2) * step, (-1) ** (n - k) * math.comb(n, k) / np.float64(step) ** n)
                for k in range(n + 1)
            ]
            for name, n in orders.items()
            for step in [steps[name] * scale]
        ]
        terms = [
            (math.prod(weight for _, weight in corner), sample(tuple(x for x, _ in corner)))
            for corner in itertools.product(*axes)
        ]
        value = np.sum([weight * one.value for weight, one in terms], axis=0)
        noise = (abs(weight) * (one.error + len(terms) * EPSILON * np.abs(one.value)) for weight, one in terms)
        return Sample(value, np.sum(list(noise), axis=0))

    return extrapolated(quotient, aim=aim, halvings=_HALVINGS)
