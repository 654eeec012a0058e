"""Linear systems over rational functions, by eliminating one unknown at a time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from reliadsl.engines.symbolic.nested import Nesting
from reliadsl.engines.symbolic.rational import Field
from reliadsl.engines.symbolic.terms import Term
from reliadsl.solving.queries import Declined

Form: TypeAlias = dict[Any, Term]
"""A linear combination. A key that is an `Unknown` stands for another form; any other key stands for itself."""


@dataclass(frozen=True)
class Unknown:
    name: Hashable


def add(form: Form, other: Form, factor: Term = 1) -> None:
    for key, coefficient in other.items():
        form[key] = form.get(key, 0) + factor * coefficient


def solve(
    start: Form,
    define: Callable[[Any], Form],
    recurrent: Callable[[Form], Form] | None = None,
    nesting: Nesting | None = None,
) -> Form:
    """`start` with every unknown x replaced by its solution of x = define(x.name).

    An unknown that returns to itself for sure has none. It becomes `recurrent` of what one round adds.
    """
    forms: dict[Unknown | None, Form] = {None: start}
    pending = list(_unknowns(start))
    while pending:
        if (unknown := pending.pop()) not in forms:
            forms[unknown] = define(unknown.name)
            pending += _unknowns(forms[unknown])
    field: Any = nesting or Field(c for form in forms.values() for c in form.values())
    zero, one = field.of(0), field.of(1)
    rows = {name: {key: v for key, c in form.items() if (v := field.of(c))} for name, form in forms.items()}
    # What returns to the start is then the denominator of every reward.
    last = start if nesting else {}
    while len(rows) > 1:
        unknown = min(filter(None, rows), key=lambda name: (name in last, _fill(name, rows)))
        row = rows.pop(unknown)
        if leaving := one + -row.pop(unknown, zero):
            row = {key: value * leaving.inverse() for key, value in row.items()}
        elif recurrent is None:
            raise Declined("the model can stay for ever where a clock is paused")
        else:
            row = recurrent(row)
        for other in rows.values():
            if factor := other.pop(unknown, None):
                for key, value in row.items():
                    other[key] = other.get(key, zero) + factor * value
    return {key: field.term(value) for key, value in rows[None].items() if value}


def _unknowns(form: Form) -> Iterable[Unknown]:
    return (key for key in form if isinstance(key, Unknown))


def _fill(unknown: Unknown, rows: dict[Unknown | None, Form]) -> int:
    """Markowitz's count, weighed by the size of the row."""
    users = sum(unknown in row for name, row in rows.items() if name != unknown)
    return users * (1 + sum(value.size for key, value in rows[unknown].items() if isinstance(key, Unknown)))
