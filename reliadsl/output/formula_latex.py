"""A term in LaTeX, and about how wide it is."""

from __future__ import annotations

import unicodedata
from functools import lru_cache
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
]


def terms_of(total: Any) -> list[Any]:
    """In SymPy's order, but with a positive one first."""
    terms = total.as_ordered_terms()
    first = next((k for k, term in enumerate(terms) if not term.as_coeff_Mul()[0].is_negative), 0)
    return [terms.pop(first), *terms]


def primes_of(node: Any) -> tuple[Any, str, Any]:
    """A transform's derivative at a point: the function, its primes, and the point."""
    order = int(node.expr.derivative_count)
    return node.expr.expr.func, "'" * order if order < 4 else f"^({order})", node.point[0]


def _greek(letter: str) -> str | None:
    words = unicodedata.name(letter, "").split()
    name = words[-1].lower().replace("lamda", "lambda") if words[:1] == ["GREEK"] else ""
    name = name.capitalize() if letter.isupper() else name
    return name if name in _GREEK else None


def latex_words(text: str) -> str:
    return "".join(f"\\ensuremath{{\\{name}}}" if (name := _greek(c)) else _ESCAPES.get(c, c) for c in text)


def latex_name(name: str, style: str = "mathit") -> str:
    """`lambda_p`, `λ1` and `MTTF` as a paper would set them."""
    base, _, subscript = name.partition("_") if name.strip("_") == name else (name, "", "")
    if not subscript and (stem := base.rstrip("0123456789")) != base:
        base, subscript = stem, base[len(stem) :]
    if base in _GREEK or (len(base) == 1 and _greek(base)):
        base = "\\" + (_greek(base[0]) or base)
    elif len(base) > 1:
        base = f"\\{style}{{{latex_words(base)}}}"
    if subscript[:1].isdigit() or subscript == "ij":
        subscript = subscript.replace("_", ",")
    if len(subscript) > 1 and not subscript.replace(",", "").isdigit() and subscript != "ij":
        return f"{base}_{{\\mathrm{{{latex_words(subscript)}}}}}"
    return f"{base}_{{{latex_words(subscript)}}}" if subscript else base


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
    base, _, subscript = name.partition("_")
    return (1.3 if base.rstrip("0123456789") in _GREEK else 0.3 + len(base)) + 0.85 * len(subscript) + 0.3


@lru_cache(maxsize=4096)
def latex_width(term: Any) -> float:
    """In digits."""
    inside = sum(map(latex_width, term.args))
    if term.is_Symbol:
        return _name_width(term.name)
    if term.is_Float:
        return len(str(term)) + 3 * ("e" in str(term))
    if term.is_Add:
        return inside + 2.4 * (len(term.args) - 1)
    if term.func is sympy.exp:
        return 1 + 0.8 * inside
    above, below = sympy.fraction(term) if term.is_Mul or term.is_Pow or term.is_Rational else (term, 1)
    if below != 1:
        return 0.5 + max(latex_width(above), latex_width(below))
    if term.is_Mul:
        return inside + 2.2 * sum(arg.is_Add for arg in term.args)
    if term.is_Pow:
        return inside + 2 * term.base.is_Add
    if isinstance(term, AppliedUndef):
        return _name_width(term.name) + inside + 1.2 + len(term.args)
    if isinstance(term, sympy.Integral):
        return latex_width(term.function) + 6 * len(term.limits)
    if isinstance(term, sympy.Derivative | sympy.Subs):
        return latex_width(term.expr) + 3 + (latex_width(term.point[0]) if isinstance(term, sympy.Subs) else 0)
    return inside + 5 if term.args else len(str(term))
