"""A general clock's distribution in a formula: its Laplace-Stieltjes transform g and its moments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import mpmath
import numpy as np
import sympy

from reliadsl.base.arrays import Floats
from reliadsl.engines.symbolic.moves import SymbolicMoves
from reliadsl.engines.symbolic.terms import Term
from reliadsl.ir.expr import Expr, const
from reliadsl.ir.model import Clock

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

_X = sympy.Dummy("x")
_MOST_CORNERS = 12


class Law(NamedTuple):
    clock: str
    suffix: str
    distribution: Distribution
    transform: Term
    """The function g."""
    written_out: Term | None
    """g(x) in the parameters, if the family has a closed form."""


class Laws:
    """With `explicit`, a transform that has a closed form is written out, unless its clock is among the `general`."""

    def __init__(self, moves: SymbolicMoves, explicit: bool, general: Collection[str] = ()) -> None:
        self.moves, self.terms = moves, moves.terms
        self.explicit, self.general = explicit, general
        self.moments: dict[Term, tuple[Law, int]] = {}
        found = {
            (k, moves.law(k, state)): clock.laws[clock.law[state]]
            for k, clock in enumerate(moves.space.clocks)
            for state in np.flatnonzero(clock.law >= 0).tolist()
        }
        variants, seen = Counter(k for k, _ in found), Counter[int]()
        self._laws: dict[tuple[int, Expr], Law] = {}
        for (k, expr), distribution in found.items():
            seen[k] += 1
            clock = moves.space.clocks[k]
            name = self._short_name(clock.declaration, k) + (f"_{seen[k]}" if variants[k] > 1 else "")
            suffix = f"_{name}" if len(found) > 1 else ""
            function = sympy.Function(self.terms.fresh(f"g{suffix}"))
            self._laws[k, expr] = Law(clock.name, suffix, distribution, function, self._closed_form(expr))

    def __iter__(self) -> Iterator[Law]:
        return iter(self._laws.values())

    def _short_name(self, clock: Clock, position: int) -> str:
        """A private clock goes by its line's name, or its distribution's, or its number."""
        if not clock.private:
            return self.moves.space.clocks[position].name.translate(str.maketrans(".[", "__", "]"))
        lines = (line for _, line in self.terms.instance.model.lines() if line.clock and line.clock.name == clock.name)
        by_parameter = clock.law.value if clock.law is not None and clock.law.op == "param" else None
        return str(next(lines).name or by_parameter or position + 1)

    def at(self, clock: int, state: int) -> Law:
        return self._laws[clock, self.moves.law(clock, state)]

    def expected(self, law: Law, power: int, decay: Term) -> Term:
        """E[T^power exp(-decay T)]."""
        if decay == 0 and power == 0:
            return sympy.S.One
        if self.explicit and law.written_out is not None and law.clock not in self.general:
            form = (-1) ** power * sympy.diff(law.written_out, _X, power)
            return self.terms.hidden(form.subs(_X, decay) if decay else sympy.series(form, _X, 0, 1).removeO())
        if decay == 0:
            known = next((symbol for symbol, meaning in self.moments.items() if meaning == (law, power)), None)
            symbol = known or sympy.Symbol(self.terms.fresh(f"m{power if power > 1 else ''}{law.suffix}"))
            self.moments[symbol] = law, power
            return symbol
        derivative = sympy.Subs(law.transform(_X).diff(_X, power), _X, decay) if power else law.transform(decay)
        return (-1) ** power * self.terms.hidden(derivative)

    def _closed_form(self, expr: Expr) -> Term | None:
        if expr.op != "law":
            return sympy.exp(-_X * self.terms.of(expr))
        family, names = expr.value
        if family in ("+", "*", "/", "mixture"):
            return self._of_parts(family, *expr.args)
        if family not in ("deterministic", "uniform", "exponential", "erlang", "gamma"):
            return None
        given = dict(zip(names, map(self.terms.of, expr.args), strict=True))
        if family == "deterministic":
            return sympy.exp(-_X * given[names[0]])
        if family == "uniform":
            low, high = given.values()
            return (sympy.exp(-_X * low) - sympy.exp(-_X * high)) / (_X * (high - low))
        shape = (given["mean"] / given["sd"]) ** 2 if "sd" in given else given.get("shape", given.get("k", 1))
        rate = given["rate"] if "rate" in given else 1 / given["scale"] if "scale" in given else shape / given["mean"]
        return (rate / (rate + _X)) ** shape

    def _of_parts(self, operation: str, first: Expr, second: Expr) -> Term | None:
        if operation in ("*", "/"):
            form, factor = self._closed_form(self.terms.chosen(first)), self.terms.of(second)
            return None if form is None else form.subs(_X, _X * factor if operation == "*" else _X / factor)
        count = len(self.terms.numeric(first)) if operation == "mixture" else 0
        parts = [Expr("index", (second, const(k + 1))) for k in range(count)] or [first, second]
        forms = [self._closed_form(self.terms.chosen(part)) for part in parts]
        if any(form is None for form in forms):
            return None
        if operation == "+":
            return sympy.Mul(*forms)
        return sympy.Add(*(self.terms.of(Expr("index", (first, const(k)))) * form for k, form in enumerate(forms, 1)))

    def with_values(self, term: Term) -> Term:
        """A revealed term whose parameters are numbers, with those of the transforms and moments filled in too."""
        by_function = {law.transform: law for law in self}

        def value(law: Law, power: int, decay: Term) -> Term:
            return _expected(law.distribution, power, sympy.N(decay, 60)._to_mpmath(200))

        for node in term.atoms(sympy.Subs):
            law, power = by_function[node.expr.expr.func], node.expr.derivative_count
            term = term.xreplace({node: (-1) ** power * value(law, power, node.point[0])})
        calls = (
            {node: value(by_function[node.func], 0, node.args[0]) for node in term.atoms(*by_function)}
            if by_function
            else {}
        )
        return term.xreplace(calls | {m: value(law, power, sympy.S.Zero) for m, (law, power) in self.moments.items()})


@lru_cache(maxsize=16)
def _nearby_discrete(law: Distribution) -> Floats:
    """Ages and their probabilities, by the tanh-sinh rule over the probability between each two corners."""
    if law.kind == "discrete":
        return np.array(law.atoms).T
    if law.kind == "mixture":
        return np.hstack([_nearby_discrete(part) * [[1], [p]] for p, part in zip(*law.parameters, strict=True)])
    levels = np.unique([0.0, 1.0, *law.cdf(law.breakpoints if len(law.breakpoints) <= _MOST_CORNERS else ())])
    levels = np.union1d(levels, [float(law.cdf(age)) - mass for age, mass in law.atoms[:_MOST_CORNERS]]).clip(0, 1)
    steps, widths = np.arange(-160, 161) / 32, np.diff(levels)[:, None]
    below, above = (1 / (1 + np.exp(sign * np.pi * np.sinh(steps))) for sign in (-1, 1))
    p, q = (levels[:-1, None] + widths * below).ravel(), (1 - levels[1:, None] + widths * above).ravel()
    weights = (widths * np.cosh(steps) * below * above).ravel()
    return np.array([np.where(p < q, law.quantile(p), law.inverse_survival(q)), weights / weights.sum()])


@lru_cache(maxsize=256)
def _expected(distribution: Distribution, power: int, decay: Any) -> Any:
    """Exact for a discrete law that is very near this one, so that a formula's cancellations lose nothing."""
    ages, weights = _nearby_discrete(distribution)
    with mpmath.workdps(60):
        pairs = [(mpmath.mpf(age), mpmath.mpf(w)) for age, w in zip(ages.tolist(), weights.tolist(), strict=True)]
        total = mpmath.fsum(w * age**power * mpmath.exp(-decay * age) for age, w in pairs)
        return sympy.N(sympy.Float(total.real, 60) + sympy.I * sympy.Float(total.imag, 60), 60) / sympy.Float(
            mpmath.fsum(w for _, w in pairs), 60
        )
