"""Formulas and equations as text, LaTeX and JSON."""

from __future__ import annotations

import builtins
import json
import keyword
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import sympy
from sympy.printing.str import StrPrinter

from reliadsl.output import tex
from reliadsl.output.formula_latex import latex, latex_name, latex_width, primes_of, terms_of
from reliadsl.output.formula_parts import named
from reliadsl.results.formulas import Derivation, Formula

_HEADINGS = ("Equations", "Boundary conditions", "Initial conditions")
_TRANSFORM = "Laplace transform"
_KEYS = ("equations", "boundary_conditions", "initial_conditions")
_COLUMNS = 116
_LETTERS = 56
"""The room in a line of text, and in one of LaTeX beside its number."""


class _Text(StrPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, total: Any, order: Any = None) -> list[Any]:
        return terms_of(total)

    def _print_Subs(self, node: Any) -> str:
        function, primes, point = primes_of(node)
        return f"{function}{primes}({self._print(point)})"

    def _print_Derivative(self, node: Any) -> str:
        return f"d/d{node.variables[0]} {self._print(node.expr)}"

    def _print_Integral(self, node: Any) -> str:
        ranges = ", ".join(f"{x} = {self._print(low)}..{self._print(high)}" for x, low, high in node.limits)
        return f"integral({self._print(node.function)}, {ranges})"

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


class _Row(NamedTuple):
    left: Any
    """A term; or a measure's name, and what follows it."""
    right: Any
    note: str = ""


def _blocks(found: Derivation, width: Callable[[Any], float], room: float) -> tuple[dict[str, list[_Row]], list[_Row]]:
    """The rows of each measure or heading, and those that define their parts."""
    blocks = {
        name: [_Row((name, of), found.shown.get(form, form), note) for of, form, note in _forms(formula)]
        for name, formula in found.formulas.items()
    }
    for heading, group in zip(_HEADINGS, found.equations or (), strict=False):
        blocks |= {heading: [_Row(e.lhs, e.rhs) for e in group]} if group else {}
    defined = [_Row(*pair) for pair in found.definitions.items()]
    if found.equations:
        return blocks, defined
    rows = [row for group in blocks.values() for row in group]
    variables = {x: None for f in found.formulas.values() for x in (f.frequency, f.variable) if x is not None}
    taken = [*found.legend, *map(sympy.Symbol, (*found.formulas, *found.model.parameters))]
    forms, parts = named([row.right for row in rows], taken, list(variables), width, room)
    each = iter(forms)
    blocks = {name: [row._replace(right=next(each)) for row in group] for name, group in blocks.items()}
    return blocks, [_Row(*pair) for pair in parts.items()] + defined


def _lines(form: Any, show: Callable[[Any], str], width: Callable[[Any], float], used: float, room: float) -> list[str]:
    """A sum, broken between its terms. Each line starts after what is `used` of the room."""
    if not form.is_Add or used + width(form) <= room:
        return [show(form)]
    lines, filled = list[str](), room
    for term in terms_of(form):
        text = show(term)
        signed = f"- {text[1:].lstrip()}" if text.startswith("-") else f"+ {text}"
        if filled + width(term) + 2.5 > room:
            lines, filled = [*lines, signed if lines else text], used
        else:
            lines[-1] += f" {signed}"
        filled += width(term) + 2.5
    return lines


def as_text(found: Derivation) -> str:
    def width(term: Any) -> int:
        return len(_text(term))

    def line(row: _Row, indent: str = "") -> str:
        left = indent + ("".join(row.left) if type(row.left) is tuple else _text(row.left))
        lines = _lines(row.right, _text, width, len(left), _COLUMNS)
        return f"{left} = " + f"\n{indent}    ".join(lines) + f"   # {row.note}" * bool(row.note)

    blocks, defined = _blocks(found, width, _COLUMNS - 15)
    texts = ["\n".join([f"# {name}"] * bool(found.equations) + list(map(line, rows))) for name, rows in blocks.items()]
    where = [line(row, "  ") for row in defined] + [f"  {_text(x)} is {meaning}" for x, meaning in found.legend.items()]
    between = "\n" if found.is_table else "\n\n"
    return "\n\n".join([between.join(texts), *["\n".join(["where", *where])] * bool(where)]) + "\n"


def as_latex(found: Derivation) -> str:
    """For a document that loads amsmath, and whose lines are at least as long as those of the class `article`."""

    def aligned(row: _Row) -> str:
        if type(row.left) is tuple:
            name, of = row.left
            title = latex_name(name, "mathrm") if name.isidentifier() else f"\\text{{{tex.words(name)}}}"
            left, used = title + of.replace("*", "^{*}"), 1.1 * len(name + of)
        else:
            left, used = latex(row.left), latex_width(row.left)
        # A left side that leaves no room has a line to itself.
        apart = used + max(map(latex_width, sympy.Add.make_args(row.right))) > _LETTERS
        used = 3 if apart else used
        first, *rest = _lines(row.right, latex, latex_width, used, _LETTERS)
        lines = [f"&{left}", f"&= {first}"] if apart else [f"{left} &= {first}"]
        lines += [f"&\\quad {line}" for line in rest]
        remark = row.note.removeprefix(_TRANSFORM).removeprefix("; ")  # The star says that much.
        lines += [f"&\\quad \\text{{({tex.words(remark)})}}"] * bool(remark)
        return "\\begin{align}\n  " + " \\nonumber \\displaybreak[0] \\\\\n  ".join(lines) + "\n\\end{align}\n"

    blocks, defined = _blocks(found, latex_width, _LETTERS - 10)
    texts = [f"% {name}\n" * bool(found.equations) + "".join(map(aligned, rows)) for name, rows in blocks.items()]
    legend = [f"${latex(symbol)}$ is {tex.words(meaning)}" for symbol, meaning in found.legend.items()]
    where = ["with\n", *map(aligned, defined)] * bool(defined)
    ending = "\\begin{flushleft}\nwhere " + ";\\\\\n".join(legend) + ".\n\\end{flushleft}\n" if legend else ""
    return "".join([*texts, *where, ending])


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
    data["definitions"] = {text(name): text(definition) for name, definition in found.definitions.items()}
    data["where"] = {text(symbol): meaning for symbol, meaning in found.legend.items()}
    data["warnings"] = [warning.message for warning in found.warnings]
    return json.dumps(data, indent=2) + "\n"


RENDERERS = {"text": as_text, "latex": as_latex, "json": as_json}
