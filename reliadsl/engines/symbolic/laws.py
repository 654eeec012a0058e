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
from reliadsl.engines.symbolic import families, integrals
from reliadsl.engines.symbolic.families import X
from reliadsl.engines.symbolic.moves import SymbolicMoves
from reliadsl.engines.symbolic.terms import LEVEL, Term, number
from reliadsl.ir.expr import Expr, parameters_in, rewrite
from reliadsl.ir.model import Clock
from reliadsl.ir.printing import to_text

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

_MOST_CORNERS = 12


class Law(NamedTuple):
    clock: str
    suffix: str
    distribution: Distribution
    expr: Expr
    """In the parameters that are symbols."""
    transform: Term
    """The function g. The next two are functions too."""
    survival: Term
    density: Term
    source: Expr
    delay: Term | None
    """Its length, if that is fixed."""


class Laws:
    """With `explicit`, a transform that has a closed form is written out, unless its clock is among the `general`.

    One that has none still keeps the symbols in its law: its mean is written out, and g is defined by an integral.
    """

    def __init__(self, moves: SymbolicMoves, explicit: bool, general: Collection[str] = ()) -> None:
        self.moves, self.terms = moves, moves.terms
        self.explicit, self.general = explicit, general
        self.moments: dict[Term, tuple[Law, int]] = {}
        self._integrals: dict[Term, Term] = {}
        self._meanings: dict[Term, str] = {}
        self.provisos: dict[Term, str] = {}
        """By fixed delay, the order on which the formulas rest."""
        self._ages: list[Term] = []
        self._values: dict[Term, Term] = {}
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
            g, survival, density = (sympy.Function(self.terms.fresh(letter + suffix)) for letter in "gSf")
            delay = None if LEVEL.op in expr.ops else families.fixed_delay(self.terms, expr)
            spelt = self.terms.spelt(expr)
            self._laws[k, expr] = Law(clock.name, suffix, distribution, spelt, g, survival, density, expr, delay)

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
        if (closed := self.closed_form(law)) is not None:
            form = (-1) ** power * sympy.diff(closed, X, power)
            return self.terms.hidden(form.subs(X, decay) if decay else sympy.series(form, X, 0, 1).removeO())
        if decay == 0 and power == 1 and self._keeps_symbols(law) and (mean := families.mean(self.terms, law.source)):
            return self.terms.hidden(mean)
        if decay == 0:
            known = next((symbol for symbol, meaning in self.moments.items() if meaning == (law, power)), None)
            symbol = known or sympy.Symbol(self.terms.fresh(f"m{power if power > 1 else ''}{law.suffix}"))
            self.moments[symbol] = law, power
            return symbol
        derivative = sympy.Subs(law.transform(X).diff(X, power), X, decay) if power else law.transform(decay)
        return (-1) ** power * self.terms.hidden(derivative)

    def _is_explicit(self, law: Law) -> bool:
        return self.explicit and law.clock not in self.general

    def _keeps_symbols(self, law: Law) -> bool:
        return self._is_explicit(law) and bool(parameters_in(law.expr))

    def closed_form(self, law: Law) -> Term | None:
        """The transform, if it is to be written out."""
        return families.transform(self.terms, law.source) if self._is_explicit(law) else None

    def age(self, depth: int) -> Term:
        """The variable of an integral that lies within so many others."""
        while len(self._ages) <= depth:
            self._ages.append(sympy.Symbol(self.terms.fresh("x", "y", "z", "w", f"x{len(self._ages)}")))
        return self._ages[depth]

    def named(self, integral: Term, name: str, meaning: str) -> Term:
        if integral not in self._integrals:
            name, s = self.terms.fresh(name, *(name + letter for letter in "bcdef")), self.terms.s
            self._integrals[integral] = sympy.Function(name)(s) if integral.has(s) else sympy.Symbol(name)
            self._meanings[self._integrals[integral]] = meaning
        return self._integrals[integral]

    def assume_order(self, earlier: Term, later: Term) -> None:
        if (later - earlier).free_symbols:
            self.provisos[later - earlier] = "taken to be 0 or more, as it is at the parameters' values"

    def with_integrals(self, term: Term) -> Term:
        return term.xreplace({name: integral for integral, name in self._integrals.items()})

    def text(self, law: Law) -> str:
        """The clock and its distribution, with any symbols in it."""
        level = Expr("param", (), str(self.moves.level))
        expr = rewrite(law.expr, lambda node: level if node == LEVEL else None)
        return f"{law.clock} ~ {to_text(expr) if parameters_in(expr) else law.distribution}"

    def meanings(self) -> dict[Term, str]:
        """Of every symbol and function that may be in a formula."""
        found, x = dict(self._meanings), self.age(0)
        for law in self:
            found[law.transform(self.terms.s)] = f"the Laplace-Stieltjes transform of {self.text(law)}"
            found[law.survival(x)] = f"the survival function of {self.text(law)}"
            found[law.density(x)] = f"the density of {self.text(law)}"
        for symbol, (law, power) in self.moments.items():
            found[symbol] = f"the {'mean' if power == 1 else f'moment of order {power}'} of {self.text(law)}"
        return found

    def definitions(self) -> dict[Term, Term]:
        """Of those that have one. Each uses only later ones."""
        found, x, s = {name: integral for integral, name in self._integrals.items()}, self.age(0), self.terms.s
        for law in filter(self._is_explicit, self):
            if (survival := self._survival(law)) is None:
                continue
            if self._keeps_symbols(law):
                whole = (x, 0, sympy.oo)
                found[law.transform(s)] = sympy.Integral(sympy.exp(-s * x) * law.density(x), whole)
                for symbol, power in ((m, power) for m, (own, power) in self.moments.items() if own is law):
                    found[symbol] = sympy.Integral(power * x ** (power - 1) * law.survival(x), whole)
            found[law.density(x)] = -survival.diff(X).xreplace({X: x})
            found[law.survival(x)] = survival.xreplace({X: x})
        return found

    def _survival(self, law: Law) -> Term | None:
        """Written out, if that gives the distribution's own values."""
        if (form := families.survival(self.terms, law.source)) is None:
            return None
        for level in (0.1, 0.8):
            age = number(float(law.distribution.inverse_survival(level)))
            if not abs(float(form.xreplace({**self.terms.values, X: age})) - level) < 1e-8:
                return None
        return form

    def with_values(self, term: Term) -> Term:
        """A revealed term whose parameters are numbers, with those of the transforms and moments filled in too."""
        by_function = {law.transform: law for law in self}
        term = self._integrated(term)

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

    def _integrated(self, term: Term) -> Term:
        functions = {law.survival: (law.distribution, law.distribution.survival) for law in self}
        functions |= {law.density: (law.distribution, law.distribution.density) for law in self}

        def filled(node: Term) -> Term:
            if isinstance(node, sympy.Integral) or node.func in functions:
                if node not in self._values:
                    self._values[node] = sympy.Float(integrals.value(node, functions), 60)
                return self._values[node]
            return node.func(*map(filled, node.args)) if node.args else node

        return filled(term) if self._integrals else term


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
