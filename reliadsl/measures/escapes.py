"""The paths that reach a cap, beyond which the capped model and the true one differ.

A capped counter always comes back down, where the true one may rise for ever. That matters for the chance of ever
reaching a state. The chance of reaching it before the cap rises to the true value as the cap does, so it serves as a
second opinion.
"""

from __future__ import annotations

import numpy as np

from reliadsl.ir.calls import ABSENT, Reward
from reliadsl.ir.expr import FALSE, ZERO, Expr, apply, const, copy, joined, rewrite, sum_over, var
from reliadsl.ir.instance import Instance
from reliadsl.measures.choice import answer_all
from reliadsl.measures.numerical import Solved, Verdict
from reliadsl.measures.questions import Questions
from reliadsl.measures.thresholds import Counter, unbounded
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Query, Rate, Total


def _is_ever(call: Expr) -> bool:
    return call.op == "rate" and call.args[0] == ABSENT and call.args[2] != FALSE


def _falling(instance: Instance) -> set[Counter]:
    """The unbounded counters that some line may lower."""
    return unbounded(instance).keys() & {
        update.target.value
        for _, line in instance.model.lines()
        for update in line.updates
        if not (update.relative and update.value.op == "const" and update.value.value >= 0)
    }


def may_return_wrongly(questions: Questions) -> bool:
    return any(map(_is_ever, questions.calls)) and bool(_falling(questions.instance))


def _at_cap(capped: Instance, counters: set[Counter]) -> Expr:
    at_cap = []
    for component, name in sorted(counters):
        is_array = capped.model.components[component].size is not None
        test = apply(
            ">=", var(component, name, copy(component, 1) if is_array else None), const(capped.caps[component, name])
        )
        at_cap.append(apply(">", sum_over(component, 1, test), ZERO) if is_array else test)
    return joined("or", at_cap)


def share_at_caps(problem: Problem, counters: set[Counter], questions: Questions) -> float:
    """How much of what a measure looks at has met a cap: a probability, or a share of the time."""
    at_cap = _at_cap(problem.instance, counters)

    def share(query: Query) -> tuple[Query, float]:
        times = query.times
        if isinstance(query, Total) and query.discount and times is None:
            return Total(Reward(at_cap), None, query.until, query.discount), query.discount
        stop = query.stop
        if times is None and stop == FALSE:
            return Rate(Reward(at_cap)), 1.0
        return Rate(Reward(at_cap), times and times[-1:], joined("or", [stop, at_cap])), 1.0

    scales = dict(map(share, questions.queries))
    answers = {query: outcome.answer for query, outcome in answer_all(problem, list(scales)).items()}
    return max((float(a.value[0]) * scales[q] if isinstance(a, Answer) else 1.0 for q, a in answers.items()), default=0)


def ending_at_caps(questions: Questions, capped: Instance) -> Questions:
    """The measure with each `reach` stopped at the cap of any counter that can fall."""
    at_cap = _at_cap(capped, _falling(capped))

    def stopped(node: Expr) -> Expr | None:
        if node in questions.known:
            return node
        return node.with_args((*node.args[:2], joined("or", [node.args[2], at_cap]))) if _is_ever(node) else None

    measure = questions.measure._replace(value=rewrite(questions.measure.value, stopped))
    return Questions(measure, questions.instance, questions.known)


def with_escapes(returning: Verdict, stopped: Verdict) -> Verdict:
    """The second opinion, if it has settled on other values."""
    if isinstance(returning, Solved) and isinstance(stopped, Solved):
        one, other = returning.answer, stopped.answer
        with np.errstate(invalid="ignore"):
            if (np.abs(one.value - other.value) > one.error + other.error).any():
                return stopped
    return returning
