"""A query that counts only from some time on.

A total over a window is the difference of two totals, which every engine gives. Where that cancels too many digits,
and for every other query, the window becomes part of the model (`solving.windows`) and nothing is subtracted.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliadsl.base.arrays import EPSILON
from reliadsl.base.cache import kept
from reliadsl.ir.calls import Reward
from reliadsl.ir.dependence import clusters
from reliadsl.ir.expr import Expr, apply, joined
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Outcome, Query, Rate, Total, Window
from reliadsl.solving.steps import Planner, Reduction, Task
from reliadsl.solving.windows import with_openings, with_windows

_ROUGH = 1e-3
"""Beside a general clock a calendar costs a slower and rougher method, which is no help within this relative error."""
_TIGHTEST = 1e-11


class Windows(Reduction):
    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        assert isinstance(query, Window)
        if isinstance(total := query.query, Total):
            return [Task(problem, total), Task(problem, replace(total, times=(query.start,)))]
        return [_in_the_model(problem, query)]

    def combine(self, problem: Problem, query: Query, answers: Sequence[Answer]) -> Answer:
        if len(answers) == 1:
            return answers[0]
        assert isinstance(query, Window)
        whole, before = answers
        is_open = np.array(query.times or [np.inf]) > query.start
        error = whole.error + before.error + EPSILON * np.abs(before.value)
        difference = is_open * (whole.value - before.value), np.where(is_open & np.isfinite(whole.value), error, 0.0)
        return Answer(*difference, kind="bound").from_parts(answers)

    def solve(self, problem: Problem, queries: Sequence[Query], planner: Planner) -> list[Outcome]:
        outcomes = super().solve(problem, queries, planner)
        return [
            self._improved(problem, query, outcome, planner) if isinstance(outcome, Answer) else outcome
            for query, outcome in zip(queries, outcomes, strict=True)
        ]

    def _improved(self, problem: Problem, query: Query, best: Answer, planner: Planner) -> Answer:
        assert isinstance(query, Window)
        aim = best.aim
        if not isinstance(query.query, Total) or (shortfall := best.shortfall(aim)) <= 1:
            return best
        if has_ages := any(clock.period is None for clock in problem.flat.clocks):
            finer = problem.aiming_at(max(aim / min(4 * shortfall, 1e3), _TIGHTEST))
            best = _narrower(best, super().solve(finer, [query], planner)[0])
        if not has_ages or best.shortfall(max(aim, _ROUGH)) > 1:
            gated, plain = _in_the_model(problem, query)
            best = _narrower(best, planner.outcomes(gated, [plain])[0])
        return best._replace(aim=aim)


@kept
def _in_the_model(problem: Problem, window: Window) -> Task:
    if len(causes := _independent_causes(problem, window)) > 1:
        model, opened = with_openings(problem.instance.model, [window.start] * len(causes))
        target = joined("or", (apply("and", *pair) for pair in zip(opened, causes, strict=True)))
        return Task(problem.restated(model), Rate(Reward(target), window.times, target))
    model, plain = with_windows(problem.instance.model, [window])
    return Task(problem.restated(model), plain[window])


def _independent_causes(problem: Problem, window: Window) -> list[Expr]:
    """In a large model each gets a window of its own, since one for all would tie their parts together."""
    query = window.query
    if not isinstance(query, Rate) or query.stops or problem.builder.is_small(problem.instance):
        return []
    from reliadsl.reductions.decomposition.causes import causes_of
    from reliadsl.reductions.decomposition.parts import parts_of

    parts = parts_of(problem)
    causes = list(dict.fromkeys(causes_of(parts, query.reward.rate, False)))
    groups = clusters(parts.support(parts.written_out(cause)) for cause in causes)
    return [joined("or", (causes[k] for k in group)) for group in groups]


def _narrower(first: Answer, second: Outcome) -> Answer:
    """Point by point."""
    if not isinstance(second, Answer) or not (wins := second.error < first.error).any():
        return first
    both = Answer(np.where(wins, second.value, first.value), np.minimum(first.error, second.error), kind="bound")
    return both.from_parts([second] if wins.all() else [first, second])
