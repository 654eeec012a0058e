"""Measures from the planner's answers to their queries: numerically where that serves, and else simulated whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from operator import itemgetter

import numpy as np

from reliadsl.base.diagnostics import Diagnostic, ModelError, warning
from reliadsl.measures.questions import Questions
from reliadsl.planning import registry
from reliadsl.planning.planner import Planner, better, wants_more
from reliadsl.solving.options import AUTO
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Outcome, Query
from reliadsl.solving.steps import Goal

_ROUNDING = 1e-11
"""A relative error below this is rounding, which a tighter tolerance will not lessen."""


def answer_all(problem: Problem, asked: Sequence[Questions]) -> tuple[list[Outcome], list[Diagnostic]]:
    """The outcome of each measure, and the warnings of the run."""
    planner = Planner.of(problem.options)
    numerical = planner.numerical()
    queries = [query for questions in asked for query in questions.queries]
    found = dict(zip(queries, numerical.outcomes(problem, queries), strict=True))
    outcomes = [_refined(numerical, problem, questions, found) for questions in asked]
    if not (wanting := [k for k, outcome in enumerate(outcomes) if asked[k].queries and wants_more(outcome)]):
        return outcomes, []
    passed_over: dict[str, Outcome] = {}
    for k, simulated in zip(wanting, _simulated(planner, problem, [asked[k] for k in wanting]), strict=True):
        if (best := better(outcomes[k], simulated)) is simulated:
            passed_over[asked[k].measure.name] = outcomes[k]
        outcomes[k] = best
    return outcomes, [_why_simulated(passed_over)] if passed_over and problem.options.method == AUTO else []


def _why_simulated(passed_over: Mapping[str, Outcome]) -> Diagnostic:
    declined = Declined()
    for outcome in passed_over.values():
        slow = Declined(f"{outcome.route[0]}: it converges too slowly") if isinstance(outcome, Answer) else outcome
        declined = declined.and_also(slow) if isinstance(slow, Declined) else declined
    if (excess := declined.excess) is not None:
        return warning(f"simulating, because {excess.message}", excess.place, "for exact answers, raise --max-states")
    return warning(f"simulating {', '.join(passed_over)}, which no numerical engine can take ({declined})")


def _refined(planner: Planner, problem: Problem, questions: Questions, found: Mapping[Query, Outcome]) -> Outcome:
    """A measure that misses its aim is tried by the complements of its probabilities near 1, and then more finely."""
    own = [found[query] for query in questions.queries]
    first = _combined(questions, own)
    if not isinstance(first, Answer) or not first.aim or first.shortfall(first.aim) <= 1:
        return first
    from reliadsl.measures.complements import by_complements, tighter

    if (other := by_complements(questions, own)) is not None:
        answers = planner.outcomes(problem, other.queries)
        second = _tightened(planner, problem, other, answers, _combined(other, answers))
        if isinstance(second, Answer) and (best := tighter(first, second)) is not first:
            return best
    return _tightened(planner, problem, questions, own, first)


def _tightened(
    planner: Planner, problem: Problem, questions: Questions, own: Sequence[Outcome], first: Outcome
) -> Outcome:
    """Arithmetic may magnify errors that each met the tolerance. Then the queries are asked again, for more."""
    if not isinstance(first, Answer) or not first.aim or not 1 < (shortfall := first.shortfall(first.aim)) < np.inf:
        return first
    worst = max((answer.shortfall(first.aim) for answer in own if isinstance(answer, Answer)), default=0.0)
    if not _ROUNDING / first.aim < worst <= 1:
        return first
    finer = problem.aiming_at(first.aim * worst / min(2 * shortfall, 1e3))
    second = _combined(questions, planner.outcomes(finer, questions.queries))
    if not isinstance(second, Answer) or second.shortfall(first.aim) > shortfall:
        return first
    return second._replace(aim=first.aim)


def _combined(questions: Questions, outcomes: Sequence[Outcome]) -> Outcome:
    if declined := [outcome for outcome in outcomes if isinstance(outcome, Declined)]:
        return Declined(*(reason for each in declined for reason in each.reasons), excess=declined[0].excess)
    try:
        return questions.answer([outcome for outcome in outcomes if not isinstance(outcome, Declined)])
    except ModelError as fault:
        return fault


def _simulated(planner: Planner, problem: Problem, asked: Sequence[Questions]) -> list[Outcome]:
    """Each measure is estimated as one. Beside calls that were answered before, its queries go singly."""
    goals = [
        [Goal(each.measure.name, (query,), itemgetter(0)) for query in each.queries]
        if each.known
        else [Goal(each.measure.name, tuple(each.queries), each.combine)]
        for each in asked
    ]
    found = iter(planner.estimates(problem, [goal for own in goals for goal in own]))
    estimates = [[next(found) for _ in own] for own in goals]
    return [_combined(each, own) if each.known else own[0] for each, own in zip(asked, estimates, strict=True)]


def refusal(method: str, declined: Declined) -> ModelError:
    """The error for a measure that no step can serve. Of a forced method, only its own objections count."""
    if declined.excess is not None and method != AUTO:
        return ModelError(declined.excess)
    if method == AUTO:
        return ModelError(Diagnostic(f"no method can compute this: {declined}"))
    own = [reason for reason in declined.reasons if registry.belongs_to(reason.partition(": ")[0], method)]
    reasons = "; ".join(dict.fromkeys(reason.partition(": ")[2] for reason in own or declined.reasons))
    hint = "leave out --method, and the most exact engine that can is taken"
    return ModelError(Diagnostic(f"the {method} method cannot compute this: {reasons}", None, hint))
