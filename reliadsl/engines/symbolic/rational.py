"""Exact rational functions, on FLINT's polynomials. SymPy's own take minutes to cancel and factor a paper's model."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any

import flint
import sympy

from reliadsl.engines.symbolic.terms import Term
from reliadsl.solving.queries import Declined

MOST_TERMS = 5000


class TooLarge(Declined):
    """There is a formula, but nobody could read it."""


class Ratio:
    """A quotient of polynomials in lowest terms."""

    def __init__(self, above: Any, below: Any) -> None:
        if below.is_zero():
            raise Declined("it divides by zero")
        common = above.gcd(below)
        self.above, self.below = above / common, below / common
        self.size = len(self.above) + len(self.below)
        if self.size > MOST_TERMS:
            raise TooLarge(f"it would have more than {MOST_TERMS:,} terms")

    def __bool__(self) -> bool:
        return not self.above.is_zero()

    def __add__(self, other: Ratio) -> Ratio:
        common = self.below.gcd(other.below)
        own, others = self.below / common, other.below / common
        return Ratio(self.above * others + other.above * own, own * other.below)

    def __neg__(self) -> Ratio:
        return Ratio(-self.above, self.below)

    def __mul__(self, other: Ratio) -> Ratio:
        one, two = self.above.gcd(other.below), other.above.gcd(self.below)
        return Ratio((self.above / one) * (other.above / two), (self.below / two) * (other.below / one))

    def inverse(self) -> Ratio:
        return Ratio(self.below, self.above)


class Field:
    """The rational functions in whatever some terms are built from by arithmetic."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self.atoms = sorted({atom for term in terms for atom in _atoms(sympy.S(term))}, key=sympy.default_sort_key)
        self._context = flint.fmpz_mpoly_ctx.get(("x", max(1, len(self.atoms))), "lex")
        one = self._context.constant(1)
        self._known = {atom: Ratio(x, one) for atom, x in zip(self.atoms, self._context.gens(), strict=False)}

    def of(self, term: Term) -> Ratio:
        if (term := sympy.S(term)) not in self._known:
            if term.is_Rational:
                ratio = Ratio(self._context.constant(term.p), self._context.constant(term.q))
            elif term.is_Pow:
                base = self.of(term.base) if term.exp > 0 else self.of(term.base).inverse()
                ratio = reduce(operator.mul, (base for _ in range(abs(term.exp))))
            else:
                ratio = reduce(operator.add if term.is_Add else operator.mul, map(self.of, term.args))
            self._known[term] = ratio
        return self._known[term]

    def factors(self, ratio: Ratio) -> tuple[Term, list[tuple[Term, int]]]:
        """A number, and each irreducible polynomial with its power."""
        # Over the rationals, because python-flint 0.9 overflows when it sorts integer factors with long coefficients.
        context = flint.fmpq_mpoly_ctx.get(self._context.names(), "lex")
        (top, above), (bottom, below) = (context.from_dict(p.to_dict()).factor() for p in (ratio.above, ratio.below))
        powers = [*((factor, int(k)) for factor, k in above), *((factor, -int(k)) for factor, k in below)]
        return _number(top / bottom), [(self._expanded(factor), k) for factor, k in powers]

    def term(self, ratio: Ratio) -> Term:
        number, powers = self.factors(ratio)
        return sympy.Mul(number, *(factor**k for factor, k in powers))

    def _expanded(self, polynomial: Any) -> Term:
        return sympy.Add(
            *(
                sympy.Mul(
                    _number(coefficient), *(atom ** int(k) for atom, k in zip(self.atoms, powers, strict=False) if k)
                )
                for powers, coefficient in polynomial.terms()
            )
        )


def _number(fraction: Any) -> Term:
    return sympy.Rational(int(fraction.p), int(fraction.q))


def _atoms(term: Term) -> set[Term]:
    found, seen, pending = set(), set(), [term]
    while pending:
        if (node := pending.pop()) not in seen and not node.is_Rational:
            seen.add(node)
            if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
                pending += node.args
            else:
                found.add(node)
    return found


def factors(term: Term) -> tuple[Term, list[tuple[Term, int]]]:
    field = Field([term])
    return field.factors(field.of(term))


def factored(term: Term) -> Term:
    field = Field([term])
    return field.term(field.of(term))
