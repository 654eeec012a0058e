"""Interval arithmetic on random formulas, against dense sampling."""

import random

import numpy as np
import pytest

from reliadsl.ir.expr import Expr, apply, const, law
from reliadsl.ir.law_values import AgeFunction

AGE = Expr("age")


def formula(r, depth):
    number = const(round(r.uniform(0.5, 9), 1))
    if not depth:
        return r.choice([AGE, number, apply("*", apply("-", AGE, number), const(r.choice([-1.0, 3.0, 300.0])))])
    a, b = formula(r, depth - 1), formula(r, r.randrange(depth))
    small = apply("min", apply("abs", a), const(50.0))
    return r.choice(
        [
            *(apply(op, a, b) for op in ("+", "-", "*", "min", "max")),
            *(apply(op, a) for op in ("abs", "neg")),
            apply(r.choice(["floor", "ceil"]), apply("+", a, const(0.317))),  # Clear of steps that only rounding takes.
            apply("/", a, apply("+", number, apply("*", b, b))),
            apply("%", a, number),
            apply("^", a, const(r.choice([2.0, 3.0]))),
            apply("^", number, apply("neg", small)),
            apply(r.choice(["exp", "expm1"]), apply("neg", apply("*", a, a))),
            apply(r.choice(["sqrt", "log1p"]), apply("abs", a)),
            apply(r.choice(["log", "log10"]), apply("+", number, apply("abs", a))),
            apply("normal_cdf", a, number, const(0.1)),
            apply("cdf", law("uniform", {"low": number, "high": const(10.0)}), a),
            apply("cdf", law("weibull", {"shape": const(30.0), "scale": number}), a),
            apply("if", apply(r.choice(["<", ">="]), a, b), b, number),
            apply("if", apply(r.choice(["and", "or"]), apply("<", a, number), apply(">", b, const(0.0))), a, b),
        ]
    )


@pytest.mark.parametrize("seed", range(10))
def test_ranges_hold_and_what_is_called_smooth_is_near_a_polynomial(seed):
    r, shares, smooth = random.Random(seed), np.linspace(1e-9, 1 - 1e-9, 400), 0
    basis = np.linalg.qr(np.polynomial.legendre.legvander(2 * shares - 1, 24))[0]
    for _ in range(25):
        function = AgeFunction(formula(r, 3))
        low = np.array([r.uniform(0, 10) for _ in range(20)])
        high = low + np.geomspace(1e-4, 10, 20)
        found, values = function.enclose(low, high), function(low[:, None] + np.outer(high - low, shares))
        slack = 1e-9 * np.maximum(np.abs(values).max(axis=1), 1e-3)
        assert (found.low - slack <= values.min(axis=1)).all(), function.text
        assert (values.max(axis=1) <= found.high + slack).all(), function.text
        misfit = np.abs(values - values @ basis @ basis.T).max(axis=1)
        assert (misfit <= 1e-5 * found.size + slack)[found.is_smooth].all(), function.text
        smooth += found.is_smooth.sum()
    assert smooth > 300
