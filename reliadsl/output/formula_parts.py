"""Names for the parts of formulas that are repeated, or too wide to stand within a line."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

import sympy
from sympy.core.function import AppliedUndef

_SAVING = 30
"""A repeated part is named if that saves so many characters."""
_CLOSED = (sympy.Integral, sympy.Subs, sympy.Derivative, sympy.Piecewise)


class Named(NamedTuple):
    forms: list[Any]
    parts: dict[Any, Any]
    """Each uses only earlier ones."""


def named(
    forms: Sequence[Any], taken: Iterable[Any], arguments: Sequence[Any], width: Callable[[Any], float], room: float
) -> Named:
    """Denominators are D_1, D_2, ..., and the rest N_1, N_2, .... Afterwards each term of a sum fits the `room`."""
    return _Namer(forms, taken, arguments, width, room).result


def _is_open(node: Any) -> bool:
    return bool(node.args) and not isinstance(node, _CLOSED)


def is_denominator(node: Any) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational and node.exp < 0)


class _Namer:
    def __init__(
        self,
        forms: Sequence[Any],
        taken: Iterable[Any],
        arguments: Sequence[Any],
        width: Callable[[Any], float],
        room: float,
    ) -> None:
        self.arguments, self.width, self.room = arguments, width, room
        atoms = {atom for term in (*forms, *taken) for atom in term.atoms(sympy.Symbol, AppliedUndef)}
        stems = {atom.name.rstrip("0123456789").rstrip("_") for atom in atoms}
        letters = [next((x for x in wishes if x not in stems), "part" + wishes[0]) for wishes in ("NUVW", "DQEH")]
        self.names = [(f"{letter}_{k}" for k in count(1)) for letter in letters[:1]]
        self.names.append(f"{letters[1]}_{k}" for k in count(1))
        self.uses, self.below = Counter[Any](), set[Any]()
        self.parts: dict[Any, Any] = {}
        self.known: dict[Any, Any] = {}
        for form in forms:
            self._count(form)
        self.result = Named([self._fitted(self._shared(form)) for form in forms], self.parts)

    def _count(self, node: Any) -> None:
        """What lies within a sum counts once, since the sum will be named if it is repeated."""
        self.uses[node] += 1
        if is_denominator(node):
            self.below.add(node.base)
        if _is_open(node) and (self.uses[node] == 1 or node.is_Mul or node.is_Pow):
            for arg in node.args:
                self._count(arg)

    def _inside(self, node: Any) -> Any:
        if not _is_open(node):
            return node
        args = tuple(map(self._shared, node.args))
        return node if args == node.args else node.func(*args)

    def _shared(self, node: Any) -> Any:
        if node not in self.known:
            part = self._inside(node)
            may = node.args and not (node.is_Mul or node.is_Pow or isinstance(node, AppliedUndef | sympy.Derivative))
            saves = may and (self.uses[node] - 1) * (len(str(part)) - 6) >= _SAVING and len(str(part)) > 12
            self.known[node] = self._name(part, node in self.below) if saves and not self._is_curve(node) else part
        return self.known[node]

    def _is_curve(self, node: Any) -> bool:
        """One is read term by term, so its exponentials stay in sight."""
        return bool(node.has(sympy.Float) or any(wave.has(*self.arguments) for wave in node.atoms(sympy.exp)))

    def _name(self, part: Any, below: bool) -> Any:
        part = self._fitted(part)
        if known := next((name for name, other in self.parts.items() if other == part), None):
            return known
        name, arguments = next(self.names[below]), [x for x in self.arguments if x in part.free_symbols]
        symbol = sympy.Function(name)(*arguments) if arguments else sympy.Symbol(name)
        self.parts[symbol] = part
        return symbol

    def _fitted(self, form: Any) -> Any:
        terms = tuple(map(self._narrowed, sympy.Add.make_args(form)))
        return form if terms == sympy.Add.make_args(form) else sympy.Add(*terms)

    def _narrowed(self, term: Any) -> Any:
        """Its widest bracket is named, until it fits. Failing that, half of its factors are."""
        while self.width(term) > self.room:
            brackets = dict(self._brackets(term, False))
            widest = max(brackets, key=self.width, default=None)
            if widest is not None and self.width(widest) > self.room / 4:
                term = term.xreplace({widest: self._name(widest, brackets[widest])})
                continue
            above, below = sympy.fraction(term)
            side = max(above, below, key=self.width)
            factors = [factor for factor in sympy.Mul.make_args(side) if not self._is_curve(factor)]
            if len(factors) < 3:
                break
            half = sympy.Mul(*factors[len(factors) // 2 :])
            term *= (self._name(half, side is below) / half) ** (-1 if side is below else 1)
        return term

    def _brackets(self, node: Any, below: bool) -> Iterable[tuple[Any, bool]]:
        for arg in node.args if _is_open(node) else ():
            if arg.is_Add:
                yield arg, below or is_denominator(node)
            else:
                yield from self._brackets(arg, below or is_denominator(node))
