"""A probability near 1 has few digits of its distance from 1. An engine gives them all, if it is asked for that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reliadsl.ir.expr import Expr, apply, rewrite
from reliadsl.measures.derivatives import forms
from reliadsl.measures.questions import Questions, has_calls
from reliadsl.solving.queries import Answer, Outcome

_NEAR_ONE = 0.9


def by_complements(questions: Questions, outcomes: Sequence[Outcome]) -> Questions | None:
    """The same measure, with `1 - unavailability()` for `availability()` and so on. None if no call is near its top."""
    if len(answers := [outcome for outcome in outcomes if isinstance(outcome, Answer)]) < len(outcomes):
        return None
    replaced: dict[Expr, Expr] = {}
    for call, values in questions.values_of_calls(answers).items():
        whole, rest = forms.weight(call), forms.negated(call)
        if whole is not None and rest is not None and np.any(values > _NEAR_ONE * questions.at_points(whole)):
            replaced[call] = apply("-", whole, rest, place=call.place)
    if not replaced or questions.measure.value in replaced:
        return None
    value = rewrite(questions.measure.value, lambda node: replaced.get(node) if has_calls(node) else node)
    return Questions(questions.measure._replace(value=value), questions.instance, questions.known)


def tighter(first: Answer, second: Answer) -> Answer:
    """Point by point."""
    better = second.error < first.error
    if better.all() or not better.any():
        return second if better.all() else first
    value, error = np.where(better, second.value, first.value), np.where(better, second.error, first.error)
    return first._replace(value=value, error=error).from_parts([second])
