"""A term in LaTeX, and about how wide it is."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from reliadsl.output.formula_parts import is_denominator
from reliadsl.output.tex import GREEK, name_as_math, words


def terms_of(total: Any) -> list[Any]:
    """In SymPy's order, but with a positive one first."""
    terms = total.as_ordered_terms()
    first = next((k for k, term in enumerate(terms) if not term.as_coeff_Mul()[0].is_negative), 0)
    return [terms.pop(first), *terms]


def primes_of(node: Any) -> tuple[Any, str, Any]:
    """A transform's derivative at a point: the function, its primes, and the point."""
    order = int(node.expr.derivative_count)
    return node.expr.expr.func, "'" * order if order < 4 else f"^({order})", node.point[0]


def latex_name(name: str, style: str = "mathit") -> str:
    """`lambda_p`, `λ1` and `MTTF` as a paper would set them."""
    base, subscript = _split(name)
    letter = name_as_math(base) if len(base) == 1 or base in GREEK else None
    base = letter or (f"\\{style}{{{words(base)}}}" if base.isascii() else f"\\text{{{words(base)}}}")
    if re.fullmatch(r"[0-9_]+|ij", subscript):
        return f"{base}_{{{subscript.replace('_', ',')}}}"
    if subscript[:1].isdigit():
        subscript = subscript.replace("_", ",")
    if len(subscript) > 1 or name_as_math(subscript) is None:
        font = "mathrm" if subscript.isascii() else "text"
        return f"{base}_{{\\{font}{{{words(subscript)}}}}}" if subscript else base
    return f"{base}_{{{name_as_math(subscript)}}}"


def _split(name: str) -> tuple[str, str]:
    base, _, subscript = name.partition("_") if name.strip("_") == name else (name, "", "")
    if not subscript and (stem := base.rstrip("0123456789")) != base:
        return stem, base[len(stem) :]
    return base, subscript


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, total: Any, order: Any = None) -> list[Any]:
        return terms_of(total)

    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        return latex_name(string)

    def _hprint_Function(self, func: str) -> str:
        return latex_name(func) if len(func) == 1 or not hasattr(sympy, func) else str(super()._hprint_Function(func))

    def _print_Subs(self, node: Any) -> str:
        function, primes, point = primes_of(node)
        primes = primes if "(" not in primes else f"^{{{primes[1:]}}}"
        return f"{latex_name(str(function))}{primes}\\left({self._print(point)}\\right)"


def latex(term: Any) -> str:
    return str(_Latex({"full_prec": False}).doprint(term))


def _name_width(name: str) -> float:
    base, subscript = _split(name)
    return (1.3 if base in GREEK else 0.3 + len(base)) + 0.85 * len(subscript) + 0.3


def _quotient(term: Any) -> tuple[Any, Any]:
    factors = sympy.Mul.make_args(term)
    below = sympy.Mul(*(f.q if f.is_Rational else 1 / f for f in factors if f.is_Rational or is_denominator(f)))
    return sympy.Mul(*(f.p if f.is_Rational else f for f in factors if not is_denominator(f))), below


def _storeys(term: Any) -> int:
    below = any(map(is_denominator, sympy.Mul.make_args(term)))
    parts = (f.base if f.is_Pow else f for f in sympy.Mul.make_args(term))
    return below + max((_storeys(arg) for part in parts if part.is_Add for arg in part.args), default=0)


@lru_cache(maxsize=4096)
def latex_width(term: Any) -> float:
    """In digits. A fraction whose type would be too small to read counts as wider than any line."""
    inside = sum(map(latex_width, term.args))
    if term.is_Symbol:
        return _name_width(term.name)
    if term.is_Float:
        return len(str(term)) + 3 * ("e" in str(term))
    if term.is_Add:
        return inside + 2.4 * (len(term.args) - 1)
    if term.func is sympy.exp:
        return 1 + 0.8 * inside
    above, below = _quotient(term) if term.is_Mul or term.is_Pow or term.is_Rational else (term, 1)
    if below != 1:
        return 0.5 + max(latex_width(above), latex_width(below)) + 100 * (_storeys(term) > 2)
    if term.is_Mul:
        return inside + 2.2 * sum(arg.is_Add for arg in term.args)
    if term.is_Pow:
        return inside + 2 * bool(term.base.is_Add)
    if isinstance(term, AppliedUndef):
        return _name_width(term.name) + inside + 1.2 + len(term.args)
    if isinstance(term, sympy.Integral):
        return latex_width(term.function) + 6 * len(term.limits)
    if isinstance(term, sympy.Derivative | sympy.Subs):
        return latex_width(term.expr) + 3 + (latex_width(term.point[0]) if isinstance(term, sympy.Subs) else 0)
    return inside + 5 if term.args else len(str(term))
