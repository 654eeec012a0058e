"""Measures by simulation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.base.diagnostics import ModelError
from reliadsl.engines import simulation
from reliadsl.measures.choice import SIMULATION, refusal
from reliadsl.measures.numerical import Solved, Verdict
from reliadsl.measures.questions import Questions
from reliadsl.solving.problem import Goal, Problem
from reliadsl.solving.queries import Answer

_TOLERANCE = 1e-2


def solve_by_simulation(problem: Problem, measures: Sequence[Questions]) -> list[Verdict]:
    answers: dict[int, Answer | ModelError] = {}
    goals: list[tuple[int, Goal]] = []
    for k, questions in enumerate(measures):
        if objections := [reason for query in questions.queries for reason in simulation.objections(problem, query)]:
            answers[k] = refusal(SIMULATION, objections)
        else:
            goals += ((k, goal) for goal in _goals(questions))
    estimates = simulation.estimate(problem, [goal for _, goal in goals]) if goals else []
    for k, questions in enumerate(measures):
        if k not in answers:
            answers[k] = _answer(questions, [e for (owner, _), e in zip(goals, estimates, strict=True) if owner == k])
    tolerance = problem.options.tolerance or _TOLERANCE
    return [Solved(a, SIMULATION, tolerance) if isinstance(a, Answer) else a for _, a in sorted(answers.items())]


def _is_whole(questions: Questions) -> bool:
    """Whether the measure is estimated as one. Beside calls that were answered before, its queries go singly."""
    return bool(questions.queries) and not questions.known


def _first(values: Sequence[Floats]) -> Floats:
    return np.asarray(values[0])


def _goals(questions: Questions) -> list[Goal]:
    name = questions.measure.name
    if _is_whole(questions):
        return [Goal(name, tuple(questions.queries), questions.combine)]
    return [Goal(name, (query,), _first) for query in questions.queries]


def _answer(questions: Questions, estimates: list[Answer | ModelError]) -> Answer | ModelError:
    try:
        return estimates[0] if _is_whole(questions) else questions.answer(estimates)
    except ModelError as fault:
        return fault
