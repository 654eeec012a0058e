"""Formulas and equations as text, LaTeX and JSON."""

from __future__ import annotations

import builtins
import json
import keyword
import unicodedata
from collections.abc import Iterator
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from reliadsl.results.formulas import Derivation, Formula

_HEADINGS = ("Equations", "Boundary conditions", "Initial conditions")
_TRANSFORM = "Laplace transform"
_KEYS = ("equations", "boundary_conditions", "initial_conditions")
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


def _primes(node: Any) -> tuple[Any, str, Any]:
    """A transform's derivative at a point: the function, its primes, and the point."""
    order = int(node.expr.derivative_count)
    return node.expr.expr.func, "'" * order if order < 4 else f"^({order})", node.point[0]


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Subs(self, node: Any) -> str:
        function, primes, point = _primes(node)
        return f"{function}{primes}({self._print(point)})"

    def _print_Derivative(self, node: Any) -> str:
        return f"d/d{node.variables[0]} {self._print(node.expr)}"

    def _print_Integral(self, node: Any) -> str:
        return f"integral({self._print(node.function)}, {', '.join(f'{x} = 0..inf' for x in node.variables)})"

    def _print_Relational(self, node: Any) -> str:
        return f"{self._print(node.lhs)} {'=' if node.rel_op == '==' else node.rel_op} {self._print(node.rhs)}"

    def _print_DiracDelta(self, node: Any) -> str:
        return f"delta({self._print(node.args[0])})"

    def _print_Exp1(self, node: Any) -> str:
        return "exp(1)"

    def _print_Infinity(self, node: Any) -> str:
        return "inf"


class _Sympy(StrPrinter):  # type: ignore[misc]
    """What `sympify` reads back as the same expression, even for names such as `lambda`, `beta` or `N`."""

    def _print_Symbol(self, node: Any) -> str:
        name = str(node.name)
        taken = keyword.iskeyword(name) or hasattr(sympy, name) or hasattr(builtins, name)
        return f"Symbol({name!r})" if taken else name


def _greek(letter: str) -> str | None:
    words = unicodedata.name(letter, "").split()
    name = words[-1].lower().replace("lamda", "lambda") if words[:1] == ["GREEK"] else ""
    name = name.capitalize() if letter.isupper() else name
    return name if name in _GREEK else None


def _latex_words(text: str) -> str:
    return "".join(f"\\ensuremath{{\\{name}}}" if (name := _greek(c)) else _ESCAPES.get(c, c) for c in text)


def _latex_name(name: str, style: str = "mathit") -> str:
    """`lambda_p`, `λ1` and `MTTF` as a paper would set them."""
    base, _, subscript = name.partition("_") if name.strip("_") == name else (name, "", "")
    if not subscript and (stem := base.rstrip("0123456789")) != base:
        base, subscript = stem, base[len(stem) :]
    if base in _GREEK or (len(base) == 1 and _greek(base)):
        base = "\\" + (_greek(base[0]) or base)
    elif len(base) > 1:
        base = f"\\{style}{{{_latex_words(base)}}}"
    if len(subscript) > 1 and not subscript.isdigit():
        return f"{base}_{{\\mathrm{{{_latex_words(subscript)}}}}}"
    return f"{base}_{{{_latex_words(subscript)}}}" if subscript else base


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _deal_with_super_sub(self, string: str, style: str = "plain") -> str:
        return _latex_name(string)

    def _hprint_Function(self, func: str) -> str:
        return _latex_name(func) if not hasattr(sympy, func) else str(super()._hprint_Function(func))

    def _print_Subs(self, node: Any) -> str:
        function, primes, point = _primes(node)
        primes = primes if "(" not in primes else f"^{{{primes[1:]}}}"
        return f"{_latex_name(str(function))}{primes}\\left({self._print(point)}\\right)"


def _forms(formula: Formula) -> Iterator[tuple[str, Any, str]]:
    """Each form with its argument and a remark."""
    at = "" if formula.at is None else f"; the measure is at {formula.variable} = {_text(formula.at)}"
    if formula.transform is not None:
        yield f"*({formula.frequency})", formula.transform, _TRANSFORM + at
    if formula.value is not None:
        yield "" if formula.variable is None else f"({formula.variable})", formula.value, at.removeprefix("; ")
    if formula.curve is not None:
        yield f"({formula.variable})", formula.curve, "at the parameters' values" + at


def _text(term: Any) -> str:
    return str(_Text({"full_prec": False}).doprint(term)).replace("**", "^")


def as_text(found: Derivation) -> str:
    blocks = [
        "\n".join(f"{name}{of} = {_text(form)}" + f"   # {note}" * bool(note) for of, form, note in _forms(formula))
        for name, formula in found.formulas.items()
    ]
    for heading, group in zip(_HEADINGS, found.equations or (), strict=False):
        blocks += ["\n".join([f"# {heading}", *map(_text, group)])] * bool(group)
    legend = [f"  {_text(symbol)} is {meaning}" for symbol, meaning in found.legend.items()]
    return "\n\n".join([*blocks, *["\n".join(["where", *legend])] * bool(legend)]) + "\n"


def as_latex(found: Derivation) -> str:
    """For a document that loads amsmath."""
    latex = _Latex({"full_prec": False}).doprint

    def aligned(rows: list[str]) -> str:
        return "\\begin{align}\n" + " \\\\\n".join(f"  {row}" for row in rows) + "\n\\end{align}\n"

    def title(name: str) -> str:
        return _latex_name(name, "mathrm") if name.isidentifier() else f"\\text{{{_latex_words(name)}}}"

    def remark(note: str) -> str:
        words = note.removeprefix(_TRANSFORM).removeprefix("; ")  # The star says that much.
        return f" \\quad \\text{{({_latex_words(words)})}}" if words else ""

    rows = [
        f"{title(name)}{of.replace('*', '^{*}')} &= {latex(form)}" + remark(note)
        for name, formula in found.formulas.items()
        for of, form, note in _forms(formula)
    ]
    blocks = [aligned(rows)] if rows else []
    for heading, group in zip(_HEADINGS, found.equations or (), strict=False):
        blocks += [f"% {heading}\n" + aligned([f"{latex(e.lhs)} &= {latex(e.rhs)}" for e in group])] * bool(group)
    legend = [f"${latex(symbol)}$ is {_latex_words(meaning)}" for symbol, meaning in found.legend.items()]
    return "".join(blocks) + ("where " + ";\n".join(legend) + ".\n" if legend else "")


def as_json(found: Derivation) -> str:
    printer = _Sympy({"full_prec": False})

    def text(term: Any) -> str:
        plain = {dummy: sympy.Symbol("xi") for dummy in term.atoms(sympy.Dummy)}
        return str(printer.doprint(term.xreplace(plain)))

    def each(part: str) -> dict[str, str]:
        forms = {name: getattr(formula, part) for name, formula in found.formulas.items()}
        return {name: text(form) for name, form in forms.items() if form is not None}

    data: dict[str, Any] = {"format": 1, "model": found.model.title, "measures": each("main")}
    data |= {"transforms": each("transform"), "curves": each("curve")}
    data |= {key: list(map(text, group)) for key, group in zip(_KEYS, found.equations or (), strict=False)}
    data["where"] = {text(symbol): meaning for symbol, meaning in found.legend.items()}
    data["warnings"] = [warning.message for warning in found.warnings]
    return json.dumps(data, indent=2) + "\n"


RENDERERS = {"text": as_text, "latex": as_latex, "json": as_json}
