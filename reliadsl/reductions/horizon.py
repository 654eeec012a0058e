"""Laws with pieces without end are cut off past the last time that is asked about."""

from __future__ import annotations

from reliadsl.base.cache import kept
from reliadsl.ir.horizon import within_horizon
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Query
from reliadsl.solving.steps import Reduction, Task


class Horizon(Reduction):
    def smaller(self, problem: Problem, query: Query) -> list[Task]:
        return [Task(_cut_off(problem, max(query.times or ())), query)]


@kept
def _cut_off(problem: Problem, horizon: float) -> Problem:
    return problem.restated(within_horizon(problem.instance, [(horizon,)]))
