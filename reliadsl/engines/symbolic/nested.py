"""Elimination that multiplies nothing out, so that a formula keeps the shape of the diagram, as a paper's does."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable
from functools import cache

import sympy

from reliadsl.engines.symbolic.terms import Term

_SMALL = 45


def extent(term: Term) -> int:
    """About how long it is to write, if each repeated part is named."""
    seen, pending = {term}, [term]
    while pending:
        parts = set(pending.pop().args) - seen
        seen |= parts
        pending += parts
    return 1 + sum(len(node.args) for node in seen)


def length(term: Term, known: dict[Term, int]) -> int:
    """The same if none is."""
    if term not in known:
        known[term] = 1 + sum(length(arg, known) for arg in term.args)
    return known[term]


def _shorter(tidied: Term, term: Term) -> Term:
    """The tidied one has the benefit of the doubt, since equal parts then look alike."""
    return tidied if extent(tidied) <= 1.2 * extent(term) else term


class Nested:
    """A term, and its value at a random point, which tells whether it is 0."""

    size = 1

    def __init__(self, term: Term, value: Term, shortened: Callable[[Term], Term]) -> None:
        self.term, self.value, self.shortened = sympy.S(value) if value in (0, 1) else term, value, shortened

    def __bool__(self) -> bool:
        return bool(self.value)

    def __add__(self, other: Nested) -> Nested:
        one, two = (set(sympy.Mul.make_args(part.term)) for part in (self, other))
        shared = sympy.Mul(*(factor for factor in one & two if not factor.is_number))
        term = shared * (self.term / shared + other.term / shared)
        return Nested(self.shortened(term) if extent(term) < _SMALL else term, self.value + other.value, self.shortened)

    def __neg__(self) -> Nested:
        return Nested(-self.term, -self.value, self.shortened)

    def __mul__(self, other: Nested) -> Nested:
        return Nested(self.term * other.term, self.value * other.value, self.shortened)

    def inverse(self) -> Nested:
        return Nested(1 / self.term, 1 / self.value, self.shortened)


class Nesting:
    """Stands in for `rational.Field`. A small term is tidied where that makes it shorter."""

    def __init__(self, revealed: Callable[[Term], Term], tidy: Callable[[Term], Term]) -> None:
        chance = random.Random(0)
        self._point: dict[Term, Term] = defaultdict(lambda: sympy.Rational(chance.getrandbits(60), 2**60))
        self._revealed = revealed
        self._shortened = cache(lambda term: _shorter(tidy(term), term))

    def of(self, term: Term) -> Nested:
        term = sympy.S(term)
        value = term.xreplace({symbol: self._point[symbol] for symbol in term.free_symbols})
        return Nested(self._shortened(self._revealed(term)), value, self._shortened)

    def term(self, nested: Nested) -> Term:
        return nested.term
