"""Measures of one finite state space, by the numerical engines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reliadsl.base.diagnostics import ModelError
from reliadsl.engines import markovian
from reliadsl.ir.operators import CONDITIONS
from reliadsl.measures.choice import BY_EXACTNESS, Outcome, answer_all
from reliadsl.measures.questions import Questions
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Query, Rate, ShortVisits

_NEGLIGIBLE = 1e-280
_ROUNDING = 1e-11
"""A relative error below this is rounding, which a tighter tolerance will not lessen."""


class Solved(NamedTuple):
    answer: Answer
    method: str
    tolerance: float

    def shortfall(self) -> float:
        """The worst ratio of the error to what the tolerance allows."""
        worst = 0.0
        if self.tolerance == np.inf:
            return worst
        for value, error in zip(self.answer.value.tolist(), self.answer.error.tolist(), strict=True):
            if error > _NEGLIGIBLE:
                allowed = self.tolerance * abs(value)
                worst = max(worst, error / allowed if 0 < allowed < np.inf else np.inf)
        return worst


class Unserved(NamedTuple):
    """No numerical engine takes the measure."""

    objections: tuple[str, ...]


Verdict = Solved | Unserved | ModelError


def solve_numerically(problem: Problem, measures: Sequence[Questions]) -> list[Verdict]:
    outcomes = answer_all(problem, [query for questions in measures for query in questions.queries])
    return [_tightened(problem, questions, outcomes) for questions in measures]


def _tightened(problem: Problem, questions: Questions, outcomes: dict[Query, Outcome]) -> Verdict:
    """Arithmetic may magnify errors that each met the tolerance. Then the queries are asked again, for more."""
    first = _verdict(problem, questions, outcomes)
    if not isinstance(first, Solved) or not 1 < (shortfall := first.shortfall()) < np.inf:
        return first
    answers = [outcomes[query].answer for query in questions.queries]
    parts = [Solved(answer, "", first.tolerance).shortfall() for answer in answers if isinstance(answer, Answer)]
    if not _ROUNDING / first.tolerance < max(parts, default=0.0) <= 1:
        return first
    tolerance = first.tolerance * max(parts) / min(2 * shortfall, 1e3)
    finer = Problem(problem.instance, problem.options._replace(tolerance=tolerance), problem.builder)
    second = _verdict(finer, questions, answer_all(finer, questions.queries))
    if not isinstance(second, Solved) or (second := second._replace(tolerance=first.tolerance)).shortfall() > shortfall:
        return first
    return second


def _verdict(problem: Problem, questions: Questions, outcomes: dict[Query, Outcome]) -> Verdict:
    own = [outcomes[query] for query in questions.queries]
    answers = [
        _within_range(query, outcome.answer)
        for query, outcome in zip(questions.queries, own, strict=True)
        if outcome.answer is not None
    ]
    if len(answers) < len(own):
        return Unserved(
            tuple(dict.fromkeys(o for outcome in own if outcome.answer is None for o in outcome.objections))
        )
    try:
        answer = questions.answer(answers)
    except ModelError as fault:
        return fault
    if not own:
        forced = problem.options.method
        return Solved(
            answer, markovian.method(problem) if forced == "auto" else forced, problem.options.tolerance or 1e-9
        )
    method = max((outcome.method for outcome in own), key=BY_EXACTNESS.index)
    return Solved(answer, method, max(outcome.tolerance for outcome in own))


def _within_range(query: Query, answer: Answer | ModelError) -> Answer | ModelError:
    """A probability that rounding or extrapolation took past 0 or 1 is nearer the truth at the bound."""
    is_probability = isinstance(query, ShortVisits) or (
        isinstance(query, Rate) and query.reward.rate.op in CONDITIONS and not query.reward.counts_firings
    )
    if is_probability and isinstance(answer, Answer) and not all(0 <= p <= 1 for p in answer.value.tolist()):
        return Answer(np.minimum(np.maximum(answer.value, 0.0), 1.0), answer.error, answer.warnings)
    return answer
