"""The value of an integral over the ages of clocks, by Gauss's rule on panels that follow their distributions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from numpy.polynomial import legendre

from reliadsl.base.arrays import Floats
from reliadsl.engines.symbolic.terms import Term
from reliadsl.solving.queries import Declined

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

Functions = Mapping[Term, tuple["Distribution", Callable[[Any], Floats]]]
"""By SymPy function, its distribution and its values."""

_POINTS = 12
_LEVELS = np.concatenate([10.0 ** np.arange(-17, -2, 1.5), [0.01, 0.05, 0.15, 0.3, 0.5]])
_MOST_CORNERS = 100
_OPERATIONS = {sympy.Add: np.add, sympy.Mul: np.multiply, sympy.Pow: np.power, sympy.Min: np.minimum}


def value(term: Term, functions: Functions) -> float:
    """Of a term with no free symbol. An inner integral may run up to the variable of the one around it."""
    with np.errstate(all="ignore"):
        return float(_Panels(term, functions).of(term, {}))


class _Panels:
    def __init__(self, term: Term, functions: Functions) -> None:
        self.functions = functions
        laws = [law for function, (law, _) in functions.items() if term.has(function)]
        limits = (end for node in term.atoms(sympy.Integral) for _, *both in node.limits for end in both)
        ends = [float(end) for limit in limits for end in _least_of(limit) if end.is_number]
        marks = (ages for law in laws for ages in (law.quantile(_LEVELS), law.inverse_survival(_LEVELS), _corners(law)))
        edges = np.concatenate([ends, *marks])
        edges = edges[(edges > 0) & (edges < np.inf)]
        first, last = min(edges.min(), 1e-5 * np.median(edges)), edges.max()
        graded = np.geomspace(first, last, int(min(np.log(last / first), 200)) + 2)
        edges = np.unique([0, *edges, *graded, *np.linspace(0, np.quantile(edges, 0.8), 30)])
        self.halves = np.diff(edges)[:, None] / 2
        nodes, weights = legendre.leggauss(_POINTS)
        self.ages, self.weights = (
            (edges[:-1, None] + self.halves * (nodes + 1)).ravel(),
            (self.halves * weights).ravel(),
        )

    @cached_property
    def up_to_each_age(self) -> Floats:
        nodes = legendre.leggauss(_POINTS)[0]
        integrals = legendre.legval(nodes, legendre.legint(np.eye(_POINTS), lbnd=-1)).T
        within = integrals @ np.linalg.inv(legendre.legvander(nodes, _POINTS - 1))
        panel = np.arange(len(self.ages)) // _POINTS
        return np.asarray((panel[:, None] > panel) * self.weights + np.kron(np.diag(self.halves[:, 0]), within))

    def of(self, term: Term, ages: Mapping[Term, Floats]) -> Any:
        if term.is_Symbol:
            return ages[term]
        if term.is_Atom:
            return float(term)
        if isinstance(term, sympy.Integral):
            return self._integral(term, ages)
        if term.is_number and not term.has(*self.functions):
            return float(term)
        parts = [self.of(arg, ages) for arg in term.args]
        if term.func in self.functions:
            return self.functions[term.func][1](np.asarray(parts[0]))
        if term.func is sympy.exp:
            return np.exp(np.minimum(parts[0], 200))  # It is larger only outside the range of its integral.
        if term.func in _OPERATIONS:
            return reduce(_OPERATIONS[term.func], parts)
        raise Declined("its integrals cannot be checked")

    def _integral(self, term: Term, ages: Mapping[Term, Floats]) -> Any:
        *inner, (variable, low, high) = term.limits
        body = sympy.Integral(term.function, *inner) if inner else term.function
        inside = self.ages > float(low)
        for end in (end for end in _least_of(high) if end.is_number):
            inside &= self.ages < float(end)
        if not high.free_symbols:
            return np.where(inside, self.of(body, {variable: self.ages}), 0) @ self.weights
        (outer,) = high.free_symbols
        values = np.where(inside, self.of(body, {outer: self.ages[:, None], variable: self.ages}), 0)
        return (self.up_to_each_age * values).sum(axis=1).reshape(ages[outer].shape)


def _least_of(limit: Term) -> tuple[Term, ...]:
    return tuple(limit.args) if isinstance(limit, sympy.Min) else (limit,)


def _corners(law: Distribution) -> Floats:
    return np.array(law.breakpoints[:_MOST_CORNERS], float)
