"""What the symbols of some formulas mean, and those formulas with every definition put in."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from reliadsl.engines.symbolic.laws import Laws
from reliadsl.engines.symbolic.nested import extent
from reliadsl.engines.symbolic.terms import Term
from reliadsl.results.formulas import Derivation


def explained(found: Derivation, laws: Laws, outlines: Mapping[Term, Term]) -> Derivation:
    """`outlines` has other ways to write some of them. All are taken or none, so that they share their parts."""
    if extent(sympy.Tuple(*outlines.values())) > extent(sympy.Tuple(*outlines)):
        outlines = {}
    forms = [form for f in found.formulas.values() for form in (f.value, f.transform) if form is not None]
    used, definitions = [*forms, *outlines.values()], {}

    def is_used(name: Term) -> bool:
        return any(form.has(name if name.is_Symbol else name.func) for form in used)

    for name, definition in laws.definitions().items():
        if is_used(name):
            definitions[name] = definition
            used.append(definition)
    legend = {**found.legend, **{name: meaning for name, meaning in laws.meanings().items() if is_used(name)}}
    legend |= laws.provisos
    whole = {form: _whole(form, definitions) for form in forms}
    formulas = {
        name: formula._replace(value=whole.get(formula.value), transform=whole.get(formula.transform))
        for name, formula in found.formulas.items()
    }
    shown = {whole[form]: outlines.get(form, form) for form in forms}
    return found._replace(formulas=formulas, legend=legend, definitions=definitions, shown=shown)


def _whole(term: Term, definitions: Mapping[Term, Term]) -> Term:
    for name, definition in definitions.items():
        if name.is_Symbol:
            term = term.xreplace({name: definition})
            continue
        (x,) = name.args
        slopes = (node for node in term.atoms(sympy.Subs) if node.expr.expr.func == name.func)
        term = term.xreplace({n: definition.diff(x, n.expr.derivative_count).xreplace({x: n.point[0]}) for n in slopes})
        term = term.xreplace({call: definition.xreplace({x: call.args[0]}) for call in term.atoms(name.func)})
    return term
