"""What a distribution has in closed form, in the symbols of its arguments. Each is None where there is none."""

from __future__ import annotations

from collections.abc import Callable

import sympy

from reliadsl.engines.symbolic.terms import Term, Terms
from reliadsl.ir.expr import Expr, const

X = sympy.Dummy("x")
"""The argument of a transform or of a survival function."""

_Part = Callable[[Terms, Expr], Term | None]


def fixed_delay(terms: Terms, law: Expr) -> Term | None:
    if law.op != "law":
        return terms.of(law) if isinstance(terms.numeric(law), float | int) else None
    family = law.value[0]
    if family in ("*", "/", "+") and None not in (parts := [fixed_delay(terms, terms.chosen(a)) for a in law.args]):
        return {"*": sympy.Mul, "+": sympy.Add, "/": lambda a, b: a / b}[family](*parts)
    return terms.of(law.args[0]) if family == "deterministic" else None


def transform(terms: Terms, law: Expr) -> Term | None:
    """E[exp(-X T)]."""
    if (delay := fixed_delay(terms, law)) is not None:
        return sympy.exp(-X * delay)
    match _family(law):
        case "*" | "/":
            form = transform(terms, terms.chosen(law.args[0]))
            return None if form is None else form.subs(X, X * _factor(terms, law))
        case "+":
            return _combined(terms, law, transform, sympy.Mul)
        case "mixture":
            return _mixed(terms, law, transform)
        case "uniform":
            low, high = _given(terms, law).values()
            return (sympy.exp(-X * low) - sympy.exp(-X * high)) / (X * (high - low))
        case "exponential" | "erlang" | "gamma":
            shape, rate = _shape_and_rate(_given(terms, law))
            return (rate / (rate + X)) ** shape
    return None


def mean(terms: Terms, law: Expr) -> Term | None:
    if (delay := fixed_delay(terms, law)) is not None:
        return delay
    if law.op != "law":
        return None
    family, names = law.value
    if "mean" in names:
        return terms.of(law.args[names.index("mean")])
    match family:
        case "*" | "/":
            inner = mean(terms, terms.chosen(law.args[0]))
            return None if inner is None else inner * _factor(terms, law)
        case "+":
            return _combined(terms, law, mean, sympy.Add)
        case "mixture":
            return _mixed(terms, law, mean)
        case "uniform" | "triangular":
            return sympy.Add(*_given(terms, law).values()) / len(names)
        case "exponential" | "erlang" | "gamma":
            shape, rate = _shape_and_rate(_given(terms, law))
            return shape / rate
        case "weibull" | "rayleigh":
            shape, scale = _shape_and_scale(_given(terms, law))
            return scale * sympy.gamma(1 + 1 / shape)
        case "lognormal" if "mu" in names:
            given = _given(terms, law)
            return sympy.exp(given["mu"] + given["sigma"] ** 2 / 2)
    return None


def survival(terms: Terms, law: Expr) -> Term | None:
    """P(T > X), of the families for which it is smooth."""
    if law.op != "law":
        return None
    family, names = law.value
    match family:
        case "*" | "/":
            form = survival(terms, terms.chosen(law.args[0]))
            return None if form is None else form.subs(X, X / _factor(terms, law))
        case "min":
            return _combined(terms, law, survival, sympy.Mul)
        case "mixture":
            return _mixed(terms, law, survival)
        case "exponential" | "erlang" | "gamma":
            shape, rate = _shape_and_rate(_given(terms, law))
            return sympy.uppergamma(shape, rate * X) / sympy.gamma(shape)
        case "weibull" | "rayleigh" if "sd" not in names:
            return sympy.exp(-_power(*_shape_and_scale(_given(terms, law))))
        case "loglogistic":
            return 1 / (1 + _power(*_shape_and_scale(_given(terms, law))))
        case "lognormal" if "median" not in names:
            given = _given(terms, law)
            if "mean" in given:
                variance = sympy.log(1 + (given["sd"] / given["mean"]) ** 2)
                given = {"mu": sympy.log(given["mean"]) - variance / 2, "sigma": sympy.sqrt(variance)}
            return sympy.erfc((sympy.log(X) - given["mu"]) / (given["sigma"] * sympy.sqrt(2))) / 2
    return None


def _family(law: Expr) -> str | None:
    """None for a distribution that is only a value, such as a table's cell."""
    return str(law.value[0]) if law.op == "law" else None


def _given(terms: Terms, law: Expr) -> dict[str, Term]:
    return dict(zip(law.value[1], map(terms.of, law.args), strict=True))


def _factor(terms: Terms, law: Expr) -> Term:
    return terms.of(law.args[1]) ** (1 if law.value[0] == "*" else -1)


def _shape_and_rate(given: dict[str, Term]) -> tuple[Term, Term]:
    shape = (given["mean"] / given["sd"]) ** 2 if "sd" in given else given.get("shape", given.get("k", sympy.S.One))
    return shape, given["rate"] if "rate" in given else 1 / given["scale"] if "scale" in given else shape / given[
        "mean"
    ]


def _shape_and_scale(given: dict[str, Term]) -> tuple[Term, Term]:
    """With no shape, it is Rayleigh's law."""
    shape = given.get("shape", sympy.Integer(2))
    if "mean" in given:
        return shape, given["mean"] / sympy.gamma(1 + 1 / shape)
    return shape, given["scale"] * (1 if "shape" in given else sympy.sqrt(2))


def _power(shape: Term, scale: Term) -> Term:
    """In decimals where exact fractions would turn into a product of surds."""
    is_surd = shape.is_Rational and not shape.is_Integer and scale.as_coeff_Mul()[0] != 1
    return (X / scale) ** (sympy.N(shape) if is_surd else shape)


def _combined(terms: Terms, law: Expr, part: _Part, join: Callable[..., Term]) -> Term | None:
    forms = [part(terms, terms.chosen(arg)) for arg in law.args]
    return None if None in forms else join(*forms)


def _mixed(terms: Terms, law: Expr, part: _Part) -> Term | None:
    probs, laws = law.args
    positions = [const(k + 1) for k in range(len(terms.numeric(probs)))]
    forms = [part(terms, terms.chosen(Expr("index", (laws, k)))) for k in positions]
    if None in forms:
        return None
    return sympy.Add(*(terms.of(Expr("index", (probs, k))) * form for k, form in zip(positions, forms, strict=True)))
